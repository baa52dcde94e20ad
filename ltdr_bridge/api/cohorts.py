"""From a table to the cohort, or the cohort of each group, that the engine fits."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.causes import read_causes
from ..data.cohort import Cohort, build_cohort, no_events
from ..data.columns import as_categories, find_column, where
from ..data.covariates import Terms, parse_terms
from ..data.drops import cost_of_drop, cost_of_dropping
from ..data.episodes import join_episodes, warn_of_repeats
from ..data.sampling import Sampling, read_sampling, sampling_columns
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
from ..support.arrays import Ints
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


class _Table(NamedTuple):
    """One row for each subject, and what has been read from it. `cause` is -1 for a code of no cause."""

    data: pd.DataFrame
    times: Times
    options: Options
    sampling: Sampling
    cause: Ints | None

    def take(self, rows: Ints) -> _Table:
        cause = None if self.cause is None else self.cause[rows]
        options = _folds_of(self.options, self.data, rows)
        return _Table(self.data.iloc[rows], self.times.take(rows), options, self.sampling.take(rows), cause)


def _folds_of(options: Options, data: pd.DataFrame, rows: Ints) -> Options:
    folds = fold_labels(options.folds, data)
    return replace(options, folds=folds.iloc[rows]) if folds is not None and np.ndim(options.folds) else options


def _check_support(cohort: Cohort, options: Options) -> None:
    """The rows that count may be too few for an error, which would then come out as 0."""
    sample, counted = cohort.sample, cohort.sample.outcome.beyond(cohort.start)
    if sample.outcome.cluster is not None and np.ptp(sample.outcome.cluster[counted]) == 0:
        raise DataError("All the rows used are in one cluster, so no standard error can be estimated.")
    for number, name in enumerate(options.cause_names):
        if sample.cause is not None and number not in sample.cause[counted]:
            warn(
                f"There are no events of cause {name!r}, so its incidence is 0. Its standard error of 0 does not "
                "mean that there is no risk, and comparisons with it look more certain than they are."
            )


def _fit_rows(table: _Table, learners: Learners, executor: Executor) -> Fitted:
    data, times, options = table.data, table.times, table.options
    terms = {role: _terms(data, times, role, learner, options) for role, learner in learners.items()}
    drop, is_group = options.invalid == "drop", options.by is not None
    cohort = build_cohort(data, times, terms, options.censoring, options.start, drop, needs_events=not is_group)
    sample = cohort.sample.sampled(table.sampling.take(cohort.positions))
    if table.cause is not None:
        cause = np.where(sample.outcome.event, table.cause[cohort.positions], -1)
        sample = sample._replace(cause=cause, n_causes=len(options.cause_names))
    cohort = replace(cohort, sample=sample)
    if cohort.followed.event.any():
        _check_support(cohort, options)
    fitted = fit_cohort(data, cohort, options, learners, executor)
    about_fit(fitted)
    return fitted


def _fit_groups(table: _Table, learners: Learners, executor: Executor) -> Fit:
    data, times, options = table.data, table.times, table.options
    if not (times.event == 1).any():
        raise no_events(times, len(data))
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
    views = []
    warnings: dict[Hashable, list[str]] = {}
    for number, label in enumerate(labels):
        part, title = table.take(np.flatnonzero(codes == number)), group_title(column.name, label)
        own = replace(part.options, by=column.name, random_state=child_seed(options.random_state, "groups", number))
        with labelled(title):
            with collected_warnings() as warnings[label]:
                views.append(View(label, title, _fit_rows(part._replace(options=own), learners, executor)))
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
        warn_of_repeats(data, times, [column.name for column in sampling_columns(data, options)])
        return data, times, options
    terms = [_terms(data, times, role, learner, options) for role, learner in learners.items()]
    fixed = [data[name] for name in dict.fromkeys(name for part in terms for name in part.columns + part.strata)]
    fixed += sampling_columns(data, options)
    if options.by is not None:
        fixed.append(find_column(data, options.by, "by"))
    if (folds := fold_labels(options.folds, data)) is not None:
        fixed.append(folds.rename("folds") if folds.name is None else folds)
    joined, times, rows = join_episodes(data, times, options, fixed)
    return joined, times, _folds_of(options, data, rows)


def _read_table(data: pd.DataFrame, options: Options, learners: Learners) -> _Table:
    data, times, options = _subjects(data, read_outcomes(data, options), options, learners)
    cause = None if options.causes is None else read_causes(data[times.event_name], options.causes)
    table = _Table(data, times, options, read_sampling(data, options), cause)
    weights = table.sampling.weights
    if weights is None or weights.all():
        return table
    warn(
        f"The sampling weight is 0 in {where(data.index, weights == 0)}. They are left out, but still count in the "
        "sampling design."
    )
    return table.take(np.flatnonzero(weights))


def fit_table(data: pd.DataFrame, options: Options, executor: Executor) -> Fit:
    learners = {role: resolve_learner(options.model_of(role), options.backend, f"{role}_model") for role in ROLES}
    table = _read_table(data, options, learners)
    if options.by is not None:
        return _fit_groups(table, learners, executor)
    return Fit([View(None, "", _fit_rows(table, learners, executor))], table.options)
