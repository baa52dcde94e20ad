"""The estimators of Wang, Ying and Xu as they define them, and `cw`.

Each subject's term is linear in the function nu, so it is a signed mass at each time. The sum over
the jumps of G between two jumps of S telescopes, so G is needed at the jumps of S alone.

Under censoring before entry, S is that of the exit, censored or not. With a start, each term counts
only the times after it, for which S is needed only from then on.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..nuisance.protocol import pooled, with_jumps
from ..support.arrays import Bools, Floats, Ints, blocks, kernel
from .method import Inputs
from .product_limit import ProductLimitScores
from .scores import Block, PlainScores, RatioScores


class Floors(NamedTuple):
    """The least values of S, G and K in a denominator."""

    survival: float
    entry_cdf: float
    uncensored: float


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
    scores = ProductLimitScores(inputs.outcome.without_entry(), weights, inputs.copies, inputs.start)
    scores.trim, scores.trimmed = floor, (cdf <= floor) & (scores.weights > 0)
    return scores


def inverse_weighted(inputs: Inputs) -> ProductLimitScores:
    return _weighted_by_entry(inputs, inputs.once(_censoring_weights))


def entry_weighted(inputs: Inputs) -> ProductLimitScores:
    return _weighted_by_entry(inputs, 1.0)


class Tables(NamedTuple):
    """A row per subject, or one row for all, and a column per time."""

    survival: Floats  # S
    entered: Floats  # G just before
    inflation: Floats  # 1 / K under censoring before entry, and otherwise 1


class Subjects(NamedTuple):
    first: Ints  # the first time at risk
    last: Ints  # one past the last
    share: Floats  # how much the subject's masses count in the sums
    own: Floats  # the factor of nu(exit)
    reached: Floats  # the chance of living from entry to the start


class Masses(NamedTuple):
    """Each estimator's total mass at each time."""

    robust: Floats
    first_regression: Floats
    second_regression: Floats


class Terms(NamedTuple):
    """A value per subject; the first three are each estimator's term at nu = 1."""

    robust: Floats
    first_regression: Floats
    second_regression: Floats
    inverse_survival: Floats  # 1 / S(entry)
    inverse_entered: Floats  # 1 / G(exit-)
    floored: Floats  # 1 if a floor was met


@kernel
def _add_masses(tables: Tables, subjects: Subjects, floors: Floors, sums: Masses, keep: Floats) -> Terms:
    """Add each subject's masses to `sums`. `keep`, unless it is empty, receives each one's masses of dr_published."""
    n, size = len(subjects.first), tables.survival.shape[1]
    terms = Terms(np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n))
    mass, robust = np.empty(size), np.empty(size)
    for i in range(n):
        if subjects.share[i] == 0:
            continue
        survival = tables.survival[min(i, len(tables.survival) - 1)]
        entered = tables.entered[min(i, len(tables.entered) - 1)]
        inflation = tables.inflation[min(i, len(tables.inflation) - 1)]
        entry, exit, share, own = subjects.first[i], subjects.last[i] - 1, subjects.share[i], subjects.own[i]
        at_entry = survival[entry - 1] if entry > 0 else 1.0
        odds = 1 / max(at_entry, floors.survival)
        mass[0] = (1 - survival[0]) * inflation[0]
        for t in range(size - 1):
            mass[t + 1] = (survival[t] - survival[t + 1]) * inflation[t + 1]
        plain = inflation[size - 1] == 1
        early, whole = (1 - at_entry, 1 - survival[size - 1]) if plain else (mass[:entry].sum(), mass.sum())

        for t in range(size):
            sums.second_regression[t] += share * odds * subjects.reached[i] * mass[t]
        terms.second_regression[i] = odds * subjects.reached[i] * whole
        if exit < 0:  # the row ends by the start
            continue

        for t in range(entry):
            sums.first_regression[t] += share * odds * mass[t]
        sums.first_regression[exit] += share * own
        terms.first_regression[i] = own + odds * early

        at_exit = later = 1 / max(entered[exit], floors.entry_cdf)
        robust[exit] = total = own * at_exit
        augmentation = 0.0
        for t in range(exit - 1, entry - 1, -1):
            here = 1 / max(entered[t], floors.entry_cdf)
            augmentation += (here - later) / max(survival[t], floors.survival)
            robust[t] = -augmentation * mass[t]
            total += robust[t]
            later = here
        unseen = later * odds - augmentation
        for t in range(entry):
            robust[t] = unseen * mass[t]
        for t in range(exit + 1):
            sums.robust[t] += share * robust[t]
        if len(keep):
            keep[i, : exit + 1] = robust[: exit + 1]
        terms.robust[i], terms.inverse_survival[i], terms.inverse_entered[i] = total + unseen * early, odds, at_exit
        terms.floored[i] = (exit > 0 and survival[exit - 1] < floors.survival) or entered[entry] < floors.entry_cdf
    return terms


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
        self.subjects = Subjects(first, last, self.factor * inputs.copies, own, reached)
        self.found: tuple[Masses, Terms] | None = None

    def blocks(self, keep: bool) -> Iterator[Block]:
        """The terms of dr_published, with N only if `keep`."""
        size, inflation = len(self.times), np.ones((1, len(self.times)))
        sums, everybody = Masses(*np.zeros((3, size))), np.empty((len(Terms._fields), len(self.factor)))
        for members, nuisance in self.parts:
            survival_of = nuisance.survival_table(self.times, self.inputs.start)
            entered_of, uncensored_of = (
                nuisance.entry_cdf_before_table(self.times),
                nuisance.uncensored_table(self.times),
            )
            for block in blocks(len(members), size):
                rows = members[block]
                if self.before_entry:
                    inflation = 1 / np.maximum(_held_above_zero(uncensored_of(block)), self.floors.uncensored)
                tables, masses = (
                    Tables(survival_of(block), entered_of(block), inflation),
                    np.zeros((len(rows) * keep, size)),
                )
                subjects = Subjects._make(values[rows] for values in self.subjects)
                terms = _add_masses(tables, subjects, self.floors, sums, masses)
                everybody[:, rows] = np.array(terms) * self.factor[rows]
                if keep:
                    yield Block(
                        rows, (_beyond(masses) * self.factor[rows, None])[:, None], terms.robust * self.factor[rows]
                    )
        self.found = sums, Terms(*everybody)

    def totals(self) -> tuple[Masses, Terms]:
        if self.found is None:
            list(self.blocks(keep=False))
        assert self.found is not None
        return self.found

    def ratio(self, masses: Floats, weights: Floats) -> PlainScores:
        return PlainScores(self.times, _beyond(masses)[None, :] / (self.inputs.copies @ weights), weights)


class DoublyRobust(RatioScores):
    """`dr_published`."""

    def __init__(self, inputs: Inputs) -> None:
        self.forms = inputs.once(_Forms)
        self.times, self.trim = self.forms.times, max(self.forms.floors.survival, self.forms.floors.entry_cdf)

    def blocks(self) -> Iterator[Block]:
        yield from self.forms.blocks(keep=True)
        floored: Bools = self.forms.totals()[1].floored > 0
        self.trimmed = floored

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
