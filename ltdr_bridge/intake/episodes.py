"""Joining the episodes of a table that has several rows for one subject."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import find_column, where
from ..errors import DataError
from ..options import Options
from ..support.arrays import Bools, Floats, Ints
from .drops import cost_of_dropping
from .times import Times


class Episodes(NamedTuple):
    """One row for each subject, with the cells and the label of its last episode, which is at `rows` in the table.

    Where follow-up has gaps, there is a row for each unbroken spell, and each has the number of its `subject`.
    """

    data: pd.DataFrame
    times: Times
    rows: Ints
    subject: Ints | None


class Fixed(NamedTuple):
    """The columns that must not change within a subject."""

    groups: Sequence[pd.Series]
    covariates: Sequence[pd.Series]
    others: Sequence[pd.Series]


# The advice for each kind of `Fixed` column.
_IF_IT_CHANGES = (
    "Counting people in the group that they join later credits it with the time that they had to survive until "
    "then (immortal time). Do a landmark analysis: choose a time, keep those followed beyond it, give them their "
    "value at that time on all their rows, and use that time as start.",
    "Covariates must be fixed at time 0, so give each subject their value at that time. A later value, such as the "
    "last or the highest, biases the curve.",
    "Weights, clusters, strata and folds belong to a subject, so give each subject one value on all their rows.",
)


def same_time(a: Floats, b: Floats) -> Bools:
    return np.isclose(a, b, rtol=1e-9, atol=0)


def codes_of(column: pd.Series) -> Ints:
    try:
        return np.asarray(pd.factorize(column)[0], dtype=np.int64)
    except TypeError:
        raise DataError(f"Column {column.name!r} holds values that are neither numbers nor labels.") from None


def _in_order(subject: Ints, times: Times, has_end: bool) -> Ints:
    """The rows by subject and time, without the episodes that follow the one in which the study ended."""
    order = np.lexsort((times.exit, times.entry, subject))
    if has_end:
        a, b = order[:-1], order[1:]
        closed = (subject[a] == subject[b]) & (times.exit[b] <= times.entry[b]) & (times.event[b] == 0)
        order = order[np.append(True, ~(closed & same_time(times.exit[a], times.exit[b])))]
    return order


def _check_pairs(ids: pd.Series, times: Times, a: Ints, b: Ints, fixed: Fixed, gaps_allowed: bool) -> None:
    """Each row of `b` is the next one of the subject of the same place in `a`."""

    def refuse(bad: Bools, cause: str, remedy: str) -> None:
        if bad.any():
            rows = np.zeros(len(ids), dtype=bool)
            rows[b[bad]] = True
            raise DataError(
                f"The rows that share a value of {ids.name!r} cannot be joined: in {where(ids.index, rows)}, "
                f"{cause}. {remedy}"
            )

    apart = ~same_time(times.exit[a], times.entry[b])
    if times.origin is not None:
        refuse(
            times.origin[a] != times.origin[b],
            f"the origin {times.origin_name!r} differs from that of the subject's previous row",
            "A subject needs one origin.",
        )
    refuse(
        apart & same_time(times.entry[a], times.entry[b]) & same_time(times.exit[a], times.exit[b]),
        "the entry and exit repeat those of another row of the subject",
        "Keep one row for each subject, such as that of the first visit.",
    )
    refuse(
        apart & (times.entry[b] < times.exit[a]),
        "follow-up overlaps that of the subject's previous row",
        "Keep one row for each subject; if the table has several endpoints, select one.",
    )
    refuse(
        times.event[a] == 1,
        "follow-up goes on after the subject's event",
        "Mark the event only on the row that it ends, and leave out the rows after the first event.",
    )
    refuse(
        apart & (not gaps_allowed),
        "follow-up resumes after a gap",
        'Only methods="product_limit" can allow for gaps. For another method, keep each subject\'s rows up to the '
        "first gap, or close the gap if an event in it would have been recorded.",
    )
    for columns, remedy in zip(fixed, _IF_IT_CHANGES, strict=True):
        for column in columns:
            codes = codes_of(column)
            refuse(codes[a] != codes[b], f"{column.name!r} differs from the subject's previous row", remedy)


def join_episodes(data: pd.DataFrame, times: Times, options: Options, fixed: Fixed) -> Episodes:
    """Join the rows that share `options.id`. The columns in `fixed` must not change within a subject.

    With invalid="drop", a subject with an unusable episode gets no entry, and so is dropped as a whole.
    """
    ids = find_column(data, options.id, "id")
    subject = codes_of(ids)
    nameless = subject < 0
    subject[nameless] = len(data) + np.arange(nameless.sum())
    order = _in_order(subject, times, options.study_end is not None)
    is_first = np.append(True, np.diff(subject[order]) != 0)
    starts, number = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    ends = np.append(starts[1:], len(order)) - 1

    unusable = ~(np.isfinite([times.entry, times.exit, times.event]).all(axis=0) & (times.exit >= times.entry))
    broken = np.zeros(len(data), dtype=bool)
    broken[order] = unusable[order] & (ends > starts)[number]
    if options.invalid != "drop" and nameless.any():
        raise DataError(
            f"Column {ids.name!r} is missing in {where(data.index, nameless)}. Fill it in, or leave those rows out "
            f'with invalid="drop".{cost_of_dropping(times.event, nameless)}'
        )
    if options.invalid != "drop" and broken.any():
        blank = ' If a blank event means no event, say blank_event="censored".'
        raise DataError(
            f"The rows that share a value of {ids.name!r} cannot be joined: a time or the event is missing, or the "
            f"exit is before the entry, in {where(data.index, broken)}. Correct them."
            + (blank if np.isnan(times.event[broken]).any() and not times.blank_is_censored else "")
        )
    lost = np.logical_or.reduceat((broken | nameless)[order], starts)
    later = np.flatnonzero(~is_first & ~lost[number])
    _check_pairs(ids, times, order[later - 1], order[later], fixed, options.methods == ("product_limit",))

    resumes = later[~same_time(times.exit[order[later - 1]], times.entry[order[later]])]
    starts = np.union1d(starts, resumes)
    ends, lost = np.append(starts[1:], len(order)) - 1, lost[number[starts]]
    entry = np.where(lost, np.nan, times.entry[order[starts]])
    event = np.fmax.reduceat(times.event[order], starts)
    kept = np.argsort(order[ends])
    rows = order[ends][kept]
    joined = times.take(rows)._replace(entry=entry[kept], event=event[kept])
    return Episodes(data.iloc[rows], joined, rows, number[starts][kept] if len(resumes) else None)
