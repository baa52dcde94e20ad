"""One fitted Cox model, fitted again to any reweighting of its cohort."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..data.design import Design
from ..learners.cox import Cox
from ..learners.cox_refit import RiskRows, refit
from ..support.arrays import Floats, Ints


class NotQuick(Exception):
    """This resample needs the general route."""


class Refitted(NamedTuple):
    """The subjects' log relative risks, and a cumulative hazard from 0 on."""

    log_risk: Floats
    hazard: Floats
    coefficients: Floats


class Refitter:
    def __init__(self, model: Cox, design: Design) -> None:
        x = model.centred_rows(design)[0]
        self.model, self.scale = model, np.maximum(x.std(axis=0), 1e-300)
        self.x, self.start = np.ascontiguousarray(x / self.scale), model.coef_ * self.scale

    def standardised(self, design: Design) -> Floats:
        """Other subjects' covariates, as the refitted coefficients take them."""
        return self.model.centred_rows(design)[0] / self.scale

    def refitted(self, subjects: Ints, rows: RiskRows, size: int) -> Refitted:
        x = self.x.take(subjects, axis=0)
        worked, coefficients, hazard = refit(x, rows, size, self.start, self.model.uses_efron())
        if not worked or not np.isfinite(hazard[-1]):
            raise NotQuick
        return Refitted(x @ coefficients, hazard, coefficients)
