"""Grown trees with their leaves and training rows: all that prediction needs."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...data.design import Design
from ...data.outcome import Outcome
from ...support.arrays import Bools, Floats, Ints
from ..competing import CompetingCurves
from ..curves import Curves
from .binned import BINS, BinnedCurves, BinnedLeaves, Bins
from .cells import split_outcomes
from .growing import Tree, grow_tree
from .leaves import ForestCurves, Leaves, Rows
from .trees import Trees

_LARGEST_SHARED, _LARGEST_KEPT = 1 << 23, 1 << 20


class Growth(NamedTuple):
    """The last arguments of `grow_tree`, and the periods of time that its splits compare. Sizes count subjects."""

    sample_size: int
    replace: bool
    n_features: int
    n_cuts: int
    least_to_split: float
    least_rows: int  # to split, in rows
    least: float
    max_depth: int
    periods: int


def _in_threads(function: Callable[[Any], Any], items: Iterable[Any], threads: int) -> list[Any]:
    if threads == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def _leaves_of(trees: Trees, x: Floats, skip: Bools | None, index: Ints) -> Ints:
    leaves = trees.apply(x[index])
    if skip is not None:
        leaves[skip[index]] = -1
    return leaves


def _look_up(table: Floats, position: Ints, rows: slice, steps: Ints) -> Floats:
    """Fits pickled by version 0.1.0 name this function, so it must stay here."""
    return table[position[rows, None], steps]


class _Remembered:
    """Whole curves, computed once. `fit` reads each row's curve many times over."""

    def __init__(self, whole: Callable[[bool], Floats], position: Ints) -> None:
        self.whole, self.position, self.tables = whole, position, dict[bool, Floats]()

    def __call__(self, rows: slice, steps: Ints, as_hazard: bool = False) -> Floats:
        if as_hazard not in self.tables:
            self.tables[as_hazard] = self.whole(as_hazard)
        return _look_up(self.tables[as_hazard], self.position, rows, steps)


def _grower(
    design: Design, outcome: Outcome, rows: Rows, growth: Growth, cause: Ints | None = None
) -> tuple[Callable[[int], Tree], Ints]:
    """A function from a seed to a tree; and each covariate's number of categories."""
    subject = outcome.unit_numbers()
    n_levels = np.array([len(levels or ()) for levels in design.levels], dtype=np.int64)
    columns, size = np.ascontiguousarray(design.values.T), int(subject.max()) + 1
    if outcome.cluster is not None:  # whole clusters are sampled, in the same share as subjects would be
        growth = growth._replace(sample_size=max(round(growth.sample_size * size / outcome.n_subjects), 1))
    given = columns, n_levels, design.blank_counts() > 0, split_outcomes(outcome, rows, growth.periods, cause)
    return lambda seed: grow_tree(*(seed, *given, subject, size, *growth[:-1])), n_levels


def _by_neighbourhood(design: Design, outcome: Outcome, weights: Floats | None, growth: Growth, seed: int) -> Ints:
    """The rows in the order of one tree's leaves. Any other tree then finds a node's rows close together in memory."""
    grow, n_levels = _grower(design, outcome, Rows.of(outcome, weights), growth)
    return np.argsort(Trees.joined([grow(seed)], n_levels).apply(design.values)[:, 0], kind="stable")


@dataclass(frozen=True)
class Condensed:
    """Trees with binned leaves, and no training rows."""

    trees: Trees
    leaves: BinnedLeaves
    times: Floats

    @classmethod
    def grow(
        cls, design: Design, outcome: Outcome, weights: Floats | None, growth: Growth, seeds: Ints,
        smoothing: float, threads: int,
    ) -> Condensed:  # fmt: skip
        """Each tree's rows are let go as soon as they are counted."""
        order = _by_neighbourhood(design, outcome, weights, growth, seeds[0])
        design, outcome, weights = design.take(order), outcome.take(order), None if weights is None else weights[order]
        rows = Rows.of(outcome, weights)
        (grow, n_levels), bins = _grower(design, outcome, rows, growth), Bins.of(rows.baseline)
        tally = bins.tally(rows)

        def counted(seed: int) -> Tree:
            tree = grow(seed)
            return tree._replace(members=tally(tree.starts, tree.members))

        grown = _in_threads(counted, seeds, threads)
        leaves = BinnedLeaves(bins, np.concatenate([tree.members for tree in grown]), smoothing, growth.periods)
        return cls(Trees.joined(grown, n_levels), leaves, outcome.intervals.times)

    def curves(self, x: Floats, threads: int, skip: Bools | None = None) -> Curves:
        def part(index: Ints) -> Floats:
            return self.leaves.hazards(_leaves_of(self.trees, x, skip, index))

        def hazards(rows: slice) -> Floats:
            parts = np.array_split(np.arange(rows.start, rows.stop), threads)
            return np.concatenate(_in_threads(part, parts, threads))

        return BinnedCurves(self.times, self.leaves.bins.place, len(x), hazards)

    def as_arrays(self) -> dict[str, Any]:
        own = self.leaves._asdict() | {"bins": self.leaves.bins._asdict()}
        return {"trees": self.trees._asdict(), "times": self.times, **own}

    @classmethod
    def from_arrays(cls, stored: dict[str, Any]) -> Condensed:
        leaves = BinnedLeaves(Bins(**stored["bins"]), stored["table"], stored["smoothing"], stored.get("periods", 1))
        return cls(Trees(**stored["trees"]), leaves, stored["times"])


@dataclass(frozen=True)
class Ensemble:
    trees: Trees
    leaves: Leaves
    x: Floats
    outcome: Outcome
    binned: bool = False  # whether its curves are read from bins of time
    cause: Ints | None = None  # the number of each event's cause, and -1 for the censored

    @classmethod
    def grow(
        cls, design: Design, outcome: Outcome, weights: Floats | None, growth: Growth, seeds: Ints,
        aggregate: str, smoothing: float, threads: int, binned: bool = False, cause: Ints | None = None,
    ) -> Ensemble:  # fmt: skip
        """Each tree has its own seed, so the forest is the same for any number of threads."""
        rows = Rows.of(outcome, weights)
        grow, n_levels = _grower(design, outcome, rows, growth, cause)
        grown = _in_threads(grow, seeds, threads)
        starts = np.cumsum(np.concatenate(([0], *(np.diff(tree.starts) for tree in grown))))
        members = np.concatenate([tree.members for tree in grown])
        leaves = Leaves(rows, starts, members, aggregate, smoothing, growth.periods)
        return cls(Trees.joined(grown, n_levels), leaves, design.values, outcome, binned, cause)

    @cached_property
    def condensed(self) -> Condensed:
        return self.in_bins(BINS)

    def in_bins(self, count: int) -> Condensed:
        leaves, bins = self.leaves, Bins.of(self.leaves.rows.baseline, count)
        table = bins.tally(leaves.rows)(leaves.starts, leaves.members)
        binned = BinnedLeaves(bins, table, leaves.smoothing, leaves.periods)
        return Condensed(self.trees, binned, self.outcome.intervals.times)

    @cached_property
    def by_cause(self) -> list[Ensemble]:
        """For each cause, the same trees with the other causes taken as censoring."""
        return [self] if self.cause is None else [self._of_cause(k) for k in range(self.cause.max() + 1)]

    def _of_cause(self, number: int) -> Ensemble:
        leaves, outcome = self.leaves, replace(self.outcome, event=np.asarray(self.cause == number))
        rule = leaves.aggregate, leaves.smoothing, leaves.periods
        own = Leaves(Rows.of(outcome, leaves.rows.weights), leaves.starts, leaves.members, *rule)
        return replace(self, leaves=own, outcome=outcome, cause=None)

    def blind_to(self, held_out: Ints) -> Condensed:
        """The leaves lean on the overall hazard, which holds every row's event. Here it is that of the other rows."""
        whole = self.condensed
        return replace(whole, leaves=whole.leaves.with_baseline(self.leaves.rows.baseline_without(held_out)))

    def in_bag(self) -> Bools:
        """(training rows, trees)."""
        bounds = self.leaves.starts[self.trees.offsets[:, 2]]
        sampled = np.zeros((len(self.x), len(bounds)), dtype=bool)
        for tree, members in enumerate(np.split(self.leaves.members, bounds[1:])):
            sampled[members, tree] = True
        return sampled

    def _survival(
        self, x: Floats, threads: int, skip: Bools | None, rows: slice, steps: Ints, as_hazard: bool = False
    ) -> Floats:
        def part(index: Ints) -> Floats:
            return self.leaves.survival(_leaves_of(self.trees, x, skip, index), steps, as_hazard)

        count = rows.stop - rows.start
        parts = np.array_split(np.arange(rows.start, rows.stop), max(count // 256, min(threads, count)))
        return np.concatenate(_in_threads(part, parts, threads))

    def curves(self, x: Floats, threads: int, skip: Bools | None = None) -> Curves:
        """`skip` marks, as (rows, trees), the trees that a row must not use."""
        if self.cause is not None:
            return CompetingCurves([own.curves(x, threads, skip) for own in self.by_cause], len(x), exact=True)
        if self.binned:
            return self.condensed.curves(x, threads, skip)
        times = self.outcome.intervals.times
        if skip is None:
            # Discrete covariates make huge leaves, which are slow to read; but then many rows share a curve.
            distinct, position = np.unique(x, axis=0, return_inverse=True)
            room = _LARGEST_SHARED if 2 * len(distinct) <= len(x) else _LARGEST_KEPT
            if len(x) and len(distinct) * len(times) <= room:
                everything = slice(0, len(distinct)), np.arange(len(times) + 1)
                tables = partial(self._survival, distinct, threads, None, *everything)
                return ForestCurves(times, _Remembered(tables, position.ravel()))
        return ForestCurves(times, partial(self._survival, x, threads, skip))

    def as_arrays(self) -> dict[str, Any]:
        """For storage: plain values, which no later change to these classes can break."""
        return {
            "trees": self.trees._asdict(),
            **self.leaves.as_arrays(),
            "x": self.x,
            "binned": self.binned,
            "cause": self.cause,
            "outcome": {field.name: getattr(self.outcome, field.name) for field in fields(Outcome)},
        }

    @classmethod
    def from_arrays(cls, stored: dict[str, Any]) -> Ensemble:
        parts = Trees(**stored["trees"]), Leaves.from_arrays(stored), stored["x"], Outcome(**stored["outcome"])
        return cls(*parts, stored.get("binned", False), stored.get("cause"))
