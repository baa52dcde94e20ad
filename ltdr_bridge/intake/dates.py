"""Date columns as days since 1970. The order of day and month is inferred only where the data prove it."""

from __future__ import annotations

import calendar
import datetime as dt
import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import listing, where
from ..errors import DataError, warn
from ..support.arrays import Bools, Floats

_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:size]: k + 1 for k, name in enumerate(_MONTHS.split()) for size in (3, 4, 9)}
_CLOCK = r"(?:[ T:]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?)?"
_FORMS = [
    (kind, re.compile(pattern + _CLOCK, re.I))
    for kind, pattern in (
        ("ymd", r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})"),
        # The century of 31012024 is no month, so it cannot be confused with 20240131.
        ("either", r"([0-3]?\d)([0-3]\d)((?:1[7-9]|2\d)\d\d)(?:\.0)?"),
        ("ymd", r"(\d{4})(\d\d)(\d\d)(?:\.0)?"),
        ("either", r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d\d)"),
        ("dmy", r"(\d{1,2})[-/. ]*([a-z]{3,9})[-/., ]*(\d{4}|\d\d)"),
        ("mdy", r"([a-z]{3,9})[-/. ]+(\d{1,2})[-/, ]+(\d{4}|\d\d)"),
    )
]
_YEAR = r"(?P<year>(?:1[7-9]|2[0-3])\d\d)"
_PARTIAL = [
    re.compile(pattern, re.I)
    for pattern in (
        _YEAR + r"(?P<month>)(?:\.0)?",
        _YEAR + r"(?P<month>\d\d)(?:\.0)?",
        _YEAR + r"[-/m](?P<month>\d{1,2})",
        _YEAR + r"[-/ ]?(?P<month>[a-z]{3,9})",
        r"(?P<month>\d{1,2})[-/]" + _YEAR,
        r"(?P<month>[a-z]{3,9})[-/., ]*" + _YEAR,
    )
]
_EPOCH = dt.date(1970, 1, 1).toordinal()
_PLAUSIBLE = dt.date(1700, 1, 1).toordinal() - _EPOCH, dt.date(2200, 1, 1).toordinal() - _EPOCH
_CORRECT = "Correct them, or declare them with na_values= in read_cohort."
_EXCEL_ZERO = dt.date(1899, 12, 30).toordinal() - _EPOCH


class Points(NamedTuple):
    """A column of times. Each lies in the period from `first` to `last`, which is one instant if it is exact."""

    name: Hashable
    value: Floats
    first: Floats
    last: Floats

    @classmethod
    def exact(cls, name: Hashable, value: Floats) -> Points:
        return cls(name, value, value, value)


class _Cell(NamedTuple):
    """`form` is "fixed", "either" (day and month may be swapped), "month" or "year" (no more is known) or "other".

    `offset` is a zone's, in days.
    """

    form: str
    year: int = 0
    month: int = 0
    day: int = 0
    time: float = 0.0
    offset: float | None = None


def _parse_partial(text: str) -> _Cell | None:
    for pattern in _PARTIAL:
        if match := pattern.fullmatch(text):
            year, month = int(match["year"]), match["month"].lower()
            if not month:
                return _Cell("year", year, 1, 1)
            if month.isdecimal() or month in _MONTH:
                return _Cell("month", year, _MONTH.get(month) or int(month), 1)
    return None


def _parse(value: object) -> _Cell:
    match_text = str(value).strip()
    if len(match_text) < 15 and (partial := _parse_partial(match_text)):
        return partial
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


def _span(cell: _Cell) -> int:
    """The number of days in the period that the cell names."""
    if cell.form == "year":
        return 365 + calendar.isleap(cell.year)
    return calendar.monthrange(cell.year, cell.month)[1] if cell.form == "month" else 1


def _is_compact_date(number: float) -> bool:
    cell = _parse(number)
    exists = any(np.isfinite(_days(cell, swap, False)) for swap in (False, True))
    return exists and cell.form != "year" and 1700 <= cell.year < 3000


def holds_dates(column: pd.Series) -> bool:
    """Whether most of the column is dates. Numbers count if nearly all are like 20240131, 31012024 or 202401."""
    if column.dtype.kind in "Mmb":
        return column.dtype.kind == "M"
    sample = column.iloc[:: len(column) // 200 + 1].dropna()
    sample = column.dropna().iloc[:200] if sample.empty else sample
    if column.dtype.kind in "iuf" and (sample < 10_000).sum() > 0.2 * len(sample):  # too short for any such date
        return False
    if column.dtype.kind in "iuf" or pd.to_numeric(sample.astype(str), errors="coerce").notna().all():
        return sum(map(_is_compact_date, sample)) > 0.8 * len(sample)
    return 2 * sum(_parse(value).form not in ("other", "year") for value in sample) > len(sample)


def may_be_dates(column: pd.Series) -> bool:
    """Whether a column that stands beside dates can be read as dates too, if only as years."""
    if column.dtype.kind not in "iuf":
        return True
    numbers = column.dropna().iloc[:1000]
    return 2 * sum(_parse(number).form != "other" for number in numbers) >= len(numbers)


def called(column: pd.Series) -> str:
    """How a message names a column, or the one date that was given for a keyword."""
    keyword = column.attrs.get("keyword")
    return f"{keyword} ({column.name!r})" if keyword else f"Column {column.name!r}"


class _Column:
    def __init__(self, column: pd.Series) -> None:
        self.column = column
        self.codes, distinct = pd.factorize(column)
        self.cells = [_parse(value) for value in distinct]

    def rows(self, flags: Sequence[bool] | Bools) -> Bools:
        return np.append(np.asarray(flags, dtype=bool), False)[self.codes]

    def refuse(self, rows: Bools, what: str, remedy: str) -> None:
        if rows.any() and self.column.attrs.get("keyword"):
            raise DataError(
                f"{called(self.column)} cannot be used, since {what} are refused. Write it in the form 2024-01-31."
            )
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
                "A spreadsheet may have converted some of them, swapping day and month. "
                "Write all dates in the form 2024-01-31.",
            )
        short = self.rows([cell.year < 100 for cell in self.cells])
        self.refuse(short, "years of two digits", "Their century is unknown. Export the years with four digits.")

    def proving(self, order: str) -> Bools:
        return self.rows(
            [
                c.form == "either" and (c.day > 12 >= c.month if order == "dmy" else c.month > 12 >= c.day)
                for c in self.cells
            ]
        )

    def days(self, swap: bool, to_utc: bool) -> Floats:
        days = np.array([*(_days(cell, swap, to_utc) for cell in self.cells), np.nan])[self.codes]
        self.refuse(np.isnan(days) & (self.codes >= 0), "dates that do not exist", _CORRECT)
        return days

    def check_range(self, days: Floats, earliest: Floats) -> None:
        """A far date is plausible if the `earliest` date of its row was shifted with it."""
        far = (days >= _PLAUSIBLE[1]) & (
            (days - earliest > 150 * 365.25) | self.rows([c.year > 9000 for c in self.cells])
        )
        placeholder = np.isin(days, [_EXCEL_ZERO, _EXCEL_ZERO + 1])
        remedy = f"{_CORRECT} If such a date marks those who had no event, give the close of follow-up as study_end=."
        self.refuse(far | placeholder | (days < _PLAUSIBLE[0]), "implausible dates", remedy)
        future = days > dt.date.today().toordinal() - _EPOCH + 2
        if future.any():
            warn(
                f"{called(self.column)} has dates in the future in {where(self.column.index, future)}. "
                "That does no harm if all the dates of a subject were shifted together to hide their identity.",
                "doubtful-times",
            )

    def points(self, days: Floats) -> Points:
        spans = np.array([*map(_span, self.cells), 0.0])[self.codes]
        spans[self.rows([cell.time > 0 for cell in self.cells])] = 0
        return Points(self.column.name, days + np.where(spans > 1, spans // 2, 0), days, days + spans)


def _infer_order(columns: Sequence[_Column]) -> str:
    counts = {order: sum(int(column.proving(order).sum()) for column in columns) for order in ("dmy", "mdy")}
    rarer, usual = sorted(counts, key=counts.__getitem__)
    for column in columns:
        what = f"{'day' if rarer == 'dmy' else 'month'}-first dates among the opposite order"
        column.refuse(column.proving(rarer), what, "Write all dates in the form 2024-01-31.")
        if not counts[usual]:
            open_to_both = column.rows([cell.form == "either" and cell.day != cell.month for cell in column.cells])
            column.refuse(
                open_to_both,
                "dates that can be read day first or month first",
                'Say date_order="dmy" or date_order="mdy".',
            )
    return usual


def as_days(columns: Sequence[pd.Series], order: str | None) -> list[Points]:
    """A year or a month is taken at its middle.

    Columns of one file share one order of day and month. Zones count only if every date has one.
    """
    parsed = [_Column(column) for column in columns]
    for column in parsed:
        column.check_forms()
    swap = (order or _infer_order(parsed)) == "mdy"
    to_utc = all(cell.offset is not None for column in parsed for cell in column.cells)
    days = [column.days(swap, to_utc) for column in parsed]
    earliest = np.fmin.reduce(days)
    for column, values in zip(parsed, days, strict=True):
        column.check_range(values, earliest)
    return [column.points(values) for column, values in zip(parsed, days, strict=True)]
