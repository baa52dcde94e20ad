"""Survival, restricted means, quantiles and means of one curve, with their uncertainty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints, blocks
from ..errors import DataError, warn
from ..estimators.curve import Curve
from .parallel import one_thread

INTERVALS = ("normal", "logit", "percentile")


class Estimates(NamedTuple):
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats


class Functional(NamedTuple):
    """constant + coefficients @ (curve - 1), which lies in [low, high] for any survival curve."""

    constant: float
    coefficients: Floats
    low: float
    high: float


def logit_limits(estimate: Floats, margin: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """estimate -/+ margin, taken on the logit scale of the range. At the ends of the range there is no such scale."""
    with np.errstate(all="ignore"):
        share = (estimate - low) / (high - low)
        factor = np.exp(np.minimum(margin / (high - low) / (share * (1 - share)), 500))
        lower, upper = (low + (high - low) * share / (share + (1 - share) * f) for f in (factor, 1 / factor))
    inside = (estimate - low > margin / 4) & (high - estimate > margin / 4)
    return np.where(inside, lower, np.clip(estimate - margin, low, high)), np.where(
        inside, upper, np.clip(estimate + margin, low, high)
    )


def apply_to_times(nu: Callable[[Any], Any], times: Floats) -> Floats:
    """`nu` at each time, whether it takes arrays or single numbers."""
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(nu(times.copy()), dtype=np.float64)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != times.shape:
            values = np.array([nu(time) for time in times.tolist()], dtype=np.float64)
    if values.shape != times.shape:
        raise DataError("nu must give one number for each time.")
    return values


@dataclass(frozen=True)
class Inference:
    """A method's curve between the earliest entry, `origin`, and the last exit, `horizon`.

    `replicates` are bootstrap curves at the knots; without them errors come from the influence curve.
    """

    method: str
    curve: Curve
    replicates: Floats | None
    monotone: bool
    level: float
    interval: str
    origin: float
    horizon: float
    tolerance: float

    @cached_property
    def values(self) -> Floats:
        return self.curve.reported(self.monotone)

    @property
    def z(self) -> float:
        return NormalDist().inv_cdf((1 + self.level) / 2)

    def positions(self, times: Floats) -> Ints:
        """The last jump at or before each time; -1 if there is none."""
        return np.searchsorted(self.curve.times, times + self.tolerance, side="right") - 1

    def _limits(self, estimate: Floats, se: Floats, draws: Floats | None, low: float, high: float) -> Estimates:
        if draws is not None:
            se = draws.std(axis=0, ddof=1)
        if draws is not None and self.interval == "percentile":
            lower, upper = np.quantile(draws, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0)
        elif self.interval == "logit":
            lower, upper = logit_limits(estimate, self.z * se, low, high)
        else:
            lower, upper = estimate - self.z * se, estimate + self.z * se
        return Estimates(estimate, se, np.clip(lower, low, high), np.clip(upper, low, high))

    def survival(self, times: Floats) -> Estimates:
        positions = self.positions(times)
        result = np.empty((4, len(times)))
        for block in blocks(len(times), 1 if self.replicates is None else len(self.replicates), 1 << 21):
            at = positions[block]
            se = np.full(len(at), np.nan) if self.curve.se is None else self.curve.se[at]
            draws = None if self.replicates is None else self.curve.from_knots(self.replicates, 1.0, at)
            result[:, block] = self._limits(self.values[at], se, draws, 0, 1)
        result[:, positions < 0] = [[1], [0], [1], [1]]
        return Estimates(*result)

    def linear(self, functional: Functional) -> Estimates:
        constant, coefficients, low, high = functional
        estimate = np.array([constant + coefficients @ (self.values - 1)])
        at_knots = self.curve.onto_knots(coefficients)
        se, draws = np.array([np.nan]), None
        with one_thread():
            if self.replicates is not None:
                draws = (constant + (self.replicates - 1) @ at_knots)[:, None]
            elif self.curve.influence is not None:
                se = np.array([np.linalg.norm(self.curve.influence.of(at_knots))])
        return self._limits(estimate, se, draws, low, high)

    def restricted_mean(self, limit: float) -> Functional:
        """E[min(T, limit)]."""
        widths = np.diff(np.minimum(np.append(self.curve.times, limit), limit))
        return Functional(limit, widths, min(self.origin, limit), limit)

    def mean(self, nu: Callable[[Any], Any]) -> Functional:
        """E[nu(T)]. The mass left after the last event counts at infinity if nu is finite there."""
        last = self.curve.times[-1]
        later = last + (self.horizon - self.origin) * np.geomspace(1e-6, 1e3, 60)
        inside = apply_to_times(nu, np.concatenate(([self.origin], self.curve.times)))
        if not np.isfinite(inside[1:]).all():
            at = self.curve.times[~np.isfinite(inside[1:])][0]
            raise DataError(f"nu is missing or infinite at the event time {at:g}.")
        try:
            at_infinity = apply_to_times(nu, np.array([np.inf]))[0]
        except (ArithmeticError, ValueError):
            at_infinity = np.nan
        try:
            tail = apply_to_times(nu, later[later > self.horizon])
        except ArithmeticError:
            tail = np.array([np.inf])
        placed = "infinity"
        if not np.isfinite(at_infinity):
            placed, at_infinity = f"the last exit, {self.horizon:g}", apply_to_times(nu, np.array([self.horizon]))[0]
        left = self.values[-1]
        if abs(left) > 1e-3 and not np.allclose(tail, at_infinity, rtol=1e-9, atol=0):
            warn(
                f"{self.method} leaves {left:.1%} of the population alive after the last exit ({self.horizon:g}), "
                f"where nu still varies. The data cannot say when they die; the mean counts them at {placed}. "
                "A function that is constant by then, as in rmst, avoids this."
            )
        values = np.append(inside[1:], at_infinity)
        between = apply_to_times(nu, np.linspace(self.origin, self.horizon, 257))
        seen = np.concatenate((inside, values, tail, between))
        return Functional(values[-1], np.diff(values), float(np.nanmin(seen)), float(np.nanmax(seen)))

    def quantiles(self, shares: Floats) -> Estimates:
        """The first time that the curve, and each of its limits, is at most 1 - share."""
        curve = self.survival(self.curve.times)

        def crossing(values: Floats) -> Floats:
            if np.isnan(values).any():
                return np.full(len(shares), np.nan)
            first = np.searchsorted(-np.minimum.accumulate(values), shares - 1 - 1e-12)
            return np.append(self.curve.times, np.inf)[first]

        estimate, lower, upper = crossing(curve.estimate), crossing(curve.lower), crossing(curve.upper)
        for share, value, limit in zip(shares, estimate, upper, strict=True):
            if np.isinf(value):
                warn(
                    f"The {share:g} quantile of {self.method} lies beyond the data, and is given as NaN: the curve "
                    f"ends at {curve.estimate[-1]:.3f} at time {self.horizon:g}."
                )
            elif np.isinf(limit):
                warn(f"The upper limit of the {share:g} quantile of {self.method} lies beyond the data.")
        with np.errstate(invalid="ignore"):
            se = (upper - lower) / (2 * self.z)
        return Estimates(np.where(np.isinf(estimate), np.nan, estimate), se, lower, upper)
