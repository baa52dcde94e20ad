"""`dr` on a resample, for the default models: the same sums as in `DoublyRobust`, on cells that are laid out once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.model_matrix import ModelMatrix
from ..estimators.causes import OwnEvents, with_incidence
from ..estimators.doubly_robust import DoublyRobust, Subjects, Tables, chances_at_entry, terms_of
from ..estimators.scores import Block
from ..estimators.treatment import free_and_incidence
from ..learners.curves import chebyshev, proportional_table
from ..nuisance.protocol import Part
from ..support.arrays import Floats, Ints, blocks, kernel, totals_by
from .models import Drawn, Reweighted
from .refitting import NotQuick, Refitted

_DIGITS = 6  # to which R is interpolated between relative risks


def _no_parts(published: bool) -> list[Part]:
    """A resample has models of its own, and the cohort's need not be sent to a worker."""
    return []


def _rough_table(log_risks: Floats, hazards: Floats) -> Floats:
    """In single precision, whose exp is four times faster and keeps the `_DIGITS`."""
    return proportional_table(np.exp(log_risks), hazards, np.float32)


@kernel
def _between_knots(at_knots: Floats, initial: float, knots: Ints, mass: Floats) -> Floats:
    """At every time: within a cell the curve moves in proportion to the `mass` of the events' own jumps."""
    values, begin, before = np.empty(len(mass)), 0, initial
    for cell in range(len(knots)):
        total = passed = 0.0
        for t in range(begin, knots[cell] + 1):
            total += mass[t]
        for t in range(begin, knots[cell] + 1):
            passed += mass[t]
            fraction = passed / total if total > 0 else (t + 1 - begin) / (knots[cell] + 1 - begin)
            values[t] = before + fraction * (at_knots[cell] - before)
        begin, before = knots[cell] + 1, at_knots[cell]
    return values


class Resampled(NamedTuple):
    """The fitted event models, and the drawn subjects' terms. `jumps` is filled as the `blocks` are read."""

    events: list[Refitted]
    blocks: Iterator[Block]
    jumps: Floats


class Replicator:
    """`layout` is the cohort's own estimator on the cells to use."""

    def __init__(self, models: Reweighted, layout: DoublyRobust) -> None:
        self.models, self.inputs = models, replace(layout.inputs, parts_of=_no_parts)
        self.cells, self.times, self.keys = layout.cells, layout.times, layout.keys
        self.entry_cell, self.exit_cell, self.event_step = *layout.subjects[:2], layout.event_step
        self.knots = np.arange(len(self.times)) if layout.knots is None else layout.knots
        cells, outcome, start = self.cells, models.sample.outcome, models.plan.start
        ends, at_start = np.append(cells.ends, np.inf), [] if start is None else [np.full(len(outcome), start)]
        points = [outcome.entry, ends[self.entry_cell], outcome.exit, ends[self.exit_cell], *at_start]
        self.own_steps = np.searchsorted(outcome.intervals.times, points, side="right")
        self.cell_steps = np.append(0, np.searchsorted(outcome.intervals.times, cells.ends, side="right"))
        self.entered_steps, self.rare = models.entries_from(cells.middles), np.zeros(len(cells.ends))
        if models.lost is not None and models.plan.censoring == "before_entry":
            self.lost_by = [np.searchsorted(models.lost.times, at, side="right") for at in (outcome.entry, cells.ends)]
            self.lost_before_middles = np.searchsorted(models.lost.times, cells.middles)
        elif models.lost is not None:
            assert cells.entry_marks is not None
            marks = models.entries_from(np.append(cells.entry_marks, models.plan.entry_groups))
            self.cuts = np.unique(np.concatenate(([0, len(models.entries)], self.entered_steps, marks, marks - 1)))
            entries = models.entries[::-1][(self.cuts[:-1] + self.cuts[1:] - 1) // 2, None]
            since = cells.middles - entries
            self.lost_since = np.where(since > 0, models.place_in_uncensored(entries, since), -1)

    def _surviving(self, events: list[Refitted], rows: slice) -> list[Floats]:
        steps = self.cell_steps
        return [_rough_table(m.log_risk[rows], m.hazard[steps[1:]] - m.hazard[steps[:-1]]) for m in events]

    def _blocks(self, drawn: Drawn, events: list[Refitted], uncensored: Floats, jumps: Floats) -> Iterator[Block]:
        models, rows, cells = self.models, drawn.rows, self.cells
        entry, censoring = models.entry_model(drawn, events, uncensored), models.plan.censoring
        at_entry: Floats = np.ones(len(rows))
        at_ends: Floats = np.ones((1, len(cells.ends)))
        if censoring == "before_entry":
            at_entry, at_ends = uncensored[self.lost_by[0][rows]], uncensored[self.lost_by[1]][None, :]
            if uncensored[-2] == 0:  # a risk set has emptied
                raise NotQuick
        elif censoring == "after_entry":
            nodes, loadings = chebyshev(entry.log_risk, _DIGITS)
            cdf = proportional_table(np.exp(nodes), entry.hazard[self.cuts])
            cdf[:, -1] = 0
            spanning = (cdf[:, :-1] - cdf[:, 1:]) @ np.append(uncensored, 0)[self.lost_since]
        steps = self.own_steps.take(rows, axis=1)
        hazard = np.asarray(sum(np.exp(model.log_risk) * model.hazard[steps] for model in events))
        to_start, seen, trim = chances_at_entry(
            hazard, at_entry, drawn.weights * drawn.counts, int(drawn.counts.sum()), self.inputs.enrolled
        )
        trim = trim if self.inputs.trim is None else self.inputs.trim
        after = np.exp(hazard[[0, 2]] - hazard[[1, 3]])
        event, first_term = models.sample.outcome.event[rows], to_start / np.maximum(seen, trim)
        subjects = Subjects(self.entry_cell[rows], self.exit_cell[rows], after[0], after[1], event, first_term)
        for block in blocks(len(rows), len(cells.ends), 1 << 16):
            by_cause = self._surviving(events, block)
            observed = entered = _rough_table(entry.log_risk[block], entry.hazard[self.entered_steps])
            if censoring != "none":
                after_entry = censoring == "after_entry"
                observed = loadings(block) @ spanning if after_entry else entered * uncensored[self.lost_before_middles]
            surviving = by_cause[0] if len(by_cause) == 1 else np.prod(by_cause, axis=0)
            part = Subjects._make(values[block] for values in subjects)
            tables = Tables(surviving, entered, observed, at_ends, self.rare)
            terms = terms_of(self.inputs, tables, part, cells.early, trim)
            jumps[block], numerators = terms.own_jump, terms.numerators[:, None]
            if models.sample.cause is not None:
                died = OwnEvents(part.exit_cell - cells.early, models.sample.cause[rows[block]], terms.own_jump)
                later = np.array([table[:, cells.early :] for table in by_cause])
                numerators = with_incidence(terms.numerators, terms.weight, later, died)
            yield Block(np.arange(block.start, block.stop), numerators[..., cells.reported], terms.weight)

    def terms(self, drawn: Drawn) -> Resampled:
        """The rows of the blocks count among those drawn."""
        if not self.event_step[drawn.rows].any():
            raise NotQuick
        events, jumps = self.models.event_models(drawn), np.empty(len(drawn.rows))
        return Resampled(events, self._blocks(drawn, events, self.models.uncensored(drawn), jumps), jumps)

    def predicted(self, events: list[Refitted], covariates: list[ModelMatrix], factors: Floats) -> Floats:
        """The sum of `factors` times what the models predict for these standardised covariates, as (curves, knots)."""
        models = [m._replace(log_risk=x @ m.coefficients) for m, x in zip(events, covariates, strict=True)]
        cells, total = self.cells, np.zeros((len(self.keys), len(self.knots)))
        if len(self.keys) == 1:
            (nodes, loadings), hazard = chebyshev(models[0].log_risk, _DIGITS), models[0].hazard[self.cell_steps]
            curves = proportional_table(np.exp(nodes), hazard[cells.early + 1 :] - hazard[cells.early])
            return (factors @ loadings(slice(None)) @ curves)[None, cells.reported]
        for block in blocks(len(factors), len(cells.ends), 1 << 16):
            by_cause = np.array(self._surviving(models, block))[..., cells.early :]
            total += np.tensordot(factors[block], free_and_incidence(by_cause.prod(axis=0), by_cause), 1)[
                :, cells.reported
            ]
        return total

    def curves(self, at_knots: Floats, drawn: Drawn, jumps: Floats) -> tuple[Floats, Floats]:
        """The resample's event times, and the curves there. `jumps` are the subjects' own, times their copies."""
        step, cause, size = self.event_step[drawn.rows], self.models.sample.cause, len(self.times) + 1
        if not np.isfinite(at_knots).all():
            raise NotQuick
        values = np.empty((len(self.keys), len(self.times)))
        for k, key in enumerate(self.keys):
            own = jumps if cause is None or key.cause is None else jumps * (cause[drawn.rows] == key.cause)
            values[k] = _between_knots(at_knots[k], key.initial, self.knots, totals_by(step, own, size)[1:])
        if len(values) > 1:
            values[0] = 1 - values[1:].sum(axis=0)
        present = np.bincount(step, minlength=size)[1:] > 0
        return self.times[present], values[:, present]
