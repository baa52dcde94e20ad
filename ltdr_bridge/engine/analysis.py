"""An analysis of one cohort, with one arm or several. It can be fitted, resampled and scored."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError, labelled
from ..estimators.grid import Grid
from ..estimators.method import ArmInputs, Inputs, Method, Prediction
from ..estimators.scores import Scores
from ..inference.estimate import MethodCurves, estimate_from
from ..nuisance.fitting import event_curves
from ..nuisance.plan import ModelPlan
from ..nuisance.propensity import WarmLogistic, propensities
from ..parallel.executor import SERIAL, Executor
from ..support.arrays import Floats, Ints
from ..support.streams import child_seed, stream
from .estimation import Estimation, Fold, HeadStart


class Weighting(NamedTuple):
    """For one method: each subject's W, and their chance of each arm, if the method adjusts for it."""

    weights: Floats
    propensity: Floats | None

    def factor(self, arm: Ints, number: int, target: int | None) -> Floats:
        """What a subject's own terms are multiplied by in the curve of the arm with this `number`."""
        in_arm, chances = 1.0 * (arm == number), self.propensity
        if chances is None:
            return in_arm
        return in_arm * (1 if target is None else chances[:, target]) / chances[:, number]

    def standard(self, arm: Ints, target: int | None) -> Floats:
        """How many people of the target population each subject stands for."""
        return self.weights if target is None else self.weights * (arm == target)


@dataclass(frozen=True)
class Analysis:
    """`whole` describes the cohort, and each arm has its own plan of models. Without a treatment there is one arm."""

    whole: Estimation
    plans: tuple[ModelPlan, ...]
    labels: tuple[Hashable, ...] = (None,)
    name: Hashable = None  # of the treatment
    target: int | None = None
    classifier: Any = "logistic"
    head_starts: tuple[HeadStart, ...] = ()  # this and what follows are for resamples
    warm_propensity: WarmLogistic | None = None
    places: Ints | None = None  # of a resample's subjects, each among those of their own arm

    @property
    def treated(self) -> bool:
        return len(self.plans) > 1

    @cached_property
    def arm(self) -> Ints:
        sample = self.whole.sample
        return np.zeros(len(sample.outcome), dtype=np.int64) if sample.arm is None else sample.arm

    def named(self, number: int) -> AbstractContextManager[None]:
        return labelled(f"{self.name} = {self.labels[number]}" if self.treated else "")

    def gathered(self, by_arm: Sequence[Any]) -> Any:
        """From each arm's values to the cohort's."""
        values = np.empty(len(self.arm), by_arm[0].dtype)
        for number, own in enumerate(by_arm):
            values[self.arm == number] = own
        return values

    def of_arm(self, number: int) -> Estimation:
        whole, plan = self.whole, self.plans[number]
        own: dict[str, Any] = {"plan": plan, "head_start": self.head_starts[number] if self.head_starts else None}
        if self.treated:
            rows, needs_seed = np.flatnonzero(self.arm == number), not (own["head_start"] and own["head_start"].quick)
            seed = child_seed(whole.seed, "groups", number) if needs_seed else 0
            by_row = {"folds": whole.folds, "counts": whole.counts, "rows": self.places}
            own |= {name: values[rows] for name, values in by_row.items() if values is not None}
            own |= {"sample": whole.sample.take(rows), "exact": plan.exact, "seed": seed, "read_twice": True}
        return replace(whole, **own)

    @cached_property
    def _places(self) -> Ints:
        return np.asarray(self.gathered([np.arange(size) for size in np.bincount(self.arm)]))

    def resampled(self, number: int) -> Analysis:
        """Copies of a subject stay in that subject's fold, so no model is evaluated on its own rows."""
        whole, sample = self.whole, self.whole.sample
        rng = stream(whole.seed if sample.clusters is None else sample.clusters.seed, "bootstrap", number)
        counts, factors = whole.survey.resample(rng)
        if factors is not None:
            sample = sample._replace(weights=factors * whole.survey.row_weights)
        rows, seed = np.flatnonzero(counts), int(rng.integers(2**31))
        folds = None if whole.folds is None else whole.folds[rows]
        drawn = replace(whole, sample=sample.take(rows), folds=folds, seed=seed, counts=counts[rows], rows=rows)
        return replace(self, whole=drawn, places=self._places[rows] if self.treated else None)

    def weighting(self, weights: Floats) -> Weighting:
        if not self.treated:
            return Weighting(weights, None)
        whole, counted = self.whole, weights * self.whole.survey.row_weights
        with labelled("The treatment model"):
            if self.warm_propensity is not None and whole.rows is not None:
                return Weighting(weights, self.warm_propensity(whole.rows, counted))
            design, seed = whole.sample.designs["treatment"], child_seed(whole.seed, "models", 3)
            chances = propensities(design, self.arm, len(self.plans), counted, whole.folds, self.classifier, seed)
        return Weighting(weights, chances)

    def factor(self, number: int, weighting: Weighting) -> Floats:
        return weighting.factor(self.arm, number, self.target)

    def standard(self, weighting: Weighting) -> Floats:
        return weighting.standard(self.arm, self.target)

    def _weighting_for(self, method: Method, arms: Sequence[ArmFit]) -> Weighting:
        kind, ones = method.standardise and method.standardise.propensity, np.ones(len(self.arm))
        if kind != "own":
            return Weighting(ones, None) if kind is None else replace(self, warm_propensity=None).weighting(ones)
        return self.weighting(
            self.gathered([a.estimates[method.name].weights for a in arms]) / self.whole.survey.row_weights
        )

    def fit(self, executor: Executor = SERIAL) -> list[ArmFit]:
        """Every arm's models and curves. The bootstrap repeats exactly this."""
        arms, whole, weightings = [], self.whole, dict[str, Weighting]()
        for number in range(len(self.plans)):
            with self.named(number):
                estimation = self.of_arm(number)
                folds = estimation.fit_models(executor)
                estimates, scores = estimation.estimates(folds)
            arms.append(ArmFit(self, number, estimation, folds, estimates, dict(estimates), weightings, scores))
        for method in whole.methods if self.treated else ():
            weightings[method.name] = self._weighting_for(method, arms)
            for arm in () if whole.read_twice else arms:
                with self.named(arm.number):
                    found = estimate_from(arm.shown_scores(method.name), whole.survey, whole.counts is None)
                    if not found.is_finite:
                        raise DataError(
                            f"The adjusted {method.name} curve is not finite. Check for extreme covariate values."
                        )
                arm.shown[method.name] = found
        return arms


@dataclass(frozen=True)
class ArmFit:
    """The arm with this `number`. Its `estimates` describe it as a cohort of its own.

    With a treatment, the curves that are `shown` are those if everybody had had this arm's. `known_scores` and `inputs`
    only save finding them again.
    """

    analysis: Analysis
    number: int
    estimation: Estimation
    folds: Sequence[Fold]
    estimates: Mapping[str, MethodCurves]
    shown: dict[str, MethodCurves]
    weightings: Mapping[str, Weighting] = field(default_factory=dict)
    known_scores: dict[str, Scores] = field(default_factory=dict)
    inputs: Inputs | None = None

    def _method(self, name: str) -> Method:
        return next(method for method in self.estimation.methods if method.name == name)

    def scores(self, name: str) -> Scores:
        if name not in self.known_scores:
            estimate, inputs = self.estimates[name], self.inputs or self.estimation.inputs(self.folds)
            knots = None if estimate.first.spread is None else estimate.first.spread.knots
            stored = replace(inputs, grid=Grid(knots is None, knots), trim_factor=estimate.trim_factor)
            self.known_scores[name] = self.estimation.score(self._method(name), stored, self.folds)
        return self.known_scores[name]

    def predictions(self) -> list[Prediction]:
        """The arm's event model for everybody. A fold that holds nobody of this arm can use any of its models."""
        whole, cluster, found = self.analysis.whole, self.analysis.whole.survey.cluster, []
        parts = {label: part for part, label in enumerate(self.estimation.fold_numbers)}
        for label in whole.fold_numbers:
            rows = np.arange(len(whole.sample.outcome)) if whole.folds is None else np.flatnonzero(whole.folds == label)
            if cluster is not None:
                rows = rows[np.argsort(cluster[rows], kind="stable")]
            curves = event_curves(self.folds[parts.get(label, 0)].models, whole.sample_of(rows), self.estimation.plan)
            found.append(Prediction(rows, curves, parts.get(label)))
        return found

    def shown_scores(self, name: str) -> Scores:
        analysis, standardise = self.analysis, self._method(name).standardise
        if not analysis.treated or standardise is None:
            return self.scores(name)
        weighting, in_arm = self.weightings[name], analysis.arm == self.number
        weights = weighting.weights, analysis.factor(self.number, weighting), analysis.standard(weighting)
        lazy = partial(self.scores, name), partial(analysis.whole.inputs, []), self.predictions
        with np.errstate(all="ignore"):
            return standardise.score(ArmInputs(in_arm, *weights, *lazy))
