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

BINS = 256
_LONE_TIMES, _LARGE_HAZARD = 16, 0.02
_ROWS_AT_ONCE = 2048
# A leaf's row holds the events in each bin, then the risk sets, then these totals.
_PRIOR, _OBSERVED, _EXPECTED, _TOTALS = -3, -2, -1, 3


def _edges(baseline: Floats) -> Ints:
    """The steps that bound the bins, which shrink to single times at both ends, where few are at risk."""
    size = len(baseline)
    if size <= BINS:
        return np.arange(size + 1)
    ends = np.geomspace(1, size / 8, BINS // 4).round()
    largest = np.argsort(-baseline, kind="stable")[:_LONE_TIMES]
    lone = largest[baseline[largest] > _LARGE_HAZARD]
    even = np.linspace(0, size, BINS // 2 + 1).round()
    return np.unique(np.concatenate((even, ends, size - ends, lone, lone + 1)).astype(np.int64))


class Bins(NamedTuple):
    """Bin b runs from `place` b to b + 1. It has `widths[b]` event times, whose mean hazard is `baseline[b]`."""

    place: Floats  # of each step
    widths: Floats
    baseline: Floats

    @classmethod
    def of(cls, baseline: Floats) -> Bins:
        edges, cumulative = _edges(baseline), running_total(np.maximum(baseline, 1e-10))
        place, widths = np.interp(cumulative, cumulative[edges], np.arange(len(edges))), np.diff(edges).astype(float)
        return cls(place, widths, np.add.reduceat(baseline, edges[:-1]) / widths)

    def with_baseline(self, baseline: Floats) -> Bins:
        """The same bins, for another hazard at the same times."""
        starts = running_total(self.widths)[:-1].astype(np.int64)
        return self._replace(baseline=np.add.reduceat(baseline, starts) / self.widths)

    def tally(self, rows: Rows) -> Callable[[Ints, Ints], Floats]:
        """A function from the starts and members of some leaves to a row of numbers for each."""
        packed = np.column_stack((self.place[rows.first], self.place[rows.last], rows.for_leaves()))
        return lambda starts, members: _tally(starts, members, packed, len(self.widths))


@kernel
def _tally(starts: Ints, members: Ints, packed: Floats, size: int) -> Floats:
    """A member counts in a bin's risk set by the share of the bin that it is at risk for."""
    table = np.empty((len(starts) - 1, 2 * size + _TOTALS), dtype=np.float32)
    events, change = np.empty(size), np.empty(size + 2)
    for leaf in range(len(table)):
        events[:], change[:] = 0.0, 0.0
        total = subjects = observed = expected = 0.0
        for k in range(starts[leaf], starts[leaf + 1]):
            row = members[k]
            begin, end, weight, event = packed[row, 0], packed[row, 1], packed[row, 2], packed[row, 4]
            first, last = int(begin), int(end)
            change[first] -= weight * (first + 1 - begin)
            change[first + 1] -= weight * (begin - first)
            change[last] += weight * (last + 1 - end)
            change[last + 1] += weight * (end - last)
            events[max(last - (end == last), 0)] += event
            total, subjects = total + weight, subjects + packed[row, 3]
            observed, expected = observed + event, expected + packed[row, 5]
        at_risk, scale = change[size + 1], 1 / total
        for b in range(size - 1, -1, -1):
            at_risk += change[b + 1]
            table[leaf, b], table[leaf, size + b] = events[b] * scale, max(at_risk, 0.0) * scale
        table[leaf, _PRIOR], table[leaf, _OBSERVED] = 1 / subjects, observed * scale
        table[leaf, _EXPECTED] = expected * scale
    return table


@kernel
def _chances(leaves: Ints, table: Floats, widths: Floats, baseline: Floats, smoothing: float, least: float) -> Floats:
    """The chance of surviving one event time of each bin, by the rule of `Leaves` for "hazard"."""
    size = len(widths)
    result, sums = np.empty((len(leaves), size)), np.empty(table.shape[1], dtype=np.float32)
    for i in np.argsort(leaves[:, 0]):  # neighbours share leaves, which then stay in the cache
        sums[:] = 0
        for leaf in leaves[i]:
            if leaf >= 0:
                own = table[leaf]
                for j in range(len(sums)):
                    sums[j] += own[j]
        risk, extra = sums[_OBSERVED] / max(sums[_EXPECTED], 1e-300), smoothing * sums[_PRIOR]
        events, at_risk, chances = sums[:size], sums[size:], result[i]
        for b in range(size):
            whole = max(1 - baseline[b] + risk * baseline[b], 1e-100)
            dying = events[b] / widths[b] * whole + extra * risk * baseline[b]
            chance = 1 - dying / (max(at_risk[b] + extra, 1e-100) * whole)
            chances[b] = chance if chance > 1e-6 else least  # less is the rounding of single precision
        if sums[_PRIOR] == 0:
            chances[:] = np.nan
    return result


class BinnedLeaves(NamedTuple):
    bins: Bins
    table: Floats
    smoothing: float

    def hazards(self, leaves: Ints) -> Floats:
        """The cumulative hazard at the bins' edges, for rows with a leaf in each tree (-1 to skip it)."""
        chances = _chances(leaves, self.table, self.bins.widths, self.bins.baseline, self.smoothing, LEAST_CHANCE)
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
