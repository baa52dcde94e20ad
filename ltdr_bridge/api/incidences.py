"""The incidence of one cause from any model of them all: a `Fit`, a learner, or a Pipeline or search of one."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import find_column, listing, where
from ..errors import DataError, without_warnings
from ..learners.inputs import as_frame, as_outcome_frame, row_labels
from ..learners.scored import Scored, unwrapped
from ..metrics.causes import Incidences
from ..results.fit import Fit
from ..support.arrays import Floats, Ints
from .judged import CENSORED, OUTSIDE_DATA, EventModel, require_every_row

_ROUNDING = 1e-6  # a learner may work in single precision


def has_causes(model: Any) -> bool:
    last = unwrapped(model)[1]
    return hasattr(last, "predict_incidence") and len(getattr(last, "causes_", [None])) > 0


def require_causes(model: Any) -> None:
    if not has_causes(model):
        raise DataError(
            "cause needs a model of all the causes: the result of ltdr.fit with causes=, or a learner that was fitted "
            "to them and has predict_incidence."
        )


def _causes_of(table: Any, name: str, size: int, times: Floats) -> list[Hashable]:
    if isinstance(table, pd.DataFrame) and table.columns.nlevels == 2 and len(table) == size:
        causes = list(table.columns.unique(0))
        if all(np.array_equal(table[cause].columns, times) for cause in causes):
            return causes
    raise DataError(
        f"{name}.predict_incidence must give a DataFrame with a row for each row of X, and a column for each pair of "
        "a cause and a time, as Fit.predict_incidence does."
    )


def _predict(
    model: Any, X: Any, cause: Hashable, seen: list[Hashable], origin: float | None,
    rows: slice, times: Floats, given: Floats | float | None,
) -> Floats:  # fmt: skip
    part, given = (X.iloc if isinstance(X, pd.DataFrame | pd.Series) else X)[rows], origin if given is None else given
    with without_warnings(*OUTSIDE_DATA):
        table = model.predict_incidence(part, times, given=given)
    causes = _causes_of(table, name := type(model).__name__, rows.stop - rows.start, times)
    if cause not in causes:
        raise DataError(f"The model has no cause {cause!r}. Its causes are {listing(causes)}.")
    if others := [label for label in seen if label not in causes]:
        raise DataError(
            f"The event column of y holds {listing(others)}, and the model's causes are {listing(causes)}. Recode each "
            "event as one of those, and the censored as 0."
        )
    each = np.array([table[label].to_numpy(dtype=np.float64) for label in causes])
    total = each.sum(axis=0)
    if (np.diff(each, prepend=0.0) < -_ROUNDING).any() or (total > 1 + _ROUNDING).any():
        raise DataError(
            f"{name}.predict_incidence must give probabilities that never fall with time, and add up to at most 1."
        )
    if given is not None and (total[times <= np.broadcast_to(given, len(total))[:, None]] > _ROUNDING).any():
        raise DataError(f"{name}.predict_incidence must count only the events after given, which may differ by row.")
    return np.where(np.isnan(total), np.nan, np.clip([total, each[causes.index(cause)]], 0, 1))


def _refuse(index: pd.Index, rows: Ints) -> None:
    if len(rows):
        raise DataError(
            f"The model has no prediction for {where(index, np.isin(np.arange(len(index)), rows))}, because a value is "
            "missing or its curve has ended. Leave them out."
        )


def incidences(model: Any, X: Any, size: int, found: Scored, cause: Hashable, y: Any = None) -> Incidences:
    """For the `size` rows of `X`, of which `judged` made `found`. Any `y` may hold only the model's causes."""
    require_every_row(found, size)
    steps, last = unwrapped(model)
    labels = row_labels(X)
    for step in steps:
        X = step.transform(X)
    if isinstance(last, Fit) or X is None or isinstance(X, Mapping):
        X = as_frame(X, size)
    events = [] if y is None else find_column(as_outcome_frame(y), "event", "in y").unique().tolist()
    seen = [label for label in events if label not in CENSORED]
    predict = partial(_predict, last, X, cause, seen, EventModel(last).origin if isinstance(last, Fit) else None)
    refuse = partial(_refuse, pd.RangeIndex(size) if labels is None else labels)
    return Incidences(found.curves.times, size, predict, refuse)
