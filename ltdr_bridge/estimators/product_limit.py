"""Weighted product-limit curves: `product_limit`, `naive`, `cw` and `ipw_q` are all of this kind."""

import numpy as np

from ..data.outcome import Outcome
from ..data.risk_sets import product_limit_hazard
from ..support.arrays import Floats, running_total
from .method import Inputs
from .scores import Changes, StepScores


class ProductLimitScores(StepScores):
    """The influence is the infinitesimal jackknife, which takes the `case_weights` as known."""

    def __init__(self, outcome: Outcome, case_weights: Floats, copies: Floats, start: float | None = None) -> None:
        (times, first, last), event = outcome.intervals, outcome.event
        if start is not None:
            passed, beyond = np.searchsorted(times, start + outcome.tolerance, side="right"), outcome.beyond(start)
            times, first, last = times[passed:], np.maximum(first - passed, 0), np.maximum(last - passed, 0)
            event, case_weights = event & beyond, case_weights * beyond
        self.times, self.first, self.last, self.event, self.case_weights = times, first, last, event, case_weights
        self.hazard, self.at_risk = product_limit_hazard(first, last, event, case_weights * copies, len(times))
        self.values = np.cumprod(1 - self.hazard)[None, :]
        at_entry = np.concatenate(([1.0], self.values[0]))[first]
        self.weights = case_weights / np.maximum(at_entry, 1 / copies.sum())

    def _martingale(self, at_event: Floats, compensator: Floats, factor: Floats) -> Changes:
        """factor(s) times the sum up to s of a subject's `at_event`, less the `compensator` while they are at risk."""
        expected, ones = running_total(compensator), np.ones(len(self.first))
        on_entry = np.column_stack((expected[self.first], -ones))
        on_exit = np.column_stack((at_event - expected[self.last], ones))
        steps = np.stack((self.first, np.maximum(self.last - 1, self.first)))
        sizes = np.stack((on_entry, on_exit)) * self.case_weights[:, None]
        return Changes(steps, sizes, np.stack((factor, factor * expected[1:])))

    def changes(self, curve: int) -> Changes:
        survivors = self.at_risk * (1 - self.hazard)
        per_survivor = np.divide(1, survivors, out=np.zeros(len(self.times)), where=survivors > 0)
        at_event = np.where(self.event, per_survivor[self.last - 1], 0)
        return self._martingale(at_event, per_survivor * self.hazard, -self.values[0])


def with_entry(inputs: Inputs) -> ProductLimitScores:
    return ProductLimitScores(inputs.outcome, np.ones(len(inputs.outcome)), inputs.copies, inputs.start)


def without_entry(inputs: Inputs) -> ProductLimitScores:
    return ProductLimitScores(inputs.outcome.without_entry(), np.ones(len(inputs.outcome)), inputs.copies, inputs.start)
