"""The Learner protocol, and the base class of the learners we ship."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Hashable
from functools import cache
from typing import Any, Protocol, TypeVar

import numpy as np

from .._arrays import Floats, blocks
from ..data.design import Design
from ..data.outcome import Outcome
from ..errors import DataError, warn
from .curves import Curves
from .inputs import read_new_rows, read_scored, read_times, read_training, with_weight
from .scoring import BrierScore

Self = TypeVar("Self", bound="BaseLearner")

# The layout of pickled learners and fits, with the classes inside them. Raise it with any change
# to those, and migrate older states in __setstate__.
PICKLE_FORMAT = 1


def checked_state(state: dict[str, Any]) -> dict[str, Any]:
    if state["format_version"] > PICKLE_FORMAT:
        raise DataError(
            f"This was saved in format {state['format_version']}, by a newer ltdr_bridge. Upgrade to open it."
        )
    return {name: value for name, value in state.items() if name != "format_version"}


class Learner(Protocol):
    """A model of P(T > t | X) from rows at risk on (entry, exit].

    `y` is a DataFrame with the columns entry, exit and event. Times may be negative. After `fit`,
    `times_` holds the sorted times at which the curves jump. Leave out `sample_weight` if the
    model takes no case weights.
    """

    times_: Floats

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Any: ...

    def predict_survival(self, X: Any, times: Any) -> Floats:
        """Survival probabilities, of shape (rows, times)."""
        ...


@cache
def _parameter_names(cls: type) -> tuple[str, ...]:
    return tuple(inspect.signature(cls).parameters)


class BaseLearner:
    """scikit-learn's conventions, without importing it, over `_fit` and `_curves` on checked arrays."""

    times_: Floats
    _takes_weights = True
    _uses_covariates = True
    _is_forest = False
    _copes_with_constants = False
    _on_resample = False  # `fit` is being given a fold or resample of rows that have been checked

    def _fit(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        raise NotImplementedError

    def _curves(self, design: Design) -> Curves:
        raise NotImplementedError

    def _strata(self) -> list[Hashable]:
        return []

    def _check(self, design: Design) -> None:
        """Refuse covariates that this model cannot use. Folds and resamples are not checked."""

    def _train(self: Self, design: Design, outcome: Outcome, weights: Floats | None) -> Self:
        design, outcome, weights = with_weight(design, outcome, weights)
        self._names, self._levels, self._tolerance = design.names, design.levels, outcome.tolerance
        self._fit(design, outcome, weights)
        return self

    def _fresh(self: Self) -> Self:
        """An unfitted copy."""
        return type(self)(**copy.deepcopy(self.get_params(deep=False)))

    def _successor(self, template: BaseLearner) -> BaseLearner:
        """What to fit to a resample, given that this learner was fitted from `template`."""
        return template

    def _require_fitted(self) -> None:
        if not hasattr(self, "times_"):
            raise DataError(f"This {type(self).__name__} is not fitted yet: call fit first.")

    def _new_rows(self, X: Any) -> Design:
        self._require_fitted()
        return read_new_rows(X, self._names, self._levels)

    def _lone_categories(self, design: Design) -> list[Hashable]:
        """Categories and indicators with one value, as a rare one has in a training set of cross-validation."""
        if not self._copes_with_constants:
            return []
        constant = design.select([name for name in design.constant_columns() if name not in self._strata()])
        kinds = zip(constant.names, constant.levels, constant.values[0], strict=True)
        names = [name for name, levels, value in kinds if levels is not None or value in (0, 1)]
        for name in names:
            warn(f"Covariate {name!r} has the same value in all {len(design):,} rows, so it has no effect.")
        return names

    def _seed_with(self, seed: int) -> None:
        """Unless the user has set a seed."""
        inner = getattr(self, "model", self)
        if getattr(inner, "random_state", 0) is None:
            setattr(inner, "random_state", seed)  # noqa: B010

    @property
    def n_features_in_(self) -> int:
        """The number of covariates that the model was fitted to."""
        return len(self._names)

    @property
    def feature_names_in_(self) -> Any:
        """Their names, if all are text."""
        if not all(isinstance(name, str) for name in self._names):
            raise AttributeError("feature_names_in_")
        return np.array(self._names, dtype=object)

    def fit(self: Self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to covariates `X` (rows, columns) and `y`, which holds entry, exit and event."""
        if sample_weight is not None and not self._takes_weights:
            raise DataError(f"{type(self).__name__} takes no case weights.")
        covariates = X if self._uses_covariates else None
        design, outcome, weights = read_training(covariates, y, sample_weight, self._strata(), self._on_resample)
        if not self._on_resample:
            self._check(design.without(self._lone_categories(design)))
        return self._train(design, outcome, weights)

    def predict_survival(self, X: Any, times: Any) -> Floats:
        """P(T > t | X), given survival to the earliest entry, of shape (rows, times)."""
        design = self._new_rows(X)
        return self._tabulate(self._curves(design), len(design), times)

    def brier_score(
        self, X: Any, y: Any, sample_weight: Any = None, *, times: Any = None, censoring: str = "after_entry"
    ) -> float:
        """The integrated Brier score on `X` and `y`, lower being better.

        It is averaged over `times`; by default 40 of them, over the middle 90% of the event times.
        Rows with a category that was not seen in training are left out, with a warning.
        """
        self._require_fitted()
        design, rows, weights = read_scored(X if self._names else None, y, sample_weight, self._names, self._levels)
        return BrierScore(design, rows, weights, times, censoring).of(self._curves(design))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Minus the integrated Brier score, for scikit-learn's model selection."""
        return -self.brier_score(X, y, sample_weight)

    def _tabulate(self, curves: Curves, n_rows: int, times: Any) -> Floats:
        steps = curves.steps_at(read_times(times) + self._tolerance)
        survival = np.empty((n_rows, len(steps)))
        for rows in blocks(n_rows, len(steps), 1 << 20):
            survival[rows] = curves.table(rows, steps)
        return survival

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        cls: type = type(self)
        return {name: getattr(self, name) for name in _parameter_names(cls)}

    def set_params(self: Self, **params: Any) -> Self:
        known = self.get_params()
        for name, value in params.items():
            if name not in known:
                raise DataError(f"{type(self).__name__} has no parameter {name!r}; it has {', '.join(known)}.")
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        changed = (f"{k}={v!r}" for k, v in self.get_params().items() if repr(v) != repr(defaults[k].default))
        prefix = "r." if type(self).__module__.startswith("ltdr_bridge.r.") else ""
        return f"{prefix}{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type=None, target_tags=TargetTags(required=True))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "format_version": PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(checked_state(state))
