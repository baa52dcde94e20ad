"""Weighted risk sets and the product-limit hazard."""

import numpy as np

from ..support.arrays import Bools, Floats, Ints, kernel, totals_by


def sum_at_risk(first: Ints, last: Ints, values: Floats, size: int) -> Floats:
    """At each of `size` times, the sum of `values` over rows with first <= time < last."""
    change = totals_by(last, values, size + 1) - totals_by(first, values, size + 1)
    # From the end, so that the small late risk sets do not inherit the rounding of the large ones.
    return np.cumsum(change[::-1])[::-1][1:]


@kernel
def _hazard_and_risk(first: Ints, last: Ints, event: Bools, weights: Floats, size: int) -> Floats:
    """The survivors are summed from the end, as in `sum_at_risk`, and counted too, so that none means exactly 0."""
    found, leaving, joining, count = np.zeros((2, size)), np.zeros(size + 1), np.zeros(size + 1), np.zeros(size + 1)
    for i in range(len(first)):
        end = last[i] - event[i]
        leaving[end] += weights[i]
        joining[first[i]] += weights[i]
        count[end] += 1
        count[first[i]] -= 1
        if event[i]:
            found[0, end] += weights[i]
    survivors = rows = 0.0
    for t in range(size - 1, -1, -1):
        survivors, rows = survivors + (leaving[t + 1] - joining[t + 1]), rows + count[t + 1]
        found[1, t] = found[0, t] + (max(survivors, 0.0) if rows else 0.0)
        found[0, t] = found[0, t] / found[1, t] if found[0, t] > 0 else 0.0
    return found


def product_limit_hazard(first: Ints, last: Ints, event: Bools, weights: Floats, size: int) -> tuple[Floats, Floats]:
    """The hazard and the weight at risk at each time. The hazard is exactly 1 where nobody survives."""
    hazard, at_risk = _hazard_and_risk(first, last, event, np.ascontiguousarray(weights, dtype=np.float64), size)
    return hazard, at_risk
