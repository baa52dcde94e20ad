"""lifelines' fitters as learners."""

from __future__ import annotations

import copy
import threading
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.design import Design
from ..data.outcome import Outcome
from ..errors import DataError, warn
from ..learners.base import BaseLearner, public
from ..learners.cox.proportional import ProportionalHazards
from ..learners.curves import Curves, PredictedCurves, SharedCurve
from ..support.arrays import Floats, blocks
from ..support.checks import check_times
from .parametric_solver import fit_to_maximum

_CATCHING = threading.RLock()  # catch_warnings is global
_COLUMNS = {"duration_col": "exit", "event_col": "event", "entry_col": "entry"}


@contextmanager
def _translated() -> Iterator[None]:
    """lifelines' failures and doubts about convergence, as ours."""
    from lifelines import exceptions

    with _CATCHING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except (exceptions.ConvergenceError, exceptions.StatError) as error:
            raise DataError(f"lifelines could not fit it: {' '.join(str(error).split())[:300]}") from None
    kinds = exceptions.ConvergenceWarning, exceptions.ApproximationWarning, exceptions.StatisticalWarning
    for item in caught:
        text = " ".join(str(item.message).split())
        if issubclass(item.category, kinds) and "weights are not integers" not in text and "Non-integer" not in text:
            warn(f"lifelines (covariates are x0, x1, ...): {text[:300]}", "backend-message")


def _covariates(x: Floats) -> pd.DataFrame:
    """Under names of our own, since lifelines builds formulas from them."""
    return pd.DataFrame(x, columns=[f"x{j}" for j in range(x.shape[1])])


def _origin(outcome: Outcome) -> float:
    """lifelines needs positive times, so negative ones are counted from the earliest entry."""
    return min(float(outcome.entry.min()), 0.0)


def _training(x: Floats, outcome: Outcome, weights: Floats | None) -> tuple[pd.DataFrame, dict[str, Any]]:
    origin = _origin(outcome)
    frame = _covariates(x).assign(entry=outcome.entry - origin, exit=outcome.exit - origin, event=outcome.event)
    if weights is None:
        return frame, dict(_COLUMNS)
    return frame.assign(weight=weights), {**_COLUMNS, "weights_col": "weight"}


class _Cox(ProportionalHazards):
    """lifelines' coefficients with our baseline hazard, because its own ignores delayed entry."""

    def __init__(self, fitter: Any) -> None:
        self.fitter, self.strata, self.penalty = fitter, fitter.strata, np.max(fitter.penalizer)

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        x, stratum = self.centred_rows(design, training=True)
        self.coef_, self.covariance_ = np.empty(0), np.empty((0, 0))
        if x.shape[1]:
            frame, columns = _training(x.columns() + self.centre, outcome, weights)
            if stratum is not None:
                frame["stratum"], self.fitter.strata = stratum, ["stratum"]
            with _translated():
                self.fitter.fit(frame, **columns, fit_options={"precision": 1e-10, "r_precision": 1e-16})
            self.coef_, self.covariance_ = self.fitter.params_.to_numpy(), self.fitter.variance_matrix_.to_numpy()
        likelihood = self.likelihood_of(design, outcome, weights)
        self.set_baselines(likelihood.times, likelihood.time_stratum, likelihood.at(self.coef_).hazard)


class _KaplanMeier(BaseLearner):
    uses_covariates = False

    def __init__(self, fitter: Any) -> None:
        self.fitter = fitter

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        self.times_, origin = outcome.intervals.times, _origin(outcome)
        # Half-way to the next time, so that an entrant is surely not at risk at a tied event.
        entry = (outcome.entry + outcome.clock[outcome.entry_rank + 1]) / 2
        with _translated():
            self.fitter.fit(outcome.exit - origin, outcome.event, entry=entry - origin, weights=weights)
        self._survival = self.fitter.survival_function_at_times(self.times_ - origin).to_numpy()

    def curves_for(self, design: Design) -> Curves:
        return SharedCurve(self.times_, self._survival)


class _Parametric(BaseLearner):
    """Smooth curves, conditional on survival to the earliest entry like those of every learner."""

    def __init__(self, fitter: Any) -> None:
        self.fitter = fitter

    def check_covariates(self, design: Design) -> None:
        design.require_variation()
        if not np.any(self.fitter.penalizer):
            design.require_full_rank()

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        self.times_, self._origin, self._earliest = outcome.intervals.times, _origin(outcome), outcome.entry.min()
        if len(outcome) < 2:
            raise DataError("A parametric model cannot be fitted to a single row.")
        frame, columns = _training(design.numeric().values, outcome, weights)
        with _translated():
            doubt = fit_to_maximum(self.fitter, frame, columns)
        if doubt:
            warn(doubt, "not-converged")

    def _survival(self, every_x: Floats, rows: slice, times: Floats) -> Floats:
        x = every_x[rows]
        at = np.maximum(np.append(times, self._earliest), self._earliest) - self._origin
        hazard = np.zeros((len(x), len(at)))
        if at.any():
            with np.errstate(all="ignore"):
                hazard[:, at > 0] = self.fitter.predict_cumulative_hazard(_covariates(x), times=at[at > 0]).T
        return np.exp(hazard[:, -1:] - hazard[:, :-1])

    def curves_for(self, design: Design) -> Curves:
        return PredictedCurves(self.times_, partial(self._survival, design.numeric().values))


def _adapter(fitter: Any) -> Any:
    import lifelines
    from lifelines.fitters import ParametericAFTRegressionFitter

    if isinstance(fitter, lifelines.CoxPHFitter) and fitter.baseline_estimation_method == "breslow":
        return _Cox(fitter)
    if isinstance(fitter, lifelines.KaplanMeierFitter):
        return _KaplanMeier(fitter)
    if isinstance(fitter, ParametericAFTRegressionFitter):
        return _Parametric(fitter)
    raise DataError(
        "Lifelines takes a semiparametric CoxPHFitter(), KaplanMeierFitter(), WeibullAFTFitter(), "
        f"LogNormalAFTFitter() or LogLogisticAFTFitter(); not {fitter!r}."
    )


@public()
class Lifelines(BaseLearner):
    """A lifelines `fitter` as a learner: its Cox model, Kaplan-Meier, or an accelerated failure time model.

    `fitter_` is the fitted copy. It knows the covariates as x0, x1, ..., in their own units, and
    for reversed time counts from the last exit. Do not use the curves of a fitted CoxPHFitter, which ignore delayed
    entry; `predict_survival` does not.

    Parameters
    ----------
    fitter
        An unfitted CoxPHFitter, KaplanMeierFitter, WeibullAFTFitter, LogNormalAFTFitter or LogLogisticAFTFitter.

    Examples
    --------
    from lifelines import CoxPHFitter
    model = ltdr.Lifelines(CoxPHFitter(penalizer=0.1))
    """

    def __init__(self, fitter: Any) -> None:
        self.fitter = fitter

    def __repr__(self) -> str:
        return f"Lifelines({type(self.fitter).__name__})"

    @property
    def uses_covariates(self) -> bool:  # type: ignore[override]
        return bool(_adapter(self.fitter).uses_covariates)

    def underlying(self) -> BaseLearner:
        inner: BaseLearner = self._inner if hasattr(self, "_inner") else _adapter(self.fitter)
        return inner

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {"_inner": self._inner.__getstate__()} if "_inner" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if isinstance(state.get("_inner"), dict):
            self._inner = _adapter(self.fitter_)
            self._inner.__setstate__(state["_inner"])

    def strata_names(self) -> list[Hashable]:
        return list(_adapter(self.fitter).strata_names())

    def check_covariates(self, design: Design) -> None:
        _adapter(self.fitter).check_covariates(design)

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        self.fitter_ = copy.deepcopy(self.fitter)
        self._inner = _adapter(self.fitter_).train_on(design, outcome, weights)
        self.times_ = self._inner.times_

    def curves_for(self, design: Design) -> Curves:
        curves: Curves = self._inner.curves_for(design)
        return curves

    def coefficients(self) -> pd.DataFrame:
        """For a CoxPHFitter, the table of `ltdr.Cox.coefficients`."""
        self.require_fitted()
        if not isinstance(self._inner, _Cox):
            raise DataError("coefficients() is for Cox models. A parametric model has its table in fitter_.summary.")
        return self._inner.coefficients()

    def predict_survival(self, X: Any, times: Any) -> Floats:
        """A parametric model's curves are smooth here; `fit` reads them at `times_`."""
        design = self.read_rows(X)
        if not isinstance(self._inner, _Parametric):
            return self.tabulate(self.curves_for(design), len(design), times)
        x, at = design.numeric().values, check_times(times)
        parts = [self._inner._survival(x, rows, at) for rows in blocks(len(x), len(at), 1 << 20)]
        return np.vstack([np.empty((0, len(at))), *parts])
