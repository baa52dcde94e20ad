"""Lengths of time: their units, their precision, and follow-up that may be in another unit than the clock."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..data.columns import as_numbers, where
from ..errors import DataError, warn
from ..support.arrays import Floats
from ..support.checks import check_choice
from .dates import holds_dates

DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
OLDEST = 125
_UNIT_WORDS = {
    "days": r"days?\b",
    "weeks": r"week|\bwks?\b",
    "months": r"month|mths?\b|\bmos?\b",
    "years": r"year|yrs?\b",
}


def check_unit(keyword: str, unit: str | None) -> str | None:
    return None if unit is None else check_choice(keyword, f"{unit}s" if f"{unit}s" in DAYS else unit, DAYS)


def as_times(column: pd.Series) -> Floats:
    """The column as numbers. Any that were once stored in single precision become the decimals that they stood for."""
    values = as_numbers(column)
    usable = np.abs(values) < 1e6
    distinct, codes = np.unique(values[usable], return_inverse=True)
    single = distinct.astype(np.float32)
    if not (distinct * 64 % 1).any() or (np.diff(single) == 0).any():
        return values
    # Binary fractions also fit single precision, so the sign of it is that the numbers lie next to short decimals.
    # An export to text rounds the noise, as in 51.200001, which leaves one digit less to go by.
    digits = 7 if np.allclose(single, distinct, rtol=1e-13, atol=0) else 6
    is_single = (digits == 7 or len(distinct) > 2) and all(
        np.float32(f"{number:.{digits}g}") == number for number in single[:: len(single) // 2000 + 1]
    )
    if is_single:
        values = values.copy()
        values[usable] = single.astype(str).astype(np.float64)[codes]
    return values


def as_length(column: pd.Series, unit: str | None) -> Floats:
    """Numbers as they are, and durations in `unit`."""
    if holds_dates(column):
        raise DataError(f"Column {column.name!r} holds dates, not lengths of time. Give it as exit instead.")
    if column.dtype.kind != "m":
        return as_times(column)
    if unit is None:
        raise DataError(f'Column {column.name!r} holds durations. Give the unit of the clock, such as unit="years".')
    return np.asarray(column.dt.total_seconds() / 86400 / DAYS[unit], dtype=np.float64)


def _words(name: object) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", str(name)).lower()


def _named_unit(name: object) -> str | None:
    found = [unit for unit, pattern in _UNIT_WORDS.items() if re.search(pattern, _words(name))]
    return found[0] if len(found) == 1 else None


def _could_be_years(entry: Floats) -> bool:
    known = entry[np.isfinite(entry)]
    return bool(len(known)) and bool(np.mean(known <= OLDEST) > 0.9)


def _likely_unit(name: object, entry: Floats) -> str | None:
    """What the name of the entry column says, or years if it looks like an age."""
    is_age = _could_be_years(entry) and (re.search(r"\bage", _words(name)) or np.nanmedian(entry) >= 30)
    return _named_unit(name) or ("years" if is_age else None)


def assume_unit(name: object, entry: Floats) -> str:
    """The unit of a clock that is known only by its numbers, for converting follow-up to it."""
    unit = _likely_unit(name, entry)
    if unit is None:
        raise DataError(
            f'To add follow-up to {name!r}, the unit of that column is needed too. State it, such as unit="years".'
        )
    warn(
        f'Column {name!r} is taken to be in {unit}. Say unit="{unit}" to confirm this, or give its true unit.',
        "time-unit",
    )
    return unit


def warn_of_implausible(name: object, entry: Floats, exits: Floats | None, unit: str | None, index: pd.Index) -> None:
    """About entries, or sums of entry and follow-up, beyond a human life. Calendar years and day counts may be."""
    if unit not in ("years", "months"):
        return
    limit = OLDEST * DAYS["years"] / DAYS[unit]
    is_age = ~((entry > 1700) & (entry < 2400) & (unit == "years"))
    if is_age.mean() > 0.5 and (too_old := np.isfinite(entry) & (entry > limit)).any():
        warn(
            f"Column {name!r} is taken to be in {unit}, but is then over {OLDEST} years in {where(index, too_old)}. "
            "Check those values, and that unit= is the unit of this column.",
            "time-unit",
        )
    elif exits is not None and (too_old := np.isfinite(exits) & (np.where(is_age, exits, exits - entry) > limit)).any():
        warn(
            f"Entry ({name!r}) plus follow-up is over {OLDEST} years in {where(index, too_old)}. "
            "Check those values, and that follow_up_unit= is the unit of the follow-up.",
            "time-unit",
        )


def add_follow_up(name: object, entry: Floats, column: pd.Series, unit: str | None, own_unit: str | None) -> Floats:
    """The exits. `name` is that of the entry column, `unit` that of the clock and `own_unit` that of the follow-up."""
    length = as_length(column, unit)
    if column.dtype.kind == "m":
        return entry + length
    if unit and own_unit:
        return entry + length * (DAYS[own_unit] / DAYS[unit])
    exits, clock, named = entry + length, unit or _likely_unit(name, entry), _named_unit(column.name)
    too_old = np.isfinite(exits) & (exits > OLDEST)
    if clock == "years" and _could_be_years(entry) and too_old.any():
        sign = f"the sum is over {OLDEST} in {where(column.index, too_old)}, which is implausible for years"
    elif clock and named and clock != named:
        sign = f"its name suggests {named}, while the clock seems to be in {clock}"
    else:
        return exits
    warn(
        f"Column {column.name!r} was added to the entry {name!r} as if they had the same unit, but {sign}. "
        f'State both units, such as unit="{clock}" and follow_up_unit="{named or "months"}".',
        "time-unit",
    )
    return exits
