"""Simultaneous confidence bands: pointwise intervals, widened until they hold at every time at once."""

import numpy as np

from .._arrays import Floats, evenly_spaced
from ..errors import DataError
from .estimands import Estimates, Inference, logit_limits
from .parallel import one_thread

_MOST_TIMES = 1000


def band(inference: Inference, times: Floats, rng: np.random.Generator, draws: int) -> Estimates:
    """The width is the quantile of the largest standardised deviation, over the bootstrap replicates
    or over `draws` sums of the influence curve with normal multipliers. Limits are on the logit scale."""
    curve, (estimate, se, _, _) = inference.curve, inference.survival(times)
    at = np.unique(inference.positions(times[se > 1e-7]))
    if not len(at):
        return Estimates(estimate, se, estimate - se, estimate + se)
    knots = np.unique(at if curve.spread is None else curve.spread.cell[at])
    knots = knots[evenly_spaced(len(knots), _MOST_TIMES)]
    if inference.replicates is not None:
        deviations = inference.replicates[:, knots] - inference.replicates[:, knots].mean(axis=0)
    elif curve.influence is not None:
        with one_thread():
            deviations = curve.influence.draws(rng, draws, knots)
    else:
        raise DataError(f"A band for {inference.method} needs bootstrap replicates.")
    largest = np.abs(deviations / np.maximum(deviations.std(axis=0, ddof=1), 1e-12)).max(axis=1)
    width = max(float(np.quantile(largest, inference.level, method="higher")), inference.z)
    return Estimates(estimate, se, *logit_limits(estimate, width * se, 0, 1))
