"""DataFrames to and from R, without loss. rpy2's own converter corrupts missing values and dates."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ...errors import DataError
from .columns import (
    TEXT_DTYPE,
    Piece,
    Unconvertible,
    as_text,
    dtype_note,
    from_piece,
    named_error,
    restore_dtype,
    to_piece,
)
from .session import Text, call, friendly, r_session

# The layout of the note of pandas types that rides on an R data frame, and is saved with it.
_NOTE_FORMAT = 1


def _labels(index: pd.Index, what: str) -> Text:
    if len(index) and (types.infer_dtype(index, skipna=False) not in ("string", "integer") or index.hasnans):
        raise DataError(f"R's {what} are text, so they must be text or whole numbers. Use reset_index or rename.")
    try:
        return as_text([str(label) for label in index])
    except Unconvertible as error:
        raise DataError(f"The list of {what} {error}") from None


def _surv_piece(frame: pd.DataFrame, at: int) -> tuple[str, Piece] | None:
    """The Surv column that from_r spread out from position `at`, if its parts are still there."""
    for name, (kind, parts) in frame.attrs.get("surv", {}).items():
        block = frame.iloc[:, at : at + len(parts)]
        if list(block.columns) == [f"{name}.{part}" for part in parts] and all(d.kind in "iuf" for d in block.dtypes):
            values = block.to_numpy(dtype=np.float64, na_value=np.nan).ravel("F")
            return name, {
                "kind": "surv",
                "values": values,
                "missing": np.isnan(values),
                "parts": Text(parts),
                "type": kind,
            }
    return None


def to_r(frame: pd.DataFrame | pd.Series) -> Any:
    """An R data.frame, or a vector for a Series. A value that R cannot hold exactly raises DataError.

    Parameters
    ----------
    frame : DataFrame or Series

    Returns
    -------
    An rpy2 object

    Examples
    --------
    table = ltdr.r.to_r(ltdr.load_channing())
    """
    if isinstance(frame, pd.Series):
        try:
            return friendly(call("assemble_column", piece=to_piece(frame), raw=True))
        except Unconvertible as error:
            raise named_error(frame.name, error) from None
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"to_r takes a DataFrame or a Series, not a {type(frame).__name__}.")
    return friendly(call("assemble_frame", raw=True, **frame_parts(frame)))


def frame_parts(frame: pd.DataFrame) -> dict[str, Any]:
    """The arguments of assemble_frame in r_scripts/convert.R."""
    if frame.index.has_duplicates:
        raise DataError("R's row names must be distinct, but the index has repeats. Use reset_index.")
    labels, names, pieces, dtypes = _labels(frame.columns, "column names"), Text(), [], {}
    at = 0
    while at < len(labels):
        name, column = labels[at], frame.iloc[:, at]
        try:
            name, piece = _surv_piece(frame, at) or (name, to_piece(column))
        except Unconvertible as error:
            raise named_error(frame.columns[at], error) from None
        names.append(name)
        pieces.append(piece)
        dtypes[name] = dtype_note(column)
        at += len(piece.get("parts", [name]))
    numbered = frame.index.dtype.kind in "iu" and frame.index.equals(pd.RangeIndex(len(frame)))
    note = {
        "format_version": _NOTE_FORMAT,
        "columns": dtypes,
        "whole_index": frame.index.dtype.kind in "iu",
        "whole_names": frame.columns.dtype.kind in "iu",
        "object_index": types.is_object_dtype(frame.index.dtype),
        "object_names": types.is_object_dtype(frame.columns.dtype),
        "index_name": frame.index.name if isinstance(frame.index.name, str) else None,
    }
    row_names = None if numbered else _labels(frame.index, "row names")
    return {"pieces": pieces, "names": names, "rows": len(frame), "row_names": row_names, "dtypes": json.dumps(note)}


def _index(labels: Any, note: dict[str, Any], axis: str) -> pd.Index:
    text = object if note.get(f"object_{axis}") else TEXT_DTYPE
    index = pd.Index(labels, dtype=text if isinstance(labels, list) else None)
    if (
        note.get(f"whole_{axis}")
        and isinstance(labels, list)
        and all(label.removeprefix("-").isdecimal() for label in labels)
    ):
        numbers = [int(label) for label in labels]
        if list(map(str, numbers)) == labels:
            return pd.Index(numbers, dtype=None if numbers else np.int64)
    return index


def _surv_parts(piece: Piece) -> dict[str, pd.Series]:
    values = np.where(piece["missing"], np.nan, piece["values"]).reshape(len(piece["parts"]), -1)
    return {part: pd.Series(row) for part, row in zip(piece["parts"], values, strict=True)}


def from_r(obj: Any) -> pd.DataFrame | pd.Series:
    """A DataFrame from a data.frame, tibble or Surv object; a Series from a vector.

    A Surv column `y` becomes the columns y.start, y.stop and y.status (or y.time and y.status),
    which `to_r` joins again. A Date becomes `datetime.date` objects.

    Parameters
    ----------
    obj : an rpy2 object

    Returns
    -------
    DataFrame or Series

    Examples
    --------
    ltdr.r.from_r(ltdr.r.to_r(ltdr.load_channing()))
    """
    with r_session() as (r, _):
        if not isinstance(obj, r.Sexp):
            raise DataError(f"from_r takes an R object from rpy2, not a {type(obj).__name__}.")
        return from_description(call("describe_object", object=obj))


def from_description(found: dict[str, Any]) -> pd.DataFrame | pd.Series:
    """From what describe_object in r_scripts/convert.R gives."""
    note = json.loads(found["dtypes"][0]) if found.get("dtypes") else {}
    note = note if note.get("format_version") == _NOTE_FORMAT else {}
    is_frame = found["frame"][0]
    columns: list[pd.Series] = []
    names, surv = [], {}
    for name, piece in zip(found["names"] if is_frame else ["x"], found["pieces"], strict=True):
        if piece["kind"] == ["surv"]:
            if not is_frame:
                return pd.DataFrame(_surv_parts(piece))
            surv[name] = (piece["type"][0], piece["parts"])
            names += [f"{name}.{part}" for part in piece["parts"]]
            columns += _surv_parts(piece).values()
            continue
        try:
            column = from_piece(piece)
        except Unconvertible as error:
            raise named_error(name, error) from None
        names.append(name)
        columns.append(restore_dtype(column, note["columns"][name]) if name in note.get("columns", ()) else column)
    result = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(found["rows"][0])) if is_frame else columns[0]
    if found["row_names"] is not None:
        result.index = _index(found["row_names"], note, "index")
    if is_frame:
        result.columns = _index(names, note, "names")
        result.index.name = note.get("index_name")
    if surv:
        result.attrs["surv"] = surv
    return result
