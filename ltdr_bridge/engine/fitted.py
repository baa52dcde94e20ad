"""The state of one fitted cohort, from which every table, check and plot is read."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..data.cohort import Cohort
from ..estimands.curve import reported
from ..estimands.linear import Span
from ..estimators.grid import MOST_CHANGES
from ..estimators.scores import SURVIVAL, Key
from ..inference.estimate import MethodCurves, effective_size, influence_of
from ..inference.influence import Influence
from ..inference.limits import Intervals
from ..inference.quantity import Quantity
from ..inference.reported import ReportedCurve
from ..options import Options
from ..support.arrays import Floats, round_times
from .analysis import Analysis, ArmFit
from .bootstrap import Bootstrap
from .overlap import Overlap


@dataclass(frozen=True, kw_only=True)
class Fitted(ArmFit):
    """`overlap` is that of the first method with a trim of its own."""

    options: Options
    cohort: Cohort
    reach: float
    overlap: Overlap | None
    bootstrap: Bootstrap | None = None

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(self.estimates)

    @property
    def lead(self) -> MethodCurves:
        """The first method's, whose weights describe the fit."""
        return self.estimates[self.methods[0]]

    @property
    def counted_weights(self) -> Floats:
        """The first method's weights in the curve that is shown, for the subjects followed after the start."""
        weights, analysis = self.lead.weights, self.analysis
        if not self.estimation.plan.corrected:
            return weights
        if analysis.treated:
            factor = analysis.factor(self.number, self.weightings[self.methods[0]])
            weights = weights * factor[analysis.arm == self.number]
        return weights[self.cohort.sample.outcome.beyond(self.cohort.start)]

    @property
    def effective_size(self) -> float:
        return effective_size(self.counted_weights)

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

    @property
    def source(self) -> Hashable:
        """Estimates with the same source share their subjects or clusters, and so their errors are correlated."""
        return "clusters" if self.cohort.sample.clusters is not None else self.analysis.whole.seed

    @cached_property
    def _influences(self) -> dict[str, Influence | None]:
        return {}

    def _influence(self, name: str) -> Influence | None:
        if name not in self._influences and (shown := self.shown[name]).has_errors:
            self._influences[name] = influence_of(self.shown_scores(name), shown, self.analysis.whole.survey)
        return self._influences.get(name)

    @cached_property
    def _reported(self) -> dict[tuple[str, Key], ReportedCurve]:
        resampled, found = self.bootstrap or Bootstrap({}, 0, 0), {}
        intervals = Intervals(self.options.interval, self.options.level, resampled.freedom)
        for name, estimate in self.shown.items():
            shared = partial(self._influence, name), intervals, self.span, self.analysis.whole.survey, self.source
            for k, (key, values) in enumerate(reported(estimate.curves, self.options.monotone).items()):
                own = ReportedCurve(name, replace(estimate.curves[key], values=values), k, *shared)
                if (replicates := resampled.curves.get(name)) is not None:
                    numbers = np.arange(len(replicates)) if resampled.numbers is None else resampled.numbers
                    own = replace(own, replicates=replicates[:, k], numbers=numbers)
                found[name, key] = own
        return found

    def curve(self, name: str, key: Key = SURVIVAL) -> ReportedCurve:
        return self._reported[name, key]

    def quantity(self, estimate: Floats, resampled: Bootstrap | None, name: str) -> Quantity:
        """A statistic of this analysis, flattened, with its replicates of that `name` if there are any."""
        units = self.analysis.whole.survey.degrees_of_freedom
        if resampled is None or not resampled.curves:
            return Quantity.of(estimate.ravel(), self.source, None, units)
        draws = resampled.curves[name]
        rows = draws.reshape(len(draws), -1) - estimate.ravel()
        return Quantity.of(estimate.ravel(), self.source, rows, units, resampled.numbers, resampled.freedom)

    def unadjusted(self) -> Fitted:
        """An arm as a cohort of its own, which is what the checks of its models are about."""
        if not self.analysis.treated:
            return self
        alone = Analysis(self.estimation, (self.estimation.plan,))
        return replace(self, analysis=alone, number=0, shown=dict(self.estimates), bootstrap=None)
