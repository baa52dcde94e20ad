"""The steps of a fit, in order."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from ..data.cohort import Cohort
from ..estimators.method import Method
from ..learners.base import BaseLearner
from ..nuisance.folds import assign_folds
from ..nuisance.plan import ModelPlan
from ..options import Options, is_auto
from ..parallel.executor import Executor
from . import choices
from .bootstrap import bootstrap, is_quick
from .estimation import Estimation
from .fitted import Fitted
from .overlap import assess


def _without_events(cohort: Cohort, options: Options, methods: tuple[Method, ...]) -> Fitted:
    plan = ModelPlan({}, options.censoring, start=cohort.start)
    estimation = Estimation(cohort.sample, methods, plan, None, True, None, options.random_state, eventless=True)
    folds = estimation.fit_models()
    return Fitted(options, cohort, estimation, folds, estimation.estimates(folds)[0], None, 0.0, None)


def planned(data: pd.DataFrame, cohort: Cohort, options: Options, plan: ModelPlan, flexible: bool) -> Estimation:
    """Automatic folds are used if a model is `flexible`."""
    folds = options.folds
    if is_auto(folds):
        folds = min(choices.FOLDS, int(cohort.sample.outcome.unit_numbers().max()) + 1) if flexible else None
    return Estimation(
        sample=cohort.sample,
        methods=choices.methods_for(options),
        plan=plan,
        trim=None if options.trim == "auto" else options.trim,
        exact=plan.exact,
        folds=assign_folds(folds, data, cohort, options.random_state),
        seed=options.random_state,
        enrolled=options.population == "enrolled",
    )


def fit_cohort(
    data: pd.DataFrame, cohort: Cohort, options: Options, learners: Mapping[str, BaseLearner], executor: Executor
) -> Fitted:
    """`learners` has an unfitted learner for each role. `data` is the table that `cohort` was made from."""
    sample, methods = cohort.sample, choices.methods_for(options)
    if not cohort.followed.event.any():
        return _without_events(cohort, options, methods)
    plan, reach = choices.plan_models(options, methods, learners, sample)
    flexible = any(learner.flexible for learner in plan.learners.values())
    size, estimation = len(sample.outcome), planned(data, cohort, options, plan, flexible)
    fitted = estimation.fit_models(executor)
    estimates, scores = estimation.estimates(fitted)
    overlap = assess(cohort, estimates, scores, estimation.survey)
    needed = (overlap is not None and overlap.poor) or is_quick(estimation, fitted, options)
    count = choices.replicates_for(options, size, estimation.folds is not None, needed)
    replicates = bootstrap(estimation, fitted, estimates, count, options, executor) if count else None
    return Fitted(options, cohort, estimation, fitted, estimates, replicates, reach, overlap, scores)
