"""One arm's curves as if everybody had been given its treatment.

    N_a(s) = factor * (N(s) - mu_a(s) * W) + mu_a(s) * standard

`ArmInputs` defines the factor and the standard. mu_a is what the arm's event model predicts.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..learners.competing import CompetingCurves
from ..learners.curves import Curves, few_curves
from ..support.arrays import Floats, Ints, blocks, kernel
from .doubly_robust import DoublyRobust
from .grid import Layout
from .method import ArmInputs
from .product_limit import ProductLimitScores
from .scores import Block, OwnJumps, RatioScores


def free_and_incidence(surviving: Floats, by_cause: Floats) -> Floats:
    """From the chances of surviving each cell, for all the causes and for each, to (rows, 1 + causes, cells)."""
    free, total = np.cumprod(surviving, axis=1), (1 - by_cause).sum(axis=0)
    per_hazard = np.divide(-np.diff(free, prepend=1.0), total, out=np.zeros(free.shape), where=total > 0)
    return np.stack([free, *np.cumsum(per_hazard * (1 - by_cause), axis=2)], axis=1)


class _Predicted:
    """An event model's survival and any incidences from the start on, at the knots, times a factor for each row."""

    def __init__(self, curves: Curves, cells: Layout) -> None:
        self.curves, self.cells, self.steps = curves, cells, curves.steps_at(cells.ends)
        self.basis = few_curves(curves, cells.entry_marks is not None)
        if self.basis is not None:
            self.spanning = np.ascontiguousarray(self._table(self.basis.curves, slice(0, self.basis.size))[:, 0])

    def _table(self, of: Curves, rows: slice) -> Floats:
        cells, steps = self.cells, self.steps
        if isinstance(of, CompetingCurves):
            surviving, by_cause = (values[..., cells.early :] for values in of.by_cause(rows, steps))
            return free_and_incidence(surviving, by_cause)[..., cells.reported]
        if not cells.early:
            return of.table(rows, steps[cells.reported])[:, None]
        return np.cumprod(of.surviving(rows, steps)[:, cells.early :], axis=1)[:, None, cells.reported]

    def each(self, rows: slice, factors: Floats) -> Floats:
        """A new array of shape (rows, curves, knots)."""
        if self.basis is None:
            return self._table(self.curves, rows) * factors[:, None, None]
        return np.asarray((self.basis.loadings(rows) * factors[:, None]) @ self.spanning)[:, None]

    def total(self, factors: Floats) -> Floats:
        if self.basis is not None:
            return np.asarray(factors @ self.basis.loadings(slice(0, len(factors))) @ self.spanning)[None]
        return np.sum([self.each(rows, factors[rows]).sum(0) for rows in blocks(len(factors), len(self.steps))], 0)


@kernel
def _add_own(numerators: Floats, rows: Ints, factors: Floats, own: Floats) -> None:
    for i in range(len(rows)):
        for curve in range(own.shape[1]):
            total, term = numerators[rows[i], curve], own[i, curve]
            for knot in range(len(term)):
                total[knot] += factors[i] * term[knot]


class Standardised(RatioScores):
    def __init__(self, arm: ArmInputs) -> None:
        own = arm.own()
        assert isinstance(own, DoublyRobust)
        self.arm, self.own, self.of_prediction = arm, own.read(), arm.standard - arm.factor * arm.weights
        self.times, self.keys, self.knots, self.trim = own.times, own.keys, own.knots, own.trim
        self.predictions, self.present, size = arm.predictions(), own.present, len(arm.in_arm)
        assert own.own_jumps is not None
        step, sizes = np.zeros(size, dtype=np.int64), np.zeros((len(self.keys), size))
        step[arm.in_arm], sizes[:, arm.in_arm] = own.own_jumps
        self.own_jumps = OwnJumps(step, sizes * arm.factor)

    def blocks(self) -> Iterator[Block]:
        arm, cells = self.arm, self.own.cells
        for members, curves, part in self.predictions:
            read, passed = None if part is None else self.own.numerators(part), 0
            predicted = _Predicted(curves, cells)
            share = max(arm.in_arm[members].mean(), 0.25)  # so that the arm's own rows fill a block of the usual size
            for block in blocks(len(members), round(len(cells.ends) * share)):
                rows = members[block]
                numerators = predicted.each(block, self.of_prediction[rows])
                if read is not None and len(mine := np.flatnonzero(arm.in_arm[rows])):
                    _add_own(numerators, mine, arm.factor[rows[mine]], read(slice(passed, passed + len(mine))))
                    passed += len(mine)
                yield Block(rows, numerators, arm.standard[rows])

    def sums(self, row_weights: Floats) -> tuple[Floats, Floats]:
        if (kept := self.own.kept) is None:
            return super().sums(row_weights)
        total = ((row_weights * self.arm.factor)[self.arm.in_arm] @ kept.reshape(len(kept), -1)).reshape(kept.shape[1:])
        for rows, curves, _ in self.predictions:
            total += _Predicted(curves, self.own.cells).total((row_weights * self.of_prediction)[rows])
        return total, self.arm.standard


def weighted_product_limit(arm: ArmInputs, with_entry: bool) -> ProductLimitScores:
    """On the whole cohort, so that the arms' influences line up."""
    inputs = arm.cohort()
    outcome = inputs.outcome if with_entry else inputs.outcome.without_entry()
    outcome = replace(outcome, event=outcome.event & (arm.factor > 0))
    scores = ProductLimitScores(outcome, arm.factor, inputs.row_weights, inputs.start)
    return scores.add_causes(inputs) if inputs.n_causes else scores
