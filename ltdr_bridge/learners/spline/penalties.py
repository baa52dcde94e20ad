"""Maximising a penalised likelihood, and choosing the penalties by its marginal likelihood.

Each kind of term has a ridge penalty, which is the inverse of the variance of its coefficients. Those variances are
found by the fixed point of MacKay (1992): the sum of squared coefficients over their effective number.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Ints, totals_by
from .periods import Evaluation, PeriodLikelihood
from .terms import KINDS

# For each kind. Linear effects are never shrunk much, and no effect can run away when the data separate.
_LEAST = np.array([0.25, 1.0, 1.0, 1.0, 1.0])
_MOST = np.array([16.0, 1e6, 1e6, 1e6, 1e6])
FIRST_GUESS = np.array([4.0, 100.0, 100.0, 100.0, 100.0])
_CHOOSING_STEPS, _MOST_STEPS = 4, 50


class Maximum(NamedTuple):
    coefficients: Floats
    penalties: Floats  # for each kind
    evaluation: Evaluation
    converged: bool


def effective_numbers(information: Floats, penalties: Floats, kinds: Ints) -> Floats:
    """The degrees of freedom that each kind of term uses."""
    covariance = np.linalg.inv(information + np.diag(penalties[kinds]))
    return totals_by(kinds, 1 - np.diag(covariance) * penalties[kinds], len(KINDS))


def _chosen(current: Evaluation, coefficients: Floats, penalties: Floats, kinds: Ints) -> Floats:
    """The best penalties, were the log likelihood the parabola that it is near `coefficients`."""
    target, size = current.score + current.information @ coefficients, len(KINDS)
    for _ in range(8):
        covariance = np.linalg.inv(current.information + np.diag(penalties[kinds]))
        used = np.bincount(kinds, 1 - np.diag(covariance) * penalties[kinds], size)
        squares = np.bincount(kinds, (covariance @ target) ** 2, size)
        before, penalties = penalties, np.clip(used / np.maximum(squares, 1e-300), _LEAST, _MOST)
        if (used * np.abs(np.log(penalties / before))).max() < 0.01:
            break
    return penalties


def maximise(
    likelihood: PeriodLikelihood, kinds: Ints, penalties: Floats, choose: bool, start: Floats | None = None,
    tolerance: float = 1e-6,
) -> Maximum:  # fmt: skip
    """By Newton's method, until a step would gain less than `tolerance`. If `choose`, `penalties` are a first guess."""
    coefficients = np.zeros(len(kinds)) if start is None else start
    current = likelihood.at(coefficients)
    if start is not None and not np.isfinite(current.information).all():
        return maximise(likelihood, kinds, penalties, choose, None, tolerance)

    def objective(evaluation: Evaluation, at: Floats) -> float:
        usable = np.isfinite(evaluation.log_likelihood) and np.isfinite(evaluation.information).all()
        return evaluation.log_likelihood - float(penalties[kinds] @ at**2) / 2 if usable else -np.inf

    for number in range(_MOST_STEPS):
        if choosing := choose and 0 < number <= _CHOOSING_STEPS:
            penalties = _chosen(current, coefficients, penalties, kinds)
        score = current.score - penalties[kinds] * coefficients
        step = np.linalg.solve(current.information + np.diag(penalties[kinds]), score)
        if step @ score < 2 * tolerance and (choosing or number or not choose):
            return Maximum(coefficients, penalties, current, True)
        floor = objective(current, coefficients)
        for halvings in range(30):
            moved = coefficients + step / 2**halvings
            if objective(candidate := likelihood.at(moved), moved) >= floor - 1e-12 * abs(floor):
                coefficients, current = moved, candidate
                break
        else:
            break
    return Maximum(coefficients, penalties, current, False)
