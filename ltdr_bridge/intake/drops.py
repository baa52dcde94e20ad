"""Saying which outcomes are lost when rows are dropped."""

from __future__ import annotations

import math

import numpy as np

from ..data.outcome import Outcome
from ..data.risk_sets import product_limit_hazard, sum_at_risk
from ..errors import warn
from ..support.arrays import Bools, Floats
from .times import Times

_LEVEL, _FEWEST_EXPECTED, _LEAST_EXCESS = 0.01, 3, 0.01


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


def compare_dropped(times: Times, blank: Bools, kept: Bools) -> None:
    """A log-rank test, with delayed entry, of the rows that are lost for a `blank` covariate against those `kept`."""
    blank = blank & times.is_valid()
    rows = blank | kept
    if not blank.any() or not (event := times.event[rows] == 1).any():
        return
    (jumps, first, last), own = Outcome.from_times(times.entry[rows], times.exit[rows], event).intervals, blank[rows]
    hazard, at_risk = product_limit_hazard(first, last, event, np.ones(len(own)), len(jumps))
    present = sum_at_risk(first, last, 1.0 * own, len(jumps))
    seen, expected = int((event & own).sum()), hazard @ present
    variance = (hazard * (1 - hazard) * present * (at_risk - present) / np.maximum(at_risk - 1, 1)).sum()
    # In a large cohort a few rows can differ for certain, and still not move the curve.
    if variance < _FEWEST_EXPECTED or abs(seen - expected) < _LEAST_EXCESS * event.sum():
        return
    if math.erfc(abs(seen - expected) / math.sqrt(2 * variance)) < _LEVEL:
        warn(
            f"The {own.sum():,} rows that were dropped for a blank covariate had {seen:,} events, where "
            f"{expected:,.0f} would be expected if they were like the rest. The curve is likely to be too "
            f'{"high" if seen > expected else "low"} without them. Keep them with missing="impute".',
            "informative-blanks",
        )
