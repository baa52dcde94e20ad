"""The tables behind a result's plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..report.plots import Line, draw_curves, draw_stack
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


def plot_curves(
    views: Sequence[View], ax: Axes | None, intervals: bool, band: bool, at_risk: bool, incidence: bool = False
) -> Axes:
    lines: list[Line] = []
    limits = questions.band(None, None, 1000)
    causes = len(views[0].fitted.options.cause_names)
    for view in views:
        for columns, reading in view.readings(incidence):
            times, outer = thinned(reading.jumps()), None
            if band:
                at = limits.arguments(view, reading)
                outer = thinned(np.column_stack((at, *limits.answer(view, reading, at)[2:])))
            names = [view.title] * bool(view.title)
            names += [reading.method] * (not (view.title or incidence) or len(view.fitted.methods) > 1)
            estimate, _, lower, upper = reading.values(times)
            lines.append(
                Line(
                    ", ".join([*names, *([str(columns["cause"])] if incidence else [])]),
                    times,
                    estimate,
                    (lower, upper) if intervals else None,
                    outer,
                    divmod(len(lines), causes)[::-1] if incidence else None,  # a colour for each cause
                )
            )
    counters = {view.title: view.followed.at_risk for view in views} if at_risk else {}
    return draw_curves(
        lines,
        (views[0].fitted.cohort.time_label, f"{'Incidence' if incidence else 'Survival'}, {_given(views)}"),
        counters,
        ax,
    )


def plot_stack(view: View, ax: Axes | None, at_risk: bool) -> Axes:
    """The incidences of the first method, one on top of another."""
    curves = [pair for pair in view.readings(True) if pair[0]["method"] == view.fitted.methods[0]]
    times = thinned(curves[0][1].jumps())
    lines = [Line(str(columns["cause"]), times, reading.values(times).estimate) for columns, reading in curves]
    labels = view.fitted.cohort.time_label, f"Incidence, {_given([view])}"
    counters = {view.title: view.followed.at_risk} if at_risk else {}
    return draw_stack(lines, labels, counters, ax, view.title)
