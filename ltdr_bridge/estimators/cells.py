"""Cells of neighbouring event times, over which the approximate `dr` holds its weights constant."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints

EVENT_CELLS = 400
ENTRY_MARKS = 100
SINGLE_TIMES = 150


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


def coarse_cells(times: Floats, entry: Floats) -> Cells:
    """Cells over which neither many events nor many entries fall.

    The weights are largest, and change fastest, among the first entries and the last events, so
    the cells shrink to single times there. A value that many entries share is always a boundary.
    """
    if len(times) <= EVENT_CELLS + ENTRY_MARKS + SINGLE_TIMES:
        return every_time(times)
    marks = np.unique(np.sort(entry)[_tail_heavy_ranks(len(entry), ENTRY_MARKS)])
    at_marks = np.searchsorted(times, marks, side="right") - 1
    last = np.arange(len(times) - SINGLE_TIMES, len(times))
    knots = np.unique(np.concatenate((_tail_heavy_ranks(len(times), EVENT_CELLS), at_marks[at_marks >= 0], last)))
    begins = np.concatenate(([0], knots[:-1] + 1))
    return Cells(knots, (begins + knots) // 2, marks)
