"""The Learner protocol, and the base class of the learners we ship."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any, Protocol, TypeVar

import numpy as np

from ..data.design import Design
from ..data.outcome import Outcome
from ..errors import DataError, warn, without_warnings
from ..support.arrays import Floats, blocks
from ..support.checks import check_times
from .curves import Curves
from .inputs import read_new_rows, read_scored, read_training, warn_of_large_counts, with_weight

Self = TypeVar("Self", bound="BaseLearner")

# The layout of pickled learners and fits. It names public classes only, and holds plain values otherwise.
PICKLE_FORMAT = 3
TAGS = ("flexible", "takes_weights", "uses_covariates")
_HOOKS = {
    *("allow_approximation", "approximates", "as_given", "centre", "centred_rows", "check_covariates", "curves_for"),
    *("covariate_range", "fit_design", "for_resample", "likelihood_of", "r_package", "read_rows", "require_fitted"),
    *("rough_out_of_bag", "seed_with", "set_baselines", "stop_early", "strata_columns", "strata_names", "tabulate"),
    *("train_on", "underlying", "unfitted_copy", "uses_efron"),
}
Class = TypeVar("Class", bound=type)


def public(module: str = "ltdr_bridge") -> Callable[[Class], Class]:
    """Makes pickles name a class by its public home, which does not change when files move."""

    def rename(cls: Class) -> Class:
        cls.__module__ = module
        return cls

    return rename


def checked_state(state: dict[str, Any]) -> dict[str, Any]:
    if state["format_version"] > PICKLE_FORMAT:
        raise DataError(
            f"This was saved in format {state['format_version']}, by a newer ltdr_bridge. Upgrade to open it."
        )
    return {name: value for name, value in state.items() if name != "format_version"}


class Learner(Protocol):
    """A model of P(T > t | X) from rows at risk on (entry, exit].

    `X` is a numeric DataFrame, with categories as indicators. `y` is a DataFrame with the columns entry,
    exit and event; times are negative for the entry model. Leave `sample_weight` out of `fit` if the model
    takes no case weights. The learner is copied before each fit, and a `random_state` attribute that is
    None is set from the fit's seed.

    Attributes
    ----------
    times_ : array
        Set by `fit`: the sorted times at which the curves jump.
    flexible : bool, optional
        True for a model that can overfit, as a forest can. `ltdr.fit` then cross-fits it by default.
    takes_weights : bool, optional
        False if `fit` has a `sample_weight` argument but ignores it.
    uses_covariates : bool, optional
        False for a model that gives everybody the same curve. Its `X` then has no columns.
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
    """scikit-learn's conventions, without importing it, over `fit_design` and `curves_for` on checked arrays."""

    times_: Floats
    takes_weights = True
    uses_covariates = True
    flexible = False
    r_package: str | None = None
    _copes_with_constants = False
    _takes_blanks = False
    _advice_on_counts: str | None = "divide them by their mean"  # None if it does not matter what the weights are
    _on_resample = False  # `fit` is being given a fold or resample of rows that have been checked

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        raise NotImplementedError

    def curves_for(self, design: Design) -> Curves:
        raise NotImplementedError

    def underlying(self) -> BaseLearner:
        """The learner of ours that does the work, whose form the diagnostics check."""
        return self

    def as_given(self) -> Any:
        """The object that the user knows this learner by."""
        return self

    def strata_names(self) -> list[Hashable]:
        return []

    def check_covariates(self, design: Design) -> None:
        """Refuse covariates that this model cannot use. Folds and resamples are not checked."""

    def allow_approximation(self) -> None:
        """For `ltdr.fit`: let `train_on` pool neighbouring event times, if that saves this learner time."""

    @property
    def approximates(self) -> bool:
        """Whether the fitted curves come from pooled times."""
        return False

    @property
    def covariate_range(self) -> tuple[Floats, Floats] | None:
        """The lowest and highest values, for a fitted learner that reads any other as the nearest between them."""
        return getattr(self, "_range", None)

    def train_on(self: Self, design: Design, outcome: Outcome, weights: Floats | None) -> Self:
        design, outcome, weights = with_weight(design, outcome, weights)
        vars(self).pop("times_", None)  # if this fit fails, the last one must not answer under the new names
        self._names, self._levels, self._tolerance = design.names, design.levels, outcome.tolerance
        self.fit_design(design, outcome, weights)
        return self

    def unfitted_copy(self: Self) -> Self:
        fresh = type(self)(**copy.deepcopy(self.get_params(deep=False)))
        vars(fresh).update({tag: value for tag, value in vars(self).items() if tag in TAGS})
        return fresh

    def for_resample(self, template: BaseLearner) -> BaseLearner:
        """What to fit to a resample, given that this learner was fitted from `template`."""
        return template

    def _pass_on(self, successor: Any) -> None:
        """Tell an unfitted learner of the same kind what this one chose, so that a resample need not choose again."""

    def require_fitted(self) -> None:
        if not hasattr(self, "times_"):
            raise DataError(f"This {type(self).__name__} is not fitted yet: call fit first.")

    def read_rows(self, X: Any) -> Design:
        self.require_fitted()
        return read_new_rows(X, self._names, self._levels, self._takes_blanks)

    def _recoded(self, y: Any, by_cause: bool) -> Any:
        """For a learner with codes of its own for causes: `y` as the scores take it."""
        return y

    def _read_scored(self, X: Any, y: Any, sample_weight: Any) -> tuple[Design, Outcome, Floats | None]:
        self.require_fitted()
        return read_scored(X if self._names else None, y, sample_weight, self._names, self._levels, self._takes_blanks)

    def _lone_categories(self, design: Design) -> list[Hashable]:
        """Categories and indicators with one value, as a rare one has in a training set of cross-validation."""
        if not self._copes_with_constants:
            return []
        constant = design.select([name for name in design.constant_columns() if name not in self.strata_names()])
        kinds = zip(constant.names, constant.levels, constant.values[0], strict=True)
        names = [name for name, levels, value in kinds if levels is not None or value in (0, 1)]
        for name in names:
            warn(
                f"Covariate {name!r} has the same value in all {len(design):,} rows, so it has no effect.",
                "no-information",
            )
        return names

    def seed_with(self, seed: int) -> None:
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

    @feature_names_in_.setter
    def feature_names_in_(self, names: Any) -> None:
        """SHAP assigns None before it passes arrays, which are read by position anyway."""
        if names is not None:
            raise AttributeError("feature_names_in_ is set by fit.")

    def fit(self: Self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to covariates `X` (rows, columns) and `y`, which holds entry, exit and event.

        Every learner of ours has this method, and `predict_survival`, `brier_score` and `score`.

        Returns
        -------
        The learner itself.
        """
        if sample_weight is not None and not self.takes_weights:
            raise DataError(f"{type(self).__name__} takes no case weights.")
        covariates = X if self.uses_covariates else None
        rules = self.strata_names(), self._on_resample, self._takes_blanks
        return self._fit_rows(*read_training(covariates, y, sample_weight, *rules))

    def _fit_rows(self: Self, design: Design, outcome: Outcome, weights: Floats | None) -> Self:
        if not self._on_resample:
            self.check_covariates(design.without(self._lone_categories(design)))
            if self._advice_on_counts:
                warn_of_large_counts(weights, self._advice_on_counts)
        return self.train_on(design, outcome, weights)

    def predict_survival(self, X: Any, times: Any) -> Floats:
        """P(T > t | X), given survival to the earliest entry, of shape (rows, times)."""
        design = self.read_rows(X)
        warn_beyond_range([self], design)
        return self.tabulate(self.curves_for(design), len(design), times)

    def brier_score(
        self, X: Any, y: Any, sample_weight: Any = None, *, times: Any = None, censoring: str = "after_entry"
    ) -> float:
        """The integrated Brier score on `X` and `y`, lower being better.

        It is averaged over `times`; by default 40 of them, over the middle 90% of the event times.
        Rows with a category that was not seen in training are left out, with a warning.
        """
        from ..metrics.brier import BrierScore

        design, rows, weights = self._read_scored(X, y, sample_weight)
        return BrierScore(design, rows, weights, times, censoring).checked().of(self.curves_for(design))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Minus the integrated Brier score, for scikit-learn's model selection."""
        with without_warnings("short-follow-up"):  # a search compares its candidates on the same rows
            return -self.brier_score(X, y, sample_weight)

    def tabulate(self, curves: Curves, n_rows: int, times: Any) -> Floats:
        steps = curves.steps_at(check_times(times) + self._tolerance)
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
        prefix = "r." if type(self).__module__ == "ltdr_bridge.r" else ""
        return f"{prefix}{type(self).__name__}({', '.join(changed)})"

    def __dir__(self) -> list[str]:
        """Without the hooks that the package calls, which still work."""
        return [name for name in super().__dir__() if name not in _HOOKS]

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type=None, target_tags=TargetTags(required=True))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "format_version": PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(checked_state(state))


def warn_beyond_range(models: Sequence[BaseLearner], design: Design) -> None:
    """Of values that all the `models` clip, by over a tenth of the range. A wrong unit would otherwise go unnoticed."""
    ranges = [found for model in models if (found := model.covariate_range) is not None and len(found[0])]
    if not ranges:
        return
    low, high = np.min(ranges, axis=(0, 1)), np.max(ranges, axis=(0, 1))
    far = (np.maximum(low - design.values, design.values - high) > (high - low) / 10).sum(axis=0)
    for j in np.flatnonzero(far):
        if design.levels[j] is None:
            warn(
                f"In {far[j]:,} of {len(design):,} rows, {design.names[j]!r} is far outside the range that the model "
                f"was fitted to, {low[j]:g} to {high[j]:g}. The predictions use the nearest value in that range.",
                "far-values",
            )
