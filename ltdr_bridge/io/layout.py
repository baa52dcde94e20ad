"""Finding the header among the first rows of a sheet or a text file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from ..data.columns import listing
from ..errors import warn
from .numbers import MISSING, readings

Row = Sequence[object]
_DATE = re.compile(r"\d{1,4}[-/. ]?(\d{1,2}|[A-Za-z]{3,9})[-/. ]?\d{2,4}([ T:].*)?|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}")


class Layout(NamedTuple):
    """`header` is a position among the rows. `evenness` and `typed` are the shares of rows of the
    usual `width`, and of cells that are numbers or dates. `measured` are the positions of such columns."""

    header: int
    width: int
    evenness: float
    typed: float
    measured: tuple[int, ...]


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
    return Layout(header, width, evenness, len(typed) / min(width, 200), tuple(typed))


def column_names(row: Row) -> list[str]:
    return ["" if cell is None else " ".join(str(cell).replace("\ufeff", "").split()) for cell in row]


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """The lower name where there is one. A repeated one follows the name of its group, which may span columns."""
    names, group, counts = [], "", Counter(lower)
    for above, below in zip_longest(upper, lower, fillvalue=""):
        group = above or group
        names.append(f"{group} {below}".strip() if below and counts[below] > 1 else below or above)
    warn(
        f"Two rows are taken as the header, which gives the column names {listing(filter(None, names), 20)}.",
        "file-layout",
    )
    return names


def read_header(rows: Sequence[Row], layout: Layout, stated: bool) -> tuple[list[str], int]:
    """The column names, and the position of the last row above the subjects. The user may have `stated` the header."""
    names, last = column_names(rows[layout.header]), layout.header

    def unclear() -> list[int]:
        return [j for j, name in enumerate(names[:200]) if not name or names.count(name) > 1]

    if last and not stated and len(rows[last - 1]) == len(names):
        upper = column_names(rows[last - 1])
        if sum(_kind(cell) == "word" for cell in upper) > 1 and any(upper[j] for j in unclear()):
            names = _joined(upper, names)
    for row in rows[last + 1 : last + 4]:
        kinds = [_kind(row[j]) for j in layout.measured if j < len(row)]
        lower = column_names(row)
        if "value" in kinds or "word" not in kinds or len(kinds) < 2:
            break
        if any(j < len(lower) and lower[j] for j in unclear()):
            names = _joined(names, lower)
        else:
            warn(
                f"The row under the column names ({listing(filter(None, lower))}) is taken as units or descriptions, "
                "and left out. If it holds the names that you want, give its number with header_row=.",
                "file-layout",
            )
        last += 1
    return names, last
