"""Weighted product-limit curves: `product_limit`, `naive`, `cw` and `ipw_q` are all of this kind."""

from __future__ import annotations

import numpy as np

from ..data.outcome import Outcome
from ..data.risk_sets import product_limit_hazard
from ..support.arrays import Floats, running_total, totals_by
from .method import Inputs
from .scores import Changes, PlainScores, StepScores


class ProductLimitScores(StepScores):
    """The influence is the infinitesimal jackknife, which takes the `case_weights` as known."""

    def __init__(self, outcome: Outcome, case_weights: Floats, row_weights: Floats, start: float | None = None) -> None:
        (times, first, last), event = outcome.intervals, outcome.event
        if start is not None:
            passed, beyond = np.searchsorted(times, start + outcome.tolerance, side="right"), outcome.beyond(start)
            times, first, last = times[passed:], np.maximum(first - passed, 0), np.maximum(last - passed, 0)
            event, case_weights = event & beyond, case_weights * beyond
        self.times, self.first, self.last, self.event, self.case_weights = times, first, last, event, case_weights
        self.hazard, self.at_risk = product_limit_hazard(first, last, event, case_weights * row_weights, len(times))
        self.values = np.cumprod(1 - self.hazard)[None, :]
        at_entry = np.concatenate(([1.0], self.values[0]))[first]
        self.weights = case_weights / np.maximum(at_entry, 1 / row_weights.sum())

    def _martingale(self, at_event: Floats, compensator: Floats, factor: Floats) -> Changes:
        """factor(s) times the sum up to s of a subject's `at_event`, less the `compensator` while they are at risk."""
        expected, ones = running_total(compensator), np.ones(len(self.first))
        on_entry = np.column_stack((expected[self.first], -ones))
        on_exit = np.column_stack((at_event - expected[self.last], ones))
        steps = np.stack((self.first, np.maximum(self.last - 1, self.first)))
        sizes = np.stack((on_entry, on_exit)) * self.case_weights[:, None]
        return Changes(steps, sizes, np.stack((factor, factor * expected[1:])))

    def add_causes(self, inputs: Inputs) -> ProductLimitScores:
        """Also each cause's incidence, by Aalen and Johansen."""
        self.keys, self.cause = inputs.keys, np.where(self.event, -1 if inputs.cause is None else inputs.cause, -1)
        self.per_subject = np.divide(1, self.at_risk, out=np.zeros(len(self.times)), where=self.at_risk > 0)
        weights, self.before = self.case_weights * inputs.row_weights, np.append(1, self.values[0, :-1])
        self.cause_hazards = [
            totals_by(self.last[own] - 1, weights[own], len(self.times)) * self.per_subject
            for own in (self.cause == cause for cause in range(inputs.n_causes))
        ]
        self.values = np.vstack([self.values, *(np.cumsum(self.before * hazard) for hazard in self.cause_hazards)])
        return self

    def changes(self, curve: int) -> Changes:
        survivors = self.at_risk * (1 - self.hazard)
        per_survivor = np.divide(1, survivors, out=np.zeros(len(self.times)), where=survivors > 0)
        at_event = np.where(self.event, per_survivor[self.last - 1], 0)
        of_any = self._martingale(at_event, per_survivor * self.hazard, -self.values[curve])
        if curve == 0:
            return of_any
        # F(s) moves by the sum over t <= s of S(t-) dM_j / Y - (F(s) - F(t)) dM / (Y - dN).
        incidence, direct = self.values[curve], self.before * self.per_subject
        at_event = at_event * incidence[self.last - 1] + (self.cause == curve - 1) * direct[self.last - 1]
        compensator = per_survivor * self.hazard * incidence + direct * self.cause_hazards[curve - 1]
        own = self._martingale(at_event, compensator, np.ones(len(self.times)))
        return Changes(
            own.steps, np.concatenate((of_any.sizes, own.sizes), 2), np.vstack((of_any.functions, own.functions))
        )


def _unweighted(outcome: Outcome, inputs: Inputs) -> ProductLimitScores:
    scores = ProductLimitScores(outcome, np.ones(len(outcome)), inputs.row_weights, inputs.start)
    return scores.add_causes(inputs) if inputs.n_causes else scores


def with_entry(inputs: Inputs) -> ProductLimitScores:
    return _unweighted(inputs.outcome, inputs)


def without_entry(inputs: Inputs) -> ProductLimitScores:
    return _unweighted(inputs.outcome.without_entry(), inputs)


def flat_scores(inputs: Inputs) -> PlainScores:
    """What every method gives where there are no events. The data say nothing of its error."""
    values, weights = np.array([[key.initial] for key in inputs.keys]), 1.0 * inputs.outcome.beyond(inputs.start)
    scores = PlainScores(inputs.outcome.from_start(inputs.start).entry.min(keepdims=True), values, weights)
    scores.keys = inputs.keys
    return scores
