"""The rows in each leaf, and the survival curves that they give.

A leaf stores its rows, never a curve, so a forest's size is rows x trees.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...data.outcome import Outcome
from ...data.risk_sets import product_limit_hazard
from ...support.arrays import Bools, Floats, Ints, kernel, running_total
from ..curves import LEAST_CHANCE, Curves
from .pooling import among_knots, pooled_curves


@kernel
def _leaf_drops(
    starts: Ints, members: Ints, first: Ints, last: Ints, event: Bools, weights: Floats, remaining: Floats,
    as_hazards: bool,
) -> Floats:  # fmt: skip
    """How far each member's event lowers its leaf's product-limit curve. `remaining` receives where each curve ends.

    `as_hazards` gives instead the leaf's hazard at each event time, to one of the members who have the event then.
    """
    drops = np.zeros(len(members))
    remaining[:] = 1.0
    for leaf in range(len(starts) - 1):
        rows = members[starts[leaf] : starts[leaf + 1]]
        leaving, entering = np.argsort(2 * last[rows] - event[rows]), np.argsort(first[rows])
        at_risk, count, entered, k = 0.0, 0, 0, 0
        while k < len(rows):
            row = rows[leaving[k]]
            while entered < len(rows) and first[rows[entering[entered]]] <= last[row] - event[row]:
                at_risk += weights[rows[entering[entered]]]
                entered, count = entered + 1, count + 1
            gone, end = 0.0, k
            while end < len(rows) and last[rows[leaving[end]]] == last[row] and event[rows[leaving[end]]] == event[row]:
                gone += weights[rows[leaving[end]]]
                end += 1
            count -= end - k
            at_risk = max(at_risk, gone) if count else gone
            if event[row] and as_hazards:
                drops[starts[leaf] + leaving[k]] = gone / at_risk
            elif event[row]:
                for j in range(k, end):
                    drops[starts[leaf] + leaving[j]] = remaining[leaf] * weights[rows[leaving[j]]] / at_risk
                remaining[leaf] *= 1 - gone / at_risk
            at_risk, k = at_risk - gone, end
    return drops


@kernel
def _averaged(
    leaves: Ints, starts: Ints, members: Ints, last: Ints, drops: Floats, remaining: Floats, size: int, steps: Ints
) -> Floats:
    result, curve = np.empty((len(leaves), len(steps))), np.empty(size + 1)
    for i in range(len(leaves)):
        curve[:] = 0.0
        total, trees = 0.0, 0
        for leaf in leaves[i]:
            if leaf >= 0:
                total, trees = total + remaining[leaf], trees + 1
                for k in range(starts[leaf], starts[leaf + 1]):
                    curve[last[members[k]]] += drops[k]
        # Summed from the end, so that a curve that reaches 0 does so exactly.
        for t in range(size, -1, -1):
            curve[t], total = total, total + curve[t]
        for j in range(len(steps)):
            result[i, j] = curve[steps[j]] / curve[0] if trees else np.nan
    return result


def interpolated_hazard(outcome: Outcome, hazard: Floats) -> Floats:
    """The cumulative hazard at each time on the clock. A row between two events thus has some exposure too."""
    knots = np.concatenate(([outcome.entry.min()], outcome.intervals.times[:-1], [outcome.exit.max()]))
    return np.interp(outcome.clock, knots, running_total(hazard))


class Rows(NamedTuple):
    """The training rows. `baseline` is their product-limit hazard; a subject's `sizes` add up to 1."""

    first: Ints
    last: Ints
    event: Bools
    weights: Floats
    sizes: Floats
    exposure: Floats
    baseline: Floats

    @classmethod
    def of(cls, outcome: Outcome, weights: Floats | None) -> Rows:
        times, first, last = outcome.intervals
        weights = np.ones(len(outcome)) if weights is None else weights
        subject = outcome.subject_numbers()
        baseline, _ = product_limit_hazard(first, last, outcome.event, weights, len(times))
        cumulative = interpolated_hazard(outcome, baseline)
        exposure = cumulative[outcome.exit_rank] - cumulative[outcome.entry_rank]
        sizes = 1 / np.bincount(subject)[subject]
        return cls(first.astype(np.int32), last.astype(np.int32), outcome.event, weights, sizes, exposure, baseline)

    def baseline_without(self, held_out: Ints) -> Floats:
        kept = np.delete(np.arange(len(self.first)), held_out)
        others = self.first[kept], self.last[kept], self.event[kept], self.weights[kept]
        return product_limit_hazard(*others, len(self.baseline))[0]

    def for_leaves(self) -> Floats:
        """A column each of weight, size, and weighted events, seen and expected. The last two have one total."""
        cumulative = running_total(self.baseline)
        expected = cumulative[self.last] - cumulative[self.first]
        return np.column_stack((self.weights, self.sizes, self.weights * self.event, self.weights * expected))


@kernel
def _leaf_sums(starts: Ints, members: Ints, values: Floats) -> Floats:
    sums = np.zeros((len(starts) - 1, values.shape[1]))
    for leaf in range(len(sums)):
        for row in members[starts[leaf] : starts[leaf + 1]]:
            for j in range(values.shape[1]):
                sums[leaf, j] += values[row, j]
    return sums


class Leaves:
    """Leaf k holds the training rows `members[starts[k]:starts[k + 1]]`, each as often as it was drawn.

    "survival" averages the leaves' product-limit curves. "hazard" follows the rule of `pooling`.
    """

    periods = 1  # in a forest that was stored in format 1

    def __init__(
        self, rows: Rows, starts: Ints, members: Ints, aggregate: str, smoothing: float = 0.0, periods: int = 1
    ) -> None:
        self.rows, self.starts, self.members = rows, starts, members
        self.aggregate, self.smoothing, self.periods = aggregate, smoothing, periods
        if aggregate == "survival":
            self.remaining = np.empty(len(starts) - 1)
            self.drops = _leaf_drops(starts, members, *rows[:4], self.remaining, False)
        else:
            self.sums = _leaf_sums(starts, members, rows.for_leaves())

    def hazards(self) -> Floats:
        return _leaf_drops(self.starts, self.members, *self.rows[:4], np.empty(len(self.starts) - 1), True)

    def as_arrays(self) -> dict[str, Any]:
        """For storage: plain values, which no later change to these classes can break."""
        own = {name: getattr(self, name) for name in ("starts", "members", "aggregate", "smoothing", "periods")}
        return {"rows": self.rows._asdict(), "leaves": own}

    @classmethod
    def from_arrays(cls, stored: dict[str, Any]) -> Leaves:
        return cls(Rows(**stored["rows"]), **stored["leaves"])

    @classmethod
    def from_memberships(cls, outcome: Outcome, leaves: Ints, in_bag: Ints, aggregate: str) -> tuple[Leaves, Ints]:
        """From (trees, rows) arrays. Also gives what to add to a tree's own leaf numbers."""
        offsets = np.concatenate(([0], np.cumsum(leaves.max(axis=1) + 1)))
        leaf = np.repeat((leaves + offsets[:-1, None]).ravel(), in_bag.ravel())
        row = np.repeat(np.tile(np.arange(len(outcome), dtype=np.int32), len(leaves)), in_bag.ravel())
        starts = np.concatenate(([0], np.cumsum(np.bincount(leaf, minlength=offsets[-1]))))
        return cls(Rows.of(outcome, None), starts, row[np.argsort(leaf, kind="stable")], aggregate), offsets[:-1]

    def survival(self, leaves: Ints, steps: Ints, as_hazard: bool = False) -> Floats:
        """Survival after `steps` event times, or minus its log, for rows with a leaf in each tree (-1 to skip it)."""
        rows, held = self.rows, (self.starts, self.members)
        if self.aggregate == "hazard":
            position = among_knots(np.ones(len(rows.baseline)), self.periods)
            rule = self.sums, rows.baseline, self.smoothing, position, steps, as_hazard, LEAST_CHANCE
            spans = rows.first, rows.last, rows.event, rows.weights
            return pooled_curves(*(leaves, self.starts, self.members, *spans, *rule))
        values = _averaged(leaves, *held, rows.last, self.drops, self.remaining, len(rows.baseline), steps)
        return -np.log(np.maximum(values, LEAST_CHANCE)) if as_hazard else values


class ForestCurves(Curves):
    """`survival(rows, steps, as_hazard)` gives the curves, or minus their log."""

    def __init__(self, times: Floats, survival: Callable[..., Floats]) -> None:
        self.times, self.survival = times, survival

    def table(self, rows: slice, steps: Ints) -> Floats:
        return self.survival(rows, steps)

    def hazard_table(self, rows: slice, steps: Ints) -> Floats:
        return self.survival(rows, steps, True)
