"""Cells of neighbouring event times, over which the approximate `dr` holds its weights constant."""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints, evenly_spaced

EVENT_CELLS = 400
ENTRY_MARKS = 100
SINGLE_TIMES = 150
MOST_CHANGES = 650
# A replicate's own discretisation error is nearly that of every other, and so hardly changes their spread.
COARSE_SINGLE, COARSE_NEAR_END, COARSE_EVEN, COARSE_MARKS, COARSE_ABOVE = 10, 14, 16, 44, 150


class CoarseCells(NamedTuple):
    """The few cells on which resamples are evaluated: the times that end them, and the marks that pool entries."""

    ends: Floats
    entry_marks: Floats


class Grid(NamedTuple):
    """How finely the sums are taken: at every time, on the cells that suit the data, or on given ones."""

    exact: bool
    knots: Ints | None = None  # of a stored curve: the positions, among the times after the start, where cells end
    coarse: CoarseCells | None = None


class Layout(NamedTuple):
    """The cells of `dr`, by the times at which they end and those that stand for them.

    The first `early` cells end by the start. Of the others, `reported` end at a jump of the curve.
    """

    ends: Floats
    middles: Floats
    entry_marks: Floats | None
    early: int
    reported: Ints | slice


class Cells(NamedTuple):
    """Each cell ends at the time with index `knots` and is represented by the one at `middles`."""

    knots: Ints
    middles: Ints
    entry_marks: Floats | None


def _tail_heavy_ranks(size: int, count: int) -> Ints:
    """Ranks below `size`: evenly spread in the bulk, and ever closer towards both ends."""
    even = np.linspace(0, size - 1, count // 2)
    ends = np.geomspace(1, max(size / 4, 1), count // 4) - 1
    return np.unique(np.concatenate((even, ends, size - 1 - ends)).round().astype(np.int64))


def every_time(times: Floats) -> Cells:
    each = np.arange(len(times))
    return Cells(each, each, None)


def pooled_cells(times: Floats, entry: Floats) -> Cells:
    """Cells over which neither many events nor many entries fall.

    The weights are largest, and change fastest, among the first entries and the last events, so
    the cells shrink to single times there. A value that many entries share is always a boundary.
    """
    if len(times) <= EVENT_CELLS + ENTRY_MARKS + SINGLE_TIMES:
        return every_time(times)
    at_marks = np.searchsorted(times, entry_marks(entry), side="right") - 1
    last = np.arange(len(times) - SINGLE_TIMES, len(times))
    knots = np.unique(np.concatenate((_tail_heavy_ranks(len(times), EVENT_CELLS), at_marks[at_marks >= 0], last)))
    return ending_at(knots, entry_marks(entry))


def entry_marks(entry: Floats) -> Floats:
    return np.unique(np.sort(entry)[_tail_heavy_ranks(len(entry), ENTRY_MARKS)])


def ending_at(knots: Ints, marks: Floats) -> Cells:
    begins = np.concatenate(([0], knots + 1))[:-1]
    return Cells(knots, (begins + knots) // 2, marks)


def _coarse_ranks(size: int, detail: int) -> Ints:
    """The first and last events have cells of their own: few are at risk there, so that one event moves the spread."""
    single = COARSE_SINGLE * detail
    ends = np.append(
        np.arange(single), np.geomspace(single + 1, max(size / 4, single + 1), COARSE_NEAR_END * detail) - 1
    )
    ranks = np.unique(np.concatenate((np.linspace(0, size - 1, COARSE_EVEN * detail), ends, size - 1 - ends)).round())
    return ranks[(ranks >= 0) & (ranks < size)].astype(np.int64)


def coarse_cells(times: Floats, entry: Floats, start: float | None, detail: int = 1) -> CoarseCells:
    """For the resamples of a cohort with these event times and entries. `detail` multiplies the number of cells."""
    marks = np.unique(np.sort(entry)[_tail_heavy_ranks(len(entry), COARSE_MARKS * detail)])
    if len(times) <= COARSE_ABOVE * detail:
        return CoarseCells(times, marks)
    later = times if start is None else times[times > start]
    at_marks = times[np.maximum(np.searchsorted(times, marks, side="right") - 1, 0)]
    return CoarseCells(np.union1d(later[_coarse_ranks(len(later), detail)], at_marks), marks)


def _within(times: Floats, coarse: CoarseCells) -> Cells:
    is_end = np.zeros(len(times) + 1, dtype=bool)
    is_end[np.searchsorted(times, coarse.ends, side="right")] = is_end[-1] = True
    return ending_at(np.flatnonzero(is_end[1:]), coarse.entry_marks)


def cells_for(times: Floats, entry: Floats, changes: Floats, start: float | None, grid: Grid) -> Layout:
    """Cells for the jump `times` of S. The start and the `changes` of k end cells too, though S is flat there."""
    stretches = [times] if start is None else [times[times <= start], times[times > start]]
    if grid.coarse is None:
        found = [every_time(part) if grid.exact else pooled_cells(part, entry) for part in stretches]
    else:
        found = [_within(part, grid.coarse) for part in stretches]
    if grid.knots is not None:
        found[-1] = ending_at(grid.knots, entry_marks(entry))
    jumps = np.concatenate([part[cells.knots] for part, cells in zip(stretches, found, strict=True)])
    middles = np.concatenate([part[cells.middles] for part, cells in zip(stretches, found, strict=True)])
    marks = next((cells.entry_marks for cells in found if cells.entry_marks is not None), None)

    first = -np.inf if start is None else start
    changes = np.unique(changes[(changes > first) & (changes <= entry.max())])
    if marks is not None:
        changes = changes[:0]  # k is then held constant over a cell, as G and R are
    elif not grid.exact and len(changes) > MOST_CHANGES:
        changes = changes[evenly_spaced(len(changes), MOST_CHANGES)]
    ends = np.union1d(jumps, changes if start is None else np.append(changes, start))
    if len(ends) == len(jumps):
        return Layout(jumps, middles, marks, int(np.searchsorted(ends, first, side="right")), slice(None))
    at, early = np.searchsorted(ends, jumps), int(np.searchsorted(ends, first, side="right"))
    standing_for = ends.copy()
    standing_for[at] = middles
    return Layout(ends, standing_for, marks, early, at[at >= early] - early)
