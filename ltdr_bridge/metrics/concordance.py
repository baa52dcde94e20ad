"""Harrell's concordance for rows at risk on (entry, exit]."""

from __future__ import annotations

import numpy as np

from ..data.outcome import Outcome
from ..errors import DataError
from ..support.arrays import Floats, Ints, kernel

# Equal covariates can give log risks that differ by rounding, which must not break their tie.
_NOISE = 1e-12


def ranks_of(values: Floats) -> Ints:
    """From 1."""
    distinct, position = np.unique(values, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > _NOISE * np.maximum(np.abs(distinct), 1)
    return np.cumsum(is_new.astype(np.int64))[position]


@kernel
def _sweep(ranks: Ints, weights: Floats, moves: Ints) -> tuple[float, float]:
    """The weight of the concordant pairs, with ties as halves, and that of all the pairs.

    A move of 1 adds a row to those at risk and -1 removes it; 0 compares its event with them. A Fenwick tree holds
    their weight by rank.
    """
    tree, at_rank = np.zeros(ranks.max() + 1), np.zeros(ranks.max() + 1)
    concordant, pairs, at_risk, count = 0.0, 0.0, 0.0, 0
    for i in range(len(moves)):
        if moves[i] != 0:
            change, node = moves[i] * weights[i], ranks[i]
            count, at_risk = count + moves[i], at_risk + change
            at_rank[node] += change
            while node < len(tree):
                tree[node] += change
                node += node & -node
        elif count > 0:
            lower, node = at_rank[ranks[i]] / 2, ranks[i] - 1
            while node > 0:
                lower += tree[node]
                node -= node & -node
            concordant += weights[i] * lower
            pairs += weights[i] * at_risk
    return concordant, pairs


def concordance_of(log_risk: Floats, rows: Outcome, weights: Floats, stratum: Ints | None) -> float:
    """An event is compared with the rows of its stratum that are at risk then and have no event at that time."""
    everybody = np.flatnonzero(weights > 0)
    events = everybody[rows.event[everybody]]
    if not len(events):
        raise DataError("There are no events to score.")
    # Backwards through one time: rows that enter then go, the censored come, events are compared, and then they come.
    row = np.concatenate((everybody, everybody, events))
    moves = np.repeat([-1, 1, 0], (len(everybody), len(everybody), len(events)))
    time = np.where(moves < 0, rows.entry_rank[row], rows.exit_rank[row])
    turn = np.where(moves == 0, 1, 2 * ((moves > 0) & rows.event[row]))
    order = np.lexsort((turn, -time) if stratum is None else (turn, -time, stratum[row]))
    concordant, pairs = _sweep(ranks_of(log_risk)[row[order]], weights[row[order]], moves[order])
    if pairs <= 0:
        raise DataError("No pair can be compared: nobody is under observation at the time of another's event.")
    return float(np.clip(concordant / pairs, 0, 1))
