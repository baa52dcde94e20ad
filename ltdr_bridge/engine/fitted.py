"""The state of one fitted cohort, from which every table, check and plot is read."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..data.cohort import Cohort
from ..estimands.curve import reported
from ..estimands.linear import Span
from ..estimators.grid import MOST_CHANGES
from ..estimators.method import Inputs
from ..estimators.scores import SURVIVAL, Key, Scores
from ..inference.estimate import MethodCurves, influence_of
from ..inference.influence import Influence
from ..inference.limits import Intervals
from ..inference.reported import ReportedCurve
from ..options import Options
from ..support.arrays import Floats, round_times
from .bootstrap import Bootstrap
from .estimation import Estimation, Fold
from .overlap import Overlap
from .treatment import Adjusted


@dataclass(frozen=True)
class Fitted:
    """`overlap` is that of the first method with a trim of its own.

    In an arm of a treatment, `estimates` describe the arm itself. What is shown, and resampled, is `adjusted`.
    `known_scores` and `inputs` only save finding them again.
    """

    options: Options
    cohort: Cohort
    estimation: Estimation
    folds: Sequence[Fold]
    estimates: Mapping[str, MethodCurves]
    bootstrap: Bootstrap | None
    reach: float
    overlap: Overlap | None
    known_scores: dict[str, Scores] = field(default_factory=dict)
    inputs: Inputs | None = None
    adjusted: Adjusted | None = None

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(self.estimates)

    @property
    def shown(self) -> Mapping[str, MethodCurves]:
        return self.estimates if self.adjusted is None else self.adjusted.estimates

    @property
    def lead(self) -> MethodCurves:
        """The first method's, whose weights describe the fit."""
        return self.estimates[self.methods[0]]

    @property
    def counted_weights(self) -> Floats:
        """The first method's weights in the curve that is shown, for the subjects followed after the start."""
        weights, adjusted = self.lead.weights, self.adjusted
        if not self.estimation.plan.corrected:
            return weights
        if adjusted is not None:
            factor = adjusted.treatment.factor(adjusted.number, adjusted.weightings[self.methods[0]])
            weights = weights * factor[adjusted.treatment.arm == adjusted.number]
        return weights[self.cohort.sample.outcome.beyond(self.cohort.start)]

    @property
    def resampled(self) -> bool:
        return self.bootstrap is not None and bool(self.bootstrap.curves)

    @property
    def approximate(self) -> bool:
        steps, models = self.estimation, (model for fold in self.folds for model in fold.models.values())
        if any(model.approximates for model in models):
            return True
        if not steps.exact and steps.plan.censoring == "before_entry" and "dr" in self.estimates:
            censoring = steps.sample.censoring
            if censoring is not None and len(censoring.intervals.times) > MOST_CHANGES:
                return True
        return any(estimate.first.spread is not None for estimate in self.estimates.values())

    @cached_property
    def span(self) -> Span:
        followed = self.cohort.followed
        return Span(float(followed.entry.min()), float(followed.exit.max()), followed.tolerance)

    @cached_property
    def default_times(self) -> Floats:
        return round_times(self.span.origin, float(np.quantile(self.cohort.followed.exit, 0.995, method="higher")))

    def scores(self, name: str) -> Scores:
        if name not in self.known_scores:
            method = next(method for method in self.estimation.methods if method.name == name)
            estimate, inputs = self.estimates[name], self.inputs or self.estimation.inputs(self.folds)
            knots = None if estimate.first.spread is None else estimate.first.spread.knots
            stored = replace(inputs, exact=knots is None, knots=knots, trim_factor=estimate.trim_factor)
            self.known_scores[name] = self.estimation.score(method, stored)
        return self.known_scores[name]

    def influence(self, name: str) -> Influence | None:
        estimate = self.estimates[name]
        return influence_of(self.scores(name), estimate, self.estimation.survey) if estimate.has_errors else None

    @cached_property
    def _adjusted_influences(self) -> dict[str, Influence | None]:
        return {}

    def _adjusted_influence(self, name: str) -> Influence | None:
        assert self.adjusted is not None
        if name not in self._adjusted_influences:
            scores, design = (
                self.adjusted.scores(name, self.folds, self.scores(name)),
                self.adjusted.treatment.whole.survey,
            )
            self._adjusted_influences[name] = influence_of(scores, self.shown[name], design)
        return self._adjusted_influences[name]

    @cached_property
    def _readings(self) -> dict[tuple[str, Key], ReportedCurve]:
        freedom = np.inf if self.bootstrap is None else self.bootstrap.freedom
        intervals, found = Intervals(self.options.interval, self.options.level, freedom), {}
        influence: Callable[[str], Influence | None] = self.influence
        design = self.estimation.survey
        if self.adjusted is not None:
            influence, design = self._adjusted_influence, self.adjusted.treatment.whole.survey
        for name, estimate in self.shown.items():
            replicates = None if self.bootstrap is None else self.bootstrap.curves.get(name)
            numbers = None
            if self.bootstrap is not None and replicates is not None:
                numbers = np.arange(len(replicates)) if self.bootstrap.numbers is None else self.bootstrap.numbers
            for k, (key, values) in enumerate(reported(estimate.curves, self.options.monotone).items()):
                curve = replace(estimate.curves[key], values=values)
                own, find = None if replicates is None else replicates[:, k], partial(influence, name)
                found[name, key] = ReportedCurve(name, curve, k, own, find, intervals, self.span, design, numbers)
        return found

    def curve(self, name: str, key: Key = SURVIVAL) -> ReportedCurve:
        return self._readings[name, key]

    def unadjusted(self) -> Fitted:
        """An arm as a cohort of its own, which is what the checks of its models are about."""
        return self if self.adjusted is None else replace(self, adjusted=None, bootstrap=None)
