"""From the caller's table to one row for each subject, and on to a cohort."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.columns import as_categories, find_column, where
from ..data.covariates import ModelColumns, covariate_names, parse_terms
from ..data.frames import as_pandas
from ..data.sampling import Sampling, read_sampling, rows_by_frequency, sampling_columns
from ..errors import DataError, TooFewError, collected_warnings, warn
from ..intake.drops import cost_of_drop, cost_of_dropping
from ..intake.episodes import Fixed, codes_of, join_episodes
from ..intake.flow import BACKWARDS, EXPANDED, JOINED, exclusions
from ..intake.repeats import warn_of_repeats
from ..intake.rows import build_cohort
from ..intake.times import Times, read_outcomes
from ..intake.unfollowed import rows_to_join
from ..learners.base import BaseLearner
from ..nuisance.folds import fold_labels
from ..options import Options
from ..support.arrays import Floats, Ints

MOST_GROUPS = 50
Learners = Mapping[str, BaseLearner]


class Table(NamedTuple):
    """One row for each subject, and what has been read from it."""

    data: pd.DataFrame
    times: Times
    options: Options
    sampling: Sampling
    subject: Ints | None = None  # where gaps in follow-up leave some subjects several rows
    imputed: pd.DataFrame | None = None  # for each covariate that had blanks, the rows that were filled in
    steps: tuple[tuple[str, int], ...] = ()  # the rows read, and how their number then changed

    def take(self, rows: Ints) -> Table:
        subject = None if self.subject is None else self.subject[rows]
        options = _folds_of(self.options, self.data, rows)
        imputed = None if self.imputed is None else self.imputed.iloc[rows]
        return Table(self.data.iloc[rows], self.times.take(rows), options, self.sampling.take(rows), subject, imputed)


def checked_data(data: object) -> pd.DataFrame:
    table = as_pandas(data)
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"data must be a pandas DataFrame, or a polars or pyarrow table, not a {type(table).__name__}.")
    return table


def _folds_of(options: Options, data: pd.DataFrame, rows: Ints) -> Options:
    folds = fold_labels(options.folds, data)
    return replace(options, folds=folds.iloc[rows]) if folds is not None and np.ndim(options.folds) else options


def _checked(terms: ModelColumns, times: Times) -> ModelColumns:
    for name in terms.columns + terms.strata:
        if name in (times.entry_name, times.exit_name, times.event_name):
            raise DataError(f"Column {name!r} is the entry, exit or event, so it cannot also be a covariate.")
    return terms


def _terms(data: pd.DataFrame, times: Times, role: str, learner: BaseLearner, options: Options) -> ModelColumns:
    own = options.own_covariates(role)
    terms = parse_terms(data, options.covariates if own is None else own, learner.strata_names())
    _checked(terms, times)
    if learner.uses_covariates:
        return replace(terms, by=options.group_columns)
    if own is not None and terms.columns:
        raise DataError(f'{role}_covariates are given, but {learner!r} ignores covariates. Use {role}_model="cox".')
    return ModelColumns()


def all_terms(data: pd.DataFrame, times: Times, options: Options, learners: Learners) -> dict[str, ModelColumns]:
    terms = {role: _terms(data, times, role, learner, options) for role, learner in learners.items()}
    if options.treatment is None:
        return terms
    own, name = options.treatment_covariates, find_column(data, options.treatment, "treatment").name
    terms["treatment"] = _checked(parse_terms(data, options.covariates if own is None else own), times)
    terms["treatment"] = replace(terms["treatment"], by=options.group_columns)
    if any(name in part.columns + part.strata for part in terms.values()):
        raise DataError(
            f"Column {name!r} is the treatment, so it cannot also be a covariate. Each arm has its own models."
        )
    return terms


def cohort_of(table: Table, learners: Learners) -> Cohort:
    data, times, options = table.data, table.times, table.options
    terms, drop = all_terms(data, times, options, learners), options.invalid == "drop"
    cohort = build_cohort(data, times, terms, options.censoring, options.start, drop, needs_events=options.by is None)
    sample = cohort.sample.sampled(table.sampling.take(cohort.positions))
    if table.subject is not None:
        sample = sample._replace(outcome=replace(sample.outcome, subject=table.subject[cohort.positions]))
    if times.cause is not None:
        cause = np.where(sample.outcome.event, times.cause[cohort.positions], -1)
        sample = sample._replace(cause=cause, n_causes=len(options.cause_names))
    return replace(
        cohort, sample=sample, imputed=None if table.imputed is None else table.imputed.iloc[cohort.positions]
    )


def without_blanks(column: pd.Series) -> pd.Series:
    """Empty text is no label."""
    blanks = [label for label in column.dropna().unique() if isinstance(label, str) and not label.strip()]
    return column.mask(column.isin(blanks)) if blanks else column


def labelled_rows(table: Table, keyword: str) -> tuple[Hashable, Floats, Sequence[Hashable]]:
    """The name of the column of groups or arms, each row's number or NaN, and the labels.

    For several columns, the name and each label are tuples.
    """
    data, events, options = table.data, table.times.event, table.options
    columns = [
        find_column(data, name, keyword) for name in (options.group_columns if keyword == "by" else [options.treatment])
    ]
    coded, name = [as_categories(without_blanks(column)) for column in columns], columns[0].name
    codes, labels = coded[0][0], list[Hashable](coded[0][1])
    if len(columns) > 1:
        each, name = np.column_stack([own for own, _ in coded]), tuple(column.name for column in columns)
        known, codes = ~np.isnan(each).any(axis=1), np.full(len(data), np.nan)
        present, numbers = np.unique(each[known].astype(int), axis=0, return_inverse=True)
        codes[known] = numbers.ravel()
        labels = [tuple(own[code] for (_, own), code in zip(coded, row, strict=True)) for row in present]
    what = " or ".join(repr(column.name) for column in columns)
    if not 2 <= len(labels) <= MOST_GROUPS:
        kind = DataError if labels[1:] or options.by is None else TooFewError
        raise kind(f"{keyword} needs 2 to {MOST_GROUPS} groups, but column {what} has {len(labels):,}.")
    if (unlabelled := np.isnan(codes)).any():
        if options.invalid == "raise":
            raise DataError(
                f"Column {what} is missing in {where(data.index, unlabelled)}. "
                f'Correct them, or leave them out with invalid="drop".{cost_of_dropping(events, unlabelled)}'
            )
        warn(
            f"Dropped {where(data.index, unlabelled)} without a group.{cost_of_drop(events, unlabelled)}",
            "rows-dropped",
        )
    return name, codes, labels


def _subjects(
    data: pd.DataFrame, times: Times, options: Options, learners: Learners
) -> tuple[pd.DataFrame, Times, Options, Ints | None]:
    """The table, its times and any folds given by row, with one row for each subject, or else each row's subject."""
    if options.id is None:
        warn_of_repeats(data, times, options)
        return data, times, options, None
    rows = rows_to_join(codes_of(find_column(data, options.id, "id")), times.unfollowed, times.event)
    data, times, options = data.iloc[rows], times.take(rows), _folds_of(options, data, rows)
    terms = all_terms(data, times, options, learners).values()
    covariates = [data[name] for name in covariate_names(terms)]
    groups = [find_column(data, name, "by") for name in options.group_columns]
    groups += [] if options.treatment is None else [find_column(data, options.treatment, "treatment")]
    others = sampling_columns(data, options)
    if (folds := fold_labels(options.folds, data)) is not None:
        others.append(folds.rename("folds") if folds.name is None else folds)
    joined, times, rows, subject = join_episodes(data, times, options, Fixed(groups, covariates, others))
    if subject is not None and options.cluster is None:  # a subject's spells are not independent
        options = replace(options, cluster=options.id)
    return joined, times, _folds_of(options, data, rows), subject


def read_table(data: pd.DataFrame, options: Options, learners: Learners) -> Table:
    steps = [("Rows read", read := len(data))]
    data, times, options, subject = _subjects(data, read_outcomes(data, options), options, learners)
    steps.append((JOINED, len(data) - read))
    if options.frequency is not None:
        if subject is not None:
            raise DataError("frequency cannot be used with gaps in follow-up. Give each subject rows of their own.")
        rows = rows_by_frequency(find_column(data, options.frequency, "frequency"))
        steps.append((EXPANDED, len(rows) - len(data)))
        data, times, options = data.iloc[rows], times.take(rows), _folds_of(options, data, rows)
    table = Table(data, times, options, read_sampling(data, options), subject)
    weights = table.sampling.weights
    if weights is not None and not weights.all():
        warn(
            f"The sampling weight is 0 in {where(data.index, weights == 0)}. They are left out, but still count in the "
            "sampling design.",
            "zero-weights",
        )
        table = table.take(np.flatnonzero(weights))
    return table._replace(steps=(*steps, ("Sampling weight of 0", len(table.data) - len(data))))


def group_labels(table: Table) -> dict[Hashable, pd.Series]:
    """The columns of `by` and of the treatment."""
    options = table.options
    names = [*options.group_columns, *[options.treatment] * (options.treatment is not None)]
    columns = (find_column(table.data, name, "by or treatment") for name in names)
    return {column.name: without_blanks(column) for column in columns}


def steps_of(table: Table, learners: Learners, used: int, sparse: bool) -> list[tuple[str, int]]:
    """How the rows read became those `used`. If no group was too `sparse` to fit, the rest had no follow-up."""
    with collected_warnings():  # the fit has given them
        terms = all_terms(table.data, table.times, table.options, learners).values()
    unlabelled = {name: column.isna().to_numpy(dtype=bool) for name, column in group_labels(table).items()}
    reasons = exclusions(table.data, table.times, covariate_names(terms), unlabelled)
    rest = "In a group that could not be fitted" if sparse else BACKWARDS
    reasons[rest] = reasons.get(rest, 0) + len(table.data) - used - sum(reasons.values())
    return [*table.steps, *((words, -count) for words, count in reasons.items())]
