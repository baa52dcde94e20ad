"""Estimates with their sampling variation. Every limit and p of a comparison comes from this one type."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain
from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..support.arrays import Floats, Ints
from .limits import Intervals, Limits, band_width, barnard_rubin

# The two parts of a quantity that is pooled over imputations.
_WITHIN, _BETWEEN = "within imputations", "between imputations"


class Variation(NamedTuple):
    """With `numbers`, `rows` holds those replicates less the estimate, and otherwise each unit's influence."""

    rows: Floats
    units: int  # the degrees of freedom of the sampling design
    numbers: Ints | None = None
    freedom: float = inf  # of Student's t, where the replicates are few

    def deviations(self) -> Floats:
        """Rows whose cross-products are the covariance."""
        return self.rows if self.numbers is None else (self.rows - self.rows.mean(axis=0)) / np.sqrt(len(self.rows) - 1)


def _paired(parts: Sequence[Variation]) -> list[Variation]:
    """Each on the replicates that worked for all. Influences cannot be paired with replicates, nor with no errors."""
    numbers = [part.numbers for part in parts if part.numbers is not None]
    if len(numbers) == len(parts):
        common = reduce(np.intersect1d, numbers)
        return [
            p._replace(rows=p.rows[np.isin(own, common)], numbers=common) for p, own in zip(parts, numbers, strict=True)
        ]
    if numbers or len({len(part.rows) for part in parts}) > 1:
        return [Variation(np.full((1, part.rows.shape[1]), np.nan), part.units) for part in parts]
    return list(parts)


def _root(covariance: Floats) -> Floats:
    """A symmetric matrix whose square is the `covariance`."""
    values, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * np.sqrt(np.maximum(values, 0))) @ axes.T)


def _fewer_rows(rows: Floats) -> Floats:
    """With the same cross-products. A column that is not known stays so."""
    if len(rows) <= 2 * rows.shape[1]:
        return rows
    known, scale = np.isfinite(rows).all(axis=0), np.abs(rows).max(axis=0)
    scale = np.where(known & (scale > 0), scale, 1)
    rows = np.where(known, rows / scale, 0)
    return np.where(known, _root(rows.T @ rows) * scale * rows.any(axis=0), np.nan)


class Wald(NamedTuple):
    """`f` has an F distribution with `df` and `df2` degrees of freedom, as in Hotelling's test, and `p` is its tail."""

    chisq: float
    df: int
    p: float
    f: float
    df2: float


@dataclass(frozen=True)
class Quantity:
    """`parts` has the variation from each independent source, such as a group. The truth lies in [low, high]."""

    estimate: Floats
    parts: Mapping[Hashable, Variation]
    low: Floats | float = -inf
    high: Floats | float = inf

    @classmethod
    def of(
        cls, estimate: Floats, source: Hashable, rows: Floats | None, units: int, numbers: Ints | None = None,
        freedom: float = inf,
    ) -> Quantity:  # fmt: skip
        """Without `rows` it has no errors."""
        rows = np.full((1, len(estimate)), np.nan) if rows is None else rows
        return cls(estimate, {source: Variation(rows, units, numbers, freedom)})

    @staticmethod
    def stacked(quantities: Sequence[Quantity]) -> Quantity:
        """One after another, with their covariances."""
        ends, parts = np.cumsum([len(own.estimate) for own in quantities]), {}
        for source in dict.fromkeys(source for own in quantities for source in own.parts):
            sharing = [k for k, own in enumerate(quantities) if source in own.parts]
            paired = _paired([quantities[k].parts[source] for k in sharing])
            rows = np.zeros((len(paired[0].rows), ends[-1]))
            for k, part in zip(sharing, paired, strict=True):
                rows[:, ends[k] - part.rows.shape[1] : ends[k]] = part.rows
            parts[source] = paired[0]._replace(rows=rows, freedom=min(part.freedom for part in paired))
        return Quantity(np.concatenate([own.estimate for own in quantities]), parts)

    @staticmethod
    def pooled(each: Iterable[Quantity]) -> Quantity:
        """By Rubin's rules, from the same quantity in each imputation. One alone is left as it is.

        Pooling comes last: the result no longer knows which subjects it shares with another quantity.
        """
        first = next(each := iter(each))
        if (second := next(each, None)) is None:
            return first
        estimates, replicates = [], 0.0
        rows: Floats = np.empty((0, len(first.estimate)))
        for own in chain((first, second), each):
            estimates.append(own.estimate)
            replicates += sum(inf if part.numbers is None else len(part.numbers) - 1 for part in own.parts.values())
            with np.errstate(all="ignore"):
                rows = _fewer_rows(np.vstack([rows, *(part.deviations() for part in own.parts.values())]))
        m, complete = len(estimates), int(min(sum(part.units for part in first.parts.values()), replicates))
        with np.errstate(invalid="ignore"):
            mean = np.mean(estimates, axis=0)
            between = np.where(np.ptp(estimates, axis=0) == 0, 0, (estimates - mean) * np.sqrt((1 + 1 / m) / (m - 1)))
        found = {_WITHIN: Variation(rows / np.sqrt(m), complete), _BETWEEN: Variation(between, 0)}
        return Quantity(mean, found, first.low, first.high)  # type: ignore[arg-type]

    def _pooling(self) -> Floats | None:
        if _BETWEEN not in self.parts:
            return None
        within, between = self.parts[_WITHIN], self.parts[_BETWEEN].rows
        return barnard_rubin((within.rows**2).sum(axis=0), (between**2).sum(axis=0), len(between), within.units)

    def within(self, low: Floats | float, high: Floats | float) -> Quantity:
        return replace(self, low=low, high=high)

    def mapped(
        self, estimate: Floats, tangent: Callable[[Floats], Floats], exact: Callable[[Floats], Floats] | None = None
    ) -> Quantity:
        """A function of it, with that `estimate`. Influences follow its `tangent`, and replicates its `exact` values.

        Where a replicate has no value, as 0 has no logarithm, all the replicates follow the tangent instead.
        """
        parts = {}
        with np.errstate(all="ignore"):
            for source, part in self.parts.items():
                rows = tangent(part.rows)
                if exact is not None and part.numbers is not None:
                    moved = exact(self.estimate + part.rows) - estimate
                    rows = np.where(np.isfinite(moved).all(axis=0), moved, rows)
                parts[source] = part._replace(rows=rows)
        return Quantity(estimate, parts)

    def take(self, places: Ints) -> Quantity:
        return self.mapped(self.estimate[places], lambda rows: rows[:, places])

    def __sub__(self, other: Quantity) -> Quantity:
        size = len(self.estimate)
        with np.errstate(invalid="ignore"):
            found = Quantity.stacked([self, other]).mapped(
                self.estimate - other.estimate, lambda r: r[:, :size] - r[:, size:]
            )
        return found.within(self.low - other.high, self.high - other.low)

    def over(self, other: Quantity) -> Quantity:
        """Divided by the one estimate of `other`."""
        with np.errstate(all="ignore"):
            ratio = self.estimate / other.estimate
        return Quantity.stacked([self, other]).mapped(
            ratio, lambda rows: (rows[:, :-1] - ratio * rows[:, -1:]) / other.estimate, lambda v: v[:, :-1] / v[:, -1:]
        )

    def logged(self) -> Quantity:
        with np.errstate(all="ignore"):  # a replicate at 0 comes back from its deviation as rounding noise
            return self.mapped(
                np.log(self.estimate), lambda r: r / self.estimate, lambda v: np.log(v * (v > 1e-12 * self.estimate))
            )

    @property
    def se(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(np.sqrt(sum((part.deviations() ** 2).sum(axis=0) for part in self.parts.values())))

    def covariance(self) -> Floats:
        return np.asarray(sum(rows.T @ rows for rows in (part.deviations() for part in self.parts.values())))

    def _under(self, intervals: Intervals) -> tuple[Intervals, Floats | None]:
        """The intervals that its variation allows, and the replicates if those are percentile ones."""
        parts, draws = list(self.parts.values()), None
        if (pooling := self._pooling()) is not None:
            return intervals._replace(freedom=pooling[0]), None
        if intervals.kind == "percentile" and all(part.numbers is not None for part in parts):
            draws = self.estimate + sum(part.rows for part in _paired(parts))
        return intervals._replace(freedom=min(part.freedom for part in parts)), draws

    def limits(self, intervals: Intervals) -> Limits:
        intervals, draws = self._under(intervals)
        with np.errstate(all="ignore"):
            found = intervals.around(self.estimate, self.se, draws, self.low, self.high)
        return found._replace(se=self.se).pooled(self._pooling())

    def tested(self, intervals: Intervals) -> tuple[Limits, Floats]:
        """The limits of a difference, and the two-sided p of its being 0. They exclude 0 just when p < 1 - level.

        An estimate or error that is not finite has neither.
        """
        own, draws = self._under(intervals._replace(kind=intervals.kind.replace("logit", "normal")))
        found = self.limits(own)
        p = own.p(found)
        for k in range(len(p) if draws is not None else 0):
            p[k] = _percentile_p(np.sort(np.asarray(draws)[:, k]), p[k], own.level)
        known = np.isfinite(found.estimate) & np.isfinite(found.se)
        se, lower, upper, p = np.where(known, [*found[1:], p], np.nan)
        return Limits(found.estimate, se, lower, upper).pooled(found.pooling), p

    def width(self, intervals: Intervals, rng: np.random.Generator, draws: int) -> Any:
        """Of a band, in standard errors: from the replicates if they are many and have one source, or normal draws."""
        (first, *others), varies = self.parts.values(), self.se > 1e-7
        if not varies.any():
            return 0.0
        deviations = first.deviations()[:, varies]
        if others or first.numbers is None or intervals.freedom < inf:
            deviations = rng.standard_normal((draws, varies.sum())) @ _root(self.covariance()[np.ix_(varies, varies)])
        return band_width(deviations, intervals)

    def band(self, intervals: Intervals, rng: np.random.Generator, draws: int) -> Limits:
        se, width = self.se, self.width(self._under(intervals)[0], rng, draws)
        return Limits(
            self.estimate, se, *np.clip([self.estimate - width * se, self.estimate + width * se], self.low, self.high)
        )

    def wald(self) -> Wald:
        """The test that all the estimands are 0. It allows for a covariance from few clusters or replicates."""
        if not (np.isfinite(covariance := self.covariance()).all() and np.isfinite(self.estimate).all()):
            return Wald(np.nan, 0, np.nan, np.nan, np.nan)
        values, axes = np.linalg.eigh(covariance)
        informed = values > 1e-10 * max(values.max(), 1e-300)
        chisq, df = float(((self.estimate @ axes)[informed] ** 2 / values[informed]).sum()), int(informed.sum())
        freedom = sum(min(p.units, inf if p.numbers is None else len(p.numbers) - 1) for p in self.parts.values())
        if df and _BETWEEN in self.parts:  # by the mean share of the variance that is due to the imputations
            between = self.parts[_BETWEEN].rows
            share = np.minimum(((between @ axes)[:, informed] ** 2 / values[informed]).sum() / df, 1)
            # Every estimand that is tested adds to what is known of that share.
            freedom = float(barnard_rubin(1 - share, share, df * (len(between) - 1) + 1, freedom)[0]) + df - 1
        if not df or freedom < df:
            return Wald(chisq, df, np.nan, np.nan, np.nan)
        f = chisq * (freedom - df + 1) / freedom / df
        return Wald(chisq, df, float(special.fdtrc(df, freedom - df + 1, f)), f, freedom - df + 1)


def _percentile_p(ordered: Floats, normal_p: float, level: float) -> float:
    """The level at which a percentile limit is 0. Beyond every replicate that is only known to be small."""
    if not ordered[0] <= 0 <= ordered[-1]:
        return float(np.min([normal_p, 2 / (len(ordered) + 1), (1 - level) / 2]))
    shares = np.linspace(0, 1, len(ordered))
    return float(min(2 * np.interp(0, ordered, shares), 2 * np.interp(0, -ordered[::-1], shares), 1))
