"""Entry, exit and the close of the study as times since an origin, from dates or from numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import where
from ..errors import DataError, warn
from ..support.arrays import Floats
from .dates import Points, as_days, holds_dates, may_be_dates
from .units import DAYS, OLDEST, as_times


class Since(NamedTuple):
    """`points` are on the clock, and `origin` is not. `calendar` says that the columns were dates or counts of days."""

    points: list[Points]
    origin: Floats
    calendar: bool


def _from_dates(columns: Sequence[pd.Series], dated: pd.Series, order: str | None) -> list[Points]:
    for column in columns:
        if not may_be_dates(column):
            raise DataError(
                f"Column {column.name!r} holds numbers, but {dated.name!r} holds dates. With an origin, all must be "
                "dates, so format Excel serials as dates first. If the numbers are the time since entry, give them "
                "as follow_up= with their follow_up_unit=."
            )
    return as_days(columns, order)


def _counts_days(latest: Floats, zero: Floats) -> bool:
    """Whether the numbers, or the times between them, are too large to be years or months."""
    known = np.isfinite(latest) & np.isfinite(zero)
    return bool(2 * ((latest > 10_000) | (latest - zero > 3_650))[known].sum() > known.sum())


def _check_plain_numbers(origin: pd.Series, zero: Floats, unit: str | None, has_own_unit: bool) -> None:
    are_years = np.mean((zero > 1700) & (zero < 2400)) > 0.5
    if unit is None or (are_years and unit == "years"):
        return
    if are_years or not has_own_unit:
        raise DataError(
            f"Column {origin.name!r} holds numbers, not dates, so it cannot be turned into {unit}. Format the "
            "columns as dates, or leave the unit out to subtract them as they are."
        )
    warn(
        f"Column {origin.name!r} holds numbers, not dates. They are taken to be in {unit}, and subtracted as they are.",
        "time-unit",
    )


def _order_within_periods(entry: Points, origin: Points) -> tuple[Points, Points]:
    """Where only the rounding of a date puts entry before the origin, the vaguer of the two is moved."""
    clash = (entry.value < origin.value) & (entry.last > origin.first) & (origin.last > entry.first)
    vaguer = origin.last - origin.first > entry.last - entry.first
    zero = np.where(clash & vaguer, (origin.first + entry.value) / 2, origin.value)
    return entry._replace(value=np.where(clash & ~vaguer, zero, entry.value)), origin._replace(value=zero)


def since(
    columns: list[pd.Series],
    closing: pd.Series | None,
    origin: pd.Series,
    unit: str | None,
    order: str | None,
    has_own_unit: bool,
) -> Since:
    """`columns` are the entry and then the exits. The points of `closing`, if there is one, follow theirs."""
    every = [*columns, *([] if closing is None else [closing]), origin]
    dated = next(filter(holds_dates, [*columns, origin]), None)
    if dated is not None:
        *points, zero = _from_dates(every, dated, order)
        for point in (zero, *points[: len(columns)]):
            if (partial := point.last - point.first > 1).any():
                warn(
                    f"Column {point.name!r} gives only a year or a month in {where(origin.index, partial)}. "
                    "Each such date is taken at the middle of its year or month.",
                    "partial-dates",
                )
        points[0], zero = _order_within_periods(points[0], zero)
    else:
        if closing is not None and holds_dates(closing):
            raise DataError(
                f"study_end is a date, but {columns[-1].name!r} holds numbers. Give study_end= as such a number too."
            )
        *points, zero = (Points.exact(column.name, as_times(column)) for column in every)
    latest = np.fmax.reduce([point.value for point in points[: len(columns)]])
    calendar = dated is not None or _counts_days(latest, zero.value)
    if not calendar:
        _check_plain_numbers(origin, zero.value, unit, has_own_unit)
    elif dated is None:
        warn(
            f"Column {columns[-1].name!r} holds numbers that are taken for counts of days, as Excel, SAS and Stata "
            f"store dates, and turned into {unit or 'years'}. If they are not, subtract the origin yourself.",
            "time-unit",
        )
    if calendar and (too_long := latest - zero.value > OLDEST * DAYS["years"]).any():
        warn(
            f"Column {columns[-1].name!r} is over {OLDEST} years after {origin.name!r} in "
            f"{where(origin.index, too_long)}.",
            "doubtful-times",
        )
    scale = DAYS[unit or "years"] if calendar else 1.0
    if closing is not None:
        points[-1] = _last_day(points[-1])
    on_clock = [Points(p.name, *((part - zero.value) / scale for part in (p.value, p.first, p.last))) for p in points]
    return Since(on_clock, zero.value, calendar)


def _last_day(closing: Points) -> Points:
    partial = closing.last - closing.first > 1
    if partial.any():
        warn(
            f"study_end ({closing.name!r}) gives only a year or a month. Follow-up is taken to close on its last day.",
            "partial-dates",
        )
    return closing._replace(value=np.where(partial, closing.last - 1, closing.value))


def check_entry(entry: Points, origin: pd.Series, start: float | None) -> None:
    """Entry before the origin is an error, unless `start` says from when such subjects are at risk."""
    early = entry.value < 0
    if not early.any() or (start is not None and start <= 0):
        return
    found = f"Column {entry.name!r} is before the origin {origin.name!r} in {where(origin.index, early)}."
    if start is None:
        raise DataError(
            f"{found} If subjects could enrol before their origin, as before a diagnosis or when a registry opened, "
            "give start=0 when fitting, so that they are at risk from the origin on. Otherwise correct the dates."
        )
    warn(
        f"{found} They are at risk from start={start:g} on. If nobody could enrol that early, correct the dates.",
        "doubtful-times",
    )
