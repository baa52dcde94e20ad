"""Any fitted model, ours, a user's own or a Pipeline, as curves for the rows that it is to be scored on."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import design_from_frame, find_column
from ..data.design import Design
from ..data.frames import as_pandas
from ..data.outcome import Outcome
from ..errors import DataError
from ..support.arrays import Floats, Ints
from .adapters import is_pipeline
from .base import BaseLearner
from .curves import Curves, PredictedCurves, StratifiedCurves
from .external import External, is_overridden
from .inputs import read_outcome, read_weights, require_same_length, require_same_order


class Scored(NamedTuple):
    """`design` is needed only to model the censoring of subjects with several rows, and may otherwise be empty."""

    curves: Curves
    design: Design
    rows: Outcome
    weights: Floats | None
    stratum: Ints | None

    @property
    def case_weights(self) -> Floats:
        return np.ones(len(self.rows)) if self.weights is None else self.weights


class _Rows:
    """Slices a user's X by position, and leaves it the type that their model was fitted to."""

    def __init__(self, X: Any) -> None:
        self.iloc = X.iloc if isinstance(X, pd.DataFrame | pd.Series) else X


def _of_ours(model: BaseLearner, X: Any, y: Any, sample_weight: Any) -> Scored:
    design, rows, weights = model._read_scored(X, y, sample_weight)
    curves = model.curves_for(design)
    return Scored(curves, design, rows, weights, curves.stratum if isinstance(curves, StratifiedCurves) else None)


def _of_theirs(model: Any, X: Any, y: Any, sample_weight: Any) -> Scored:
    if not hasattr(model, "times_"):
        raise DataError(f"This {type(model).__name__} has no times_. Call fit first, which must set it.")
    rows = read_outcome(y)
    X = pd.DataFrame(index=pd.RangeIndex(len(rows))) if X is None else pd.DataFrame(X) if isinstance(X, Mapping) else X
    require_same_length(X.shape[0] if hasattr(X, "shape") else len(X), len(rows))
    adapter, design, stratum = External(model), Design.empty(len(rows)), None
    adapter._check_times()
    if rows.n_subjects < len(rows):
        design = design_from_frame(pd.DataFrame(as_pandas(X)))
    if isinstance(model, BaseLearner) and (names := model.strata_names()):
        frame = pd.DataFrame(as_pandas(X))
        layers = [pd.factorize(find_column(frame, name, "strata"))[0] for name in names]
        stratum = np.unique(np.column_stack(layers), axis=0, return_inverse=True)[1].ravel()
    curves = PredictedCurves(adapter.times_, partial(adapter._predict, _Rows(X)))
    return Scored(curves, design, rows, read_weights(sample_weight, len(rows)), stratum)


def unwrapped(model: Any) -> tuple[list[Any], Any]:
    """The steps that transform X, and the model that they lead to."""
    if hasattr(model, "best_estimator_"):
        return unwrapped(model.best_estimator_)
    if not is_pipeline(model):
        return [], model
    later, last = unwrapped(model.steps[-1][1])
    return [*(step for _, step in model.steps[:-1] if step is not None and step != "passthrough"), *later], last


def _transformed(steps: list[Any], X: Any) -> Any:
    from sklearn.exceptions import NotFittedError

    try:
        for step in steps:
            X = step.transform(X)
    except NotFittedError:
        raise DataError("This Pipeline is not fitted yet: call fit first.") from None
    return X


def scored(model: Any, X: Any, y: Any, sample_weight: Any) -> Scored:
    require_same_order(X=X, y=y, sample_weight=sample_weight)
    steps, model = unwrapped(model)
    if steps:
        X = _transformed(steps, X)
        require_same_order(X=X, y=y, sample_weight=sample_weight)
    if isinstance(model, type) or not (hasattr(model, "fit") and hasattr(model, "predict_survival")):
        raise DataError(
            "model must be a fitted learner with fit, predict_survival and times_, such as ltdr.Cox().fit(X, y); "
            f"not a {type(model).__name__}."
        )
    ours = isinstance(model, BaseLearner) and not is_overridden(model, "predict_survival")
    return (_of_ours if ours else _of_theirs)(model, X, y, sample_weight)


def recoded(model: Any, y: Any, by_cause: bool) -> Any:
    """`y` in the names of the model's causes, or with any of them as the event."""
    last = unwrapped(model)[1]
    return last._recoded(y, by_cause) if isinstance(last, BaseLearner) else y
