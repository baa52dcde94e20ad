"""The estimators of Wang, Ying and Xu as they define them, and `cw`.

Each subject's term is linear in the function nu, so it is a signed mass at each time. The sum over
the jumps of G between two jumps of S telescopes, so G is needed at the jumps of S alone.

Under censoring before entry, S is that of the exit, censored or not. With a start, each term counts
only the times after it, for which S is needed only from then on.

Unless the fit is exact, the masses that come from the models are summed over the cells of `grid`. The mass at a
subject's own exit stays at its time.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..nuisance.protocol import Nuisance, pooled, with_jumps
from ..support.arrays import Bools, Floats, Ints, blocks, evenly_spaced, totals_by
from .grid import ending_at, every_time, pooled_cells
from .method import Inputs
from .paper_sums import (
    Edges,
    Floors,
    Masses,
    PublishedSubjects,
    PublishedTables,
    PublishedTerms,
    add_cell_masses,
    add_masses,
)
from .product_limit import ProductLimitScores
from .scores import Between, Block, OwnJumps, PlainScores, RatioScores

# The models' mass is shared out within a cell as it is for this many runs of subjects, of this length.
_RUNS, _RUN_LENGTH = 8, 8


def _floors(inputs: Inputs) -> Floors:
    survival, entry_cdf = (inputs.trim or (0.05 if role in inputs.flexible else 1e-7) for role in ("event", "entry"))
    uncensored = max(survival, entry_cdf)
    if inputs.cross_fitted:  # a held-out event can lie where the other folds' K is 0, and would swamp the rest
        uncensored = max(uncensored, 1 / inputs.size if inputs.trim else 1 / np.sqrt(inputs.size))
    return Floors(float(survival), float(entry_cdf), float(uncensored))


def _censoring_weights(inputs: Inputs) -> Floats:
    """1 / K just before the exit for a subject with an event, and 0 for a censored one."""
    entry, exit = inputs.outcome.entry, inputs.outcome.exit
    uncensored = pooled(
        inputs.parts(True), len(exit), lambda rows, n: n.uncensored_before_exit(entry[rows], exit[rows])
    )
    return inputs.outcome.event / np.maximum(uncensored, _floors(inputs).uncensored)


def _weighted_by_entry(inputs: Inputs, factor: Floats | float) -> ProductLimitScores:
    """Kaplan-Meier without entry, with the weights factor / G(exit-)."""
    exit, floor = inputs.outcome.exit, _floors(inputs).entry_cdf
    cdf = pooled(inputs.parts(True), len(exit), lambda rows, nuisance: nuisance.entry_cdf_before(exit[rows]))
    weights = factor / np.maximum(cdf, floor)
    scores = ProductLimitScores(inputs.outcome.without_entry(), weights, inputs.row_weights, inputs.start)
    scores.trim, scores.trimmed = floor, (cdf <= floor) & (scores.weights > 0)
    return scores


def inverse_weighted(inputs: Inputs) -> ProductLimitScores:
    return _weighted_by_entry(inputs, inputs.once(_censoring_weights))


def entry_weighted(inputs: Inputs) -> ProductLimitScores:
    return _weighted_by_entry(inputs, 1.0)


def _held_above_zero(uncensored: Floats) -> Floats:
    """K, kept at its last positive value. If the last exit is censored K is 0 there, where F still has mass."""
    return np.maximum(uncensored, np.where(uncensored > 0, uncensored, 1).min(axis=1, keepdims=True))


def _beyond(mass: Floats) -> Floats:
    """The mass strictly after each time, along the last axis."""
    tail = np.zeros_like(mass)
    np.cumsum(mass[..., :0:-1], axis=-1, out=tail[..., -2::-1])
    return tail


class _Forms:
    """The three estimators that use the event model, which one pass gives together."""

    def __init__(self, inputs: Inputs) -> None:
        outcome, start, n = inputs.outcome, inputs.start, len(inputs.outcome)
        self.inputs, self.parts, self.floors = inputs, inputs.parts(True), _floors(inputs)
        self.before_entry = inputs.censoring == "before_entry"
        self.times, reached = with_jumps(outcome.intervals.times, self.parts), np.ones(n)
        if start is not None:
            self.times = self.times[self.times > start]
            span = np.column_stack((np.minimum(outcome.entry, start), np.full(n, start)))
            at_entry, at_start = pooled(self.parts, n, lambda rows, nuisance: nuisance.cumulative_hazard(span[rows])).T
            reached = np.exp(at_entry - at_start)
        steps, weights = np.searchsorted(self.times, outcome.clock, side="right"), inputs.once(_censoring_weights)
        self.factor, own = (outcome.event * 1.0, weights) if self.before_entry else (weights, np.ones(n))
        first, last = steps[outcome.entry_rank], steps[outcome.exit_rank]
        self.subjects = PublishedSubjects(first, last, self.factor * inputs.row_weights, own, reached)
        self.found: tuple[Masses, PublishedTerms] | None = None
        if inputs.grid.knots is not None:
            self.cells = ending_at(inputs.grid.knots, outcome.entry[:0])
        else:
            self.cells = every_time(self.times) if inputs.grid.exact else pooled_cells(self.times, outcome.entry)
        self.knots = self.cells.knots if len(self.cells.knots) < len(self.times) else None
        self.cell = np.repeat(np.arange(len(self.cells.knots)), np.diff(self.cells.knots, prepend=-1))

    @cached_property
    def edges(self) -> Edges:
        n, start = len(self.factor), self.inputs.start
        steps = np.column_stack((self.subjects.first, self.subjects.last - 1)).clip(0, len(self.times) - 1)
        times, before = self.times[steps], np.append(-np.inf if start is None else start, self.times)[steps]

        def own_curves(rows: Ints, nuisance: Nuisance) -> Floats:
            if start is None:
                survival = nuisance.survival(before[rows])
            else:
                hazard = nuisance.cumulative_hazard(np.column_stack((np.full(len(rows), start), before[rows])))
                survival = np.exp(hazard[:, :1] - hazard[:, 1:])
            return np.column_stack((survival, *(nuisance.entry_cdf_before(own) for own in times[rows].T)))

        return Edges(self.cell[steps[:, 0]], self.cell[steps[:, 1]], *pooled(self.parts, n, own_curves).T)

    def blocks(self, keep: bool) -> Iterator[Block]:
        """The terms of dr_published, with N only if `keep`."""
        knots, middles, _ = self.cells
        size, inflation = len(knots), np.ones((1, len(knots)))
        sums, everybody = Masses(*np.zeros((3, size))), np.empty((len(PublishedTerms._fields), len(self.factor)))
        for members, nuisance in self.parts:
            survival_of = nuisance.survival_table(self.times[knots], self.inputs.start)
            entered_of = nuisance.entry_cdf_before_table(self.times[np.append(0, knots[:-1] + 1)])
            uncensored_of = nuisance.uncensored_table(self.times[middles])
            for block in blocks(len(members), size):
                rows = members[block]
                if self.before_entry:
                    inflation = 1 / np.maximum(_held_above_zero(uncensored_of(block)), self.floors.uncensored)
                tables = PublishedTables(survival_of(block), entered_of(block), inflation)
                masses = np.zeros((len(rows) * keep, size))
                subjects = PublishedSubjects._make(values[rows] for values in self.subjects)
                if self.knots is None:
                    table = add_masses(tables, subjects, self.floors, sums, masses)
                else:
                    edges = Edges._make(values[rows] for values in self.edges)
                    table = add_cell_masses(tables, subjects, edges, knots, self.floors, sums, masses)
                everybody[:, rows] = table * self.factor[rows]
                if keep:
                    weights = PublishedTerms(*table).robust * self.factor[rows]
                    yield Block(rows, (_beyond(masses) * self.factor[rows, None])[:, None], weights)
        terms = PublishedTerms(*everybody)
        self.found = sums if self.knots is None else self._at_every_time(sums, terms), terms

    @cached_property
    def _shares(self) -> Floats:
        """Each time's share of the event model's mass in its cell, which differs little between subjects."""
        mass = np.zeros(len(self.times))
        for members, nuisance in self.parts:
            survival_of = nuisance.survival_table(self.times, self.inputs.start)
            for begin in evenly_spaced(max(len(members) - _RUN_LENGTH, 0) + 1, _RUNS):
                run = slice(begin, min(begin + _RUN_LENGTH, len(members)))
                mass -= np.diff(survival_of(run).mean(axis=0), prepend=1.0)
        mass, lengths = np.maximum(mass, 0), np.diff(self.cells.knots, prepend=-1)
        total = totals_by(self.cell, mass, len(lengths))[self.cell]
        return np.divide(mass, total, out=1 / lengths[self.cell], where=total > 0)

    def _at_every_time(self, sums: Masses, terms: PublishedTerms) -> Masses:
        """The models' masses, shared out within the cells, and those at the subjects' own exits."""
        share, last, own = self._shares, self.subjects.last, self.inputs.row_weights * self.subjects.own
        robust, first, second = (masses[self.cell] * share for masses in sums)
        robust += totals_by(last, own * terms.inverse_entered, len(share) + 1)[1:]
        first += totals_by(last, own * self.factor, len(share) + 1)[1:]
        return Masses(robust, first, second)

    def totals(self) -> tuple[Masses, PublishedTerms]:
        if self.found is None:
            list(self.blocks(keep=False))
        assert self.found is not None
        return self.found

    def ratio(self, masses: Floats, weights: Floats) -> PlainScores:
        return PlainScores(
            self.times, _beyond(masses)[None, :] / (self.inputs.row_weights @ weights), weights, self.knots
        )


class PublishedDoublyRobust(RatioScores):
    """`dr_published`."""

    def __init__(self, inputs: Inputs) -> None:
        self.forms = inputs.once(_Forms)
        self.times, self.trim = self.forms.times, max(self.forms.floors.survival, self.forms.floors.entry_cdf)
        self.knots = self.forms.knots

    def blocks(self) -> Iterator[Block]:
        yield from self.forms.blocks(keep=True)
        floored: Bools = self.forms.totals()[1].floored > 0
        self.trimmed = floored
        if self.knots is not None:
            self.own_jumps = OwnJumps(self.forms.subjects.last, self.error_weights()[None, :])
            self.between = self._between()

    def _between(self) -> Between:
        """N jumps only at the subject's own exit, so the squares with that mass alone hold every jump of the errors."""
        curve, own, row_weights = self.without_errors(), self.error_weights(), self.forms.inputs.row_weights
        own, weights, values = row_weights * own, row_weights * curve.weights, np.append(1, curve.values[0])
        squares, products = (
            _beyond(totals_by(self.forms.subjects.last, own * by, len(values))) for by in (own, weights)
        )
        return Between(curve.values, (squares - 2 * values * products + values**2 * (weights @ weights))[None, :])

    def without_errors(self) -> PlainScores:
        masses, terms = self.forms.totals()
        return self.forms.ratio(masses.robust, terms.robust)

    def error_weights(self) -> Floats:
        """The paper divides by the terms of ipw_q."""
        return self.forms.subjects.own * self.forms.totals()[1].inverse_entered


def first_regression(inputs: Inputs) -> PlainScores:
    forms = inputs.once(_Forms)
    masses, terms = forms.totals()
    return forms.ratio(masses.first_regression, terms.first_regression)


def second_regression(inputs: Inputs) -> PlainScores:
    forms = inputs.once(_Forms)
    masses, terms = forms.totals()
    by_own_term = forms.before_entry or inputs.start is not None
    return forms.ratio(masses.second_regression, terms.second_regression if by_own_term else terms.inverse_survival)
