"""Many codes written as one: range(390, 460), "390-459", "I20-I25", "I20-25" and "I2*"."""

from __future__ import annotations

import re
from collections.abc import Callable

from ..data.columns import loose
from ..errors import DataError

Key = float | str
_NUMBER = r"(\d+(?:\.\d+)?)"
_LETTERED = r"([a-z]\d[\d.]*)"


def undotted(code: object) -> str:
    """ICD codes are written both as I21.9 and as I219."""
    return loose(code).replace(".", "")


def is_lettered(code: object) -> bool:
    return bool(re.fullmatch(_LETTERED, loose(code)))


def pattern(wanted: object) -> Callable[[Key, str], bool] | None:
    """A test of a code, given as a number if it is one and as text. The last code of a range has its subdivisions."""
    if isinstance(wanted, range):
        return lambda key, _: isinstance(key, float) and abs(key) < 1e18 and int(key) in wanted
    text = loose(wanted).replace("\N{EN DASH}", "-") if isinstance(wanted, str) else ""
    if len(text) > 1 and text.endswith("*"):
        start = undotted(text[:-1]) if is_lettered(text[:-1]) else text[:-1]
        return lambda _, code: (undotted(code) if is_lettered(text[:-1]) else loose(code)).startswith(start)
    if ends := re.fullmatch(f"{_NUMBER}-{_NUMBER}", text):
        low, beyond = float(ends[1]), float(ends[2]) + 10.0 ** -len(ends[2].partition(".")[2]) - 1e-9
        return lambda key, _: isinstance(key, float) and low <= key < beyond
    if ends := re.fullmatch(rf"{_LETTERED}-([a-z]?\d[\d.]*)", text):
        first, last = undotted(ends[1]), undotted(ends[2] if is_lettered(ends[2]) else text[0] + ends[2])
        if last < first[: len(last)]:
            raise DataError(f"The range {wanted!r} ends before it begins. Write both of its ends in full.")
        return lambda _, code: (
            bool(re.match(_LETTERED, own := undotted(code))) and first <= own and own[: len(last)] <= last
        )
    return None


def lacks_its_dot(key: Key, covers: Callable[[Key, str], bool]) -> bool:
    """Whether a number of four or five digits would be covered if it were an ICD-9 code such as 410.9."""
    if not isinstance(key, float) or not 1000 <= key < 1e5 or not key.is_integer():
        return False
    return covers(float(start := str(key)[:3]), start)
