"""The robust (sandwich) covariance of Cox coefficients."""

from __future__ import annotations

import numpy as np

from ...data.outcome import Outcome
from ...support.arrays import Bools, Floats, Ints, blocks, kernel
from ..inputs import are_counts
from .likelihood import PartialLikelihood


def needs_robust(outcome: Outcome, weights: Floats | None) -> bool:
    """The rule of R's `coxph`: there are clusters, a weight is not a whole number, or a subject has several events."""
    if outcome.cluster is not None or not are_counts(weights):
        return True
    return outcome.subject is not None and bool((np.bincount(outcome.subject[outcome.event]) > 1).any())


@kernel
def _add_scores(
    scores: Floats, unit: Ints, x: Floats, risk: Floats, weights: Floats, first: Ints, last: Ints, event: Bools,
    counts: Ints, steps: Floats, means: Floats, efron: bool,
) -> None:  # fmt: skip
    """Add each row's weighted score residual for the columns `x` to its unit's `scores`.

    Each time has `counts` events, and each event a step of the hazard and the `means` of its risk set.
    """
    size, p = len(counts), x.shape[1]
    # The last column is the hazard; the others are the hazard times the means.
    passed, relief, mean = np.zeros((size + 1, p + 1)), np.zeros((size, p + 1)), np.zeros((size, p))
    row = 0
    for t in range(size):
        for j in range(p + 1):
            passed[t + 1, j] = passed[t, j]
        for k in range(counts[t]):
            gone = k / counts[t] if efron else 0.0
            passed[t + 1, p] += steps[row]
            relief[t, p] += gone * steps[row]
            for j in range(p):
                passed[t + 1, j] += steps[row] * means[row, j]
                relief[t, j] += gone * steps[row] * means[row, j]
                mean[t, j] += means[row, j] / counts[t]
            row += 1
    for i in range(len(x)):
        a, b = first[i], last[i]
        for j in range(p):
            score = risk[i] * (passed[b, j] - passed[a, j] - x[i, j] * (passed[b, p] - passed[a, p]))
            if event[i]:
                score += weights[i] * (x[i, j] - mean[b - 1, j])
                score -= risk[i] * (relief[b - 1, j] - x[i, j] * relief[b - 1, p])
            scores[unit[i], j] += score


def robust_covariance(fitted: PartialLikelihood, coefficients: Floats, covariance: Floats, outcome: Outcome) -> Floats:
    """`covariance` is the inverse information. The `outcome` has the clusters and the sampling strata."""
    unit, risk = outcome.unit_numbers(), fitted.risks(coefficients)
    counts = np.bincount(fitted.last[fitted.event] - 1, minlength=len(fitted.times))
    moves, width = np.empty((unit.max() + 1, len(coefficients))), max(1, (1 << 23) // len(unit))
    for begin in range(0, len(coefficients), width):
        x = fitted.x.columns(slice(begin, begin + width))
        sums, scores = fitted.risk_sums(risk, x), np.zeros((len(moves), x.shape[1]))
        rows = fitted.weights, fitted.first, fitted.last, fitted.event
        _add_scores(scores, unit, x, risk, *rows, counts, sums.shares / sums.totals, sums.means, fitted.efron)
        moves[:, begin : begin + width] = scores
    for units in blocks(len(moves), len(coefficients), 1 << 20):
        moves[units] = moves[units] @ covariance
    return outcome.sampling_covariance(moves)
