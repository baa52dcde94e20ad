"""What a split compares: each row's events and exposure, in all and by period of time and by cause."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...data.outcome import Outcome
from ...data.risk_sets import product_limit_hazard
from ...support.arrays import Floats, Ints, running_total
from .leaves import Rows, interpolated_hazard


def as_counts(outcome: Outcome, weights: Floats) -> Floats:
    """The weights in units in which a sum of events has the variance of a count, whatever their scale."""
    events = np.bincount(outcome.subject_numbers(), weights * outcome.event)
    return weights * float(events.sum() / (events @ events))


def _by_period(outcome: Outcome, weights: Floats, periods: int) -> list[Floats]:
    """The events and the exposure of each period. The periods have about equal numbers of events."""
    times, first, last = outcome.intervals
    hazard, _ = product_limit_hazard(first, last, outcome.event, weights, len(times))
    cumulative, ends = interpolated_hazard(outcome, hazard), last[outcome.event]
    inner = np.unique(np.quantile(ends, np.arange(1, periods) / periods, method="inverted_cdf")).astype(np.int64)
    edges = np.concatenate(([0], inner[inner < len(times)], [len(times)]))
    bounds, entry, exit = running_total(hazard)[edges], cumulative[outcome.entry_rank], cumulative[outcome.exit_rank]
    columns = []
    for k in range(len(edges) - 1):
        columns.append(1.0 * (outcome.event & (edges[k] < last) & (last <= edges[k + 1])))
        columns.append(np.clip(exit, bounds[k], bounds[k + 1]) - np.clip(entry, bounds[k], bounds[k + 1]))
    return columns


def split_outcomes(outcome: Outcome, rows: Rows, periods: int, cause: Ints | None = None) -> Floats:
    """The `outcomes` of `grow_tree`. `cause` numbers each event's cause, and is -1 for the censored."""
    weights, columns = rows.weights, [1.0 * rows.event, rows.exposure]
    if outcome.event.any() and (periods > 1 or cause is not None):
        events = [outcome.event] if cause is None else [cause == k for k in np.unique(cause[outcome.event])]
        cells = [column for own in events for column in _by_period(replace(outcome, event=own), weights, periods)]
        if len(cells) > 2:
            weights, columns = as_counts(outcome, weights), columns + cells
    return np.column_stack((rows.sizes, *(weights * column for column in columns)))
