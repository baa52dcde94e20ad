"""The tables behind a result's plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..report.plots import Line, draw_curves
from ..report.style import thinned
from . import questions
from .views import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _given(views: Sequence[View]) -> str:
    origins = {view.fitted.span.origin for view in views}
    return (
        f"given survival to {origins.pop():.4g}" if len(origins) == 1 else "given survival to the group's first entry"
    )


def plot_survival(views: Sequence[View], ax: Axes | None, intervals: bool, band: bool, at_risk: bool) -> Axes:
    lines, limits = [], questions.band(None, None, 1000)
    for view in views:
        for _, reading in view.readings():
            times, outer = thinned(reading.jumps()), None
            if band:
                at = limits.arguments(view, reading)
                outer = thinned(np.column_stack((at, *limits.answer(view, reading, at)[2:])))
            names = [view.title] * bool(view.title) + [reading.method] * (
                not view.title or len(view.fitted.methods) > 1
            )
            estimate, _, lower, upper = reading.values(times)
            lines.append(Line(", ".join(names), times, estimate, (lower, upper) if intervals else None, outer))
    counters = {view.title: view.fitted.cohort.followed.at_risk for view in views} if at_risk else {}
    return draw_curves(lines, (views[0].fitted.cohort.time_label, f"Survival, {_given(views)}"), counters, ax)
