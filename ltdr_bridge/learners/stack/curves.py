"""Curves whose cumulative hazard is a weighted sum of those of others."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...support.arrays import Floats, Ints
from ..curves import Curves, HazardCurves


class MixedCurves(HazardCurves):
    """`times` holds every time at which one of the `parts` jumps."""

    def __init__(self, times: Floats, parts: Sequence[Curves], weights: Sequence[float]) -> None:
        self.times, self.direct = times, all(part.direct for part in parts)
        own_steps = (np.append(0, part.steps_at(times)) for part in parts)
        self.parts = list(zip(parts, own_steps, weights, strict=True))

    def hazard_table(self, rows: slice, steps: Ints) -> Floats:
        total = np.zeros((rows.stop - rows.start, len(steps)))
        for part, own, weight in self.parts:
            total += weight * part.hazard_table(rows, own[steps])
        return total

    def hazard_at(self, rows: slice, steps: Ints) -> Floats:
        return np.sum([weight * part.hazard_at(rows, own[steps]) for part, own, weight in self.parts], axis=0)

    def hazard_each(self, steps: Ints) -> Floats:
        return np.sum([weight * part.hazard_each(own[steps]) for part, own, weight in self.parts], axis=0)
