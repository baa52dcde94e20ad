"""Excel workbooks. Only stored values are read; no formula is computed."""

from __future__ import annotations

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, TypeVar

import pandas as pd

from ..data.columns import listing, matching_columns
from ..errors import DataError
from .layout import find_layout, is_blank, read_header
from .source import check_shape, check_size, library

Table = TypeVar("Table")
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>/]*>""")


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


def _is_scattered(content: bytes) -> bool:
    """Whether a sheet's cells span a vast, nearly empty rectangle. calamine would allocate all of it, and abort."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            height, width, count, tail = 0, 0, 0, b""
            with archive.open(name) as member:
                while part := member.read(1 << 22):
                    cells, tail = _FILLED_CELL.findall(tail + part), part[-200:]
                    for letters in {cell[0] for cell in cells}:
                        width = max(width, sum((c - 64) * 26**k for k, c in enumerate(reversed(letters))))
                    height, count = max([height, *(int(cell[1]) for cell in cells)]), count + len(cells)
            if height * width > 1_000_000 + 20 * count:
                return True
    return False


def _scattered_rows(worksheet: Any) -> list[list[object]]:
    """Without the empty columns, and without the empty rows that are too far down to be above the header."""
    worksheet.reset_dimensions()
    rows = []
    for k, cells in enumerate(worksheet.iter_rows(values_only=True)):
        row = {j: cell for j, cell in enumerate(cells) if not is_blank(cell)}
        if row or k < 200:
            rows.append(row)
    columns = sorted(set().union(*rows))
    if len(rows) * len(columns) > 10_000_000 + 20 * sum(map(len, rows)):
        raise DataError("Its cells are scattered over the sheet. Copy the table to a new workbook, or save it as CSV.")
    return [[row.get(j) for j in columns] for row in rows]


def _cell(value: Any) -> object:
    if type(value) is float:
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if type(value) is dt.date:
        return dt.datetime(value.year, value.month, value.day)
    return None if is_blank(value) else value


def _sheets(content: bytes, kind: str) -> Iterator[tuple[str, bool, list[list[object]]]]:
    """The name of each worksheet, whether it is visible, and its rows."""
    if kind == "xlsx" and _is_scattered(content):
        book = library("openpyxl").load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        for worksheet in book.worksheets:
            yield worksheet.title, worksheet.sheet_state == "visible", _scattered_rows(worksheet)
        return
    calamine = library("python_calamine")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    except calamine.CalamineError as error:
        raise DataError(
            f"It looks like an Excel workbook, but cannot be read ({error}). If it has a password, save it without one."
        ) from None
    for about in book.sheets_metadata:
        if about.typ == calamine.SheetTypeEnum.WorkSheet:
            rows = book.get_sheet_by_name(about.name).to_python(skip_empty_area=False)
            yield about.name, about.visible == calamine.SheetVisibleEnum.Visible, [list(map(_cell, r)) for r in rows]


def _is_table(rows: list[list[object]]) -> bool:
    layout = find_layout(rows[:200])
    return layout is not None and len(layout.measured) > 1


def read_workbook(content: bytes, kind: str, sheet: str | int | None, header_row: int | None) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        sheets = list(_sheets(content, kind))
    plausible = [name for name, visible, rows in sheets if visible and _is_table(rows)]
    rows = pick({name: rows for name, _, rows in sheets}, plausible, sheet)
    layout = find_layout(rows[: 200 + (header_row or 0)], None if header_row is None else header_row - 1)
    if layout is None:
        raise DataError(
            "No row of column names above a table was found. If there is one, give it with header_row=. If there is "
            "none, add one to the sheet."
        )
    check_shape(len(rows), layout.width)
    names, last = read_header(rows, layout, header_row is not None)
    return pd.DataFrame(rows[last + 1 :], columns=names, dtype=object)
