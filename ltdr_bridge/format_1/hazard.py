"""`dr` as version 0.1.0 computed it, for the standard errors of the fits that it saved.

With trim e, for subject i and each time t at which i is at risk,

    d_i(t) = (event at t - hazard(t)) / (max(S(t), e) * max(R(t), e))
    W_i    = 1 / max(S(entry) * k, e) + sum over t of (1 - G(t-)) * d_i(t)
    N_i(s) = S(s) * (W_i - sum over t <= s of d_i(t))

and the curve is sum(N_i(s)) / sum(W_i). Over a cell of several times G and R are held constant;
the sum of hazard / S then telescopes, so S is needed at the cell's two ends alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..estimators.grid import ending_at, entry_marks, every_time
from ..estimators.method import Inputs, Method
from ..estimators.scores import Block, RatioScores
from ..nuisance.protocol import Part, pooled, with_jumps
from ..support.arrays import Bools, Floats, Ints, blocks, kernel


@kernel
def _compensator(before: float, after: float, jumps: int, trim: float) -> float:
    """The sum of hazard / max(S, trim) over `jumps` times in which S falls from `before` to `after`."""
    if before <= 0:
        return 0.0
    if jumps == 1 or after >= trim:
        return (1 - after / before) / max(after, trim)
    # Below the trim nothing telescopes: take the jumps to be of equal hazard.
    hazard = 1 - (after / before) ** (1 / jumps)
    if before <= trim or after <= 0:
        return jumps * hazard / trim
    below = np.log(after / trim) / np.log(after / before)
    return 1 / trim - 1 / before + below * jumps * hazard / trim


@kernel
def _overwrite_with_terms(
    survival: Floats, entered: Floats, observed: Floats, knots: Ints, spans: Ints, ends: Floats, event: Bools,
    trim: float,
) -> Floats:  # fmt: skip
    """Turns `survival` into N, and returns W."""
    weights, passed = np.empty(len(survival)), np.empty(survival.shape[1])
    for i in range(len(survival)):
        curve, cdf, seen = survival[i], entered[min(i, len(entered) - 1)], observed[min(i, len(observed) - 1)]
        position, stop, first_cell, last_cell = spans[i]
        before, at_exit, entry_factor = ends[i]
        weight, total = 1 / max(before * entry_factor, trim), 0.0
        if position == stop:
            last_cell = first_cell - 1
        for c in range(first_cell, last_cell + 1):
            after, end = (curve[c], knots[c] + 1) if c < last_cell else (at_exit, stop)
            own = (c == last_cell and event[i]) / max(after, trim)
            change = (own - _compensator(before, after, end - position, trim)) / max(seen[c], trim)
            weight, total = weight + (1 - cdf[c]) * change, total + change
            passed[c], before, position = total, after, end
        passed[:first_cell] = 0.0
        passed[last_cell + 1 :] = total
        curve *= weight - passed
        weights[i] = weight
    return weights


class HazardForm(RatioScores):
    def __init__(self, inputs: Inputs) -> None:
        outcome, entry = inputs.outcome, inputs.outcome.entry
        # The entry models of that version have the earliest entry among their own jumps.
        parts: Sequence[Any] = inputs.parts()
        self.parts = [Part(rows, replace(nuisance, earliest=None)) for rows, nuisance in parts]
        self.times, self.knots, self.event = (
            with_jumps(outcome.intervals.times, self.parts),
            inputs.grid.knots,
            outcome.event,
        )
        self.cells = every_time(self.times) if self.knots is None else ending_at(self.knots, entry_marks(entry))
        steps = np.searchsorted(self.times, outcome.clock, side="right")
        first, last = steps[outcome.entry_rank], steps[outcome.exit_rank]
        cell = np.searchsorted(self.cells.knots, np.arange(len(self.times) + 1))
        self.spans = np.column_stack((first, last, cell[first], cell[np.maximum(last - 1, 0)]))
        points = np.column_stack((entry, outcome.exit))
        survival = pooled(self.parts, len(entry), lambda rows, nuisance: nuisance.survival(points[rows]))
        factor = pooled(self.parts, len(entry), lambda rows, nuisance: nuisance.uncensored_at_entry(entry[rows]))
        self.ends, n = np.column_stack((survival, factor)), len(entry)
        self.trim: float = inputs.trim or float(np.sqrt(n) / (1 / np.maximum(survival[:, 0] * factor, 1 / n)).sum())

    def blocks(self) -> Iterator[Block]:
        knots, middles, marks = self.cells
        for members, nuisance in self.parts:
            survival_of = nuisance.survival_table(self.times[knots])
            entered_of = nuisance.entry_cdf_before_table(self.times[middles])
            observed_of = nuisance.observed_table(self.times[middles], marks)
            for block in blocks(len(members), len(knots)):
                rows, entered = members[block], entered_of(block)
                terms = np.broadcast_to(survival_of(block), (len(rows), len(knots))).copy()
                spans, ends, observed = self.spans[rows], self.ends[rows], observed_of(block, entered)
                weights = _overwrite_with_terms(
                    terms, entered, observed, knots, spans, ends, self.event[rows], self.trim
                )
                yield Block(rows, terms[:, None], weights)


DR = Method("dr", HazardForm, ("event", "entry"), location=f"{__name__}:DR")
