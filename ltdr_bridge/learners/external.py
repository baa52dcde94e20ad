"""A user's own learner, behind the interface of ours."""

from __future__ import annotations

import copy
import inspect
import re
from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import design_to_frame
from ..data.design import Design
from ..data.outcome import Outcome
from ..errors import DataError
from ..support.arrays import Floats
from .base import BaseLearner
from .curves import Curves, PredictedCurves
from .inputs import outcome_to_frame


def _plain(names: Iterable[Hashable]) -> list[str]:
    """Distinct names of letters, digits and underscores."""
    found: list[str] = []
    for name in names:
        plain = re.sub(r"\W+", "_", re.sub(r"\W+$", "", str(name))) or "x"
        while plain in found:
            plain += "_"
        found.append(plain)
    return found


class External(BaseLearner):
    """Hands `model` numeric DataFrames, and checks that what it predicts are survival curves.

    Some libraries, XGBoost among them, refuse column names such as `sex[Male]`. If `fit` fails on
    such names it is tried once more with plain ones, such as `sex_Male`.
    """

    _plain_names = False

    def __init__(self, model: Any) -> None:
        self.model = model

    @property
    def takes_weights(self) -> bool:  # type: ignore[override]
        named = "sample_weight" in inspect.signature(self.model.fit).parameters
        return bool(getattr(self.model, "takes_weights", named))

    @property
    def flexible(self) -> bool:  # type: ignore[override]
        return bool(getattr(self.model, "flexible", False))

    @property
    def uses_covariates(self) -> bool:  # type: ignore[override]
        return bool(getattr(self.model, "uses_covariates", True))

    def as_given(self) -> Any:
        return self.model

    def unfitted_copy(self) -> External:
        return External(copy.deepcopy(self.model))

    def __repr__(self) -> str:
        return type(self.model).__name__

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        extra = {} if weights is None else {"sample_weight": weights}
        X = self._frame(design)
        unfitted = copy.deepcopy(self.model) if list(X) != _plain(X.columns) else None
        try:
            self.model.fit(X, outcome_to_frame(outcome), **extra)
        except Exception as error:
            if unfitted is None:
                raise
            self.model, self._plain_names = unfitted, True
            try:
                self.model.fit(self._frame(design), outcome_to_frame(outcome), **extra)
            except Exception:
                raise error from None
        self._check_times()

    def _frame(self, design: Design) -> pd.DataFrame:
        frame = design_to_frame(design.numeric())
        return frame.set_axis(_plain(frame.columns), axis=1) if self._plain_names else frame

    def _check_times(self) -> None:
        if not hasattr(self.model, "times_"):
            raise DataError(f"{self!r}.fit must set times_, the times at which its curves jump.")
        self.times_ = np.unique(np.asarray(self.model.times_, dtype=np.float64))

    def _predict(self, frame: pd.DataFrame, rows: slice, times: Floats) -> Floats:
        values = np.asarray(self.model.predict_survival(frame.iloc[rows], times), dtype=np.float64)
        shape = (rows.stop - rows.start, len(times))
        if values.shape != shape:
            raise DataError(f"{self!r}.predict_survival gave the shape {values.shape}, not {shape}.")
        if not ((values >= -1e-9) & (values <= 1 + 1e-9)).all() or (np.diff(values) > 1e-9).any():
            raise DataError(f"{self!r}.predict_survival must give probabilities that never rise with time.")
        return np.clip(values, 0, 1)

    def curves_for(self, design: Design) -> Curves:
        return PredictedCurves(self.times_, partial(self._predict, self._frame(design)))


def is_overridden(model: BaseLearner, method: str) -> bool:
    """Whether `method` comes from a user's subclass or mixin."""
    owner = next(cls for cls in type(model).__mro__ if method in vars(cls))
    return owner.__module__.partition(".")[0] != __name__.partition(".")[0]


def _accepts(function: Any, *arguments: Any, **keywords: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


class Subclassed(External):
    """A subclass of one of our learners with its own `fit` or `predict_survival`, which are called.

    It keeps its parent's strata, checks and defaults, and gets categories as categories.
    """

    @property
    def _by_keyword(self) -> bool:
        return _accepts(self.model.fit, None, None, sample_weight=None)

    @property
    def takes_weights(self) -> bool:  # type: ignore[override]
        return bool(self.model.takes_weights and (self._by_keyword or _accepts(self.model.fit, None, None, None)))

    def underlying(self) -> BaseLearner:
        inner: BaseLearner = self.model.underlying()
        return inner

    def for_resample(self, template: BaseLearner) -> BaseLearner:
        successor = template.unfitted_copy()
        self.model._pass_on(successor.as_given())
        return successor

    def unfitted_copy(self) -> Subclassed:
        return Subclassed(copy.deepcopy(self.model))

    def strata_names(self) -> list[Hashable]:
        return list(self.model.strata_names())

    def check_covariates(self, design: Design) -> None:
        self.model.check_covariates(design)

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        X, y = design_to_frame(design), outcome_to_frame(outcome)
        if outcome.subject is not None:
            y["id"] = outcome.subject
        self.model._on_resample = True
        try:
            if weights is None:
                self.model.fit(X, y)
            elif self._by_keyword:
                self.model.fit(X, y, sample_weight=weights)
            else:
                self.model.fit(X, y, weights)
        finally:
            self.model._on_resample = False
        self._check_times()

    def curves_for(self, design: Design) -> Curves:
        frame = design_to_frame(design)
        if is_overridden(self.model, "predict_survival"):
            return PredictedCurves(self.times_, partial(self._predict, frame))
        curves: Curves = self.model.curves_for(self.model.read_rows(frame))
        return curves
