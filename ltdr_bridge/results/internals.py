"""What the command, the studies and the cross-check need of a result beyond its public methods."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from ..report.checks import Diagnostics
from ..report.style import COLOURS
from ..report.text import Block
from ..support.checks import check_times
from .counting import counters
from .fit import Fit
from .new_rows import Coding
from .pictures import Wishes, named_curves
from .record import software
from .summary import Request, summary_blocks
from .views import View


def views_of(fit: Fit) -> Sequence[View]:
    return fit._views


def note_source(fit: Fit, source: Mapping[str, Any]) -> None:
    """So that a report says which file was read, and how."""
    fit._source = dict(source)


def note_making(fit: Fit, steps: Sequence[tuple[str, int]]) -> None:
    """Keep how the rows read became those used, and the versions that made the fit."""
    fit._keep({"steps": list(steps), "software": software(fit._views)})


def blocks_of(fit: Fit, request: Request) -> list[Block]:
    """The summary without its warnings."""
    return summary_blocks(fit._views, request._replace(left_out=fit._unlabelled))


def write_report(fit: Fit, path: str, checks: Diagnostics, show_subjects: bool, request: Request | None = None) -> None:
    """The report, with checks that have already been made."""
    fit._write_page(path, checks, request or Request(), show_subjects)


def predicting_columns(fit: Fit, rows: pd.DataFrame) -> list[Hashable]:
    """The columns of `rows` that the fit's predictions depend on."""
    fitted = [view.fitted for view in fit._views if not view.fitted.estimation.eventless]
    options = fitted[0].options
    groups = [*(options.group_columns if options.by is not None else ()), options.treatment]
    found = [name for own in fitted for name in Coding(own, fitted).columns_of(rows)]
    return list(dict.fromkeys(name for name in (*found, *groups) if name in rows))


def drawing(fit: Fit, incidence: bool, ticks: Any) -> dict[str, Any]:
    """What the R package draws: the lines and the names of the axes or, given the `ticks`, the numbers at risk."""
    if ticks is not None:
        (rows,) = counters(fit._views, [view.title for view in fit._views], True, None).values()
        return {name: count(check_times(ticks)) for name, count in rows}
    lines, frame = named_curves(fit._views, Wishes(), incidence)
    each = [
        {"label": line.label, "time": line.times, "estimate": line.values, "limits": list(line.limits or ())}
        | {"hue": look.hue, "dashes": look.pattern[0] if look.pattern else look.hue}
        for line in lines
        if (look := line.look)
    ]
    return {"lines": each, "xlab": frame.xlabel, "ylab": frame.ylabel, "colours": list(COLOURS)}
