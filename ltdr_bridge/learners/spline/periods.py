"""A Cox model whose linear effects differ between a few periods of time: its likelihood, and its curves."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.model_matrix import ModelMatrix
from ...data.outcome import Outcome
from ...support.arrays import Floats, Ints
from ..cox.likelihood import PartialLikelihood
from ..curves import HazardCurves

PERIODS, _FEWEST_EVENTS = 4, 20


def period_edges(outcome: Outcome, weights: Floats, most: int) -> Ints:
    """The steps that bound at most so many periods, with equal shares of the events."""
    times, _, last = outcome.intervals
    passed = np.cumsum(np.bincount(last[outcome.event], weights[outcome.event], len(times) + 1))
    count = int(np.clip(outcome.event.sum() // _FEWEST_EVENTS, 1, most))
    inner = np.searchsorted(passed, passed[-1] * (np.arange(1, count) / count - 1e-9))
    return np.unique([0, *inner, len(times)])


def drift(periods: int) -> Floats:
    """As (periods, periods - 1): how far each change from one period to the next moves an effect from its mean."""
    moved = np.tri(periods, periods - 1, -1)
    return moved - moved.mean(axis=0)


def by_period(coefficients: Floats, columns: int, linear: int, periods: int) -> Floats:
    """From the `columns` mean effects, followed by the changes of the `linear` first ones, to (periods, columns)."""
    found = np.tile(coefficients[:columns], (periods, 1))
    found[:, :linear] += drift(periods) @ coefficients[columns:].reshape(periods - 1, linear)
    return found


class Evaluation(NamedTuple):
    log_likelihood: float
    score: Floats
    information: Floats
    hazard: Floats  # at each event time, where every column is 0


class PeriodLikelihood:
    """The sum of the periods' partial likelihoods. They share `x`, whose first `linear` columns may change."""

    def __init__(self, x: Floats, outcome: Outcome, weights: Floats, edges: Ints, linear: int) -> None:
        whole = PartialLikelihood.of(ModelMatrix.plain(x), outcome, weights, None, True)
        self.columns, self.linear, self.drift = x.shape[1], linear, drift(len(edges) - 1)
        self.size = self.columns + linear * (len(edges) - 2)
        self.parts = [
            replace(
                whole,
                event=whole.event & (whole.last > begin) & (whole.last <= end),
                first=np.clip(whole.first - begin, 0, end - begin),
                last=np.clip(whole.last - begin, 0, end - begin),
                times=whole.times[begin:end],
            )
            for begin, end in zip(edges, edges[1:], strict=False)
        ]

    def at(self, coefficients: Floats) -> Evaluation:
        columns, linear, changes = self.columns, self.linear, self.size - self.columns
        effects = by_period(coefficients, columns, linear, len(self.parts))
        found = [part.at(own) for part, own in zip(self.parts, effects, strict=True)]
        scores, informations = np.array([own.score for own in found]), np.array([own.information for own in found])
        information = np.empty((self.size, self.size))
        with np.errstate(all="ignore"):  # an overlong step may overflow; the optimiser halves it
            score = np.append(scores.sum(axis=0), self.drift.T @ scores[:, :linear])
            information[:columns, :columns] = informations.sum(axis=0)
            mixed = np.einsum("pc,pij->cij", self.drift, informations[:, :linear]).reshape(changes, columns)
            information[columns:, :columns], information[:columns, columns:] = mixed, mixed.T
            within = np.einsum("pc,pd,pij->cidj", self.drift, self.drift, informations[:, :linear, :linear])
            information[columns:, columns:] = within.reshape(changes, changes)
        hazard = np.concatenate([own.hazard for own in found])
        return Evaluation(sum(own.log_likelihood for own in found), score, information, hazard)


class PeriodCurves(HazardCurves):
    """`log_risk` is (rows, periods), and `edges` are the steps that bound the periods."""

    def __init__(self, times: Floats, cumulative_hazard: Floats, edges: Ints, log_risk: Floats) -> None:
        self.times, hazard = times, np.append(0.0, cumulative_hazard)
        self.period = np.searchsorted(edges[1:-1], np.arange(len(hazard)))
        self.within = hazard - hazard[edges[self.period]]
        self.risk = np.exp(np.clip(log_risk, -300, 300))
        self.before = np.pad(np.cumsum(self.risk * np.diff(hazard[edges]), axis=1)[:, :-1], ((0, 0), (1, 0)))

    def hazard_table(self, rows: slice, steps: Ints) -> Floats:
        period = self.period[steps]
        hazards = self.risk[rows].take(period, axis=1)
        hazards *= self.within[steps]
        hazards += self.before[rows].take(period, axis=1)
        return hazards

    def hazard_at(self, rows: slice, steps: Ints) -> Floats:
        before, risk = (np.take_along_axis(own[rows], self.period[steps], 1) for own in (self.before, self.risk))
        return before + risk * self.within[steps]
