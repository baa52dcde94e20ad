"""The exit of each row, from several columns and the close of the study, and advice on exits that cannot be used."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.columns import where
from ..errors import DataError, warn
from ..support.arrays import Bools, Floats, Ints
from .dates import Points


def _chosen(columns: Sequence[Points], source: Ints) -> Points:
    parts = np.array([(column.value, column.first, column.last) for column in columns])
    value, first, last = parts[source, :, np.arange(len(source))].T
    return Points(columns[0].name, value, first, last)


def first_filled(columns: Sequence[Points]) -> Points:
    return _chosen(columns, np.argmax([~np.isnan(column.value) for column in columns], axis=0))


def earliest(columns: Sequence[Points]) -> Points:
    return _chosen(columns, np.argmin([np.where(np.isnan(c.value), np.inf, c.value) for c in columns], axis=0))


def latest(columns: Sequence[Points]) -> Points:
    return _chosen(columns, np.argmax([np.where(np.isnan(c.value), -np.inf, c.value) for c in columns], axis=0))


def keep_same_period(entry: Points, exit: Points, day: float, index: pd.Index) -> tuple[Floats, Floats]:
    """Entry and exit, put in order where they share a day, a month or a year. `day` is one day on the clock."""
    clash = (exit.value <= entry.value) & (exit.last > entry.first) & (entry.last > exit.first)
    late = clash & (exit.last > entry.value + 1e-6 * day)
    whole_day = exit.last < exit.first + 2 * day
    if (same_day := late & whole_day).any():
        warn(
            f"Exit ({exit.name!r}) is on the day of entry ({entry.name!r}) in {where(index, same_day)}. "
            "These subjects are kept, with their exit at the end of that day.",
            "same-day-exit",
        )
    if (vague := clash & ~same_day).any():
        warn(
            f"Entry ({entry.name!r}) and exit ({exit.name!r}) fall in the same period in "
            f"{where(index, vague)}. These subjects are kept, with the vaguer date moved so that exit follows entry.",
            "partial-dates",
        )
    exits = np.where(late, np.where(whole_day, exit.last, (entry.value + exit.last) / 2), exit.value)
    return np.where(clash & ~late, (entry.first + exit.value) / 2, entry.value), exits


def _own_columns(columns: Sequence[Points], event: Floats, cause: Ints | None) -> list[tuple[Points, Bools]]:
    """For the events of each cause, the column that only events have filled in and that is most their own."""
    filled = [(column, ~np.isnan(column.value)) for column in columns]
    filled = [(column, rows) for column, rows in filled if rows.any() and not rows.all() and (event[rows] == 1).all()]
    if cause is None:
        return [] if (event == 1).all() else [(column, event == 1) for column, _ in filled[:1]]
    found = []
    for number in np.unique(cause[cause >= 0]):
        own = cause == number
        shares = [own[rows].mean() * (rows[own].mean() >= 0.5) for _, rows in filled]
        if any(shares):
            found.append((filled[int(np.argmax(shares))][0], own))
    return found


def check_sources(
    columns: Sequence[Points], exits: Floats, event: Floats, index: pd.Index, cause: Ints | None = None
) -> None:
    """Warn of events that did not get their time from the column which only such events have filled in."""
    for column, own in _own_columns(columns, event, cause):
        elsewhere = own & ~np.isnan(exits) & (exits != column.value)
        if elsewhere.any():
            warn(
                f"Column {column.name!r} seems to hold the time of the event, but the events in "
                f"{where(index, elsewhere)} take their exit from another column. The first column that is filled in "
                "counts, so check those rows and the order of the exit columns.",
                "exit-column",
            )


def close_study(
    entry: Floats, exits: Floats, event: Floats, closing: Points, known: Bools
) -> tuple[Floats, Floats, int]:
    """Exits and events as of the close, and the number of events that it censors.

    An event that is `known` to have happened but has no time stays without one. The closing day is part of the study.
    """
    if not (closing.value > entry).any():
        raise DataError(
            f"study_end ({closing.name!r}) is not after the entry of any subject. It must be a time on the same scale "
            "as entry and exit, not a length of follow-up."
        )
    # The margin absorbs the rounding of an exit that is a sum.
    margin = 1e-12 * np.abs(np.nan_to_num(closing.value))
    later = np.where(closing.last > closing.value, exits >= closing.last - margin, exits > closing.value + margin)
    later &= ~((entry >= closing.first) & (entry < closing.last) & (exits == closing.last))
    closed = later | (np.isnan(exits) & ~known)
    censored = later | (closed & ~np.isnan(event))
    return np.where(closed, closing.value, exits), np.where(censored, 0.0, event), int((later & (event == 1)).sum())


def advice_on_missing(missing: Bools, event: Floats, is_closed: bool, is_length: bool, drop: bool) -> str:
    if not missing.any():
        return ""
    if is_closed:
        return (
            "An event needs a time of its own, and the other subjects need study_end to be filled in. "
            "Fill in these times, since leaving out rows of one outcome would bias the curve."
        )
    closing = "give the time or date at which follow-up closed with study_end=, if they were all followed until then"
    listed = "list several exit columns, such as the date of death and then that of the last contact, with exit=, or "
    remedy = closing if is_length else listed + closing
    advice = f"If the time is blank for the subjects of one outcome, such as the living, {remedy}."
    outcomes = [event == 1, event != 1]
    if all(missing[rows].sum() <= 0.1 * rows.sum() for rows in outcomes):
        return (
            advice
            if drop
            else f'{advice} If these few times are simply unknown, leave the rows out with invalid="drop".'
        )
    return f"{advice} Leaving these rows out would bias the curve."


def advice_on_order(entry: Floats, exits: Floats, name: object, is_length: bool) -> str:
    """For exits that are not after entry. `name` is that of the exit or follow-up column."""
    if is_length and (exits == entry).any():
        return (
            f"A follow-up of 0 in {name!r} usually means less than one unit. Replace it by half a unit, since leaving "
            "out the earliest events would bias the curve. But if 0 marks people who had the event before entry, or "
            'who were never followed, leave those out with invalid="drop".'
        )
    if not is_length and np.mean(exits < entry) > 0.2 and not (exits < 0).any():
        return (
            f"With so many exits before entry, {name!r} may be the time since entry. If so, give it as follow_up= in "
            "place of the exit, with follow_up_unit= if its unit differs from that of the entry. If these people "
            'did leave before entry, as prevalent cases do, invalid="drop" leaves them out without bias.'
        )
    return ""
