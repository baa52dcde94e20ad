"""The Cox partial likelihood with delayed entry, in one sweep over rows and one over times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..data.outcome import Outcome
from ..support.arrays import Bools, Floats, Ints, kernel


@kernel
def _two_sum(high: float, low: float, value: float) -> tuple[float, float]:
    """Add `value` to high + low, keeping in `low` what `high` rounds away."""
    total = high + value
    part = total - high
    return total, low + ((high - (total - part)) + (value - part))


@kernel
def _sweep(
    x: Floats, risk: Floats, weights: Floats, first: Ints, last: Ints, event: Bools, size: int, efron: bool
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Each time's hazard; each event's risk total, weight and mean covariates; each row's exposure.

    Rows join and leave the risk set, so its sums are differences. They are kept in two floats,
    or one subject of enormous risk would leave behind a rounding error larger than everyone else.
    """
    n, p = x.shape
    change = np.zeros((size + 1, p + 1, 2))
    dying = np.zeros((size, p + 3))  # risk, risk * x, weight, count
    n_events = 0
    for i in range(n):
        a, b = first[i], last[i]
        if a == b:
            continue
        for j in range(p + 1):
            value = risk[i] if j == 0 else risk[i] * x[i, j - 1]
            change[a, j, 0], change[a, j, 1] = _two_sum(change[a, j, 0], change[a, j, 1], value)
            change[b, j, 0], change[b, j, 1] = _two_sum(change[b, j, 0], change[b, j, 1], -value)
            if event[i]:
                dying[b - 1, j] += value
        if event[i]:
            dying[b - 1, p + 1] += weights[i]
            dying[b - 1, p + 2] += 1
            n_events += 1

    hazard, relief = np.zeros(size), np.zeros(size)
    cumulative = np.zeros((size + 1, 2))
    totals, shares, means = np.empty(n_events), np.empty(n_events), np.empty((n_events, p))
    high, low = np.zeros(p + 1), np.zeros(p + 1)
    row = 0
    for t in range(size):
        for j in range(p + 1):
            high[j], low[j] = _two_sum(high[j], low[j] + change[t, j, 1], change[t, j, 0])
        count = int(dying[t, p + 2])
        for k in range(count):
            gone = k / count if efron else 0.0
            totals[row] = high[0] + low[0] - gone * dying[t, 0]
            shares[row] = dying[t, p + 1] / count
            hazard[t] += shares[row] / totals[row]
            relief[t] += gone * shares[row] / totals[row]
            for j in range(p):
                means[row, j] = (high[j + 1] + low[j + 1] - gone * dying[t, j + 1]) / totals[row]
            row += 1
        cumulative[t + 1, 0], cumulative[t + 1, 1] = _two_sum(cumulative[t, 0], cumulative[t, 1], hazard[t])

    exposure = np.empty(n)
    for i in range(n):
        a, b = first[i], last[i]
        passed = (cumulative[b, 0] - cumulative[a, 0]) + (cumulative[b, 1] - cumulative[a, 1])
        exposure[i] = risk[i] * (passed - relief[b - 1] if event[i] else passed)
    return hazard, totals, shares, means, exposure


class Evaluation(NamedTuple):
    """`hazard` is at x = 0; `means`, `shares` and `totals` have a row an event, in time order within strata."""

    log_likelihood: float
    score: Floats
    information: Floats
    hazard: Floats
    means: Floats
    shares: Floats
    totals: Floats


@dataclass(frozen=True)
class PartialLikelihood:
    """Strata are laid end to end on one axis of event `times`, so no risk interval spans two."""

    x: Floats
    weights: Floats
    event: Bools
    first: Ints
    last: Ints
    times: Floats
    time_stratum: Ints
    efron: bool

    @classmethod
    def of(
        cls, x: Floats, outcome: Outcome, weights: Floats | None, stratum: Ints | None, efron: bool
    ) -> PartialLikelihood:
        if stratum is None:
            times, first, last = outcome.intervals
            time_stratum = np.zeros(len(times), dtype=np.int64)
        else:
            offset = stratum * len(outcome.clock)
            jumps = np.unique((offset + outcome.exit_rank)[outcome.event])
            first = np.searchsorted(jumps, offset + outcome.entry_rank, side="right")
            last = np.searchsorted(jumps, offset + outcome.exit_rank, side="right")
            time_stratum, rank = np.divmod(jumps, len(outcome.clock))
            times = outcome.clock[rank]
        weights = np.ones(len(x)) if weights is None else weights
        return cls(np.ascontiguousarray(x), weights, outcome.event, first, last, times, time_stratum, efron)

    def at(self, coefficients: Floats) -> Evaluation:
        observed = self.weights * self.event
        with np.errstate(all="ignore"):  # an overlong step may overflow; the optimiser halves it
            log_risk = self.x @ coefficients
            risk = self.weights * np.exp(log_risk)
            hazard, totals, shares, means, expected = _sweep(
                self.x, risk, self.weights, self.first, self.last, self.event, len(self.times), self.efron
            )
            value = float(observed @ log_risk - shares @ np.log(totals))
            score = (observed - expected) @ self.x
            information = (self.x.T * expected) @ self.x - (means.T * shares) @ means
        return Evaluation(value, score, information, hazard, means, shares, totals)
