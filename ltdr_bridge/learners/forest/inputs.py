"""What only the forest reads: an outcome with competing causes, and covariates with blanks."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...data.columns import find_column, require_finite
from ...data.design import Design
from ...errors import DataError, warn
from ...intake.causes import read_causes
from ...intake.events import Codes
from ...options import as_causes
from ...support.arrays import Bools, Ints
from ..inputs import as_outcome_frame


def _event_column(y: Any) -> tuple[pd.DataFrame, pd.Series]:
    """`y` without its events, and those."""
    frame = as_outcome_frame(y)
    column = find_column(frame, "event", "in y")
    require_finite(np.where(column.isna(), np.nan, 0), "event", frame.index)
    return frame.drop(columns=[column.name]), column


def with_causes(y: Any, causes: Any) -> tuple[pd.DataFrame, Ints, list[Any]]:
    """`y` with any cause as its event; the number of each row's cause or -1; and the codes that mean censoring."""
    frame, column = _event_column(y)
    cause, codes = read_causes(column, as_causes(causes), False)[1], Codes(column)
    return frame.assign(event=cause >= 0), cause, [codes.keys[k] for k in np.unique(codes.rows[cause < 0])]


def in_names(y: Any, causes: Any, censored: list[Any], by_cause: bool) -> pd.DataFrame:
    """Rows to score, coded as in training. The event becomes each cause's name and 0, or else True for any cause.

    A cause's name stands for it too, unless it is also a code. A column of True and False is left as it is.
    """
    frame, column = _event_column(y)
    if pd.api.types.is_bool_dtype(column):
        return frame.assign(event=column)
    codes, listed = Codes(column), as_causes(causes)
    numbers = np.array([-1 if key in censored else -2 for key in codes.keys])
    for number, (_, own) in enumerate(listed):
        numbers[np.logical_or.reduce([codes.having(code) for code in own])] = number
    numbers[(numbers == -2) & codes.mean_no_event()] = -1
    for number, (name, _) in enumerate(listed):
        numbers[(numbers == -2) & np.array([found == name for found in codes.found])] = number
    for number in (k for k, (_, own) in enumerate(listed) if any(code is ... or str(code) == "*" for code in own)):
        numbers[numbers == -2] = number
    if (numbers == -2).any():
        raise DataError(
            f"The event column of y has {codes.named(numbers == -2)}, which the forest knows neither as a cause nor "
            "as censoring. Code the events as they were in training."
        )
    if not by_cause:
        return frame.assign(event=numbers[codes.rows] >= 0)
    names = [name for name, _ in listed]
    if 0 in names or "0" in names:
        raise DataError('A cause that is called 0 cannot be scored. Name the causes, as in causes={"death": 0}.')
    return frame.assign(event=pd.Series([*names, 0]).to_numpy()[numbers[codes.rows]])


def require_usable(design: Design) -> None:
    for name, count in zip(design.names, design.blank_counts(), strict=True):
        if count == len(design):
            raise DataError(f"Covariate {name!r} is missing in all {count:,} rows. Remove it from the covariates.")
    design.require_variation()


def warn_of_new_blanks(design: Design, had_blanks: Bools) -> None:
    for name, count in zip(design.names, design.blank_counts() * ~had_blanks, strict=True):
        if count:
            warn(
                f"{name!r} is missing in {count:,} of {len(design):,} rows, but was never missing in training. At each "
                "split on it these rows follow the majority, so their predictions are those of a typical value.",
                "missing-in-prediction",
            )
