"""From a table to the cohort, or the cohort of each group, that the engine fits."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.cohort import build_cohort
from ..data.columns import as_categories, find_column, where
from ..data.covariates import Terms, parse_terms
from ..data.drops import cost_of_drop, cost_of_dropping
from ..data.episodes import join_episodes, warn_of_repeats
from ..data.times import Times, read_outcomes
from ..diagnostics.warnings import about_fit, about_unequal_starts
from ..engine.fitted import Fitted
from ..engine.run import fit_cohort
from ..errors import DataError, collected_warnings, labelled, warn
from ..inference.parallel import Executor
from ..learners.base import BaseLearner
from ..nuisance.folds import fold_labels
from ..options import ROLES, Options
from ..results.fit import Fit
from ..results.views import View, group_title
from ..support.streams import child_seed
from .models import resolve_learner

MOST_GROUPS = 50
Learners = Mapping[str, BaseLearner]


def _terms(data: pd.DataFrame, times: Times, role: str, learner: BaseLearner, options: Options) -> Terms:
    own = options.own_covariates(role)
    terms = parse_terms(data, options.covariates if own is None else own, learner.strata_names())
    for name in terms.columns + terms.strata:
        if name in (times.entry_name, times.exit_name, times.event_name):
            raise DataError(f"Column {name!r} is the entry, exit or event, so it cannot also be a covariate.")
    if learner.uses_covariates:
        return terms if options.by is None else replace(terms, fixed=options.by)
    if own is not None and terms.columns:
        raise DataError(f'{role}_covariates are given, but {learner!r} ignores covariates. Use {role}_model="cox".')
    return Terms()


def _fit_rows(data: pd.DataFrame, times: Times, options: Options, learners: Learners, executor: Executor) -> Fitted:
    terms = {role: _terms(data, times, role, learner, options) for role, learner in learners.items()}
    cohort = build_cohort(data, times, terms, options.censoring, options.start, options.invalid == "drop")
    fitted = fit_cohort(data, cohort, options, learners, executor)
    about_fit(fitted)
    return fitted


def _fit_groups(data: pd.DataFrame, times: Times, options: Options, learners: Learners, executor: Executor) -> Fit:
    column = find_column(data, options.by, "by")
    codes, labels = as_categories(column)
    if not 2 <= len(labels) <= MOST_GROUPS:
        raise DataError(f"by needs 2 to {MOST_GROUPS} groups, but column {column.name!r} has {len(labels):,}.")
    unlabelled = np.isnan(codes)
    if unlabelled.any():
        if options.invalid == "raise":
            raise DataError(
                f"Column {column.name!r} is missing in {where(data.index, unlabelled)}. "
                f'Correct them, or leave them out with invalid="drop".{cost_of_dropping(times.event, unlabelled)}'
            )
        warn(f"Dropped {where(data.index, unlabelled)} without a group.{cost_of_drop(times.event, unlabelled)}")
    folds, views = fold_labels(options.folds, data), []
    warnings: dict[Hashable, list[str]] = {}
    for number, label in enumerate(labels):
        rows, title = np.flatnonzero(codes == number), group_title(column.name, label)
        own = replace(
            options,
            by=column.name,
            random_state=child_seed(options.random_state, "groups", number),
            folds=options.folds if folds is None else folds.iloc[rows],
        )
        with labelled(title):
            with collected_warnings() as warnings[label]:
                views.append(View(label, title, _fit_rows(data.iloc[rows], times.take(rows), own, learners, executor)))
            for message in warnings[label]:
                warn(message)
    about_unequal_starts([view.fitted for view in views])
    result = Fit(views, options, int(unlabelled.sum()))
    for label, group in result.groups.items():
        group.warnings = warnings[label]
    return result


def _subjects(
    data: pd.DataFrame, times: Times, options: Options, learners: Learners
) -> tuple[pd.DataFrame, Times, Options]:
    """The table, its times and any folds given by row, with one row for each subject."""
    if options.id is None:
        warn_of_repeats(data, times)
        return data, times, options
    terms = [_terms(data, times, role, learner, options) for role, learner in learners.items()]
    fixed = [data[name] for name in dict.fromkeys(name for part in terms for name in part.columns + part.strata)]
    if options.by is not None:
        fixed.append(find_column(data, options.by, "by"))
    if (folds := fold_labels(options.folds, data)) is not None:
        fixed.append(folds.rename("folds") if folds.name is None else folds)
    data, times, rows = join_episodes(data, times, options, fixed)
    if folds is not None and np.ndim(options.folds):
        options = replace(options, folds=folds.iloc[rows])
    return data, times, options


def fit_table(data: pd.DataFrame, options: Options, executor: Executor) -> Fit:
    learners = {role: resolve_learner(options.model_of(role), options.backend, f"{role}_model") for role in ROLES}
    times = read_outcomes(data, options)
    data, times, options = _subjects(data, times, options, learners)
    if options.by is not None:
        return _fit_groups(data, times, options, learners, executor)
    return Fit([View(None, "", _fit_rows(data, times, options, learners, executor))], options)
