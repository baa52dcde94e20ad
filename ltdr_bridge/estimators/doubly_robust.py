"""`dr`: the doubly robust estimator written as a martingale in the event time.

With the trim e, each subject has

    m(t) = 1(at risk at t) * (event at t - hazard(t)) / max(R(t), e)
    B(s) = sum over t <= s of m(t) * S(s) / S(t)
    u(q) = dG(q) * k(q) / max(S(q) * k(q), e)
    W    = 1 / max(S(entry) * k(entry), e) + sum over q of u(q) * B(q)
    N(s) = S(s) * W - B(s) * kept,   where kept = sum over q of u(q) * S(q)

The trim thins out late entrants, and leaves the share `kept` of people like the subject. So both terms are multiplied
by rho = min(1, chance of being seen / e) / kept. The curve is sum(N(s)) / sum(W).

These are the sums of docs/methods.md, taken in the other order, so that S is never a divisor: B moves from one time
to the next by the chance of surviving between them.
Over a cell of several times G and R are held constant, and the sum of m then telescopes.

With a start, S counts from there. The sum B up to the start, with R / G in place of R, corrects the
first term of W for those who were censored before it.

For the enrolled population W is 1 and N(s) = S(s) - B(s), with R in m divided by the chance of being seen.
"""

from __future__ import annotations

import copy
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..data.risk_sets import sum_at_risk
from ..nuisance.protocol import pooled, with_jumps
from ..support.arrays import BLOCK_CELLS, Bools, Floats, Ints, blocks, kernel
from .causes import OwnEvents, with_incidence
from .grid import cells_for
from .method import Inputs
from .scores import Block, OwnJumps, RatioScores

_MOST_KEPT = 1 << 22


class Tables(NamedTuple):
    """A row per subject, or one row for all, and a column per cell."""

    surviving: Floats  # the chance of surviving the cell, if alive at its beginning
    entered: Floats  # G just before the middle of the cell
    observed: Floats  # R at the middle of the cell
    uncensored: Floats  # k at the end of the cell
    rare: Floats  # one row: the R below which an event in the cell counts as unseen


class Subjects(NamedTuple):
    """A value per subject. An entry or exit after the last cell has the number of cells as its cell."""

    entry_cell: Ints
    exit_cell: Ints
    after_entry: Floats  # S(end of the entry's cell) / S(entry)
    after_exit: Floats  # S(end of the exit's cell) / S(exit)
    event: Bools
    first_term: Floats  # of W

    def take(self, rows: Ints | slice) -> Subjects:
        return Subjects._make(values[rows] for values in self)


class Terms(NamedTuple):
    """What the sums give for each subject."""

    numerators: Floats  # N, with a column per cell after the start
    weight: Floats  # W
    own_jump: Floats  # how far N falls at the subject's event
    least_observed: Floats  # the smallest R while the subject was at risk
    unseen: Floats  # the chance of having the event at a time when R is rare
    restoring: Floats  # rho, which the other terms already include
    alive_if_thinned: Floats  # S when the trim begins to thin out those who enter


@kernel
def _surprise(own: tuple[int, int, float, float], cell: int, surviving: float) -> float:
    """The sum over the cell's times t of 1(at risk) * (event - hazard) * S(end of the cell) / S(t)."""
    first, last, after_entry, if_censored = own
    if cell < first or cell > last:
        return 0.0
    return (after_entry if cell == first else surviving) - (if_censored if cell == last else 1.0)


@kernel
def _own(subjects: Subjects, i: int) -> tuple[int, int, float, float]:
    """As plain numbers, which the loops read faster than arrays."""
    if_censored = 0.0 if subjects.event[i] else subjects.after_exit[i]
    return subjects.entry_cell[i], subjects.exit_cell[i], subjects.after_entry[i], if_censored


@kernel
def _seen_at_start(entered: Floats, observed: Floats, uncensored: Floats, early_cells: int) -> float:
    """The chance of being under observation when the first cell after the start begins."""
    if not early_cells:
        return float(entered[0])
    last = early_cells - 1
    return float(observed[last] + (entered[early_cells] - entered[last]) * uncensored[last])


@kernel
def _subject_terms(
    tables: Tables, subjects: Subjects, early_cells: int, trim: float, restores: bool, terms: Terms
) -> None:
    """Fills `terms`. The first `early_cells` end by the start."""
    n, size = len(subjects.event), tables.surviving.shape[1]
    rare = tables.rare[early_cells:]
    s_by_cell, b_by_cell = np.empty(size - early_cells), np.empty(size - early_cells)
    for i in range(n):
        surviving = tables.surviving[min(i, len(tables.surviving) - 1)]
        entered = tables.entered[min(i, len(tables.entered) - 1)]
        observed = tables.observed[min(i, len(tables.observed) - 1)]
        uncensored = tables.uncensored[min(i, len(tables.uncensored) - 1)]
        own = _own(subjects, i)
        first, last = own[:2]

        b = 0.0
        for c in range(first, early_cells):
            followed = observed[c] / entered[c] if entered[c] > 0 else 1.0
            b = b * surviving[c] + _surprise(own, c, surviving[c]) / max(followed, trim)
        weight = subjects.first_term[i] - b

        s, b, kept, unseen, least = 1.0, 0.0, entered[early_cells], 0.0, 1.0
        seen, thinned_at = _seen_at_start(entered, observed, uncensored, early_cells), trim
        # Counting from 0 spares the compiled loop its checks for negative positions.
        surviving, entered, observed = surviving[early_cells:], entered[early_cells:], observed[early_cells:]
        uncensored, later = uncensored[early_cells:], size - early_cells
        for c in range(later):
            unseen += s * (1 - surviving[c]) * (observed[c] < rare[c])
            s, b = s * surviving[c], b * surviving[c]
            if first <= c + early_cells <= last:
                surprise = _surprise(own, c + early_cells, surviving[c])
                b += surprise / max(observed[c], trim)
                least = min(least, observed[c]) if surprise != 0 else least
            entering, alive = (entered[c + 1] if c + 1 < later else 1.0) - entered[c], s * uncensored[c]
            u = entering * uncensored[c] / max(alive, trim)
            weight, kept, seen = weight + u * b, kept + u * s, seen + entering * alive
            thinned_at = max(thinned_at, s) if alive < trim else thinned_at
            s_by_cell[c], b_by_cell[c] = s, b

        rho = max(min(seen / trim, 1.0) / kept, 1.0) if restores and 1e-300 < kept < 1 - 1e-12 else 1.0
        numerator, weight, kept = terms.numerators[i], rho * weight, rho * kept
        for c in range(size - early_cells):
            numerator[c] = s_by_cell[c] * weight - b_by_cell[c] * kept
        terms.weight[i], terms.least_observed[i], terms.unseen[i] = weight, least, unseen
        terms.own_jump[i] = (
            kept / max(observed[last - early_cells], trim) if subjects.event[i] and early_cells <= last < size else 0.0
        )
        terms.restoring[i], terms.alive_if_thinned[i] = rho, thinned_at


@kernel
def _enrolled_terms(tables: Tables, subjects: Subjects, early_cells: int, trim: float, terms: Terms) -> None:
    """As `_subject_terms`. With a start, the population is that of the subjects followed beyond it."""
    n, size = len(subjects.event), tables.surviving.shape[1]
    for i in range(n):
        terms.weight[i] = terms.own_jump[i] = terms.unseen[i] = 0.0
        terms.least_observed[i] = terms.restoring[i] = terms.alive_if_thinned[i] = 1.0
        if subjects.exit_cell[i] < early_cells:
            terms.numerators[i] = 0.0
            continue
        surviving = tables.surviving[min(i, len(tables.surviving) - 1)]
        entered = tables.entered[min(i, len(tables.entered) - 1)]
        observed = tables.observed[min(i, len(tables.observed) - 1)]
        uncensored = tables.uncensored[min(i, len(tables.uncensored) - 1)]
        own, s, seen = _own(subjects, i), 1.0, _seen_at_start(entered, observed, uncensored, early_cells)
        for c in range(early_cells, size):
            s *= surviving[c]
            seen += ((entered[c + 1] if c + 1 < size else 1.0) - entered[c]) * s * uncensored[c]
        s, b, terms.weight[i] = 1.0, 0.0, 1.0
        for c in range(early_cells, size):
            followed, surprise = observed[c] / max(seen, 1e-300), _surprise(own, c, surviving[c])
            terms.unseen[i] += s * (1 - surviving[c]) * (followed < tables.rare[c])
            s, b = s * surviving[c], b * surviving[c] + surprise / max(followed, trim)
            terms.numerators[i, c - early_cells] = s - b
            if surprise != 0:
                terms.least_observed[i] = min(terms.least_observed[i], followed)
            if c == subjects.exit_cell[i] and subjects.event[i]:
                terms.own_jump[i] = 1 / max(followed, trim)


def terms_of(inputs: Inputs, tables: Tables, subjects: Subjects, early_cells: int, trim: float) -> Terms:
    size = len(subjects.event)
    terms = Terms(np.empty((size, tables.surviving.shape[1] - early_cells)), *np.empty((6, size)))
    if inputs.enrolled:
        _enrolled_terms(tables, subjects, early_cells, trim, terms)
    else:
        _subject_terms(tables, subjects, early_cells, trim, inputs.restores, terms)
    return terms


def automatic_trim(chance_seen: Floats, row_weights: Floats, size: int) -> float:
    """The overall chance of being seen over sqrt(n), which caps 1 / (S * k) at sqrt(n) times its mean."""
    return float(row_weights.sum() / (row_weights @ (1 / np.maximum(chance_seen, 1 / size))) / np.sqrt(size))


# From some of a part's subjects to their tables and, with causes, each cause's chance of surviving each cell.
TablesOf = Callable[[slice], tuple[Tables, Floats | None]]


class DoublyRobust(RatioScores):
    """Once the blocks have been read, `least_chance` is each subject's smallest probability that a trim could raise."""

    trim: float
    weights: Floats
    unseen: Floats
    least_chance: Floats
    restoring: Floats
    alive_if_thinned: Floats
    kept: Floats | None = None  # everybody's N, if it will be read again and is small enough
    block_cells, in_order = BLOCK_CELLS, False

    def __init__(self, inputs: Inputs) -> None:
        outcome, start, self.parts = inputs.outcome, inputs.start, inputs.parts()
        entry, self.members = outcome.entry, [rows for rows, _ in self.parts]
        times = with_jumps(outcome.intervals.times, self.parts)
        changes = np.concatenate([nuisance.entry_factor_jumps for _, nuisance in self.parts])
        self.cells = cells = cells_for(times, entry, changes, start, inputs.grid)
        self.times = times if start is None else times[times > start]
        if len(ends := cells.ends[cells.early :][cells.reported]) < len(self.times):
            self.knots = np.searchsorted(self.times, ends)
        self.event_step = np.searchsorted(self.times, outcome.clock, "right")[outcome.exit_rank] * outcome.event

        entry_cell = np.searchsorted(cells.ends, outcome.clock, side="right")[outcome.entry_rank]
        exit_cell = np.searchsorted(cells.ends, outcome.clock, side="left")[outcome.exit_rank]
        points = self.points(inputs, entry_cell, exit_cell)
        hazard = pooled(self.parts, len(entry), lambda rows, nuisance: nuisance.cumulative_hazard(points[rows])).T
        uncensored = pooled(self.parts, len(entry), lambda rows, nuisance: nuisance.uncensored_at_entry(entry[rows]))
        self.settle(inputs, entry_cell, exit_cell, hazard, uncensored)
        # Where hardly anybody at all is at risk, the standard error already shows it.
        size = len(cells.ends)
        at_risk = sum_at_risk(entry_cell, np.minimum(exit_cell + 1, size), np.ones(len(entry)), size)
        self.rare = self.automatic * (at_risk >= 2 * np.sqrt(inputs.size))

    def points(self, inputs: Inputs, entry_cell: Ints, exit_cell: Ints) -> Floats:
        """For each subject: the entry, the end of its cell, the exit, the end of its cell, and any start."""
        outcome, ends = inputs.outcome, np.append(self.cells.ends, np.inf)
        at_start = [] if inputs.start is None else [np.full(len(outcome), inputs.start)]
        return np.column_stack([outcome.entry, ends[entry_cell], outcome.exit, ends[exit_cell], *at_start])

    def settle(self, inputs: Inputs, entry_cell: Ints, exit_cell: Ints, hazard: Floats, uncensored: Floats) -> None:
        """The trim and the subjects' own values, from k and from the cumulative `hazard`, with a row for each point.

        S counts from the start, so it is above 1 for an earlier entry, and the trim then applies to k alone.
        """
        self.inputs, self.keys, self.uncensored = inputs, inputs.keys, uncensored
        since_start = hazard[0] - hazard[4] if len(hazard) > 4 else hazard[0]
        self.to_start = np.exp(np.minimum(since_start, 0))
        if inputs.enrolled:  # nobody is weighted for their entry
            self.at_entry, automatic = np.ones(len(uncensored)), 1 / np.sqrt(inputs.size)
        else:
            self.at_entry = np.exp(-np.maximum(since_start, 0)) * uncensored
            chances = self.at_entry / np.maximum(self.to_start, 1e-300)
            automatic = automatic_trim(chances, inputs.row_weights, inputs.size)
        self.automatic = min(automatic * inputs.trim_factor, 1.0)
        self.trim = self.automatic if inputs.trim is None else inputs.trim
        self.seen, first_term = float(inputs.row_weights @ self.to_start), self._first_term()
        after_entry, after_exit = np.exp(hazard[0] - hazard[1]), np.exp(hazard[2] - hazard[3])
        self.subjects = Subjects(entry_cell, exit_cell, after_entry, after_exit, inputs.outcome.event, first_term)

    def _first_term(self) -> Floats:
        return np.asarray(self.to_start / np.maximum(self.at_entry, self.trim))

    def with_trim(self, trim: float) -> DoublyRobust:
        """The scores from the same models with another trim."""
        other = copy.copy(self)
        other.trim, other.kept = trim, None
        other.subjects = self.subjects._replace(first_term=other._first_term())
        return other

    def tables(self, part: int) -> TablesOf:
        cells, nuisance = self.cells, self.parts[part].nuisance
        surviving_of = nuisance.surviving_table(cells.ends)
        causes_of = None if self.inputs.cause is None else nuisance.causes_table(cells.ends)
        entered_of = nuisance.entry_cdf_before_table(cells.middles)
        observed_of = nuisance.observed_table(cells.middles, cells.entry_marks)
        uncensored_of = nuisance.entry_factor_table(cells.ends)

        def of(block: slice) -> tuple[Tables, Floats | None]:
            surviving, by_cause = (surviving_of(block), None) if causes_of is None else causes_of(block)
            entered = entered_of(block)
            return Tables(surviving, entered, observed_of(block, entered), uncensored_of(block), self.rare), by_cause

        return of

    def _terms(self, tables_of: TablesOf, block: slice, rows: Ints | slice) -> tuple[Terms, Floats]:
        """Some subjects' terms, and every curve's numerators."""
        (tables, by_cause), cells, subjects = tables_of(block), self.cells, self.subjects.take(rows)
        terms = terms_of(self.inputs, tables, subjects, cells.early, self.trim)
        if by_cause is None or self.inputs.cause is None:
            return terms, terms.numerators[:, None, cells.reported]
        own = OwnEvents(subjects.exit_cell - cells.early, self.inputs.cause[rows], terms.own_jump)
        by_cause = np.ascontiguousarray(by_cause[..., cells.early :])
        return terms, with_incidence(terms.numerators, terms.weight, by_cause, own)[..., cells.reported]

    def numerators(self, part: int) -> Callable[[slice], Floats]:
        """From a stretch of the part's subjects to their N."""
        members = self.members[part]
        if (kept := self.kept) is not None:
            return lambda stretch: kept[members[stretch]]
        tables_of = self.tables(part)
        return lambda stretch: self._terms(tables_of, stretch, members[stretch])[1]

    def blocks(self) -> Iterator[Block]:
        if self.kept is not None:
            for rows in self.members:
                place = slice(None) if self.in_order else rows
                yield Block(rows, self.kept[place], self.weights[place])
            return
        shape = len(self.at_entry), len(self.keys), len(self.times if self.knots is None else self.knots)
        kept = np.empty(shape) if self.inputs.read_twice and math.prod(shape) <= _MOST_KEPT else None
        others = np.empty((len(Terms._fields) - 1, len(self.at_entry)))
        for part, members in enumerate(self.members):
            tables_of = self.tables(part)
            for block in blocks(len(members), len(self.cells.ends), self.block_cells):
                rows = members[block]
                place = block if self.in_order else rows  # a slice is quicker
                terms, numerators = self._terms(tables_of, block, place)
                for values, found in zip(others, terms[1:], strict=True):
                    values[place] = found
                if kept is not None:
                    kept[place] = numerators
                yield Block(rows, numerators, terms.weight)
        self.weights, jumps, least, self.unseen, self.restoring, self.alive_if_thinned = others
        self.kept, self.least_chance = kept, np.minimum(least, self.at_entry)
        sizes = [jumps if key.cause is None else jumps * (self.inputs.cause == key.cause) for key in self.keys]
        self.own_jumps, self.trimmed = OwnJumps(self.event_step, np.array(sizes)), self.least_chance < self.trim

    def read(self) -> DoublyRobust:
        """With the attributes that reading the blocks sets, which the scores of a loaded fit lack at first."""
        if self.own_jumps is None:
            deque(self.blocks(), 0)
        return self
