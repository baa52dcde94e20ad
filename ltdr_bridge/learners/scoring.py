"""Survival along a path of covariates, and the Brier score of such predictions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..data.design import Design
from ..data.outcome import Outcome
from ..data.risk_sets import product_limit_hazard
from ..errors import DataError, warn
from ..support.arrays import Bools, Floats, Ints, blocks
from ..support.checks import check_choice, check_times
from .curves import LEAST_CHANCE, Curves, SharedCurve
from .forest.ensemble import Ensemble
from .forest.parameters import growth_for
from .inputs import with_weight

# Times at which a subject had less chance than this of still being followed are not scored.
_LEAST_FOLLOWED = 0.05


def at_ceiling(hazards: Floats) -> Bools:
    """Where a cumulative hazard only stands for a curve that is 0."""
    return np.abs(hazards + np.log(LEAST_CHANCE)) < 1e-9


def exhausted(curves: Curves, times: Floats) -> Bools:
    """The rows whose curve is 0 by their own time, and whose model says nothing of the hazard after that."""
    steps = np.column_stack((curves.steps_at(times), np.full(len(times), len(curves.times))))
    return np.asarray(at_ceiling(curves.hazard_each(steps)).all(axis=1))


class Paths(NamedTuple):
    """Rows in `order` run subject by subject through time; subject k begins at position `begins[k]`."""

    rows: Outcome
    order: Ints
    begins: Ints

    @classmethod
    def of(cls, rows: Outcome) -> Paths:
        subject = rows.subject_numbers()
        order = np.lexsort((rows.entry_rank, subject))
        return cls(rows, order, np.flatnonzero(np.diff(subject[order], prepend=-1)))

    @property
    def first_rows(self) -> Ints:
        return self.order[self.begins]

    @property
    def last_rows(self) -> Ints:
        return self.order[np.append(self.begins[1:], len(self.order)) - 1]

    def survival(self, curves: Curves, times: Floats) -> Floats:
        """(subjects, times), given survival to the first entry. A row's covariates hold until the next row's entry."""
        until = np.empty(len(self.rows))
        until[self.order] = np.append(self.rows.entry[self.order][1:], np.inf)
        until[self.last_rows] = np.inf
        tolerance = self.rows.tolerance
        limits = curves.each(curves.steps_at(np.column_stack((self.rows.entry, until)) + tolerance))
        if (limits[:, 0] == 0).any():
            warn(
                f"{(limits[:, 0] == 0).sum()} rows begin after their predicted curve has reached 0; their survival "
                "is given as 0. Use larger leaves."
            )
        factors, steps = np.empty((len(self.rows), len(times))), curves.steps_at(times + tolerance)
        for rows in blocks(len(self.rows), len(times)):
            at_entry, at_end = limits[rows, :1], limits[rows, 1:]
            ratio = np.clip(curves.table(rows, steps), at_end, at_entry) / np.maximum(at_entry, 1e-300)
            factors[rows] = np.where(times <= self.rows.entry[rows, None], 1, ratio)
        return np.multiply.reduceat(factors[self.order], self.begins)


def _scoring_times(rows: Outcome, weights: Floats | None) -> Floats:
    events = rows.event if weights is None else rows.event & (weights > 0)
    if not events.any():
        raise DataError("There are no events to score.")
    low, high = np.quantile(rows.exit[events], [0.05, 0.95])
    return np.linspace(low, high, 40)


def _still_followed(x: Design, lost: Outcome, weights: Floats | None, by_forest: bool) -> Curves:
    """The forest has a fixed seed, so that models under comparison are scored with the same weights."""
    training, lost, weights = with_weight(x, lost, weights)
    if by_forest:
        growth, seeds = growth_for(lost.n_subjects, len(x.names)), np.random.default_rng(0).integers(2**63, size=100)
        return Ensemble.grow(training, lost, weights, growth, seeds, "hazard", 10.0, 1).curves(x.values, 1)
    times, first, last = lost.intervals
    hazard, _ = product_limit_hazard(
        first, last, lost.event, np.ones(len(lost)) if weights is None else weights, len(times)
    )
    return SharedCurve(times, np.cumprod(1 - hazard))


class BrierScore:
    """The mean over `times` of the squared error among the rows that have entered by then.

    Predictions are conditional on each row's own entry, which is what truncation lets us see. Each
    row stands alone, censored where its covariates change: a score along whole paths would favour
    wrong models, since only survivors show their later covariates. Such censoring depends on the
    covariates, so a forest then models it; otherwise the product-limit curve does.
    """

    def __init__(self, x: Design, rows: Outcome, weights: Floats | None, times: Any, censoring: str) -> None:
        before_entry = check_choice("censoring", censoring, ("after_entry", "before_entry")) == "before_entry"
        self.rows = replace(rows, subject=None)
        self.times = _scoring_times(rows, weights) if times is None else check_times(times)
        entry, exit = rows.entry[:, None], rows.exit[:, None]
        lost = (self.rows if before_entry else rows.since_entry()).censoring()
        varying = rows.n_subjects < len(rows) and lost.event.any()
        x = x.beside(Design(entry, ("entry",), (None,)))
        curves = _still_followed(x, lost, weights, bool(varying))

        origin = 0 * entry if before_entry else entry
        at_entry = np.maximum(curves.each(curves.steps_at(entry - origin)), 1e-300)
        followed = curves.each(curves.steps_at(self.times - origin + rows.tolerance)) / at_entry
        at_exit = curves.each(curves.steps_before(exit - origin - rows.tolerance)) / at_entry
        self.alive = exit > self.times
        scored = (entry < self.times) & (followed >= _LEAST_FOLLOWED) & (self.alive | rows.event[:, None])
        self.weights = scored / np.maximum(np.where(self.alive, followed, at_exit), _LEAST_FOLLOWED)
        if weights is not None:
            self.weights *= weights[:, None]

    def of(self, curves: Curves) -> float:
        """Rows without a prediction (NaN) are left out."""
        predicted = Paths.of(self.rows).survival(curves, self.times)
        counted = self.weights * ~np.isnan(predicted)
        errors, totals = (counted * np.nan_to_num(self.alive - predicted) ** 2).sum(axis=0), counted.sum(axis=0)
        if not totals.any():
            raise DataError("Nobody can be scored: all are yet to enter, censored, or in every tree's sample.")
        return float(np.mean(errors[totals > 0] / totals[totals > 0]))
