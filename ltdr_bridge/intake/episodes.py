"""Tables with several rows for one subject: joining episodes, and noticing repeats."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammainc

from ..data.columns import find_column, where
from ..errors import DataError, warn
from ..options import Options
from ..support.arrays import Bools, Floats, Ints
from .drops import cost_of_dropping
from .times import Times
from .wording import identifies


class Episodes(NamedTuple):
    """One row for each subject, with the cells and the label of its last episode, which is at `rows` in the table."""

    data: pd.DataFrame
    times: Times
    rows: Ints


def _same(a: Floats, b: Floats) -> Bools:
    return np.isclose(a, b, rtol=1e-9, atol=0)


def _codes(column: pd.Series) -> Ints:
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
        order = order[np.append(True, ~(closed & _same(times.exit[a], times.exit[b])))]
    return order


def _check_pairs(ids: pd.Series, times: Times, a: Ints, b: Ints, fixed: Iterable[pd.Series]) -> None:
    """Each row of `b` is the next one of the subject of the same place in `a`."""

    def refuse(bad: Bools, cause: str, remedy: str) -> None:
        if bad.any():
            rows = np.zeros(len(ids), dtype=bool)
            rows[b[bad]] = True
            raise DataError(
                f"The rows that share a value of {ids.name!r} cannot be joined: in {where(ids.index, rows)}, "
                f"{cause}. {remedy}"
            )

    apart = ~_same(times.exit[a], times.entry[b])
    if times.origin is not None:
        refuse(
            times.origin[a] != times.origin[b],
            f"the origin {times.origin_name!r} differs from that of the subject's previous row",
            "A subject needs one origin.",
        )
    refuse(
        apart & _same(times.entry[a], times.entry[b]) & _same(times.exit[a], times.exit[b]),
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
        apart,
        "follow-up resumes after a gap",
        "Keep each subject's rows up to the first gap, or close the gap if an event in it would have been recorded.",
    )
    for column in fixed:
        codes = _codes(column)
        refuse(
            codes[a] != codes[b],
            f"{column.name!r} differs from the subject's previous row",
            "Covariates, groups, treatment, weights, clusters, strata and folds must be fixed in time, so give each "
            "subject one value on all of its rows.",
        )


def join_episodes(data: pd.DataFrame, times: Times, options: Options, fixed: Iterable[pd.Series]) -> Episodes:
    """Join the rows that share `options.id`. The columns in `fixed` must not change within a subject.

    With invalid="drop", a subject with an unusable episode gets no entry, and so is dropped as a whole.
    """
    ids = find_column(data, options.id, "id")
    subject = _codes(ids)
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
    _check_pairs(ids, times, order[later - 1], order[later], fixed)

    entry = np.where(lost, np.nan, times.entry[order[starts]])
    event = np.fmax.reduceat(times.event[order], starts)
    kept = np.argsort(order[ends])
    rows = order[ends][kept]
    return Episodes(data.iloc[rows], times.take(rows)._replace(entry=entry[kept], event=event[kept]), rows)


def _tied_pairs(values: Floats | Ints) -> float:
    ordered = np.sort(values)
    changes = ordered[1:] != ordered[:-1]
    if changes.all():
        return 0.0
    runs = np.diff(np.flatnonzero(np.concatenate([[True], changes, [True]]))).astype(np.float64)
    return float((runs * (runs - 1)).sum() / 2)


def _copied_rows(data: pd.DataFrame, times: Times) -> Bools | None:
    """The rows that equal an earlier one, if they are far more than the coarseness of the times explains."""
    with np.errstate(invalid="ignore"):
        mixed = times.entry * np.pi + times.exit
    if not _tied_pairs(mixed):
        return None
    # The censored often share a closing date, which can hide copies among them; so the events are judged alone too.
    for part in (np.isfinite(mixed), np.isfinite(mixed) & (times.event == 1)):
        entry, exit, size = times.entry[part], times.exit[part], int(part.sum())
        if not (found := _tied_pairs(mixed[part])):
            continue
        ties = sorted(_tied_pairs(values) for values in (entry, exit, np.round(exit - entry, 6)))
        # Any two of the three fix a row's times. The factor of 5 allows for their dependence.
        chance = 5 * ties[1] * ties[2] / (size * (size - 1) / 2)
        if found > chance and gammainc(found, chance) < 1e-4:
            copied: Bools = pd.Series(mixed).duplicated(keep=False).to_numpy() & np.isfinite(mixed)
            suspects = data[copied]
            try:
                copied[copied.copy()] = suspects.duplicated().to_numpy()
            except (TypeError, NotImplementedError):
                copied[copied.copy()] = suspects.astype(str).duplicated().to_numpy()
            if copied.sum() > chance:
                return copied
    return None


def _look_like_episodes(codes: Ints, times: Times) -> bool:
    """Whether nearly every repeat continues an earlier row, or has its times."""
    order = np.lexsort((times.entry, codes))
    repeat = (np.diff(codes[order]) == 0) & (codes[order[1:]] >= 0)
    a, b = order[:-1][repeat], order[1:][repeat]
    copies = (times.entry[a] == times.entry[b]) & (times.exit[a] == times.exit[b])
    return bool(np.mean(copies | _same(times.exit[a], times.entry[b])) > 0.9)


def warn_of_repeats(data: pd.DataFrame, times: Times, shared: Collection[Hashable] = ()) -> None:
    """About signs, in a table without `id`, that its rows are not different people. People may share `shared`."""
    for j, name in enumerate(data.columns):
        if (kind := identifies(name)) is None or name in shared:
            continue
        try:
            codes = _codes(data.iloc[:, j])
        except DataError:
            continue
        count, distinct = int((codes >= 0).sum()), int(codes.max()) + 1
        if 1 < distinct < count and (kind == "subject" or _look_like_episodes(codes, times)):
            warn(
                f"Column {name!r} looks like an identifier, but has only {distinct:,} different values in {count:,} "
                "rows. Every row counts as a separate subject. If some belong to one person, name the column "
                "with id=, or keep one row for each subject.",
                "repeated-subjects",
            )
            return
    if (copied := _copied_rows(data, times)) is not None:
        warn(
            f"The table has exact copies of earlier rows in {where(data.index, copied)}. Every row counts as a "
            "separate subject, so remove the copies unless they are different people.",
            "repeated-subjects",
        )
