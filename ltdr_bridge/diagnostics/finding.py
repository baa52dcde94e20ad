"""What a check hands back: a table, a reading in plain words, and what to draw."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

LEVEL = 0.05


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


class Picture(NamedTuple):
    """The name of a function in report/check_plots.py, and its arguments."""

    kind: str
    arguments: tuple[Any, ...]

    @classmethod
    def of(cls, kind: str, *arguments: Any) -> Picture:
        return cls(kind, arguments)


@dataclass(frozen=True, repr=False)
class Finding:
    title: str
    reading: str
    flagged: bool
    table: pd.DataFrame
    picture: Picture
    grave: bool = False  # whether what is flagged can by itself make the curve or its intervals wrong
    group: str = ""  # the title of the group that it is about
    anonymous: Finding | None = None  # the same without single subjects, if this has any
