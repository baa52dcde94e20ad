"""What a forest says about its own training rows, each from the trees that did not sample it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...data.design import Design
from ...errors import DataError, warn
from ...support.arrays import Floats, Ints
from ...support.checks import check_count, check_jobs
from ..curves import Curves
from ..inputs import read_weights, require_same_order, row_labels
from ..paths import PathLearner
from .ensemble import Condensed, Ensemble
from .parameters import LARGE

# Above this many rows, leaves that hold on average this many are scored out of bag from bins of time.
_SCORED_EXACTLY, _HUGE_LEAF = 2_000, 200
_FEWEST_TREES = 10


def row_keys(given: Any) -> np.ndarray | None:
    labels = row_labels(given)
    return None if labels is None else pd.util.hash_pandas_object(labels).to_numpy()


class OutOfBag(PathLearner):
    n_jobs: int | None
    aggregate: str
    _seed: int
    _ensemble: Ensemble | Condensed
    _weightless: Ints  # the positions of the rows that had a weight of 0, and their covariates
    _weightless_x: Floats
    _row_keys: np.ndarray | None = None  # hashes of the training rows' labels

    def _with_rows(self) -> Ensemble:
        self.require_fitted()
        if isinstance(self._ensemble, Condensed):
            raise DataError(
                f"This forest has no out-of-bag results: ltdr.fit grew it on more than {LARGE:,} subjects, and did "
                "not keep their rows. Score it with brier_score(X, y), or fit a RelativeRiskForest on its own."
            )
        return self._ensemble

    def _out_of_bag(self, x: Floats, for_score: bool = False) -> Curves:
        ensemble = self._with_rows()
        leaves = ensemble.leaves
        huge = len(x) > _SCORED_EXACTLY and len(leaves.members) > _HUGE_LEAF * (len(leaves.starts) - 1)
        source = ensemble.condensed if for_score and huge and leaves.aggregate == "hazard" else ensemble
        return source.curves(x, check_jobs(self.n_jobs), ensemble.in_bag())

    def rough_out_of_bag(self, parts: Sequence[Ints]) -> list[Curves] | None:
        """For a stack: binned curves for each part of the training rows. None unless each row has enough trees."""
        ensemble = self._ensemble
        if isinstance(ensemble, Condensed) or self.aggregate != "hazard":
            return None
        in_bag = ensemble.in_bag()
        if (~in_bag).sum(axis=1).min() < _FEWEST_TREES:
            return None
        threads = check_jobs(self.n_jobs)
        return [ensemble.blind_to(rows).curves(ensemble.x[rows], threads, in_bag[rows]) for rows in parts]

    def predict_oob(self, times: Any) -> Floats:
        """`predict_survival` for the training rows, each from the trees that did not sample it."""
        x = self._with_rows().x
        survival = self.tabulate(self._out_of_bag(x), len(x), times)
        if unseen := int(np.isnan(survival).any(axis=1).sum()):
            warn(
                f"{unseen} rows are in every tree's sample, so their predictions are NaN. Use more trees.",
                "missing-in-prediction",
            )
        extra = Design(self._weightless_x, self._names, self._levels)
        at = self._weightless - np.arange(len(extra))
        return np.insert(survival, at, self.tabulate(self.curves_for(extra), len(extra), times), axis=0)

    def _out_of_bag_weights(self, sample_weight: Any) -> Floats:
        """For the rows that the trees were grown on: `sample_weight`, or else their training weights."""
        weights = read_weights(sample_weight, len(self._with_rows().x) + len(self._weightless))
        if weights is None:
            return self._with_rows().leaves.rows.weights
        if self._row_keys is not None and (keys := row_keys(sample_weight)) is not None:
            require_same_order(X=pd.DataFrame(index=self._row_keys), sample_weight=pd.DataFrame(index=keys))
        if weights[self._weightless].any():
            raise DataError(
                "Rows that had a weight of 0 in fit cannot be scored out of bag. Give them a sample_weight of 0, "
                "or score them with brier_score(X, y)."
            )
        return np.delete(weights, self._weightless)

    def _scorer(self, sample_weight: Any, times: Any, censoring: str) -> tuple[Any, Curves]:
        """The score of the training rows, and their out-of-bag curves."""
        from ...metrics.brier import BrierScore

        ensemble = self._with_rows()
        design, rows = Design(ensemble.x, self._names, self._levels), ensemble.outcome
        score = BrierScore(design, rows, self._out_of_bag_weights(sample_weight), times, censoring)
        return score, self._out_of_bag(design.values, for_score=True)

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
        if X is not None or y is not None:
            return super().brier_score(X, y, sample_weight, times=times, censoring=censoring)
        score, curves = self._scorer(sample_weight, times, censoring)
        return score.checked().of(curves)

    def permutation_importance(self, n_repeats: int = 5, *, censoring: str = "after_entry") -> pd.DataFrame:
        """How much the out-of-bag Brier score rises when a covariate is shuffled.

        Returns
        -------
        DataFrame
            `importance` and `sd` are the mean and the SD over the shuffles. `se` is the standard error that is due to
            the subjects who are scored, with the forest held fixed, and `lower` and `upper` are its 95% limits.
        """
        check_count("n_repeats", n_repeats, 2)
        score, curves = self._scorer(None, None, censoring)
        (base, before), rng = score.with_influences(curves), np.random.default_rng(self._seed)
        rises, moved = np.empty((len(self._names), n_repeats)), np.zeros((len(self._names), len(before)))
        for j, repeat in np.ndindex(rises.shape):
            x = self._with_rows().x.copy()
            rng.shuffle(x[:, j])
            shuffled, after = score.with_influences(self._out_of_bag(x, for_score=True))
            rises[j, repeat] = shuffled - base
            moved[j] += (after - before) / n_repeats
        subject = self._with_rows().outcome.subject
        se = np.array([np.linalg.norm(own if subject is None else np.bincount(subject, own)) for own in moved])
        mean = rises.mean(axis=1)
        table = pd.DataFrame({"covariate": self._names, "importance": mean, "sd": rises.std(axis=1, ddof=1)})
        return table.assign(se=se, lower=mean - 1.96 * se, upper=mean + 1.96 * se)
