"""What each stratum of a sample adds to a variance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..support.arrays import Bools, Floats, Ints


class StratumRule(NamedTuple):
    """A stratum adds its `factor` times the sum of squares of its clusters' totals, about their mean if `centred`."""

    sizes: Ints
    factors: Floats
    centred: Bools
    inflation: float  # which the factors include

    @classmethod
    def of(cls, strata: Ints, single: str) -> StratumRule:
        """From each cluster's stratum. The factor is m / (m - 1) for m clusters, and `single` is the rule for one."""
        sizes = np.bincount(strata)
        inflation = len(sizes) / int((sizes > 1).sum()) if single == "average" else 1.0
        return cls(sizes, inflation * sizes / np.maximum(sizes - 1, 1), (sizes > 1) | (single != "adjust"), inflation)

    @property
    def of_totals(self) -> Floats:
        """By which the square of a stratum's total is taken off the sum of squares."""
        return np.asarray(self.centred * self.factors / self.sizes)
