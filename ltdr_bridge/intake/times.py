"""Entry and exit on one clock, from times, dates, durations or a length of follow-up."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.codes import placeholder_years
from ..data.columns import find_column, listing, matching_columns, where
from ..errors import DataError, TooFewError, warn
from ..options import Options
from ..support.arrays import Bools, Floats, Ints
from ..support.checks import check_choice
from .causes import cause_columns, first_cause, read_causes
from .dates import Points, called, holds_dates
from .declared import declared_missing
from .event_times import are_times, check_event_times, warn_of_blank_causes, warn_of_censored_deaths
from .events import read_events
from .exits import (
    advice_on_missing,
    advice_on_order,
    check_sources,
    close_study,
    earliest,
    first_filled,
    keep_same_period,
    latest,
)
from .label import clock_label
from .origins import check_entry, since
from .unfollowed import EARLY, FOLLOWED, LATE, OUTSIDE, UNSEEN
from .units import DAYS, add_follow_up, as_length, as_times, assume_unit, check_unit, warn_of_implausible


class Times(NamedTuple):
    """Entry, exit and event of every row, NaN where missing, with the columns they came from.

    `advice` is what to do about unusable exits, where there is something better than leaving them out. `unfollowed`
    says why a row was never under observation, and `cause` is the number of its cause or -1.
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
    unfollowed: Ints | None = None
    blank_is_censored: bool = False
    cause: Ints | None = None

    def is_valid(self) -> Bools:
        """The rows whose times and event are known, and whose exit is after their entry."""
        return np.asarray(np.isfinite([self.entry, self.exit, self.event]).all(axis=0) & (self.exit > self.entry))

    def take(self, rows: Ints) -> Times:
        arrays: dict[str, Any] = {name: v[rows] for name, v in self._asdict().items() if isinstance(v, np.ndarray)}
        return self._replace(**arrays)


class _Clock(NamedTuple):
    """The times before events are known, each column that an exit may come from, and the close of the study.

    `opening` has two rows: the date that is given for everybody as an entry, and the earliest of several columns of
    entries. An exit up to the first, or after the second, is ordinary even if it does not follow the entry.
    """

    times: Times
    sources: list[Points]
    closing: Points | None
    opening: Floats
    calendar: bool


def _is_column(data: pd.DataFrame, name: Any) -> bool:
    return isinstance(name, Hashable) and bool(matching_columns(data.columns, name))


def _column_or_date(data: pd.DataFrame, given: Any, purpose: str) -> pd.Series:
    """A column, or one date for everybody."""
    if not _is_column(data, given) and np.ndim(given) == 0 and holds_dates(pd.Series([str(given)])):
        date = pd.Series(str(given), index=data.index, name=str(given))
        date.attrs["keyword"] = purpose
        return date
    return find_column(data, given, purpose)


def _listed(data: pd.DataFrame, given: Any, purpose: str) -> list[Any]:
    is_list = isinstance(given, list) or (isinstance(given, tuple) and not _is_column(data, given))
    if is_list and not given:
        raise DataError(f"{purpose} is an empty list. Name at least one column.")
    return list(given) if is_list else [given]


def _placeholders(column: pd.Series) -> Bools:
    if column.dtype.kind not in "iuf":
        return np.zeros(len(column), dtype=bool)
    return placeholder_years(column.to_numpy(dtype=np.float64, na_value=np.nan))


def _without_placeholders(column: pd.Series, remedy: str = "") -> pd.Series:
    """A year such as 9999 is a blank or, if there is a `remedy` to offer, an error."""
    if not (rows := _placeholders(column)).any():
        return column
    if remedy:
        raise DataError(
            f"Column {column.name!r} holds years, but has {listing(map(int, column[rows].unique()))} in "
            f"{where(column.index, rows)}. {remedy}"
        )
    return column.astype(np.float64).mask(rows)


def _entry_columns(data: pd.DataFrame, options: Options, others: list[pd.Series]) -> list[pd.Series]:
    """A year that is given for everybody begins on its first day. The `others` show whether dates are in use."""
    columns = []
    for given in _listed(data, options.entry, "entry"):
        if _is_column(data, given) or options.origin is None or not re.fullmatch(r"(1[7-9]|2[0-3])\d\d", str(given)):
            columns.append(_column_or_date(data, given, "entry"))
        else:
            year = f"{given}-01-01" if any(map(holds_dates, others)) else float(given)
            columns.append(pd.Series(year, index=data.index, name=str(given)))
            columns[-1].attrs["keyword"] = "entry"
    if options.follow_up is not None and (len(columns) > 1 or "keyword" in columns[0].attrs):
        raise DataError(
            "follow_up is counted from the entry, so entry must be the one column at which it starts. To enter "
            "subjects later than that, give the end of their follow-up as exit= instead."
        )
    return columns


def _latest_entry(columns: list[pd.Series], parts: list[Points]) -> tuple[Points, Floats]:
    """The entry, and the `opening` of a `_Clock`."""
    fixed, own = [], []
    for column, part in zip(columns, parts, strict=True):
        if "keyword" in column.attrs:  # nobody is at risk before their origin, whenever the registry opened
            fixed.append(Points(part.name, *(np.maximum(v, 0) for v in (part.value, part.first, part.last))))
            continue
        own.append(part)
        if len(parts) > 1 and (blank := column.isna().to_numpy(dtype=bool)).any():
            warn(
                f"Column {column.name!r} is blank in {where(column.index, blank)}, which enter at the latest of their "
                "other entries. If the blanks are unknown dates, they may enter too early, which raises the curve.",
                "doubtful-times",
            )
    never = np.full(len(columns[0]), np.nan)
    bounds = [latest(fixed).value if fixed else never, earliest(own).value if len(own) > 1 else never]
    return latest(own + fixed), np.array(bounds)


def _exit_columns(data: pd.DataFrame, options: Options, causes: list[pd.Series]) -> list[pd.Series]:
    """Beside columns of `causes`, these are needed only for the subjects who had none."""
    if options.follow_up is not None or (causes and options.exit is None and not _is_column(data, "exit")):
        return []
    names = _listed(data, "exit" if options.exit is None else options.exit, "exit")
    columns = [find_column(data, name, "exit") for name in names]
    return [column for column in columns if all(column.name != cause.name for cause in causes)]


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
    length = None if options.follow_up is None else find_column(data, options.follow_up, "follow_up")
    origin = None if options.origin is None else _without_placeholders(_column_or_date(data, options.origin, "origin"))
    numbered = cause_columns(data, options)
    causes = [column for _, column in numbered]
    last = _exit_columns(data, options, causes)
    if len(last) == 1 and options.study_end is None:
        remedy = (
            "If that marks those who were still alive, give the year in which follow-up closed with study_end=. If it "
            "means that the year is unknown, declare it as missing (na_values= in read_cohort)."
        )
        _without_placeholders(last[0], remedy)
    firsts = _entry_columns(data, options, [*causes, *last, *([] if origin is None else [origin])])
    columns = [_without_placeholders(column) for column in (*firsts, *causes, *last)]
    dated = origin is not None and any(map(holds_dates, [origin, *columns]))
    end, closing = _closing(data, options.study_end, dated, unit)
    event = _unlisted_event(data, options, columns)
    dated_event = event if event is not None and dated and holds_dates(event) else None
    if dated_event is not None:
        columns.insert(len(firsts), dated_event)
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
        if calendar and length is not None and not (unit or own_unit) and length.dtype.kind != "m":
            raise DataError(
                f'State the unit that {length.name!r} is in, such as follow_up_unit="days". The clock is in years '
                "unless you choose another with unit=."
            )
        unit = unit or ("years" if calendar else None)
    closing = closing if end is None else points.pop()
    event_dates = None if dated_event is None else points.pop(len(firsts))
    (entry, opening), sources = _latest_entry(firsts, points[: len(firsts)]), points[len(firsts) :]
    if origin is not None:
        check_entry(entry, origin, options.start)
    cause = None
    if causes:
        dates = sources[: len(causes)]
        cause, sources = (
            first_cause(dates, [number for number, _ in numbered]),
            [earliest(dates), *sources[len(dates) :]],
        )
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
    label = clock_label(unit, None if origin is None else origin.name, [entry.name, *names])
    exit_name, origin_name = (sources[0] if length is None else length).name, None if origin is None else origin.name
    times = Times(entries, exits, np.ones(len(data)), entry.name, exit_name, None, label, zero, origin_name)
    return _Clock(times._replace(cause=cause), sources, closing, opening, calendar)


def read_clock(data: pd.DataFrame, options: Options) -> Times:
    """The times alone, with every exit an event."""
    return _read(data, options).times


def _with_events(times: Times, data: pd.DataFrame, options: Options) -> Times:
    blank_is_censored, cause = options.blank_event == "censored", times.cause
    if cause is not None:
        columns, blank_is_censored = [column for _, column in cause_columns(data, options)], True
        names = listing((column.name for column in columns), 10)
        values, description = 1.0 * (cause >= 0), f"the earliest of {names}; censored if none is filled in"
    elif options.event is None:
        if options.event_value is not None:
            raise DataError("event_value needs an event column: give event= too.")
        return times
    else:
        columns = [find_column(data, options.event, "event")]
        if options.causes is None:
            column = _without_placeholders(columns[0])
            values, description = read_events(column, options.event_value, options.blank_event, suggest_causes=True)
        else:
            (values, description), cause = read_causes(columns[0], options.causes, blank_is_censored)
    for column in columns if blank_is_censored else ():
        if not (unknown := declared_missing(column)).any():
            continue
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
        event=values,
        event_name=columns[0].name,
        event_description=description,
        blank_is_censored=blank_is_censored,
        cause=cause,
    )


def _check_exits(times: Times, clock: _Clock, data: pd.DataFrame, options: Options) -> None:
    sources, has_dated_causes = clock.sources, clock.times.cause is not None
    is_dated = any(source.name == times.event_name for source in sources)
    if times.blank_is_censored and not is_dated and not holds_dates(column := data[times.event_name]):
        blank = (column.isna() | column.isin([""])).to_numpy(dtype=bool)
        warn_of_blank_causes(sources, column.name, blank & (times.event == 0), data.index)
        if (times.event[~blank] == 0).any() and (unseen := blank & np.isnan(times.exit)).any():
            warn(
                f"Both {column.name!r} and {times.exit_name!r} are blank in {where(data.index, unseen)}, though other "
                "rows have a code for no event. If these people were never followed, counting them as censored makes "
                'the curve too high: leave out blank_event=, and say invalid="drop".',
                "event-coding",
            )
    if len(sources) < 2:
        return
    if is_dated:
        in_study = True if clock.closing is None else times.exit <= clock.closing.value
        warn_of_censored_deaths(sources, times.event_name, (times.event == 0) & in_study, data.index)
    if has_dated_causes:
        end = first_filled(sources[1:])
        if (after := sources[0].first > end.last).any():
            warn(
                f"An event is dated after the exit ({end.name!r}) in {where(data.index, after)}, and counts. If "
                "follow-up for events ended at that exit, the risks are too high: empty those dates.",
                "exit-column",
            )
        return
    check_sources(sources, first_filled(sources).value, times.event, data.index, times.cause)
    if options.event is None:
        warn(
            "Every exit counts as an event, whichever column it comes from. If only the first column holds events, "
            'give that column as event= too, with blank_event="censored".',
            "event-coding",
        )


def _noted(times: Times, count: int, one: str, what: str) -> Times:
    parts = [times.event_description, f"{count:,} {one}{'s' * (count > 1)} {what}" if count else ""]
    return times._replace(event_description="; ".join(filter(None, parts)))


def read_outcomes(data: pd.DataFrame, options: Options) -> Times:
    clock = _read(data, options)
    times, closing, is_length = _with_events(clock.times, data, options), clock.closing, options.follow_up is not None
    _check_exits(times, clock, data, options)
    # Dates, and the times of causes, cannot be lengths of follow-up that were given as exits.
    are_dates = not is_length and (clock.calendar or clock.times.cause is not None)
    (opened, first), reasons = clock.opening, np.full(len(data), FOLLOWED)
    after_origin = times.origin is None or times.exit >= 0
    if (times.event == 0).any():
        reasons[np.isnan(times.exit) & np.isnan(times.event)] = UNSEEN
    if are_dates:
        one_day = times.entry_name in data and data[times.entry_name].nunique() == 1
        reasons[(times.exit < times.entry) & after_origin & ((times.event == 1) | one_day)] = EARLY
    reasons[(times.exit < times.entry) & after_origin & ((times.exit < opened) | (times.exit > first))] = OUTSIDE
    followed = reasons == FOLLOWED
    if not followed.any():
        raise TooFewError(
            f"None of the {len(data):,} rows is under observation after its entry ({times.entry_name!r})."
        )
    advice = [
        "" if are_dates else advice_on_order(times.entry[followed], times.exit[followed], times.exit_name, is_length)
    ]
    if closing is not None:
        known = (times.event == 1) & (times.event_name is not None)
        exits, event, count = close_study(times.entry, times.exit, times.event, closing, known)
        late = (closing.value <= times.entry) & (exits <= times.entry)
        reasons[late] = LATE if np.isnan(clock.opening).all() else OUTSIDE
        times = _noted(times._replace(exit=exits, event=event), count, "event", "after study_end censored there")
    times = _noted(times, int(np.sum(reasons == OUTSIDE)), "row", "outside the period of observation left out")
    followed, drop = reasons == FOLLOWED, options.invalid == "drop"
    missing = (np.isnan(times.exit) & np.isfinite(times.entry))[followed]
    advice.insert(0, advice_on_missing(missing, times.event[followed], closing is not None, is_length, drop))
    return times._replace(advice=" ".join(filter(None, advice)), unfollowed=reasons)
