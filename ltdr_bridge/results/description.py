"""The cohort as it was seen, beside the population that the weights of dr reconstruct."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import as_covariate, find_column
from ..data.covariates import covariate_names
from ..engine.fitted import Fitted
from ..errors import DataError, collected_warnings, warn
from ..inference.estimate import effective_size
from ..support.arrays import Bools, Floats
from .counting import followed_events, last_spells
from .imputed import imputed_columns
from .model_terms import adjusted_for, model_columns
from .naming import cause_item, unit_of
from .views import View

EVERYBODY = "All"
# Fewer values than this get no mean or quartiles, which would come close to showing them.
_FEWEST = 5
# The weights of dr can be negative. Worth fewer subjects than this, or this share of them, they describe nobody.
_LEAST_SIZE, _LEAST_SHARE = 10, 0.03
Row = tuple[str, Any, str, Any, float]  # variable, level, statistic, seen and population


class _Variable(NamedTuple):
    """For all the views' rows: the values or the codes of `levels` in each imputation, and which were blank."""

    name: str
    values: Floats
    levels: Sequence[Hashable] | None
    blank: Bools
    is_weighed: bool


def _weights(fitted: Fitted) -> Floats:
    """On the scale of any sampling weights. Those who left before the start have their part in the population too."""
    if "dr" not in fitted.estimates or fitted.estimation.eventless:
        return np.full(len(fitted.cohort.positions), np.nan)
    return fitted.estimates["dr"].weights * fitted.cohort.sample.mean_weight


def _column(fitted: Fitted, name: Hashable) -> pd.Series:
    try:
        return find_column(fitted.cohort.columns.table, name, "columns")
    except DataError as error:
        raise DataError(
            f"{error} A fit that was saved, or made from a very large table, keeps few columns besides its covariates."
        ) from None


def _covariates(fitted: Fitted) -> tuple[list[Hashable], set[Hashable]]:
    """Those of any model, and the ones among them that are taken as labels."""
    kept, each = fitted.cohort.columns.table, []
    for role in fitted.cohort.sample.designs:
        try:
            each.append(model_columns(fitted, role))
        except DataError:  # the covariates of a model that was not fitted are not kept
            continue
    names = [name for name in covariate_names(each) if name in kept]
    return names, {name for own in each for name in own.categories}


def _variables(views: Sequence[View], columns: Any) -> Iterator[_Variable]:
    first = views[0].fitted
    names, categories = _covariates(first)
    if columns is not None:
        names = [_column(first, name).name for name in ([columns] if isinstance(columns, str) else columns)]
    filled = {name: rows for name, rows, _ in imputed_columns(views)} if views[0].others else {}
    adjusted = set.intersection(*(adjusted_for(view.fitted) for view in views)) if "dr" in first.methods else set()
    for name in dict.fromkeys(names):
        tables = range(len(views[0].every) if name in filled else 1)
        column = pd.concat([_column(view.every[k], name) for k in tables for view in views], ignore_index=True)
        with collected_warnings():  # about its spelling, which the fit has given
            is_binary = column.dtype.kind == "b" or (column.dtype.kind in "iuf" and column.nunique() <= 2)
            values, levels = as_covariate(column, name in categories or is_binary)
        values = values.reshape(len(tables), -1)
        is_weighed = name in adjusted or first.options.population == "enrolled"
        yield _Variable(str(name), values, levels, ~np.isfinite(values[0]) | filled.get(name, False), is_weighed)


def _of_variable(variable: _Variable, rows: Bools, followed: Bools, weights: Floats) -> Iterator[Row]:
    """`weights` has a row for each imputation."""
    seen, values = variable.values[0, rows & followed & ~variable.blank], variable.values[:, rows]
    weights = np.where(np.isfinite(values), weights[:, rows], 0) * (1 if variable.is_weighed else np.nan)

    def mean(of: Any) -> float:
        return float(np.mean(np.sum(weights * np.nan_to_num(of, posinf=0, neginf=0), axis=1) / weights.sum(axis=1)))

    if variable.levels is None:
        centre, known = mean(values), 1.0 if len(seen) >= _FEWEST else np.nan
        variance = mean((values - centre) ** 2)
        is_possible = variance >= 0 and np.nanmin(values, initial=np.inf) <= centre + 1e-9 * abs(centre)
        is_possible = is_possible and centre - 1e-9 * abs(centre) <= np.nanmax(values, initial=-np.inf)
        centre, spread = (centre, np.sqrt(variance)) if is_possible else (np.nan, np.nan)
        yield variable.name, None, "mean", known * pd.Series(seen).mean(), known * centre
        yield variable.name, None, "sd", known * pd.Series(seen).std(), known * spread
    for code, level in enumerate(variable.levels or ()):
        share = mean(1.0 * (values == code))
        yield variable.name, level, "count", np.count_nonzero(seen == code), np.nan
        yield variable.name, level, "share", pd.Series(seen == code).mean(), share if 0 <= share < 1 + 1e-9 else np.nan
    if (variable.blank & followed).any():
        yield variable.name, None, "missing", np.count_nonzero(variable.blank & rows & followed), np.nan


def _of_follow_up(views: Sequence[View], people: float) -> Iterator[Row]:
    """A subject with gaps enters once, and is followed for the sum of their spells."""
    label, causes = views[0].fitted.cohort.time_label, views[0].fitted.options.cause_names
    unit, parts = unit_of(label), []
    for view in views:
        outcome = view.fitted.cohort.sample.outcome
        lengths, beyond = np.zeros(len(outcome)), outcome.beyond(view.fitted.cohort.start)
        lengths[beyond] = view.followed.exit - view.followed.entry
        spells = pd.DataFrame({"entry": outcome.entry, "length": lengths})
        if outcome.subject is not None:
            spells = spells.groupby(outcome.subject).agg({"entry": "min", "length": "sum"})
        parts.append(spells[spells["length"] > 0])
    subjects, time = pd.concat(parts), f"person-{unit or 'time'}"
    yield "Subjects", None, "number", len(subjects), people
    for name, column in (
        ("Age at entry" if label.startswith("Age") else "Time of entry", "entry"),
        ("Follow-up" if views[0].fitted.cohort.start is None else "Follow-up after the start", "length"),
    ):
        quartiles = subjects[column].quantile([0.25, 0.5, 0.75]) * (1 if len(subjects) >= _FEWEST else np.nan)
        for statistic, value in zip(("q1", "median", "q3"), quartiles, strict=True):
            yield name + f" ({unit})" * bool(unit), None, statistic, value, np.nan
    yield time.capitalize(), None, "total", subjects["length"].sum(), np.nan
    events: dict[Any, int] = {None: sum(followed_events(view).sum() for view in views)}
    for number, cause in enumerate(causes):
        events[cause_item(cause).title] = sum(followed_events(view, number).sum() for view in views)
    yield from (("Events", cause, "number", count, np.nan) for cause, count in events.items())
    per = f"Events per 1,000 {time if unit else 'units of person-time'}"
    yield from ((per, cause, "rate", 1000 * n / subjects["length"].sum(), np.nan) for cause, n in events.items())


def describe(views: Sequence[View], columns: Any) -> pd.DataFrame:
    cohorts, variables = [view.fitted.cohort for view in views], list(_variables(views, columns))
    number = np.repeat(np.arange(len(views)), [len(cohort.positions) for cohort in cohorts])
    followed = np.concatenate(
        [own.sample.outcome.beyond(own.start) & last_spells(own.sample.outcome) for own in cohorts]
    )
    weights = np.hstack([[_weights(fitted) for fitted in view.every] for view in views])
    groups = [(view.title, [k]) for k, view in enumerate(views) if len(views) > 1]
    found: list[tuple[Any, ...]] = []
    for title, members in [(EVERYBODY, list(range(len(views)))), *groups]:
        rows, counted = np.isin(number, members), weights
        size = float(np.mean([effective_size(own[rows]) for own in weights]))
        if size < max(_LEAST_SHARE * (rows & followed).sum(), min(_LEAST_SIZE, 0.5 * (rows & followed).sum())):
            whose = "the cohort" if title == EVERYBODY else title
            warn(
                f"The weights of {whose} have an effective size of {size:.0f}, so its population is not described.",
                "poor-overlap",
            )
            counted = weights * np.nan
        own = list(_of_follow_up([views[k] for k in members], counted[:, rows].sum(axis=1).mean()))
        with np.errstate(all="ignore"):
            covariates = [row for variable in variables for row in _of_variable(variable, rows, followed, counted)]
        found += [(title, *row) for row in (own[0], *covariates, *own[1:])]
    table = pd.DataFrame(found, columns=["group", "variable", "level", "statistic", "seen", "population"], dtype=object)
    return table.astype({"seen": float, "population": float})
