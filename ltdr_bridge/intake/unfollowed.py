"""Rows that are sound but were never under observation, so that leaving them out is no loss."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..data.columns import where
from ..support.arrays import Floats, Ints

FOLLOWED, OUTSIDE, LATE, EARLY, UNSEEN = range(5)  # OUTSIDE the period that the options define, and so left out unasked
_WHY = {
    LATE: ("entered at or after study_end, and so had no follow-up", ""),
    EARLY: (
        "left before entry",
        " If the dates are right, as for prevalent cases or deaths before a registry opened, this is the truncation "
        "that the estimate allows for, and leaving them out causes no bias.",
    ),
    UNSEEN: (
        "have neither an outcome nor a time",
        " They may never have been followed, as when people are not eligible for linkage. Leaving them out then causes "
        "no bias, if they are like the rest. Only if they are known to have had no event up to the close of the study, "
        'say blank_event="censored" and give study_end=.',
    ),
}


def rows_to_join(subject: Ints, reasons: Ints | None, event: Floats) -> Ints:
    """The episodes that are not outside the period, and one of each subject who has no other, to be counted."""
    outside = np.zeros(len(subject), dtype=bool) if reasons is None else reasons == OUTSIDE
    has_other = np.isin(subject, subject[~outside])
    is_spare = np.where(has_other, event != 1, pd.Series(subject).duplicated(keep="last"))
    return np.flatnonzero(~(outside & is_spare))


def refusals(reasons: Ints, index: pd.Index, entry: Hashable, exit: Hashable) -> list[str]:
    found = {
        LATE: "The subjects in {rows} entered at or after study_end, and have no follow-up.",
        EARLY: "Exit ({exit!r}) is not after entry ({entry!r}) in {rows}.",
        UNSEEN: "Both the event and {exit!r} are missing in {rows}.",
    }
    return [
        found[reason].format(rows=where(index, reasons == reason), entry=entry, exit=exit) + more
        for reason, (_, more) in _WHY.items()
        if np.any(reasons == reason)
    ]


def notices(reasons: Ints, index: pd.Index) -> list[str]:
    return [
        f"Dropped {where(index, reasons == reason)} that {why}.{more}"
        for reason, (why, more) in _WHY.items()
        if np.any(reasons == reason)
    ]
