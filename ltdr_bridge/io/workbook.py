"""Excel workbooks. Only stored values are read; no formula is computed."""

from __future__ import annotations

import io
import itertools
import warnings
import zipfile
from typing import Any, TypeVar

import pandas as pd

from ..data.columns import listing, matching_columns
from ..errors import DataError
from .layout import column_names, find_layout, is_blank
from .source import check_shape, check_size, library

Table = TypeVar("Table")


def pick(tables: dict[str, Table], plausible: list[str], sheet: str | int | None) -> Table:
    """The table that `sheet` names or numbers from 1, or else the only plausible one."""
    names = list(tables)
    if sheet is None:
        if len(plausible) == 1 or len(names) == 1:
            return tables[(plausible or names)[0]]
        raise DataError(f"It holds the tables {listing(plausible or names, 20)}. Choose one with sheet=.")
    found = matching_columns(names, sheet)
    if not found and str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        found = [names[int(sheet) - 1]]
    if len(found) != 1:
        raise DataError(f"It has no table {sheet!r}; sheet= must be one of {listing(names, 20)}.")
    return tables[str(found[0])]


def _rows(worksheet: Any, most: int | None = None) -> list[list[object]]:
    worksheet.reset_dimensions()  # some writers record a wrong size
    rows, width = [], 0
    for cells in itertools.islice(worksheet.iter_rows(values_only=True), most):
        row = list(cells)
        while row and is_blank(row[-1]):
            row.pop()
        rows.append(row)
        width = max(width, len(row))
        check_shape(len(rows), width)
    return [row + [None] * (width - len(row)) for row in rows]


def _is_table(worksheet: Any) -> bool:
    layout = find_layout(_rows(worksheet, 200)) if worksheet.sheet_state == "visible" else None
    return layout is not None and layout.typed * min(layout.width, 200) > 1.5


def read_workbook(content: bytes, sheet: str | int | None, header_row: int | None) -> pd.DataFrame:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError("It is a zip archive but not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = library("openpyxl").load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        sheets = {worksheet.title: worksheet for worksheet in book.worksheets}
        rows = _rows(pick(sheets, [name for name, worksheet in sheets.items() if _is_table(worksheet)], sheet))
    layout = find_layout(rows[: 200 + (header_row or 0)], None if header_row is None else header_row - 1)
    if layout is None:
        raise DataError("No row of column names above a table was found. If there is one, give it with header_row=.")
    return pd.DataFrame(rows[layout.header + 1 :], columns=column_names(rows[layout.header]), dtype=object)
