"""Choosing the parameters that are "auto", by the out-of-bag likelihood of a few small forests.

The search starts from the usual values, and changes one at a time. A change must gain more than chance would give,
since following every small gain does worse than not searching at all.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...data.design import Design
from ...data.outcome import Outcome
from ...support.arrays import Floats, Ints
from ..copies import with_copies_joined
from ..held_out import Scoring
from .binned import BinnedCurves
from .cells import as_counts
from .ensemble import Ensemble
from .parameters import growth_for, is_auto, usual_leaf

SEARCHED = ("max_features", "min_samples_leaf", "n_periods")
_PERIODS, _SMALLEST_LEAF = 4, 3
_LEAST_GAIN = 3.0  # in log likelihood
_FEWEST_EVENTS, _MOST_EVENTS = 20, 2_500
_FEWEST_TREES, _MOST_TREES, _BINS, _FOLDS = 20, 50, 32, 8
# Above this many subjects, binned leaves that are smaller than usual would take too much memory.
_SMALL_BINNED_LEAVES = 10_000


class Trials:
    """Small forests that share their rows and their seeds, and so differ by their parameters alone."""

    def __init__(
        self, design: Design, outcome: Outcome, weights: Floats | None, cause: Ints | None, settings: dict[str, Any],
        seed: int, threads: int,
    ) -> None:  # fmt: skip
        rng, (outcome, shares) = np.random.default_rng([seed, 1]), with_copies_joined(design, outcome)
        unit = outcome.unit_numbers()
        has_event = np.bincount(unit, outcome.event) > 0
        # The same share of the units with an event and of the others.
        share, kept = min(_MOST_EVENTS / has_event.sum(), 1), np.zeros(len(has_event), dtype=bool)
        for own in (np.flatnonzero(has_event), np.flatnonzero(~has_event)):
            kept[rng.permutation(own)[: round(share * len(own))]] = True
        rows = kept[unit]
        self.design, self.outcome, self.shares = design.take(rows), outcome.take(rows), shares[rows]
        self.weights = as_counts(self.outcome, np.ones(len(self.outcome)) if weights is None else weights[rows])
        self.cause, self.threads = None if cause is None else cause[rows], threads
        self.settings = dict(settings)
        if not settings["bootstrap"]:  # some subjects must be out of bag
            self.settings["max_samples"] = min(settings["max_samples"], 0.7)
        self.seeds = rng.integers(2**63, size=np.clip(settings["n_estimators"] // 2, _FEWEST_TREES, _MOST_TREES))
        fold = self.outcome.dealt(_FOLDS, rng)
        self.parts = [np.flatnonzero(fold == number) for number in range(fold.max() + 1)]
        self.judges: dict[int, tuple[Scoring, list[Floats]]] = {}
        self.losses: dict[tuple[int, ...], float] = {}

    def _of_cause(self, number: int, ensemble: Ensemble, leaves: Ints) -> float:
        """The leaves lean on the overall hazard. With a row's own event in that, the smallest leaves would win."""
        if not ensemble.outcome.event.any():
            return 0.0
        if number not in self.judges:
            baselines = [ensemble.leaves.rows.baseline_without(rows) for rows in self.parts]
            self.judges[number] = Scoring(ensemble.outcome, self.weights, self.shares), baselines
        (scoring, baselines), binned = self.judges[number], ensemble.in_bins(_BINS)
        hazards = np.empty((len(leaves), len(binned.leaves.bins.widths) + 1))
        for rows, baseline in zip(self.parts, baselines, strict=True):
            hazards[rows] = binned.leaves.with_baseline(baseline).hazards(leaves[rows])
        curves = BinnedCurves(binned.times, binned.leaves.bins.place, len(leaves), hazards.__getitem__)
        return scoring.loss(curves, self.weights)

    def loss(self, values: dict[str, int]) -> float:
        if (key := tuple(values.values())) not in self.losses:
            growth = growth_for(self.outcome.n_subjects, len(self.design.names), 0, **self.settings | values)
            given = self.design, self.outcome, self.weights, growth, self.seeds
            ensemble = Ensemble.grow(
                *given, "hazard", float(self.settings["smoothing"]), self.threads, cause=self.cause
            )
            leaves = ensemble.trees.apply(ensemble.x)
            leaves[ensemble.in_bag()] = -1
            self.losses[key] = sum(self._of_cause(k, own, leaves) for k, own in enumerate(ensemble.by_cause))
        return self.losses[key]


def _descend(trials: Trials, values: dict[str, int], free: list[str], least_leaf: int) -> dict[str, int]:
    def improves(name: str, candidates: Iterable[int]) -> bool:
        others = [values | {name: value} for value in candidates if name in free and value != values[name]]
        best = min(others, key=trials.loss, default=None)
        if best is None or trials.loss(best) >= trials.loss(values) - _LEAST_GAIN:
            return False
        values.update(best)
        return True

    size, first_leaf = len(trials.design.names), values["min_samples_leaf"]
    improves("n_periods", [_PERIODS])
    improves("max_features", [size // 3, size] if size // 3 >= 1.5 * values["max_features"] else [size])
    while improves("min_samples_leaf", [2 * values["min_samples_leaf"]]):
        pass
    while values["min_samples_leaf"] <= first_leaf and improves(
        "min_samples_leaf", [max(values["min_samples_leaf"] // 2, least_leaf)]
    ):
        pass
    # Noise in small leaves, or too few covariates to split on, can hide hazards that cross.
    improves("n_periods", [_PERIODS])
    return values


def chosen_values(
    design: Design, outcome: Outcome, weights: Floats | None, cause: Ints | None, settings: dict[str, Any], seed: int,
    threads: int, may_bin: bool,
) -> dict[str, int]:  # fmt: skip
    """The `SEARCHED` parameters as whole numbers. A large cohort is searched in part, with leaves scaled to match."""
    n, free = outcome.n_subjects, [name for name in SEARCHED if is_auto(settings[name])]
    usual = growth_for(n, len(design.names), **settings)
    values = {"max_features": usual.n_features, "min_samples_leaf": math.ceil(usual.least), "n_periods": usual.periods}
    events = len(np.unique(outcome.unit_numbers()[outcome.event]))
    if not (free and design.names and usual.max_depth and settings["aggregate"] == "hazard") or events < _FEWEST_EVENTS:
        return values
    trials = Trials(design, outcome, weights, cause, settings, seed, threads)
    leaf, scale = values["min_samples_leaf"], usual_leaf(n) / usual_leaf(trials.outcome.n_subjects)
    values["min_samples_leaf"] = start = max(round(leaf / scale), 1)
    values = _descend(trials, values, free, start if may_bin and n > _SMALL_BINNED_LEAVES else _SMALLEST_LEAF)
    return values | {"min_samples_leaf": round(leaf * values["min_samples_leaf"] / start)}
