"""What surrounds a table in a sheet or a text file: blank rows and columns, stray cells, totals and notes."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..data.columns import listing
from ..errors import warn
from .numbers import readings

_SUMMARY = re.compile(
    r"((grand|sub|overall)[ -]?)?(totals?|totale|sum|summe|gesamt|mean|average|median|count|sd|minimum|maximum)"
    r"\s*([:(=].*| (of|all|n) .*)?",
    re.I,
)
_NOTE = re.compile(r"[#*†‡].*|(foot)?notes?\b.*|sources?\b.*|[^\W\d][^:]*:(\s.*)?|n\s*=.*", re.I | re.S)


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and not readings(cell)


def _holds_sums(frame: pd.DataFrame, row: int) -> bool:
    """Whether two or more of the row's cells are the sums of the positive numbers above them."""
    found = 0
    for j in np.flatnonzero(frame.iloc[row].notna())[:50]:
        last, first = (pd.to_numeric(frame.iloc[rows, j], errors="coerce") for rows in ([row], slice(min(row, 200))))
        if row > 4 and last.iloc[0] > first.max() > 0 and last.iloc[0] >= 0.999 * first.sum():
            above = pd.to_numeric(frame.iloc[:row, j], errors="coerce")
            found += bool(last.iloc[0] > above.max() and np.isclose(above.sum(), last.iloc[0], rtol=1e-6))
    return found >= 2


def _what_is(frame: pd.DataFrame, present: np.ndarray, row: int) -> str | None:
    """What a row at the foot of the table is, or None if it may be a subject's."""
    filled = np.flatnonzero(present[row])
    first = frame.iat[row, filled[0]]
    if len(filled) == 1 and frame.columns[filled[0]] == "" and not present[:row, filled[0]].any():
        return "a stray cell"
    if _is_word(first):
        above = frame.iloc[: min(row, 200), filled[0]].dropna().tolist()
        numbers = sum(not _is_word(cell) for cell in frame.iloc[row, filled])
        for pattern, what in ((_SUMMARY, "a row of totals"), (_NOTE, "a note")):
            alike = sum(isinstance(cell, str) and bool(pattern.fullmatch(cell.strip())) for cell in above[:5])
            fits = pattern is _SUMMARY or numbers < 2  # a subject has an entry and an exit
            if fits and pattern.fullmatch(first.strip()) and not alike and first not in above:
                return what
        leftmost = not present[:row, : filled[0]].any()
        among_numbers = 2 * sum(map(_is_word, above)) < len(above)
        if leftmost and not numbers and len(filled) <= (frame.shape[1] - 1) / 2:
            alone = len(filled) == 1
            if (alone and among_numbers) or (" " in first.strip() and (alone or among_numbers)):
                return "a note"
    return "a row of totals" if _holds_sums(frame, row) else None


def trim_margins(frame: pd.DataFrame) -> pd.DataFrame:
    """Without blank rows, unnamed blank columns, and the totals and notes under the table."""
    present = frame.notna().to_numpy()
    rows = present.any(axis=1)
    for row in np.flatnonzero(rows)[:0:-1]:
        what = _what_is(frame, present, int(row))
        if what is None:
            break
        warn(
            f"The line {listing(frame.iloc[row].dropna())} under the table is taken as {what}, and left out.",
            "file-layout",
        )
        rows[row] = False
    if not rows.all():
        frame = frame.loc[rows].reset_index(drop=True)
    return frame.loc[:, present[rows].any(axis=0) | (frame.columns != "")] if "" in frame.columns else frame


def with_row_names(frame: pd.DataFrame) -> pd.DataFrame:
    """An unnamed first column, as R and pandas write it, becomes the index."""
    if frame.shape[1] and frame.columns[0] == "" and frame.iloc[:, 0].is_unique:
        return frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0].tolist()))
    return frame
