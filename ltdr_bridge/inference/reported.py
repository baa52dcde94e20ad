"""Estimands of one curve, with their uncertainty."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import DataError, warn
from ..estimands.curve import Curve
from ..estimands.linear import Functional, Span, value_at
from ..estimands.quantiles import crossings
from ..parallel.executor import one_thread
from ..support.arrays import Floats, Ints, blocks, evenly_spaced
from .influence import Influence
from .limits import Intervals, Limits, band_width, logit_limits
from .quantity import Quantity
from .sampling import Survey

_MOST_BAND_TIMES, _FEWEST_STEPS = 1000, 5
_FEWEST_TIMES, _MOST_TIMES, _MOST_INFLUENCES = 20, 300, 1 << 24


@dataclass(frozen=True)
class ReportedCurve:
    """A curve as it is reported; it is number `index` among those of its `method`.

    `replicates` are bootstrap curves at the knots. Without them, errors come from the influence
    curve, which `find_influence` gives when it is first needed.
    """

    method: str
    curve: Curve
    index: int
    find_influence: Callable[[], Influence | None]
    intervals: Intervals
    span: Span
    survey: Survey
    source: Hashable
    replicates: Floats | None = None
    numbers: Ints | None = None  # of the replicates
    sign: float = 1.0  # by which the influence is multiplied

    @property
    def imputations(self) -> Sequence[ReportedCurve]:
        """The curves that it is pooled from, or else itself."""
        return [self]

    @property
    def has_errors(self) -> bool:
        return all(own.replicates is not None or own.curve.se is not None for own in self.imputations)

    def most_times(self) -> int:
        """Each time costs an influence for every subject, so a large cohort gets fewer."""
        return int(np.clip(_MOST_INFLUENCES // len(self.survey.row_weights), _FEWEST_TIMES, _MOST_TIMES))

    def as_risk(self) -> ReportedCurve:
        """One minus this survival curve."""
        curve = replace(self.curve, values=1 - self.curve.values, initial=0.0)
        return replace(self, curve=curve, replicates=None if self.replicates is None else 1 - self.replicates, sign=-1)

    def positions(self, times: Floats) -> Ints:
        """The last jump at or before each time; -1 if there is none."""
        return np.searchsorted(self.curve.times, times + self.span.tolerance, side="right") - 1

    def jumps(self) -> Floats:
        """Where the curve starts, jumps and ends."""
        times, (origin, horizon, _) = self.curve.times, self.span
        return np.concatenate(([origin], times[(times > origin) & (times < horizon)], [horizon]))

    def spread_over(self, first: float, last: float, *others: ReportedCurve) -> tuple[Floats, bool]:
        """The two ends and the jumps between them, of any `others` too, and whether that is every jump."""
        jumps = np.concatenate([own.curve.times for own in (self, *others)])
        times = np.union1d([first, last], jumps[(jumps > first) & (jumps < last)])
        most = min(own.most_times() for own in (self, *others))
        return times[evenly_spaced(len(times), most)], len(times) <= most

    def values(self, times: Floats) -> Limits:
        curve, positions, result = self.curve, self.positions(times), np.empty((4, len(times)))
        for block in blocks(len(times), 1 if self.replicates is None else len(self.replicates), 1 << 21):
            at = positions[block]
            se = np.full(len(at), np.nan) if curve.se is None else curve.se[at]
            draws = None if self.replicates is None else curve.from_knots(self.replicates, at)
            result[:, block] = self.intervals.around(curve.values[at], se, draws, 0, 1)
        result[:, positions < 0] = curve.initial * np.array([[1], [0], [1], [1]])
        return Limits(*result)

    def without_replicates(self) -> ReportedCurve:
        return replace(self, replicates=None, numbers=None, intervals=self.intervals._replace(freedom=np.inf))

    def influences(self, functionals: Iterable[Functional]) -> Floats | None:
        """As (subjects, functionals)."""
        return self._influences(
            np.array([self.curve.onto_knots(functional.coefficients) for functional in functionals]).T
        )

    def _influences(self, at_knots: Floats) -> Floats | None:
        with one_thread():
            influence = self.find_influence()
            return None if influence is None else influence.of(self.index, self.sign * at_knots)

    def quantity(self, functionals: Iterable[Functional]) -> Quantity:
        moved = self.curve.values - self.curve.initial
        parts = [
            (f.constant, f.coefficients @ moved, self.curve.onto_knots(f.coefficients), *f[2:]) for f in functionals
        ]
        constants, changes, at_knots, low, high = (np.array(values) for values in zip(*parts, strict=True))
        if self.replicates is not None:
            with one_thread():
                rows = (self.replicates - self.curve.initial) @ at_knots.T - changes
        else:
            rows = self._influences(at_knots.T)
            rows = None if rows is None else self.survey.unit_totals(rows)
        known = self.survey.degrees_of_freedom, self.numbers, self.intervals.freedom
        return Quantity.of(constants + changes, self.source, rows, *known).within(low, high)

    def quantile_quantity(self, shares: Floats) -> Quantity:
        """The variation of survival at each quantile, over the curve's slope between the quantile's limits.

        Where the curve crosses those limits in a few steps, as in whole years, it has no slope to go by.
        """
        found, curve = self.quantiles(shares), self.curve
        at = np.where(np.isnan(found.estimate), curve.times[-1], found.estimate)
        own = self.quantity(value_at(curve, self.span, time) for time in at)
        steps = np.searchsorted(curve.times, found.upper, side="right") - np.searchsorted(curve.times, found.lower)
        coarse = (steps < _FEWEST_STEPS) & np.isfinite(found.se)
        for share in shares[coarse]:
            warn(
                f"The {share:g} quantile of {self.method} has no limits or p in a comparison, because the curve falls "
                "there in a few large steps, as with tied times. Compare survival or the restricted mean instead.",
                "no-comparison",
            )
        return own.mapped(found.estimate, lambda rows: rows * np.where(coarse, np.nan, found.se / own.se))

    def quantiles(self, shares: Floats) -> Limits:
        """The first time that a survival curve, and each of its limits, is at most 1 - share."""
        curve = self.values(self.curve.times)
        estimate, lower, upper = (
            crossings(self.curve.times, v, shares) for v in (curve.estimate, curve.lower, curve.upper)
        )
        for share, value, limit in zip(shares, estimate, upper, strict=True):
            if np.isinf(value):
                warn(
                    f"The {share:g} quantile of {self.method} lies beyond the data, and is given as NaN: the curve "
                    f"ends at {curve.estimate[-1]:.3f} at time {self.span.horizon:g}.",
                    "beyond-data",
                )
            elif np.isinf(limit):
                warn(f"The upper limit of the {share:g} quantile of {self.method} lies beyond the data.", "beyond-data")
        with np.errstate(invalid="ignore"):
            se = (upper - lower) / (2 * self.intervals.z)
        return Limits(np.where(np.isinf(estimate), np.nan, estimate), se, lower, upper)

    def band(self, times: Floats, rng: np.random.Generator, draws: int) -> Limits:
        """Pointwise intervals on the logit scale, widened until they hold at every time at once.

        The deviations are the bootstrap replicates', or `draws` sums of the influence curve with normal multipliers.
        """
        estimate, se, _, _ = self.values(times)
        at = np.unique(self.positions(times[se > 1e-7]))
        if not len(at):
            return Limits(estimate, se, estimate - se, estimate + se)
        knots = np.unique(at if self.curve.spread is None else self.curve.spread.cell[at])
        knots = knots[evenly_spaced(len(knots), _MOST_BAND_TIMES)]
        if self.replicates is not None:
            deviations = self.replicates[:, knots] - self.replicates[:, knots].mean(axis=0)
            if np.isfinite(self.intervals.freedom):  # too few to show the tail of the largest deviation
                deviations = rng.standard_normal((draws, len(deviations))) @ deviations
        elif (influence := self.find_influence()) is not None:
            with one_thread():
                deviations = influence.draws(self.index, rng, draws, knots)
        else:
            raise DataError(f"A band for {self.method} needs bootstrap replicates.")
        return Limits(estimate, se, *logit_limits(estimate, band_width(deviations, self.intervals) * se, 0, 1))
