"""The default models, fitted to a resample as a reweighting of the cohort.

This does what `fit_models` does for native Cox models and a product-limit censoring model, but finds every
row's place among the times once for all the resamples.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..data.cohort import Sample
from ..data.risk_sets import product_limit_hazard
from ..learners.competing import CompetingCurves
from ..learners.cox.model import Cox
from ..learners.cox.refit import RiskRows
from ..learners.curves import Curves, ProportionalCurves
from ..learners.product_limit import ProductLimit
from ..nuisance.fitting import Models
from ..nuisance.imputation import points_of
from ..nuisance.plan import ModelPlan, model_names
from ..support.arrays import Floats, Ints
from .refitting import Refitted, Refitter


class Drawn(NamedTuple):
    """The subjects in a resample, how often each was drawn, and the sampling weight of each draw."""

    rows: Ints
    counts: Ints
    weights: Floats


def _is_plain(model: object) -> bool:
    return type(model) is Cox and model.strata is None and not model.penalty and model.converged_


def can_reweight(plan: ModelPlan, models: Models, sample: Sample) -> bool:
    """An entry model is missing if everybody entered together. Causes that share a time need a correction."""
    outcome, names = sample.outcome, model_names("event", sample.n_causes)
    if sample.cause is not None:
        pairs = np.unique((outcome.exit_rank * sample.n_causes + sample.cause)[outcome.event])
        if len(pairs) > len(outcome.intervals.times):
            return False
    return (
        all(_is_plain(models.get(name)) for name in names)
        and (_is_plain(models.get("entry")) or np.ptp(outcome.entry_rank) == 0)
        and (plan.censoring == "none" or type(models.get("censoring")) is ProductLimit)
    )


class Reweighted:
    """Entries are numbered backwards in time, as the entry model sees them."""

    def __init__(self, plan: ModelPlan, models: Models, sample: Sample) -> None:
        def regression(name: str) -> Refitter:
            model = models[name]
            assert isinstance(model, Cox)
            return Refitter(model, sample.designs[name.partition("/")[0]])

        self.plan, self.sample, outcome = plan, sample, sample.outcome
        self.events = [regression(name) for name in model_names("event", sample.n_causes)]
        self.entry = regression("entry") if "entry" in models else None
        self.entries = np.unique(outcome.entry)
        self.own_entry, self.after_exit = self.entries_from(outcome.entry), self.entries_from(outcome.exit)
        self.after_event = self.entries_from(np.append(outcome.intervals.times, np.inf))
        self.lost = None if plan.censoring == "none" or sample.censoring is None else sample.censoring.intervals
        if self.lost is not None:
            self.lost_before_exit = self.place_in_uncensored(outcome.entry, outcome.exit - outcome.entry)
        self.entry_group, self.points = np.searchsorted(plan.entry_groups, outcome.entry), points_of(plan)

    def entries_from(self, times: Floats) -> Ints:
        """The number of distinct entries at or after each time."""
        return len(self.entries) - np.searchsorted(self.entries, times)

    def place_in_uncensored(self, entry: Floats, follow_up: Floats) -> Ints:
        """Where `uncensored` has the chance that somebody with this entry is followed for so long."""
        assert self.lost is not None
        steps = np.searchsorted(self.lost.times, follow_up - self.sample.outcome.tolerance)
        return np.searchsorted(self.plan.entry_groups, entry) * (len(self.lost.times) + 1) + steps

    def uncensored(self, drawn: Drawn) -> Floats:
        """K after each number of its jumps; for one group of entries after another."""
        if self.lost is None:
            return np.ones(1)
        (times, first, last), rows = self.lost, drawn.rows
        censored, weights = ~self.sample.outcome.event[rows], drawn.weights * drawn.counts
        curves = np.ones((len(self.plan.entry_groups) + 1, len(times) + 1))
        for group, curve in enumerate(curves):
            own = slice(None) if len(curves) == 1 else self.entry_group[rows] == group
            hazard, _ = product_limit_hazard(first[rows[own]], last[rows[own]], censored[own], weights[own], len(times))
            np.cumprod(1 - hazard, out=curve[1:])
        return curves.ravel()

    def event_models(self, drawn: Drawn) -> list[Refitted]:
        sample, rows = self.sample, drawn.rows
        times, first, last = sample.outcome.intervals
        at_risk = RiskRows(
            np.arange(len(rows)), first[rows], last[rows], sample.outcome.event[rows], drawn.weights, drawn.counts
        )
        if sample.cause is None:
            return [self.events[0].refitted(rows, at_risk, times)]
        cause = sample.cause[rows]
        return [m.refitted(rows, at_risk._replace(event=cause == j), times) for j, m in enumerate(self.events)]

    def _imputed_firsts(self, drawn: Drawn, censored: Ints, events: list[Refitted]) -> Ints:
        outcome = self.sample.outcome
        steps, after = outcome.intervals.last[drawn.rows[censored]], self.after_event
        if len(events) == 1:  # it may stay on the cohort's times, whose places are known
            curves: Curves = ProportionalCurves(events[0].times_, events[0].hazard[1:], events[0].log_risk[censored])
        else:
            curves = CompetingCurves([m.curves_at(m.log_risk[censored]) for m in events], len(censored), exact=True)
            steps = np.append(0, curves.steps_at(outcome.intervals.times))[steps]
            after = np.append(self.entries_from(curves.times), 0)
        found = curves.crossings(steps, np.tile(self.points.shares, (len(censored), 1)))
        return np.asarray(after[found.ravel() - 1])

    def entry_model(self, drawn: Drawn, events: list[Refitted], uncensored: Floats) -> tuple[Floats, Floats]:
        """The subjects' log relative risks, and the cumulative hazard after each number of entries."""
        rows = drawn.rows
        if self.entry is None:
            return np.zeros(len(rows)), np.zeros(len(self.entries) + 1)
        subject, first, weights = np.arange(len(rows)), self.after_exit[rows], drawn.weights
        if self.plan.censoring == "after_entry":
            event = self.sample.outcome.event[rows]
            subject, censored = np.flatnonzero(event), np.flatnonzero(~event)
            first, weights = first[subject], weights[subject]
            if self.plan.impute:
                filled = np.repeat(censored, len(self.points.weights))
                first = np.concatenate((first, self._imputed_firsts(drawn, censored, events)))
                subject, weights = (
                    np.concatenate((subject, filled)),
                    np.concatenate((weights, np.outer(drawn.weights[censored], self.points.weights).ravel())),
                )
            else:
                weights = weights / np.maximum(uncensored[self.lost_before_exit[rows[subject]]], 1 / drawn.counts.sum())
        last = self.own_entry[rows][subject]
        at_risk = RiskRows(subject, first, last, last < last.max(), weights, drawn.counts[subject])
        model = self.entry.refitted(rows, at_risk, -self.entries[::-1])
        return model.log_risk, model.hazard
