"""The steps of a fit, in order."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from ..data.cohort import Cohort
from ..errors import TooFewError, labelled
from ..learners.base import BaseLearner
from ..nuisance.folds import assign_folds
from ..nuisance.plan import ModelPlan
from ..options import Options, is_auto
from ..parallel.executor import Executor
from . import choices
from .analysis import Analysis
from .bootstrap import has_quick_route, resampled_curves
from .estimation import Estimation
from .fitted import Fitted
from .overlap import assess

Learners = Mapping[str, BaseLearner]


class Arms(NamedTuple):
    """A cohort, and the part of it that each arm is. Without a treatment, its one part is itself."""

    cohort: Cohort
    parts: Sequence[Cohort]
    labels: tuple[Hashable, ...] = (None,)
    target: int | None = None


def _planned(data: pd.DataFrame, arms: Arms, options: Options, learners: Learners) -> tuple[Analysis, list[float]]:
    """Also each arm's reach."""
    cohort, methods, plans, reaches = arms.cohort, choices.methods_for(options), [], []
    no_models, seed = ModelPlan({}, options.censoring, start=cohort.start), options.random_state
    if len(arms.parts) == 1 and not cohort.followed.event.any():
        flat = Estimation(cohort.sample, methods, no_models, None, True, None, seed, eventless=True)
        return Analysis(flat, (no_models,)), [0.0]
    for label, part in zip(arms.labels, arms.parts, strict=True):
        with labelled("" if part is cohort else f"{options.treatment} = {label}"):
            if not part.sample.outcome.event[part.sample.outcome.beyond(part.start)].any():
                raise TooFewError("This arm has no events, so its models cannot be fitted. by= describes such a group.")
            plan, reach = choices.plan_models(options, methods, learners, part.sample, cohort.sample)
        plans.append(plan)
        reaches.append(reach)
    if is_auto(folds := options.folds):
        flexible = any(learner.flexible for plan in plans for learner in plan.learners.values())
        flexible |= not isinstance(options.treatment_model, str)
        folds = min(choices.FOLDS, int(cohort.sample.outcome.unit_numbers().max()) + 1) if flexible else None
    plan, trim = plans[0] if len(plans) == 1 else no_models, None if options.trim == "auto" else options.trim
    folds, enrolled = assign_folds(folds, data, cohort, seed), options.population == "enrolled"
    whole = Estimation(cohort.sample, methods, plan, trim, plan.exact, folds, seed, enrolled=enrolled)
    return Analysis(whole, tuple(plans), arms.labels, options.treatment, arms.target, options.treatment_model), reaches


def fit_arms(
    data: pd.DataFrame, arms: Arms, options: Options, learners: Learners, executor: Executor, imputations: int = 1
) -> list[Fitted]:
    """`learners` has an unfitted learner for each role. `data` is the table that the cohort was made from."""
    analysis, reaches = _planned(data, arms, options, learners)
    found, whole = [], analysis.whole
    for arm, part, reach in zip(analysis.fit(executor), arms.parts, reaches, strict=True):
        part = replace(part, sample=arm.estimation.sample) if analysis.treated else part
        overlap = assess(part, arm.estimates, arm.known_scores, arm.estimation.survey)
        found.append(Fitted(**vars(arm), options=options, cohort=part, reach=reach, overlap=overlap))
    needed = any(arm.overlap is not None and arm.overlap.poor for arm in found)
    needed = needed or (options.exact is not True and all(map(has_quick_route, found)))
    size = choices.replicates_for(options, len(whole.sample.outcome), whole.folds is not None, needed)
    if not size or whole.eventless:
        return found
    replicates = resampled_curves(found, choices.shared_out(size, imputations), options, executor)
    return [replace(arm, bootstrap=own) for arm, own in zip(found, replicates, strict=True)]
