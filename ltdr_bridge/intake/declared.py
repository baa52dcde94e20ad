"""Telling the cells that were declared missing from those that were blank, after both have become NaN.

The record is kept in the table's `attrs` as text, which pandas copies cheaply and can write to Parquet.
"""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from ..errors import DataError
from ..support.arrays import Bools

_KEY = "declared_missing"
_FILLED, _BLANK, _DECLARED = b"fbd"


def with_declared(frame: pd.DataFrame, declared: Mapping[Hashable, Bools]) -> pd.DataFrame:
    cells = {}
    for name, rows in declared.items():
        if list(frame.columns).count(name) == 1:
            kinds = np.where(rows, _DECLARED, np.where(frame[name].isna(), _BLANK, _FILLED))
            cells[name] = kinds.astype(np.uint8).tobytes().decode()
    if cells:
        labels = None if isinstance(frame.index, pd.RangeIndex) else json.dumps(list(map(str, frame.index)))
        frame = frame.copy(deep=False)  # columns that pandas has cached would not get the note
        frame.attrs = {**frame.attrs, _KEY: {"cells": cells, "labels": labels}}
    return frame


def _places(index: pd.Index, labels: str | None, size: int) -> np.ndarray:
    """Each row's position in the table as it was read, or -1."""
    if labels is not None:
        known = {label: place for place, label in enumerate(json.loads(labels))}
        return np.array([known.get(str(label), -1) for label in index], dtype=np.int64)
    if isinstance(index, pd.RangeIndex) and index.step == 1 and len(index) == size:
        return np.arange(size)
    is_renumbered = len(index) != size and index.equals(pd.RangeIndex(len(index)))
    if index.dtype.kind != "i" or is_renumbered:
        return np.full(len(index), -1)
    return np.where((index >= 0) & (index < size), index, -1)


def declared_missing(column: pd.Series) -> Bools:
    """The rows that are missing by `na_values`. It is an error if they can no longer be told from the blanks."""
    record, empty = column.attrs.get(_KEY, {}), column.isna().to_numpy(dtype=bool)
    if column.name not in record.get("cells", {}) or not empty.any():
        return np.zeros(len(column), dtype=bool)
    cells = np.frombuffer(record["cells"][column.name].encode(), dtype=np.uint8)
    places = _places(column.index, record["labels"], len(cells))
    kinds = cells[places]
    if (places < 0).any() or ((kinds != _DECLARED) & (empty != (kinds == _BLANK))).any():
        raise DataError(
            f"Some cells of {column.name!r} were declared missing, and must not count as censored. The table has "
            "changed since it was read, so they cannot be told from the blank cells. Read it without declaring those "
            "codes, and correct or remove their rows yourself."
        )
    return np.asarray(empty & (kinds == _DECLARED), dtype=bool)
