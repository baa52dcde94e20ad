"""Finding the header among the first rows of a sheet or a text file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .numbers import MISSING, readings

Row = Sequence[object]
_DATE = re.compile(r"\d{1,4}[-/. ]?(\d{1,2}|[A-Za-z]{3,9})[-/. ]?\d{2,4}([ T:].*)?|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}")


class Layout(NamedTuple):
    """`header` is a position among the rows. `evenness` and `typed` are the shares of rows of the
    usual `width`, and of cells that are numbers or dates."""

    header: int
    width: int
    evenness: float
    typed: float


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _kind(cell: object) -> str:
    if not isinstance(cell, str):
        return "missing" if cell is None else "value"
    text = cell.strip()
    return "missing" if text in MISSING else "value" if readings(text) or _DATE.fullmatch(text) else "word"


def find_layout(rows: Sequence[Row], header: int | None = None) -> Layout | None:
    """The header is the first row with the most words above the columns that hold numbers or dates."""
    filled = [k for k, row in enumerate(rows) if not all(map(is_blank, row)) and (header is None or k >= header)]
    if not filled:
        return None
    width = Counter(len(rows[k]) for k in filled[len(filled) // 2 :]).most_common(1)[0][0]
    kinds = {k: [_kind(cell) for cell in rows[k][:200]] for k in filled}
    later = [kinds[k] for k in filled[len(filled) // 2 :] if len(rows[k]) == width]
    typed = [j for j, column in enumerate(zip(*later, strict=True)) if column.count("value") > column.count("word")]

    def words(k: int) -> tuple[int, bool, int]:
        shift = len(rows[k]) == width - 1  # R writes no name above its row names
        above = sum(0 <= j - shift < len(kinds[k]) and kinds[k][j - shift] == "word" for j in typed)
        return above + (shift and 0 in typed and above == len(typed) - 1), len(rows[k]) == width, kinds[k].count("word")

    if header is None:
        header = max(filled[:100], key=words)
        if 2 * words(header)[0] < len(typed) or kinds[header].count("word") < 2:
            return None
    body = [k for k in filled if k > header]
    evenness = sum(len(rows[k]) == width for k in body) / len(body) if body else 1.0
    return Layout(header, width, evenness, len(typed) / min(width, 200))


def column_names(row: Row) -> list[str]:
    return ["" if cell is None else " ".join(str(cell).replace("\ufeff", "").split()) for cell in row]
