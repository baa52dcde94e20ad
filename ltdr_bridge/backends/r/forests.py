"""The forests of LTRCforests as learners. R grows the trees; the curves are formed here."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ...data.design import Design
from ...data.outcome import Outcome
from ...errors import DataError
from ...learners.base import public
from ...learners.curves import Curves
from ...learners.forest.leaves import ForestCurves, Leaves
from ...learners.forest.parameters import count_or, features_per_split, sample_share
from ...support.arrays import Floats, Ints
from ...support.checks import check_count, check_flag, check_seed
from . import learners
from .learners import RLearner, covariate_arguments
from .session import call


class _Forest(RLearner):
    r_package = "LTRCforests"
    takes_weights = False
    flexible = True
    _kind: str
    _aggregate: str

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        max_features: int | float | str | None = "sqrt",
        min_samples_split: int | None = None,
        bootstrap: bool = False,
        max_samples: float = 0.632,
        random_state: Any = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.min_samples_split = min_samples_split
        self.bootstrap = bootstrap
        self.max_samples = max_samples
        self.random_state = random_state

    def check_covariates(self, design: Design) -> None:
        super().check_covariates(design)
        if not design.names:
            raise DataError("LTRCforests needs at least one covariate.")
        design.require_variation()

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        if outcome.n_subjects < len(outcome):
            raise DataError("The R forests take one row a subject here. ltdr.RelativeRiskForest takes several.")
        if outcome.cluster is not None:
            raise DataError("The R forests cannot sample whole clusters. ltdr.RelativeRiskForest can.")
        # R needs positive times. As in the paper, reversed time starts one unit before the last exit.
        earliest = outcome.entry.min()
        self._shift = 0.0 if earliest >= 0 else 1 - earliest
        found = self._fit_in_r(
            "fit_forest",
            seed=check_seed(self.random_state) % 2**31,
            kind=self._kind,
            **covariate_arguments(design),
            entry=outcome.entry + self._shift,
            exit=outcome.exit + self._shift,
            event=outcome.event * 1.0,
            trees=check_count("n_estimators", self.n_estimators, 1),
            mtry=features_per_split(self.max_features, len(design.names)),
            node_size=(count_or("min_samples_split", self.min_samples_split, 2, 0) + 1) // 2 or None,
            replace=check_flag("bootstrap", self.bootstrap),
            share=sample_share(self.max_samples),
            cuts=check_count("n_cuts", getattr(self, "n_cuts", 10), 1),
        )
        shape = self.n_estimators, len(outcome)
        self._adopt(outcome, found["leaves"].reshape(shape), found["in_bag"].reshape(shape))

    def _adopt(self, outcome: Outcome, leaves: Ints, in_bag: Ints) -> None:
        """From each tree's leaf number and in-bag count for every training row."""
        self.times_ = outcome.intervals.times
        self._leaves, self._first_leaf = Leaves.from_memberships(outcome, leaves, in_bag, self._aggregate)

    def _leaf_numbers(self, design: Design) -> Ints:
        found = call("forest_leaves", model=self._kept.get(), **covariate_arguments(design))
        return np.asarray(found).reshape(-1, len(design))

    def curves_for(self, design: Design) -> Curves:
        numbers = self._leaf_numbers(design) if len(design) else np.empty((len(self._first_leaf), 0), dtype=int)
        leaves = np.ascontiguousarray(numbers.T + self._first_leaf, dtype=np.int32)
        return ForestCurves(self.times_, partial(self._survival, leaves))

    def _survival(self, leaves: Ints, rows: slice, steps: Ints, as_hazard: bool = False) -> Floats:
        return self._leaves.survival(leaves[rows], steps, as_hazard)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {"_leaves": self._leaves.as_arrays()} if "_leaves" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if isinstance(state.get("_leaves"), dict):
            self._leaves = Leaves.from_arrays(state["_leaves"])


@public("ltdr_bridge.r")
class RelativeRiskForest(_Forest):
    """`LTRCforests::ltrcrrf`. With two covariates, the defaults are the paper's forest.

    The parameters are R's ntree, mtry, 2 * nodesize, nsplit, samptype == "swr" and sampfrac.
    """

    _kind, _aggregate = "ltrcrrf", "survival"

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        max_features: int | float | str | None = "sqrt",
        min_samples_split: int | None = None,
        n_cuts: int = 10,
        bootstrap: bool = False,
        max_samples: float = 0.632,
        random_state: Any = None,
    ) -> None:
        sampling: dict[str, Any] = {"bootstrap": bootstrap, "max_samples": max_samples, "random_state": random_state}
        super().__init__(n_estimators, max_features=max_features, min_samples_split=min_samples_split, **sampling)
        self.n_cuts = n_cuts

    def _leaf_numbers(self, design: Design) -> Ints:
        learners.require(self.r_package)  # a pickled forest may be opened where it is not installed
        return super()._leaf_numbers(design)


@public("ltdr_bridge.r")
class ConditionalInferenceForest(_Forest):
    """`LTRCforests::ltrccif`. `min_samples_split` is partykit's minsplit, and twice its minbucket."""

    _kind, _aggregate = "ltrccif", "hazard"
