"""Confidence limits of the three kinds."""

from __future__ import annotations

from math import inf
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy import special

from ..support.arrays import Floats


class Limits(NamedTuple):
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats


def logit_limits(estimate: Floats, margin: Floats, low: Floats | float, high: Floats | float) -> tuple[Floats, Floats]:
    """estimate -/+ margin, taken on the logit scale of the range. At the ends of the range there is no such scale."""
    with np.errstate(all="ignore"):
        share = (estimate - low) / (high - low)
        factor = np.exp(np.minimum(margin / (high - low) / (share * (1 - share)), 500))
        lower, upper = (low + (high - low) * share / (share + (1 - share) * f) for f in (factor, 1 / factor))
    inside = (estimate - low > margin / 4) & (high - estimate > margin / 4)
    below, above = np.clip(estimate - margin, low, high), np.clip(estimate + margin, low, high)
    return np.where(inside, lower, below), np.where(inside, upper, above)


class Intervals(NamedTuple):
    """The `kind` of interval, and its coverage. An error from few replicates has finite degrees of `freedom`."""

    kind: str
    level: float
    freedom: float = inf

    @property
    def z(self) -> float:
        return self.widened(NormalDist().inv_cdf((1 + self.level) / 2))

    def widened(self, z: float) -> float:
        """The quantile of t that has the tail of this normal one."""
        return z if self.freedom == inf else float(-special.stdtrit(self.freedom, special.ndtr(-z)))

    def p(self, found: Limits) -> Floats:
        """Two-sided, of the hypothesis that the estimand is 0."""
        with np.errstate(all="ignore"):
            z = -np.abs(found.estimate / found.se)
            return np.asarray(2 * (special.ndtr(z) if self.freedom == inf else special.stdtr(self.freedom, z)))

    def around(
        self, estimate: Floats, se: Floats, draws: Floats | None, low: Floats | float, high: Floats | float
    ) -> Limits:
        """Limits within [low, high]. `draws`, as (replicates, estimates), take the place of `se`."""
        if draws is not None:
            se = draws.std(axis=0, ddof=1)
        if draws is not None and self.kind == "percentile":
            lower, upper = np.quantile(draws, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0)
        elif self.kind == "logit":
            lower, upper = logit_limits(estimate, self.z * se, low, high)
        else:
            lower, upper = estimate - self.z * se, estimate + self.z * se
        return Limits(estimate, se, np.clip(lower, low, high), np.clip(upper, low, high))


def band_width(deviations: Floats, intervals: Intervals) -> float:
    """In standard errors: the quantile of the largest standardised deviation, and at least the pointwise width."""
    largest = np.abs(deviations / np.maximum(deviations.std(axis=0, ddof=1), 1e-12)).max(axis=1)
    return max(intervals.widened(float(np.quantile(largest, intervals.level, method="higher"))), intervals.z)
