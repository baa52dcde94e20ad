"""Fitting a Cox model again with other case weights, from the fitted coefficients, in one compiled call.

The rows keep their places on the original event times, so nothing is sorted. It gives up on anything difficult.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Bools, Floats, Ints, kernel
from .cox_solver import SHORT_STEP

# The sums over risk sets are plain differences, which lose one digit for each factor of 10 between the risks.
WIDEST_LOG_RISK = 18.0


class RiskRows(NamedTuple):
    """Each row stands for `copies` rows of one `subject`, at risk at the times numbered from `first` to `last` - 1."""

    subject: Ints
    first: Ints
    last: Ints
    event: Bools
    weight: Floats  # of each copy
    copies: Ints


@kernel
def _solve(matrix: Floats, vector: Floats, least_pivot: float) -> bool:
    """In place, for a positive definite matrix of which the lower triangle is given."""
    size = len(vector)
    for j in range(size):
        if not matrix[j, j] > least_pivot:
            return False
        for i in range(j + 1, size):
            factor = matrix[i, j] / matrix[j, j]
            vector[i] -= factor * vector[j]
            for k in range(j + 1, i + 1):
                matrix[i, k] -= factor * matrix[k, j]
    for j in range(size - 1, -1, -1):
        for i in range(j + 1, size):
            vector[j] -= matrix[i, j] * vector[i]
        vector[j] /= matrix[j, j]
    return True


@kernel
def _newton_step(x: Floats, risk: Floats, rows: RiskRows, efron: bool, hazard: Floats, slopes: Floats) -> Floats:
    """Fills the `hazard` at each time, and the `slopes` of minus its log in the coefficients. NaN if singular."""
    size, p = slopes.shape
    change, dying = np.zeros((size + 1, p + 1)), np.zeros((size + 1, p + 3))  # risk, risk * x, weight, count
    score, information, events = np.zeros(p), np.zeros((p, p)), 0.0
    for r in range(len(rows.subject)):
        i, a, b, weight = rows.subject[r], rows.first[r], rows.last[r], rows.weight[r] * rows.copies[r]
        own, died = weight * risk[i], 1.0 * rows.event[r]
        change[a, 0] += own
        change[b, 0] -= own
        dying[b, 0] += died * own
        dying[b, p + 1] += died * weight
        dying[b, p + 2] += died * rows.copies[r]
        for j in range(p):
            value = own * x[i, j]
            change[a, j + 1] += value
            change[b, j + 1] -= value
            dying[b, j + 1] += died * value
            score[j] += died * weight * x[i, j]

    at_risk, mean, cumulative, relief = np.zeros(p + 1), np.empty(p), np.zeros(size + 1), np.zeros(size + 1)
    for t in range(size):
        for j in range(p + 1):
            at_risk[j] += change[t, j]
        count, total = int(dying[t + 1, p + 2]), 0.0
        for j in range(p):
            slopes[t, j] = 0.0
        if count:
            share, each = dying[t + 1, p + 1] / count, efron / count
            events += dying[t + 1, p + 1]
            for k in range(count):
                gone = k * each
                inverse = 1 / (at_risk[0] - gone * dying[t + 1, 0])
                total += share * inverse
                relief[t + 1] += gone * share * inverse
                for j in range(p):
                    mean[j] = (at_risk[j + 1] - gone * dying[t + 1, j + 1]) * inverse
                    score[j] -= share * mean[j]
                    slopes[t, j] += share * inverse * mean[j]
                    for m in range(j + 1):
                        information[j, m] -= share * mean[j] * mean[m]
            for j in range(p):
                slopes[t, j] /= total
        hazard[t], cumulative[t + 1] = total, cumulative[t] + total

    for r in range(len(rows.subject)):
        i, a, b = rows.subject[r], rows.first[r], rows.last[r]
        exposure = (
            rows.weight[r] * rows.copies[r] * risk[i] * (cumulative[b] - cumulative[a] - rows.event[r] * relief[b])
        )
        for j in range(p):
            for m in range(j + 1):
                information[j, m] += exposure * x[i, j] * x[i, m]
    if not _solve(information, score, 1e-6 * events):
        score[0] = np.nan
    return score


@kernel
def refit(x: Floats, rows: RiskRows, size: int, start: Floats, efron: bool) -> tuple[bool, Floats, Floats]:
    """Whether it worked, the coefficients of the standardised `x`, and the cumulative hazard after each of 0 to
    `size` times. It stops as `nearly_maximise` does.
    """
    n, p = x.shape
    coefficients, risk, hazard, slopes = start.copy(), np.empty(n), np.zeros(size + 1), np.empty((size, p))
    for _ in range(5):
        widest = longest = 0.0
        for i in range(n):
            value = 0.0
            for j in range(p):
                value += x[i, j] * coefficients[j]
            risk[i], widest = np.exp(value), max(widest, 2 * abs(value))
        step = _newton_step(x, risk, rows, efron, hazard[1:], slopes)
        if widest > WIDEST_LOG_RISK or (p and np.isnan(step[0])):
            break
        for j in range(p):
            coefficients[j] += step[j]
        for i in range(n):
            value = 0.0
            for j in range(p):
                value += x[i, j] * step[j]
            longest = max(longest, abs(value))
        if longest < SHORT_STEP:
            for t in range(size):
                value = 0.0
                for j in range(p):
                    value += slopes[t, j] * step[j]
                hazard[t + 1] = hazard[t] + hazard[t + 1] * (1 - value * (1 - value / 2))
            return True, coefficients, hazard
    return False, coefficients, hazard
