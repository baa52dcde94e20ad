"""One pass from a cohort with arms to each arm's adjusted curves. The bootstrap repeats exactly this."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError, labelled
from ..estimators.doubly_robust import DoublyRobust
from ..estimators.scores import Scores
from ..estimators.treatment import ArmTerms, Prediction, Standardised, weighted_product_limit
from ..inference.estimate import MethodCurves, estimate_from
from ..nuisance.fitting import event_curves
from ..nuisance.plan import ModelPlan
from ..nuisance.propensity import propensities
from ..support.arrays import Floats, Ints
from ..support.streams import child_seed
from .bootstrap import resample
from .estimation import Estimation, Fold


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
class Treatment:
    """`whole` describes the cohort; its sample has each subject's arm. Each arm has its own plan of models."""

    whole: Estimation
    plans: tuple[ModelPlan, ...]
    labels: tuple[Hashable, ...]
    name: Hashable
    target: int | None
    classifier: Any  # or "logistic"

    @property
    def arm(self) -> Ints:
        assert self.whole.sample.arm is not None
        return self.whole.sample.arm

    def named(self, number: int) -> AbstractContextManager[None]:
        return labelled(f"{self.name} = {self.labels[number]}")

    def of_arm(self, number: int) -> Estimation:
        whole, rows = self.whole, np.flatnonzero(self.arm == number)
        folds, counts = (None if values is None else values[rows] for values in (whole.folds, whole.counts))
        sample, seed = whole.sample.take(rows), child_seed(whole.seed, "groups", number)
        plan = self.plans[number]
        return replace(whole, sample=sample, plan=plan, exact=plan.exact, folds=folds, counts=counts, seed=seed)

    def resampled(self, number: int) -> Treatment:
        return replace(self, whole=resample(self.whole, number))

    def gathered(self, by_arm: Sequence[Floats]) -> Floats:
        """From each arm's values to the cohort's."""
        values = np.empty((len(self.arm), *by_arm[0].shape[1:]))
        for number, own in enumerate(by_arm):
            values[self.arm == number] = own
        return values

    def weighting(self, weights: Floats) -> Weighting:
        whole, seed = self.whole, child_seed(self.whole.seed, "models", 3)
        design, counted = whole.sample.designs["treatment"], weights * whole.survey.row_weights
        with labelled("The treatment model"):
            chances = propensities(design, self.arm, len(self.plans), counted, whole.folds, self.classifier, seed)
        return Weighting(weights, chances)

    def factor(self, number: int, weighting: Weighting) -> Floats:
        return weighting.factor(self.arm, number, self.target)

    def standard(self, weighting: Weighting) -> Floats:
        return weighting.standard(self.arm, self.target)

    def _predictions(self, number: int, folds: Sequence[Fold]) -> list[Prediction]:
        """A fold that holds nobody of this arm can use any of the arm's models."""
        whole, cluster, found = self.whole, self.whole.sample.outcome.cluster, []
        fold = np.zeros(len(self.arm), dtype=np.int64) if whole.folds is None else whole.folds
        parts = {label: part for part, label in enumerate(np.unique(fold[self.arm == number]))}
        for label in np.unique(fold):
            rows = np.flatnonzero(fold == label)
            rows = rows if cluster is None else rows[np.argsort(cluster[rows], kind="stable")]
            sample = whole.sample if whole.folds is None and cluster is None else whole.sample.take(rows)
            curves = event_curves(folds[parts.get(label, 0)].models, sample, self.plans[number])
            found.append(Prediction(rows, curves, parts.get(label)))
        return found

    def scores(
        self, method: str, number: int, folds: Sequence[Fold], own: ArmTerms | None, weighting: Weighting
    ) -> Scores:
        """`own` is given for dr."""
        factor = self.factor(number, weighting)
        if own is None:
            return weighted_product_limit(self.whole.inputs([]), factor, with_entry=method != "naive")
        predictions = self._predictions(number, folds)
        return Standardised(own, self.arm == number, predictions, weighting.weights, factor, self.standard(weighting))

    def fit_arms(self) -> tuple[list[list[Fold]], list[ArmTerms]]:
        """Each arm's models and, if dr is among the methods, its terms."""
        folds, terms = [], []
        for number in range(len(self.plans)):
            with self.named(number):
                own = self.of_arm(number)
                own.require_events()
                folds.append(own.fit_models())
                with np.errstate(all="ignore"):
                    if any(method.name == "dr" for method in own.methods):
                        terms.append(ArmTerms.of(DoublyRobust(own.inputs(folds[-1]))))
        return folds, terms

    def estimates(
        self, folds: Sequence[Sequence[Fold]], of_dr: Sequence[ArmTerms]
    ) -> tuple[list[dict[str, MethodCurves]], dict[str, Weighting]]:
        """dr weights the propensity's fit by W. product_limit fits it to the cohort as it is, and naive has none."""
        found: list[dict[str, MethodCurves]] = [{} for _ in self.plans]
        weightings, ones = {}, np.ones(len(self.arm))
        for name in (method.name for method in self.whole.methods):
            terms = of_dr if name == "dr" else []
            weights = self.gathered([own.weights for own in terms]) if terms else ones
            if not np.isfinite(weights).all():
                raise DataError("The models give some subjects no chance of being seen. Use a larger trim.")
            weighting = weightings[name] = Weighting(ones, None) if name == "naive" else self.weighting(weights)
            for number, estimates in enumerate(found):
                with self.named(number):
                    adjusted = self.scores(name, number, folds[number], terms[number] if terms else None, weighting)
                    estimates[name] = estimate_from(adjusted, self.whole.survey, self.whole.counts is None)
                    if not all(np.isfinite(curve.values).all() for curve in estimates[name].curves.values()):
                        raise DataError(f"The adjusted {name} curve is not finite. Check for extreme covariate values.")
        return found, weightings


@dataclass(frozen=True)
class Adjusted:
    """The curves of the arm with this `number`, as if everybody had had its treatment."""

    treatment: Treatment
    number: int
    estimates: Mapping[str, MethodCurves]
    weightings: Mapping[str, Weighting]

    def scores(self, method: str, folds: Sequence[Fold], own: Scores) -> Scores:
        """From the arm's own models and unadjusted scores."""
        with np.errstate(all="ignore"):
            terms = ArmTerms.of(own) if isinstance(own, DoublyRobust) else None
        return self.treatment.scores(method, self.number, folds, terms, self.weightings[method])
