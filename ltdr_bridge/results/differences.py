"""The difference between two groups' curves over a range of times, with a simultaneous band."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial

import pandas as pd

from ..errors import DataError
from ..inference.limits import Limits
from ..parallel.executor import one_thread
from ..support.arrays import Floats
from ..support.checks import check_count, check_flag
from ..support.streams import stream
from . import questions
from .contrasts import contrast, pairs
from .views import Side, View, named_rows, pooled_over


def band_times(sides: Sequence[Side], start: float | None, end: float | None) -> Floats:
    """By default, where the bands of the two groups overlap."""
    own = []
    for view, reported in sides:
        with view.named():
            own.append(questions.band(start, end, 1000).arguments(view, reported))
    first, last = max(times[0] for times in own), min(times[-1] for times in own)
    if first > last:
        raise DataError("The groups have their events at different times, so give the band a start and an end.")
    return sides[0][1].spread_over(first, last, sides[1][1])[0]


def band_of(sides: Sequence[Side], times: Floats, draws: int) -> Limits:
    view, reported = sides[0]
    with one_thread():
        gap = pooled_over(sides, partial(contrast, questions.values(times), times, False)).within(-1, 1)
        return gap.band(reported.intervals, stream(view.fitted.estimation.seed, "bands"), draws)


def difference_band(
    views: Sequence[View], start: float | None, end: float | None, reference: Hashable | None, draws: int,
    incidence: bool,
) -> pd.DataFrame:  # fmt: skip
    check_count("draws", draws, 100)
    tables = []
    for names, sides in pairs(views, reference, check_flag("incidence", incidence)):
        times = band_times(sides, start, end)
        tables.append(named_rows(names, "time", times, band_of(sides, times, draws)))
    return pd.concat(tables, ignore_index=True)
