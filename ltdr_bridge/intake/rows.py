"""From a table and its times to a cohort: the rows are checked, and the covariates evaluated on those that remain."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from ..data.cohort import Cohort, Sample
from ..data.columns import as_numbers, listing, require_finite, warn_of_codes, where
from ..data.covariates import ModelColumns, covariate_names
from ..data.kept import KeptColumns
from ..data.outcome import Outcome
from ..errors import DataError, TooFewError, warn
from ..support.arrays import Bools, Ints
from .drops import compare_dropped, cost_of_drop, cost_of_dropping, only_events_are_filled
from .flow import is_blank
from .times import Times
from .unfollowed import FOLLOWED, notices, refusals


def _unusable_rows(data: pd.DataFrame, times: Times, terms: Mapping[str, ModelColumns], drop: bool) -> Bools:
    no_origin = np.zeros(len(data), dtype=bool) if times.origin is None else ~np.isfinite(times.origin)
    no_entry = ~np.isfinite(times.entry)
    checks: dict[Hashable, Bools] = {}
    for name, missing in (
        (times.origin_name, no_origin),
        (times.entry_name, no_entry & ~no_origin),
        (times.exit_name, ~np.isfinite(times.exit) & ~no_entry),
        (times.event_name, np.isnan(times.event)),
    ):
        checks[name] = missing | checks.get(name, False)  # one column may have two roles
    for name in covariate_names(terms.values()):
        checks.setdefault(name, is_blank(data[name]))
        if data[name].dtype.kind in "iuf":
            warn_of_codes(as_numbers(data[name]), name, data.index)
    for name, values in ((times.entry_name, times.entry), (times.exit_name, times.exit)):
        warn_of_codes(values, name, data.index)
    reasons = _reasons(times)
    followed = reasons == FOLLOWED
    problems = [
        f"Column {name!r} is missing or infinite in {where(data.index, bad & followed)}."
        for name, bad in checks.items()
        if (bad & followed).any()
    ]
    bad = np.logical_or.reduce(list(checks.values())) & followed
    backwards = ~bad & followed & (times.exit <= times.entry)
    if backwards.any():
        problems.append(_not_after_entry(times, data.index, backwards))
    if not drop:
        # Dropping is offered for the harmless rows only once it would take no others with them.
        if problems:
            exits = backwards | (~np.isfinite(times.exit) & ~no_entry & followed)
            blank = any(
                (data[name].isna().to_numpy(dtype=bool) & followed).any() for name in covariate_names(terms.values())
            )
            offer = ' Or keep the rows with a blank covariate, by multiple imputation, with missing="impute".' * blank
            raise DataError(" ".join(problems) + _remedy(times, bad | backwards, exits.any()) + offer)
        if unfollowed := refusals(reasons, data.index, times.entry_name, times.exit_name):
            raise DataError(" ".join([*unfollowed, 'Leave them out with invalid="drop".']))
    return bad | backwards | ~followed


def _reasons(times: Times) -> Ints:
    return np.full(len(times.entry), FOLLOWED) if times.unfollowed is None else times.unfollowed


def _remedy(times: Times, rows: Bools, about_exits: bool) -> str:
    """Dropping is not advised where the rows are likely to be sound, and only to need another keyword."""
    followed = _reasons(times) == FOLLOWED
    event, rows, early = times.event[followed], rows[followed], (times.exit <= times.entry)[followed]
    advice = f" {times.advice.strip()}" if about_exits and times.advice else ""
    if np.isnan(event).any():
        advice += ' If a blank event means that there was none, say blank_event="censored".'
    if only_events_are_filled(event):
        return f"{advice} No other row is censored, so leaving the blanks out would remove every survivor."
    if about_exits and times.advice:
        return advice + cost_of_dropping(event, rows, early)
    correct = "Otherwise correct" if advice else "Correct"
    return f'{advice} {correct} them, or leave them out with invalid="drop".{cost_of_dropping(event, rows, early)}'


def _not_after_entry(times: Times, index: pd.Index, rows: Bools) -> str:
    return f"Exit ({times.exit_name!r}) is not after entry ({times.entry_name!r}) in {where(index, rows)}."


def no_events(times: Times, size: int) -> DataError:
    return DataError(
        f"There are no events in column {times.event_name!r} among the {size:,} rows used. "
        "Check its coding; event_value= states the code that means an event."
    )


def build_cohort(
    data: pd.DataFrame,
    times: Times,
    terms: Mapping[str, ModelColumns],
    censoring: str,
    start: float | None,
    drop: bool,
    needs_events: bool = True,
) -> Cohort:
    """Check the rows, and evaluate each model's covariates on the rows that remain."""
    invalid = _unusable_rows(data, times, terms, drop)
    if invalid.all():
        raise TooFewError(
            f"None of the {len(data):,} rows has complete values and an exit after its entry. {times.advice}".strip()
        )
    positions = np.flatnonzero(~invalid)
    outcome = Outcome.from_times(times.entry[positions], times.exit[positions], times.event[positions] == 1)
    instant = outcome.entry_rank == outcome.exit_rank
    if instant.any():
        invalid[positions[instant]] = True
        if not drop or instant.all():
            message = _not_after_entry(times, data.index[positions], instant)
            raise DataError(f"{message} They differ by rounding noise alone.{_remedy(times, invalid, False)}")
        outcome, positions = outcome.take(~instant), positions[~instant]
    timely = _reasons(times) == FOLLOWED
    for notice in notices(_reasons(times), data.index):
        warn(notice, "rows-dropped")
    if (lost := invalid & timely).any():
        early = (times.exit <= times.entry)[timely]
        advice = f" {times.advice.strip()}" if times.advice and not (times.exit > times.entry)[lost].all() else ""
        warn(
            f"Dropped {where(data.index, lost)} with a missing value or an exit not after entry."
            f"{cost_of_drop(times.event[timely], lost[timely], times.blank_is_censored, early)}{advice}",
            "rows-dropped",
        )
        blank = data[covariate_names(terms.values())].isna().any(axis=1).to_numpy(dtype=bool)
        compare_dropped(times, blank & timely, ~invalid)
    beyond = outcome.beyond(start)
    if not beyond.any():
        raise TooFewError(
            f"Nobody is under observation after start={start:g}: the last exit is at {outcome.clock[-1]:g}."
        )
    if needs_events and not outcome.event[beyond].any():
        raise no_events(times, int(beyond.sum()))
    if beyond.sum() < 2:
        raise TooFewError("Only 1 row can be used; a curve needs at least 2.")

    used = data if len(positions) == len(data) else data.iloc[positions]
    designs = {part: part.design(used) for part in dict.fromkeys(terms.values())}
    for design in designs.values():
        for name, levels, values in zip(design.names, design.levels, design.values.T, strict=True):
            require_finite(values, name, used.index, " Change the formula or the data.")
            for code in np.flatnonzero(np.bincount(values.astype(int)) == 1)[:3] if levels else ():
                label = listing([(levels or ())[code]])
                warn(
                    f"Column {name!r} has the category {label} in only {where(used.index, values == code)}. "
                    "Is it misspelt?",
                    "category-labels",
                )
    censored = None
    if not outcome.event.all():
        censored = (outcome.since_entry() if censoring == "after_entry" else outcome).censoring()
    sample = Sample(outcome, censored, {role: designs[part] for role, part in terms.items()})
    kept = KeptColumns.of(used, covariate_names(terms.values()))
    counts = int(invalid.sum()), int((~beyond).sum())
    return Cohort(
        sample, positions, used.index.copy(deep=True), *counts, times.label, start, kept, times.event_description
    )
