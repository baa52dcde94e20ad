"""The product-limit curve as a learner."""

import numpy as np

from ..data.design import Design
from ..data.outcome import Outcome
from ..data.risk_sets import product_limit_hazard
from ..support.arrays import Floats
from .base import BaseLearner, public
from .curves import Curves, SharedCurve


@public()
class ProductLimit(BaseLearner):
    """Kaplan-Meier with delayed entry and case weights. It ignores covariates.

    After `fit`, `survival_` is the curve at the event times `times_`.
    """

    uses_covariates = False
    _advice_on_counts = None
    _hazards: Floats | None = None

    def __init__(self) -> None:
        pass

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        self.times_, first, last = outcome.intervals
        weights = np.ones(len(outcome)) if weights is None else weights
        self._hazards, _ = product_limit_hazard(first, last, outcome.event, weights, len(self.times_))
        self.survival_ = np.cumprod(1 - self._hazards)

    def curves_for(self, design: Design) -> Curves:
        return SharedCurve(self.times_, self.survival_, self._hazards)
