"""Paths of covariates through a forest that averages its leaves' curves, as LTRCforests defines them.

Over each interval, every tree's curve is made conditional on reaching the interval, and those curves are averaged.
Averaging first would give less weight to the trees whose curves had already fallen, and so predict longer survival.

A leaf's curve may be 0 before the interval begins. In R, rounding leaves about half of those curves just off 0, and
they carry on with the leaf's later hazards. The others predict the event, or no risk at all if the tree has survivors
for a later interval. Here each of these trees counts half in both ways, which is what R gives on average.
"""

from __future__ import annotations

import numpy as np

from ...errors import warn
from ...support.arrays import Bools, Floats, Ints, kernel
from ..paths import Paths
from .ensemble import Ensemble

_MOST_ENDED = 0.2  # the share of a row's trees


@kernel
def _reaches(leaves: Ints, starts: Ints, members: Ints, last: Ints, hazards: Floats, steps: Ints) -> Bools:
    """Whether each leaf's curve is above 0 at its row's step, as (rows, trees)."""
    alive = np.ones(leaves.shape, dtype=np.bool_)
    for i in range(len(leaves)):
        for tree, leaf in enumerate(leaves[i]):
            for k in range(starts[leaf], starts[leaf + 1]):
                if hazards[k] == 1 and last[members[k]] <= steps[i]:
                    alive[i, tree] = False
    return alive


@kernel
def _summed(
    leaves: Ints, starts: Ints, members: Ints, last: Ints, hazards: Floats, shares: Floats, spans: Ints, steps: Ints
) -> Floats:
    """The leaves' product-limit curves over each row's span, at the sorted `steps`, added up in these `shares`."""
    total, factors = np.zeros((len(leaves), len(steps))), np.empty(len(steps) + 1)
    for i in range(len(leaves)):
        for tree, leaf in enumerate(leaves[i]):
            factors[:], value = 1.0, shares[i, tree]
            for k in range(starts[leaf], starts[leaf + 1]):
                if hazards[k] > 0 and spans[i, 0] < last[members[k]] <= spans[i, 1]:
                    factors[np.searchsorted(steps, last[members[k]])] *= 1 - hazards[k]
            for j in range(len(steps)):
                value *= factors[j]
                total[i, j] += value
    return total


def _ended(alive: Bools, paths: Paths) -> Bools:
    """Where a tree has survivors neither for this row nor for a later one of the subject."""
    later = np.vstack((np.cumsum(alive[paths.order][::-1], axis=0)[::-1], np.zeros(alive.shape[1], dtype=np.int64)))
    ends = np.append(paths.begins[1:], len(alive))
    ended = np.empty_like(alive)
    ended[paths.order] = later[:-1] == later[np.repeat(ends, ends - paths.begins)]
    return ended


def tree_by_tree(ensemble: Ensemble, paths: Paths, x: Floats, times: Floats) -> Floats:
    """(subjects, times), given survival to the first entry."""
    leaves, own, jumps = ensemble.trees.apply(x), ensemble.leaves, ensemble.outcome.intervals.times
    spans = np.searchsorted(jumps, paths.spans(), side="right")
    steps, position = np.unique(np.searchsorted(jumps, times + paths.rows.tolerance, side="right"), return_inverse=True)
    held = leaves, own.starts, own.members, own.rows.last, own.hazards()
    alive = _reaches(*held, spans[:, 0].copy())
    if ended := np.count_nonzero(
        (alive.mean(axis=1) < 1 - _MOST_ENDED) & (paths.rows.entry < times.max(initial=-np.inf))
    ):
        warn(
            f"{ended:,} rows begin after the curves of many trees have reached 0, so their survival is unreliable, as "
            'it is in LTRCforests. Use aggregate="hazard", or larger leaves.',
            "curve-at-zero",
        )
    total = _summed(*held, np.where(alive, 1, 0.5), spans, steps)[:, position]
    total += 0.5 * (~alive & ~_ended(alive, paths)).sum(axis=1)[:, None]
    factors = np.where(times > paths.rows.entry[:, None], total / leaves.shape[1], 1)
    return np.multiply.reduceat(factors[paths.order], paths.begins)
