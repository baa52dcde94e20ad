"""The steps of a fit, in order."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from ..data.cohort import Cohort
from ..estimators.method import METHODS
from ..inference.parallel import Executor
from ..learners.base import BaseLearner
from ..nuisance.folds import assign_folds
from ..options import Options, is_auto
from . import choices
from .bootstrap import bootstrap
from .estimation import Estimation
from .fitted import Fitted
from .overlap import assess


def fit_cohort(
    data: pd.DataFrame, cohort: Cohort, options: Options, learners: Mapping[str, BaseLearner], executor: Executor
) -> Fitted:
    """`learners` has an unfitted learner for each role. `data` is the table that `cohort` was made from."""
    size, methods = len(cohort.positions), tuple(METHODS[name] for name in options.methods)
    plan, reach = choices.plan_models(options, methods, learners, cohort.sample)
    folds = options.folds
    if is_auto(folds):
        folds = min(choices.FOLDS, size) if any(learner.flexible for learner in plan.learners.values()) else None
    estimation = Estimation(
        sample=cohort.sample,
        methods=methods,
        plan=plan,
        trim=None if options.trim == "auto" else options.trim,
        exact=size <= choices.EXACT_UP_TO if options.exact == "auto" else options.exact,
        folds=assign_folds(folds, data, cohort, options.random_state),
        seed=options.random_state,
    )
    fitted = estimation.fit_models(executor)
    estimates, scores = estimation.estimates(fitted)
    overlap = assess(cohort, estimates, scores, estimation.copies)
    count = choices.replicates_for(options, size, estimation.folds is not None, overlap is not None and overlap.poor)
    replicates = bootstrap(estimation, fitted, estimates, count, options.monotone, executor) if count else None
    return Fitted(options, cohort, estimation, fitted, estimates, replicates, reach, overlap, scores)
