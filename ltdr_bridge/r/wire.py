"""Values on their way between the R package and Python, as bytes.

reticulate's own conversion loses missing values and units, and its older versions cannot use numpy 2. So it carries
only lists, single strings and bytes, and each value is a list of its type and its content. R/wire.R is the other half.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..backends.r.convert import frame_parts, from_description
from ..backends.r.session import Text

_DTYPES = {"logical": "<i4", "integer": "<i4", "double": "<f8"}


def _table(description: dict[str, Any]) -> pd.DataFrame:
    """Rows are numbered from 1, as R's users see them."""
    table = from_description(description)
    return table.set_axis(table.index + 1) if description["row_names"] is None else table


def _setting(description: dict[str, Any]) -> Any:
    """A vector as a keyword's value: one element stands alone, and names make a dict. Whole numbers are ints."""
    vector = from_description(description)
    values = [None if pd.isna(value) else value for value in vector.tolist()]
    values = [int(value) if isinstance(value, float) and value.is_integer() else value for value in values]
    if description["row_names"] is not None:
        return dict(zip(vector.index, values, strict=True))
    return values[0] if len(values) == 1 else values


def received(value: list[Any]) -> Any:
    kind, *content = value
    if kind in _DTYPES:
        numbers = np.frombuffer(content[0], _DTYPES[kind])
        return numbers.astype({"logical": bool, "integer": np.int64, "double": np.float64}[kind])
    if kind == "character":
        return bytes(content[0]).decode().split("\0")[:-1]
    if kind == "list":
        names, *items = map(received, content)
        return items if names is None else dict(zip(names, items, strict=True))
    if kind in ("table", "setting"):
        return (_table if kind == "table" else _setting)(received(content[0]))
    return bytes(content[0]) if kind == "raw" else None


def _label(value: Any) -> Any:
    return ", ".join(map(str, value)) if isinstance(value, tuple) else value


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    """A column of labels of several types becomes text."""
    table = pd.DataFrame(table).reset_index(drop=True).rename(columns=str)
    for name in (name for name, dtype in table.dtypes.items() if dtype.kind == "O"):
        column = table[name].astype(object).map(_label).infer_objects()
        table[name] = column.map(str, na_action="ignore") if column.dtype == object else column
    return table


def sent(value: Any) -> list[Any]:
    if value is None:
        return ["null"]
    if isinstance(value, pd.DataFrame):
        return ["table", sent(frame_parts(_plain(value)))]
    if isinstance(value, bytes):
        return ["raw", bytearray(value)]
    if isinstance(value, str | Text):
        texts = [value] if isinstance(value, str) else value
        return ["character", bytearray("".join(text.replace("\0", "?") + "\0" for text in texts).encode())]
    if isinstance(value, dict):
        return ["list", sent(Text(map(str, value))), *map(sent, value.values())]
    if isinstance(value, list):
        return ["list", sent(None), *map(sent, value)]
    array = np.atleast_1d(value)
    kind = {"b": "logical", "i": "integer"}.get(array.dtype.kind, "double")
    kind = "double" if kind == "integer" and np.abs(array).max(initial=0) >= 2**31 else kind
    return [kind, bytearray(array.astype(_DTYPES[kind]).tobytes("F"))]
