"""The conditional Kendall's tau of Tsai (1990), with the variance of Martin and Betensky (2005).

Two subjects are comparable if both had entered by the earlier exit, and that exit is an event.
Pairs are counted in two sweeps over the exits, in O(n log n) time.
"""

from math import erfc, sqrt
from typing import NamedTuple

import numpy as np

from ..data.outcome import Outcome
from ..support.arrays import Bools, Floats, Ints, kernel


@kernel
def _insert(tree: Floats, rank: int, weight: float) -> None:
    rank += 1
    while rank < len(tree):
        tree[rank] += weight
        rank += rank & -rank


@kernel
def _count_below(tree: Floats, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


@kernel
def _pair_counts(
    entry: Ints, exit: Ints, event: Bools, weights: Floats, bounds: Ints, size: int, concordant: Floats,
    discordant: Floats,
) -> float:  # fmt: skip
    """Add up the weight of each subject's `concordant` and `discordant` partners. Returns that of all comparable pairs.

    Rows are sorted by exit; `bounds` delimits the runs of one exit.
    """
    pairs = 0.0
    later = np.zeros(size + 1)  # entries of those who leave later
    for run in range(len(bounds) - 2, -1, -1):
        rows = range(bounds[run], bounds[run + 1])
        so_far = events_so_far = 0.0
        for i in rows:
            pairs += weights[i] * (so_far if event[i] else events_so_far)
            so_far, events_so_far = so_far + weights[i], events_so_far + weights[i] * event[i]
            if event[i]:
                entered = _count_below(later, exit[i] + 1)
                pairs += weights[i] * entered
                concordant[i] += entered - _count_below(later, entry[i] + 1)
                discordant[i] += _count_below(later, entry[i])
        for i in rows:
            _insert(later, entry[i], weights[i])
    earlier = np.zeros(size + 1)  # entries of those who had their event earlier
    event_exits, gone = exit[event], np.concatenate((np.zeros(1), np.cumsum(weights[event])))
    for run in range(len(bounds) - 1):
        for i in range(bounds[run], bounds[run + 1]):
            concordant[i] += _count_below(earlier, entry[i]) - gone[np.searchsorted(event_exits, entry[i])]
            discordant[i] += _count_below(earlier, size) - _count_below(earlier, entry[i] + 1)
        for i in range(bounds[run], bounds[run + 1]):
            if event[i]:
                _insert(earlier, entry[i], weights[i])
    return pairs


class Tau(NamedTuple):
    """`surplus` is concordant less discordant pairs. Independent groups add, field by field."""

    subjects: int
    pairs: float
    surplus: float
    variance: float

    def row(self) -> dict[str, float]:
        """NaN where there are too few pairs."""
        tau = self.surplus / self.pairs if self.pairs else np.nan
        se = sqrt(self.variance) / self.pairs if self.variance > 0 else np.nan
        return {"subjects": self.subjects, "tau": tau, "se": se, "p": erfc(abs(tau / se) / sqrt(2))}


def conditional_tau(outcome: Outcome, weights: Floats | None = None) -> tuple[Tau, Floats]:
    """Also each subject's surplus over the pairs that they are in."""
    n, order = len(outcome), np.argsort(outcome.exit_rank)
    rows, sorted_weights = outcome.take(order), np.ones(n) if weights is None else weights[order]
    clock, rank = np.unique(np.concatenate((rows.entry_rank, rows.exit_rank)), return_inverse=True)
    bounds = np.append(np.flatnonzero(np.diff(rows.exit_rank, prepend=-1)), n)
    concordant, discordant = np.zeros((2, n))
    pairs = _pair_counts(rank[:n], rank[n:], rows.event, sorted_weights, bounds, len(clock), concordant, discordant)
    own = np.empty(n)
    own[order] = sorted_weights * (concordant - discordant)
    triples = float(own @ own - concordant.sum() - discordant.sum())
    return Tau(n, pairs, float(own.sum() / 2), triples * (n - 1) / (n - 2) if n > 2 else 0.0), own
