"""One arm's curves as if everybody had been given its treatment.

    N_a(s) = factor * (N(s) - mu_a(s) * W) + mu_a(s) * standard

`factor` is 0 outside the arm, and inside it the inverse propensity, times the propensity of any target arm.
`standard` is W, or 0 outside the target arm. mu_a is what the arm's event model predicts.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..learners.curves import Curves, few_curves
from ..nuisance.competing import CompetingCurves
from ..support.arrays import Bools, Floats, Ints, blocks, kernel
from .doubly_robust import DoublyRobust
from .grid import Grid
from .method import Inputs
from .product_limit import ProductLimitScores
from .scores import Block, OwnJumps, RatioScores

_MOST_KEPT = 1 << 22


class ArmTerms(NamedTuple):
    """W and, if it was kept, N of an arm's own subjects. W is needed for the propensity, and so before N is used."""

    scores: DoublyRobust
    weights: Floats
    numerators: Floats | None = None

    @classmethod
    def of(cls, scores: DoublyRobust) -> ArmTerms:
        """From one pass over scores that have not been read yet."""
        size, knots = len(scores.at_entry), len(scores.times if scores.knots is None else scores.knots)
        shape, weights = (size, len(scores.keys), knots), np.empty(size)
        numerators = np.empty(shape) if math.prod(shape) <= _MOST_KEPT else None
        for block in scores.blocks():
            weights[block.rows] = block.weights
            if numerators is not None:
                numerators[block.rows] = block.numerators
        return cls(scores, weights, numerators)

    def reader(self, part: int) -> Callable[[slice], Floats]:
        """From a stretch of the part's subjects to their N."""
        members, nuisance = self.scores.parts[part]
        if (kept := self.numerators) is not None:
            return lambda stretch: kept[members[stretch]]
        read = self.scores.reader(nuisance)
        return lambda stretch: read(stretch, members[stretch])[1]


class Prediction(NamedTuple):
    """One fold of the whole cohort, the arm's event model for it, and the number of the arm's own part, if any."""

    rows: Ints
    curves: Curves
    part: int | None


def free_and_incidence(surviving: Floats, by_cause: Floats) -> Floats:
    """From the chances of surviving each cell, for all the causes and for each, to (rows, 1 + causes, cells)."""
    free, total = np.cumprod(surviving, axis=1), (1 - by_cause).sum(axis=0)
    per_hazard = np.divide(-np.diff(free, prepend=1.0), total, out=np.zeros(free.shape), where=total > 0)
    return np.stack([free, *np.cumsum(per_hazard * (1 - by_cause), axis=2)], axis=1)


def _predictor(curves: Curves, cells: Grid) -> Callable[[slice, Floats], Floats]:
    """From some rows, and a factor for each, to it times their survival and any incidences from the start on.

    The result is a new array of shape (rows, curves, knots).
    """
    steps = curves.steps_at(cells.ends)

    def table(of: Curves, rows: slice) -> Floats:
        if isinstance(of, CompetingCurves):
            surviving, by_cause = (values[..., cells.early :] for values in of.by_cause(rows, steps))
            return free_and_incidence(surviving, by_cause)[..., cells.reported]
        if not cells.early:
            return of.table(rows, steps[cells.reported])[:, None]
        return np.cumprod(of.surviving(rows, steps)[:, cells.early :], axis=1)[:, None, cells.reported]

    if (basis := few_curves(curves, cells.entry_marks is not None)) is None:
        return lambda rows, factors: table(curves, rows) * factors[:, None, None]
    spanning = np.ascontiguousarray(table(basis.curves, slice(0, basis.size))[:, 0])
    return lambda rows, factors: ((basis.loadings(rows) * factors[:, None]) @ spanning)[:, None]


@kernel
def _add_own(numerators: Floats, rows: Ints, factors: Floats, own: Floats) -> None:
    for i in range(len(rows)):
        for curve in range(own.shape[1]):
            total, term = numerators[rows[i], curve], own[i, curve]
            for knot in range(len(term)):
                total[knot] += factors[i] * term[knot]


class Standardised(RatioScores):
    """The arrays have a value for every subject of the cohort."""

    def __init__(
        self, own: ArmTerms, in_arm: Bools, folds: Sequence[Prediction], weights: Floats, factor: Floats,
        standard: Floats,
    ) -> None:  # fmt: skip
        self.own, self.in_arm, self.folds, self.factor, self.standard = own, in_arm, folds, factor, standard
        self.of_prediction, scores = standard - factor * weights, own.scores
        self.times, self.keys, self.knots, self.trim = scores.times, scores.keys, scores.knots, scores.trim
        assert scores.own_jumps is not None
        step, sizes = np.zeros(len(in_arm), dtype=np.int64), np.zeros((len(self.keys), len(in_arm)))
        step[in_arm], sizes[:, in_arm] = scores.own_jumps
        self.own_jumps = OwnJumps(step, sizes * factor)

    def blocks(self) -> Iterator[Block]:
        cells = self.own.scores.cells
        for members, curves, part in self.folds:
            read, passed = None if part is None else self.own.reader(part), 0
            predict = _predictor(curves, cells)
            share = max(self.in_arm[members].mean(), 0.25)  # so that the arm's own rows fill a block of the usual size
            for block in blocks(len(members), round(len(cells.ends) * share)):
                rows = members[block]
                numerators = predict(block, self.of_prediction[rows])
                if read is not None and len(mine := np.flatnonzero(self.in_arm[rows])):
                    _add_own(numerators, mine, self.factor[rows[mine]], read(slice(passed, passed + len(mine))))
                    passed += len(mine)
                yield Block(rows, numerators, self.standard[rows])


def weighted_product_limit(inputs: Inputs, factor: Floats, with_entry: bool) -> ProductLimitScores:
    """`inputs` are those of the whole cohort, so that the arms' influences line up."""
    outcome = inputs.outcome if with_entry else inputs.outcome.without_entry()
    outcome = replace(outcome, event=outcome.event & (factor > 0))
    scores = ProductLimitScores(outcome, factor, inputs.row_weights, inputs.start)
    return scores.add_causes(inputs) if inputs.n_causes else scores
