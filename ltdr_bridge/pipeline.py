"""From a table and checked options to a result, for one cohort or for each group."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from . import doubts
from ._checks import check_flag
from ._random import child_seed
from .analysis import Analysis
from .data.cohort import build_cohort
from .data.columns import as_categories, find_column, where
from .data.covariates import Terms, parse_terms
from .data.times import Times
from .errors import DataError, collected_warnings, labelled, warn
from .inference.bootstrap import bootstrap as run_bootstrap
from .inference.parallel import Executor
from .learners.base import BaseLearner
from .learners.registry import resolve_learner
from .nuisance.folds import assign_folds, fold_labels
from .plan import Plan, needed_models, role_of
from .report.groups import GroupedFit, group_title
from .report.result import Fit
from .settings import EXACT_UP_TO, effective_start, is_auto, read_bootstrap, read_methods, read_trim, settle
from .stability import assess

MOST_GROUPS = 50
# Too large for the default bootstrap, but the influence curve would understate the error.
REPLICATES_FOR_POOR_OVERLAP = 50


def _terms(data: pd.DataFrame, times: Times, role: str, learner: BaseLearner, options: dict[str, Any]) -> Terms:
    own = options[f"{role}_covariates"]
    terms = parse_terms(data, options["covariates"] if own is None else own, learner._strata())
    for name in terms.columns + terms.strata:
        if name in (times.entry_name, times.exit_name, times.event_name):
            raise DataError(f"Column {name!r} is the entry, exit or event, so it cannot also be a covariate.")
    if learner._uses_covariates:
        return terms if options["by"] is None else replace(terms, fixed=options["by"])
    if own is not None and terms.columns:
        raise DataError(f'{role}_covariates are given, but {learner!r} ignores covariates. Use {role}_model="cox".')
    return Terms()


def fit_cohort(data: pd.DataFrame, times: Times, options: dict[str, Any], executor: Executor) -> Fit:
    methods, censoring, seed = read_methods(options["methods"]), options["censoring"], options["random_state"]
    roles = {
        role: resolve_learner(options[f"{role}_model"], options["backend"], f"{role}_model")
        for role in ("event", "entry", "censoring")
    }
    terms = {role: _terms(data, times, role, learner, options) for role, learner in roles.items()}
    cohort = build_cohort(data, times, terms, censoring, options["start"], options["invalid"] == "drop")
    sample, size = cohort.sample, len(cohort.positions)
    exact = size <= EXACT_UP_TO if is_auto(options["exact"]) else check_flag("exact", options["exact"])
    start = effective_start(sample.outcome, options["start"])
    draft = Plan(methods, censoring, roles, read_trim(options["trim"]), options["monotone"], exact, False, start)

    folds = options["folds"]
    if is_auto(folds):
        used = needed_models(methods, "none" if sample.censoring is None else censoring, impute=False)
        folds = min(10, size) if any(roles[role_of(name)]._is_forest for name in used) else None
    folds = assign_folds(folds, data, cohort, seed)
    replicates = read_bootstrap(options["bootstrap"], options["interval"], size, folds is not None)

    plan, reach = settle(draft, sample, seed)
    doubts.about_risk_set(cohort.followed)
    doubts.about_tied_entries(sample, plan)
    doubts.about_follow_up(plan, reach)
    analysis = Analysis(sample, plan, folds, seed)
    fitted = analysis.fit(executor)
    curves = analysis.curves(fitted)
    doubts.about_weights(cohort, curves)
    stability = assess(cohort, curves["dr"]) if "dr" in curves else None
    if stability and stability.poor_overlap and is_auto(options["bootstrap"]) and folds is None:
        replicates = replicates or REPLICATES_FOR_POOR_OVERLAP
    resampled = run_bootstrap(analysis, fitted, curves, replicates, executor) if replicates else None
    has_replicates = resampled is not None and bool(resampled.curves)
    if stability:
        doubts.about_overlap(sample.outcome, curves["dr"], stability, has_replicates)
    if not has_replicates:
        doubts.about_errors(curves)
    result = Fit(data, cohort, analysis, fitted, curves, resampled, reach, options)
    result._stability = stability
    return result


def fit_groups(data: pd.DataFrame, times: Times, options: dict[str, Any], executor: Executor) -> Fit:
    column = find_column(data, options["by"], "by")
    codes, labels = as_categories(column)
    if not 2 <= len(labels) <= MOST_GROUPS:
        raise DataError(f"by needs 2 to {MOST_GROUPS} groups, but column {column.name!r} has {len(labels):,}.")
    unlabelled = np.isnan(codes)
    if unlabelled.any():
        if options["invalid"] == "raise":
            raise DataError(
                f"Column {column.name!r} is missing in {where(data.index, unlabelled)}. "
                'Correct them, or use invalid="drop".'
            )
        warn(f"Dropped {where(data.index, unlabelled)} without a group.")
    folds = fold_labels(options["folds"], data)
    groups = {}
    for number, label in enumerate(labels):
        rows = np.flatnonzero(codes == number)
        own = {"by": column.name, "random_state": child_seed(options["random_state"], "groups", number)}
        own["folds"] = options["folds"] if folds is None else folds.iloc[rows]
        with labelled(group_title(column.name, label)):
            with collected_warnings() as messages:
                groups[label] = fit_cohort(data.iloc[rows], times.take(rows), options | own, executor)
            groups[label].warnings = messages
            for message in messages:
                warn(message)
    result = GroupedFit(groups, column.name, int(unlabelled.sum()), options)
    result.warn_of_unequal_starts()
    return result
