"""One number for each row's curve, by which people can be ranked."""

from __future__ import annotations

import numpy as np

from ..support.arrays import Floats, blocks, evenly_spaced
from .curves import LEAST_CHANCE, Curves, ProportionalCurves, StratifiedCurves
from .paths import at_ceiling


def log_risks(curves: Curves, size: int) -> Floats:
    """The linear predictor; or else the log of the mean cumulative hazard over the middle 90% of the jumps.

    The hazard is counted from the first of those, since with delayed entry the earliest rest on few people.
    """
    if isinstance(curves, ProportionalCurves | StratifiedCurves):
        return np.log(curves.risk)
    risks = np.zeros(size)
    if curves.shared or not len(curves.times):
        return risks
    margin = len(curves.times) // 20
    steps = margin + evenly_spaced(len(curves.times) - 2 * margin + 1, 41)
    for rows in blocks(size, len(steps), 1 << 17):
        hazards = curves.hazard_table(rows, steps)
        # A curve that has reached 0 hides its later hazard. The sooner it did, the higher it ranks.
        ended = at_ceiling(hazards).any(axis=1)
        risks[rows] = np.where(ended, hazards.sum(axis=1) * len(steps), (hazards - hazards[:, :1]).mean(axis=1))
    return np.log(np.maximum(risks, LEAST_CHANCE))
