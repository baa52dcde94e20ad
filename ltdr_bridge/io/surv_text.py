"""R's Surv(start, stop, status) as write.csv prints it: (61.5,79.6] for an event, and (61.5,79.6+] if censored."""

from __future__ import annotations

import re

import pandas as pd

from ..data.columns import is_text
from ..errors import warn

_NUMBER = r" *(-?[\d.]+(?:e[+-]?\d+)?|NA|-?Inf) *"
_INTERVAL = rf'\({_NUMBER},{_NUMBER}(\+|\?|:[^\]"\n]*)? *\]'


def quote_intervals(content: bytes) -> bytes:
    """R leaves them unquoted, although they hold a comma."""
    if not re.search(rf"(?<![^,;\t \n]){_INTERVAL}".encode(), content[:200_000]):
        return content
    pattern = rf'"[^"]*"|(?<![^,;\t \n])({_INTERVAL}) *?(?=[,;\t\n]| +\S|\Z)'.encode()
    return re.sub(pattern, lambda match: b'"%s"' % match[1] if match[1] else match[0], content)


def split_intervals(frame: pd.DataFrame) -> pd.DataFrame:
    """Adds y.start, y.stop and y.status for a Surv column y. The bands that R's cut() makes are left alone."""
    for name, column in list(frame.items()):
        cells = column.dropna() if is_text(column) else column.iloc[:0]
        if not len(cells) or not re.fullmatch(_INTERVAL, str(cells.iloc[0]).strip()):
            continue
        parts = column.astype(str).str.extract(rf"^\s*{_INTERVAL}\s*$")
        is_band = parts[2].isna().all() and 2 * cells.nunique() <= len(cells)
        names = [f"{name}.{part}" for part in ("start", "stop", "status")]
        if is_band or parts[0].count() < len(cells) or frame.columns.isin(names).any():
            continue
        marks = parts[2].fillna("").str.strip().where(parts[0].notna() & (parts[2] != "?"))
        if marks.dropna().isin(["", "+"]).all():
            status = marks.map({"": 1, "+": 0})
        else:
            status = marks.str.lstrip(":").replace("+", "censored")
        start, stop = (pd.to_numeric(parts[k], errors="coerce") for k in (0, 1))
        frame = frame.assign(**dict(zip(names, (start, stop, status), strict=True)))
        warn(
            f"Column {name!r} is taken as an R Surv object, and split into the columns {', '.join(names)}.",
            "file-layout",
        )
    return frame
