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


@kernel
def _leaf_drops(
    starts: Ints, members: Ints, first: Ints, last: Ints, event: Bools, weights: Floats, remaining: Floats
) -> Floats:
    """How far each member's event lowers its leaf's product-limit curve. `remaining` receives where each curve ends."""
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
            if event[row]:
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


@kernel
def _pooled(
    leaves: Ints, starts: Ints, members: Ints, first: Ints, last: Ints, event: Bools, weights: Floats,
    sums: Floats, baseline: Floats, smoothing: float, steps: Ints, as_hazard: bool, least_chance: float,
) -> Floats:  # fmt: skip
    size = len(baseline)
    result = np.empty((len(leaves), len(steps)))
    at_risk, events, curve = np.zeros(size + 1), np.zeros(size + 1), np.ones(size + 1)
    falls = np.zeros(size + 1)
    for i in range(len(leaves)):
        prior = observed = expected = 0.0
        for leaf in leaves[i]:
            if leaf < 0:
                continue
            scale = 1 / sums[leaf, 0]
            prior += 1 / sums[leaf, 1]
            observed += scale * sums[leaf, 2]
            expected += scale * sums[leaf, 3]
            for k in range(starts[leaf], starts[leaf + 1]):
                row = members[k]
                share = weights[row] * scale
                at_risk[first[row]] += share
                at_risk[last[row]] -= share
                events[last[row]] += share * event[row]
        risk, extra = observed / max(expected, 1e-300), smoothing * prior
        for t in range(1, size):
            at_risk[t] += at_risk[t - 1]
        for t in range(size):
            # The relative risk multiplies the odds of the baseline hazard, which keeps it below 1.
            whole = max(1 - baseline[t] + risk * baseline[t], 1e-100)
            dying = events[t + 1] * whole + extra * risk * baseline[t]
            curve[t + 1] = max(1 - dying / (max(at_risk[t] + extra, 1e-100) * whole), 0.0)
            at_risk[t], events[t + 1] = 0.0, 0.0
        # After a fall to 0 the product starts afresh, and `falls` counts how often it has.
        for t in range(size):
            product = curve[t] * curve[t + 1]
            curve[t + 1], falls[t + 1] = (product, falls[t]) if product > least_chance else (1.0, falls[t] + 1)
        for j in range(len(steps)):
            value, count = curve[steps[j]], falls[steps[j]]
            value = -np.log(value) - count * np.log(least_chance) if as_hazard else value * (count == 0)
            result[i, j] = value if prior else np.nan
    return result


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
        # Interpolated between event times, so that a row between two events has some exposure too.
        knots = np.concatenate(([outcome.entry.min()], times[:-1], [outcome.exit.max()]))
        cumulative = np.interp(outcome.clock, knots, running_total(baseline))
        exposure = cumulative[outcome.exit_rank] - cumulative[outcome.entry_rank]
        sizes = 1 / np.bincount(subject)[subject]
        return cls(first.astype(np.int32), last.astype(np.int32), outcome.event, weights, sizes, exposure, baseline)

    def for_splits(self) -> Floats:
        """A column each of size, weighted events and weighted exposure."""
        return np.column_stack((self.sizes, self.weights * self.event, self.weights * self.exposure))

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

    "survival" averages the leaves' product-limit curves. "hazard" pools their events and risk sets,
    each leaf counting equally, after adding to each `smoothing` subjects who are always at risk
    and follow the baseline hazard times the pooled relative risk.
    """

    def __init__(self, rows: Rows, starts: Ints, members: Ints, aggregate: str, smoothing: float = 0.0) -> None:
        self.rows, self.starts, self.members = rows, starts, members
        self.aggregate, self.smoothing = aggregate, smoothing
        if aggregate == "survival":
            self.remaining = np.empty(len(starts) - 1)
            self.drops = _leaf_drops(starts, members, *rows[:4], self.remaining)
        else:
            self.sums = _leaf_sums(starts, members, rows.for_leaves())

    def as_arrays(self) -> dict[str, Any]:
        """For storage: plain values, which no later change to these classes can break."""
        own = {name: getattr(self, name) for name in ("starts", "members", "aggregate", "smoothing")}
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
            spans = rows.first, rows.last, rows.event, rows.weights
            return _pooled(
                leaves,
                self.starts,
                self.members,
                *spans,
                self.sums,
                rows.baseline,
                self.smoothing,
                steps,
                as_hazard,
                LEAST_CHANCE,
            )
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
