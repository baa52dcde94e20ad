"""Leaves that hold their events and risk sets in a few hundred bins of time.

A curve is then the sum of one row of numbers for each tree, however many rows the forest was grown on.
Within a bin, every row's cumulative hazard rises in proportion to that of the baseline.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Ints, blocks, kernel, running_total
from ..curves import LEAST_CHANCE, Curves
from .leaves import Rows
from .pooling import among_knots, binned_sums, pooled_chances

BINS = 256
_LONE_TIMES, _LARGE_HAZARD = 16, 0.02
_ROWS_AT_ONCE = 2048


def _edges(baseline: Floats, count: int) -> Ints:
    """The steps that bound the bins, which shrink to single times at both ends, where few are at risk."""
    size = len(baseline)
    if size <= count:
        return np.arange(size + 1)
    ends = np.geomspace(1, size / 8, count // 4).round()
    largest = np.argsort(-baseline, kind="stable")[:_LONE_TIMES]
    lone = largest[baseline[largest] > _LARGE_HAZARD]
    even = np.linspace(0, size, count // 2 + 1).round()
    return np.unique(np.concatenate((even, ends, size - ends, lone, lone + 1)).astype(np.int64))


class Bins(NamedTuple):
    """Bin b runs from `place` b to b + 1. It has `widths[b]` event times, whose mean hazard is `baseline[b]`."""

    place: Floats  # of each step
    widths: Floats
    baseline: Floats

    @classmethod
    def of(cls, baseline: Floats, count: int = BINS) -> Bins:
        edges, cumulative = _edges(baseline, count), running_total(np.maximum(baseline, 1e-10))
        place, widths = np.interp(cumulative, cumulative[edges], np.arange(len(edges))), np.diff(edges).astype(float)
        return cls(place, widths, np.add.reduceat(baseline, edges[:-1]) / widths)

    def tally(self, rows: Rows) -> Callable[[Ints, Ints], Floats]:
        """A function from the starts and members of some leaves to a row of numbers for each."""
        packed = np.column_stack((self.place[rows.first], self.place[rows.last], rows.for_leaves()))
        return lambda starts, members: binned_sums(starts, members, packed, len(self.widths))


class BinnedLeaves(NamedTuple):
    bins: Bins
    table: Floats
    smoothing: float
    periods: int = 1

    def with_baseline(self, baseline: Floats) -> BinnedLeaves:
        """Leaning on another overall hazard at the same times."""
        starts = running_total(self.bins.widths)[:-1].astype(np.int64)
        return self._replace(bins=self.bins._replace(baseline=np.add.reduceat(baseline, starts) / self.bins.widths))

    def hazards(self, leaves: Ints) -> Floats:
        """The cumulative hazard at the bins' edges, for rows with a leaf in each tree (-1 to skip it)."""
        _, widths, baseline = self.bins
        position = among_knots(widths, self.periods)
        chances = pooled_chances(leaves, self.table, widths, baseline, self.smoothing, position, LEAST_CHANCE)
        hazards = np.zeros((len(leaves), len(self.bins.widths) + 1))
        np.cumsum(np.log(chances, out=chances) * -self.bins.widths, axis=1, out=hazards[:, 1:])
        return hazards


@kernel
def _interpolated(hazards: Floats, places: Floats) -> Floats:
    """`places` has a row for each row of `hazards`, or one for all."""
    result, last = np.empty((len(hazards), places.shape[1])), hazards.shape[1] - 1
    for i in range(len(hazards)):
        own, at = hazards[i], places[min(i, len(places) - 1)]
        for j in range(len(at)):
            b = int(at[j])
            result[i, j] = own[b] + (at[j] - b) * (own[min(b + 1, last)] - own[b])
    return result


@kernel
def _places_reaching(hazards: Floats, levels: Floats) -> Floats:
    places = np.full(levels.shape, np.inf)
    for i in range(len(levels)):
        for j in range(levels.shape[1]):
            b = max(np.searchsorted(hazards[i], levels[i, j]), 1)
            if b < hazards.shape[1]:
                places[i, j] = b - (hazards[i, b] - levels[i, j]) / max(hazards[i, b] - hazards[i, b - 1], 1e-300)
    return places


class BinnedCurves(Curves):
    """For `size` rows, of which `hazards(rows)` gives the cumulative hazards at the edges of the bins."""

    direct = True

    def __init__(self, times: Floats, place: Floats, size: int, hazards: Callable[[slice], Floats]) -> None:
        self.times, self.place, self.size, self.hazards = times, place, size, hazards
        self._kept: tuple[int, Floats] = 0, np.empty((0, 1))

    def _at_edges(self, rows: slice) -> Floats:
        """Rows are read in order, a few at a time and several times over, so many are computed at once and kept."""
        begin, kept = self._kept
        if rows.start < begin or rows.stop > begin + len(kept):
            begin = rows.start
            kept = self.hazards(slice(begin, max(rows.stop, min(begin + _ROWS_AT_ONCE, self.size))))
            self._kept = begin, kept
        return kept[rows.start - begin : rows.stop - begin]

    def hazard_at(self, rows: slice, steps: Ints) -> Floats:
        return _interpolated(self._at_edges(rows), np.ascontiguousarray(self.place[steps]))

    def hazard_table(self, rows: slice, steps: Ints) -> Floats:
        return self.hazard_at(rows, steps[None, :])

    def hazard_each(self, steps: Ints) -> Floats:
        values = np.empty(steps.shape)
        for rows in blocks(len(steps), 1, _ROWS_AT_ONCE):
            values[rows] = self.hazard_at(rows, steps[rows])
        return values

    def table(self, rows: slice, steps: Ints) -> Floats:
        return _survival(self.hazard_table(rows, steps))

    def each(self, steps: Ints) -> Floats:
        return _survival(self.hazard_each(steps))

    def crossings(self, steps: Ints, ratios: Floats) -> Ints:
        found = np.empty(ratios.shape, dtype=np.int64)
        for rows in blocks(len(steps), 1, _ROWS_AT_ONCE):
            levels = self.hazard_at(rows, steps[rows, None]) - np.log(ratios[rows])
            found[rows] = np.searchsorted(self.place, _places_reaching(self._at_edges(rows), levels))
        return np.maximum(found, steps[:, None] + 1)


def _survival(hazards: Floats) -> Floats:
    values = np.exp(-hazards)
    values[values < 2 * LEAST_CHANCE] = 0
    return values
