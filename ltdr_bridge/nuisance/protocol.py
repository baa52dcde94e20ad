"""What the estimators ask of the nuisance distributions.

In the paper's symbols: `survival` is S = 1 - F, `entry_cdf` is G, `uncensored` is K, and
`observed` is R(t), the chance of being under observation at t.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..support.arrays import Floats, Ints

# Maps a block of rows to a new (rows, times) array, or to one row if they all share it.
Table = Callable[[slice], Floats]


class Nuisance(Protocol):
    """The distributions for a fixed set of subjects. Arrays of `times` have a row a subject."""

    @property
    def jump_times(self) -> Floats: ...

    @property
    def entry_factor_jumps(self) -> Floats: ...

    def survival(self, times: Floats) -> Floats: ...

    def cumulative_hazard(self, times: Floats) -> Floats:
        """Minus log S, kept finite, so that its differences give ratios of S even after S has reached 0."""
        ...

    def surviving_table(self, grid: Floats) -> Table:
        """The chance of surviving to each time of the grid from the one before it."""
        ...

    def causes_table(self, grid: Floats) -> Callable[[slice], tuple[Floats, Floats]]:
        """With competing causes: `surviving_table`, and the same for each cause alone, as (causes, rows, times)."""
        ...

    def entry_factor_table(self, grid: Floats) -> Table: ...

    def entry_cdf_before(self, times: Floats) -> Floats: ...

    def entry_cdf(self, times: Floats) -> Floats: ...

    def uncensored_at_entry(self, entry: Floats) -> Floats: ...

    def uncensored_before_exit(self, entry: Floats, exit: Floats) -> Floats: ...

    def survival_table(self, grid: Floats, start: float | None = None) -> Table:
        """S or, with a `start`, S / S(start)."""
        ...

    def entry_cdf_before_table(self, grid: Floats) -> Table: ...

    def uncensored_table(self, grid: Floats) -> Table: ...

    def observed_table(self, grid: Floats, entry_marks: Floats | None) -> Callable[[slice, Floats], Floats]:
        """As a Table, but it also takes the block of `entry_cdf_before_table`."""
        ...


class Part(NamedTuple):
    """Some subjects and their distributions: one fold, or everybody."""

    rows: Ints
    nuisance: Nuisance


def pooled(parts: Sequence[Part], size: int, values: Callable[[Ints, Nuisance], Floats]) -> Floats:
    """Every subject's `values`, each from the distributions of their own part."""
    result = None
    for rows, nuisance in parts:
        found = values(rows, nuisance)
        if result is None:
            result = np.empty((size, *found.shape[1:]))
        result[rows] = found
    assert result is not None
    return result


def with_jumps(event_times: Floats, parts: Sequence[Part]) -> Floats:
    """The event times, and any other time at which a survival curve jumps."""
    times = event_times
    for _, nuisance in parts:
        if not np.array_equal(nuisance.jump_times, times):
            times = np.union1d(times, nuisance.jump_times)
    return times
