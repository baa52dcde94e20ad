"""A fitted learner's survival curves for a fixed set of rows, read by the number of jumps passed."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints, blocks, kernel, running_total

# Stands for a chance of 0 under a logarithm.
LEAST_CHANCE = 1e-300
# Where times are pooled anyway, interpolation in the log risks keeps this many digits.
_POOLED_DIGITS = 7


@kernel
def _negated_outer(rows: Floats, columns: Floats, result: Floats) -> None:
    """Several times faster than numpy's broadcasting. The exp that follows is numpy's, which beats numba's."""
    for i in range(len(rows)):
        for j in range(len(columns)):
            result[i, j] = -rows[i] * columns[j]


def proportional_table(risks: Floats, hazards: Floats, precision: type = np.float64) -> Floats:
    """exp(-risk * hazard), as (risks, hazards). The exp is taken in `precision`, and the result is always double."""
    values: Floats = np.empty((len(risks), len(hazards)), precision)
    _negated_outer(risks, hazards, values)
    return np.exp(values, out=values).astype(np.float64, copy=False)


@kernel
def _barycentric(points: Floats, nodes: Floats, weights: Floats) -> Floats:
    loadings = np.empty((len(points), len(nodes)))
    for i in range(len(points)):
        total = 0.0
        for j in range(len(nodes)):
            distance = points[i] - nodes[j]
            loadings[i, j] = weights[j] / (distance if distance != 0 else 1e-100)
        for j in range(len(nodes)):
            total += loadings[i, j]
        total = 1 / total
        for j in range(len(nodes)):
            loadings[i, j] *= total
    return loadings


@kernel
def _first_above(hazard: Floats, steps: Ints, rises: Floats, risks: Floats) -> Ints:
    """The first later step by which each row's risk times the `hazard` has risen by each of its `rises`."""
    found = np.empty(rises.shape, dtype=np.int64)
    for i in range(len(steps)):
        for k in range(rises.shape[1]):
            needed, low, size = hazard[steps[i]] + rises[i, k] / risks[i], steps[i], len(hazard) - steps[i]
            while size > 1 and hazard[-1] >= needed:  # a bisection without branches
                low += (size // 2) * (hazard[low + size // 2] < needed)
                size -= size // 2
            found[i, k] = low + 1 if hazard[-1] >= needed else len(hazard)
    return found


def chebyshev(log_risk: Floats, digits: float = 16.5) -> tuple[Floats, Callable[[slice], Floats]]:
    """Nodes of the log risk, and the loadings that interpolate some rows' curves from those at the nodes.

    exp(-exp(x) h) is analytic and bounded by 1 for |Im x| < pi/2, whatever h. That gives the number of nodes
    for so many `digits`; by default, enough for the error to fall below the rounding of exp itself.
    """
    low, high = log_risk.min(), log_risk.max()
    half = max((high - low) / 2, 1e-9)
    size = math.ceil(digits * math.log(10) / math.asinh(math.pi / 2 / half)) + 1
    angles = (np.arange(size) + 0.5) * (np.pi / size)
    nodes, weights = (low + high) / 2 + half * np.cos(angles), np.sin(angles)
    weights[1::2] *= -1
    return nodes, lambda rows: _barycentric(log_risk[rows], nodes, weights)


class Basis(NamedTuple):
    """Few `curves` that span many: the curves of some rows are `loadings(rows) @ curves`."""

    curves: Curves
    size: int
    loadings: Callable[[slice], Floats]


def _at_own_steps(table: Callable[[slice, Ints], Floats], steps: Ints) -> Floats:
    values = np.empty(steps.shape)
    for rows in blocks(len(steps), 256):
        needed, position = np.unique(steps[rows], return_inverse=True)
        values[rows] = np.take_along_axis(table(rows, needed), position.reshape(-1, steps.shape[1]), 1)
    return values


class Curves:
    """Step functions that start at 1 and jump at `times`. Step k is the value after k jumps."""

    times: Floats
    shared = False
    direct = False  # whether `hazard_at` costs no more than the few values that it gives

    def table(self, rows: slice, steps: Ints) -> Floats:
        """A new (rows, steps) array; one row only, if all rows share a curve."""
        raise NotImplementedError

    def each(self, steps: Ints) -> Floats:
        """Row i at its own `steps[i, :]`."""
        return _at_own_steps(self.table, steps)

    def hazard_table(self, rows: slice, steps: Ints) -> Floats:
        """Minus the log of `table`, kept finite. A model that knows its hazard after its curve reaches 0 goes on."""
        return -np.log(np.maximum(self.table(rows, steps), LEAST_CHANCE))

    def hazard_each(self, steps: Ints) -> Floats:
        return _at_own_steps(self.hazard_table, steps)

    def hazard_at(self, rows: slice, steps: Ints) -> Floats:
        """`hazard_each` for some of the rows, if the curves are `direct`."""
        raise NotImplementedError

    def surviving(self, rows: slice, steps: Ints) -> Floats:
        """The chance of surviving to each of the ascending `steps` from the one before it."""
        return np.exp(-np.diff(self.hazard_table(rows, steps), prepend=0.0))

    def crossings(self, steps: Ints, ratios: Floats) -> Ints:
        """For row i, the first later step at which the curve is `ratios[i, :]` of its value at `steps[i]`.

        One more than the number of jumps stands for "never".
        """
        found = np.empty(ratios.shape, dtype=np.int64)
        every = np.arange(len(self.times) + 1)
        for rows in blocks(len(steps), len(every), 1 << 20):
            table = np.broadcast_to(self.table(rows, every), (rows.stop - rows.start, len(every)))
            for i, curve in zip(range(rows.start, rows.stop), table, strict=True):
                if curve[steps[i]] == 0:
                    hazard = self.hazard_table(slice(i, i + 1), every)[0]
                    found[i] = np.searchsorted(hazard, hazard[steps[i]] - np.log(ratios[i]))
                    continue
                above = np.searchsorted(curve[::-1], ratios[i] * curve[steps[i]], side="right")
                found[i] = len(every) - above
        return np.maximum(found, steps[:, None] + 1)

    def basis(self) -> Basis | None:
        return None

    def steps_at(self, times: Floats) -> Ints:
        return np.searchsorted(self.times, times, side="right")

    def steps_before(self, times: Floats) -> Ints:
        return np.searchsorted(self.times, times, side="left")


def bisected(hazard: Callable[[Ints], Floats], size: int, steps: Ints, ratios: Floats) -> Ints:
    """`crossings` for rows whose cumulative `hazard` at their own steps is cheap, and has `size` jumps."""
    levels = hazard(steps[:, None]) - np.log(ratios)
    low, high = np.broadcast_to(steps[:, None], ratios.shape), np.full(ratios.shape, size + 1)
    while (unsettled := high - low > 1).any():
        middle = (low + high) // 2
        reached = unsettled & (hazard(middle) >= levels)
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high


class HazardCurves(Curves):
    """Curves that are known by their `hazard_table` and `hazard_at`."""

    direct = True

    def hazard_each(self, steps: Ints) -> Floats:
        return self.hazard_at(slice(0, len(steps)), steps)

    def table(self, rows: slice, steps: Ints) -> Floats:
        return np.exp(-self.hazard_table(rows, steps))

    def each(self, steps: Ints) -> Floats:
        return np.exp(-self.hazard_each(steps))

    def crossings(self, steps: Ints, ratios: Floats) -> Ints:
        if not self.direct:
            return super().crossings(steps, ratios)
        found = np.empty(ratios.shape, dtype=np.int64)
        for rows in blocks(len(steps), 1, 1024):
            found[rows] = bisected(partial(self.hazard_at, rows), len(self.times), steps[rows], ratios[rows])
        return found


class SharedCurve(Curves):
    """One curve for every row. Its `hazards`, if known, carry on where the curve has reached 0."""

    shared = direct = True

    def __init__(self, times: Floats, survival: Floats, hazards: Floats | None = None) -> None:
        self.times = times
        self.values = np.concatenate(([1.0], survival))
        self.hazard = -np.log(np.maximum(self.values, LEAST_CHANCE))
        if hazards is not None and self.values[-1] == 0:
            self.hazard = running_total(-np.log(np.maximum(1 - hazards, LEAST_CHANCE)))

    def table(self, rows: slice, steps: Ints) -> Floats:
        return self.values[steps][None, :]

    def each(self, steps: Ints) -> Floats:
        return self.values[steps]

    def hazard_table(self, rows: slice, steps: Ints) -> Floats:
        return self.hazard[steps][None, :]

    def hazard_each(self, steps: Ints) -> Floats:
        return self.hazard[steps]

    def hazard_at(self, rows: slice, steps: Ints) -> Floats:
        return self.hazard[steps]

    def crossings(self, steps: Ints, ratios: Floats) -> Ints:
        found = np.searchsorted(-self.values, -ratios * self.values[steps, None], side="left")
        if (ended := self.values[steps] == 0).any():
            found[ended] = np.searchsorted(self.hazard, self.hazard[steps[ended], None] - np.log(ratios[ended]))
        return np.maximum(found, steps[:, None] + 1)

    def restarted(self, time: float) -> SharedCurve:
        """If the curve is 0 by `time`, the one that starts afresh after its last fall to 0 before then."""
        falls = np.flatnonzero(np.diff(self.hazard[: self.steps_at(np.array([time]))[0] + 1]) > 600)
        if not len(falls):
            return self
        return SharedCurve(self.times, np.exp(np.minimum(self.hazard[falls[-1] + 1] - self.hazard[1:], 0)))


class ProportionalCurves(Curves):
    """exp(-risk * cumulative hazard), for a `log_risk` a row."""

    direct = True

    def __init__(self, times: Floats, cumulative_hazard: Floats, log_risk: Floats) -> None:
        self.times = times
        self.hazard = np.concatenate(([0.0], cumulative_hazard))
        self.log_risk = np.minimum(np.maximum(log_risk, -300), 300)
        self.risk = np.exp(self.log_risk)

    def table(self, rows: slice, steps: Ints) -> Floats:
        return proportional_table(self.risk[rows], self.hazard[steps])

    def each(self, steps: Ints) -> Floats:
        return np.exp(-self.risk[:, None] * self.hazard[steps])

    def hazard_table(self, rows: slice, steps: Ints) -> Floats:
        risks = self.risk[rows]
        hazards = np.empty((len(risks), len(steps)))
        _negated_outer(risks, -self.hazard[steps], hazards)
        return hazards

    def hazard_each(self, steps: Ints) -> Floats:
        return self.risk[:, None] * self.hazard[steps]

    def hazard_at(self, rows: slice, steps: Ints) -> Floats:
        return self.risk[rows, None] * self.hazard[steps]

    def surviving(self, rows: slice, steps: Ints) -> Floats:
        hazard = self.hazard[steps]
        hazard[1:] -= hazard[:-1]
        return proportional_table(self.risk[rows], hazard)

    def crossings(self, steps: Ints, ratios: Floats) -> Ints:
        return _first_above(self.hazard, steps, -np.log(ratios), self.risk)

    def basis(self) -> Basis:
        """The distinct curves or, if fewer, those at the Chebyshev nodes of the log risk."""
        nodes, loadings = chebyshev(self.log_risk)
        if len(np.unique(self.log_risk[:1000])) <= len(nodes) and len(distinct := np.unique(self.log_risk)) <= len(
            nodes
        ):
            return self._spanned_by(distinct, lambda rows: 1.0 * (self.log_risk[rows, None] == distinct))
        return self._spanned_by(nodes, loadings)

    def _spanned_by(self, log_risk: Floats, loadings: Callable[[slice], Floats]) -> Basis:
        return Basis(ProportionalCurves(self.times, self.hazard[1:], log_risk), len(log_risk), loadings)


def few_curves(curves: Curves, pooled: bool) -> Basis | None:
    """The smallest basis that is known; a rougher one for a fit whose times are `pooled`."""
    if curves.shared:
        return Basis(curves, 1, lambda rows: np.ones((rows.stop - rows.start, 1)))
    if pooled and isinstance(curves, ProportionalCurves):
        nodes, loadings = chebyshev(curves.log_risk, _POOLED_DIGITS)
        if len(set(curves.log_risk[: 2 * len(nodes)].tolist())) > len(nodes) or len(nodes) < curves.basis().size:
            return Basis(ProportionalCurves(curves.times, curves.hazard[1:], nodes), len(nodes), loadings)
    return curves.basis()


class StratifiedCurves(Curves):
    """Proportional curves with a baseline, (times, cumulative hazard), for each stratum."""

    def __init__(self, times: Floats, baselines: list[tuple[Floats, Floats]], stratum: Ints, log_risk: Floats) -> None:
        self.times, self.stratum = times, stratum
        self.risk = np.exp(np.clip(log_risk, -300, 300))
        self.baselines = [(self.steps_at(jumps), np.concatenate(([0.0], hazard))) for jumps, hazard in baselines]

    def _hazard(self, stratum: int, steps: Ints) -> Floats:
        own_steps, hazard = self.baselines[stratum]
        return hazard[np.searchsorted(own_steps, steps, side="right")]

    def table(self, rows: slice, steps: Ints) -> Floats:
        return np.exp(-self.hazard_table(rows, steps))

    def each(self, steps: Ints) -> Floats:
        return np.exp(-self.hazard_each(steps))

    def hazard_table(self, rows: slice, steps: Ints) -> Floats:
        present, position = np.unique(self.stratum[rows], return_inverse=True)
        hazards = np.array([self._hazard(stratum, steps) for stratum in present])
        return self.risk[rows, None] * hazards[position]

    def hazard_each(self, steps: Ints) -> Floats:
        hazards = np.empty(steps.shape)
        for stratum in np.unique(self.stratum):
            rows = self.stratum == stratum
            hazards[rows] = self._hazard(stratum, steps[rows])
        return self.risk[:, None] * hazards

    def crossings(self, steps: Ints, ratios: Floats) -> Ints:
        found = np.empty(ratios.shape, dtype=np.int64)
        for stratum in np.unique(self.stratum):
            rows = self.stratum == stratum
            own_steps, hazard = self.baselines[stratum]
            needed = self._hazard(stratum, steps[rows, None]) - np.log(ratios[rows]) / self.risk[rows, None]
            found[rows] = np.append(own_steps, len(self.times) + 1)[np.searchsorted(hazard[1:], needed)]
        return np.maximum(found, steps[:, None] + 1)


class PredictedCurves(Curves):
    """Curves from any function of (rows, times), read at its jump times."""

    def __init__(self, times: Floats, predict: Callable[[slice, Floats], Floats]) -> None:
        self.times, self.predict = times, predict

    def table(self, rows: slice, steps: Ints) -> Floats:
        needed, position = np.unique(steps, return_inverse=True)
        values = np.ones((rows.stop - rows.start, len(needed)))
        if needed.any():
            values[:, needed > 0] = self.predict(rows, self.times[needed[needed > 0] - 1])
        return np.ascontiguousarray(values[:, position])
