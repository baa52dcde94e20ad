"""The times at which a survival curve reaches given levels."""

import numpy as np

from ..support.arrays import Floats


def crossings(times: Floats, survival: Floats, shares: Floats) -> Floats:
    """The first time at which survival is at most 1 - share; infinity if it never is."""
    if np.isnan(survival).any():
        return np.full(len(shares), np.nan)
    return np.append(times, np.inf)[np.searchsorted(-np.minimum.accumulate(survival), shares - 1 - 1e-12)]
