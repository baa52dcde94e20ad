"""Sums of the subjects' influences. This is the only place where they are squared."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..estimators.scores import RatioScores, StepScores
from ..support.arrays import Floats, Ints, kernel, totals_by


class Influence(Protocol):
    """An array U of shape (subjects, curves, knots), never held whole, with U'U the covariance of the curves."""

    def of(self, curve: int, coefficients: Floats) -> Floats:
        """U[:, curve] @ coefficients: each subject's influence on some linear functionals, one per column."""
        ...

    def draws(self, curve: int, rng: np.random.Generator, size: int, knots: Ints) -> Floats:
        """`size` rows of (standard normal multipliers) @ U[:, curve, knots]."""
        ...


class Moments(NamedTuple):
    """Over the subjects, at each knot of each curve: the sums of N, of N^2 and of N * W."""

    total: Floats
    squares: Floats
    products: Floats


@kernel
def _add_moments(numerators: Floats, weights: Floats, copies: Floats, sums: Moments) -> None:
    total, squares, products = sums
    for i in range(len(weights)):
        row, share, weight = numerators[i], copies[i], copies[i] * weights[i]
        for k in range(len(row)):
            value = share * row[k]
            total[k] += value
            squares[k] += value * value
            products[k] += value * weight


class Ratio(NamedTuple):
    """Curves at their knots, with the sum of squares of N - curve * W, and each subject's W."""

    values: Floats
    squares: Floats
    weights: Floats


def sum_ratio(scores: RatioScores, copies: Floats) -> Ratio:
    """One pass over the scores."""
    shape = len(scores.keys), len(scores.times if scores.knots is None else scores.knots)
    sums, weights = Moments(*np.zeros((3, shape[0] * shape[1]))), np.empty(len(copies))
    for rows, numerators, own in scores.blocks():
        weights[rows] = own
        _add_moments(np.ascontiguousarray(numerators).reshape(len(rows), -1), own, copies[rows], sums)
    values, weighted = sums.total / (copies @ weights), copies * weights
    squares = np.maximum(sums.squares - 2 * values * sums.products + values**2 * (weighted @ weighted), 0)
    return Ratio(values.reshape(shape), squares.reshape(shape), weights)


@dataclass(frozen=True)
class RatioInfluence:
    """`values` are the curves at their knots, and `weights` each subject's W."""

    scores: RatioScores
    values: Floats
    weights: Floats
    copies: Floats

    def _scale(self) -> float:
        return float(self.copies @ self.scores.error_weights(self.weights))

    def of(self, curve: int, coefficients: Floats) -> Floats:
        found = np.zeros((len(self.weights), coefficients.shape[1]))
        for rows, numerators, _ in self.scores.blocks():
            found[rows] = numerators[:, curve] @ coefficients
        found -= np.outer(self.weights, self.values[curve] @ coefficients)
        return found * (self.copies / self._scale())[:, None]

    def draws(self, curve: int, rng: np.random.Generator, size: int, knots: Ints) -> Floats:
        total = np.zeros((size, len(knots)))
        for rows, numerators, weights in self.scores.blocks():
            centred = numerators[:, curve][:, knots] - np.outer(weights, self.values[curve, knots])
            total += rng.standard_normal((len(rows), size)).T @ (centred * self.copies[rows, None])
        return total / self._scale()


@dataclass(frozen=True)
class StepInfluence:
    scores: StepScores
    copies: Floats

    def of(self, curve: int, coefficients: Floats) -> Floats:
        steps, sizes, functions = self.scores.changes(curve)
        found = np.zeros((len(self.copies), coefficients.shape[1]))
        for k, function in enumerate(functions):
            from_then_on = np.pad(np.cumsum((function[:, None] * coefficients)[::-1], axis=0)[::-1], ((0, 1), (0, 0)))
            for step, size in zip(steps, sizes, strict=True):
                found += size[:, k, None] * from_then_on[step]
        return found * self.copies[:, None]

    def draws(self, curve: int, rng: np.random.Generator, size: int, knots: Ints) -> Floats:
        steps, sizes, functions = self.scores.changes(curve)
        result, n_times = np.zeros((size, len(knots))), functions.shape[1]
        for row in result:
            multipliers = self.copies * rng.standard_normal(len(self.copies))
            for k, function in enumerate(functions):
                moved = totals_by(steps.ravel(), (sizes[..., k] * multipliers).ravel(), n_times + 1)
                row += (function * np.cumsum(moved[:-1]))[knots]
        return result

    def variance(self, curve: int) -> Floats:
        steps, sizes, functions = self.scores.changes(curve)
        after, n_times = np.cumsum(sizes, axis=0) * self.copies[:, None], functions.shape[1]
        variance = np.zeros(n_times)
        for j, k in zip(*np.triu_indices(len(functions)), strict=True):
            change = np.diff(after[..., j] * after[..., k], axis=0, prepend=0)
            products = np.cumsum(totals_by(steps.ravel(), change.ravel(), n_times + 1)[:-1])
            variance += (1 if j == k else 2) * products * functions[j] * functions[k]
        return np.maximum(variance, 0)
