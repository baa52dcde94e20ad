"""What the scores accept beside a learner: a `Fit`, a vector of risks, and an outcome with causes."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import find_column, listing, require_finite, where
from ..errors import DataError, without_warnings
from ..learners.inputs import as_frame, as_outcome_frame, require_same_length
from ..learners.scored import Scored, scored
from ..results.fit import Fit
from ..results.internals import views_of
from ..support.arrays import Bools, Floats

OUTSIDE_DATA = ("before-data", "beyond-data", "missing-in-prediction")
CENSORED = (0, "0")


def predictions(fit: Fit, X: Any, times: Any, given: Any) -> Floats:
    """Survival. As with a learner, the curves are flat outside the times of the data."""
    rows = as_frame(X)
    with without_warnings(*OUTSIDE_DATA):
        table = fit.predict_survival(rows, times, given)
    if (blank := table.isna().any(axis=1).to_numpy()).any():
        raise DataError(
            f"The fit has no prediction for {where(rows.index, blank)}, because a value is missing or its curve has "
            "ended. Leave them out."
        )
    return np.asarray(table, dtype=np.float64)


class EventModel:
    """The event model of a fit, with the face of a fitted learner."""

    def __init__(self, fit: Fit) -> None:
        outcomes = [view.fitted.cohort.sample.outcome for view in views_of(fit)]
        self.fit, self.origin = fit, min(outcome.entry.min() for outcome in outcomes)
        self.times_ = np.unique(np.concatenate([outcome.exit[outcome.event] for outcome in outcomes]))

    def predict_survival(self, X: Any, times: Floats) -> Floats:
        return predictions(self.fit, X, times, self.origin)


def judged(model: Any, X: Any, y: Any, sample_weight: Any) -> Scored:
    if isinstance(model, Fit):
        return scored(EventModel(model), None if X is None else as_frame(X), y, sample_weight)
    return scored(model, X, y, sample_weight)


def require_every_row(found: Scored, size: int) -> None:
    if len(found.rows) < size:
        raise DataError("Some rows have a category that the model was not trained on. Leave them out.")


def hazard_between(found: Scored, size: int, since: float, times: Floats) -> Floats:
    """The cumulative hazard of each of the `size` rows that were given, as (rows, times)."""
    require_every_row(found, size)
    steps = found.curves.steps_at(np.append(since, times) + found.rows.tolerance)
    hazards = found.curves.hazard_each(np.tile(steps, (size, 1)))
    return np.maximum(hazards[:, 1:] - hazards[:, :1], 0)


def given_risks(model: Any, size: int) -> Floats | None:
    """None if `model` is not a vector."""
    if hasattr(model, "fit") or isinstance(model, Fit | str) or not hasattr(model, "__len__"):
        return None
    try:
        risks = np.asarray(model, dtype=np.float64)
    except (TypeError, ValueError):
        raise DataError("The risks must be numbers, with higher ones for earlier events.") from None
    if risks.ndim != 1:
        raise DataError(f"The risks must be one number for each row, and they have the shape {risks.shape}.")
    require_same_length(len(risks), size)
    require_finite(risks, "risk", pd.RangeIndex(size))
    return risks


def only_cause(y: pd.DataFrame, own: Bools | None) -> pd.DataFrame:
    """The outcome of `split_causes`, with the other causes as censoring."""
    return y if own is None else y.assign(event=1 * own)


def split_causes(y: Any, cause: Hashable | None) -> tuple[pd.DataFrame, Bools | None]:
    """The outcome with any cause as the event, and which rows have this one. 0 is censoring, and nothing else is."""
    frame = as_outcome_frame(y)
    if cause is None:
        return frame, None
    column = find_column(frame, "event", "in y")
    require_finite(np.where(column.isna(), np.nan, 0), "event", frame.index)
    if pd.api.types.is_bool_dtype(column) and cause is not True:
        raise DataError("With cause, the event column of y must say which cause each event had, not True or False.")
    censored, own = column.isin(CENSORED).to_numpy(), column.isin([cause]).to_numpy()
    if not (own & ~censored).any():
        raise DataError(f"y has no events of the cause {cause!r}: its event column holds {listing(column.unique())}.")
    if not censored.any() and not pd.api.types.is_numeric_dtype(column):
        raise DataError(
            "With cause, the event column of y must be 0 for the censored, and this one has no 0. Recode the label "
            "that means censoring. If nobody is censored, number the causes instead."
        )
    return frame.drop(columns=[column.name]).assign(event=~censored), own
