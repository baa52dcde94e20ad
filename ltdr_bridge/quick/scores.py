"""`dr` on a resample, for the default models. Only its tables are found here; the rules are those of `DoublyRobust`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..estimators.doubly_robust import DoublyRobust, Tables, TablesOf
from ..estimators.method import Inputs
from ..learners.base import BaseLearner
from ..learners.curves import chebyshev, proportional_table
from ..support.arrays import Floats
from .models import Drawn, Reweighted
from .refitting import NotQuick, Refitted

_DIGITS = 6  # to which R is interpolated between relative risks


def _rough_table(log_risks: Floats, hazards: Floats) -> Floats:
    """In single precision, whose exp is four times faster and keeps the `_DIGITS`."""
    return proportional_table(np.exp(log_risks), hazards, np.float32)


class QuickRoute:
    """Every subject's and every cell's place among the models' times, from the cohort's `own` scores on those cells."""

    def __init__(self, models: Reweighted, own: DoublyRobust) -> None:
        self.models, self.cells, self.times, self.knots = models, own.cells, own.times, own.knots
        self.entry_cell, self.exit_cell, self.event_step = *own.subjects[:2], own.event_step
        cells, outcome = self.cells, models.sample.outcome
        points = own.points(own.inputs, self.entry_cell, self.exit_cell).T
        self.own_steps = np.searchsorted(outcome.intervals.times, points, side="right")
        self.cell_steps = np.append(0, np.searchsorted(outcome.intervals.times, cells.ends, side="right"))
        self.entered_steps = models.entries_from(cells.middles)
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


class QuickScores(DoublyRobust):
    """On the times of the whole cohort. `fitted` has the event models of the resample."""

    block_cells, in_order = 1 << 16, True

    def __init__(self, route: QuickRoute, drawn: Drawn, fitted: Mapping[str, BaseLearner], inputs: Inputs) -> None:
        self.route, self.events = route, [model for model in fitted.values() if isinstance(model, Refitted)]
        self.cells, self.times, self.knots, rows = route.cells, route.times, route.knots, drawn.rows
        self.members, self.event_step = [np.arange(len(rows))], route.event_step[rows]
        self.present = np.bincount(self.event_step, minlength=len(self.times) + 1)[1:] > 0
        self.lost, self.rare = route.models.uncensored(drawn), np.zeros(len(self.cells.ends))
        self.entry_risk, self.entry_hazard = route.models.entry_model(drawn, self.events, self.lost)
        before_entry, steps = inputs.censoring == "before_entry", route.own_steps.take(rows, axis=1)
        if before_entry and self.lost[-2] == 0:  # a risk set has emptied
            raise NotQuick
        hazard = np.asarray(sum(np.exp(model.log_risk) * model.hazard[steps] for model in self.events))
        uncensored = self.lost[route.lost_by[0][rows]] if before_entry else np.ones(len(rows))
        self.settle(inputs, route.entry_cell[rows], route.exit_cell[rows], hazard, uncensored)

    def tables(self, part: int) -> TablesOf:
        route, censoring, steps = self.route, self.inputs.censoring, self.route.cell_steps
        at_ends = self.lost[route.lost_by[1]][None] if censoring == "before_entry" else np.ones((1, len(steps) - 1))
        if censoring == "after_entry":
            nodes, loadings = chebyshev(self.entry_risk, _DIGITS)
            cdf = proportional_table(np.exp(nodes), self.entry_hazard[route.cuts])
            cdf[:, -1] = 0
            spanning = (cdf[:, :-1] - cdf[:, 1:]) @ np.append(self.lost, 0)[route.lost_since]

        def of(block: slice) -> tuple[Tables, Floats | None]:
            each = [_rough_table(m.log_risk[block], m.hazard[steps[1:]] - m.hazard[steps[:-1]]) for m in self.events]
            observed = entered = _rough_table(self.entry_risk[block], self.entry_hazard[route.entered_steps])
            if censoring == "after_entry":
                observed = loadings(block) @ spanning
            elif censoring == "before_entry":
                observed = entered * self.lost[route.lost_before_middles]
            by_cause = None if self.inputs.cause is None else np.array(each)
            surviving = each[0] if by_cause is None else by_cause.prod(axis=0)
            return Tables(surviving, entered, observed, at_ends, self.rare), by_cause

        return of
