"""The tables behind a result's plots."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import DataError
from ..report.plots import Line, draw_curves, draw_differences, draw_sensitivity, draw_stack
from ..report.style import thinned
from . import differences, questions
from .contrasts import compared, pairs
from .summary import checked_sensitivity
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
    causes = len(views[0].fitted.options.cause_names) or 1
    for view in views:
        for columns, reported in view.curves(incidence):
            times, outer = thinned(reported.jumps()), None
            if band:
                at = limits.arguments(view, reported)
                outer = thinned(np.column_stack((at, *limits.answer(view, reported, at)[2:])))
            names = [view.title] * bool(view.title)
            names += [reported.method] * (not (view.title or incidence) or len(view.fitted.methods) > 1)
            estimate, _, lower, upper = reported.values(times)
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
    curves = [pair for pair in view.curves(True) if pair[0]["method"] == view.fitted.methods[0]]
    times = thinned(curves[0][1].jumps())
    lines = [Line(str(columns["cause"]), times, reported.values(times).estimate) for columns, reported in curves]
    labels = view.fitted.cohort.time_label, f"Incidence, {_given([view])}"
    counters = {view.title: view.followed.at_risk} if at_risk else {}
    return draw_stack(lines, labels, counters, ax, view.title)


def plot_difference(
    views: Sequence[View], ax: Axes | None, reference: Hashable | None, band: bool, incidence: bool
) -> Axes:
    """Over the times at which both groups have data."""
    lines = []
    for names, sides in pairs(views, reference, incidence):
        ((view, own), (base, theirs)), outer = sides, None
        first, last = max(own.span.origin, theirs.span.origin), min(own.span.horizon, theirs.span.horizon)
        if first > last:
            raise DataError(f"{view.title} and {base.title} are never under observation at the same time.")
        times, complete = own.spread_over(first, last, theirs)
        (estimate, _, lower, upper), _ = compared(sides, questions.values(times), times, False)
        if band:
            at = differences.band_times(sides, None, None)
            outer = np.column_stack((at, *differences.band_of(sides, at, 1000)[2:]))
        label = [f"{view.title} less {base.title}", *[own.method] * (len(view.fitted.methods) > 1)]
        label += [str(names["cause"])] if incidence else []
        lines.append(Line(", ".join(label), times, estimate, (lower, upper), outer, stepped=complete))
    what = f"Difference in {'incidence' if incidence else 'survival'}"
    return draw_differences(lines, (views[0].fitted.cohort.time_label, what), ax)


def plot_sensitivity(views: Sequence[View], table: pd.DataFrame, ax: Axes | None) -> Axes:
    """A line for each group and time. If a group's own ratio is fixed, it is drawn against one that varies."""
    table, titles, lines = checked_sensitivity(table), {tuple(view.names.values()): view.title for view in views}, []
    groups = [name for name in ("group", "reference") if name in table]
    within = ["subgroup"] * ("subgroup" in table)
    parts = [rows for _, rows in table.groupby([*within, *groups, "time"], sort=False)]
    for rows in parts:
        columns = [rows["hazard_ratio"], rows.get("reference_hazard_ratio", rows["hazard_ratio"])]
        columns += [other["hazard_ratio"] for other in parts if len(other) == len(rows)]
        ratios = next((column for column in columns if column.nunique() > 1), columns[0]).to_numpy()
        order = np.argsort(ratios, kind="stable")
        estimate, lower, upper = rows[["estimate", "lower", "upper"]].to_numpy(dtype=float)[order].T
        keys = (tuple(rows[column].iloc[0] for column in (*within, name)) for name in groups)
        who = " less ".join(titles.get(key) or str(key[-1]) for key in keys)
        label = f"{who} at time {rows['time'].iloc[0]:g}".strip()
        lines.append(Line(label, ratios[order], estimate, (lower, upper), stepped=False))
    return draw_sensitivity(lines, "reference" in table, ax)
