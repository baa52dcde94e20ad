"""Grown trees with their leaves and training rows: all that prediction needs."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...data.design import Design
from ...data.outcome import Outcome
from .growing import grow_tree
from .leaves import ForestCurves, Leaves, Rows
from .trees import Trees


class Growth(NamedTuple):
    """The last arguments of `grow_tree`. Sizes count subjects."""

    sample_size: int
    replace: bool
    n_features: int
    n_cuts: int
    least_to_split: float
    least: float
    max_depth: int


def _in_threads(function: Callable[[Any], Any], items: Iterable[Any], threads: int) -> list[Any]:
    if threads == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


@dataclass(frozen=True)
class Ensemble:
    trees: Trees
    leaves: Leaves
    x: Floats
    outcome: Outcome

    @classmethod
    def grow(
        cls, design: Design, outcome: Outcome, weights: Floats | None, growth: Growth, seeds: Ints,
        aggregate: str, smoothing: float, threads: int,
    ) -> Ensemble:  # fmt: skip
        """Each tree has its own seed, so the forest is the same for any number of threads."""
        rows = Rows.of(outcome, weights)
        subject = (
            np.arange(len(outcome)) if outcome.subject is None else np.unique(outcome.subject, return_inverse=True)[1]
        )
        n_levels = np.array([len(levels or ()) for levels in design.levels], dtype=np.int64)
        columns, totals, size = (
            np.ascontiguousarray(design.values.T),
            rows.for_splits(),
            int(subject.max()) + 1,
        )
        grown = _in_threads(
            lambda seed: grow_tree(seed, columns, n_levels, totals, subject, size, *growth), seeds, threads
        )
        trees, starts, members = Trees.joined(grown, n_levels)
        return cls(trees, Leaves(rows, starts, members, aggregate, smoothing), design.values, outcome)

    def in_bag(self) -> Bools:
        """(training rows, trees)."""
        bounds = self.leaves.starts[self.trees.offsets[:, 2]]
        sampled = np.zeros((len(self.x), len(bounds)), dtype=bool)
        for tree, members in enumerate(np.split(self.leaves.members, bounds[1:])):
            sampled[members, tree] = True
        return sampled

    def curves(self, x: Floats, threads: int, skip: Bools | None = None) -> ForestCurves:
        """`skip` marks, as (rows, trees), the trees that a row must not use."""

        def survival(rows: slice, steps: Ints) -> Floats:
            def part(index: Ints) -> Floats:
                leaves = self.trees.apply(x[index])
                if skip is not None:
                    leaves[skip[index]] = -1
                return self.leaves.survival(leaves, steps)

            count = rows.stop - rows.start
            parts = np.array_split(
                np.arange(rows.start, rows.stop), count // 256 + 1 if count > 256 else min(threads, count)
            )
            return np.concatenate(_in_threads(part, parts, threads))

        return ForestCurves(self.outcome.intervals.times, survival)

    def as_arrays(self) -> dict[str, Any]:
        """For storage: plain values, which no later change to these classes can break."""
        leaves = self.leaves
        return {
            "trees": self.trees._asdict(),
            "rows": leaves.rows._asdict(),
            "leaves": {name: getattr(leaves, name) for name in ("starts", "members", "aggregate", "smoothing")},
            "x": self.x,
            "outcome": {field.name: getattr(self.outcome, field.name) for field in fields(Outcome)},
        }

    @classmethod
    def from_arrays(cls, stored: dict[str, Any]) -> Ensemble:
        leaves = Leaves(Rows(**stored["rows"]), **stored["leaves"])
        return cls(Trees(**stored["trees"]), leaves, stored["x"], Outcome(**stored["outcome"]))
