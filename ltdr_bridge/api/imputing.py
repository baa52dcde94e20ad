"""From the caller's table to a result: by one fit, or by pooling the fits to imputed tables."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import check_category_count, design_from_frame, find_column, listing, where
from ..data.covariates import covariate_names
from ..data.outcome import Outcome
from ..errors import DataError, collected_warnings, pass_on, warn
from ..intake.times import Times, read_outcomes
from ..intake.unfollowed import FOLLOWED
from ..io.numbers import MISSING
from ..missing.chains import Chains
from ..missing.checks import check_blanks
from ..missing.terms import outcome_terms
from ..options import ROLES, Options, checked_options
from ..parallel.executor import SERIAL, Executor, one_thread
from ..results.fit import Fit
from ..results.pooling import combined
from ..support.arrays import Bools, Ints
from ..support.streams import child_seed, stream
from .cohorts import fit_table, with_start
from .models import resolve_learner
from .table import Learners, Table, all_terms, checked_data, group_labels, read_table, without_blanks

_OF_OUTCOMES = (
    *("entry", "exit", "study_end", "event", "event_value", "blank_event", "causes"),
    *("follow_up", "follow_up_unit", "origin", "unit", "date_order"),
)


def _usable(times: Times) -> Bools:
    known = times.is_valid()
    return np.asarray(known if times.unfollowed is None else known & (times.unfollowed == FOLLOWED))


def _terms(times: Times, rows: Ints, options: Options) -> pd.DataFrame:
    outcome = Outcome.from_times(times.entry[rows], times.exit[rows], times.event[rows] == 1)
    return outcome_terms(outcome, None if times.cause is None else times.cause[rows], options.cause_names)


def imputation_terms(data: pd.DataFrame, *, event: Hashable | None, **columns: Any) -> pd.DataFrame:
    """The terms of the outcome and of entry that an imputation model needs, for use in mice, SAS or elsewhere.

    Impute each covariate from these, from the other covariates, and if possible from their products with the hazards.

    Parameters
    ----------
    data, event, columns
        As in `fit`: the keywords that say how to read the times and events, such as entry, exit, origin and causes.

    Returns
    -------
    DataFrame
        With the index of `data`, and NaN in rows whose times cannot be used. event_indicator is 1 for an event, and
        event_hazard is the cumulative hazard at the exit; with `causes`, each has its own pair. entry_hazard is the
        cumulative hazard of entry in reversed time, and earliest_entry is 1 for those who entered first.

    Examples
    --------
    data = ltdr.simulate("biomarker", 300, random_state=0).observed
    data.assign(**ltdr.imputation_terms(data, event="event"))
    """
    if unknown := [name for name in columns if name not in _OF_OUTCOMES]:
        raise DataError(f"imputation_terms takes no {listing(unknown)}. It takes {', '.join(_OF_OUTCOMES)}.")
    data = checked_data(data)
    options = checked_options(event=event, **columns)
    times = read_outcomes(data, options)
    if not len(rows := np.flatnonzero(_usable(times))):
        raise DataError(f"None of the {len(data):,} rows has an exit after its entry and a known outcome.")
    return _terms(times, rows, options).set_axis(rows).reindex(range(len(data))).set_axis(data.index)


class _Imputed(NamedTuple):
    """The `chains` run on some `rows` of the table. The others are invalid whatever their covariates."""

    table: Table
    rows: Ints
    chains: Chains

    def table_of(self, number: int) -> Table:
        data, filled = self.table.data.copy(deep=False), {}
        for name, drawn in self.chains.draw(stream(self.table.options.random_state, "missing", number)).items():
            # Any value will do in the invalid rows, which are then refused or dropped for their real fault.
            source = np.where(data[name].isna(), self.rows[drawn[0]], np.arange(len(data)))
            source[self.rows] = self.rows[drawn]
            data[name], filled[name] = data[name].array.take(source), source != np.arange(len(data))
        return self.table._replace(data=data, imputed=pd.DataFrame(filled))


class _Stacked(NamedTuple):
    tables: Sequence[Table]

    def table_of(self, number: int) -> Table:
        return self.tables[number]


def _with_blanks(data: pd.DataFrame, names: Iterable[Hashable]) -> pd.DataFrame:
    """Empty text is a blank. A mark such as "NA" may be a real label, so it only draws a warning."""
    data = data.copy(deep=False)
    for name in (name for name in names if data[name].dtype.kind in "OU"):
        check_category_count(data[name].head(100))
        data[name] = without_blanks(data[name])
        if marks := [label for label in data[name].dropna().unique() if str(label).strip() in MISSING]:
            warn(
                f"Column {name!r} has the text {listing(marks)}, which counts as a category and is not imputed. If it "
                "means missing, replace it with NaN.",
                "imputation",
            )
    return data


def _imputed(table: Table, learners: Learners) -> _Imputed | None:
    """None if nothing is missing."""
    data, times, options = table.data, table.times, table.options
    terms = all_terms(data, times, options, learners).values()
    labels = group_labels(table)
    groups = pd.DataFrame({name: column.array for name, column in labels.items()}, index=range(len(data)))
    names = [name for name in covariate_names(terms) if name not in labels]
    table = table._replace(data=(data := _with_blanks(data, names)))
    infinite = np.isinf(data[names].select_dtypes("floating").to_numpy(dtype=float, na_value=np.nan)).any(axis=1)
    rows = np.flatnonzero(_usable(times) & groups.notna().all(axis=1).to_numpy() & ~infinite)
    used = data[names].iloc[rows]
    if not used.isna().any(axis=None):
        return None
    with collected_warnings():  # each fit repeats them
        covariates = design_from_frame(used, [name for part in terms for name in part.categories])
        coded = design_from_frame(groups.iloc[rows], list(groups))
    check_blanks(covariates, coded)
    weights = table.sampling.weights
    others = np.empty((len(rows), 0)) if weights is None else np.log(weights[rows, None])
    return _Imputed(table, rows, Chains(covariates, coded, others, _terms(times, rows, options)))


def _blank_cells(data: pd.DataFrame) -> int:
    empty = sum(column.isin([""]).sum() for _, column in data.items() if column.dtype.kind == "O")
    return int(data.isna().to_numpy().sum() + empty)


def _stacked(data: pd.DataFrame, options: Options, learners: Learners) -> _Stacked:
    column = find_column(data, options.imputations, "imputations")
    if column.isna().any():
        raise DataError(
            f"Column {column.name!r} (imputations) is missing in {where(data.index, column.isna().to_numpy())}."
        )
    if np.ndim(options.folds):
        raise DataError("With a stack of imputed tables, give folds as a number or as a column name.")
    parts = dict(iter(data.groupby(column.to_numpy(), sort=False)))
    sizes = [len(rows) for rows in parts.values()]
    if len(set(sizes)) == 1:  # mice and Stata put the table with its blanks first, as number 0
        blanks = {label: _blank_cells(rows) for label, rows in parts.items()}
        least = min(blanks.values())
        parts = {
            label: rows for label, rows in parts.items() if str(label) not in ("0", "0.0") or blanks[label] == least
        }
    if not 2 <= len(parts) <= sizes[0] or len(set(sizes)) > 1:
        raise DataError(
            f"Column {column.name!r} (imputations) must number at least two tables, each with all the subjects. Its "
            f"values have {listing(sizes)} rows. From Stata, export the style flong and not mlong."
        )
    tables = [read_table(next(iter(parts.values())), options, learners)]
    with collected_warnings():  # they would repeat those of the first table
        tables += [read_table(rows, options, learners) for rows in list(parts.values())[1:]]
    return _Stacked(tables)


class _Work(NamedTuple):
    source: _Imputed | _Stacked
    learners: Learners
    imputations: int
    start: float | None


def _fit_one(work: _Work, number: int, table: Table | None = None) -> Fit:
    with one_thread(), collected_warnings() as messages:
        table = work.source.table_of(number) if table is None else table
        options = replace(
            table.options, start=work.start, random_state=child_seed(table.options.random_state, "missing", number, 1)
        )
        try:
            result = fit_table(table._replace(options=options), work.learners, SERIAL, work.imputations)
        except DataError as error:
            raise DataError(f"In imputation {number + 1}: " * bool(number) + str(error)) from None
    result.warnings = messages
    # A copy holds only what a pickle would. That halves the memory, and the rest is found again if needed.
    return copy.deepcopy(result) if number else result


def fit_data(data: pd.DataFrame, options: Options, executor: Executor) -> Fit:
    learners = {role: resolve_learner(options.model_of(role), options.backend, f"{role}_model") for role in ROLES}
    source: _Imputed | _Stacked | None
    if isinstance(options.imputations, str):
        source = _stacked(data, options, learners)
        count = len(source.tables)
    else:
        table, count = read_table(data, options, learners), options.imputations
        source = _imputed(table, learners) if options.missing == "impute" else None
        if options.missing != "impute" and count != Options.imputations:
            warn(f'Nothing is imputed, so imputations={count} has no effect. Add missing="impute".', "imputation")
        if source is None:
            return fit_table(table, learners, executor)
    first = with_start(source.table_of(0), learners)
    work = _Work(source, learners, count, first.options.start)
    # The first is fitted here, so that a fault of the table is reported before any worker starts.
    fits = [_fit_one(work, 0, first), *executor.map(_fit_one, work, range(1, count), "Imputations")]
    result = combined(fits, first.options)
    for message in result.warnings:
        pass_on(message)
    return result
