"""The robust (sandwich) covariance of Cox coefficients."""

from __future__ import annotations

import numpy as np

from ..data.outcome import Outcome
from ..support.arrays import Floats, Ints
from .cox_likelihood import PartialLikelihood


def needs_robust(outcome: Outcome, weights: Floats | None) -> bool:
    """The rule of R's `coxph`: there are clusters, a weight is not a whole number, or a subject has several events."""
    if outcome.cluster is not None or (weights is not None and (weights != np.floor(weights)).any()):
        return True
    return outcome.subject is not None and bool((np.bincount(outcome.subject[outcome.event]) > 1).any())


def _scores(likelihood: PartialLikelihood, coefficients: Floats) -> Floats:
    """Each row's weighted score residual, of shape (rows, terms)."""
    x, event, size = likelihood.x, likelihood.event, len(likelihood.times)
    found = likelihood.at(coefficients)
    own_time = likelihood.last[event] - 1
    counts = np.bincount(own_time, minlength=size)
    starts, time = np.cumsum(counts) - counts, np.repeat(np.arange(size), counts)
    # Column 0 is the hazard; the others are the hazard times the mean covariates of those at risk.
    steps = (found.shares / found.totals)[:, None] * np.column_stack((np.ones(len(time)), found.means))
    passed = np.vstack((np.zeros(steps.shape[1]), np.cumsum(np.add.reduceat(steps, starts), axis=0)))
    exposure = passed[likelihood.last] - passed[likelihood.first]
    if likelihood.efron:
        gone = (np.arange(len(time)) - starts[time]) / counts[time]
        exposure[event] -= np.add.reduceat(gone[:, None] * steps, starts)[own_time]
    scores = np.exp(x @ coefficients)[:, None] * (exposure[:, 1:] - x * exposure[:, :1])
    scores[event] += x[event] - (np.add.reduceat(found.means, starts) / counts[:, None])[own_time]
    return likelihood.weights[:, None] * scores


def robust_covariance(likelihood: PartialLikelihood, coefficients: Floats, covariance: Floats, subject: Ints) -> Floats:
    """`covariance` is the inverse information. Rows that share a `subject` form one cluster."""
    moves = np.zeros((subject.max() + 1, len(coefficients)))
    np.add.at(moves, subject, _scores(likelihood, coefficients) @ covariance)
    return moves.T @ moves
