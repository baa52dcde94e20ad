"""The subjects of an analysis, as arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from ..support.arrays import Floats, Ints
from .design import Design
from .kept import KeptColumns
from .outcome import Outcome
from .sampling import Clusters, Sampling


class Sample(NamedTuple):
    """What an estimate is computed from. `designs` has one entry for each model's role."""

    outcome: Outcome
    censoring: Outcome | None
    designs: Mapping[str, Design]
    weights: Floats | None = None  # sampling weights, with a mean of 1 in the cohort
    clusters: Clusters | None = None  # each row's own is in `outcome`
    cause: Ints | None = None  # -1 for the censored
    n_causes: int = 0
    mean_weight: float = 1.0  # as the weights were given
    arm: Ints | None = None  # the number of each subject's treatment

    def take(self, rows: Ints) -> Sample:
        own = {
            name: values[rows] for name in ("weights", "cause", "arm") if (values := getattr(self, name)) is not None
        }
        distinct = {id(design): design for design in self.designs.values()}
        taken = {key: design.take(rows) for key, design in distinct.items()}
        return self._replace(
            outcome=self.outcome.take(rows),
            censoring=None if self.censoring is None else self.censoring.take(rows),
            designs={role: taken[id(design)] for role, design in self.designs.items()},
            **own,
        )

    def sampled(self, sampling: Sampling) -> Sample:
        _, strata, _, single = sampling.clusters or Clusters(0, None, 0)

        def clustered(outcome: Outcome) -> Outcome:
            return replace(outcome, cluster=sampling.cluster, cluster_strata=strata, single_cluster=single)

        return self._replace(
            outcome=clustered(self.outcome),
            censoring=None if self.censoring is None else clustered(self.censoring),
            weights=None if sampling.weights is None else sampling.weights / sampling.weights.mean(),
            clusters=sampling.clusters,
            mean_weight=1.0 if sampling.weights is None else float(sampling.weights.mean()),
        )


@dataclass(frozen=True)
class Cohort:
    """The valid rows: their arrays, their `positions` in the table, and their index `labels`.

    The models are fitted to all of them, those that end by the `start` too. In a `part` of a cohort,
    `coded_on` has the covariates of the whole, which fixed the knots and categories of any formula.
    """

    sample: Sample
    positions: Ints
    labels: pd.Index
    n_invalid: int
    n_before_start: int
    time_label: str
    start: float | None
    columns: KeptColumns
    event_description: str = ""
    coded_on: pd.DataFrame | None = None
    imputed: pd.DataFrame | None = None  # for each covariate that had blanks, the rows that were filled in

    @cached_property
    def _covariates(self) -> pd.DataFrame:
        """One table for all the parts, which a pickle then holds once."""
        return self.columns.for_storage()

    def part(self, rows: Ints, n_invalid: int) -> Cohort:
        """Some of the rows as a cohort, with the covariates still coded as in the whole."""
        sample = self.sample.take(rows)
        return replace(
            self,
            sample=sample._replace(censoring=None) if sample.outcome.event.all() else sample,
            positions=self.positions[rows],
            labels=self.labels[rows],
            n_invalid=n_invalid,
            n_before_start=int((~sample.outcome.beyond(self.start)).sum()),
            columns=KeptColumns(self.columns.table.iloc[rows].reset_index(drop=True), set(self.columns.stored)),
            coded_on=self._covariates,
            imputed=None if self.imputed is None else self.imputed.iloc[rows],
        )

    @cached_property
    def followed(self) -> Outcome:
        """The rows that are at risk after the start, from then on."""
        return self.sample.outcome.from_start(self.start)
