"""From cells as a file has them to typed columns: missing values, numbers, labels and spellings."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..data.columns import MAX_LEVELS, find_column, is_text, listing, loose, matching_columns, merge_spellings
from ..errors import warn
from ..intake.dates import holds_dates
from ..support.arrays import Bools
from .numbers import MISSING, choose, proven_marks, readings, same_number

_SAS_MISSING = re.compile(r"\.[A-Za-z_]")


class CodeColumn(str):
    """A name in `categorical` that takes effect only if its column has codes that would merge as numbers."""


def as_list(values: Any) -> list[Any]:
    if values is None:
        return []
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

    def holds_codes(self) -> bool:
        """Whether its numbers are all stored as text, and spelled as only codes are: 01, or 1.1 beside 1.10."""
        texts = [cell for cell in self.cells if cell is not None]
        if not all(isinstance(cell, str) and re.fullmatch(r"[0-9]+(\.[0-9]+)?", cell) for cell in texts):
            return False
        return bool(same_number(texts)) or any(re.fullmatch(r"0[0-9]+", cell) for cell in texts)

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
    """Categories and their codes, unless the labels only mark special values of a measurement.

    A label that several codes share is followed by the code, as in "Dead (2)".
    """
    present = sorted(column.dropna().unique().tolist(), key=lambda code: (isinstance(code, str), code))
    marked = {code: labels[code] for code in present if code in labels}
    if 2 * len(marked) <= len(present):
        if marked:
            warn(
                f"Column {column.name!r} has labels for only some values ({listing(marked.items())}), and stays "
                "numeric. If they mean missing, declare them with na_values=. If all its values are codes, name it in "
                "categorical=.",
                "missing-codes",
            )
        return column, {}
    names = [str(marked.get(code, code)) for code in present]
    names = [name if names.count(name) == 1 else f"{name} ({code})" for name, code in zip(names, present, strict=True)]
    categories = pd.Categorical(column, present).rename_categories(names)
    return pd.Series(categories, index=column.index, name=column.name), dict(zip(names, present, strict=True))


def _missing_codes(
    frame: pd.DataFrame, na_values: Any, quiet: bool = False
) -> tuple[list[Any], dict[Hashable, list[Any]]]:
    """The codes for every column, and those for one. In a list, "bmi=-99" is a code for the column bmi."""
    shared: list[Any] = []
    own: dict[Hashable, list[Any]] = {}
    if isinstance(na_values, Mapping):
        for name, codes in na_values.items():
            own.setdefault(find_column(frame, name, "na_values").name, []).extend(as_list(codes))
        return shared, own
    for item in as_list(na_values):
        name, equals, code = item.partition("=") if isinstance(item, str) else ("", "", "")
        if equals and name and matching_columns(frame.columns, name):
            own.setdefault(find_column(frame, name, "na_values").name, []).append(code)
            continue
        if (
            equals
            and name
            and not quiet
            and not any(column.eq(item).any() for _, column in frame.items() if is_text(column))
        ):
            warn(
                f"The missing-value code {item!r} has no effect: there is no column {name!r}, and no such cell.",
                "missing-codes",
            )
        shared.append(item)
    return shared, own


def _as_codes(column: pd.Series) -> pd.Series:
    """Categories as spelled, in numerical order. They are numbers only where that changes no spelling."""
    found = column.dropna().unique().tolist()
    if is_text(column) and all(isinstance(x, str) for x in found) and all(map(readings, found)):
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text) for text in found):
            return pd.to_numeric(column).astype("category")
        return column.astype(pd.CategoricalDtype(sorted(found, key=lambda x: (min(readings(x).values()), x))))
    return column.astype("category")


def declared_spellings(na_values: Any) -> set[str]:
    """The codes of any column, as text."""
    groups = na_values.values() if isinstance(na_values, Mapping) else [na_values]
    return {str(code).rpartition("=")[2] for group in groups for code in as_list(group)} - {""}


def declared_cells(raw: pd.DataFrame, tidied: pd.DataFrame, na_values: Any) -> dict[Hashable, Bools]:
    """By column, the cells that `na_values` made missing.

    In a column of dates without blanks, a placeholder date such as 9999-12-31 stands for the blank.
    """
    shared, own = _missing_codes(raw, na_values, quiet=True)
    found = {}
    for j, (name, column) in enumerate(raw.items()):
        empty = tidied.iloc[:, j].isna().to_numpy()
        if not (codes := shared + own.get(name, [])) or not (empty & column.notna()).any():
            continue
        rows = empty & column.notna().to_numpy()
        if is_text(column):
            rows &= _without_codes(column, codes).isna().to_numpy() & column.astype(str).str.strip().ne("").to_numpy()
        if rows.any() and not ((rows == empty).all() and holds_dates(column[rows])):
            found[name] = rows
    return found


def tidy(
    frame: pd.DataFrame,
    labels: Mapping[Hashable, Mapping[Any, str]],
    marks: set[str],
    decimal: str | None,
    na_values: Any,
    categorical: Any,
    typed: bool,
) -> pd.DataFrame:
    """`marks` are the decimal marks that the file is known to use; `decimal` is the user's word on it.

    A `typed` file tells text from numbers, as delimited text does not.
    """
    shared, own = _missing_codes(frame, na_values)
    forced = [find_column(frame, name, "categorical").name for name in as_list(categorical)]

    columns = [_without_codes(column, shared + own.get(name, [])) for name, column in frame.items()]
    texts = {j: _Cells(c) for j, c in enumerate(columns) if is_text(c)}
    marks = marks.union(*(cells.marks for cells in texts.values()))
    value_codes = {}
    for j, column in enumerate(columns):
        if j in texts:
            if typed and texts[j].is_numeric and column.name not in [*forced, *labels] and texts[j].holds_codes():
                texts[j].is_numeric = False
                if len(texts[j].cells) <= min(MAX_LEVELS, len(column) / 2):
                    forced.append(column.name)
                    warn(
                        f"Column {column.name!r} is stored as text and holds codes such as "
                        f"{listing(column.dropna().unique(), 3)}. They are kept as spelled, as categories.",
                        "category-labels",
                    )
            texts[j].is_numeric &= column.name not in forced and column.name not in labels
            column = texts[j].column({decimal} if decimal else texts[j].marks or marks)
        if column.name in labels:
            column, value_codes[column.name] = _labelled(column, labels[column.name])
            missing = shared + own.get(column.name, [])
            words = {loose(code) for code in missing}
            behind = value_codes[column.name].items()
            missing += [name for name, code in behind if loose(labels[column.name].get(code, name)) in words]
            column = _without_codes(column, missing)
        elif column.name in forced:
            column = _as_codes(column)
        elif j in texts and not texts[j].is_numeric and len(texts[j].cells) <= min(MAX_LEVELS, len(column) / 2):
            column = merge_spellings(column)
        columns[j] = column
    result = pd.DataFrame({j: column.array for j, column in enumerate(columns)}, index=frame.index, copy=False)
    result.columns = frame.columns
    if value_codes:
        result.attrs["value_codes"] = value_codes
    return result
