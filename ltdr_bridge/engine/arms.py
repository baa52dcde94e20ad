"""The steps of a fit with a treatment, in order."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..errors import DataError, labelled
from ..estimators.doubly_robust import DoublyRobust
from ..estimators.treatment import ArmTerms
from ..learners.base import BaseLearner
from ..nuisance.plan import ModelPlan
from ..options import Options
from ..parallel.executor import Executor
from . import choices
from .arms_bootstrap import bootstrap_arms
from .bootstrap import is_quick
from .fitted import Fitted
from .overlap import assess
from .run import planned
from .treatment import Adjusted, Treatment


def _fit_arm(
    treatment: Treatment, number: int, cohort: Cohort, options: Options, reach: float, executor: Executor
) -> Fitted:
    with treatment.named(number):
        estimation = replace(treatment.of_arm(number), sample=cohort.sample)
        folds = estimation.fit_models(executor)
        estimates, scores = estimation.estimates(folds)
        overlap = assess(cohort, estimates, scores, estimation.survey)
    return Fitted(options, cohort, estimation, folds, estimates, None, reach, overlap, scores)


def fit_arms(
    data: pd.DataFrame, cohort: Cohort, invalid: Sequence[int], labels: Sequence[Hashable], target: int | None,
    options: Options, learners: Mapping[str, BaseLearner], executor: Executor,
) -> list[Fitted]:  # fmt: skip
    """The cohort's sample has each subject's arm, and `invalid` counts the rows that each arm lost."""
    methods, parts, plans, reaches = choices.methods_for(options), [], [], []
    for number, label in enumerate(labels):
        with labelled(f"{options.treatment} = {label}"):
            part = cohort.part(np.flatnonzero(cohort.sample.arm == number), invalid[number])
            if not part.sample.outcome.event[part.sample.outcome.beyond(part.start)].any():
                raise DataError("This arm has no events, so its models cannot be fitted. by= describes such a group.")
            plan, reach = choices.plan_models(options, methods, learners, part.sample, cohort.sample)
        parts.append(part)
        plans.append(plan)
        reaches.append(reach)
    flexible = not isinstance(options.treatment_model, str)
    flexible |= any(learner.flexible for plan in plans for learner in plan.learners.values())
    whole = planned(data, cohort, options, ModelPlan({}, options.censoring, start=cohort.start), flexible)
    treatment = Treatment(whole, tuple(plans), tuple(labels), options.treatment, target, options.treatment_model)

    arms = [_fit_arm(treatment, k, part, options, reaches[k], executor) for k, part in enumerate(parts)]
    terms = [
        ArmTerms(own, arm.estimates["dr"].weights / arm.estimation.survey.row_weights)
        for arm in arms
        if isinstance(own := arm.known_scores.get("dr"), DoublyRobust)
    ]
    estimates, weightings = treatment.estimates([arm.folds for arm in arms], terms)
    arms = [replace(arm, adjusted=Adjusted(treatment, k, estimates[k], weightings)) for k, arm in enumerate(arms)]
    needed = any(arm.overlap is not None and arm.overlap.poor for arm in arms)
    needed |= all(is_quick(arm.estimation, arm.folds, options) for arm in arms)
    if not (size := choices.replicates_for(options, len(cohort.positions), whole.folds is not None, needed)):
        return arms
    replicates = bootstrap_arms(arms, treatment, size, executor)
    return [replace(arm, bootstrap=own) for arm, own in zip(arms, replicates, strict=True)]
