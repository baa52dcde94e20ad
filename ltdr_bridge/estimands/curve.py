"""An estimated step curve, which may rise or fall."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..estimators.scores import SURVIVAL, Key
from ..support.arrays import Floats, Ints, totals_by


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
    """`values` from each of the `times` on, and `initial` ahead of them. Without a `spread`, every time is a knot."""

    times: Floats
    values: Floats
    initial: float
    se: Floats | None = None
    spread: Spread | None = None

    @property
    def knot_times(self) -> Floats:
        return self.times if self.spread is None else self.times[self.spread.knots]

    def at(self, times: Floats) -> Floats:
        return read_steps(self.times, self.values, times, self.initial)

    def se_at(self, times: Floats) -> Floats:
        return np.full(len(times), np.nan) if self.se is None else read_steps(self.times, self.se, times, 0.0)

    def from_knots(self, values: Floats, at: Ints) -> Floats:
        """Other curves on the same knots, such as replicates, at the positions `at`."""
        return values[..., at] if self.spread is None else self.spread.extend(values, self.initial, at)

    def onto_knots(self, coefficients: Floats) -> Floats:
        return coefficients if self.spread is None else self.spread.gather(coefficients)


def read_steps(jumps: Floats, values: Floats, times: Floats, before: float) -> Floats:
    """A right-continuous step function at `times`."""
    return np.concatenate(([before], values))[np.searchsorted(jumps, times, side="right")]


def _nearest_monotone(curve: Curve) -> Floats:
    values, rises = curve.values, curve.initial == 0
    if (np.diff(values) * (1 if rises else -1) < 0).any():
        from scipy.optimize import isotonic_regression

        values = isotonic_regression(values, increasing=rises).x
    return np.clip(values, 0, 1)


def reported(curves: Mapping[Key, Curve], monotone: bool) -> dict[Key, Floats]:
    """The values to show; if `monotone`, the nearest ones that move one way only and stay within [0, 1]."""
    if not monotone:
        return {key: curve.values for key, curve in curves.items()}
    shown = {key: _nearest_monotone(curve) for key, curve in curves.items()}
    if causes := [key for key in curves if key.cause is not None]:
        # Survival is what the incidences leave. They stop rising once they have taken everybody.
        rises = np.diff([shown[key] for key in causes], prepend=0.0)
        total = np.cumsum(rises.sum(axis=0))
        allowed = np.diff(np.minimum(total, 1), prepend=0.0)
        kept = np.where(total <= 1, 1.0, allowed / np.maximum(rises.sum(axis=0), 1e-300))
        shown |= dict(zip(causes, np.cumsum(rises * kept, axis=1), strict=True))
        shown[SURVIVAL] = 1 - np.minimum(total, 1)
    return shown
