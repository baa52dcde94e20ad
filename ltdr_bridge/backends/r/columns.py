"""One pandas column to and from the plain pieces of r_scripts/convert.R."""

from __future__ import annotations

import contextlib
import datetime as dt
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ...errors import DataError
from ...support.arrays import Bools, Floats, Ints
from .session import Text

Piece = dict[str, Any]
_EPOCH = dt.date(1970, 1, 1)
# What this pandas gives to text: object, or "str" from pandas 3.
TEXT_DTYPE = pd.Series([""]).dtype
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Unconvertible(Exception):
    """Completes the sentence "Column x ..."."""


def as_text(values: Any) -> Text:
    for value in values:
        try:
            intact = b"\0" not in value.encode()
        except UnicodeEncodeError:
            intact = False
        if not intact:
            raise Unconvertible(f"holds {value!r}; R's text can have neither a NUL nor a lone surrogate.")
    return Text(map(str, values))


def _ticks(seconds: Floats, unit: str) -> Ints:
    """Whole ticks of `unit`, rounded to the finest of nano- and microseconds that a double resolves."""
    if not (np.abs(seconds) < 9.2e18 / _PER_SECOND[unit]).all():
        raise Unconvertible("holds a time that is infinite or too distant for pandas.")
    whole = np.trunc(seconds)
    fraction = (seconds - whole) * 1e9
    nanoseconds = np.where(np.abs(whole) < 2**21, np.round(fraction), np.round(fraction, -3)).astype(np.int64)
    return whole.astype(np.int64) * _PER_SECOND[unit] + nanoseconds // (10**9 // _PER_SECOND[unit])


def _seconds(column: pd.Series, missing: Bools) -> Floats:
    unit = column.dt.unit
    ticks = np.where(missing, 0, column.array.asi8)
    whole, part = np.divmod(np.abs(ticks), _PER_SECOND[unit])
    seconds: Floats = np.sign(ticks) * (whole + part / _PER_SECOND[unit])
    if (_ticks(seconds, unit) != ticks).any():
        raise Unconvertible('has times finer than R can hold. Round them first, as with .dt.round("ms").')
    return seconds


def _zone_name(zone: dt.tzinfo | None) -> str:
    if zone is None or str(zone) in ("UTC", "tzutc()"):
        return "UTC"
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or getattr(zone, "_filename", None)
    if name:
        return str(name).split("zoneinfo/")[-1]
    offset = zone.utcoffset(None)
    if offset is None or offset.total_seconds() % 60:
        raise Unconvertible(f"is in the zone {zone!r}, which has no name that R knows. Use .dt.tz_convert first.")
    hours, minutes = divmod(int(abs(offset.total_seconds())) // 60, 60)
    sign, opposite = ("-", "+") if offset < dt.timedelta(0) else ("+", "-")
    return f"<{sign}{hours:02}{minutes:02}>{opposite}{hours:02}:{minutes:02}"  # POSIX counts westwards


def _zone(name: str) -> str | dt.tzinfo:
    """A time with no zone is in R's local one; UTC names the same instant wherever it is read."""
    if name.startswith("<"):
        return dt.timezone(int(f"{name[1]}1") * dt.timedelta(hours=int(name[2:4]), minutes=int(name[4:6])))
    return name or "UTC"


def _integers(column: pd.Series, missing: Bools) -> Piece:
    present = column[~missing]
    largest = max(-int(present.min()), int(present.max())) if len(present) else 0
    if largest > 2**53:
        raise Unconvertible("has whole numbers beyond 2^53, which R cannot hold exactly. Convert it to text.")
    values = np.zeros(len(column), dtype=np.int64 if largest < 2**31 else np.float64)
    values[~missing] = present.to_numpy(dtype=np.int64)
    return {"kind": "number", "values": values}


def _factor(column: pd.Series) -> Piece:
    levels = as_text([str(level) for level in column.cat.categories])
    if len(set(levels)) < len(levels):
        raise Unconvertible("has two categories that read the same as text.")
    codes = column.cat.codes.to_numpy(dtype=np.int64) + 1
    return {"kind": "factor", "values": codes, "levels": levels, "ordered": bool(column.cat.ordered)}


def to_piece(column: pd.Series) -> Piece:
    missing = column.isna().to_numpy(dtype=bool)
    present = column[~missing]
    kind = "categorical" if isinstance(column.dtype, pd.CategoricalDtype) else types.infer_dtype(present)
    if kind == "empty" and column.dtype != object:
        kind = {"b": "boolean", "i": "integer", "u": "integer", "f": "floating"}.get(column.dtype.kind, "string")
    if kind in ("datetime", "timedelta") and column.dtype == object:
        column = pd.Series(column.where(~missing, pd.NaT).tolist())
    piece: Piece
    if kind == "categorical":
        piece = _factor(column)
    elif kind == "date" and all(type(day) is dt.date for day in present):
        days = [0.0 if gone else (day - _EPOCH).days for day, gone in zip(column, missing, strict=True)]
        piece = {"kind": "date", "values": np.array(days, dtype=np.float64)}
    elif column.dtype.kind in "mM":
        if isinstance(column.dtype, pd.ArrowDtype):
            column = pd.Series(column.astype(object).where(~missing, pd.NaT).tolist())
        piece = {"kind": "duration", "values": _seconds(column, missing)}
        if column.dtype.kind == "M":
            piece |= {"kind": "time", "zone": _zone_name(column.dt.tz)}
    elif kind == "boolean":
        piece = {"kind": "logical", "values": column.to_numpy(dtype=object, na_value=False).astype(bool)}
    elif kind == "integer":
        piece = _integers(column, missing)
    elif kind == "floating" and column.dtype.itemsize <= 8:
        piece = {"kind": "number", "values": column.to_numpy(dtype=np.float64, na_value=0)}
    elif kind in ("string", "empty"):
        piece = {"kind": "text", "values": as_text(column.to_numpy(dtype=object, na_value=""))}
    else:
        raise Unconvertible(f"holds {kind} values, for which R has no one type. Convert it first.")
    return piece | {"missing": missing}


def from_piece(piece: Piece) -> pd.Series:
    kind = piece["kind"][0]
    if "values" not in piece:
        raise Unconvertible(f"is {kind}, which has no counterpart in pandas. Convert it in R first.")
    values, missing = piece["values"], piece["missing"]
    if kind == "integer64":
        values = values.view(np.int64)
        missing = values == np.iinfo(np.int64).min
    if kind in ("integer", "integer64"):
        return pd.Series(pd.arrays.IntegerArray(values, missing) if missing.any() else values)
    if kind == "logical":
        return pd.Series(pd.arrays.BooleanArray(values, missing) if missing.any() else values)
    if kind == "factor":
        return pd.Series(pd.Categorical.from_codes(values - 1, piece["levels"], ordered=bool(piece["ordered"][0])))
    if kind == "date":
        try:
            values = [_EPOCH + dt.timedelta(int(np.floor(day))) for day in values]
        except OverflowError:
            raise Unconvertible("holds a date outside the years 1 to 9999.") from None
    if kind in ("character", "date"):
        cells = [None if gone else value for value, gone in zip(values, missing, strict=True)]
        return pd.Series(cells, dtype=TEXT_DTYPE if kind == "character" else object)
    if kind in ("time", "duration"):
        unit = "ns" if (np.abs(values) < 9.2e9).all() else "us"
        column = pd.Series(_ticks(values, unit).view(f"{'M' if kind == 'time' else 'm'}8[{unit}]")).mask(missing)
        if kind == "duration":
            return column
        try:
            return column.dt.tz_localize("UTC").dt.tz_convert(_zone(piece["zone"][0]))
        except (KeyError, ValueError):
            raise Unconvertible(f"is in the zone {piece['zone'][0]!r}, which pandas does not know.") from None
    return pd.Series(np.where(missing, np.nan, values))


def dtype_note(column: pd.Series) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return f"category:{column.cat.categories.dtype}"
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return f"zoned:{column.dt.unit}"
    if isinstance(column.dtype, pd.StringDtype) and column.dtype.na_value is pd.NA:  # pandas 3's "str" has NaN
        return f"string[{column.dtype.storage}]"
    return str(column.dtype)


def _recast(column: pd.Series, note: str) -> pd.Series:
    if note.startswith("category:"):
        labels, dtype = column.cat.categories, note.removeprefix("category:")
        if dtype.startswith("interval"):
            raise ValueError("intervals stay text")
        restored = labels == "True" if dtype == "bool" else labels.astype(dtype)
        if [str(label) for label in restored] != list(labels):
            raise ValueError("the levels have changed")
        return column.cat.rename_categories(pd.Index(restored))
    if note == "object" and isinstance(column.dtype, pd.StringDtype):
        return pd.Series(column.to_numpy(dtype=object, na_value=None), dtype=object)
    if note.startswith("zoned:"):
        return column.dt.as_unit(note.removeprefix("zoned:"), round_ok=False)
    if note.startswith("datetime64"):
        if str(column.dt.tz) != "UTC":
            raise ValueError("it has been given a zone")
        column = column.dt.tz_localize(None)
    with np.errstate(all="ignore"):
        recast = column.astype(note)
    same_kind = types.is_numeric_dtype(recast) == types.is_numeric_dtype(column) and note != "object"
    if not (same_kind and recast.isna().equals(column.isna()) and recast.dropna().tolist() == column.dropna().tolist()):
        raise ValueError("the values do not fit")
    return recast


def restore_dtype(column: pd.Series, note: str) -> pd.Series:
    """Back in the dtype that it left with, unless R has since changed it so that this would lose something."""
    with contextlib.suppress(ValueError, TypeError, AttributeError, OverflowError):
        return _recast(column, note)
    return column


def named_error(name: object, error: Unconvertible) -> DataError:
    return DataError(f"Column {name!r} {error}")
