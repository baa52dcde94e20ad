"""Weighted product-limit curves: `product_limit`, `naive`, `cw` and `ipw_q` are all of this kind."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Ints, running_total, totals_by
from ..data.outcome import Outcome
from .curve import Curve
from .risk_sets import product_limit_hazard, sum_at_risk


@dataclass(frozen=True)
class ProductLimitInfluence:
    """The infinitesimal jackknife, which takes the case weights as known."""

    first: Ints
    last: Ints
    event: Bools
    weights: Floats
    hazard: Floats
    per_survivor: Floats
    curve: Floats

    def _residuals(self, per_event: Floats) -> Floats:
        """Each subject's sum over times of per_event * (event - hazard), weighted."""
        expected = running_total(per_event * self.hazard)
        own = np.where(self.event, per_event[self.last - 1], 0)
        return self.weights * (own - expected[self.last] + expected[self.first])

    def of(self, coefficients: Floats) -> Floats:
        return -self._residuals(np.cumsum((coefficients * self.curve)[::-1])[::-1] * self.per_survivor)

    def draws(self, rng: np.random.Generator, size: int, knots: Ints) -> Floats:
        result, n_times = np.empty((size, len(knots))), len(self.curve)
        for row in result:
            moved = self.weights * rng.standard_normal(len(self.weights))
            events = totals_by(self.last[self.event] - 1, moved[self.event], n_times)
            noise = events - self.hazard * sum_at_risk(self.first, self.last, moved, n_times)
            row[:] = -(self.curve * np.cumsum(noise * self.per_survivor))[knots]
        return result

    def standard_errors(self) -> Floats:
        size = len(self.curve)
        expected = running_total(self.per_survivor * self.hazard)
        final = self._residuals(self.per_survivor)
        left = np.cumsum(totals_by(np.maximum(self.last - 1, 0), final**2, size))
        at_entry, staying = expected[self.first], np.maximum(self.last - 1, self.first)
        moments = [sum_at_risk(self.first, staying, self.weights**2 * at_entry**k, size) for k in range(3)]
        present = moments[0] * expected[1:] ** 2 - 2 * moments[1] * expected[1:] + moments[2]
        return self.curve * np.sqrt(np.maximum(left + present, 0))


def product_limit_curve(
    outcome: Outcome, weights: Floats, counts: Floats, with_errors: bool, start: float | None = None
) -> Curve:
    (times, first, last), event = outcome.intervals, outcome.event
    if start is not None:
        passed, beyond = np.searchsorted(times, start, side="right"), outcome.beyond(start)
        times, first, last = times[passed:], np.maximum(first - passed, 0), np.maximum(last - passed, 0)
        event, weights = event & beyond, weights * beyond
    hazard, at_risk = product_limit_hazard(first, last, event, weights * counts, len(times))
    values = np.cumprod(1 - hazard)
    at_entry = np.concatenate(([1.0], values))[first]
    stands_for = weights / np.maximum(at_entry, 1 / counts.sum())
    if not with_errors:
        return Curve(times, values, stands_for)
    survivors = at_risk * (1 - hazard)
    per_survivor = np.divide(1, survivors, out=np.zeros(len(times)), where=survivors > 0)
    influence = ProductLimitInfluence(first, last, event, weights, hazard, per_survivor, values)
    return Curve(times, values, stands_for, influence.standard_errors(), influence)
