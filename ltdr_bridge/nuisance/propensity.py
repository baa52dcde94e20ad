"""The chance of each treatment given the covariates, fitted with case weights that may be negative."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..data.design import Design
from ..errors import DataError, collected_warnings, warn
from ..support.arrays import Floats, Ints, kernel
from .classifier import classified

BOUND = 0.01


@kernel
def _chances(X: Floats, coefficients: Floats) -> Floats:
    """`coefficients` has a row for each arm but the first."""
    chances = np.zeros((len(X), len(coefficients) + 1))
    for i in range(len(X)):
        own, largest, total = chances[i], 0.0, 0.0
        for a in range(len(coefficients)):
            for j in range(X.shape[1]):
                own[a + 1] += X[i, j] * coefficients[a, j]
            largest = max(largest, own[a + 1])
        for a in range(len(own)):
            own[a] = 1.0 if own[a] == largest else np.exp(own[a] - largest)
            total += own[a]
        for a in range(len(own)):
            own[a] /= total
    return chances


def _information(X: Floats, weights: Floats, chances: Floats) -> Floats:
    others = range(1, chances.shape[1])
    blocks = [[(X.T * (weights * chances[:, j] * ((j == k) - chances[:, k]))) @ X for k in others] for j in others]
    return np.concatenate([np.concatenate(row, axis=1) for row in blocks])


def _logistic(X: Floats, arm: Ints, weights: Floats, n_arms: int, start: Floats | None = None) -> Floats:
    """Solves the multinomial score equations by Newton's method.

    With negative weights they need not be the gradient of a concave function, so a step must shrink the score.
    """
    weights, coefficients = weights / weights.sum(), np.zeros((n_arms - 1, X.shape[1])) if start is None else start
    weighted = X * weights[:, None]
    observed = (arm == np.arange(1, n_arms)[:, None]) @ weighted

    def score_at(candidate: Floats) -> tuple[Floats, Floats]:
        chances = _chances(X, candidate)
        return (observed - (chances.T @ weighted)[1:]).ravel(), chances

    score, p = score_at(coefficients)
    for _ in range(100):
        if np.abs(score).max() < (1e-10 if start is None else 1e-6):  # a resample needs fewer digits
            return coefficients
        step = np.linalg.lstsq(_information(X, weights, p), score, rcond=1e-12)[0].reshape(n_arms - 1, -1)
        for halvings in range(20):
            candidate = coefficients + step / 2**halvings
            moved, chances = score_at(candidate)
            if moved @ moved < score @ score:
                break
        else:
            break
        coefficients, score, p = candidate, moved, chances
    if np.abs(score).max() > 1e-5:
        if (weights < 0).any():
            warn(
                "The logistic regression has no solution, because some truncation weights are negative. It was "
                "fitted with those weights set to 0. Merge rare categories of the treatment_covariates, or use a "
                "larger trim. Keep every confounder.",
                "not-converged",
            )
            return _logistic(X, arm, np.maximum(weights, 0), n_arms)
        raise DataError(
            "The logistic regression did not converge. Merge rare categories of the treatment_covariates, or leave "
            "out those that are not confounders."
        )
    return coefficients


def least_chances(arm: Ints, weights: Floats) -> Floats:
    """For each arm, BOUND or a tenth of its share if that is less: in a small arm everybody's chance is small."""
    return np.asarray(np.minimum(BOUND, np.bincount(arm, weights) / weights.sum() / 10))


def _bounded(chances: Floats, arm: Ints, weights: Floats) -> Floats:
    if not np.isfinite(chances).all():
        raise DataError("Some of the predicted chances are missing or infinite.")
    least = least_chances(arm, weights)
    return np.minimum(np.maximum(chances, least), 1 - least.min())


def _require_every_arm(arm: Ints, weights: Floats, n_arms: int) -> None:
    if (np.bincount(arm, weights, n_arms) <= 0).any():
        raise DataError(
            "One arm has no weight among the rows that the model is fitted to. Check that every arm has subjects with "
            "positive weights in several folds, and in several clusters if there are any."
        )


def _standardised(X: Floats) -> Floats:
    """With an intercept, and without the constant columns."""
    spread = X.std(axis=0)
    varies = spread > 1e-14 * np.abs(X).max(axis=0)
    return np.column_stack((np.ones(len(X)), (X - X.mean(axis=0))[:, varies] / spread[varies]))


def propensities(
    design: Design, arm: Ints, n_arms: int, weights: Floats, folds: Ints | None, classifier: Any, seed: int
) -> Floats:
    """As (subjects, arms), kept away from 0 and 1. With `folds`, each comes from a fit to the other folds."""
    X, everybody = design.numeric().values, np.ones(len(arm), dtype=bool)
    if logistic := isinstance(classifier, str) or not X.shape[1]:
        X = _standardised(X)
    found = np.empty((len(arm), n_arms))
    for held_out in [everybody] if folds is None else (folds == number for number in np.unique(folds)):
        rows = everybody if folds is None else ~held_out
        _require_every_arm(arm[rows], weights[rows], n_arms)
        if logistic:
            found[held_out] = _chances(X[held_out], _logistic(X[rows], arm[rows], weights[rows], n_arms))
        else:
            training = design.take(rows), arm[rows], weights[rows]
            found[held_out] = classified(classifier, *training, design.take(held_out), seed)
    return _bounded(found, arm, weights)


class WarmLogistic:
    """The logistic `propensities` of resamples, each of which starts from the cohort's own coefficients."""

    def __init__(self, design: Design, arm: Ints, n_arms: int, weights: Floats) -> None:
        self.X, self.arm, self.n_arms = _standardised(design.numeric().values), arm, n_arms
        with collected_warnings():  # the fit proper has given them
            start = _logistic(self.X, arm, weights, n_arms)
        # Coefficients that run away would leave Newton's method no curvature to find its way back by.
        self.start = start if np.abs(start).max() < 5 else None

    def __call__(self, rows: Ints, weights: Floats) -> Floats:
        X, arm = self.X.take(rows, axis=0), self.arm[rows]
        _require_every_arm(arm, weights, self.n_arms)
        return _bounded(_chances(X, _logistic(X, arm, weights, self.n_arms, self.start)), arm, weights)
