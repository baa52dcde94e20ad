"""The rows in each leaf, and the survival curves that they give.

A leaf stores its rows, never a curve, so a forest's size is rows x trees.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints, kernel
from ...data.outcome import Outcome
from ..curves import Curves


@kernel
def _leaf_drops(
    starts: Ints, members: Ints, first: Ints, last: Ints, event: Bools, weights: Floats
) -> tuple[Floats, Floats]:
    """How far each member's event lowers its leaf's product-limit curve, and where that curve ends."""
    drops, remaining = np.zeros(len(members)), np.ones(len(starts) - 1)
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
    return drops, remaining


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
    totals: Floats, size: int, steps: Ints,
) -> Floats:  # fmt: skip
    result = np.empty((len(leaves), len(steps)))
    change, events, curve = np.zeros(size + 1), np.zeros(size + 1), np.ones(size + 1)
    for i in range(len(leaves)):
        trees = 0
        for leaf in leaves[i]:
            if leaf >= 0:
                trees += 1
                scale = 1 / totals[leaf]
                for k in range(starts[leaf], starts[leaf + 1]):
                    row = members[k]
                    share = weights[row] * scale
                    change[first[row]] += share
                    change[last[row]] -= share
                    events[last[row]] += share * event[row]
        at_risk, survival = 0.0, 1.0
        for t in range(size):
            at_risk += change[t]
            survival *= max(1 - events[t + 1] / max(at_risk, 1e-300), 0.0)
            curve[t + 1], change[t], events[t + 1] = survival, 0.0, 0.0
        for j in range(len(steps)):
            result[i, j] = curve[steps[j]] if trees else np.nan
    return result


class Leaves(NamedTuple):
    """Leaf k holds the training rows `members[starts[k]:starts[k + 1]]`, each as often as it was drawn.

    `totals` is each leaf's weight. `drops` and `remaining` are empty unless curves are averaged.
    """

    starts: Ints
    members: Ints
    first: Ints
    last: Ints
    event: Bools
    weights: Floats
    n_times: int
    totals: Floats
    drops: Floats
    remaining: Floats

    @classmethod
    def of(cls, outcome: Outcome, weights: Floats, starts: Ints, members: Ints, aggregate: str) -> Leaves:
        times, first, last = outcome.intervals
        rows = first.astype(np.int32), last.astype(np.int32), outcome.event, weights
        totals = np.add.reduceat(np.append(weights[members], 0), starts[:-1])
        drops = _leaf_drops(starts, members, *rows) if aggregate == "survival" else (np.empty(0), np.empty(0))
        return cls(starts, members, *rows, len(times), totals, *drops)

    @classmethod
    def from_memberships(cls, outcome: Outcome, leaves: Ints, in_bag: Ints, aggregate: str) -> tuple[Leaves, Ints]:
        """From (trees, rows) arrays. Also gives what to add to a tree's own leaf numbers."""
        offsets = np.concatenate(([0], np.cumsum(leaves.max(axis=1) + 1)))
        leaf = np.repeat((leaves + offsets[:-1, None]).ravel(), in_bag.ravel())
        row = np.repeat(np.tile(np.arange(len(outcome), dtype=np.int32), len(leaves)), in_bag.ravel())
        starts = np.concatenate(([0], np.cumsum(np.bincount(leaf, minlength=offsets[-1]))))
        members = row[np.argsort(leaf, kind="stable")]
        return cls.of(outcome, np.ones(len(outcome)), starts, members, aggregate), offsets[:-1]

    def survival(self, leaves: Ints, steps: Ints) -> Floats:
        """For rows with a leaf in each tree (-1 to skip the tree), survival after `steps` event times."""
        if len(self.drops):
            return _averaged(leaves, *self[:2], self.last, self.drops, self.remaining, self.n_times, steps)
        return _pooled(leaves, *self[:6], self.totals, self.n_times, steps)


class ForestCurves(Curves):
    def __init__(self, times: Floats, survival: Callable[[slice, Ints], Floats]) -> None:
        self.times, self.survival = times, survival

    def table(self, rows: slice, steps: Ints) -> Floats:
        return self.survival(rows, steps)
