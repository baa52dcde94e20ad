"""The difference between two groups' curves over a range of times, with a simultaneous band."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..errors import DataError
from ..estimands.linear import value_at
from ..inference.joint import joint_difference
from ..inference.limits import Limits
from ..inference.reported import ReportedCurve, band_width
from ..parallel.executor import one_thread
from ..support.arrays import Floats, evenly_spaced
from ..support.checks import check_count, check_flag
from ..support.streams import stream
from . import questions
from .contrasts import on_one_footing, pairs, share_units
from .views import View, named_rows

Sides = Sequence[tuple[View, ReportedCurve]]
_FEWEST_TIMES, _MOST_TIMES, _MOST_INFLUENCES = 20, 300, 1 << 24


def grid(sides: Sides, first: float, last: float) -> tuple[Floats, bool]:
    """The two ends and the jumps between them, and whether that is every jump.

    Each time costs an influence for every subject, so a large cohort gets fewer.
    """
    jumps = np.concatenate([reported.curve.times for _, reported in sides])
    times = np.union1d([first, last], jumps[(jumps > first) & (jumps < last)])
    size = max(len(reported.survey.row_weights) for _, reported in sides)
    most = int(np.clip(_MOST_INFLUENCES // size, _FEWEST_TIMES, _MOST_TIMES))
    return times[evenly_spaced(len(times), most)], len(times) <= most


def band_times(sides: Sides, start: float | None, end: float | None) -> Floats:
    """By default, where the bands of the two groups overlap."""
    own = []
    for view, reported in sides:
        with view.named():
            own.append(questions.band(start, end, 1000).arguments(view, reported))
    first, last = max(times[0] for times in own), min(times[-1] for times in own)
    if first > last:
        raise DataError("The groups have their events at different times, so give the band a start and an end.")
    return grid(sides, first, last)[0]


def band_of(sides: Sides, times: Floats, draws: int) -> Limits:
    """From paired replicates where there are some, and otherwise from normal draws with the difference's covariance."""
    joint, readings = share_units([view for view, _ in sides]), [reported for _, reported in sides]
    parts = [
        reported.linearised(value_at(reported.curve, reported.span, time) for time in times)
        for reported in (on_one_footing(readings) if joint else readings)
    ]
    estimate = parts[0].estimate - parts[1].estimate
    parts = [joint_difference(*parts)] if joint else parts
    with one_thread():
        covariance = np.sum([rows.T @ rows for rows in (part.deviations() for part in parts)], axis=0)
        se, width = np.sqrt(np.diag(covariance)), 0.0
        if (varies := se > 1e-7).any():
            if joint and parts[0].numbers is not None and np.isinf(readings[0].intervals.freedom):
                deviations = parts[0].deviations()[:, varies]
            else:
                values, axes = np.linalg.eigh(covariance[np.ix_(varies, varies)])
                normal = stream(sides[0][0].fitted.estimation.seed, "bands").standard_normal((draws, len(values)))
                deviations = normal @ (axes * np.sqrt(np.maximum(values, 0))) @ axes.T
            width = band_width(deviations, min(reported.intervals for reported in readings))
    return Limits(estimate, se, *np.clip([estimate - width * se, estimate + width * se], -1, 1))


def difference_band(
    views: Sequence[View], start: float | None, end: float | None, reference: Hashable | None, draws: int,
    incidence: bool,
) -> pd.DataFrame:  # fmt: skip
    check_count("draws", draws, 100)
    tables = []
    for names, view, own, base, theirs in pairs(views, reference, check_flag("incidence", incidence)):
        sides = [(view, own), (base, theirs)]
        times = band_times(sides, start, end)
        tables.append(named_rows(names, "time", times, band_of(sides, times, draws)))
    return pd.concat(tables, ignore_index=True)
