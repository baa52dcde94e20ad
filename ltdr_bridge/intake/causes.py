"""Competing causes: which codes of the event column, or which columns of dates, belong to which cause."""

from __future__ import annotations

import difflib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.columns import find_column, listing, loose, matching_columns
from ..errors import DataError, warn
from ..options import Causes, Options
from ..support.arrays import Bools, Ints
from .dates import Points
from .events import Codes, Events, events_of
from .patterns import is_lettered, pattern, undotted


def _check_spelling(codes: Codes, wanted: object, free: Bools) -> None:
    """About a listed code that may have been meant to cover some of the `free` ones, which no cause names."""
    if not isinstance(wanted, str) or pattern(wanted):
        return
    occurs, text = codes.having(wanted).any(), [undotted(label) for label in codes.labels]
    longer = free & [is_lettered(wanted) and own.startswith(undotted(wanted)) for own in text]
    if longer.any():
        message = (
            f"In causes, {wanted!r} stands for that code alone, but {codes.name!r} has {codes.named(longer)}. "
            f'To include every code that begins so, write "{wanted}*".'
        )
        if not occurs:
            raise DataError(message)
        warn(message, "event-coding")
    elif not occurs and not any(map(str.isdigit, wanted)):
        near = free & np.isin(text, difflib.get_close_matches(undotted(wanted), text, cutoff=0.8))
        if near.any():
            raise DataError(f"Column {codes.name!r} has no {wanted!r} (causes). Did you mean {codes.listing(near)}?")


def _numbers(codes: Codes, causes: Causes) -> Ints:
    """The number of each code's cause, or -1."""
    numbers, takers = np.full(len(codes.found), -1), []
    for number, (name, own) in enumerate(causes):
        if any(code is ... or (str(code) == "*" and "*" not in codes.keys) for code in own):
            takers.append(number)
        chosen = np.logical_or.reduce([codes.having(code) for code in own])
        if (shared := chosen & (numbers >= 0)).any():
            raise DataError(
                f"The code {codes.listing(shared)} of {codes.name!r} belongs to both "
                f"{causes[numbers[shared][0]][0]!r} and {name!r}. Give each code to one cause."
            )
        numbers[chosen] = number
    if len(takers) > 1:
        raise DataError("Only one of the causes can take all the other events.")
    free = codes.filled & (numbers < 0) & ~codes.mean_no_event()
    for _, own in causes:
        for code in own:
            _check_spelling(codes, code, free)
    if takers:
        numbers[free] = takers[0]
    for number, (name, own) in enumerate(causes):
        if number not in numbers:
            raise DataError(
                f"causes names {name!r}, which has no events: column {codes.name!r} holds {codes.listing()}, and "
                + ("none is left for it." if number in takers else f"none of them is {listing(own)}.")
            )
    # Somebody is nearly always censored. If no blank and no code says so, then one of the free codes does.
    has_censored = codes.per_row(codes.filled).sum() < len(codes.rows) or (~free & (numbers < 0)).any()
    if takers and (doubtful := free & (codes.look_unknown() | (not has_censored))).any():
        warn(
            f"The cause {causes[takers[0]][0]!r} takes {codes.named(doubtful)} of {codes.name!r}. If one of these "
            "codes means no event, the risks are too high: list the codes of that cause instead.",
            "event-coding",
        )
    is_censoring = not has_censored and free.sum() == 1 and isinstance(codes.keys[int(free.argmax())], float)
    if not takers and free.any() and not is_censoring:
        warn(
            f"Event column {codes.name!r} has {codes.named(free)}, which belongs to no cause and counts as censored. "
            "If these are events, such as deaths from other causes, every risk is too high. Add them to causes=, "
            'where a cause with the code "*" takes all the other events. Codes for loss to follow-up should stay out.',
            "event-coding",
        )
    return numbers


def read_causes(column: pd.Series, causes: Causes, blank_is_censored: bool) -> tuple[Events, Ints]:
    """The events, and the number of each row's cause or -1."""
    codes = Codes(column)
    numbers = _numbers(codes, causes)
    return events_of(codes, numbers >= 0, blank_is_censored, codes.rows < 0), np.append(numbers, -1)[codes.rows]


def cause_columns(data: pd.DataFrame, options: Options) -> list[tuple[int, pd.Series]]:
    """If the causes are columns of times, each of those with the number of its cause."""
    names = [(number, name) for number, (_, own) in enumerate(options.causes or ()) for name in own]
    if options.event is not None and not (
        any(loose(name) == loose(options.event) for _, name in names)
        and all(matching_columns(data.columns, name) for _, name in names)
    ):
        return []
    for _, name in names:
        if not matching_columns(data.columns, name):
            raise DataError(
                f"There is no column {name!r} (causes). If the causes are codes, give event= too, to name the column "
                f"that holds them. The columns: {listing(data.columns, 20)}."
            )
    columns = [(number, find_column(data, name, "causes")) for number, name in names]
    if len({column.name for _, column in columns}) < len(columns):
        raise DataError("A column appears twice in causes. Give each column to one cause.")
    if columns and options.follow_up is not None:
        raise DataError("Causes that are columns hold the times of the events, so they cannot go with follow_up=.")
    for _, column in columns:
        if column.notna().any() and set(column.dropna().unique()) <= {0, 1, "0", "1"}:
            raise DataError(
                f"Column {column.name!r} (causes) holds 0 and 1, but must hold the date or time of the event, and be "
                "blank for those who had none. Otherwise make one column of codes, and give it as event=."
            )
    return columns


def first_cause(columns: Sequence[Points], numbers: Sequence[int]) -> Ints:
    """The cause of each row's earliest time, or -1. A tie goes to the one that is listed first."""
    values = np.array([column.value for column in columns])
    first = np.where(np.isnan(values), np.inf, values).argmin(axis=0)
    return np.where(np.isnan(values).all(axis=0), -1, np.asarray(numbers)[first])
