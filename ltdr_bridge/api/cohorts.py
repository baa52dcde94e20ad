"""Fitting the cohort of a table or each of its groups, with any arms."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.columns import as_categories, find_column, listing
from ..diagnostics.start import Starts, automatic_start
from ..diagnostics.treatment import about_treatment
from ..diagnostics.warnings import about_fit
from ..engine.fitted import Fitted
from ..engine.run import Arms, fit_arms
from ..errors import (
    BackendError,
    DataError,
    TooFewError,
    collected_warnings,
    labelled,
    pass_on,
    recorded_warnings,
    warn,
)
from ..intake.rows import no_events
from ..options import Options
from ..parallel.executor import Executor
from ..results.contrasts import position_of
from ..results.fit import Fit
from ..results.internals import note_making
from ..results.views import View, group_title
from ..support.streams import child_seed
from .table import Learners, Table, cohort_of, labelled_rows, steps_of, without_blanks


class _Group(NamedTuple):
    """The rows of one of the groups of `by`. Without any, the title is empty and the rows are the whole table."""

    label: Hashable
    title: str
    table: Table


def _check_support(cohort: Cohort, options: Options) -> None:
    """The rows that count may be too few for an error, which would then come out as 0."""
    sample, counted = cohort.sample, cohort.sample.outcome.beyond(cohort.start)
    if sample.outcome.cluster is not None and np.ptp(sample.outcome.cluster[counted]) == 0:
        raise TooFewError("All the rows used are in one cluster, so no standard error can be estimated.")
    for number, name in enumerate(options.cause_names):
        if sample.cause is not None and number not in sample.cause[counted]:
            warn(
                f"There are no events of cause {name!r}, so its incidence is 0. Its standard error of 0 does not "
                "mean that there is no risk, and comparisons with it look more certain than they are.",
                "no-events",
            )


def _check_predictions(arm: Fitted) -> None:
    """An arm's event model predicts for the target population, which may have a category that the arm lacks."""
    analysis = arm.analysis
    terms, in_arm = analysis.whole.sample.designs["event"].numeric(), analysis.arm == arm.number
    predicted = in_arm | (analysis.target is None) | (analysis.arm == analysis.target)
    if unknown := terms.take(in_arm).redundant_columns() - terms.take(predicted).redundant_columns():
        warn(
            f"This arm says nothing about the effect of {listing(name for name in terms.names if name in unknown)}, as "
            "when one of a covariate's categories occurs only in other arms. Its curve rests on a guess for those "
            "subjects, and the intervals do not allow for that. Leave those subjects out, or merge categories.",
            "constant-in-group",
        )


def _groups(table: Table) -> list[_Group]:
    if table.options.by is None:
        return [_Group(None, "", table)]
    if not (table.times.event == 1).any():
        raise no_events(table.times, len(table.data))
    (name, codes, labels), groups = labelled_rows(table, "by"), []
    if table.options.treatment is not None:  # every subgroup must spell and order the arms alike
        column = find_column(table.data, table.options.treatment, "treatment")
        (arm, arms), data = as_categories(without_blanks(column)), table.data.copy(deep=False)
        data[column.name] = pd.Categorical.from_codes(np.nan_to_num(arm, nan=-1).astype(int), list(arms))
        table = table._replace(data=data)
    for number, label in enumerate(labels):
        part, seed = (
            table.take(np.flatnonzero(codes == number)),
            child_seed(table.options.random_state, "groups", number),
        )
        own = replace(part.options, by=name, random_state=seed)
        groups.append(_Group(label, group_title(name, label), part._replace(options=own)))
    return groups


def _arms(table: Table, learners: Learners) -> tuple[Table, Arms]:
    """The covariates are coded on the whole cohort, so that each arm's models can predict for everybody."""
    if table.options.treatment is None:
        cohort = cohort_of(table, learners)
        return table, Arms(cohort, [cohort])
    name = find_column(table.data, table.options.treatment, "treatment").name
    if name in table.options.group_columns:
        raise DataError(f"Column {name!r} can be the treatment or by, but not both.")
    if name in (table.times.entry_name, table.times.exit_name, table.times.event_name):
        raise DataError(f"Column {name!r} is the entry, exit or event, so it cannot also be the treatment.")
    _, codes, labels = labelled_rows(table, "treatment")
    rows, wanted = np.flatnonzero(~np.isnan(codes)), table.options.target
    target = None if wanted is None else position_of(labels, wanted, "target", "arms")
    known, arm = table if len(rows) == len(codes) else table.take(rows), codes[rows].astype(np.int64)
    cohort = cohort_of(known, learners)
    cohort, used = replace(cohort, sample=cohort.sample._replace(arm=arm[cohort.positions])), arm[cohort.positions]
    invalid = np.bincount(arm) - np.bincount(used, minlength=len(labels))
    parts = [cohort.part(np.flatnonzero(used == number), int(lost)) for number, lost in enumerate(invalid)]
    return known._replace(options=replace(known.options, treatment=name)), Arms(cohort, parts, tuple(labels), target)


def _chosen_start(groups: Sequence[_Group], learners: Learners) -> float:
    """The fit itself repeats any warning."""
    parts: list[Cohort] = []
    for group in groups:
        sparse = suppress(TooFewError) if group.title else nullcontext()
        with collected_warnings(), sparse, labelled(group.title):
            own = _arms(group.table, learners)[1].parts
            if len(own) == 1 or not group.title or all(part.sample.outcome.event.any() for part in own):
                parts += [part for part in own if len(part.positions)]
    return automatic_start(parts)


def _fitted(
    group: _Group, learners: Learners, executor: Executor, imputations: int
) -> Iterator[tuple[View, list[str]]]:
    """Each arm of the group, with the warnings about it alone. A group's models fail with a TooFewError."""
    table, arms = _arms(group.table, learners)
    try:
        fitted = fit_arms(table.data, arms, table.options, learners, executor, imputations)
    except (DataError, BackendError) as error:
        if not group.title:
            raise
        raise TooFewError(str(error)) from error
    for arm, label in zip(fitted, arms.labels, strict=True):
        title = group_title(arm.analysis.name, label) if arm.analysis.treated else ""
        with labelled(title), recorded_warnings() as own:
            if not arm.estimation.eventless:
                _check_support(arm.cohort, table.options)
            about_fit(arm)
            if title and "dr" in arm.methods:
                _check_predictions(arm)
        if title and group.title:
            yield View(label, f"{group.title}, {title}", arm, (group.label, group.title)), own
        else:
            yield View(label if title else group.label, title or group.title, arm), own
    about_treatment(fitted)


def with_start(table: Table, learners: Learners) -> Table:
    """With the time that start="auto" stands for."""
    if not table.options.automatic_start or table.options.start is not None:
        return table
    return table._replace(options=replace(table.options, start=_chosen_start(_groups(table), learners)))


def fit_table(table: Table, learners: Learners, executor: Executor, imputations: int = 1) -> Fit:
    """One of several `imputations` gets only its share of the replicates."""
    table = with_start(table, learners)
    groups, options = _groups(table), table.options
    views, of_view, of_group, failures = list[View](), list[list[str]](), dict[Hashable, list[str]](), []
    for group in groups:
        try:
            with labelled(group.title), recorded_warnings() as messages:
                found = list(_fitted(group, learners, executor, imputations))
        except TooFewError as error:
            failures.append(error)
            continue
        views += [view for view, _ in found]
        of_view += [own for _, own in found]
        of_group[group.label] = messages
    if not views:
        cause = failures[0].__cause__
        raise (BackendError if isinstance(cause, BackendError) else DataError)(str(failures[0])) from None
    for failure in failures:
        warn(f"{failure} This group is left out, and its rows count as dropped.", "group-left-out")
    counted = sum(len(view.fitted.cohort.positions) + view.fitted.cohort.n_invalid for view in views)
    result = Fit(views, options, len(table.data) - counted)
    used = sum(len(view.fitted.cohort.positions) for view in views)
    note_making(result, steps_of(table, learners, used, bool(failures)))
    # The starts are judged together, so that the advice suits them all.
    starts = Starts([view.fitted.cohort for view in views], options.start)
    for number, (view, own) in enumerate(zip(views, of_view, strict=True)):
        with labelled(view.title), recorded_warnings() as doubts:
            for message in starts.about_risk_set(number):
                pass_on(message)
        if view.subgroup is not None:
            result.groups[view.subgroup[0]].warnings = of_group[view.subgroup[0]]
            result.groups[view.subgroup[0]].groups[view.label].warnings = doubts + own
        elif view.title:
            result.groups[view.label].warnings = doubts + (own if options.by is None else of_group[view.label])
    for message in starts.about_unequal_starts() if len(views) > 1 else ():
        pass_on(message)
    return result
