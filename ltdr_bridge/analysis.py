"""One pass from a sample to every method's curve. The bootstrap repeats exactly this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ._arrays import Floats, Ints
from ._random import child_seed
from .data.cohort import Sample
from .data.outcome import Outcome
from .errors import DataError, collected_warnings, warn
from .estimators.classical import product_limit_curve
from .estimators.curve import Curve
from .estimators.doubly_robust import DoublyRobust
from .estimators.parts import Part
from .estimators.published import Floors, PublishedForms, censoring_weights, entry_weights
from .inference.parallel import SERIAL, Executor
from .nuisance.fitting import Models, distributions, fit_models
from .plan import Plan

_SMALLEST_TRIM = 1e-50  # stands for trim=0, and keeps 0 / 0 at 0


class Fold(NamedTuple):
    """Subjects, and the models that they are evaluated with."""

    rows: Ints
    models: Models


@dataclass(frozen=True)
class Analysis:
    """`folds` numbers each subject's fold. `counts` says how often a resample holds each subject."""

    sample: Sample
    plan: Plan
    folds: Ints | None
    seed: int
    counts: Ints | None = None

    def fit(self, executor: Executor = SERIAL) -> list[Fold]:
        numbers = [-1] if self.folds is None else np.unique(self.folds).tolist()
        fitted = executor.map(_fit_fold, self, numbers, "Folds")
        for _, messages in fitted:
            for message in messages:
                warn(message)
        return [fold for fold, _ in fitted]

    def parts(self, folds: Sequence[Fold], published: bool = False) -> list[Part]:
        earliest = float(self.sample.outcome.entry.min())
        return [
            Part(rows, distributions(models, self._of(rows), self.plan, earliest, published)) for rows, models in folds
        ]

    def _of(self, rows: Ints) -> Sample:
        return self.sample if self.folds is None else self.sample.take(rows)

    def curves(self, folds: Sequence[Fold]) -> dict[str, Curve]:
        """A resample's curves come without standard errors, where those would cost time."""
        outcome, plan = self.sample.outcome, self.plan
        counts = np.ones(len(outcome)) if self.counts is None else self.counts.astype(np.float64)
        trim = None if plan.trim is None else max(plan.trim, _SMALLEST_TRIM)
        if not outcome.event[outcome.beyond(plan.start)].any():
            raise DataError("There are no events after the start.")
        curves: dict[str, Curve] = {}
        with np.errstate(all="ignore"):  # a breakdown is reported below, by name
            if "dr" in plan.methods:
                curves["dr"] = DoublyRobust(outcome, counts, self.parts(folds), trim, plan.exact, plan.start).curve()
            if set(plan.methods) - {"dr", "product_limit", "naive"}:
                curves |= self._published(self.parts(folds, published=True), counts, trim)
            for method in {"product_limit", "naive"} & set(plan.methods):
                rows = outcome if method == "product_limit" else outcome.without_entry()
                curves[method] = self._weighted(rows, np.ones(len(outcome)), counts)
        for method in plan.methods:
            if not (np.isfinite(curves[method].values).all() and counts @ curves[method].weights > 0):
                worst = np.argmax(np.abs(curves[method].weights))
                raise DataError(
                    f"The weights of {method} do not add up to a positive number, because the models give some "
                    f"subjects almost no chance of being seen; most of all one who is at risk from "
                    f"{outcome.entry[worst]:g} to {outcome.exit[worst]:g}. Transform a covariate that has extreme "
                    "values, or use a larger trim, a later start or fewer covariates."
                )
        return {method: curves[method] for method in plan.methods}

    def _weighted(self, outcome: Outcome, weights: Floats, counts: Floats) -> Curve:
        return product_limit_curve(outcome, weights, counts, self.counts is None, self.plan.start)

    def _floors(self, trim: float | None, size: float) -> Floors:
        def floor(role: str) -> float:
            learner = self.plan.learners.get(f"{role}_published", self.plan.learners.get(role))
            return trim or (0.05 if learner is not None and learner._is_forest else 1e-7)

        # Under cross-fitting a held-out event can lie where the other folds' K is 0, and would swamp the rest.
        survival, entry_cdf = floor("event"), floor("entry")
        uncensored = max(survival, entry_cdf)
        if self.folds is not None:
            uncensored = max(uncensored, 1 / size if trim else 1 / np.sqrt(size))
        return Floors(survival, entry_cdf, uncensored)

    def _published(self, parts: Sequence[Part], counts: Floats, trim: float | None) -> dict[str, Curve]:
        outcome, methods = self.sample.outcome, set(self.plan.methods)
        floors = self._floors(trim, counts.sum())
        curves: dict[str, Curve] = {}
        if methods & {"dr_published", "reg_t1", "reg_t2"}:
            before_entry = self.plan.censoring == "before_entry"
            forms = PublishedForms(outcome, counts, parts, floors, before_entry, self.plan.start)
            curves = forms.curves(with_errors="dr_published" in methods and self.counts is None)
        if methods & {"ipw_q", "cw"}:
            weights, everybody = entry_weights(outcome, parts, floors.entry_cdf), outcome.without_entry()
            trimmed = weights >= 1 / floors.entry_cdf
            for method in methods & {"ipw_q", "cw"}:
                factor = censoring_weights(outcome, parts, floors.uncensored) if method == "ipw_q" else 1
                curve = self._weighted(everybody, weights * factor, counts)
                curves[method] = replace(curve, trim=floors.entry_cdf, trimmed=trimmed & (curve.weights > 0))
        return curves


def _fit_fold(analysis: Analysis, number: int) -> tuple[Fold, list[str]]:
    everybody = np.arange(len(analysis.sample.outcome))
    held_out = training = everybody
    if analysis.folds is not None:
        held_out, training = everybody[analysis.folds == number], everybody[analysis.folds != number]
    if analysis.counts is not None:
        training = np.repeat(training, analysis.counts[training])
    sample = analysis.sample if training is everybody else analysis.sample.take(training)
    seed = analysis.seed if number < 0 else child_seed(analysis.seed, "folds", number)
    with collected_warnings() as messages:
        return Fold(held_out, fit_models(analysis.plan, sample, seed)), messages
