"""Freedom from every cause, from one model for each: the hazard is the sum of theirs, and at most 1.

Where no two causes share a time, that is the product of their curves. So the cumulative hazard is the
sum of theirs, plus a correction at each shared time.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..support.arrays import Floats, Ints, blocks, kernel
from .curves import LEAST_CHANCE, Curves, ProportionalCurves, SharedCurve, bisected

# Unless the fit is exact, only this many shared times are corrected, and none whose correction is negligible.
_MOST_SHARED, _NEGLIGIBLE = 300, 1e-8


@kernel
def first_reaching(risks: Floats, baselines: Floats, extra: Floats, shared: Ints, steps: Ints, rises: Floats) -> Ints:
    """By bisection: the first step at which each row's cumulative hazard has risen by `rises` since `steps`."""
    found = np.empty(rises.shape, dtype=np.int64)
    for i in range(len(steps)):
        own = extra[min(i, len(extra) - 1)]
        for k in range(rises.shape[1]):
            low, high = steps[i], len(baselines)
            while high - low > 1:
                middle = (low + high) // 2
                rise = own[shared[middle]] - own[shared[steps[i]]]
                for j in range(risks.shape[1]):
                    rise += risks[i, j] * (baselines[middle, j] - baselines[steps[i], j])
                low, high = (low, middle) if rise >= rises[i, k] else (middle, high)
            found[i, k] = high
    return found


class CompetingCurves(Curves):
    def __init__(self, causes: Sequence[Curves], size: int, exact: bool) -> None:
        """For `size` rows."""
        self.causes, self.size = causes, size
        self.times, counts = np.unique(np.concatenate([cause.times for cause in causes]), return_counts=True)
        self.own_steps = [np.concatenate(([0], cause.steps_at(self.times))) for cause in causes]
        self.ties = np.flatnonzero(counts > 1) + 1
        if not exact and len(self.ties) and size:
            typical = self._corrections(slice(0, min(size, 16))).mean(axis=0)
            largest = np.argsort(-typical, kind="stable")[:_MOST_SHARED]
            self.ties = self.ties[np.sort(largest[typical[largest] > _NEGLIGIBLE])]
        self.ties_passed = np.searchsorted(self.ties, np.arange(len(self.times) + 1), side="right")

    def _corrections(self, rows: slice) -> Floats:
        around = np.column_stack((self.ties - 1, self.ties)).ravel()
        tables = [cause.hazard_table(rows, own[around]) for cause, own in zip(self.causes, self.own_steps, strict=True)]
        jumps = np.array(np.broadcast_arrays(*(table[:, 1::2] - table[:, ::2] for table in tables)))
        surviving = 1 + np.expm1(-jumps).sum(axis=0)
        return np.maximum(-np.log(np.where(surviving > 1e-14, surviving, LEAST_CHANCE)) - jumps.sum(axis=0), 0)

    def _corrected(self, rows: slice) -> Floats:
        """The sum of the corrections, with a column for each number of shared times passed."""
        if not len(self.ties):
            return np.zeros((1, 1))
        return np.pad(np.cumsum(self._corrections(rows), axis=1), ((0, 0), (1, 0)))

    def hazard_table(self, rows: slice, steps: Ints) -> Floats:
        own = (cause.hazard_table(rows, own[steps]) for cause, own in zip(self.causes, self.own_steps, strict=True))
        return sum(own, self._corrected(rows)[:, self.ties_passed[steps]])

    def hazard_each(self, steps: Ints) -> Floats:
        total = np.sum([c.hazard_each(own[steps]) for c, own in zip(self.causes, self.own_steps, strict=True)], axis=0)
        for rows in blocks(len(steps), len(self.ties)) if len(self.ties) else ():
            total[rows] += np.take_along_axis(self._corrected(rows), self.ties_passed[steps[rows]], 1)
        return total

    def table(self, rows: slice, steps: Ints) -> Floats:
        return np.exp(-self.hazard_table(rows, steps))

    def each(self, steps: Ints) -> Floats:
        return np.exp(-self.hazard_each(steps))

    def by_cause(self, rows: slice, steps: Ints) -> tuple[Floats, Floats]:
        """`surviving`, and the same for each cause as if it were the only one, as (causes, rows, steps)."""
        own = [cause.surviving(rows, own[steps]) for cause, own in zip(self.causes, self.own_steps, strict=True)]
        each = np.array(np.broadcast_arrays(*own))
        surviving = each.prod(axis=0)
        if len(self.ties):
            surviving *= np.exp(-np.diff(self._corrected(rows)[:, self.ties_passed[steps]], prepend=0.0))
        return surviving, each

    def surviving(self, rows: slice, steps: Ints) -> Floats:
        return self.by_cause(rows, steps)[0]

    def incidence(self, given: Floats, times: Floats) -> Floats:
        """As (rows, causes, times). Each fall of the survival is shared among the causes by their hazards."""
        begins, steps = self.steps_at(given)[:, None], self.steps_at(times)
        every = np.arange(min(begins.min(), steps.min()), steps.max() + 1)
        incidence = np.empty((len(given), len(self.causes), steps.shape[1]))
        places = np.broadcast_to(steps - every[0], (len(given), steps.shape[1]))
        for rows in blocks(len(given), len(every) * len(self.causes), 1 << 20):
            surviving, each = self.by_cause(rows, every)
            survival = np.cumprod(np.where(every > begins[rows], surviving, 1), axis=1)
            shares = (1 - each) / np.maximum((1 - each).sum(axis=0), np.finfo(float).tiny)
            totals = np.cumsum((0.0 - np.diff(survival, prepend=1.0)) * shares, axis=2)
            incidence[rows] = np.take_along_axis(totals, places[None, rows], 2).transpose(1, 0, 2)
        return incidence

    def _at(self, rows: slice, extra: Floats, steps: Ints) -> Floats:
        own = (cause.hazard_at(rows, own[steps]) for cause, own in zip(self.causes, self.own_steps, strict=True))
        return sum(own, np.take_along_axis(extra, self.ties_passed[steps], 1))

    def crossings(self, steps: Ints, ratios: Floats) -> Ints:
        found = np.empty(ratios.shape, dtype=np.int64)
        causes = [cause for cause in self.causes if isinstance(cause, ProportionalCurves | SharedCurve)]
        if len(causes) < len(self.causes) and all(cause.direct for cause in self.causes):
            for rows in blocks(len(steps), 1, 1024):
                hazard = partial(self._at, rows, self._corrected(rows))
                found[rows] = bisected(hazard, len(self.times), steps[rows], ratios[rows])
            return found
        if len(causes) < len(self.causes):
            return super().crossings(steps, ratios)
        risks = np.column_stack([getattr(cause, "risk", np.ones(self.size)) for cause in causes])
        baselines = np.column_stack([cause.hazard[own] for cause, own in zip(causes, self.own_steps, strict=True)])
        for rows in blocks(len(steps), len(self.ties)):
            extra, rises = self._corrected(rows), -np.log(ratios[rows])
            found[rows] = first_reaching(risks[rows], baselines, extra, self.ties_passed, steps[rows], rises)
        return found
