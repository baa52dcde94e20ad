"""The hazards of competing causes, recovered from a model's predicted incidences."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..learners.curves import LEAST_CHANCE
from ..support.arrays import Bools, Floats, Ints, blocks, evenly_spaced

# A model with more jumps than this in the period has neighbouring ones pooled.
MOST_CELLS = 2000
# Survival is 1 less the incidences, so it loses its digits as it falls. Below this it is predicted afresh.
_FADED = 1e-4


class Incidences(NamedTuple):
    """A model's predictions for `size` rows, which jump at `times`.

    `predict(rows, times, given)` is the incidence of any cause and that of the scored one, as (2, rows, times). The
    times ascend, and `given` is a number, one for each of the rows, or None for the model's beginning. A row is NaN if
    the model has no prediction for it, and `refuse` raises the error for such rows.
    """

    times: Floats
    size: int
    predict: Callable[[slice, Floats, Floats | float | None], Floats]
    refuse: Callable[[Ints], None]

    def at(self, times: Floats, given: Floats | float | None) -> Floats:
        """Of the scored cause, as (rows, times)."""
        distinct, position = np.unique(times, return_inverse=True)
        found = self.predict(slice(0, self.size), distinct, given)[1]
        self.refuse(np.flatnonzero(np.isnan(found).any(axis=1)))
        return found[:, position]

    def chances(self, rows: slice, steps: Ints) -> Floats:
        """The chances of any cause and of the scored one by each of the ascending `steps`, for somebody who is free of
        every cause at the step before, as (2, rows, steps - 1). They are 0 once a curve has ended for good."""
        ends = self.times[steps[1:] - 1]
        chances, cells = np.zeros((2, rows.stop - rows.start, len(ends))), np.arange(len(ends))
        if not len(ends):
            return chances
        found = self.predict(rows, ends, float(self.times[steps[0] - 1]) if steps[0] else None)
        self.refuse(rows.start + np.flatnonzero(np.isnan(found[0]).any(axis=1)))
        done = np.zeros(chances.shape[1], dtype=np.int64)
        while True:
            rises = np.diff(found, prepend=0.0)
            free = 1 - (found[0] - rises[0])
            known = (cells >= done[:, None]) & (free >= _FADED)
            np.divide(rises, free, out=chances, where=known)
            done = np.where(known.any(axis=1), len(ends) - known[:, ::-1].argmax(axis=1), len(ends))
            if (done == len(ends)).all():
                return np.clip(chances, 0, 1)
            found = self.predict(rows, ends, ends[done - 1])

    def log_risks(self) -> Floats:
        """The log of the mean cumulative hazard of the scored cause, over the middle 90% of the jumps."""
        margin, risks = len(self.times) // 20, np.zeros(self.size)
        steps = margin + evenly_spaced(len(self.times) - 2 * margin + 1, MOST_CELLS + 1)
        for rows in blocks(self.size, len(steps), 1 << 20):
            hazards = -np.log(np.maximum(1 - self.chances(rows, steps)[1], LEAST_CHANCE))
            risks[rows] = np.cumsum(hazards, axis=1).sum(axis=1) / len(steps)
        # The rounding of the other causes' incidences must not break a tie.
        return np.round(np.log(np.maximum(risks, LEAST_CHANCE)), 9)


class Cause(NamedTuple):
    """The rows whose event is the scored cause, and what the model predicts of it."""

    own: Bools
    predicted: Incidences
