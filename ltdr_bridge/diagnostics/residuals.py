"""Score residuals of a Cox fit, and the two tests of proportional hazards that rest on them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..data.design import Design
from ..data.outcome import Outcome
from ..data.risk_sets import product_limit_hazard
from ..learners.cox import Cox
from ..support.arrays import Floats, Ints, blocks, evenly_spaced

_MOST_TIMES = 2000
PATHS_SHOWN = 40


def _tally(index: Ints, size: int) -> sparse.csr_array:
    """The matrix that adds rows up by `index`."""
    return sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))), shape=(size, len(index)))


class ScorePaths(NamedTuple):
    """Standardised score processes, as (times, terms) and (times, terms, draws), with a p a term and one in all."""

    times: Floats
    observed: Floats
    simulated: Floats
    largest: Floats
    p: Floats


class Residuals:
    """Of a native Cox `model` on its training rows, for the terms that it could estimate.

    With case weights or clusters the rows are not independent, so variances are sandwiches by subject or cluster.
    """

    def __init__(self, model: Cox, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        self.outcome, self.weighted = outcome, weights is not None or outcome.cluster is not None
        self.likelihood = fitted = model.likelihood_of(design, outcome, weights)
        at = fitted.at(model.coef_)
        self.estimated = np.diag(model.covariance_) > 0
        spread = fitted.x[:, self.estimated].std(axis=0)
        self.x, means = fitted.x[:, self.estimated] / spread, at.means[:, self.estimated] / spread
        self.spread, self.risk = spread, fitted.weights * np.exp(fitted.x @ model.coef_)

        # Efron's rule gives each of a time's tied events a risk set of its own.
        size, self.own_time = len(fitted.times), np.maximum(fitted.last - 1, 0)
        counts = np.bincount(self.own_time[fitted.event], minlength=size)
        time = np.repeat(np.arange(size), counts)
        gone = fitted.efron * (np.arange(len(time)) - (np.cumsum(counts) - counts)[time]) / counts[time]
        by_time, terms = _tally(time, size), np.column_stack((np.ones(len(time)), means))
        terms *= (at.shares / at.totals)[:, None]
        self.hazard, self.relief = by_time @ terms, by_time @ (terms * gone[:, None])
        mean = by_time @ means / counts[:, None]
        self.schoenfeld = (self.x - mean[self.own_time]) * (fitted.weights * fitted.event)[:, None]
        subject = outcome.unit_numbers()
        self.subject, self.by_subject = subject, _tally(subject, subject.max() + 1)
        self.moves, self.slopes = np.zeros((subject.max() + 1, 0)), np.zeros((size, self.x.shape[1], 0))

    def by_time(self) -> Floats:
        """The score's increments, as (times, terms)."""
        return _tally(self.own_time, len(self.hazard)) @ self.schoenfeld

    def allow_for(self, moves: Floats, slopes: Floats) -> None:
        """Add the variance from other parameters that the rows depend on.

        `moves` (subjects, parameters) is each subject's influence on them, and `slopes` (times,
        terms, parameters) is their effect on `by_time`.
        """
        self.moves, self.slopes = moves, slopes

    def coefficient_moves(self) -> Floats:
        """Each subject's influence on the estimated coefficients."""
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

    def cumulative_tests(self, rng: np.random.Generator, draws: int) -> ScorePaths:
        """The supremum test of Lin, Wei and Ying (1993), simulated with a normal multiplier a subject."""
        fitted, (n, p) = self.likelihood, self.x.shape
        size, flat = len(fitted.times), np.ones(len(fitted.times))
        times = np.unique(fitted.times)
        times = times[evenly_spaced(len(times), _MOST_TIMES)]
        onto_grid = _tally(np.searchsorted(times, fitted.times), len(times))
        joining = (_tally(fitted.first, size + 1) - _tally(fitted.last, size + 1))[:size]
        dying = _tally(self.own_time, size).multiply(fitted.event).tocsr()
        information = self.information(flat)
        scale, moves = np.sqrt(np.diag(information)), self.scores(flat) @ np.linalg.inv(information)
        observed = np.cumsum(onto_grid @ self.by_time(), axis=0) / scale

        def statistics(paths: Floats) -> Floats:
            return np.concatenate((np.abs(paths).max(axis=0), [np.abs(paths).sum(axis=1).max(axis=0)]))

        largest, exceeding, shown = statistics(observed), np.zeros(p + 1), []
        for batch in blocks(draws, n, 1 << 17):
            multipliers = rng.standard_normal((batch.stop - batch.start, len(moves))).T
            # Each draw would also move the estimate, which takes back the part of the path that ends away from 0.
            each = multipliers[self.subject]
            risk = self.risk[:, None] * (each + self.x @ (moves.T @ multipliers))
            at_risk, leaving = np.cumsum(joining @ risk, axis=0), dying @ risk
            paths = np.empty((len(times), p, each.shape[1]))
            for j in range(p):
                moment = risk * self.x[:, j, None]
                expected = (
                    np.cumsum(joining @ moment, axis=0) * self.hazard[:, :1] - at_risk * self.hazard[:, j + 1, None]
                )
                expected -= (dying @ moment) * self.relief[:, :1] - leaving * self.relief[:, j + 1, None]
                steps = (
                    dying @ (each * self.schoenfeld[:, j, None])
                    - expected
                    + self.slopes[:, j] @ (self.moves.T @ multipliers)
                )
                paths[:, j] = np.cumsum(onto_grid @ steps, axis=0) / scale[j]
            exceeding += (statistics(paths) >= largest[:, None] - 1e-9).sum(axis=1)
            if batch.start < PATHS_SHOWN:
                shown.append(paths[..., : PATHS_SHOWN - batch.start])
        return ScorePaths(times, observed, np.concatenate(shown, axis=2), largest, (exceeding + 1) / (draws + 1))
