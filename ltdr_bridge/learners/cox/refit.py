"""Fitting a Cox model again with other case weights, from the fitted coefficients.

The rows keep their places on the original event times, so nothing is sorted. It gives up on anything difficult.
"""

from typing import NamedTuple

import numpy as np

from ...data.model_matrix import ModelMatrix
from ...support.arrays import Bools, Floats, Ints, kernel
from .solver import SHORT_STEP

# The sums over risk sets are plain differences, which lose one digit for each factor of 10 between the risks.
WIDEST_LOG_RISK = 18.0
# A step that borrows its information leaves an error in proportion to its length, so the last one must be shorter.
_SHORT_BORROWED_STEP = 0.02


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
def _newton(x: Floats, rows: RiskRows, efron: bool, short_step: float, coefficients: Floats, hazard: Floats) -> bool:
    (n, p), size = x.shape, len(hazard) - 1
    risk, slopes = np.empty(n), np.empty((size, p))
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
        if longest < short_step:
            for t in range(size):
                value = 0.0
                for j in range(p):
                    value += slopes[t, j] * step[j]
                hazard[t + 1] = hazard[t] + hazard[t + 1] * (1 - value * (1 - value / 2))
            return True
    return False


def refit(x: Floats, rows: RiskRows, size: int, start: Floats, efron: bool) -> tuple[bool, Floats, Floats]:
    """Whether it worked, the coefficients of the standardised `x`, and the cumulative hazard after each of 0 to
    `size` times. It stops as `nearly_maximise` does.
    """
    coefficients, hazard = start.copy(), np.zeros(size + 1)
    return _newton(x, rows, efron, SHORT_STEP, coefficients, hazard), coefficients, hazard


@kernel
def _tally_events(rows: RiskRows, observed: Floats, weights: Floats, counts: Ints) -> None:
    """Each subject's weight of events, and the weight and number of those that end each number of times."""
    for r in range(len(rows.subject)):
        if rows.event[r]:
            observed[rows.subject[r]] += rows.weight[r] * rows.copies[r]
            weights[rows.last[r]] += rows.weight[r] * rows.copies[r]
            counts[rows.last[r]] += rows.copies[r]


@kernel
def _fill_hazard(risk: Floats, rows: RiskRows, weights: Floats, counts: Ints, efron: bool, sums: Floats) -> None:
    """Leaves in the two columns of `sums` the cumulative hazard, and what of its last step an event is spared."""
    sums[:] = 0.0  # at first the change in the risk total, and the risk of the events
    for r in range(len(rows.subject)):
        own = rows.weight[r] * rows.copies[r] * risk[rows.subject[r]]
        sums[rows.first[r], 0] += own
        sums[rows.last[r], 0] -= own
        sums[rows.last[r], 1] += own * rows.event[r]
    at_risk = cumulative = 0.0
    for t in range(len(sums)):
        change, dying, relief = sums[t, 0], sums[t, 1], 0.0
        if counts[t]:
            share, each = weights[t] / counts[t], efron / counts[t]
            for k in range(counts[t]):
                step = share / (at_risk - k * each * dying)
                cumulative, relief = cumulative + step, relief + k * each * step
        at_risk += change
        sums[t, 0], sums[t, 1] = cumulative, relief


@kernel
def _exposures(rows: RiskRows, sums: Floats, subjects: int) -> Floats:
    exposures = np.zeros(subjects)
    for r in range(len(rows.subject)):
        passed = sums[rows.last[r], 0] - sums[rows.first[r], 0] - rows.event[r] * sums[rows.last[r], 1]
        exposures[rows.subject[r]] += rows.weight[r] * rows.copies[r] * passed
    return exposures


def refit_by_scores(
    x: ModelMatrix, rows: RiskRows, size: int, start: Floats, efron: bool, covariance: Floats
) -> tuple[bool, Floats, Floats]:
    """As `refit`, for many rows or terms. A step costs only a score, since it borrows the cohort's own `covariance`.

    Each further step corrects that by the change in the score, as in the BFGS method.
    """
    observed, weights, counts = np.zeros(len(x)), np.zeros(size + 1), np.zeros(size + 1, dtype=np.int64)
    _tally_events(rows, observed, weights, counts)
    coefficients, log_risk, sums = start, x @ start, np.empty((size + 1, 2))
    step: Floats = np.zeros(len(start))
    score, done = step, False
    for _ in range(30):
        if not 2 * np.abs(log_risk).max() <= WIDEST_LOG_RISK:
            break
        risk = np.exp(log_risk)
        _fill_hazard(risk, rows, weights, counts, efron, sums)
        if done:
            return True, coefficients, sums[:, 0].copy()
        before, score = score, x.sums(observed - risk * _exposures(rows, sums, len(x)))
        if (curvature := step @ (fall := before - score)) > 0:
            moved = covariance @ fall
            half = np.outer(step, (1 + fall @ moved / curvature) / 2 * step - moved) / curvature
            covariance = covariance + half + half.T
        step = covariance @ score
        moves = x @ step
        longest = np.abs(moves).max()
        if longest > 1:
            step, moves = step / longest, moves / longest
        coefficients, log_risk, done = coefficients + step, log_risk + moves, longest < _SHORT_BORROWED_STEP
    return False, coefficients, np.zeros(size + 1)
