"""From covariates to the columns of the spline model. Every column is bounded, whatever the covariate's value."""

from __future__ import annotations

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...data.design import Design
from ...support.arrays import Floats, Ints

KINDS = ("linear", "quadratic", "smooth", "interaction", "time")
LINEAR, QUADRATIC, SMOOTH, INTERACTION, TIME = range(len(KINDS))
# A value keeps its distance from the median up to so many robust SDs, and never gets this many more.
_UNCHANGED, _ROOM = 2.0, 1.5
_KNOT_SHARES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_MOST_WAVES, _FEWEST_VALUES, _FEWEST_IN_TAIL = 4, 5, 10
MOST_INTERACTING = 10


class Scale(NamedTuple):
    """One linear column: a covariate drawn in at both ends or, with a `level`, the indicator of that category."""

    covariate: int
    level: int | None
    low: float
    high: float
    centre: float
    spread: float

    def of(self, values: Floats) -> Floats:
        own = values[:, self.covariate]
        own = np.clip(own, self.low, self.high) if self.level is None else 1.0 * (own == self.level)
        distance = (own - self.centre) / self.spread
        excess = np.maximum(np.abs(distance) - _UNCHANGED, 0)
        return np.sign(distance) * (np.minimum(np.abs(distance), _UNCHANGED) + _ROOM * excess / (_ROOM + excess))


def _scales(design: Design) -> list[Scale]:
    """Constant columns get none. Every category has an indicator, so that their order cannot matter."""
    scales, constant = [], design.constant_columns()
    for j, (name, levels, values) in enumerate(zip(design.names, design.levels, design.values.T, strict=True)):
        if name in constant:
            continue
        low, high = float(values.min()), float(values.max())
        if levels is not None:
            shares = np.bincount(values.astype(np.int64)) / len(values)
            present = np.flatnonzero(shares).tolist()
            scales += [Scale(j, code, 0, 1, shares[code], 0.5) for code in present[len(present) == 2 :]]
        elif ((values == low) | (values == high)).all():
            scales.append(Scale(j, None, low, high, float(values.mean()), (high - low) / 2))
        else:
            lower, centre, upper = np.quantile(values, [0.1, 0.5, 0.9])
            # Where nearly all the values are one, the others set the scale.
            spread = (upper - lower) / 2.56 or np.median(np.abs(values - centre)[values != centre]) / 2
            scales.append(Scale(j, None, low, high, float(centre), float(spread)))
            # A long tail, as of a rare exposure, gets a wider scale too. On the first its values would all be alike.
            distances = np.abs(values - centre)
            if len(tail := np.unique(distances[distances > (_UNCHANGED + _ROOM) * spread])) >= _FEWEST_IN_TAIL:
                scales.append(scales[-1]._replace(spread=float(np.median(tail))))
    return scales


class Curve(NamedTuple):
    """Cubic splines of the linear column with this number: its square, and then any waves."""

    column: int
    knots: Floats
    coefficients: Floats

    def of(self, linear: Floats) -> Floats:
        from scipy.interpolate import BSpline

        return np.asarray(BSpline.construct_fast(self.knots, self.coefficients, 3)(linear[:, self.column]))


def _curve(column: int, u: Floats) -> Curve | None:
    """The waves are what a parabola leaves of cosines over the knots, so they are finest where the data are dense."""
    from scipy.interpolate import BSpline

    distinct = np.unique(u)
    if len(distinct) < 3:
        return None
    inner = np.setdiff1d(np.quantile(u, _KNOT_SHARES), distinct[[0, -1]])
    knots = np.concatenate(([distinct[0]] * 4, inner, [distinct[-1]] * 4))
    a, b, c = knots[1:-3], knots[2:-2], knots[3:-1]
    powers = np.column_stack((np.ones(len(a)), (a + b + c) / 3, (a * b + a * c + b * c) / 3))  # 1, u and u^2
    order = np.arange(1, len(a))
    waves = np.cos(np.outer((np.arange(len(a)) + 0.5) * np.pi / len(a), order)) / order**1.5
    basis = BSpline.construct_fast(knots, np.eye(len(a)), 3)(u)
    gram = basis.T @ basis / len(u)

    def left_by(known: Floats, others: Floats) -> Floats:
        return others - known @ np.linalg.lstsq(known.T @ gram @ known, known.T @ gram @ others, rcond=1e-12)[0]

    square = left_by(powers[:, :2], powers[:, 2:])
    if len(distinct) < _FEWEST_VALUES:
        return Curve(column, knots, square)
    waves = left_by(powers, waves)
    variances, axes = np.linalg.eigh(waves.T @ gram @ waves)
    waves = waves @ axes[:, -min(_MOST_WAVES, len(distinct) - 3) :] / np.sqrt(max(variances.sum(), 1e-6))
    return Curve(column, knots, np.column_stack((square, waves)))


class SplineTerms(NamedTuple):
    """The columns are the linear ones, then each curve's, and then the products of the `pairs` of linear ones."""

    scales: list[Scale]
    curves: list[Curve]
    pairs: Ints

    @classmethod
    def linear(cls, design: Design) -> SplineTerms:
        return cls(_scales(design), [], np.empty((0, 2), dtype=np.int64))

    def with_curves(self, linear: Floats) -> SplineTerms:
        """One for each covariate, on its first scale."""
        firsts = np.unique([scale.covariate for scale in self.scales], return_index=True)[1].tolist()
        return self._replace(curves=[curve for j in firsts if (curve := _curve(j, linear[:, j])) is not None])

    def with_pairs(self, columns: Ints) -> SplineTerms:
        pairs = [(a, b) for a, b in combinations(columns, 2) if self.scales[a].covariate != self.scales[b].covariate]
        return self._replace(pairs=np.array(pairs, dtype=np.int64).reshape(-1, 2))

    @property
    def kinds(self) -> Ints:
        curved = [kind for curve in self.curves for kind in [QUADRATIC, *[SMOOTH] * (curve.coefficients.shape[1] - 1)]]
        return np.array([*[LINEAR] * len(self.scales), *curved, *[INTERACTION] * len(self.pairs)], dtype=np.int64)

    def of(self, values: Floats) -> Floats:
        linear = np.column_stack([np.empty((len(values), 0)), *(scale.of(values) for scale in self.scales)])
        products = linear[:, self.pairs[:, 0]] * linear[:, self.pairs[:, 1]]
        return np.ascontiguousarray(np.hstack((linear, *(curve.of(linear) for curve in self.curves), products)))

    def as_arrays(self) -> dict[str, Any]:
        """For storage: plain values, which no later change to these classes can break."""
        parts = {"scales": [s._asdict() for s in self.scales], "curves": [c._asdict() for c in self.curves]}
        return {**parts, "pairs": self.pairs}

    @classmethod
    def from_arrays(cls, stored: dict[str, Any]) -> SplineTerms:
        return cls([Scale(**s) for s in stored["scales"]], [Curve(**c) for c in stored["curves"]], stored["pairs"])
