"""Numbers as people write them: decimal commas, grouped thousands, typographic minus signs."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

from ..errors import DataError

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "#NULL!", "<NA>", "NaN", "nan", "NULL", "null", ".", "\\N")

_LOOKALIKES = str.maketrans("\u2212－．，０１２３４５６７８９", "--.,0123456789")
_NEGATIVE = re.compile(r"\((\d*[.,][\d.,]+)\)|(\d*[.,][\d.,]+)-")  # as accounts write them
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '’\u00a0\u202f\u2009]\d{3})+(?:[.,]\d+)?")
_WRITTEN = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def _plain(text: str) -> str:
    text = text.strip().translate(_LOOKALIKES)
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    return re.sub(r"[^\d.,+-]", "", text) if _SPACED.fullmatch(text) else text


def readings(text: str) -> dict[str, float]:
    """The number that `text` is under each decimal mark that it allows. "1,234" has two."""
    text = _plain(text)
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return dict.fromkeys(_WRITTEN, float("-inf" if text[0] == "-" else "inf"))
    return {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, pattern in _WRITTEN.items()
        if pattern.fullmatch(text)
    }


def same_number(texts: Iterable[str]) -> list[str]:
    """Two of `texts` that may be different codes but are one number, such as 1.1 and 1.10, or 01 and 1."""
    seen: dict[float, str] = {}
    for text in sorted(texts):
        if re.fullmatch(r"\d+(\.\d*[1-9]\d*)?", text) and seen.setdefault(float(text), text) != text:
            return [seen[float(text)], text]
    return []


def proven_marks(found: Iterable[dict[str, float]]) -> set[str]:
    return {next(iter(options)) for options in found if len(options) == 1}


def choose(text: str, options: dict[str, float], marks: set[str], name: Hashable) -> float:
    """The one reading, or that of the one decimal mark in `marks`."""
    values = set(options.values())
    if len(values) == 1:
        return values.pop()
    if len(marks) == 1:
        return options[next(iter(marks))]
    raise DataError(
        f"Column {name!r} has {text!r}, which is {options['.']:g} with a decimal point and {options[',']:g} with a "
        'decimal comma, and the file does not show which it uses. Say decimal="." or decimal=",".'
    )
