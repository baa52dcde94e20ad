"""Date columns as days since 1970. The order of day and month is inferred only where the data prove it."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..support.arrays import Bools, Floats
from .columns import listing, where

_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:size]: k + 1 for k, name in enumerate(_MONTHS.split()) for size in (3, 4, 9)}
_CLOCK = r"(?:[ T:]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?)?"
_FORMS = [
    (kind, re.compile(pattern + _CLOCK, re.I))
    for kind, pattern in (
        ("ymd", r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})"),
        ("ymd", r"(\d{4})(\d\d)(\d\d)(?:\.0)?"),
        ("either", r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d\d)"),
        ("dmy", r"(\d{1,2})[-/. ]*([a-z]{3,9})[-/., ]*(\d{4}|\d\d)"),
        ("mdy", r"([a-z]{3,9})[-/. ]+(\d{1,2})[-/, ]+(\d{4}|\d\d)"),
    )
]
_EPOCH = dt.date(1970, 1, 1).toordinal()
_PLAUSIBLE = dt.date(1700, 1, 1).toordinal() - _EPOCH, dt.date(2200, 1, 1).toordinal() - _EPOCH
_EXCEL_ZERO = dt.date(1899, 12, 30).toordinal() - _EPOCH


class _Cell(NamedTuple):
    """`form` is "fixed", "either" (day and month may be swapped) or "other". `offset` is a zone's, in days."""

    form: str
    year: int = 0
    month: int = 0
    day: int = 0
    time: float = 0.0
    offset: float | None = None


def _parse(value: object) -> _Cell:
    match_text = str(value).strip()
    for kind, pattern in _FORMS:
        if match := pattern.fullmatch(match_text):
            a, b, c, hours, minutes, seconds, half, zone = match.groups()
            year, month, day = {"ymd": (a, b, c), "mdy": (c, a, b)}.get(kind, (c, b, a))
            hour = int(hours or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hours or 0)
            if (not month.isdecimal() and month.lower() not in _MONTH) or hour > 24 or int(minutes or 0) > 59:
                break
            time = (hour * 3600 + int(minutes or 0) * 60 + float(seconds or 0)) / 86400
            offset = None if zone is None else 0.0
            if zone and zone[0] in "+-":
                offset = int(f"{zone[0]}1") * (int(zone[1:3]) * 60 + int(zone[-2:])) / 1440
            number = int(month) if month.isdecimal() else _MONTH[month.lower()]
            return _Cell("either" if kind == "either" else "fixed", int(year), number, int(day), time, offset)
    return _Cell("other")


def _days(cell: _Cell, swap: bool, to_utc: bool) -> float:
    month, day = (cell.day, cell.month) if swap and cell.form == "either" else (cell.month, cell.day)
    try:
        return dt.date(cell.year, month, day).toordinal() - _EPOCH + cell.time - (cell.offset or 0) * to_utc
    except ValueError:
        return np.nan


def holds_dates(column: pd.Series) -> bool:
    """Whether most of the column is dates. Whole numbers count only if all are like 20240131."""
    if column.dtype.kind in "Mmb":
        return column.dtype.kind == "M"
    sample = column.iloc[:: len(column) // 200 + 1].dropna()
    sample = column.dropna().iloc[:200] if sample.empty else sample
    if column.dtype.kind in "iuf":
        return bool(len(sample)) and all(
            18e6 < x < 22e6 and np.isfinite(_days(_parse(x), False, False)) for x in sample
        )
    return 2 * sum(_parse(value).form != "other" for value in sample) > len(sample)


class _Column:
    def __init__(self, column: pd.Series) -> None:
        self.column = column
        self.codes, distinct = pd.factorize(column)
        self.cells = [_parse(value) for value in distinct]

    def rows(self, flags: Sequence[bool] | Bools) -> Bools:
        return np.append(np.asarray(flags, dtype=bool), False)[self.codes]

    def refuse(self, rows: Bools, what: str, remedy: str) -> None:
        if rows.any():
            values = listing(map(str, self.column[rows].unique()), 3)
            raise DataError(
                f"Column {self.column.name!r} has {what} ({values}) in {where(self.column.index, rows)}. {remedy}"
            )

    def check_forms(self) -> None:
        other, either, fixed = (
            self.rows([c.form == form for c in self.cells]) for form in ("other", "either", "fixed")
        )
        self.refuse(
            other,
            "values that are not dates",
            "A number may be an Excel serial. Correct them, or declare them with na_values= in read_cohort.",
        )
        if either.any() and fixed.any():
            self.refuse(
                either if either.sum() < fixed.sum() else fixed,
                "dates in another format than the rest",
                "A spreadsheet may have converted some, swapping day and month. Write all as 2024-01-31.",
            )
        short = self.rows([cell.year < 100 for cell in self.cells])
        self.refuse(short, "years of two digits", "Their century is unknown; export them with four.")

    def proving(self, order: str) -> Bools:
        return self.rows(
            [
                c.form == "either" and (c.day > 12 >= c.month if order == "dmy" else c.month > 12 >= c.day)
                for c in self.cells
            ]
        )

    def days(self, swap: bool, to_utc: bool) -> Floats:
        days = np.array([*(_days(cell, swap, to_utc) for cell in self.cells), np.nan])[self.codes]
        remedy = "Correct them, or declare them with na_values= in read_cohort."
        self.refuse(np.isnan(days) & (self.codes >= 0), "dates that do not exist", remedy)
        implausible = (days < _PLAUSIBLE[0]) | (days >= _PLAUSIBLE[1]) | np.isin(days, [_EXCEL_ZERO, _EXCEL_ZERO + 1])
        self.refuse(implausible, "implausible dates", remedy)
        future = days > dt.date.today().toordinal() - _EPOCH + 2
        if future.any():
            warn(f"Column {self.column.name!r} has dates in the future in {where(self.column.index, future)}.")
        return days


def _infer_order(columns: Sequence[_Column]) -> str:
    counts = {order: sum(int(column.proving(order).sum()) for column in columns) for order in ("dmy", "mdy")}
    rarer, usual = sorted(counts, key=counts.__getitem__)
    for column in columns:
        what = f"{'day' if rarer == 'dmy' else 'month'}-first dates among the opposite"
        column.refuse(column.proving(rarer), what, "Write all as 2024-01-31.")
        if not counts[usual]:
            open_to_both = column.rows([cell.form == "either" and cell.day != cell.month for cell in column.cells])
            column.refuse(
                open_to_both,
                "dates that can be read day first or month first",
                'Say date_order="dmy" or date_order="mdy".',
            )
    return usual


def as_days(columns: Sequence[pd.Series], order: str | None) -> list[Floats]:
    """Columns of one file share one order. Zones count only if every date has one."""
    parsed = [_Column(column) for column in columns]
    for column in parsed:
        column.check_forms()
    swap = (order or _infer_order(parsed)) == "mdy"
    to_utc = all(cell.offset is not None for column in parsed for cell in column.cells)
    return [column.days(swap, to_utc) for column in parsed]
