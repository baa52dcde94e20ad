"""The Cox partial likelihood with delayed entry, in one sweep over rows and one over times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...data.model_matrix import ModelMatrix
from ...data.outcome import Outcome
from ...support.arrays import Bools, Floats, Ints, kernel


@kernel
def _two_sum(high: float, low: float, value: float) -> tuple[float, float]:
    """Add `value` to high + low, keeping in `low` what `high` rounds away."""
    total = high + value
    part = total - high
    return total, low + ((high - (total - part)) + (value - part))


class RiskSums(NamedTuple):
    """Each time's `hazard` at x = 0, and each row's `expected` number of events.

    The risk `totals`, `shares` of weight and `means` of some columns have a row an event, in time order within strata.
    """

    hazard: Floats
    totals: Floats
    shares: Floats
    means: Floats
    expected: Floats


@kernel
def _sweep(
    x: Floats, risk: Floats, weights: Floats, first: Ints, last: Ints, event: Bools, efron: bool,
    hazard: Floats, totals: Floats, shares: Floats, means: Floats, exposure: Floats,
) -> None:  # fmt: skip
    """Fills the arrays of `RiskSums`.

    Rows join and leave the risk set, so its sums are differences. They are kept in two floats,
    or one subject of enormous risk would leave behind a rounding error larger than everyone else.
    """
    (n, p), size = x.shape, len(hazard)
    change = np.zeros((size + 1, p + 1, 2))
    dying = np.zeros((size, p + 3))  # risk, risk * x, weight, count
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

    relief = np.zeros(size)
    cumulative = np.zeros((size + 1, 2))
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

    for i in range(n):
        a, b = first[i], last[i]
        passed = (cumulative[b, 0] - cumulative[a, 0]) + (cumulative[b, 1] - cumulative[a, 1])
        exposure[i] = risk[i] * (passed - relief[b - 1] if event[i] else passed)


@kernel
def _settle(products: Floats, value: float, high: Floats, low: Floats, old_high: Floats, old_low: Floats) -> None:
    """Add `value` times what a running sum has gained since it was old, and note where it stands now."""
    for m in range(len(products)):
        products[m] += value * ((high[m] - old_high[m]) + (low[m] - old_low[m]))
    for m in range(len(products)):
        old_high[m] = high[m]
    for m in range(len(products)):
        old_low[m] = low[m]


@kernel
def _mean_products(
    data: Floats, terms: Ints, ends: Ints, p: int, risk: Floats, event: Bools, changes: Ints, change_ends: Ints,
    totals: Floats, shares: Floats, efron: bool,
) -> Floats:  # fmt: skip
    """The sum over events of share * outer(mean, mean), for a sparse matrix, without forming the means.

    A term's sum over the risk set stays the same until a row that has the term joins or leaves. So its row of the
    result is brought up to date only then, from a running sum of the other factor. Both sums are kept in two floats.
    """
    products, old_high, old_low = np.zeros((p, p)), np.zeros((p, p)), np.zeros((p, p))
    high, low, passed_high, passed_low = np.zeros(p), np.zeros(p), np.zeros(p), np.zeros(p)
    dying, settled = np.zeros(p), np.zeros(p, dtype=np.int64)
    size, row = len(change_ends) - 2, 0
    for t in range(size + 1):
        for change in changes[change_ends[t] : change_ends[t + 1]]:
            i, own = change >> 1, risk[change >> 1] * (1 - 2 * (change & 1))
            for a in range(ends[i], ends[i + 1]):
                j = terms[a]
                if settled[j] < t:
                    _settle(products[j], high[j] + low[j], passed_high, passed_low, old_high[j], old_low[j])
                    settled[j] = t
                high[j], low[j] = _two_sum(high[j], low[j], own * data[a])
        if t == size:
            break

        next_changes, count = changes[change_ends[t + 1] : change_ends[t + 2]], 0
        for change in next_changes:
            count += (change & 1) * event[change >> 1]
        plain = mixed = tied = 0.0
        for k in range(count):
            gone, factor = k / count if efron else 0.0, shares[row] / totals[row] / totals[row]
            plain, mixed, tied = plain + factor, mixed + gone * factor, tied + gone * gone * factor
            row += 1
        for change in next_changes:
            if mixed != 0 and change & 1 == 1 and event[change >> 1]:
                for a in range(ends[change >> 1], ends[(change >> 1) + 1]):
                    dying[terms[a]] += risk[change >> 1] * data[a]
        for m in range(p):
            step = plain * (high[m] + low[m]) - mixed * dying[m]
            passed_high[m], passed_low[m] = _two_sum(passed_high[m], passed_low[m], step)
        if mixed:
            for j in range(p):
                if dying[j] != 0:
                    for m in range(p):
                        products[j, m] += dying[j] * (tied * dying[m] - mixed * (high[m] + low[m]))
            dying[:] = 0.0
    return (products + products.T) / 2


@kernel
def _sort_changes(first: Ints, last: Ints, places: Ints, changes: Ints) -> None:
    """`places` is where the changes of each time begin."""
    for i in range(len(first)):
        if first[i] < last[i]:
            changes[places[first[i]]], changes[places[last[i]]] = 2 * i, 2 * i + 1
            places[first[i]] += 1
            places[last[i]] += 1


class Evaluation(NamedTuple):
    """`hazard` is at x = 0. The `sums` hold the means of the terms, unless those are sparse."""

    log_likelihood: float
    score: Floats
    information: Floats
    hazard: Floats
    sums: RiskSums


@dataclass(frozen=True)
class PartialLikelihood:
    """Strata are laid end to end on one axis of event `times`, so no risk interval spans two."""

    x: ModelMatrix
    weights: Floats
    event: Bools
    first: Ints
    last: Ints
    times: Floats
    time_stratum: Ints
    efron: bool

    @classmethod
    def of(
        cls, x: ModelMatrix, outcome: Outcome, weights: Floats | None, stratum: Ints | None, efron: bool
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
        return cls(x, weights, outcome.event, first, last, times, time_stratum, efron)

    @cached_property
    def event_weights(self) -> Floats:
        return self.weights * self.event

    @cached_property
    def _changes(self) -> tuple[Ints, Ints]:
        """In time order, 2 i where row i joins the risk set and 2 i + 1 where it leaves; and where each time begins."""
        used, size = self.first < self.last, len(self.times) + 1
        counts = np.bincount(self.first[used], minlength=size) + np.bincount(self.last[used], minlength=size)
        ends, changes = np.append(0, np.cumsum(counts)), np.empty(counts.sum(), dtype=np.int64)
        _sort_changes(self.first, self.last, ends.copy(), changes)
        return changes, ends

    def risks(self, coefficients: Floats) -> Floats:
        return self.weights * np.exp(self.x @ coefficients)

    def risk_sums(self, risk: Floats, columns: Floats | None = None) -> RiskSums:
        """With the means of the `columns`, which have a row for each of ours."""
        columns = np.empty((len(risk), 0)) if columns is None else np.ascontiguousarray(columns)
        events = np.count_nonzero(self.event)
        by_event = np.empty(events), np.empty(events), np.empty((events, columns.shape[1]))
        sums = RiskSums(np.zeros(len(self.times)), *by_event, np.empty(len(risk)))
        _sweep(columns, risk, self.weights, self.first, self.last, self.event, self.efron, *sums)
        return sums

    def at(self, coefficients: Floats) -> Evaluation:
        observed, x = self.event_weights, self.x.stored
        with np.errstate(all="ignore"):  # an overlong step may overflow; the optimiser halves it
            log_risk = self.x @ coefficients
            risk = self.weights * np.exp(log_risk)
            between: Floats
            if isinstance(x, np.ndarray):
                sums = self.risk_sums(risk, x)
                between = (sums.means.T * sums.shares) @ sums.means
            else:
                sums, rows = self.risk_sums(risk), (x.data, x.indices, x.indptr, x.shape[1])
                between = _mean_products(*rows, risk, self.event, *self._changes, sums.totals, sums.shares, self.efron)
            value = float(observed @ log_risk - sums.shares @ np.log(sums.totals))
            score = self.x.sums(observed - sums.expected)
            information = self.x.stored_products(sums.expected) - between  # a variance, which no offset changes
        return Evaluation(value, score, information, sums.hazard, sums)
