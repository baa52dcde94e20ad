"""Score residuals of a Cox fit, and the Schoenfeld test of proportional hazards."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse, special

from ...data.design import Design
from ...data.outcome import Outcome
from ...data.risk_sets import product_limit_hazard
from ...support.arrays import Bools, Floats, Ints
from .likelihood import PartialLikelihood
from .proportional import ProportionalHazards


def tally(index: Ints, size: int) -> sparse.csr_array:
    """The matrix that adds rows up by `index`."""
    return sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))), shape=(size, len(index)))


class ScoreResiduals:
    """Of a Cox `model` on its training rows, for the terms that it could estimate.

    With case weights or clusters the rows are not independent, so variances are sandwiches by subject or cluster.
    """

    def __init__(self, model: ProportionalHazards, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        self.outcome, self.weighted = outcome, weights is not None or outcome.cluster is not None
        terms, self.stratum = model.centred_rows(design)
        self.likelihood = fitted = PartialLikelihood.of(terms, outcome, weights, self.stratum, model.uses_efron())
        self.estimated = np.diag(model.covariance_) > 0
        self.tested = self._to_test()
        self.left_out = int(self.estimated.sum() - self.tested.sum())
        x = terms.columns(np.flatnonzero(self.tested))
        self.spread, self.risk = x.std(axis=0), fitted.risks(model.coef_)
        self.x = x / self.spread
        at = fitted.risk_sums(self.risk, self.x)

        # Efron's rule gives each of a time's tied events a risk set of its own.
        size, self.own_time = len(fitted.times), np.maximum(fitted.last - 1, 0)
        counts = np.bincount(self.own_time[fitted.event], minlength=size)
        time = np.repeat(np.arange(size), counts)
        gone = fitted.efron * (np.arange(len(time)) - (np.cumsum(counts) - counts)[time]) / counts[time]
        by_time, steps = tally(time, size), np.column_stack((np.ones(len(time)), at.means))
        steps *= (at.shares / at.totals)[:, None]
        self.hazard, self.relief = by_time @ steps, by_time @ (steps * gone[:, None])
        mean, self._events_by_time = by_time @ at.means / counts[:, None], by_time
        self.schoenfeld = (self.x - mean[self.own_time]) * (fitted.weights * fitted.event)[:, None]
        subject = outcome.unit_numbers()
        self.subject, self.by_subject = subject, tally(subject, subject.max() + 1)
        self.moves, self.slopes = np.zeros((subject.max() + 1, 0)), np.zeros((size, self.x.shape[1], 0))

    def _to_test(self) -> Bools:
        return self.estimated

    def by_time(self) -> Floats:
        """The score's increments, as (times, terms)."""
        return tally(self.own_time, len(self.hazard)) @ self.schoenfeld

    def expected_by_time(self, outcome: Outcome) -> Floats:
        """What `by_time` takes from the events' own terms, had the rows joined the risk sets as in `outcome`."""
        fitted = self.likelihood
        moved = PartialLikelihood.of(fitted.x, outcome, fitted.weights, self.stratum, fitted.efron)
        sums = moved.risk_sums(self.risk, self.x)
        return self._events_by_time @ (sums.means * sums.shares[:, None])

    def allow_for(self, moves: Floats, slopes: Floats) -> None:
        """Add the variance from other parameters that the rows depend on.

        `moves` (subjects, parameters) is each subject's influence on them, and `slopes` (times,
        terms, parameters) is their effect on `by_time`.
        """
        self.moves, self.slopes = moves, slopes

    def coefficient_moves(self) -> Floats:
        """Each subject's influence on the tested coefficients."""
        flat = np.ones(len(self.hazard))
        return self.scores(flat) @ np.linalg.inv(self.information(flat)) / self.spread

    def _expected(self, emphasis: Floats) -> Floats:
        """Each row's compensator of the score, with time t counting `emphasis[t]` times."""
        fitted = self.likelihood
        total = np.pad(np.cumsum(self.hazard * emphasis[:, None], axis=0), ((1, 0), (0, 0)))
        passed = total[fitted.last] - total[fitted.first]
        passed -= (self.relief * emphasis[:, None])[self.own_time] * fitted.event[:, None]
        return self.risk[:, None] * (self.x * passed[:, :1] - passed[:, 1:])

    def scores(self, emphasis: Floats) -> Floats:
        """(subjects, terms)."""
        own = self.by_subject @ (self.schoenfeld * emphasis[self.own_time, None] - self._expected(emphasis))
        return own + self.moves @ np.einsum("t,tpq->qp", emphasis, self.slopes)

    def information(self, emphasis: Floats) -> Floats:
        return self._expected(emphasis).T @ self.x

    def trend(self) -> Floats:
        """One minus the product-limit curve just before each time, centred: the default of R's cox.zph."""
        times, first, last = self.outcome.intervals
        hazard, _ = product_limit_hazard(first, last, self.outcome.event, np.ones(len(first)), len(times))
        values = 1 - np.append(1, np.cumprod(1 - hazard))[np.searchsorted(times, self.likelihood.times)]
        return values - values[self.own_time[self.outcome.event]].mean()

    def schoenfeld_tests(self, groups: Sequence[Ints]) -> list[tuple[float, int, float]]:
        """Chi-square, degrees of freedom and p of the score test that a group's coefficients follow the trend."""
        trend = self.trend()
        flat, score = np.ones(len(trend)), trend[self.own_time] @ self.schoenfeld
        cross = self.information(trend)
        absorbed = np.linalg.solve(self.information(flat), cross)
        variance: Floats
        if self.weighted:
            adjusted = self.scores(trend) - self.scores(flat) @ absorbed
            variance = adjusted.T @ adjusted
        else:
            variance = self.information(trend**2) - cross @ absorbed
        tests = []
        for group in groups:
            values, axes = np.linalg.eigh(variance[np.ix_(group, group)])
            informed = values > 1e-10 * self.outcome.event.sum()
            statistic = float(((score[group] @ axes)[informed] ** 2 / values[informed]).sum())
            freedom = int(informed.sum())
            tests.append((statistic, freedom, float(special.chdtrc(freedom, statistic)) if freedom else np.nan))
        return tests
