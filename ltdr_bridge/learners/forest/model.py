"""The public relative risk forest."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Floats
from ..._checks import check_choice, check_count, check_flag, check_jobs, check_number, check_seed
from ...data.design import Design
from ...data.outcome import Outcome
from ...errors import DataError, warn
from ..base import BaseLearner
from ..curves import Curves
from ..inputs import as_outcome_frame, read_outcome, read_times, read_weights, require_same_order, row_labels
from .ensemble import Ensemble, Growth
from .parameters import count_or, features_per_split, sample_share
from .scoring import BrierScore, Paths


def _keys(given: Any) -> np.ndarray | None:
    labels = row_labels(given)
    return None if labels is None else pd.util.hash_pandas_object(labels).to_numpy()


class RelativeRiskForest(BaseLearner):
    """A forest of relative risk trees for left-truncated, right-censored data (Yao et al., 2022).

    `y` may have an `id` column: then a subject's rows are (entry, exit] intervals with their own
    covariates, and subjects are sampled whole. Sizes count subjects.

    Parameters
    ----------
    n_estimators : int
    max_features : int, float, "sqrt" or None
        Covariates tried at each split: a count, a share, the square root rounded up, or all.
    min_samples_split, min_samples_leaf, n_cuts : int or None
        The least size of a node that is split, and of a leaf; random cut points for each covariate.
        None is LTRCforests' default with aggregate="survival". With "hazard" it is leaves of at
        least max(12, sqrt(n) / 3), and one cut fewer than there are covariates, from 1 to 10.
    max_depth : int or None
    bootstrap, max_samples
        A tree gets n subjects with replacement, or else the share `max_samples` without.
    aggregate : "hazard" or "survival"
        Pool the leaves' events and risk sets, or average their product-limit curves as R does.
    smoothing : float
        With "hazard": subjects added to each leaf who are always at risk and follow the overall
        hazard times the relative risk. They carry the curve where few are at risk.
    n_jobs : int
        Threads. One `random_state` gives one forest for any number of them.
    """

    _is_forest = True
    _row_keys: np.ndarray | None = None  # hashes of the training rows' labels

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        max_features: int | float | str | None = "sqrt",
        min_samples_split: int | None = None,
        min_samples_leaf: int | None = None,
        max_depth: int | None = None,
        n_cuts: int | None = None,
        bootstrap: bool = False,
        max_samples: float = 0.632,
        aggregate: str = "hazard",
        smoothing: float = 10.0,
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
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _check(self, design: Design) -> None:
        design.require_variation()

    def _growth(self, n: int, covariates: int) -> Growth:
        like_r = check_choice("aggregate", self.aggregate, ("hazard", "survival")) == "survival"
        replace = check_flag("bootstrap", self.bootstrap)
        to_split = 2 * max(math.ceil(math.sqrt(n)), 15) if like_r else 2
        in_leaf = 1 if like_r else max(12, round(math.sqrt(n) / 3))
        slack = 1e-6  # a subject's rows add up to 1 only to rounding
        return Growth(
            sample_size=n if replace else max(round(sample_share(self.max_samples) * n), 1),
            replace=replace,
            n_features=features_per_split(self.max_features, covariates),
            n_cuts=count_or("n_cuts", self.n_cuts, 1, 10 if like_r else min(max(covariates - 1, 1), 10)),
            least_to_split=count_or("min_samples_split", self.min_samples_split, 2, to_split) - slack,
            least=count_or("min_samples_leaf", self.min_samples_leaf, 1, in_leaf) - slack,
            max_depth=count_or("max_depth", self.max_depth, 0, 2**31),
        )

    def _fit(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        growth = self._growth(outcome.n_subjects, len(design.names))
        self._seed = check_seed(self.random_state)
        seeds = np.random.default_rng(self._seed).integers(
            2**63, size=check_count("n_estimators", self.n_estimators, 1)
        )
        pooling = self.aggregate, check_number("smoothing", self.smoothing, 0)
        self._ensemble = Ensemble.grow(design, outcome, weights, growth, seeds, *pooling, check_jobs(self.n_jobs))
        self.times_ = outcome.intervals.times

    def _train(self, design: Design, outcome: Outcome, weights: Floats | None) -> RelativeRiskForest:
        self._weightless = np.empty(0, dtype=int) if weights is None else np.flatnonzero(weights == 0)
        self._weightless_x = design.values[self._weightless]
        return super()._train(design, outcome, weights)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> RelativeRiskForest:
        """Fit to covariates `X` (rows, columns) and `y`, which holds entry, exit and event."""
        super().fit(X, y, sample_weight)
        self._row_keys = _keys(y if row_labels(X) is None else X)
        return self

    def _curves(self, design: Design) -> Curves:
        return self._ensemble.curves(design.values, check_jobs(self.n_jobs))

    def _out_of_bag(self, x: Floats) -> Curves:
        return self._ensemble.curves(x, check_jobs(self.n_jobs), self._ensemble.in_bag())

    def predict_oob(self, times: Any) -> Floats:
        """`predict_survival` for the training rows, each from the trees that did not sample it."""
        self._require_fitted()
        x = self._ensemble.x
        survival = self._tabulate(self._out_of_bag(x), len(x), times)
        if unseen := int(np.isnan(survival).any(axis=1).sum()):
            warn(f"{unseen} rows are in every tree's sample, so their predictions are NaN. Use more trees.")
        extra = Design(self._weightless_x, self._names, self._levels)
        at = self._weightless - np.arange(len(extra))
        return np.insert(survival, at, self._tabulate(self._curves(extra), len(extra), times), axis=0)

    def _new_data(self, X: Any, y: Any) -> tuple[Design, Outcome]:
        design, rows = self._new_rows(X), read_outcome(y)
        if len(design) != len(rows):
            raise DataError(f"X has {len(design)} rows but y has {len(rows)}.")
        return design, rows

    def predict_path(self, X: Any, y: Any, times: Any) -> pd.DataFrame:
        """Survival from each subject's first entry, with a row for each id and a column for each time.

        `y` holds entry, exit and id for the rows of `X`. A row's covariates hold until the next
        row's entry, and the last row's from then on.
        """
        require_same_order(X=X, y=y)
        frame, at = as_outcome_frame(y).assign(event=0), read_times(times)
        design, rows = self._new_data(X, frame)
        curves, paths = self._curves(design), Paths.of(rows)
        index = pd.Index(frame["id"]) if "id" in frame else frame.index
        return pd.DataFrame(paths.survival(curves, at), index=index[paths.first_rows], columns=at)

    def _out_of_bag_weights(self, sample_weight: Any) -> Floats:
        """For the rows that the trees were grown on: `sample_weight`, or else their training weights."""
        weights = read_weights(sample_weight, len(self._ensemble.x) + len(self._weightless))
        if weights is None:
            return self._ensemble.leaves.rows.weights
        if self._row_keys is not None and (keys := _keys(sample_weight)) is not None:
            require_same_order(X=pd.DataFrame(index=self._row_keys), sample_weight=pd.DataFrame(index=keys))
        if weights[self._weightless].any():
            raise DataError(
                "Rows that had a weight of 0 in fit cannot be scored out of bag. Give them a sample_weight of 0, "
                "or score them with brier_score(X, y)."
            )
        return np.delete(weights, self._weightless)

    def _scorer(self, X: Any, y: Any, sample_weight: Any, times: Any, censoring: str) -> tuple[BrierScore, Curves]:
        """The score of `X` and `y` or, without them, of the training rows; and our curves for those rows."""
        self._require_fitted()
        if X is None and y is None:
            design, rows = Design(self._ensemble.x, self._names, self._levels), self._ensemble.outcome
            weights: Floats | None = self._out_of_bag_weights(sample_weight)
            curves = self._out_of_bag(design.values)
        else:
            require_same_order(X=X, y=y, sample_weight=sample_weight)
            design, rows = self._new_data(X, y)
            weights, curves = read_weights(sample_weight, len(rows)), self._curves(design)
        before_entry = check_choice("censoring", censoring, ("after_entry", "before_entry")) == "before_entry"
        at = None if times is None else read_times(times)
        # A fixed seed, so that forests under comparison are scored with the same weights.
        return BrierScore(design, rows, weights, at, before_entry, RelativeRiskForest(random_state=0)), curves

    def brier_score(
        self,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
        *,
        times: Any = None,
        censoring: str = "after_entry",
    ) -> float:
        """The integrated Brier score, lower being better: on `X` and `y`, or else out of bag.

        It is averaged over `times`; by default 40 of them, over the middle 90% of the event times.
        Out of bag, rows have their training weights, unless `sample_weight` gives others.
        """
        score, curves = self._scorer(X, y, sample_weight, times, censoring)
        return score.of(curves)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Minus the integrated Brier score, for scikit-learn's model selection."""
        return -self.brier_score(X, y, sample_weight)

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
        trials = (self._fresh().set_params(**pair, random_state=seed).fit(X, y, sample_weight) for pair in pairs)
        scores = [trial.brier_score(censoring=censoring) for trial in trials]
        self.tuning_ = pd.DataFrame(pairs, dtype=object).assign(brier_score=scores)
        return self.set_params(**pairs[int(np.argmin(scores))], random_state=seed).fit(X, y, sample_weight)

    def permutation_importance(self, n_repeats: int = 5, *, censoring: str = "after_entry") -> pd.DataFrame:
        """How much the out-of-bag Brier score rises when a covariate is shuffled: its mean and SD over repeats."""
        check_count("n_repeats", n_repeats, 2)
        score, curves = self._scorer(None, None, None, None, censoring)
        base, rng = score.of(curves), np.random.default_rng(self._seed)
        rises = np.empty((len(self._names), n_repeats))
        for j, repeat in np.ndindex(rises.shape):
            x = self._ensemble.x.copy()
            rng.shuffle(x[:, j])
            rises[j, repeat] = score.of(self._out_of_bag(x)) - base
        return pd.DataFrame(
            {"covariate": self._names, "importance": rises.mean(axis=1), "sd": rises.std(axis=1, ddof=1)}
        )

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
            self._ensemble = Ensemble.from_arrays(state["_ensemble"])
        if "tuning_" in state:
            self.tuning_ = pd.DataFrame(state["tuning_"], dtype=object).astype({"brier_score": float})
