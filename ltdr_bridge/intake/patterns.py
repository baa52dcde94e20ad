"""Many codes written as one: range(390, 460), "390-459", "I20-I25" and "I2*"."""

from __future__ import annotations

import re
from collections.abc import Callable

from ..data.columns import loose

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
    if ends := re.fullmatch(f"{_LETTERED}-{_LETTERED}", text):
        first, last = undotted(ends[1]), undotted(ends[2])
        return lambda _, code: (
            bool(re.match(_LETTERED, own := undotted(code))) and first <= own and own[: len(last)] <= last
        )
    return None
