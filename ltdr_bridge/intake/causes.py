"""Competing causes: which codes of the event column belong to which cause."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..data.columns import listing
from ..errors import DataError
from ..options import Causes
from ..support.arrays import Ints
from .events import matches


def read_causes(column: pd.Series, causes: Causes) -> Ints:
    """The number of each row's cause, or -1."""
    numbers = np.full(len(column), -1)
    for number, (name, codes) in enumerate(causes):
        rows = matches(column, list(codes), "causes")
        if (shared := rows & (numbers >= 0)).any():
            raise DataError(
                f"The code {listing(column[shared].unique())} of {column.name!r} belongs to both "
                f"{causes[numbers[shared][0]][0]!r} and {name!r}. Give each code to one cause."
            )
        numbers[rows] = number
    return numbers
