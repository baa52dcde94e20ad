"""What a fit's event models predict for new people who are known to be free of the event at some time."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import find_column, listing, where
from ..data.design import Design
from ..data.formula import known_codes
from ..data.frames import as_pandas
from ..engine.analysis import ArmFit
from ..engine.fitted import Fitted
from ..errors import DataError, collected_warnings, labelled, recorded_warnings, warn
from ..learners.base import BaseLearner, warn_beyond_range
from ..learners.competing import CompetingCurves
from ..learners.curves import Curves
from ..learners.inputs import read_given
from ..learners.paths import exhausted
from ..nuisance.distributions import NO_JUMPS
from ..nuisance.plan import model_names
from ..support.arrays import Floats, Ints, blocks
from ..support.checks import check_count, check_flag, check_times
from .new_rows import Coding
from .prediction_limits import Predictor, limits_of, long_table
from .views import ONLY_CAUSE, View, by_imputation, with_level


def _read_rows(new_rows: Any) -> pd.DataFrame:
    rows = as_pandas(new_rows)
    if isinstance(rows, Mapping):
        try:
            return pd.DataFrame([rows] if all(np.ndim(value) == 0 for value in rows.values()) else rows)
        except ValueError as error:
            raise DataError(f"new_rows cannot be made into a table: {error}") from None
    if not isinstance(rows, pd.DataFrame):
        raise DataError(
            f"new_rows must be a pandas DataFrame, a polars or pyarrow table or a dict, not a {type(rows).__name__}."
        )
    return rows


def _view_numbers(views: Sequence[View], rows: pd.DataFrame) -> Ints:
    """-1 for a row without a group."""
    if not views[0].title:
        return np.zeros(len(rows), dtype=np.int64)
    options, first = views[0].fitted.options, views[0]
    names = [] if options.treatment is not None and first.subgroup is None else list(options.group_columns)
    keys = [[] if not names else [view.subgroup[0] if view.subgroup else view.label] for view in views]
    keys = [list(key[0]) if len(names) > 1 else key for key in keys]  # type: ignore[call-overload]
    if options.treatment is not None:
        names, keys = [*names, options.treatment], [[*key, view.label] for key, view in zip(keys, views, strict=True)]
    matches, missing = np.ones((len(rows), len(views)), dtype=bool), np.zeros(len(rows), dtype=bool)
    for name, labels in zip(names, zip(*keys, strict=True), strict=True):
        column, known = find_column(rows, name, "it picks the group whose model predicts"), list(dict.fromkeys(labels))
        codes = known_codes(column, known)
        matches &= codes[:, None] == [known.index(label) for label in labels]
        if (codes < 0).any():
            warn(
                f"The predictions are NaN where {column.name!r} is missing: {where(rows.index, codes < 0)}.",
                "missing-in-prediction",
            )
        missing |= codes < 0
    if (absent := ~missing & ~matches.any(axis=1)).any():
        raise DataError(f"The fit has no group with the values of {listing(names)} in {where(rows.index, absent)}.")
    return np.where(missing, -1, matches.argmax(axis=1))


def _require_event_model(fitted: Fitted) -> None:
    if fitted.estimation.eventless:
        raise DataError("This group has no events, so it has no event model to predict with. Leave out its rows.")
    if "event" not in fitted.estimation.plan.learners:
        raise DataError(
            f"This fit has no model of the event time to predict with, since none was needed for "
            f'{", ".join(fitted.methods)}. Fit again with "dr" among the methods.'
        )


def _warn_of_range(fitted: Fitted, coding: Coding, design: Design, index: pd.Index, given: Floats, end: Floats) -> None:
    """Each stratum has a baseline of its own, which knows only the times at which that stratum was followed."""
    outcome, size = fitted.cohort.sample.outcome, len(coding.trained)
    layers = np.vstack([part.select(coding.strata).values for part in (coding.trained, design)])
    stratum = np.unique(layers, axis=0, return_inverse=True)[1].ravel() if coding.strata else np.zeros(len(layers))
    first = pd.Series(outcome.entry).groupby(stratum[:size]).min().reindex(stratum[size:]).to_numpy()
    last = pd.Series(outcome.exit).groupby(stratum[:size]).max().reindex(stratum[size:]).to_numpy()
    data = "the data of their stratum" if coding.strata else "the data"
    if (early := (given < first - outcome.tolerance) & (given < end)).any():
        warn(
            f"In {where(index, early)}, given is before {data} begin, at {first[early].min():g}. The predictions "
            "count no risk before then, which overstates survival.",
            "before-data",
        )
    if (late := (end > last + outcome.tolerance) & (given < end)).any():
        warn(
            f"For {where(index, late)}, time {end[late].max():g} is beyond {data}, which end at "
            f"{last[late].min():g}. The predictions count no risk after then, which overstates survival.",
            "beyond-data",
        )


def _survival(curves: Curves, given: Floats, times: Floats) -> Floats:
    """From differences of the cumulative hazard, which stay accurate where the curve itself has underflowed.

    `times` has one row for all, or one for each.
    """
    begins, steps = curves.steps_at(given)[:, None], curves.steps_at(times)
    at_given = curves.hazard_each(begins)
    hazard = curves.hazard_each(steps) if len(steps) > 1 else np.empty((len(given), steps.shape[1]))
    for rows in blocks(len(given), max(steps.shape[1], 1024), 1 << 20) if len(steps) == 1 else ():
        hazard[rows] = curves.hazard_table(rows, steps[0])
    return np.where(steps > begins, np.exp(-np.maximum(hazard - at_given, 0)), 1)


def _mean_over_folds(design: Design, given: Floats, times: Floats, incidence: bool, fitted: ArmFit) -> Floats:
    """As (rows, curves, times); NaN for a row that some model can say nothing about."""
    sample, total = fitted.estimation.sample, np.zeros(())
    given, times = given + sample.outcome.tolerance, times + sample.outcome.tolerance
    names = model_names("event", sample.n_causes)
    for _, models in fitted.folds:
        causes = [models[name].curves_for(design) if name in models else NO_JUMPS for name in names]
        curves = CompetingCurves(causes, len(design), exact=True) if sample.n_causes else causes[0]
        if incidence and isinstance(curves, CompetingCurves):
            found = curves.incidence(given, times)
        else:
            found = _survival(curves, given, times)[:, None]
            found = 1 - found if incidence else found
        silent = np.logical_or.reduce([exhausted(cause, given) for cause in causes])
        total = total + np.where(silent[:, None, None] & (times > given[:, None])[:, None], np.nan, found)
    return total / len(fitted.folds)


def _coding(views: Sequence[View], number: int) -> Coding:
    return Coding(views[number].fitted, [view.fitted for view in views if view.subgroup == views[number].subgroup])


def _event_models(fitted: Fitted) -> list[BaseLearner]:
    names = model_names("event", fitted.cohort.sample.n_causes)
    return [fold.models[name] for fold in fitted.folds for name in names if name in fold.models]


def predict(
    views: Sequence[View], new_rows: Any, times: Any, given: Any, incidence: bool, from_given: bool,
    intervals: bool = False, bootstrap: int = 200,
) -> pd.DataFrame:  # fmt: skip
    replicates = check_count("bootstrap", bootstrap, 2) if check_flag("intervals", intervals) else 0
    cohorts = [view.fitted for view in views]
    causes: Sequence[Hashable] = cohorts[0].options.cause_names or [ONLY_CAUSE]
    _require_event_model(next((fitted for fitted in cohorts if not fitted.estimation.eventless), cohorts[0]))
    rows, at = _read_rows(new_rows), check_times(times)
    if not len(at):
        raise DataError("times is empty. Give at least one time.")
    if from_given and (at < 0).any():
        raise DataError("With from_given=True the times are lengths of time, and cannot be negative.")
    if not from_given and at.min() < (origin := min(fitted.span.origin for fitted in cohorts)) and at.max() <= origin:
        warn(
            f"Time {at.max():g} is before the data begin, at {origin:g}, so nobody has had the event by then. For the "
            "risk over that length of time from each person's given time, use from_given=True.",
            "before-data",
        )
    known, numbers = read_given(given, rows), _view_numbers(views, rows)
    values = np.full((len(rows), len(causes) if incidence else 1, len(at)), np.nan)
    limits = np.full((3, *values.shape), np.nan) if replicates else None
    for number in np.unique(numbers[numbers >= 0]):
        fitted, own = cohorts[number], np.flatnonzero(numbers == number)
        with views[number].named():
            _require_event_model(fitted)
            coding = _coding(views, number)
            columns = coding.columns_of(rows.iloc[own])
            blank = np.column_stack((columns.isna().to_numpy(dtype=bool), np.isnan(known[own])))
            if (incomplete := np.asarray(blank.any(axis=1))).any():
                names = (name for name, bad in zip([*columns, "given"], blank.T, strict=True) if bad.any())
                warn(
                    f"The predictions are NaN where {listing(names)} is missing: {where(columns.index, incomplete)}.",
                    "missing-in-prediction",
                )
            if incomplete.all():
                continue
            own, columns = own[~incomplete], columns.loc[~incomplete]
            horizons, each = at + known[own, None] if from_given else at[None], list[tuple[Fitted, Predictor, Floats]]()
            for imputed in by_imputation(views):
                with recorded_warnings() if not each else collected_warnings():
                    fit, coding = imputed[number].fitted, _coding(imputed, number)
                    with labelled(f"In imputation {len(each) + 1}" * bool(each)):  # it may lack a rare category
                        design = coding.design(columns)
                    warn_beyond_range(_event_models(fit), design)
                    predictor = partial(_mean_over_folds, design, known[own], horizons, incidence)
                    each.append((fit, predictor, predictor(fit)))
            values[own] = np.mean([found for _, _, found in each], axis=0)
            ends = np.broadcast_to(horizons.max(axis=1), len(own))
            _warn_of_range(fit, coding, design, columns.index, known[own], ends)
            if (silent := np.isnan(values[own]).any(axis=(1, 2))).any():
                warn(
                    f"In {where(columns.index, silent)}, the event model's curve has fallen to 0 by the given time and "
                    "says nothing about later times, so the predictions are NaN.",
                    "beyond-data",
                )
            if limits is not None:
                ahead = (horizons > known[own, None] + fitted.span.tolerance)[:, None]
                limits[:, own] = limits_of(each, incidence, replicates, ahead, columns.index)
    if limits is not None:
        return with_level(long_table(rows.index, at, causes if incidence else None, values, limits), views, shares=True)
    labels = pd.Index(at, name="time")
    if incidence:
        labels = pd.MultiIndex.from_product((causes, labels), names=("cause", "time"))
    return pd.DataFrame(values.reshape(len(rows), len(labels)), index=rows.index, columns=labels)
