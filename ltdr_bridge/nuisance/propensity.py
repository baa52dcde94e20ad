"""The chance of each treatment given the covariates, fitted with case weights that may be negative."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from ..data.design import Design
from ..errors import DataError, warn
from ..support.arrays import Floats, Ints

BOUND = 0.01


def _weight_keyword(classifier: Any) -> str | None:
    """What its `fit` calls the case weights, through any pipelines and searches; None if it takes none."""
    from sklearn.utils.validation import has_fit_parameter

    if hasattr(classifier, "steps"):
        name, last = classifier.steps[-1]
        return (inner := _weight_keyword(last)) and f"{name}__{inner}"
    if has_fit_parameter(classifier, "sample_weight"):
        return "sample_weight"
    if not any(has_fit_parameter(classifier, name) for name in ("params", "fit_params")):
        return None
    return _weight_keyword(classifier.estimator) if hasattr(classifier, "estimator") else "sample_weight"


def checked_classifier(model: Any) -> Any:
    """The word "logistic", or an unfitted copy of the classifier."""
    if isinstance(model, str) and model == "logistic":
        return model
    if isinstance(model, str | type) or not all(
        hasattr(model, name) for name in ("fit", "predict_proba", "get_params")
    ):
        raise DataError(
            f'treatment_model must be "logistic" or a scikit-learn classifier with predict_proba; not {model!r}.'
        )
    from sklearn.base import clone

    if _weight_keyword(model) is None:
        raise DataError(f"treatment_model {model!r} takes no sample_weight, which it needs to allow for truncation.")
    return clone(model)


def _chances(X: Floats, coefficients: Floats) -> Floats:
    return np.asarray(special.softmax(np.column_stack((np.zeros(len(X)), X @ coefficients)), axis=1))


def _logistic(X: Floats, arm: Ints, weights: Floats, n_arms: int) -> Floats:
    """Solves the multinomial score equations by Newton's method.

    With negative weights they need not be the gradient of a concave function, so a step must shrink the score.
    """
    weights, others = weights / weights.sum(), np.arange(1, n_arms)
    chosen, coefficients = arm[:, None] == others, np.zeros((X.shape[1], n_arms - 1))

    def score_at(candidate: Floats) -> tuple[Floats, Floats]:
        chances = _chances(X, candidate)[:, 1:]
        return (X.T @ ((chosen - chances) * weights[:, None])).T.ravel(), chances

    score, p = score_at(coefficients)
    for _ in range(100):
        if np.abs(score).max() < 1e-10:
            return coefficients
        pairs = [[weights * p[:, j] * ((j == k) - p[:, k]) for k in others - 1] for j in others - 1]
        information = np.block([[(X.T * pair) @ X for pair in row] for row in pairs])
        step = np.linalg.lstsq(information, score, rcond=1e-12)[0].reshape(n_arms - 1, -1).T
        for size in 0.5 ** np.arange(20):
            moved, chances = score_at(coefficients + size * step)
            if np.linalg.norm(moved) < np.linalg.norm(score):
                break
        else:
            break
        coefficients, score, p = coefficients + size * step, moved, chances
    if np.abs(score).max() > 1e-5:
        if (weights < 0).any():
            warn(
                "The logistic regression has no solution, because some truncation weights are negative. It was "
                "fitted with those weights set to 0. Use fewer treatment_covariates, or a larger trim."
            )
            return _logistic(X, arm, np.maximum(weights, 0), n_arms)
        raise DataError("The logistic regression did not converge. Use fewer treatment_covariates.")
    return coefficients


def _classified(classifier: Any, X: Floats, arm: Ints, weights: Floats, new: Floats, seed: int) -> Floats:
    from sklearn.base import clone

    model, kept = clone(classifier), weights > 0
    unseeded = [key for key, value in model.get_params().items() if key.endswith("random_state") and value is None]
    model.set_params(**dict.fromkeys(unseeded, seed))
    model.fit(X[kept], arm[kept], **{str(_weight_keyword(model)): weights[kept] / weights[kept].mean()})
    return np.asarray(model.predict_proba(new), dtype=np.float64)


def least_chances(arm: Ints, weights: Floats) -> Floats:
    """For each arm, BOUND or a tenth of its share if that is less: in a small arm everybody's chance is small."""
    return np.asarray(np.minimum(BOUND, np.bincount(arm, weights) / weights.sum() / 10))


def propensities(
    design: Design, arm: Ints, n_arms: int, weights: Floats, folds: Ints | None, classifier: Any, seed: int
) -> Floats:
    """As (subjects, arms), kept away from 0 and 1. With `folds`, each comes from a fit to the other folds."""
    X, everybody = design.numeric().values, np.ones(len(arm), dtype=bool)
    if logistic := isinstance(classifier, str) or not X.shape[1]:
        spread = X.std(axis=0)
        varies = spread > 1e-14 * np.abs(X).max(axis=0)
        X = np.column_stack((everybody, (X - X.mean(axis=0))[:, varies] / spread[varies]))
    found = np.empty((len(arm), n_arms))
    for held_out in [everybody] if folds is None else (folds == number for number in np.unique(folds)):
        rows = everybody if folds is None else ~held_out
        if (np.bincount(arm[rows], weights[rows], n_arms) <= 0).any():
            raise DataError("One arm has no weight among the rows that the model is fitted to. Use fewer folds.")
        if logistic:
            found[held_out] = _chances(X[held_out], _logistic(X[rows], arm[rows], weights[rows], n_arms))
        else:
            found[held_out] = _classified(classifier, X[rows], arm[rows], weights[rows], X[held_out], seed)
    if not np.isfinite(found).all():
        raise DataError("Some of the predicted chances are missing or infinite.")
    least = least_chances(arm, weights)
    return np.clip(found, least, 1 - least.min())
