"""Rows that repeat one subject, as after sampling or matching with replacement."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.design import Design
from ..data.outcome import Outcome
from ..support.arrays import Floats, Ints

_BEYOND_CHANCE, _LEAST_SHARE, _FEWEST_SUBJECTS = 10, 0.02, 50


def _pairs(groups: Ints) -> float:
    sizes = np.bincount(groups)
    return float(sizes @ (sizes - 1)) / 2


def with_copies_joined(design: Design, outcome: Outcome) -> tuple[Outcome, Floats]:
    """Rows with the same covariates, exit and event become one cluster, so that they are held out together.

    A flexible learner would otherwise recall a held-out row's outcome from its copies. Rows stay apart if they agree
    little more often than by chance, as with coarse times and covariates, or if their subjects or clusters are known.
    Also gives each row's share of its copies.
    """
    size, ends = len(outcome), 2 * outcome.exit_rank + outcome.event
    if outcome.subject is not None or outcome.cluster is not None or not design.names or not _pairs(ends):
        return outcome, np.ones(size)
    patterns = np.unique(np.nan_to_num(design.values, nan=np.inf), axis=0, return_inverse=True)[1].ravel()
    distinct, copies = np.unique(patterns * (ends.max() + 1) + ends, return_inverse=True)
    by_chance = _pairs(patterns) * _pairs(ends) / (size * (size - 1) / 2)
    if _FEWEST_SUBJECTS <= len(distinct) <= (1 - _LEAST_SHARE) * size and _pairs(copies) > _BEYOND_CHANCE * by_chance:
        return replace(outcome, cluster=copies), 1 / np.bincount(copies)[copies]
    return outcome, np.ones(size)
