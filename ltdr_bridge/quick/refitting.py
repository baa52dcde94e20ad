"""One fitted Cox model, fitted again to any reweighting of its cohort."""

from __future__ import annotations

import numpy as np

from ..data.design import Design
from ..learners.base import BaseLearner
from ..learners.cox.model import Cox
from ..learners.cox.refit import RiskRows, refit, refit_by_scores
from ..learners.curves import ProportionalCurves
from ..support.arrays import Floats, Ints

# With more subjects than this, a resample's information is near enough to the cohort's own, unless one of them holds
# much of it. That takes a log risk with a standard error of about 1.
_BORROWS_ABOVE, _LARGEST_ERROR = 20_000, 0.3
_MOST_PLAIN_CELLS = 1 << 24


class NotQuick(Exception):
    """This resample needs the general route."""


class Refitted(BaseLearner):
    """`log_risk` is that of the drawn subjects, and `hazard` the cumulative one after each number of the `times`."""

    def __init__(self, source: Refitter, times: Floats, hazard: Floats, coefficients: Floats, log_risk: Floats) -> None:
        self.source, self.times_, self.hazard = source, times, hazard
        self.coefficients, self.log_risk = coefficients, log_risk

    def curves_at(self, log_risk: Floats) -> ProportionalCurves:
        jumps = np.flatnonzero(self.hazard[1:] > self.hazard[:-1])
        return ProportionalCurves(self.times_[jumps], self.hazard[jumps + 1], log_risk)

    def curves_for(self, design: Design) -> ProportionalCurves:
        return self.curves_at(self.source.model.centred_rows(design)[0] @ (self.coefficients / self.source.scale))


class Refitter:
    def __init__(self, model: Cox, design: Design) -> None:
        x = model.centred_rows(design)[0]
        self.model, self.scale = model, np.maximum(np.sqrt(x.squares() / len(x)), 1e-300)
        self.x, self.start = x.divided(self.scale), model.coef_ * self.scale
        self.covariance = model.covariance_ * np.outer(self.scale, self.scale)
        errors = np.sqrt(np.abs(np.diag(model.covariance_)))
        large = x.is_sparse or len(x) > _BORROWS_ABOVE
        self.borrows = large and errors.all() and x.farthest(errors) < _LARGEST_ERROR

    def refitted(self, subjects: Ints, rows: RiskRows, times: Floats) -> Refitted:
        x, efron, size = self.x.take(subjects), self.model.uses_efron(), len(times)
        if self.borrows:
            worked, coefficients, hazard = refit_by_scores(x, rows, size, self.start, efron, self.covariance)
        elif not x.is_sparse or len(x) * len(self.start) <= _MOST_PLAIN_CELLS:
            worked, coefficients, hazard = refit(x.columns(), rows, size, self.start, efron)
        else:
            raise NotQuick
        if not worked or not np.isfinite(hazard[-1]):
            raise NotQuick
        return Refitted(self, times, hazard, coefficients, x @ coefficients)
