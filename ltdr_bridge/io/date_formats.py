"""Stata, SAS and SPSS store a date as a number. The family of its display format says what the number counts."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import warn
from ..support.arrays import Floats

_DAY = 86400.0
_MONTHS = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}
_FIRST, _LAST = (float(np.datetime64(day, "s").astype(np.int64)) for day in ("0001-01-01", "9999-12-31T23:59:59"))


class _Family(NamedTuple):
    """A step lasts `seconds`; if that is 0, the steps are whole periods. `zero` is None for a duration."""

    zero: str | None
    seconds: float
    period: str | None = None


_STATA = {
    r"%-?t?d.*": _Family("1960-01-01", _DAY),
    r"%-?t[cC].*": _Family("1960-01-01", 0.001),
    r"%-?tw.*": _Family("1960-01-01", 0, "week"),
    r"%-?tm.*": _Family("1960-01-01", 0, "month"),
    r"%-?tq.*": _Family("1960-01-01", 0, "quarter"),
    r"%-?th.*": _Family("1960-01-01", 0, "half-year"),
    r"%-?ty.*": _Family("0000-01-01", 0, "year"),
}
_SAS = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|([BE]|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|[A-Z]{3}DFDT": (
        _Family("1960-01-01", 1)
    ),
    r"MONYY|YYMON|(MMYY|YYMM)[CDNPS]?|[A-Z]{3}DFMY|NLDATEYM[LMS]?": _Family("1960-01-01", _DAY, "month"),
    r"YYQR?[CDNPSZ]?|NLDATEYQ[LMS]?": _Family("1960-01-01", _DAY, "quarter"),
    r"YEAR|NLDATEYR": _Family("1960-01-01", _DAY, "year"),
    r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|([BE]|IS)8601DA|(WEEK|WORD)DAT[EX]|WEEK(DAY|[UVW])|YYWEEK[UVW]|DAY|DOWNAME"
    r"|JUL(IAN|DAY)|PDJUL[GI]|MON(TH|NAME)|QTRR?|NLDATE[A-Z]*|[A-Z]{3}DF(D[DEN]|DWN|MN|WDX|WKX)"
    r"|MINGUO|NENGO|HE?B?DATE": (_Family("1960-01-01", _DAY)),
    r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|([BE]|IS)8601(T[MXZ]|LZ)|NLTIM(E|AP)": _Family(None, 1),
}
_SPSS = {
    r"[AEJS]?DATE|DATETIME|YMDHMS": _Family("1582-10-14", 1),
    r"WKYR": _Family("1582-10-14", 1, "week"),
    r"MOYR": _Family("1582-10-14", 1, "month"),
    r"QYR": _Family("1582-10-14", 1, "quarter"),
    r"[DM]?TIME": _Family(None, 1),
}


def _family(kind: str, display: str) -> _Family | None:
    families = {"dta": _STATA, "sav": _SPSS}.get(kind, _SAS)
    name = display if kind == "dta" else display.upper().rstrip("0123456789. ")
    return next((family for pattern, family in families.items() if re.fullmatch(pattern, name)), None)


def _seconds(moments: Any) -> Floats:
    return np.asarray(moments).astype("M8[s]").astype(np.int64).astype(np.float64)


def _bounds(steps: Any, zero: str, period: str) -> tuple[Floats, Floats]:
    """The start and end of numbered periods. Every year has 52 weeks, of which the last is longer."""
    if period == "week":
        start, end = (_seconds(np.datetime64(zero, "Y") + k // 52) + k % 52 * 7 * _DAY for k in (steps, steps + 1))
    else:
        start, end = (_seconds(np.datetime64(zero, "M") + k * _MONTHS[period]) for k in (steps, steps + 1))
    return start, end


def _moments(values: Floats, family: _Family) -> tuple[Floats, bool]:
    """Seconds since 1970, and whether they are the middles of periods."""
    zero, period = family.zero or "1970-01-01", family.period
    if period and not family.seconds:
        start, end = _bounds(np.floor(values.clip(-1e6, 1e6)).astype(np.int64), zero, period)
        return (start + end) / 2, True
    seconds = values.clip(-1e15, 1e15) * family.seconds + _seconds(np.datetime64(zero))
    if period and len(values):
        moments = seconds.clip(_FIRST, _LAST).astype(np.int64).astype("M8[s]")
        if period == "week":
            years = moments.astype("M8[Y]")
            steps = years.astype(np.int64) * 52 + ((seconds - _seconds(years)) // (7 * _DAY)).astype(np.int64)
        else:
            steps = moments.astype("M8[M]").astype(np.int64) // _MONTHS[period]
        start, end = _bounds(steps, "1970-01-01", period)
        if (start == seconds).all():  # otherwise the days are known, and only hidden by the format
            return (start + end) / 2, True
    return seconds, False


def as_dates(column: pd.Series, kind: str, display: str, labels: Mapping[Any, str]) -> pd.Series | None:
    """None if the format is not one of dates or times.

    A labelled value, or one beyond the calendar, becomes text, which is an error only if the column is used.
    """
    family = _family(kind, display)
    if family is None or pd.api.types.infer_dtype(column) == "string":
        return None
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    labelled = column.isin(list(labels)).to_numpy()
    known = np.isfinite(values) & ~labelled
    seconds = np.full(len(values), np.nan)
    seconds[known], at_middle = _moments(values[known], family)
    beyond = (seconds < _FIRST) | (seconds > _LAST)
    micro = np.round(np.where(beyond, np.nan, seconds) * 1e6)
    dates = pd.Series(micro.astype("M8[us]" if family.zero else "m8[us]"), index=column.index, name=column.name)
    if at_middle and known.any():
        warn(
            f"Column {column.name!r} gives only the {family.period} of each date (its format is {display}). "
            f"Each date is taken as the middle of its {family.period}.",
            "partial-dates",
        )
    if (odd := beyond | labelled).any():
        dates = dates.astype(object)
        dates[odd] = [labels.get(value, f"{value:g} ({display})") for value in values[odd]]
    return dates
