"""Why rows were left out, for the flow from the rows read to the subjects analysed."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import as_numbers
from ..support.arrays import Bools
from .times import Times
from .unfollowed import EARLY, LATE, OUTSIDE, UNSEEN

BACKWARDS = "Exit not after entry"
# Steps that change the number of rows, but leave nobody out.
REGROUPED = JOINED, EXPANDED, SPELLS = (
    "Further rows of the same subjects",
    "Rows expanded by their frequencies",
    "Further spells of subjects with gaps in follow-up",
)
_UNFOLLOWED = {
    OUTSIDE: "Outside the period of the study",
    LATE: "Entry at or after the end of the study",
    EARLY: "Exit before entry",
    UNSEEN: "No follow-up recorded",
}


def is_blank(column: pd.Series) -> Bools:
    """An infinite number counts as blank."""
    return ~np.isfinite(as_numbers(column)) if column.dtype.kind in "iuf" else column.isna().to_numpy(dtype=bool)


def exclusions(
    data: pd.DataFrame, times: Times, covariates: Iterable[Hashable], unlabelled: Mapping[Hashable, Bools]
) -> dict[str, int]:
    """The number of rows for each reason. A row counts under the first that applies to it."""
    reasons: list[tuple[str, Any]] = [(f"Missing {name}", rows) for name, rows in unlabelled.items()]
    if times.unfollowed is not None:
        reasons += [(words, times.unfollowed == code) for code, words in _UNFOLLOWED.items()]
    reasons.append(("Missing time or outcome", np.any(~np.isfinite([times.entry, times.exit, times.event]), axis=0)))
    reasons.append((BACKWARDS, times.exit <= times.entry))
    reasons += [(f"Missing {name}", is_blank(data[name])) for name in covariates]
    left, found = np.ones(len(data), dtype=bool), dict[str, int]()
    for words, rows in reasons:
        found[words] = found.get(words, 0) + int(np.count_nonzero(rows & left))
        left &= ~rows
    return found
