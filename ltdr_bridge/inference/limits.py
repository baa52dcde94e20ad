"""Confidence limits of the three kinds."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..support.arrays import Floats


class _Columns(NamedTuple):
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats


class Limits(_Columns):
    """If pooled over imputations, `pooling` has the degrees of freedom and fractions of missing information."""

    pooling: Floats | None = None

    def pooled(self, pooling: Floats | None) -> Limits:
        found = Limits(*self)
        found.pooling = pooling
        return found

    @classmethod
    def joined(cls, parts: Sequence[Limits]) -> Limits:
        pooling = [part.pooling for part in parts if part.pooling is not None]
        return cls(*np.hstack([np.empty((4, 0)), *parts])).pooled(np.hstack(pooling) if pooling else None)

    def pooling_columns(self) -> dict[str, Floats]:
        return {} if self.pooling is None else {"df": self.pooling[0], "fmi": self.pooling[1]}


def barnard_rubin(within: Floats, added: Floats, imputations: int, complete: float) -> Floats:
    """The degrees of freedom, and the fraction of missing information.

    `added` is the variance between the imputations, times 1 + 1 / m. `complete` is the freedom with nothing missing.
    """
    with np.errstate(all="ignore"):
        share = np.where(within + added == 0, 0, added / (within + added))
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        freedom = np.maximum(1 / (share**2 / (imputations - 1) + 1 / observed), 1)
    return np.array([freedom, np.where(within + added == 0, 0, share + (1 - share) * 2 / (freedom + 3))])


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
    freedom: Any = inf  # one number, or one for each estimate

    @property
    def z(self) -> Any:
        return self.widened(NormalDist().inv_cdf((1 + self.level) / 2))

    @property
    def _is_normal(self) -> bool:
        return np.ndim(self.freedom) == 0 and self.freedom == inf

    def widened(self, z: float) -> Any:
        """The quantile of t that has the tail of this normal one."""
        return z if self._is_normal else -special.stdtrit(self.freedom, special.ndtr(-z))

    def p(self, found: Limits) -> Floats:
        """Two-sided, of the hypothesis that the estimand is 0."""
        with np.errstate(all="ignore"):
            z = -np.abs(found.estimate / found.se)
            return np.asarray(2 * (special.ndtr(z) if self._is_normal else special.stdtr(self.freedom, z)))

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


def band_width(deviations: Floats, intervals: Intervals) -> Any:
    """In standard errors: the quantile of the largest standardised deviation, and at least the pointwise width."""
    largest = np.abs(deviations / np.maximum(deviations.std(axis=0, ddof=1), 1e-12)).max(axis=1)
    return np.maximum(intervals.widened(float(np.quantile(largest, intervals.level, method="higher"))), intervals.z)
