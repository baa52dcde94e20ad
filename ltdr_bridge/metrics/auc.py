"""The area under the ROC curve, from each subject's share in the cases and in the controls."""

from __future__ import annotations

import numpy as np

from ..support.arrays import Floats, totals_by
from .concordance import ranks_of


def auc_of(risks: Floats, cases: Floats, controls: Floats) -> float:
    """Over pairs of different subjects. A tie counts as half, and the shares may be negative."""
    ranks, own = ranks_of(risks), cases @ controls
    at_rank = totals_by(ranks, controls, ranks.max() + 1)
    below = (np.cumsum(at_rank) - at_rank / 2)[ranks]
    return float(np.clip((cases @ below - own / 2) / (cases.sum() * controls.sum() - own), 0, 1))
