"""Checks that the event column and the exit tell the same story."""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..data.columns import where
from ..errors import DataError, warn
from ..support.arrays import Bools, Floats
from .dates import Points
from .wording import senses, words

_TIME_WORD = re.compile(r"age|\w?time|date|days?|weeks?|months?|years?|yrs?")
_DEATH_WORD = re.compile(r"dod|\w*dth\w*|\w*death\w*")
_END_WORD = re.compile(r"last\w*|end|exit|contact|seen|visit|follow\w*|fu|emigr\w*|moved?|left")
_CAUSE_WORD = re.compile(r"\w*cause\w*|u?cod|icd")


def _says(pattern: re.Pattern[str], name: Hashable) -> bool:
    return any(map(pattern.fullmatch, words(name)))


def are_times(name: Hashable, values: Floats, entry: Floats, exits: Floats) -> bool:
    """Whether numbers are times and not codes: they lie within their own row's follow-up, and not within just any."""
    known = np.isfinite(values + entry + exits)
    values, entry, exits = values[known], entry[known], exits[known]
    if not len(values):
        return False

    def share(numbers: Floats) -> float:
        return float(np.mean((numbers >= np.floor(entry)) & (numbers <= np.ceil(exits))))

    if _says(_TIME_WORD, name) and not _says(_CAUSE_WORD, name):
        return share(values) >= 0.5
    if share(values) < 0.9 or _says(_CAUSE_WORD, name):
        return False
    others = np.mean([share(np.roll(values, step)) for step in range(1, min(len(values), 20))] or [1.0])
    return bool(others < 0.8 * share(values) or len(np.unique(values)) > max(20, len(values) / 2))


def check_event_times(event: Points, exit: Points, slack: float, names: Sequence[Hashable], index: pd.Index) -> None:
    """`names` are those of the exit columns; there are none with follow-up. A difference of `slack` is rounding."""
    slack += 1e-9 * float(np.abs(np.nan_to_num(exit.value)).max())
    early = (event.value < exit.value - slack) & (event.last <= exit.first + slack)
    late = (event.value > exit.value + slack) & (event.first >= exit.last - slack)
    listed = json.dumps([str(name) for name in (event.name, *names)], ensure_ascii=False)
    remedy = (
        f"List it first among the exit columns: exit={listed}."
        if names
        else "Make the follow-up of those subjects end at their event."
    )
    found = f"Column {event.name!r} holds the time of the event, which is"
    if early.any():
        raise DataError(
            f"{found} before the exit ({exit.name!r}) in {where(index, early)}. These events would be counted too "
            f"late, at the exit. {remedy}"
        )
    if late.any():
        warn(
            f"{found} after the exit ({exit.name!r}) in {where(index, late)}. These events are counted too early, at "
            f"the exit. {remedy} If follow-up had ended by then, empty those cells instead.",
            "exit-column",
        )


def warn_of_censored_deaths(sources: Sequence[Points], event: Hashable, censored: Bools, index: pd.Index) -> None:
    """About rows that are censored at a time from a column of deaths, or of some other event."""
    left = np.isnan(sources[0].value)
    for column in sources[1:]:
        filled = ~np.isnan(column.value)
        rows, left, said = left & filled & censored, left & ~filled, senses(column.name)
        is_named = bool(said) or _says(_DEATH_WORD, column.name)
        # Loss to follow-up would have hidden a later event, but so would a death; only a death often follows one.
        follows = np.sum(column.value > sources[0].value) >= 5 and filled.mean() < 0.9
        if rows.any() and (is_named or follows) and 0.0 not in said and not _says(_END_WORD, column.name):
            listed = json.dumps([str(event), str(column.name)], ensure_ascii=False)
            warn(
                f"Follow-up is censored at {column.name!r} in {where(index, rows)}. If that is a competing event, such "
                "as death, one minus this curve overstates the risk. Name the columns of dates as causes, as in "
                f"causes={listed}, in place of event= and of those exit columns.",
                "event-coding",
            )


def warn_of_blank_causes(sources: Sequence[Points], name: Hashable, blank: Bools, index: pd.Index) -> None:
    """About rows that take their exit from a column of deaths, but are censored because the event is `blank`."""
    left = np.ones(len(blank), dtype=bool)
    for column in sources:
        own = left & ~np.isnan(column.value)
        left &= ~own
        if own.all() or not (own & blank).any():
            continue
        filled, said = np.mean(~blank[own]), senses(column.name)
        if 0.0 not in said and (said or _says(_DEATH_WORD, column.name)):
            suspect = filled >= 0.5 or _says(_CAUSE_WORD, name)
        else:
            suspect = filled >= 0.7 and left.any() and blank[left].all()
        if suspect:
            warn(
                f"The exit comes from {column.name!r} in {where(index, own & blank)} in which {name!r} is blank, so "
                "they count as censored. If these are events of unknown cause, fill in a code for them. If every "
                f"time in {column.name!r} is an event, give that column as event=.",
                "event-coding",
            )
