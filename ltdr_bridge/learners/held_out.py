"""The loss by which models are compared: minus the log likelihood of held-out rows, given their entry.

Learners jump at different times, so each is judged by its hazard in a few dozen bins of time. Within a bin, that hazard
is shared among the event times as the overall one is. The loss is least for the true hazards, with any number of ties.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..data.outcome import Outcome
from ..data.risk_sets import product_limit_hazard, sum_at_risk
from ..support.arrays import Floats, Ints, blocks, running_total, totals_by
from .curves import Curves

_BINS, _EVENTS_PER_BIN, _FEWEST_AT_RISK = 24, 10, 10
# No learner is taken to give an event less than this share of the overall hazard.
_LEAST_SHARE = 1e-3


class Losses(NamedTuple):
    """For each row: the hazard that it lived through, and that at the time of its event, if it had one."""

    lived: Floats
    at_event: Floats


class Scoring:
    """Times at which very few are at risk are not scored, since one event there can end a learner's curve.

    `shares` says how much of a subject each row is, where rows are copies of one another.
    """

    def __init__(self, outcome: Outcome, weights: Floats, shares: Floats) -> None:
        times, self.first, self.last = outcome.intervals
        size, event = len(times), outcome.event
        hazard, _ = product_limit_hazard(self.first, self.last, event, weights, size)
        at_risk = sum_at_risk(self.first, self.last, shares, size)
        scored = (at_risk >= min(_FEWEST_AT_RISK, at_risk.max() / 2)) & (hazard < 1 - 1e-9)
        events = totals_by(self.last[event] - 1, weights[event], size) * scored
        count = int(np.clip(shares[event].sum() // _EVENTS_PER_BIN, 1, _BINS))
        even = np.searchsorted(running_total(events), events.sum() * (np.arange(1, count) / count - 1e-9))
        tied, changes = np.flatnonzero(events > events.sum() / count), np.flatnonzero(np.diff(scored)) + 1
        edges = np.unique(np.concatenate(([0, size], even, tied, tied + 1, changes)))
        self.bounds = np.append(-np.inf, times)[edges]
        self.jumps = -np.log1p(-hazard * scored)
        self.passed = running_total(self.jumps)
        self.at_edges, self.bin = self.passed[edges], np.searchsorted(edges, np.arange(size), side="right") - 1
        self.dies = event & scored[self.last - 1]
        self.until = self.last - event

    def of(self, curves: Curves, rows: Ints) -> Losses:
        """`curves` are those of the `rows`."""
        found, steps, widths = Losses(*np.empty((2, len(rows)))), curves.steps_at(self.bounds), np.diff(self.at_edges)
        for block in blocks(len(rows), len(steps)):
            own = rows[block]
            ratios = np.diff(curves.hazard_table(block, steps)) / np.where(widths > 0, widths, np.inf)
            ratios = np.broadcast_to(np.maximum(ratios, _LEAST_SHARE), (len(own), len(widths)))
            begin, end = self.passed[self.first[own], None], self.passed[self.until[own], None]
            found.lived[block] = (ratios * np.diff(np.clip(self.at_edges, begin, end))).sum(axis=1)
            time = self.last[own] - 1
            found.at_event[block] = ratios[np.arange(len(own)), self.bin[time]] * self.jumps[time]
        return found

    def loss(self, curves: Curves, weights: Floats) -> float:
        """The total for the curves of all the rows. Those without a curve (NaN) are left out."""
        lived, at_event = self.of(curves, np.arange(len(weights)))
        lived[self.dies] -= np.log(-np.expm1(-at_event[self.dies]))
        return float(np.nansum(weights * lived))
