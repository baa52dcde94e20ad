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


def _with_events(frame: pd.DataFrame, column: pd.Series, events: Bools) -> pd.DataFrame:
    require_finite(np.where(column.isna(), np.nan, 0), "event", frame.index)
    return frame.drop(columns=[column.name]).assign(event=events)


def with_causes(y: Any, causes: Any) -> tuple[pd.DataFrame, Ints]:
    """`y` with any cause as its event, and the number of each row's cause or -1."""
    frame = as_outcome_frame(y)
    column = find_column(frame, "event", "in y")
    cause = read_causes(column, as_causes(causes), False)[1]
    return _with_events(frame, column, cause >= 0), cause


def with_any_cause(y: Any, causes: Any) -> pd.DataFrame:
    """For rows that are scored, among which a cause may be absent. A column of True and False is taken as it is."""
    frame = as_outcome_frame(y)
    column = find_column(frame, "event", "in y")
    if pd.api.types.is_bool_dtype(column):
        return frame
    codes, listed = Codes(column), [code for _, own in as_causes(causes) for code in own]
    chosen = np.logical_or.reduce([codes.having(code) for code in listed])
    if any(code is ... or str(code) == "*" for code in listed):
        chosen |= codes.filled & ~codes.mean_no_event()
    return _with_events(frame, column, codes.per_row(chosen)) if chosen.any() else frame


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
