"""`coxph` and `survfit` of R's survival package as learners."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from ...data.columns import listing
from ...data.design import Design
from ...data.outcome import Outcome
from ...errors import warn
from ...learners.base import BaseLearner, public
from ...learners.cox.proportional import ProportionalHazards
from ...learners.curves import Curves, SharedCurve
from ...support.arrays import Floats
from .session import Kept, Text, call, friendly, require


def covariate_arguments(design: Design) -> dict[str, Any]:
    return {"columns": list(design.values.T), "levels": np.array([len(x or ()) for x in design.levels], dtype=int)}


def _outcome_arguments(outcome: Outcome, weights: Floats | None) -> dict[str, Any]:
    weight = np.ones(len(outcome)) if weights is None else weights
    return {"entry": outcome.entry, "exit": outcome.exit, "event": outcome.event, "weight": weight}


class RLearner(BaseLearner):
    r_package: str = "survival"
    _kept: Kept

    def check_covariates(self, design: Design) -> None:
        require(self.r_package)
        super().check_covariates(design)

    def _fit_in_r(self, function: str, **arguments: Any) -> dict[str, Any]:
        require(self.r_package)
        result: dict[str, Any] = call(function, **arguments)
        self._kept = Kept(result.pop("model"))
        return result

    @property
    def r_model_(self) -> Any:
        """The fitted R object. Its data call the covariates x1, x2, ... in order, with categories as 0, 1, ..."""
        return friendly(self._kept.get())

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {"_kept": self._kept.as_bytes()} if "_kept" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if isinstance(state.get("_kept"), bytes):
            self._kept = Kept(None, state["_kept"])


@public("ltdr_bridge.r")
class Cox(RLearner, ProportionalHazards):
    """`survival::coxph`, with the baseline hazard of `survfit`. The parameters are those of `ltdr.Cox`."""

    def __init__(self, *, ties: str = "efron", strata: Hashable | list[Hashable] | None = None) -> None:
        self.ties = ties
        self.strata = strata

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        _, stratum = self.centred_rows(design, training=True)
        found = self._fit_in_r(
            "fit_cox",
            **covariate_arguments(design.without(self.strata_columns(design))),
            **_outcome_arguments(outcome, weights),
            stratum=stratum,
            ties="efron" if self.uses_efron() else "breslow",
            terms=Text(repr(str(term))[1:-1] for term in self.terms_),
        )
        aliased = np.isnan(found["coef"])
        if aliased.any():
            names = listing(self.terms_[j] for j in np.flatnonzero(aliased))
            warn(f"coxph has no information on {names}. Its coefficient is held at 0.", "no-information")
        self.coef_ = np.where(aliased, 0, found["coef"])
        self.covariance_ = found["covariance"].reshape(len(aliased), len(aliased))
        same_stratum = np.diff(found["stratum"], prepend=-1) == 0
        increments = found["hazard"] - np.where(same_stratum, np.roll(found["hazard"], 1), 0)
        to_centre = np.exp((self.centre - found["means"]) @ self.coef_)
        self.set_baselines(found["time"], found["stratum"], increments * to_centre)


@public("ltdr_bridge.r")
class ProductLimit(RLearner):
    """`survival::survfit` with delayed entry. It ignores covariates."""

    uses_covariates = False
    _hazards: Floats | None = None

    def __init__(self) -> None:
        pass

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        found = self._fit_in_r("fit_product_limit", **_outcome_arguments(outcome, weights))
        self.times_, self.survival_, self._hazards = found["time"], found["survival"], found["hazard"]

    def curves_for(self, design: Design) -> Curves:
        return SharedCurve(self.times_, self.survival_, self._hazards)
