"""Harrell's concordance for rows at risk on (entry, exit], and the risk score that it ranks them by."""

from __future__ import annotations

import numpy as np

from ..data.outcome import Outcome
from ..errors import DataError
from ..learners.curves import LEAST_CHANCE, Curves, ProportionalCurves, StratifiedCurves
from ..learners.paths import at_ceiling
from ..support.arrays import Floats, Ints, blocks, evenly_spaced, kernel

# Equal covariates can give log risks that differ by rounding, which must not break their tie.
_NOISE = 1e-12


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
