"""Estimands of one curve, with their uncertainty."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import DataError, warn
from ..estimands.curve import Curve
from ..estimands.linear import Functional, Span, value_at
from ..estimands.quantiles import crossings
from ..parallel.executor import one_thread
from ..support.arrays import Floats, Ints, blocks, evenly_spaced
from .influence import Influence
from .joint import Linearised
from .limits import Intervals, Limits, logit_limits
from .sampling import Survey

_MOST_BAND_TIMES = 1000


@dataclass(frozen=True)
class ReportedCurve:
    """A curve as it is reported; it is number `index` among those of its `method`.

    `replicates` are bootstrap curves at the knots. Without them, errors come from the influence
    curve, which `find_influence` gives when it is first needed.
    """

    method: str
    curve: Curve
    index: int
    replicates: Floats | None
    find_influence: Callable[[], Influence | None]
    intervals: Intervals
    span: Span
    survey: Survey
    numbers: Ints | None = None  # of the replicates

    def positions(self, times: Floats) -> Ints:
        """The last jump at or before each time; -1 if there is none."""
        return np.searchsorted(self.curve.times, times + self.span.tolerance, side="right") - 1

    def jumps(self) -> Floats:
        """Where the curve starts, jumps and ends."""
        times, (origin, horizon, _) = self.curve.times, self.span
        return np.concatenate(([origin], times[(times > origin) & (times < horizon)], [horizon]))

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
            return None if influence is None else influence.of(self.index, at_knots)

    def linearised(self, functionals: Iterable[Functional]) -> Linearised:
        moved = self.curve.values - self.curve.initial
        parts = [(f.constant, f.coefficients @ moved, self.curve.onto_knots(f.coefficients)) for f in functionals]
        constants, changes, at_knots = (np.array(values) for values in zip(*parts, strict=True))
        if self.replicates is not None:
            with one_thread():
                rows = constants + (self.replicates - self.curve.initial) @ at_knots.T
        else:
            rows = self._influences(at_knots.T)
            rows = None if rows is None else self.survey.unit_totals(rows)
        return Linearised(constants + changes, rows, self.numbers, self.survey.degrees_of_freedom)

    def linear(self, functionals: Sequence[Functional]) -> Limits:
        result = np.empty((4, len(functionals)))
        for block in blocks(len(functionals), len(self.survey.row_weights), 1 << 22):
            found = self.linearised(functionals[block])
            low, high = np.array([(functional.low, functional.high) for functional in functionals[block]]).T
            se, draws = np.linalg.norm(found.deviations(), axis=0), None if found.numbers is None else found.rows
            result[:, block] = self.intervals.around(found.estimate, se, draws, low, high)
        return Limits(*result)

    def linearised_quantiles(self, shares: Floats) -> Linearised:
        """By the influence of survival at each quantile, over the curve's slope between the quantile's limits."""
        found, times = self.quantiles(shares), self.curve.times
        if self.replicates is not None:
            everywhere = np.arange(len(times))
            draws = np.array(
                [crossings(times, self.curve.from_knots(row, everywhere), shares) for row in self.replicates]
            )
            return Linearised(found.estimate, draws, self.numbers, self.survey.degrees_of_freedom)
        at = np.where(np.isnan(found.estimate), times[-1], found.estimate)
        own = self.linearised(value_at(self.curve, self.span, time) for time in at)
        with np.errstate(all="ignore"):
            rows = None if own.rows is None else own.rows * (found.se / np.linalg.norm(own.rows, axis=0))
        return own._replace(estimate=found.estimate, rows=rows)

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
                    f"ends at {curve.estimate[-1]:.3f} at time {self.span.horizon:g}."
                )
            elif np.isinf(limit):
                warn(f"The upper limit of the {share:g} quantile of {self.method} lies beyond the data.")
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


def band_width(deviations: Floats, intervals: Intervals) -> float:
    """In standard errors: the quantile of the largest standardised deviation, and at least the pointwise width."""
    largest = np.abs(deviations / np.maximum(deviations.std(axis=0, ddof=1), 1e-12)).max(axis=1)
    return max(intervals.widened(float(np.quantile(largest, intervals.level, method="higher"))), intervals.z)
