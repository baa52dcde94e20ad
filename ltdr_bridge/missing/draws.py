"""One step of the chained equations: for each blank, a row whose observed value it takes.

The first column of the predictors is 1, and the others are standardised. A weak ridge keeps every model estimable.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, special

from ..support.arrays import Floats, Ints

DONORS = 5
_RIDGE = 1.0


def _penalty(size: int) -> Floats:
    return np.append(1e-8, np.full(size - 1, _RIDGE))


def _nearest(means: Floats, wanted: Floats, rng: np.random.Generator) -> Ints:
    """For each of the `wanted`, the position of one of the nearest few `means`. Those that tie have equal chances."""
    order = np.argsort(means)
    ordered, count = means[order], min(DONORS, len(means))
    width = min(2 * count, len(means))
    window = np.clip(np.searchsorted(ordered, wanted) - count, 0, len(means) - width)[:, None] + np.arange(width)
    ranked = np.argsort(np.abs(ordered[window] - wanted[:, None]), axis=1)
    rows = np.arange(len(wanted))
    chosen = ordered[window[rows, ranked[rows, rng.integers(count, size=len(wanted))]]]
    return order[rng.integers(np.searchsorted(ordered, chosen), np.searchsorted(ordered, chosen, side="right"))]


class Matching:
    """For a number: predictive mean matching, with coefficients drawn from their posterior distribution."""

    def __init__(self, values: Floats) -> None:
        self.values = values - values.mean()

    def donors(self, seen: Floats, blank: Floats, rng: np.random.Generator) -> Ints:
        factor = np.linalg.cholesky(seen.T @ seen + np.diag(_penalty(seen.shape[1])))
        coefficients = linalg.cho_solve((factor, True), seen.T @ self.values, check_finite=False)
        means = seen @ coefficients
        freedom = max(len(seen) - seen.shape[1], 3)
        scale = np.sqrt(((self.values - means) ** 2).sum() / rng.chisquare(freedom))
        noise = linalg.solve_triangular(factor.T, rng.standard_normal(len(factor)), check_finite=False)
        return _nearest(means, blank @ (coefficients + scale * noise), rng)


def _logistic(x: Floats, outcome: Floats, weights: Floats, start: Floats) -> Floats:
    """Newton's method, with steps that are halved until the penalised likelihood rises."""
    penalty = _penalty(x.shape[1])

    def loss(own: Floats, linear: Floats) -> float:
        return float(weights @ (np.logaddexp(0, linear) - outcome * linear) + penalty @ own**2 / 2)

    found, linear = start, x @ start
    for _ in range(50):
        chance = special.expit(linear)
        score = x.T @ (weights * (outcome - chance)) - penalty * found
        rooted = x * np.sqrt(weights * chance * (1 - chance))[:, None]
        step = np.linalg.solve(rooted.T @ rooted + np.diag(penalty), score)
        if step @ score < 1:  # within a standard error, from where one more step is as good as exact
            return found + step
        before, moved = loss(found, linear), x @ step
        while loss(found + step, linear + moved) > before and step @ score > 1e-6:
            step, moved = step / 2, moved / 2
        found, linear = found + step, linear + moved
    return found


class Choosing:
    """For categories: a multinomial model, fitted as a logistic model of each against the commonest.

    It is fitted with random weights. That is a resample which can lose no rare category.
    """

    def __init__(self, values: Floats) -> None:
        _, self.examples, self.codes, counts = np.unique(
            values, return_index=True, return_inverse=True, return_counts=True
        )
        self.commonest, self.counts, self.starts = counts.argmax(), counts, dict[int, Floats]()

    def donors(self, seen: Floats, blank: Floats, rng: np.random.Generator) -> Ints:
        weights, odds = rng.exponential(size=len(seen)), np.zeros((len(blank), len(self.counts)))
        for k in (k for k in range(len(self.counts)) if k != self.commonest):
            rows = (self.codes == k) | (self.codes == self.commonest)
            level = np.append(np.log(self.counts[k] / self.counts[self.commonest]), np.zeros(seen.shape[1] - 1))
            self.starts[k] = _logistic(
                seen[rows], 1.0 * (self.codes[rows] == k), weights[rows], self.starts.get(k, level)
            )
            odds[:, k] = blank @ self.starts[k]
        return self.examples[(odds + rng.gumbel(size=odds.shape)).argmax(axis=1)]
