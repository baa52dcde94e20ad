"""One pass from the sample of one arm, or of a cohort without arms, to every method's curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.cohort import Sample
from ..errors import DataError, collected_warnings, pass_on
from ..estimators.doubly_robust import DoublyRobust
from ..estimators.grid import CoarseCells, Grid
from ..estimators.method import Inputs, Method
from ..estimators.product_limit import flat_scores
from ..estimators.scores import Scores
from ..inference.estimate import MethodCurves, estimate_from
from ..inference.sampling import Survey
from ..nuisance.fitting import Models, distributions, fit_models
from ..nuisance.plan import ModelPlan, model_names, role_of
from ..nuisance.protocol import Part
from ..parallel.executor import SERIAL, Executor
from ..quick.models import Drawn
from ..quick.scores import QuickRoute, QuickScores
from ..support.arrays import Ints
from ..support.streams import child_seed

_SMALLEST_TRIM = 1e-50  # stands for trim=0, and keeps 0 / 0 at 0
_TRIM_FACTORS = (1.0, 4.0, 16.0)
_FEWEST_TO_OUTWEIGH = 100  # among fewer subjects, one weight can be half of the sum with nothing amiss


class Fold(NamedTuple):
    """Subjects, and the models that they are evaluated with."""

    rows: Ints
    models: Models


class HeadStart(NamedTuple):
    """What the resamples of an arm take over from its fit."""

    learners: Mapping[int, Models]  # by fold
    cells: CoarseCells | None
    quick: QuickRoute | None


@dataclass(frozen=True)
class Estimation:
    """Everything that determines the estimates."""

    sample: Sample
    methods: tuple[Method, ...]
    plan: ModelPlan
    trim: float | None  # None for automatic
    exact: bool
    folds: Ints | None  # the number of each subject's fold
    seed: int
    counts: Ints | None = None  # how often a resample holds each subject
    enrolled: bool = False
    eventless: bool = False  # a group without events has flat curves, and no models
    read_twice: bool = False  # as the terms of an arm are; a resample then needs no curves of them
    rows: Ints | None = None  # of a resample's subjects, among those that it was drawn from
    head_start: HeadStart | None = None

    @cached_property
    def survey(self) -> Survey:
        sample = self.sample
        copies = np.ones(len(sample.outcome)) if sample.weights is None else sample.weights
        if self.counts is not None:  # a resample needs no errors, and so no clusters
            return Survey(copies * self.counts)
        return Survey(copies, sample.outcome.cluster, sample.clusters)

    @property
    def fold_numbers(self) -> list[int]:
        return [-1] if self.folds is None else np.unique(self.folds).tolist()

    @property
    def _quick(self) -> tuple[QuickRoute, Drawn] | None:
        if self.head_start is None or self.head_start.quick is None or self.rows is None or self.counts is None:
            return None
        return self.head_start.quick, Drawn(self.rows, self.counts, self.survey.row_weights / self.counts)

    def fit_models(self, executor: Executor = SERIAL) -> list[Fold]:
        outcome = self.sample.outcome
        if self.eventless:
            return [Fold(np.arange(len(outcome)), {})]
        if not outcome.event[outcome.beyond(self.plan.start)].any():
            raise DataError("There are no events" + ("." if self.plan.start is None else " after the start."))
        if (quick := self._quick) is not None:
            names, models = model_names("event", self.sample.n_causes), quick[0].models.event_models(quick[1])
            return [Fold(np.arange(len(outcome)), dict(zip(names, models, strict=True)))]
        fitted = executor.map(_fit_fold, self, self.fold_numbers, "Folds")
        for _, messages in fitted:
            for message in messages:
                pass_on(message)
        return [fold for fold, _ in fitted]

    def sample_of(self, fold: Ints) -> Sample:
        return self.sample if self.folds is None and self.survey.cluster is None else self.sample.take(fold)

    def inputs(self, folds: Sequence[Fold]) -> Inputs:
        outcome, known = self.sample.outcome, dict[bool, list[Part]]()

        def parts_of(published: bool) -> list[Part]:
            if published not in known:
                earliest = float(outcome.entry.min())
                known[published] = [
                    Part(rows, distributions(models, self.sample_of(rows), self.plan, earliest, published))
                    for rows, models in folds
                ]
            return known[published]

        return Inputs(
            outcome=outcome,
            row_weights=self.survey.row_weights,
            size=len(outcome) if self.counts is None else int(self.counts.sum()),
            censoring=self.plan.censoring,
            start=self.plan.start,
            trim=None if self.trim is None else max(self.trim, _SMALLEST_TRIM),
            grid=Grid(self.exact, coarse=self.head_start and self.head_start.cells),
            flexible=frozenset(role_of(name) for name, learner in self.plan.learners.items() if learner.flexible),
            cross_fitted=self.folds is not None,
            parts_of=parts_of,
            cause=self.sample.cause,
            n_causes=self.sample.n_causes,
            enrolled=self.enrolled,
            read_twice=self.read_twice,
            restores=self.plan.corrected,
        )

    def score(self, method: Method, inputs: Inputs, folds: Sequence[Fold]) -> Scores:
        with np.errstate(all="ignore"):  # a breakdown is reported by name, once the scores are summed
            if method.models and (quick := self._quick) is not None:
                return QuickScores(*quick, folds[0].models, inputs)
            return flat_scores(inputs) if self.eventless else method.score(inputs)

    def _settled(self, method: Method, inputs: Inputs, folds: Sequence[Fold]) -> tuple[MethodCurves, Scores]:
        """One held-out late entrant can outweigh everybody else. An automatic trim is raised until that stops."""
        held_out = self.folds is not None and inputs.size >= _FEWEST_TO_OUTWEIGH
        for factor in _TRIM_FACTORS:
            scores = self.score(method, inputs if factor == 1 else replace(inputs, trim_factor=factor), folds)
            if self.read_twice and self.counts is not None and isinstance(scores, DoublyRobust):  # only W is wanted
                found = MethodCurves({}, self.survey.row_weights * scores.read().weights)
            else:
                found = estimate_from(scores, self.survey, self.counts is None)
            automatic = isinstance(scores, DoublyRobust) and self.trim is None and self.plan.corrected
            least = 2 * np.abs(found.weights / self.survey.row_weights).max() if held_out else 0
            if not automatic or found.weights.sum() > least:
                break
        return found if factor == 1 else replace(found, trim_factor=factor), scores

    def estimates(self, folds: Sequence[Fold]) -> tuple[dict[str, MethodCurves], dict[str, Scores]]:
        """A resample's estimates come without standard errors."""
        outcome, inputs, estimates, scores = self.sample.outcome, self.inputs(folds), {}, {}
        for method in self.methods:
            found, scores[method.name] = self._settled(method, inputs, folds)
            estimates[method.name] = found
            if not (found.is_finite and found.weights.sum() > 0):
                worst = np.argmax(np.abs(found.weights))
                raise DataError(
                    f"The weights of {method.name} do not add up to a positive number, because the models give some "
                    f"subjects almost no chance of being seen; most of all one who is at risk from "
                    f"{outcome.entry[worst]:g} to {outcome.exit[worst]:g}. Transform a covariate that has extreme "
                    "values, or use a larger trim, a later start or fewer covariates."
                )
        return estimates, scores


def _fit_fold(estimation: Estimation, number: int) -> tuple[Fold, list[str]]:
    everybody = np.arange(len(estimation.sample.outcome))
    held_out = training = everybody
    if estimation.folds is not None:
        held_out, training = everybody[estimation.folds == number], everybody[estimation.folds != number]
    if (cluster := estimation.survey.cluster) is not None:  # the sums of squares take a cluster's rows together
        held_out = held_out[np.argsort(cluster[held_out], kind="stable")]
    if estimation.counts is not None:
        training = np.repeat(training, estimation.counts[training])
    sample = estimation.sample if training is everybody else estimation.sample.take(training)
    seed = estimation.seed if number < 0 else child_seed(estimation.seed, "folds", number)
    warm = None if estimation.head_start is None else estimation.head_start.learners.get(number)
    with collected_warnings() as messages:
        return Fold(held_out, fit_models(estimation.plan, sample, seed, warm)), messages
