"""Weighted risk sets and the product-limit hazard."""

import numpy as np

from ..support.arrays import Bools, Floats, Ints, totals_by


def sum_at_risk(first: Ints, last: Ints, values: Floats, size: int) -> Floats:
    """At each of `size` times, the sum of `values` over rows with first <= time < last."""
    change = totals_by(last, values, size + 1) - totals_by(first, values, size + 1)
    # From the end, so that the small late risk sets do not inherit the rounding of the large ones.
    return np.cumsum(change[::-1])[::-1][1:]


def product_limit_hazard(first: Ints, last: Ints, event: Bools, weights: Floats, size: int) -> tuple[Floats, Floats]:
    """The hazard and the weight at risk at each time. The hazard is exactly 1 where nobody survives."""
    events = totals_by(last[event] - 1, weights[event], size)
    survivors = sum_at_risk(first, last - event, weights, size)
    survivors[sum_at_risk(first, last - event, np.ones(len(first)), size) == 0] = 0
    at_risk = events + np.maximum(survivors, 0)
    return np.divide(events, at_risk, out=np.zeros(size), where=events > 0), at_risk
