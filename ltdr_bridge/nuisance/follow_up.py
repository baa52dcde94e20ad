"""Whether follow-up depends on the time of entry, which each kind of censoring rules out on its own clock."""

from __future__ import annotations

from math import erfc, sqrt

import numpy as np

from ..data.cohort import Sample
from ..data.outcome import Outcome
from ..data.risk_sets import sum_at_risk
from ..support.arrays import running_total, totals_by

# The p below which follow-up is taken to depend on entry.
CLEARLY = 0.001


def censoring_outcome(outcome: Outcome, kind: str) -> Outcome:
    """Censoring as the event, on the clock on which this `kind` of censoring has the same hazard for everybody."""
    return (outcome.since_entry() if kind == "after_entry" else outcome).censoring()


def entry_score(sample: Sample, lost: Outcome) -> float:
    """The z of the robust score test that entry has no effect on the hazard of `lost`; 0 without information.

    A Wald test would be blind where entry fixes the follow-up, as in a study that closes on one date.
    """
    (times, first, last), entry = lost.intervals, sample.outcome.entry
    if not len(times) or np.ptp(entry) == 0:
        return 0.0
    x, size = (entry - entry.mean()) / entry.std(), len(times)
    weights = np.ones(len(x)) if sample.weights is None else sample.weights
    at_risk = sum_at_risk(first, last, weights, size)
    mean = sum_at_risk(first, last, weights * x, size) / at_risk
    hazard = totals_by(last[lost.event] - 1, weights[lost.event], size) / at_risk
    passed, moment = running_total(hazard), running_total(hazard * mean)
    expected = x * (passed[last] - passed[first]) - (moment[last] - moment[first])
    scores = np.bincount(sample.outcome.unit_numbers(), weights * (lost.event * (x - mean[last - 1]) - expected))
    return float(scores.sum() / np.linalg.norm(scores)) if np.linalg.norm(scores) > 1e-6 else 0.0


def p_of(z: float) -> float:
    return erfc(abs(z) / sqrt(2))


def entry_groups(sample: Sample) -> tuple[float, ...]:
    """Under censoring after entry: the bounds of the groups within which to fit K, if follow-up depends on entry.

    The earliest entry is a group of its own, since a registry's prevalent and incident cases are followed differently.
    The other groups are the quartiles of the rest.
    """
    outcome = sample.outcome
    if sample.censoring is None or p_of(entry_score(sample, sample.censoring)) >= CLEARLY:
        return ()
    earliest, entering = outcome.entry_rank.min(), np.bincount(outcome.entry_rank, sample.weights)
    entered = np.cumsum(entering[earliest + 1 :])
    quartiles = earliest + 1 + np.searchsorted(entered / entered[-1], np.array([0.25, 0.5, 0.75]) - 1e-9)
    ranks = np.union1d([earliest], quartiles)
    return tuple(outcome.clock[ranks[ranks < outcome.entry_rank.max()]].tolist())
