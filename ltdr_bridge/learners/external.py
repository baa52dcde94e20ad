"""A user's own learner, behind the interface of ours."""

from __future__ import annotations

import copy
import inspect
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from ..data.columns import design_to_frame
from ..data.design import Design
from ..data.outcome import Outcome
from ..errors import DataError
from .base import BaseLearner
from .curves import Curves, PredictedCurves
from .inputs import outcome_to_frame


class External(BaseLearner):
    """Hands `model` numeric DataFrames, and checks that what it predicts are survival curves."""

    def __init__(self, model: Any) -> None:
        self.model = model
        parameters = inspect.signature(model.fit).parameters
        self._takes_weights = "sample_weight" in parameters

    def _fresh(self) -> External:
        return External(copy.deepcopy(self.model))

    def __repr__(self) -> str:
        return type(self.model).__name__

    def _fit(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        extra = {} if weights is None else {"sample_weight": weights}
        self.model.fit(design_to_frame(design.numeric()), outcome_to_frame(outcome), **extra)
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

    def _curves(self, design: Design) -> Curves:
        return PredictedCurves(self.times_, partial(self._predict, design_to_frame(design.numeric())))
