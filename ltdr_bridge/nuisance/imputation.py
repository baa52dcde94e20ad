"""The exits that stand for a censored subject's event time, when the entry model is fitted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats
from .plan import ModelPlan


class Points(NamedTuple):
    """Each exit comes when survival since the censoring has fallen to its share, and counts by its weight."""

    shares: Floats
    weights: Floats


# The late risk sets of the entry model are made of long survivors, so the points reach far into the tail.
_WITH_TAIL = Points(np.array([0.8, 0.45, 0.2, 0.06, 0.01]), np.array([0.4, 0.3, 0.2, 0.08, 0.02]))
_EVENLY_SPACED = Points(np.array([0.1, 0.3, 0.5, 0.7, 0.9]), np.full(5, 0.2))


def points_of(plan: ModelPlan) -> Points:
    return _WITH_TAIL if plan.corrected else _EVENLY_SPACED
