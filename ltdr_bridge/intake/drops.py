"""Saying which outcomes are lost when rows are dropped."""

from __future__ import annotations

import numpy as np

from ..support.arrays import Bools, Floats


def _outcomes(event: Floats, rows: Bools) -> str:
    events, censored, blank = (int(kind.sum()) for kind in (event[rows] == 1, event[rows] == 0, np.isnan(event[rows])))
    known = f"{events:,} {'event' if events == 1 else 'events'}"
    if blank:
        return f"{known}, {censored:,} censored and {blank:,} with a blank event"
    return f"{known} and {censored:,} censored"


def only_events_are_filled(event: Floats) -> bool:
    """Whether the blanks of the event column are likely to be the survivors."""
    return bool(np.isnan(event).any() and not (event == 0).any())


def _bias(event: Floats, rows: Bools, early: Bools | None, blank_is_censored: bool = False) -> str:
    blanks = 0 if blank_is_censored else np.isnan(event[rows]).sum()
    if blanks and only_events_are_filled(event):
        return (
            " No row that remains is censored. If the blanks are the survivors, the curve is far too low without "
            'them: say blank_event="censored".'
        )
    if blanks > 0.1 * len(event):
        return ' If the blanks are survivors, the curve is too low without them: say blank_event="censored".'
    kinds = event == 1, event == 0
    if not all(kind.any() for kind in kinds):
        return ""
    events, censored = (float(rows[kind].mean()) for kind in kinds)
    if max(events, censored) < max(0.1, 3 * min(events, censored)):
        return ""
    if events > censored and early is not None and early[rows & kinds[0]].mean() > 0.5:
        return (
            " Most of these events are not after entry. If they came before it, as in prevalent cases, that is the "
            "truncation and causes no bias. If they came after it, the curve is too high without them."
        )
    return (
        f" That is {events:.0%} of the events and {censored:.0%} of the censored, so the curve is likely to be too "
        f"{'high' if events > censored else 'low'} without them."
    )


def cost_of_dropping(event: Floats, rows: Bools, early: Bools | None = None) -> str:
    """Sentences to follow the advice to drop `rows`. The `early` ones have no exit after their entry."""
    return f" Dropping these rows would remove {_outcomes(event, rows)}.{_bias(event, rows, early)}"


def cost_of_drop(event: Floats, rows: Bools, blank_is_censored: bool = False, early: Bools | None = None) -> str:
    """Sentences to follow the news that `rows` were dropped."""
    return f" This removed {_outcomes(event, rows)}.{_bias(event, rows, early, blank_is_censored)}"
