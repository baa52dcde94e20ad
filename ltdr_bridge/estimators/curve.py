"""An estimated survival curve, with what inference needs of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._arrays import Bools, Floats, Ints, totals_by


class Influence(Protocol):
    """A (subjects, knots) matrix U, never held whole, with U'U the covariance of the curve."""

    def of(self, coefficients: Floats) -> Floats:
        """U @ coefficients: each subject's influence on a linear functional."""
        ...

    def draws(self, rng: np.random.Generator, size: int, knots: Ints) -> Floats:
        """`size` rows of (standard normal multipliers) @ U[:, knots]."""
        ...


class Trimming(Protocol):
    """A curve's dependence on its trim. `least_chance` is the smallest probability that a trim could raise."""

    automatic: float
    least_chance: float

    def curve_at(self, trim: float) -> Curve: ...


@dataclass(frozen=True)
class RatioInfluence:
    """For a curve sum(N) / sum(W). `numerators()` yields rows and their block of N."""

    numerators: Callable[[], Iterator[tuple[Ints, Floats]]]
    weights: Floats
    curve: Floats
    scale: float

    def of(self, coefficients: Floats) -> Floats:
        values = np.zeros(len(self.weights))
        for rows, block in self.numerators():
            values[rows] = block @ coefficients
        return (values - self.weights * (self.curve @ coefficients)) / self.scale

    def draws(self, rng: np.random.Generator, size: int, knots: Ints) -> Floats:
        total = np.zeros((size, len(knots)))
        for rows, block in self.numerators():
            centred = block[:, knots] - np.outer(self.weights[rows], self.curve[knots])
            total += rng.standard_normal((len(rows), size)).T @ centred
        return total / self.scale


@dataclass(frozen=True)
class Spread:
    """Extends values at a few knots to every time.

    Time j lies in the cell that ends at knot `cell[j]`, and by then the curve has made
    `fraction[j]` of its move over that cell.
    """

    knots: Ints
    cell: Ints
    fraction: Floats

    @classmethod
    def by_mass(cls, knots: Ints, mass: Floats) -> Spread:
        begins = np.concatenate(([0], knots[:-1] + 1))
        cell = np.repeat(np.arange(len(knots)), knots + 1 - begins)
        total = np.add.reduceat(mass, begins)[cell]
        even = 1 / (knots + 1 - begins)[cell]
        share = np.divide(mass, total, out=even, where=total > 0)
        fraction = np.clip(np.cumsum(share) - cell, 0, 1)
        fraction[knots] = 1
        return cls(knots, cell, fraction)

    def extend(self, values: Floats, before: float, at: Ints | slice = slice(None)) -> Floats:
        """Along the last axis; `before` is the value ahead of the first cell."""
        cell, fraction = self.cell[at], self.fraction[at]
        previous = np.where(cell > 0, values[..., cell - 1], before)
        return previous + fraction * (values[..., cell] - previous)

    def gather(self, coefficients: Floats) -> Floats:
        """The transpose of `extend` with before=0."""
        size = len(self.knots)
        later = totals_by(self.cell, coefficients * self.fraction, size)
        later[:-1] += totals_by(self.cell, coefficients * (1 - self.fraction), size)[1:]
        return later


@dataclass(frozen=True)
class Curve:
    """P(T > t) at its jump `times`, before any projection; it is 1 ahead of them.

    `weights` says how many people of the population each subject stands for. Without a `spread`,
    every time is a knot. `unseen` is each subject's chance of having the event at a time when
    people like them are hardly ever under observation.
    """

    times: Floats
    values: Floats
    weights: Floats
    se: Floats | None = None
    influence: Influence | None = None
    trim: float | None = None
    trimmed: Bools | None = None
    spread: Spread | None = None
    unseen: Floats | None = None
    trimming: Trimming | None = None

    @property
    def knot_times(self) -> Floats:
        return self.times if self.spread is None else self.times[self.spread.knots]

    @property
    def effective_sample_size(self) -> float:
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    def from_knots(self, values: Floats, before: float, at: Ints) -> Floats:
        return values[..., at] if self.spread is None else self.spread.extend(values, before, at)

    def onto_knots(self, coefficients: Floats) -> Floats:
        return coefficients if self.spread is None else self.spread.gather(coefficients)

    def reported(self, monotone: bool) -> Floats:
        """The values; if `monotone`, the nearest non-increasing ones, clipped to [0, 1]."""
        if not monotone:
            return self.values
        values = self.values
        if (np.diff(values) > 0).any():
            from scipy.optimize import isotonic_regression

            values = isotonic_regression(values, increasing=False).x
        return np.clip(values, 0, 1)


def read_steps(jumps: Floats, values: Floats, times: Floats, before: float = 1.0) -> Floats:
    """A right-continuous step function at `times`."""
    return np.concatenate(([before], values))[np.searchsorted(jumps, times, side="right")]


def ratio_variance(sums: Floats, weights_squared: float, curve: Floats) -> Floats:
    """sum((N - curve * W)^2), from the sums of N, N^2 and N * W."""
    return np.maximum(sums[1] - 2 * curve * sums[2] + curve**2 * weights_squared, 0)
