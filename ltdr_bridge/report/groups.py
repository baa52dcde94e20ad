"""The result of `fit(..., by=...)`: a fit for each group, and their differences."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.columns import listing
from ..errors import DataError, labelled, warn
from .extras import extras
from .result import Fit
from .summary import facts, notes, round_times
from .text import Alert, Block, Facts, Heading, Summary

if TYPE_CHECKING:
    from ..diagnostics.check import Diagnostics

_COUNTS = ("n_subjects", "n_events", "n_dropped", "n_before_start", "n_trimmed", "n_bootstrap_failed")


def group_title(by: Hashable, label: Hashable) -> str:
    return f"{by} = {label}"


class GroupedFit(Fit):
    """Tables gain a `group` column. Counts are totals; each group's own are in `groups`."""

    def __init__(
        self, groups: Mapping[Hashable, Fit], by: Hashable, unlabelled: int, options: Mapping[str, Any]
    ) -> None:
        self.groups, self._by, self._options = dict(groups), by, options
        fits = list(groups.values())
        for name in _COUNTS:
            setattr(self, name, sum(getattr(fit, name) for fit in fits))
        self.n_dropped += unlabelled
        self.methods, self.n_bootstrap = fits[0].methods, max(fit.n_bootstrap for fit in fits)
        self.conditional_on = max(fit.conditional_on for fit in fits)
        self.reach, self.approximate = min(fit.reach for fit in fits), any(fit.approximate for fit in fits)
        self.share_truncated = max(0.0, float(1 - self.n_subjects / self.weights.sum()))
        self.effective_sample_size = float(self.weights.sum() ** 2 / (self.weights**2).sum())
        self.seed, self.models, self.warnings = options["random_state"], {}, []

    def _named(self) -> dict[str, Fit]:
        return {group_title(self._by, label): fit for label, fit in self.groups.items()}

    @property
    def weights(self) -> pd.Series:
        return pd.concat([fit.weights for fit in self.groups.values()])

    def _each(self, ask: Callable[[Fit], pd.DataFrame]) -> dict[Hashable, pd.DataFrame]:
        tables = {}
        with self._keeping_warnings():
            for label, fit in self.groups.items():
                with labelled(group_title(self._by, label)):
                    tables[label] = ask(fit)
        return tables

    def _stacked(self, ask: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        tables = self._each(ask)
        for label, table in tables.items():
            table.insert(0, "group", [label] * len(table))
        return pd.concat(tables.values(), ignore_index=True)

    def survival(self, times: Any = None) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.survival(times))

    def rmst(self, times: Any) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.rmst(times))

    def quantile(self, q: Any = 0.5) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.quantile(q))

    def mean(self, nu: Callable[[Any], Any]) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.mean(nu))

    def band(self, start: float | None = None, end: float | None = None, *, draws: int = 1000) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.band(start, end, draws=draws))

    def warn_of_unequal_starts(self) -> None:
        first_event = min(fit._cohort.followed.intervals.times[0] for fit in self.groups.values())
        if first_event <= self.conditional_on:
            warn(
                "The groups' curves are conditional on survival to different times: one begins at "
                f"{self.conditional_on:g}, but another has events from {first_event:g}. To compare them, use "
                f"start={self.conditional_on:g} or later."
            )

    def _difference(self, ask: Callable[[Fit], pd.DataFrame], reference: Hashable | None) -> pd.DataFrame:
        matches = [label for label in self.groups if reference is None or label == reference or str(label) == reference]
        if not matches:
            raise DataError(f"reference must be one of the groups {listing(self.groups, 20)}; not {reference!r}.")
        tables, rows = self._each(ask), []
        base = tables.pop(matches[0])
        for label, own in tables.items():
            gap = own["estimate"] - base["estimate"]
            # The groups are independent, so the distances to their own limits add in squares.
            below = np.hypot(own["estimate"] - own["lower"], base["upper"] - base["estimate"])
            above = np.hypot(own["upper"] - own["estimate"], base["estimate"] - base["lower"])
            table = own.assign(estimate=gap, se=np.hypot(own["se"], base["se"]), lower=gap - below, upper=gap + above)
            table.insert(0, "group", [label] * len(table))
            table.insert(1, "reference", [matches[0]] * len(table))
            rows.append(table)
        return pd.concat(rows, ignore_index=True)

    def _default_times(self) -> np.ndarray:
        end = min(fit._default_times()[-1] for fit in self.groups.values())
        return round_times(self.conditional_on, end) if end > self.conditional_on else np.array([end])

    def summary(
        self,
        times: Any = None,
        *,
        rmst: Any = None,
        quantiles: Any = None,
        band: bool = False,
        reference: Hashable | None = None,
    ) -> Summary:
        times = self._default_times() if times is None else times
        table, differences = self.survival(times), self.survival_difference(times, reference)
        further = extras(self, times, rmst, quantiles, band, reference)
        blocks: list[Block] = []
        for name, fit in self._named().items():
            blocks += [Heading(name), Facts(facts(fit))]
        blocks += [Heading("Survival under left truncation"), *map(Alert, self.warnings), table]
        blocks += [Heading("Differences in survival (descriptive, not causal)"), differences]
        blocks += dict.fromkeys(note for fit in self.groups.values() for note in notes(fit))
        return Summary([*blocks, *further])

    def diagnostics(self, strata: Any = None, *, draws: int = 1000) -> Diagnostics:
        from ..diagnostics.check import Diagnostics

        return Diagnostics(
            {
                f"{label}/{name}": replace(check, title=f"{check.title} ({group_title(self._by, label)})")
                for label, fit in self.groups.items()
                for name, check in fit.diagnostics(strata, draws=draws).items()
            }
        )
