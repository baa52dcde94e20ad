"""What the sampling design does to errors and resamples. Weights, clusters and strata meet inference here alone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.sampling import Clusters
from ..data.strata import StratumRule
from ..support.arrays import Floats, Ints, totals_by


@dataclass(frozen=True)
class Survey:
    """`row_weights` is how much each subject counts. Without a `cluster` for each, the subjects are the units."""

    row_weights: Floats
    cluster: Ints | None = None
    clusters: Clusters | None = None

    @property
    def strata(self) -> Ints | None:
        return None if self.clusters is None else self.clusters.strata

    @cached_property
    def rule(self) -> StratumRule:
        if self.clusters is None or self.strata is None:
            return StratumRule.of(np.empty(0, dtype=np.int64), "refuse")
        return StratumRule.of(self.strata, self.clusters.single)

    @property
    def stratum_sizes(self) -> Ints:
        return self.rule.sizes

    @cached_property
    def factors(self) -> Floats:
        """What each unit's square is multiplied by."""
        if self.strata is None:
            return np.ones(len(self.row_weights) if self.clusters is None else self.clusters.size)
        return self.rule.factors[self.strata]

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.factors) - max(len(self.stratum_sizes), 1)

    def _centred(self, by_cluster: Floats) -> Floats:
        if self.strata is None:
            return by_cluster
        size = len(self.stratum_sizes)
        means = np.column_stack([totals_by(self.strata, column, size) / self.stratum_sizes for column in by_cluster.T])
        return (by_cluster - (means * self.rule.centred[:, None])[self.strata]) * np.sqrt(self.factors)[:, None]

    def unit_totals(self, influences: Floats) -> Floats:
        """From (subjects, estimates) to (units, estimates), whose cross-products are the covariance."""
        if self.cluster is None:
            return influences
        return self._centred(np.column_stack([totals_by(self.cluster, c, len(self.factors)) for c in influences.T]))

    def multipliers(self, rng: np.random.Generator, size: int) -> Floats:
        """Random normal multipliers, as (units, size), which give sums of the influences their covariance."""
        return self._centred(rng.standard_normal((len(self.factors), size)))

    def resample(self, rng: np.random.Generator) -> tuple[Ints, Floats | None]:
        """How often each subject is drawn, and any factor for their weight.

        A stratum of m clusters gives m - 1 of them, rescaled (Rao and Wu, 1988). A single cluster stays as it is
        or, if it is not centred, is left out or doubled at random.
        """
        size = len(self.factors)
        if self.strata is None:
            counts = np.bincount(rng.integers(size, size=size), minlength=size)
            return counts if self.cluster is None else counts[self.cluster], None
        sizes, members = self.stratum_sizes, np.argsort(self.strata, kind="stable")
        drawn = np.repeat(np.cumsum(sizes) - sizes, sizes - 1) + rng.integers(np.repeat(sizes, sizes - 1))
        counts, factors = np.bincount(members[drawn], minlength=size), self.factors / self.rule.inflation
        if (alone := (sizes == 1)[self.strata]).any():
            varies = ~self.rule.centred[self.strata][alone]
            counts[alone], factors[alone] = np.where(varies, rng.integers(2, size=alone.sum()), 1), 1 + varies
        return counts[self.cluster], factors[self.cluster]
