"""Fitting the cohort of a table, each of its groups, or its arms."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.columns import listing
from ..data.design import Design, dependent_columns
from ..diagnostics.start import Starts, automatic_start
from ..diagnostics.treatment import about_treatment
from ..diagnostics.warnings import about_fit
from ..engine.arms import fit_arms
from ..engine.fitted import Fitted
from ..engine.run import fit_cohort
from ..errors import DataError, collected_warnings, labelled, pass_on, warn
from ..intake.rows import no_events
from ..options import ROLES, Options
from ..parallel.executor import Executor
from ..results.contrasts import position_of
from ..results.fit import Fit
from ..results.views import View, group_title
from ..support.arrays import Bools, Floats, Ints
from ..support.streams import child_seed
from .models import resolve_learner
from .table import Learners, Table, cohort_of, labelled_rows, read_table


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


def _started(table: Table, cohorts: Iterator[Cohort]) -> Table:
    """With any automatic start chosen. Only then are the `cohorts` built; the fit itself repeats their warnings."""
    if not table.options.automatic_start:
        return table
    with collected_warnings():
        return table._replace(options=replace(table.options, start=automatic_start(list(cohorts))))


def _fit_rows(table: Table, learners: Learners, executor: Executor) -> Fitted:
    data, options, cohort = table.data, table.options, cohort_of(table, learners)
    if cohort.followed.event.any():
        _check_support(cohort, options)
    fitted = fit_cohort(data, cohort, options, learners, executor)
    for message in Starts([cohort], options.start).about_risk_set(0) if options.by is None else ():
        pass_on(message)
    about_fit(fitted)
    return fitted


def _result(views: Sequence[View], options: Options, codes: Floats, warnings: Mapping[Hashable, list[str]]) -> Fit:
    """The groups' starts are judged together, so that the advice suits them all."""
    starts = Starts([view.fitted.cohort for view in views], options.start)
    result = Fit(views, options, int(np.isnan(codes).sum()))
    for number, view in enumerate(views):
        with _about(view.title) as doubts:
            for message in starts.about_risk_set(number):
                pass_on(message)
        result.groups[view.label].warnings = doubts + warnings[view.label]
    for message in starts.about_unequal_starts():
        pass_on(message)
    return result


@contextmanager
def _about(title: str) -> Iterator[list[str]]:
    """Keeps a group's warnings, and passes them on under its title."""
    with labelled(title):
        with collected_warnings() as messages:
            yield messages
        for message in messages:
            pass_on(message)


def _whole(table: Table, learners: Learners) -> Iterator[Cohort]:
    yield cohort_of(table, learners)


def _each_group(table: Table, learners: Learners, codes: Floats, titles: Sequence[str]) -> Iterator[Cohort]:
    for number, title in enumerate(titles):
        with labelled(title):
            cohort = cohort_of(table.take(np.flatnonzero(codes == number)), learners)
        yield cohort


def _each_arm(table: Table, learners: Learners, arm: Ints) -> Iterator[Cohort]:
    cohort = cohort_of(table, learners)
    used = arm[cohort.positions]
    for number in np.unique(used):
        yield cohort.part(np.flatnonzero(used == number), 0)


def _fit_groups(table: Table, learners: Learners, executor: Executor) -> Fit:
    if not (table.times.event == 1).any():
        raise no_events(table.times, len(table.data))
    name, codes, labels = labelled_rows(table, "by")
    titles = [group_title(name, label) for label in labels]
    table = _started(table, _each_group(table, learners, codes, titles))
    options, views = table.options, []
    warnings: dict[Hashable, list[str]] = {}
    for number, label in enumerate(labels):
        part, title = table.take(np.flatnonzero(codes == number)), titles[number]
        own = replace(part.options, by=name, random_state=child_seed(options.random_state, "groups", number))
        with _about(title) as warnings[label]:
            views.append(View(label, title, _fit_rows(part._replace(options=own), learners, executor)))
    return _result(views, options, codes, warnings)


def _redundant(design: Design) -> set[Hashable]:
    """The columns that are constant, or that follow from those before them."""
    varying = design.without(design.constant_columns())
    centred = varying.values - varying.values.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0)
    return {*design.constant_columns(), *(varying.names[j] for j in dependent_columns(centred.T @ centred, 1e-11))}


def _check_predictions(design: Design, in_arm: Bools, in_target: Bools) -> None:
    """An arm's event model predicts for the target population, which may have a category that the arm lacks."""
    terms = design.numeric()
    if unknown := _redundant(terms.take(in_arm)) - _redundant(terms.take(in_arm | in_target)):
        warn(
            f"This arm says nothing about the effect of {listing(name for name in terms.names if name in unknown)}, as "
            "when one of a covariate's categories occurs only in other arms. Its curve rests on a guess for those "
            "subjects, which can depend on the order of the categories, and the intervals do not allow for that. "
            "Leave those subjects out, merge categories, or make this arm the target."
        )


def _fit_treatment(table: Table, learners: Learners, executor: Executor) -> Fit:
    """The covariates are coded on the whole cohort, so that each arm's models can predict for everybody."""
    name, codes, labels = labelled_rows(table, "treatment")
    if name in (table.times.entry_name, table.times.exit_name, table.times.event_name):
        raise DataError(f"Column {name!r} is the entry, exit or event, so it cannot also be the treatment.")
    rows, wanted = np.flatnonzero(~np.isnan(codes)), table.options.target
    target = None if wanted is None else position_of(labels, wanted, "target", "arms")
    known, arm = table if len(rows) == len(codes) else table.take(rows), codes[rows].astype(np.int64)
    known = _started(known, _each_arm(known, learners, arm))
    cohort, options = cohort_of(known, learners), replace(known.options, treatment=name)
    cohort = replace(cohort, sample=cohort.sample._replace(arm=arm[cohort.positions]))
    invalid = np.bincount(arm) - np.bincount(arm[cohort.positions], minlength=len(labels))
    arms = fit_arms(known.data, cohort, invalid.tolist(), labels, target, options, learners, executor)
    views = [View(label, group_title(name, label), fitted) for label, fitted in zip(labels, arms, strict=True)]
    warnings: dict[Hashable, list[str]] = {}
    used = arm[cohort.positions]
    in_target = np.ones(len(used), dtype=bool) if target is None else used == target
    for number, view in enumerate(views):
        with _about(view.title) as warnings[view.label]:
            _check_support(view.fitted.cohort, options)
            about_fit(view.fitted)
            if "dr" in options.methods:
                _check_predictions(cohort.sample.designs["event"], used == number, in_target)
    about_treatment(arms)
    return _result(views, options, codes, warnings)


def fit_table(data: pd.DataFrame, options: Options, executor: Executor) -> Fit:
    learners = {role: resolve_learner(options.model_of(role), options.backend, f"{role}_model") for role in ROLES}
    table = read_table(data, options, learners)
    if options.treatment is not None:
        return _fit_treatment(table, learners, executor)
    if options.by is not None:
        return _fit_groups(table, learners, executor)
    table = _started(table, _whole(table, learners))
    return Fit([View(None, "", _fit_rows(table, learners, executor))], table.options)
