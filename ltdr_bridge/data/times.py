"""Entry and exit on one clock, from times, dates, durations or a length of follow-up."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..options import Options
from ..support.arrays import Floats, Ints
from ..support.checks import check_choice
from .columns import as_numbers, find_column, matching_columns, where
from .dates import as_days, holds_dates
from .events import as_events

DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


class Times(NamedTuple):
    """Entry, exit and event of every row, NaN where missing, with the columns they came from."""

    entry: Floats
    exit: Floats
    event: Floats
    entry_name: Hashable
    exit_name: Hashable
    event_name: Hashable
    label: str
    origin: Floats | None
    origin_name: Hashable

    def take(self, rows: Ints) -> Times:
        origin = None if self.origin is None else self.origin[rows]
        return self._replace(entry=self.entry[rows], exit=self.exit[rows], event=self.event[rows], origin=origin)

    def with_events(self, data: pd.DataFrame, event: Hashable | None, event_value: object) -> Times:
        if event is None:
            if event_value is not None:
                raise DataError("event_value needs an event column: give event= too.")
            return self
        column = find_column(data, event, "event")
        return self._replace(event=as_events(column, event_value), event_name=column.name)


def _origin_column(data: pd.DataFrame, origin: Any) -> pd.Series:
    """A column, or one date for everybody."""
    is_column = isinstance(origin, Hashable) and matching_columns(data.columns, origin)
    if not is_column and np.ndim(origin) == 0 and holds_dates(pd.Series([str(origin)])):
        return pd.Series(str(origin), index=data.index, name=str(origin))
    return find_column(data, origin, "origin")


def _length(column: pd.Series, unit: str | None) -> Floats:
    if holds_dates(column):
        raise DataError(f"Column {column.name!r} holds dates, not lengths of time. Give it as exit instead.")
    if column.dtype.kind != "m":
        return as_numbers(column)
    if unit is None:
        raise DataError(f'Column {column.name!r} holds durations. Give the unit of the clock, such as unit="years".')
    return np.asarray(column.dt.total_seconds() / 86400 / DAYS[unit], dtype=np.float64)


def _since(
    points: list[pd.Series], origin: pd.Series, unit: str | None, order: str | None
) -> tuple[list[Floats], Floats]:
    """The times from `origin` to each column of `points`, and the origin as numbers."""
    columns = [*points, origin]
    dated = [holds_dates(column) for column in columns]
    if not any(dated):
        *values, zero = map(as_numbers, columns)
        scale = 1.0
        if np.mean(values[-1] > 10_000) > 0.5:
            warn(
                f"Column {points[-1].name!r} holds numbers that are taken for counts of days, as Excel, SAS and Stata "
                f"store dates, and turned into {unit or 'years'}. If they are not, subtract the origin yourself."
            )
            scale = DAYS[unit or "years"]
        elif unit is not None:
            raise DataError(
                f"Column {origin.name!r} holds numbers, not dates, so it cannot be turned into {unit}. Format the "
                "columns as dates, or leave the unit out to subtract them as they are."
            )
    else:
        for column, is_dated in zip(columns, dated, strict=True):
            if not is_dated and column.dtype.kind in "iuf" and not column.between(18e6, 22e6).any():
                raise DataError(
                    f"Column {column.name!r} holds numbers, but {columns[dated.index(True)].name!r} holds dates. "
                    "With an origin, all must be dates; Excel serials need formatting as dates first."
                )
        *values, zero = as_days(columns, order)
        scale = DAYS[unit or "years"]
        if (too_long := values[-1] - zero > 125 * DAYS["years"]).any():
            warn(
                f"Column {points[-1].name!r} is over 125 years after {origin.name!r} in "
                f"{where(origin.index, too_long)}."
            )
    if (early := values[0] < zero).any():
        raise DataError(
            f"Column {points[0].name!r} is before the origin {origin.name!r} in {where(origin.index, early)}."
        )
    return [(value - zero) / scale for value in values], zero


def read_clock(
    data: pd.DataFrame,
    entry: Hashable,
    exit: Hashable | None,
    follow_up: Hashable | None,
    origin: Any,
    unit: str | None,
    date_order: str | None,
) -> Times:
    """With every exit an event, until `with_events` says otherwise."""
    if exit is not None and follow_up is not None:
        raise DataError("Give exit or follow_up, not both.")
    if unit is not None:
        unit = check_choice("unit", f"{unit}s" if f"{unit}s" in DAYS else unit, DAYS)
    if date_order is not None:
        check_choice("date_order", date_order, ("dmy", "mdy"))
    first = find_column(data, entry, "entry")
    last = (
        find_column(data, "exit" if exit is None else exit, "exit")
        if follow_up is None
        else find_column(data, follow_up, "follow_up")
    )
    points = [first, last] if follow_up is None else [first]
    label, zero, origin_name = unit.capitalize() if unit else "Time", None, None
    if origin is None:
        for column in filter(holds_dates, points):
            raise DataError(
                f"Column {column.name!r} holds dates. Say where time starts with origin=, such as the column of birth "
                "dates, and its unit with unit=."
            )
        values = [_length(column, unit) for column in points]
    else:
        start = _origin_column(data, origin)
        if holds_dates(start):
            if follow_up is not None and unit is None and last.dtype.kind != "m":
                raise DataError(
                    f'State the unit that {last.name!r} is in, such as unit="days"; the clock will use it too.'
                )
            unit = unit or "years"
        values, zero = _since(points, start, unit, date_order)
        label, origin_name = f"{unit.capitalize() if unit else 'Time'} since {start.name}", start.name
    exits = values[1] if follow_up is None else values[0] + _length(last, unit)
    return Times(values[0], exits, np.ones(len(data)), first.name, last.name, None, label, zero, origin_name)


def read_outcomes(data: pd.DataFrame, options: Options) -> Times:
    clock = options.entry, options.exit, options.follow_up, options.origin, options.unit, options.date_order
    return read_clock(data, *clock).with_events(data, options.event, options.event_value)
