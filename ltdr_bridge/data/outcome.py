"""Entry, exit and event, as ranks on one sorted clock.

Times are sorted once. Subsets, resamples and time reversal then work on the ranks, so they
neither sort again nor move a point across a jump.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..support.arrays import Bools, Floats, Ints, blocks
from .strata import StratumRule

_EPSILON = float(np.finfo(np.float64).eps)


def make_clock(times: Floats, tolerance: float | None = None) -> tuple[Floats, Ints, float]:
    """The distinct times, the rank of each input among them, and the tolerance used.

    Times within rounding noise of their neighbour count as tied, at the smallest of them. The
    noise level is that of R's `timefix`, but scaled by the spread of the times where that is
    below their size, so that a distant origin cannot merge distinct times.
    """
    distinct, rank = np.unique(times, return_inverse=True)
    if tolerance is None:
        size = np.abs(distinct)
        scale = min(size.mean(), distinct[-1] - distinct[0])
        tolerance = float(max(np.sqrt(_EPSILON) * scale, 8 * _EPSILON * size.max()))
    is_new = np.concatenate(([True], np.diff(distinct) > tolerance))
    return distinct[is_new], (np.cumsum(is_new) - 1)[rank], tolerance


def _without_gaps(numbers: Ints) -> Ints:
    return (np.cumsum(np.bincount(numbers) > 0) - 1)[numbers]


class RiskIntervals(NamedTuple):
    """Row i is at risk at `times[first[i]:last[i]]`; its event, if any, is at the last of them."""

    times: Floats
    first: Ints
    last: Ints


@dataclass(frozen=True)
class Outcome:
    """Rows at risk on (entry, exit]. Rows that share a `subject` belong to one person.

    Rows that share a `cluster` were sampled together. `cluster_strata` is the sampling stratum of every cluster of
    the survey, also of those that have no row here.
    """

    clock: Floats
    entry_rank: Ints
    exit_rank: Ints
    event: Bools
    tolerance: float
    subject: Ints | None = None
    cluster: Ints | None = None
    cluster_strata: Ints | None = None
    single_cluster: str = "refuse"

    @classmethod
    def from_times(cls, entry: Floats, exit: Floats, event: Bools, tolerance: float | None = None) -> Outcome:
        clock, rank, tolerance = make_clock(np.concatenate((entry, exit)), tolerance)
        return cls(clock, rank[: len(entry)], rank[len(entry) :], event, tolerance)

    def __len__(self) -> int:
        return len(self.event)

    @property
    def entry(self) -> Floats:
        return self.clock[self.entry_rank]

    @property
    def exit(self) -> Floats:
        return self.clock[self.exit_rank]

    @property
    def n_subjects(self) -> int:
        return len(self) if self.subject is None else int(np.count_nonzero(np.bincount(self.subject)))

    def subject_numbers(self) -> Ints:
        """Each row's subject, counted from 0 without gaps, in the order of `subject`."""
        return np.arange(len(self)) if self.subject is None else _without_gaps(self.subject)

    def unit_numbers(self) -> Ints:
        """As `subject_numbers`, but of the clusters if there are any: the units that are independent."""
        return self.subject_numbers() if self.cluster is None else np.unique(self.cluster, return_inverse=True)[1]

    def sampling_covariance(self, influences: Floats) -> Floats:
        """Of estimates on which the units of `unit_numbers` have these `influences`, as (units, estimates)."""
        if self.cluster is None or self.cluster_strata is None:
            return influences.T @ influences
        sizes, factors, is_centred, _ = StratumRule.of(self.cluster_strata, self.single_cluster)
        stratum = self.cluster_strata[np.unique(self.cluster)]
        totals = np.zeros((len(sizes), influences.shape[1]))
        np.add.at(totals, stratum, influences)
        means = totals * (is_centred / sizes)[:, None]
        absent = sizes - np.bincount(stratum, minlength=len(sizes))  # their influence is 0
        covariance = (means.T * (absent * factors)) @ means
        for units in blocks(len(influences), influences.shape[1], 1 << 20):
            centred = influences[units] - means[stratum[units]]
            covariance += (centred.T * factors[stratum[units]]) @ centred
        return np.asarray(covariance)

    def dealt(self, count: int, rng: np.random.Generator) -> Ints:
        """Each row's fold. Whole units are dealt out in turn, events first, so that every fold has its share."""
        unit = self.unit_numbers()
        shuffled, numbers = rng.permutation(unit.max() + 1), np.empty(unit.max() + 1, dtype=np.int64)
        order = shuffled[np.argsort(np.bincount(unit, self.event)[shuffled] == 0, kind="stable")]
        numbers[order] = np.arange(len(order)) % count
        return numbers[unit]

    @cached_property
    def intervals(self) -> RiskIntervals:
        """The risk intervals on the distinct event times."""
        is_jump = np.zeros(len(self.clock), dtype=bool)
        is_jump[self.exit_rank[self.event]] = True
        steps = np.cumsum(is_jump)
        return RiskIntervals(self.clock[is_jump], steps[self.entry_rank], steps[self.exit_rank])

    def at_risk_after(self) -> Ints:
        """The number of rows at risk just after each time on the clock."""
        size = len(self.clock)
        entered = np.bincount(self.entry_rank, minlength=size)
        return np.cumsum(entered - np.bincount(self.exit_rank, minlength=size))

    def at_risk(self, times: Floats) -> Ints:
        """The number with entry < time <= exit; at the earliest entry, those who enter then."""
        entry = np.sort(self.entry)
        entered = np.where(times == entry[0], np.searchsorted(entry, times, "right"), np.searchsorted(entry, times))
        return entered - np.searchsorted(np.sort(self.exit), times)

    def take(self, rows: Ints | Bools) -> Outcome:
        subject, cluster = (None if ids is None else ids[rows] for ids in (self.subject, self.cluster))
        ranks = self.entry_rank[rows], self.exit_rank[rows]
        return Outcome(
            self.clock,
            *ranks,
            self.event[rows],
            self.tolerance,
            subject,
            cluster,
            self.cluster_strata,
            self.single_cluster,
        )

    def all_events(self) -> Outcome:
        return replace(self, event=np.ones(len(self), dtype=bool))

    def without_entry(self) -> Outcome:
        """Everybody at risk from the earliest entry."""
        return replace(self, entry_rank=np.full(len(self), self.entry_rank.min()))

    def reversed(self) -> Outcome:
        """Time runs backwards: a row enters at -exit and has its event at -entry.

        At the earliest entry everybody still at risk has the event, which says nothing about the
        covariates and would shrink their effects as one huge tie. Those rows are censored instead.
        """
        top = len(self.clock) - 1
        return replace(
            self,
            clock=-self.clock[::-1],
            entry_rank=top - self.exit_rank,
            exit_rank=top - self.entry_rank,
            event=self.entry_rank > self.entry_rank.min(),
        )

    def beyond(self, start: float | None) -> Bools:
        """The rows that are still followed after `start`."""
        return self.exit > (-np.inf if start is None else start + self.tolerance)

    def from_start(self, start: float | None) -> Outcome:
        """The rows that are followed after `start`, entering no earlier than it."""
        if start is None:
            return self
        kept = self.take(self.beyond(start))
        entry = np.where(kept.entry > start + self.tolerance, kept.entry, start)
        return Outcome.from_times(entry, kept.exit, kept.event, self.tolerance)

    def since_entry(self) -> Outcome:
        """The same rows on the clock of time since entry."""
        return Outcome.from_times(np.zeros(len(self)), self.exit - self.entry, self.event, self.tolerance)

    def censoring(self) -> Outcome:
        """Censoring as the event. An event tied with a censoring leaves the risk set first."""
        has_censoring = np.zeros(len(self.clock), dtype=bool)
        has_censoring[self.exit_rank[~self.event]] = True
        tied = self.event & has_censoring[self.exit_rank]
        gaps = np.unique(self.exit_rank[tied])
        clock = np.insert(self.clock, gaps, (self.clock[gaps - 1] + self.clock[gaps]) / 2)
        moved = np.arange(len(self.clock)) + np.cumsum(np.bincount(gaps, minlength=len(self.clock)))
        return replace(
            self,
            clock=clock,
            entry_rank=moved[self.entry_rank],
            exit_rank=moved[self.exit_rank] - tied,
            event=~self.event,
        )
