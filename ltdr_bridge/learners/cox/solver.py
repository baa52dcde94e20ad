"""Newton's method with step halving, for a Cox likelihood in standardised covariates."""

from typing import NamedTuple

import numpy as np

from ...data.design import dependent_columns
from ...support.arrays import Bools, Floats
from .likelihood import Evaluation, PartialLikelihood

SHORT_STEP = 0.05


class Solution(NamedTuple):
    """`uninformed` coefficients were held at 0; `runaway` ones were still growing at no gain."""

    coefficients: Floats
    covariance: Floats
    evaluation: Evaluation
    iterations: int
    converged: bool
    uninformed: Bools
    runaway: Bools


def _inverse(matrix: Floats) -> Floats:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrix, hermitian=True)


def maximise(likelihood: PartialLikelihood, penalty: float, max_iter: int, start: Floats | None) -> Solution:
    """Maximise the log likelihood less penalty / 2 times the sum of squared coefficients."""
    size = likelihood.x.shape[1]
    ridge = penalty * np.eye(size)
    coefficients = np.zeros(size) if start is None else start
    current = likelihood.at(coefficients)
    events = float(likelihood.event_weights.sum())
    free = np.ones(size, dtype=bool)
    free[dependent_columns(current.information + ridge, 1e-12 * events)] = False
    if start is not None and not (free.all() and np.isfinite(current.log_likelihood)):
        return maximise(likelihood, penalty, max_iter, None)
    inside = np.ix_(free, free)

    def objective(evaluation: Evaluation, at: Floats) -> float:
        usable = np.isfinite(evaluation.log_likelihood) and np.isfinite(evaluation.information).all()
        return evaluation.log_likelihood - penalty / 2 * float(at @ at) if usable else -np.inf

    step, runaway = np.zeros(size), np.zeros(size, dtype=bool)
    converged, iterations = not free.any(), 0
    while not converged and iterations < max_iter:
        iterations += 1
        score = current.score - penalty * coefficients
        step[free] = _inverse((current.information + ridge)[inside]) @ score[free]
        length = np.abs(step).max()
        if length > 1e-3 and step @ score < 1e-11 * events:
            runaway = np.abs(step) > 1e-2 * length
            break
        floor = objective(current, coefficients)
        floor -= 1e-12 * (abs(floor) + events)
        trial = step * min(1.0, 10 / max(length, 1e-300))
        for _ in range(40):
            candidate = likelihood.at(coefficients + trial)
            if objective(candidate, coefficients + trial) >= floor:
                break
            trial /= 2
        else:
            break
        coefficients, current = coefficients + trial, candidate
        converged = length < 1e-6  # the error left after a Newton step is about its square
    covariance = np.zeros((size, size))
    covariance[inside] = _inverse((current.information + ridge)[inside])
    return Solution(coefficients, covariance, current, iterations, converged, ~free, runaway)


def nearly_maximise(likelihood: PartialLikelihood, penalty: float, start: Floats) -> Solution | None:
    """A few plain Newton steps from a good start; None if they are not enough, or the problem is ill-conditioned.

    Once a step moves no row's log risk by more than `SHORT_STEP`, the error that it leaves is of the order of its
    square. The baseline hazard is then moved along with it, by each risk set's mean covariates.
    """
    coefficients, size = start, len(start)
    if not size:
        return None
    for iterations in range(1, 5):
        current = likelihood.at(coefficients)
        if not np.isfinite(current.information).all():
            return None
        values, axes = np.linalg.eigh(current.information)
        if values[0] + penalty < 1e-6 * likelihood.event_weights.sum():
            return None
        covariance = (axes / (values + penalty)) @ axes.T
        step = covariance @ (current.score - penalty * coefficients)
        before, coefficients, moves = coefficients, coefficients + step, likelihood.x @ step
        if np.abs(moves).max() < SHORT_STEP:
            if likelihood.x.is_sparse:
                sums = likelihood.risk_sums(likelihood.risks(before), moves[:, None])
                shifts = sums.means[:, 0]
            else:
                sums, shifts = current.sums, current.sums.means @ step
            counts = np.bincount(likelihood.last[likelihood.event] - 1)
            hazard = np.add.reduceat(sums.shares / sums.totals * np.exp(-shifts), counts.cumsum() - counts)
            none = np.zeros(size, dtype=bool)
            return Solution(coefficients, covariance, current._replace(hazard=hazard), iterations, True, none, none)
    return None
