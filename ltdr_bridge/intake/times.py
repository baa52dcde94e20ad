"""Entry and exit on one clock, from times, dates, durations or a length of follow-up."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import find_column, matching_columns, where
from ..errors import DataError, warn
from ..options import Options
from ..support.arrays import Bools, Floats, Ints
from ..support.checks import check_choice
from .causes import read_causes
from .dates import Points, called, holds_dates
from .declared import declared_missing
from .event_times import are_times, check_event_times, warn_of_blank_causes
from .events import matches, read_events
from .exits import advice_on_missing, advice_on_order, check_sources, close_study, first_filled, keep_same_period
from .origins import check_entry, since
from .units import DAYS, add_follow_up, as_length, as_times, assume_unit, check_unit, warn_of_implausible


class Times(NamedTuple):
    """Entry, exit and event of every row, NaN where missing, with the columns they came from.

    `advice` is what to do about unusable exits, where there is something better than leaving them out. `late` marks
    those who entered after the study had closed.
    """

    entry: Floats
    exit: Floats
    event: Floats
    entry_name: Hashable
    exit_name: Hashable
    event_name: Hashable
    label: str
    origin: Floats | None
    origin_name: Hashable
    event_description: str = ""
    advice: str = ""
    late: Bools | None = None
    blank_is_censored: bool = False

    def take(self, rows: Ints) -> Times:
        origin = None if self.origin is None else self.origin[rows]
        late = None if self.late is None else self.late[rows]
        return self._replace(
            entry=self.entry[rows], exit=self.exit[rows], event=self.event[rows], origin=origin, late=late
        )


class _Clock(NamedTuple):
    """The times before events are known, each column that an exit may come from, and the close of the study."""

    times: Times
    sources: list[Points]
    closing: Points | None


def _is_column(data: pd.DataFrame, name: Any) -> bool:
    return isinstance(name, Hashable) and bool(matching_columns(data.columns, name))


def _column_or_date(data: pd.DataFrame, given: Any, purpose: str) -> pd.Series:
    """A column, or one date for everybody."""
    if not _is_column(data, given) and np.ndim(given) == 0 and holds_dates(pd.Series([str(given)])):
        date = pd.Series(str(given), index=data.index, name=str(given))
        date.attrs["keyword"] = purpose
        return date
    return find_column(data, given, purpose)


def _exit_columns(data: pd.DataFrame, exit: Any) -> list[pd.Series]:
    is_list = isinstance(exit, list) or (isinstance(exit, tuple) and not _is_column(data, exit))
    if is_list and not exit:
        raise DataError("exit is an empty list. Name at least one column.")
    return [find_column(data, name, "exit") for name in (exit if is_list else ["exit" if exit is None else exit])]


def _closing(data: pd.DataFrame, given: Any, dated: bool, unit: str | None) -> tuple[pd.Series | None, Points | None]:
    """Either a column to be read as the exits are, or a time that is on the clock already."""
    if given is None:
        return None, None
    try:
        number = float(str(given))
    except ValueError:
        number = np.nan
    if _is_column(data, given) or not np.isfinite(number) or (dated and holds_dates(pd.Series([number]))):
        return _column_or_date(data, given, "study_end"), None
    is_year = unit in (None, "years") and number.is_integer() and 1700 <= number < 2400
    if dated and not is_year:
        return None, Points.exact(given, np.full(len(data), number))
    return pd.Series(number, index=data.index, name=given), None


def _unlisted_event(data: pd.DataFrame, options: Options, listed: list[pd.Series]) -> pd.Series | None:
    """The event column, if it may hold times and is not among the `listed` columns of times."""
    if options.event is None or options.blank_event != "censored" or options.causes or options.event_value is not None:
        return None
    column = find_column(data, options.event, "event")
    return None if any(column.name == other.name for other in listed) else column


def _check_numbers(column: pd.Series, zero: Floats, entry: Floats, exit: Points, names: list[Hashable]) -> None:
    """For an event column of numbers, which may be codes or times."""
    values = as_times(column)
    known, ends = values[np.isfinite(values)], exit.value[np.isfinite(exit.value)]
    if not set(known) <= {0, 1} and are_times(column.name, values - zero, entry, exit.value):
        is_rounded = not (known % 1).any() and (ends % 1).any()
        check_event_times(Points.exact(column.name, values - zero), exit, float(is_rounded), names, column.index)


def _read(data: pd.DataFrame, options: Options) -> _Clock:
    if options.exit is not None and options.follow_up is not None:
        raise DataError("Give exit or follow_up, not both.")
    if options.follow_up_unit is not None and options.follow_up is None:
        raise DataError("follow_up_unit needs a column of follow-up: give follow_up= too.")
    unit, own_unit = check_unit("unit", options.unit), check_unit("follow_up_unit", options.follow_up_unit)
    if options.date_order is not None:
        check_choice("date_order", options.date_order, ("dmy", "mdy"))
    first = find_column(data, options.entry, "entry")
    length = None if options.follow_up is None else find_column(data, options.follow_up, "follow_up")
    columns = [first, *(_exit_columns(data, options.exit) if length is None else [])]
    origin = None if options.origin is None else _column_or_date(data, options.origin, "origin")
    dated = origin is not None and any(map(holds_dates, [origin, *columns]))
    end, closing = _closing(data, options.study_end, dated, unit)
    event = _unlisted_event(data, options, columns)
    dated_event = event if event is not None and dated and holds_dates(event) else None
    if dated_event is not None:
        columns.insert(1, dated_event)
    calendar = False
    if origin is None:
        columns += [] if end is None else [end]
        for column in filter(holds_dates, columns):
            raise DataError(
                f"{called(column)} holds dates. Say where time starts with origin=, such as the column of birth "
                "dates, and its unit with unit=."
            )
        points, zero = [Points.exact(column.name, as_length(column, unit)) for column in columns], None
    else:
        points, zero, calendar = since(columns, end, origin, unit, options.date_order, own_unit is not None)
        check_entry(points[0], origin, options.start)
        if calendar and length is not None and not (unit or own_unit) and length.dtype.kind != "m":
            raise DataError(
                f'State the unit that {length.name!r} is in, such as follow_up_unit="days". The clock is in years '
                "unless you choose another with unit=."
            )
        unit = unit or ("years" if calendar else None)
    closing = closing if end is None else points.pop()
    event_dates = None if dated_event is None else points.pop(1)
    entry, *sources = points
    if length is None:
        entries, exits = keep_same_period(entry, first_filled(sources), 1 / DAYS[unit or "years"], data.index)
    else:
        if own_unit and not unit:
            unit = assume_unit(entry.name, entry.value)
        entries, exits = entry.value, add_follow_up(entry.name, entry.value, length, unit, own_unit)
    if origin is None:
        warn_of_implausible(entry.name, entries, exits if own_unit else None, unit, data.index)
    names = [source.name for source in sources]
    ends = first_filled(sources) if length is None else Points.exact(length.name, exits)
    if event_dates is not None:
        slack = 0.0
        if length is not None:  # which is often rounded to its unit
            is_whole = length.dtype.kind != "m" and not np.nansum(as_times(length) % 1)
            step = DAYS[own_unit or unit or "years"] * (1 if is_whole else 0.1)
            slack = max(step, 1.0) / DAYS[unit or "years"]
        check_event_times(event_dates, ends, slack, names, data.index)
    elif event is not None and event.dtype.kind in "iuf" and not holds_dates(event):
        nought = np.zeros(len(data))
        if not calendar:
            _check_numbers(event, nought if zero is None else zero, entries, ends, names)
        elif zero is not None and not dated:
            days = DAYS[unit or "years"]
            _check_numbers(event, zero, entries * days, Points.exact(ends.name, ends.value * days), names)
        if length is not None and length.dtype.kind in "iuf":
            _check_numbers(event, nought, nought, Points.exact(length.name, as_times(length)), names)
    label = (unit or "time").capitalize() + ("" if origin is None else f" since {origin.name}")
    exit_name, origin_name = (sources[0] if length is None else length).name, None if origin is None else origin.name
    times = Times(entries, exits, np.ones(len(data)), first.name, exit_name, None, label, zero, origin_name)
    return _Clock(times, sources, closing)


def read_clock(
    data: pd.DataFrame,
    entry: Hashable,
    exit: Hashable | list[Hashable] | None,
    follow_up: Hashable | None,
    origin: Any,
    unit: str | None,
    date_order: str | None,
    *,
    follow_up_unit: str | None = None,
    start: float | None = None,
) -> Times:
    """The times alone, with every exit an event."""
    options = Options(
        entry=entry,
        exit=tuple(exit) if isinstance(exit, list) else exit,
        follow_up=follow_up,
        follow_up_unit=follow_up_unit,
        origin=origin,
        unit=unit,
        date_order=date_order,
        start=start,
    )
    return _read(data, options).times


def _with_events(times: Times, data: pd.DataFrame, options: Options) -> Times:
    if options.event is None:
        if options.event_value is not None:
            raise DataError("event_value needs an event column: give event= too.")
        return times
    column = find_column(data, options.event, "event")
    codes = options.event_value
    if options.causes is not None:
        codes = [code for _, own in options.causes for code in own]
        matches(column, codes, "causes")
    events = read_events(
        column, codes, options.blank_event, suggest_causes=options.causes is None, has_causes=options.causes is not None
    )
    values, blank_is_censored = events.values, options.blank_event == "censored"
    if blank_is_censored and (unknown := declared_missing(column)).any():
        if options.invalid != "drop":
            raise DataError(
                f"Column {column.name!r} was declared missing in {where(data.index, unknown)}. The outcome is unknown "
                'there, and only blank cells count as censored. Correct them, or leave them out with invalid="drop", '
                "which biases the curve if they are mostly events. If the code stands for a known outcome, such as "
                "death of unknown cause, do not declare it missing, and state the codes of events with event_value=."
            )
        warn(
            f"Column {column.name!r} was declared missing in {where(data.index, unknown)}, which do not count as "
            "censored. If they are mostly events, the curve is too high without them.",
            "missing-codes",
        )
        values = np.where(unknown, np.nan, values)
    return times._replace(
        event=values, event_name=column.name, event_description=events.description, blank_is_censored=blank_is_censored
    )


def read_outcomes(data: pd.DataFrame, options: Options) -> Times:
    times, sources, closing = _read(data, options)
    times, is_length = _with_events(times, data, options), options.follow_up is not None
    drop = options.invalid == "drop"
    if times.blank_is_censored and all(source.name != times.event_name for source in sources):
        column = data[times.event_name]
        if not holds_dates(column):
            blank = (column.isna() | column.isin([""])).to_numpy(dtype=bool) & (times.event == 0)
            warn_of_blank_causes(sources, column.name, blank, data.index)
    if len(sources) > 1:
        cause = (
            read_causes(data[times.event_name], options.causes)
            if options.causes and options.event is not None
            else None
        )
        check_sources(sources, first_filled(sources).value, times.event, data.index, cause)
        if options.event is None:
            warn(
                "Every exit counts as an event, whichever column it comes from. If only the first column holds events, "
                'give that column as event= too, with blank_event="censored".',
                "event-coding",
            )
    advice = [advice_on_order(times.entry, times.exit, times.exit_name, is_length)]
    if closing is not None:
        known = (times.event == 1) & (options.event is not None)
        exits, event, count = close_study(times.entry, times.exit, times.event, closing, known)
        text = times.event_description
        if count:
            text = f"{text}{'; ' if text else ''}{count:,} event{'s' * (count > 1)} after study_end censored there"
        late = (closing.value <= times.entry) & (exits <= times.entry)
        times = times._replace(exit=exits, event=event, event_description=text, late=late)
        if late.any() and not drop:
            advice.append(
                'Subjects who entered at or after study_end have no follow-up. Leave them out with invalid="drop".'
            )
    missing = np.isnan(times.exit) & np.isfinite(times.entry)
    advice.insert(0, advice_on_missing(missing, times.event, closing is not None, is_length, drop))
    return times._replace(advice=" ".join(filter(None, advice)))
