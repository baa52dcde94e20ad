"""From cells as a file has them to typed columns: missing values, numbers, labels and spellings."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..data.columns import MAX_LEVELS, find_column, is_text, listing, loose, merge_spellings
from ..errors import warn
from .numbers import MISSING, choose, proven_marks, readings

_SAS_MISSING = re.compile(r"\.[A-Za-z_]")


def _as_list(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _without_codes(column: pd.Series, codes: Sequence[Any]) -> pd.Series:
    """Codes match as numbers, as dates, and as text in any case."""
    if not codes:
        return column
    numbers = [code for code in pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce") if code == code]
    words = {loose(code) for code in codes}
    if types.is_numeric_dtype(column):
        return column.mask(column.isin(numbers)) if column.dtype.kind != "b" else column

    def is_code(value: Any) -> bool:
        if isinstance(value, str):
            return loose(value) in words or any(number in numbers for number in readings(value).values())
        return (
            value in numbers if isinstance(value, int | float) else loose(str(value).removesuffix(" 00:00:00")) in words
        )

    return column.mask(column.isin([value for value in column.dropna().unique() if is_code(value)]))


class _Cells:
    """The distinct cells of a text column, stripped, with their readings as numbers."""

    def __init__(self, column: pd.Series) -> None:
        self.name, self.index = column.name, column.index
        self.codes, distinct = pd.factorize(column.to_numpy(dtype=object))
        self.cells = [cell.strip() if isinstance(cell, str) else cell for cell in distinct]
        self.cells = [None if isinstance(cell, str) and cell in MISSING else cell for cell in self.cells]
        sample = [self.cells[code] for code in self.codes[:: len(self.codes) // 500 + 1] if code >= 0] or self.cells
        votes = [self._is_number(cell) for cell in sample if cell is not None]
        self.is_numeric = 2 * sum(votes) >= len(votes)
        texts = (cell for cell in self.cells if isinstance(cell, str) and self.is_numeric)
        self.readings = {text: options for text in texts if (options := readings(text))}
        self.marks = proven_marks(self.readings.values())

    @staticmethod
    def _is_number(cell: object) -> bool:
        return (
            bool(readings(cell) or _SAS_MISSING.fullmatch(cell))
            if isinstance(cell, str)
            else isinstance(cell, int | float | Decimal)
        )

    def column(self, marks: set[str]) -> pd.Series:
        """Words among numbers stay as they are, for the error that names their rows if the column is used."""

        def value(cell: object) -> object:
            if not (self.is_numeric and isinstance(cell, str)):
                return float(cell) if isinstance(cell, Decimal) else cell
            if cell in self.readings:
                return choose(cell, self.readings[cell], marks, self.name)
            return None if _SAS_MISSING.fullmatch(cell) else cell

        values = np.array([*map(value, self.cells), None], dtype=object)
        column = pd.Series(values[self.codes], index=self.index, name=self.name)
        if self.is_numeric and types.infer_dtype(values) in ("floating", "integer", "mixed-integer-float", "empty"):
            return pd.to_numeric(column)
        return column


def _labelled(column: pd.Series, labels: Mapping[Any, str]) -> tuple[pd.Series, dict[str, Any]]:
    """Categories and their codes, unless the labels only mark special values of a measurement."""
    present = sorted(column.dropna().unique().tolist(), key=lambda code: (isinstance(code, str), code))
    marked = {code: labels[code] for code in present if code in labels}
    if 2 * len(marked) <= len(present):
        if marked:
            warn(
                f"Column {column.name!r} has labels for only some values ({listing(marked.items())}), and stays "
                "numeric. If they mean missing, declare them with na_values=."
            )
        return column, {}
    names = [str(marked.get(code, code)) for code in present]
    names = [name if names.count(name) == 1 else f"{name} ({code})" for name, code in zip(names, present, strict=True)]
    categories = pd.Categorical(column, present).rename_categories(names)
    return pd.Series(categories, index=column.index, name=column.name), dict(zip(names, present, strict=True))


def trim_margins(frame: pd.DataFrame) -> pd.DataFrame:
    """Without blank rows, unnamed blank columns and notes under the table; with R's row names as the index."""
    present = frame.notna().to_numpy()
    counts = present.sum(axis=1)
    end = len(frame)
    while end and frame.shape[1] > 2 and counts[end - 1] <= 1:
        cells = frame.iloc[end - 1].dropna().tolist()
        if cells and not (
            isinstance(cells[0], str) and " " in cells[0] and present[end - 1].argmax() == present.any(axis=0).argmax()
        ):
            break
        if cells:
            warn(f"The line {listing(cells)} under the table is taken as a note, and left out.")
        end -= 1
    rows = (counts > 0) & (np.arange(len(frame)) < end)
    columns = (
        present[rows].any(axis=0) | (frame.columns != "") if not rows.all() or "" in frame.columns else slice(None)
    )
    if not rows.all():
        frame = frame.loc[rows].reset_index(drop=True)
    frame = frame.loc[:, columns]
    if (counts[end:] > 0).any() and is_text(frame.iloc[:, 0]):
        frame.isetitem(0, _Cells(frame.iloc[:, 0]).column(set()))  # numbers again, without the notes
    if frame.shape[1] and frame.columns[0] == "" and frame.iloc[:, 0].is_unique:
        frame = frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0].tolist()))
    return frame


def tidy(
    frame: pd.DataFrame,
    labels: Mapping[Hashable, Mapping[Any, str]],
    marks: set[str],
    decimal: str | None,
    na_values: Any,
    categorical: Any,
) -> pd.DataFrame:
    """`marks` are the decimal marks that the file is known to use; `decimal` is the user's word on it."""
    own_codes = {}
    if isinstance(na_values, Mapping):
        own_codes = {find_column(frame, name, "na_values").name: _as_list(codes) for name, codes in na_values.items()}
    codes = [] if na_values is None or own_codes else _as_list(na_values)
    forced = (
        [] if categorical is None else [find_column(frame, name, "categorical").name for name in _as_list(categorical)]
    )

    columns = [_without_codes(column, own_codes.get(name, codes)) for name, column in frame.items()]
    texts = {j: _Cells(c) for j, c in enumerate(columns) if is_text(c)}
    marks = marks.union(*(cells.marks for cells in texts.values()))
    value_codes = {}
    for j, column in enumerate(columns):
        if j in texts:
            texts[j].is_numeric &= column.name not in forced and column.name not in labels
            column = texts[j].column({decimal} if decimal else texts[j].marks or marks)
        if column.name in labels:
            column, value_codes[column.name] = _labelled(column, labels[column.name])
            column = _without_codes(column, own_codes.get(column.name, codes))
        elif column.name in forced:
            column = column.astype("category")
        elif j in texts and not texts[j].is_numeric and len(texts[j].cells) <= min(MAX_LEVELS, len(column) / 2):
            column = merge_spellings(column)
        columns[j] = column
    result = pd.DataFrame({j: column.array for j, column in enumerate(columns)}, index=frame.index, copy=False)
    result.columns = frame.columns
    if value_codes:
        result.attrs["value_codes"] = value_codes
    return result
