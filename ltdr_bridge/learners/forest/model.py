"""The public relative risk forest."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...data.design import Design
from ...data.outcome import Outcome
from ...errors import DataError, without_warnings
from ...options import as_causes
from ...support.arrays import Bools, Floats, Ints
from ...support.checks import check_count, check_jobs, check_number, check_seed, check_times
from ..base import BaseLearner, public
from ..competing import CompetingCurves
from ..curves import Curves
from ..inputs import (
    as_frame,
    read_given,
    require_same_order,
    row_labels,
)
from ..paths import Paths
from ..risks import log_risks
from .chaining import tree_by_tree
from .ensemble import Condensed, Ensemble
from .inputs import in_names, require_usable, warn_of_new_blanks, with_causes
from .out_of_bag import OutOfBag, row_keys
from .parameters import LARGE, growth_for, is_auto, suits_bins
from .search import chosen_values


@public()
class RelativeRiskForest(OutOfBag):
    """A forest of relative risk trees for left-truncated, right-censored data (Yao et al., 2022).

    `y` may have an `id` column: then a subject's rows are (entry, exit] intervals with their own
    covariates, and subjects are sampled whole. Sizes count subjects. Covariates may have missing values.

    Parameters that are "auto" are chosen by out-of-bag likelihood, and `settings_` then holds their values. With
    aggregate="survival" nothing is chosen: they are "sqrt", None and 1.

    Parameters
    ----------
    n_estimators : int
    max_features : "auto", int, float, "sqrt" or None
        Covariates tried at each split: chosen from the data, a count, a share, the square root rounded up, or all.
    min_samples_split, min_samples_leaf, n_cuts : int or None
        The least size of a node that is split, and of a leaf; random cut points for each covariate.
        None is LTRCforests' default with aggregate="survival". With "hazard" it is leaves of at
        least max(12, sqrt(n) / 3), and one cut fewer than there are covariates, from 1 to 10.
        `min_samples_leaf` is "auto" by default.
    max_depth : int or None
    bootstrap, max_samples
        A tree gets n subjects with replacement, or else the share `max_samples` without.
    aggregate : "hazard" or "survival"
        Pool the leaves' events and risk sets, or average their product-limit curves as R does.
    smoothing : float
        With "hazard": subjects added to each leaf who are always at risk and follow the overall
        hazard times the relative risk. They carry the curve where few are at risk.
    n_periods : "auto" or int
        Splits compare the hazards in this many periods of time, and the smoothing lets the relative risk change
        between them. 1 looks for proportional hazards only. "auto" chooses between 1 and 4.
    causes : list or dict, optional
        The codes of competing causes in the event column of `y`, as in `ltdr.fit`. See `predict_incidence`.
    n_jobs : int
        Threads. One `random_state` gives one forest for any number of them.

    Examples
    --------
    data = ltdr.simulate("cox", 300, random_state=0).observed
    forest = ltdr.RelativeRiskForest(random_state=0).fit(data[["z1", "z2"]], data[["entry", "exit", "event"]])
    forest.predict_survival(data.head(), [2, 3])
    """

    flexible = True
    _copes_with_constants = True
    _may_bin = False
    _inherited: dict[str, int] | None = None  # for a resample: what was chosen for the cohort
    _cause: Ints | None = None  # during `fit`
    _on_its_own = False  # fitted by `fit`, to the user's own rows
    # Forests that were stored before these existed take no blanks, and join paths by their former rule.
    _had_blanks: Bools | None = None
    n_periods: int | str = 1
    causes: Any = None
    causes_: tuple[Hashable, ...] = ()

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        max_features: int | float | str | None = "auto",
        min_samples_split: int | None = None,
        min_samples_leaf: int | str | None = "auto",
        max_depth: int | None = None,
        n_cuts: int | None = None,
        bootstrap: bool = False,
        max_samples: float = 0.632,
        aggregate: str = "hazard",
        smoothing: float = 10.0,
        n_periods: int | str = "auto",
        causes: Any = None,
        n_jobs: int | None = 1,
        random_state: Any = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth
        self.n_cuts = n_cuts
        self.bootstrap = bootstrap
        self.max_samples = max_samples
        self.aggregate = aggregate
        self.smoothing = smoothing
        self.n_periods = n_periods
        self.causes = causes
        self.n_jobs = n_jobs
        self.random_state = random_state

    def check_covariates(self, design: Design) -> None:
        require_usable(design)

    @property
    def _takes_blanks(self) -> bool:  # type: ignore[override]
        return self._had_blanks is not None or not hasattr(self, "times_")

    def _pass_on(self, successor: Any) -> None:
        successor._inherited = getattr(self, "settings_", None)

    def for_resample(self, template: BaseLearner) -> BaseLearner:
        successor = template.unfitted_copy()
        self._pass_on(successor)
        return successor

    def unfitted_copy(self) -> RelativeRiskForest:
        fresh = super().unfitted_copy()
        fresh._inherited = self._inherited
        return fresh

    def allow_approximation(self) -> None:
        self._may_bin = True

    @property
    def approximates(self) -> bool:
        """Whether the curves are read from bins of time, as in a large `ltdr.fit` without exact=True."""
        if not hasattr(self, "_ensemble"):
            return False
        return isinstance(self._ensemble, Condensed) or self._ensemble.binned

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        (cause, self._cause), (inherited, self._inherited) = (self._cause, None), (self._inherited, None)
        if self.causes is not None and cause is None:
            raise DataError("A forest takes causes only on its own. Inside ltdr.fit, give causes to fit instead.")
        settings = {name: getattr(self, name) for name in inspect.signature(RelativeRiskForest).parameters}
        self._seed, size = check_seed(self.random_state), outcome.n_subjects
        count = check_count("n_estimators", self.n_estimators, 1)
        seeds = np.random.default_rng(self._seed).integers(2**63, size=count)
        smoothing, threads = check_number("smoothing", self.smoothing, 0), check_jobs(self.n_jobs)
        rows = design, outcome, weights
        found = inherited or chosen_values(*rows, cause, settings, self._seed, threads, self._may_bin)
        if self.aggregate == "hazard" and design.names:
            settings |= {name: value for name, value in found.items() if is_auto(settings[name])}
        growth = growth_for(size, len(design.names), len(outcome) * self._on_its_own, **settings)
        binned = self._may_bin and suits_bins(growth, self.aggregate) and bool(outcome.event.any())
        given = *rows, growth, seeds
        if binned and size > LARGE:
            self._ensemble = Condensed.grow(*given, smoothing, threads)
        else:
            self._ensemble = Ensemble.grow(*given, self.aggregate, smoothing, threads, binned, cause)
        self.settings_, self._had_blanks = found, design.blank_counts() > 0
        self.causes_ = () if self.causes is None else tuple(name for name, _ in as_causes(self.causes))
        self.times_ = outcome.intervals.times

    def train_on(self, design: Design, outcome: Outcome, weights: Floats | None) -> RelativeRiskForest:
        self._weightless = np.empty(0, dtype=int) if weights is None else np.flatnonzero(weights == 0)
        self._weightless_x = design.values[self._weightless]
        if self._cause is not None:
            self._cause = np.delete(self._cause, self._weightless)
            if len(np.unique(self._cause[self._cause >= 0])) < len(as_causes(self.causes)):
                raise DataError("One of the causes has no event with a positive weight. Leave it out of causes.")
        return super().train_on(design, outcome, weights)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> RelativeRiskForest:
        """Fit to covariates `X` (rows, columns) and `y`, which holds entry, exit and event."""
        if self.causes is not None and self.aggregate != "hazard":
            raise DataError('Competing causes need aggregate="hazard".')
        require_same_order(X=X, y=y, sample_weight=sample_weight)
        self._may_bin, self._on_its_own = False, not self._on_resample
        events, self._cause, censored = (y, None, []) if self.causes is None else with_causes(y, self.causes)
        super().fit(X, events, sample_weight)
        self._codes = self.causes, censored
        self._row_keys = row_keys(y if row_labels(X) is None else X)
        return self

    def read_rows(self, X: Any) -> Design:
        design = super().read_rows(X)
        if self._had_blanks is not None:
            warn_of_new_blanks(design, self._had_blanks)
        return design

    def _recoded(self, y: Any, by_cause: bool) -> Any:
        return in_names(y, *self._codes, by_cause) if self.causes_ else y

    def _read_scored(self, X: Any, y: Any, sample_weight: Any) -> tuple[Design, Outcome, Floats | None]:
        require_same_order(X=X, y=y, sample_weight=sample_weight)
        found = super()._read_scored(X, self._recoded(y, False), sample_weight)
        if self._had_blanks is not None:
            warn_of_new_blanks(found[0], self._had_blanks)
        return found

    def curves_for(self, design: Design) -> Curves:
        return self._ensemble.curves(design.values, check_jobs(self.n_jobs))

    def _along(self, paths: Paths, design: Design, times: Floats) -> Floats:
        ensemble = self._ensemble
        if isinstance(ensemble, Ensemble) and ensemble.leaves.aggregate == "survival" and self._had_blanks is not None:
            return tree_by_tree(ensemble, paths, design.values, times)
        return super()._along(paths, design, times)

    def predict_incidence(self, X: Any, times: Any, given: Any = None) -> pd.DataFrame:
        """The chance of having each of the `causes` by each time.

        `given` is the time at which each row is known to be free of every cause: a number, a column of `X`, or a
        number for each row. By default it is the earliest entry, and the chances and `predict_survival` add up to 1.

        Returns
        -------
        DataFrame
            With the index of `X`, and a column for each cause and time. `result[cause]` picks one cause.
        """
        design, at, frame = self.read_rows(X), check_times(times), as_frame(X)
        if not isinstance(curves := self.curves_for(design), CompetingCurves):
            raise DataError("predict_incidence needs competing causes, as in RelativeRiskForest(causes=[1, 2]).")
        since = np.full(len(design), -np.inf) if given is None else read_given(given, frame) + self._tolerance
        if np.isnan(since).any():
            raise DataError(f"given is missing in {np.isnan(since).sum():,} rows.")
        shape = len(design), len(self.causes_) * len(at)
        values = curves.incidence(since, at[None] + self._tolerance).reshape(shape) if all(shape) else np.empty(shape)
        columns = pd.MultiIndex.from_product((self.causes_, at), names=("cause", "time"))
        return pd.DataFrame(values, index=frame.index, columns=columns)

    def predict(self, X: Any) -> Floats:
        """A risk score for each row, which is higher for an earlier event. `concordance` ranks people by it.

        It is the logarithm of the mean cumulative hazard over the middle 90% of `times_`.
        """
        design = self.read_rows(X)
        return log_risks(self.curves_for(design), len(design))

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags

        return replace(super().__sklearn_tags__(), estimator_type="regressor", regressor_tags=RegressorTags())

    def tune(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        max_features: Sequence[Any] = (0.2, "sqrt", None),
        min_samples_leaf: Sequence[int] = (5, 10, 20, 40, 80),
        censoring: str = "after_entry",
    ) -> RelativeRiskForest:
        """Set these two parameters to the pair with the best out-of-bag Brier score, and fit.

        `tuning_` holds every pair's score. All pairs use one seed, so they share their samples.
        """
        pairs = [
            {"max_features": a, "min_samples_leaf": b} for a, b in itertools.product(max_features, min_samples_leaf)
        ]
        if not pairs:
            raise DataError("tune needs at least one value each of max_features and min_samples_leaf.")
        seed = check_seed(self.random_state)
        trials = (self.unfitted_copy().set_params(**pair, random_state=seed).fit(X, y, sample_weight) for pair in pairs)
        with without_warnings("short-follow-up"):
            scores = [trial.brier_score(censoring=censoring) for trial in trials]
        self.tuning_ = pd.DataFrame(pairs, dtype=object).assign(brier_score=scores)
        return self.set_params(**pairs[int(np.argmin(scores))], random_state=seed).fit(X, y, sample_weight)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_ensemble" in state:
            state["_ensemble"] = self._ensemble.as_arrays()
        if "tuning_" in state:
            state["tuning_"] = self.tuning_.to_dict("list")
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_ensemble" in state:
            stored = state["_ensemble"]
            self._ensemble = (Condensed if "bins" in stored else Ensemble).from_arrays(stored)
        if "tuning_" in state:
            self.tuning_ = pd.DataFrame(state["tuning_"], dtype=object).astype({"brier_score": float})
