"""The name of the clock, as an axis shows it."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

_BIRTH = re.compile(r"dob|yob|born|birth(date|day|dt|year)?|brthdtc?|(date|year)ofbirth")
_AFTER_BIRTH = {"first", "last", "child", "gave", "index", "baby", "mother", "delivery"}
_AGE = re.compile(r"age((at|in|out|entry|exit)\w*)?|(entry|exit)age")


def _words(name: Hashable) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))]


def clock_label(unit: str | None, origin: Hashable | None, columns: Iterable[Hashable]) -> str:
    """The clock is an age if it starts at birth or, without an `origin`, if the `columns` of times are called ages."""
    if origin is None:
        is_age = any(_AGE.fullmatch(word) for name in columns for word in _words(name))
        return ("Age" if is_age else "Time") + f" ({unit})" * bool(unit)
    words = _words(origin)
    if any(map(_BIRTH.fullmatch, words)) and not _AFTER_BIRTH.intersection(words):
        return "Age" + f" ({unit})" * bool(unit)
    return f"{(unit or 'time').capitalize()} since {origin}"
