"""A table followed from time 0 as a population: its true survival, and cohorts drawn from it with delayed entry."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..api.table import cohort_of, read_table
from ..data.cohort import Cohort
from ..data.columns import matching_columns, where
from ..data.covariates import parse_terms
from ..data.design import Design
from ..data.outcome import Outcome
from ..errors import DataError, labelled, warn
from ..learners.cox.model import Cox
from ..options import checked_options
from ..parallel.executor import one_thread
from ..support.arrays import Floats
from ..support.checks import check_number

_FEW_AT_RISK = 20


def _unused(name: str, data: pd.DataFrame) -> str:
    while matching_columns(data.columns, name):
        name += "_"
    return name


@dataclass(frozen=True, eq=False)
class Source:
    """`rows` has the covariates' columns as they were read, and `risk` is each row's standardised Cox score.

    `truth` is the Kaplan-Meier estimate at `time`. `digest` identifies the outcomes and covariates.
    """

    rows: pd.DataFrame
    covariates: str | list[Hashable]
    exit: Floats
    event: Floats
    risk: Floats
    time: float
    truth: float
    digest: str

    @property
    def keywords(self) -> dict[str, Any]:
        """What `fit` needs for a drawn cohort, whose times take names that no covariate has."""
        names = {role: _unused(role, self.rows) for role in ("entry", "exit", "event")}
        return {**names, "covariates": self.covariates, "censoring": "before_entry"}

    def draw(self, n: int, seed: int) -> pd.DataFrame:
        """The first `n` subjects, drawn with replacement, who are still followed at their simulated entry."""
        rng, chosen, entries = np.random.default_rng(seed), np.empty(0, dtype=np.int64), np.empty(0)
        # An exit can equal the latest entry but for rounding, as 3.6 does 1.2 * 3, and `fit` refuses such a row.
        noise = 1e-7 * self.exit.max()
        while len(chosen) < n:
            who = rng.integers(len(self.exit), size=n)
            delay = rng.exponential(0.5 * self.time * np.exp(-0.6 * self.risk[who]))
            entry = np.where(rng.random(n) < 0.1, 0.0, np.minimum(delay, 1.2 * self.time))
            seen = (entry == 0) | (entry + noise < self.exit[who])
            chosen, entries = np.append(chosen, who[seen]), np.append(entries, entry[seen])
        chosen, names = chosen[:n], self.keywords
        times = {"entry": entries[:n], "exit": self.exit[chosen], "event": self.event[chosen]}
        return self.rows.iloc[chosen].reset_index(drop=True).assign(**{names[role]: times[role] for role in times})


def _with_entry(data: pd.DataFrame, keywords: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A table without a column of entries gets one, at time 0."""
    if "entry" in keywords or matching_columns(data.columns, "entry"):
        return data, keywords
    origin = keywords.get("origin")
    if origin is not None and matching_columns(data.columns, origin):
        return data, keywords | {"entry": origin}
    if origin is None and "follow_up_unit" in keywords and "unit" not in keywords:
        raise DataError("Say which unit --time is in, as with --unit years. The follow-up is converted to it.")
    return data.assign(entry=0.0 if origin is None else origin), keywords


def _check_entries(cohort: Cohort, name: Hashable) -> None:
    outcome = cohort.sample.outcome
    if (delayed := np.abs(outcome.entry) > outcome.tolerance).any():
        raise DataError(
            f"Entry ({name!r}) is not at time 0 in {where(cohort.labels, delayed)}. The truth is known only for a "
            "table without delayed entry. Use a cohort that was followed from time 0, or count time from each "
            "subject's entry and leave that column out of the table."
        )


def _kaplan_meier(outcome: Outcome, time: float) -> float:
    """At a time that the table can answer for."""
    last = outcome.exit.max()
    if time > last + outcome.tolerance:
        raise DataError(
            f"--time {time:g} is beyond follow-up, which ends at {last:g}. Choose an earlier time, in the unit of "
            "the exits."
        )
    times, deaths = np.unique(outcome.exit[outcome.event & ~outcome.beyond(time)], return_counts=True)
    if not len(times):
        raise DataError(
            f"There are no events by --time {time:g}: the first is at {outcome.exit[outcome.event].min():g}. "
            "Choose a later time, in the unit of the exits."
        )
    truth = float(np.prod(1 - deaths / outcome.at_risk(times)))
    if truth == 0:
        raise DataError(f"Nobody survives beyond --time {time:g}. Choose an earlier time.")
    if (left := int(outcome.beyond(time).sum())) < _FEW_AT_RISK:
        warn(
            f"Only {left} of the table's subjects are followed beyond --time {time:g}. An earlier time says more.",
            "few-at-risk",
        )
    return truth


def _risk(design: Design, outcome: Outcome) -> Floats:
    cox = Cox()
    with labelled("The Cox score that entry depends on"), one_thread():
        cox.check_covariates(design)
        cox.fit_design(design, outcome, None)
        score: Floats = cox.centred_rows(design)[0] @ cox.coef_
    if not (spread := float(score.std())) > 1e-10:
        raise DataError("The covariates give every subject the same risk, so entry cannot depend on it. Choose others.")
    return score / spread


def read_source(data: pd.DataFrame, time: float, **keywords: Any) -> Source:
    """`keywords` are those of `fit` that say how to read the times, the events and the covariates."""
    if check_number("--time", time) <= 0:
        raise DataError(f"--time must be above 0, not {time:g}.")
    if not len(data):
        raise DataError("The data have no rows.")
    if "event" not in keywords:
        warn(
            "No event column is given, so every exit counts as an event. If that is so, say event=None.",
            "no-event-column",
        )
    data, keywords = _with_entry(data, keywords)
    options, learners = checked_options(**keywords), {"event": Cox()}
    table = read_table(data, options, learners)
    cohort = cohort_of(table, learners)
    _check_entries(cohort, table.times.entry_name)
    outcome, design = cohort.sample.outcome, cohort.sample.designs["event"]
    if not design.names:
        raise DataError("There are no covariates for entry to depend on. Name some, as in --covariates age,sex.")
    truth, terms = _kaplan_meier(outcome, time), parse_terms(table.data, options.covariates)
    rows = table.data[list(terms.columns)].iloc[cohort.positions].reset_index(drop=True)
    event = outcome.event.astype(np.float64)
    content = [
        rows.to_csv(index=False, lineterminator="\n"),
        terms.formula,
        [levels and list(map(str, levels)) for levels in design.levels],
        outcome.exit.tolist(),
        event.tolist(),
    ]
    digest = hashlib.sha256(ascii(content).encode()).hexdigest()
    covariates = terms.formula and f"~{terms.formula}"
    return Source(
        rows, covariates or list(terms.columns), outcome.exit, event, _risk(design, outcome), float(time), truth, digest
    )
