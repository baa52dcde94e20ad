"""The counts that a plot shows under its axis of time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.outcome import Outcome
from ..report.style import Counters
from ..support.arrays import Bools, Floats
from ..support.checks import check_choice, check_flag
from .views import View

_HEADINGS = {
    "at_risk": "Number at risk",
    "events": "Events so far",
    "entries": "Entered so far",
    "censored": "Censored so far",
}


def followed_events(view: View, cause: int | None = None) -> Bools:
    """Which of the rows followed after the start end in an event, or in that of one `cause`."""
    sample = view.fitted.cohort.sample
    events = sample.outcome.event if cause is None or sample.cause is None else sample.cause == cause
    return np.asarray(events[sample.outcome.beyond(view.fitted.cohort.start)])


def last_spells(outcome: Outcome) -> Bools:
    """Each subject's last row. Only gaps in follow-up give a subject several."""
    if outcome.subject is None:
        return np.ones(len(outcome), dtype=bool)
    ranks = pd.Series(outcome.exit_rank)
    return np.asarray(ranks == ranks.groupby(outcome.subject).transform("max"))


def followed_spells(view: View) -> Outcome:
    """The rows followed after the start, from then on, with their subjects."""
    outcome = view.fitted.cohort.sample.outcome
    subject = None if outcome.subject is None else outcome.subject[outcome.beyond(view.fitted.cohort.start)]
    return replace(view.followed, subject=subject)


def _count(kind: str, outcome: Outcome, events: Bools, origin: float, times: Floats) -> Floats:
    """NaN before the `origin`. A time that differs from one in the data by rounding noise is that time."""
    near = outcome.clock[np.searchsorted(outcome.clock, times - outcome.tolerance).clip(max=len(outcome.clock) - 1)]
    times = np.where(np.abs(near - times) <= outcome.tolerance, near, times)
    if kind == "at_risk":
        found = outcome.at_risk(times)
    elif kind == "entries":  # by the rule of those at risk
        entry = np.sort(outcome.entry[last_spells(outcome.reversed())])
        found = np.searchsorted(entry, np.where(times == entry[0], np.nextafter(times, np.inf), times))
    else:
        ended = events if kind == "events" else ~outcome.event & last_spells(outcome)
        found = np.searchsorted(np.sort(outcome.exit[ended]), times, side="right")
    return np.where(times < origin, np.nan, found)


def counters(
    views: Sequence[View], names: Sequence[str], at_risk: object, counts: Any, cause: int | None = None
) -> Counters:
    asked = list(counts) if isinstance(counts, list | tuple) else [] if counts is None else [counts]
    kinds = ["at_risk"] * check_flag("at_risk", at_risk)
    kinds += [check_choice("counts", kind, list(_HEADINGS)[1:]) for kind in asked]
    start = views[0].fitted.cohort.start
    origin = -np.inf if start is None else start
    return {
        _HEADINGS[kind]: [
            (name, partial(_count, kind, followed_spells(view), followed_events(view, cause), origin))
            for view, name in zip(views, names, strict=True)
        ]
        for kind in kinds
    }
