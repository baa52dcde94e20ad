"""Fitted curves, read in forward time as S, G, K and R."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..learners.competing import CompetingCurves
from ..learners.curves import Curves, SharedCurve
from ..support.arrays import Floats
from .observation import AfterEntry, ByEntry
from .protocol import Table

NO_JUMPS = SharedCurve(np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Distributions:
    """`entry` runs in reversed time, so G(t-) is its value at -t.

    `censoring` runs on the cohort's clock if `before_entry`, and on time since entry otherwise.
    What the entry curves leave below their last jump is the chance of entering at `earliest`.
    """

    event: Curves
    entry: Curves
    censoring: Curves
    before_entry: bool
    tolerance: float
    earliest: float | None = None
    by_entry: ByEntry | None = None  # takes the place of the values of `censoring`

    @property
    def jump_times(self) -> Floats:
        return self.event.times

    def survival(self, times: Floats) -> Floats:
        return self.event.each(self.event.steps_at(times))

    @property
    def entry_factor_jumps(self) -> Floats:
        return self.censoring.times if self.before_entry else NO_JUMPS.times

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self.event.hazard_each(self.event.steps_at(times))

    def entry_cdf_before(self, times: Floats) -> Floats:
        return self.entry.each(self.entry.steps_at(-times)[:, None])[:, 0]

    def entry_cdf(self, times: Floats) -> Floats:
        return self.entry.each(self.entry.steps_before(-times)[:, None])[:, 0]

    def uncensored_at_entry(self, entry: Floats) -> Floats:
        if not self.before_entry:
            return np.ones(len(entry))
        return self.censoring.each(self.censoring.steps_at(entry)[:, None])[:, 0]

    def uncensored_before_exit(self, entry: Floats, exit: Floats) -> Floats:
        times = exit if self.before_entry else exit - entry - self.tolerance
        steps = self.censoring.steps_before(times)
        if self.by_entry is not None:
            return self.by_entry.values[self.by_entry.group_of(entry), steps]
        return self.censoring.each(steps[:, None])[:, 0]

    def survival_table(self, grid: Floats, start: float | None = None) -> Table:
        if start is None:
            return partial(self.event.table, steps=self.event.steps_at(grid))
        steps = self.event.steps_at(np.append(start, grid))

        def given_start(rows: slice) -> Floats:
            hazard = self.event.hazard_table(rows, steps)
            return np.exp(hazard[:, :1] - hazard[:, 1:])

        return given_start

    def surviving_table(self, grid: Floats) -> Table:
        return partial(self.event.surviving, steps=self.event.steps_at(grid))

    def causes_table(self, grid: Floats) -> Callable[[slice], tuple[Floats, Floats]]:
        assert isinstance(self.event, CompetingCurves)
        return partial(self.event.by_cause, steps=self.event.steps_at(grid))

    def entry_factor_table(self, grid: Floats) -> Table:
        if self.before_entry:
            return self.uncensored_table(grid)
        ones = np.ones((1, len(grid)))
        return lambda rows: ones

    def entry_cdf_before_table(self, grid: Floats) -> Table:
        return partial(self.entry.table, steps=self.entry.steps_at(-grid))

    def uncensored_table(self, grid: Floats) -> Table:
        return partial(self.censoring.table, steps=self.censoring.steps_at(grid))

    def observed_table(self, grid: Floats, entry_marks: Floats | None) -> Callable[[slice, Floats], Floats]:
        if not len(self.censoring.times):
            return lambda rows, entry_cdf: entry_cdf
        if not self.before_entry:
            return AfterEntry(
                self.entry, self.censoring, grid, self.tolerance, entry_marks, self.earliest, self.by_entry
            )
        steps = self.censoring.steps_before(grid)
        return lambda rows, entry_cdf: entry_cdf * self.censoring.table(rows, steps)
