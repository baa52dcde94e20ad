"""The tables behind a result's plots."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from ..inference.reported import ReportedCurve
from ..report.plots import Frame, Line, draw_curves, draw_differences, draw_sensitivity, draw_stack
from ..report.style import literal, new_figure, thinned
from ..support.checks import check_flag, check_times
from . import differences, questions
from .contrasts import compared, pairs
from .counting import counters, followed_spells, last_spells
from .naming import Item, Naming, cause_item, curve_items, from_origin, group_items
from .summary import checked_sensitivity
from .views import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Wishes(NamedTuple):
    """The keywords that the plots of a `Fit` share."""

    intervals: bool = True
    band: bool = False
    at_risk: bool = True
    counts: Any = None
    time_range: Any = None
    risk_times: Any = None
    labels: Any = None
    colors: Any = None
    censor_marks: bool = False


def _range(wishes: Wishes) -> tuple[float, float] | None:
    if wishes.time_range is None:
        return None
    given = check_times(wishes.time_range, "time_range")
    if len(given) != 2 or not -np.inf < given[0] < given[1] < np.inf:
        raise DataError(f"time_range must be a first and a last time, such as (0, 10); not {wishes.time_range!r}.")
    return float(given[0]), float(given[1])


def _frame(views: Sequence[View], ylabel: str, wishes: Wishes, naming: Naming, cause: int | None = None) -> Frame:
    ticks = None if wishes.risk_times is None else np.unique(check_times(wishes.risk_times, "risk_times"))
    if ticks is not None and not np.isfinite(ticks).all():
        raise DataError("risk_times must be finite.")
    names = [naming.name(group_items(view)) for view in views]
    table = counters(views, names, wishes.at_risk, wishes.counts, cause)
    return Frame(views[0].fitted.cohort.time_label, ylabel, _range(wishes), ticks, table)


def _times(reported: ReportedCurve, wishes: Wishes) -> Any:
    """A large curve is thinned, but less so within the range that is shown."""
    every = reported.jumps()
    if (ends := _range(wishes)) is None:
        return thinned(every)
    low, high = np.searchsorted(every, ends)
    return np.union1d(thinned(every), thinned(every[max(low - 1, 0) : high + 1]))


def _line(view: View, reported: ReportedCurve, wishes: Wishes, shaded: bool) -> Line:
    times, outer, marks = _times(reported, wishes), None, None
    if wishes.band:
        limits = questions.band(None, None, 1000)
        at = limits.arguments(view, reported)
        outer = thinned(np.column_stack((at, *limits.answer(view, reported, at)[2:])))
    estimate, _, lower, upper = reported.values(times)
    if check_flag("censor_marks", wishes.censor_marks):
        at = thinned(np.unique(view.followed.exit[~view.followed.event & last_spells(followed_spells(view))]))
        marks = at, estimate[np.searchsorted(times, at, side="right") - 1]
    return Line("", times, estimate, (lower, upper) if wishes.intervals and shaded else None, outer, marks=marks)


def _named(line: Line, items: Mapping[str, tuple[Item, ...]], naming: Naming) -> Line:
    return line._replace(label=naming.label(items), look=naming.look(items))


def _ylabel(views: Sequence[View], incidence: bool | str) -> str:
    what = "Event-free survival" if views[0].competing else "Survival"
    if incidence:
        what = "Risk of any event" if incidence == "risk" else "Cumulative incidence"
    return from_origin(views, "Risk" if incidence and not views[0].competing else what)


def _curves(views: Sequence[View], wishes: Wishes, incidence: bool | str) -> list[tuple[dict[str, Any], Line]]:
    """With groups, only the first method is shaded, since more bands could not be told apart."""
    first = views[0].fitted.methods[0]
    return [
        (curve_items(view, columns), _line(view, reported, wishes, len(views) == 1 or reported.method == first))
        for view in views
        for columns, reported in view.curves(incidence)
    ]


def named_curves(views: Sequence[View], wishes: Wishes, incidence: bool | str) -> tuple[list[Line], Frame]:
    curves = _curves(views, wishes, incidence)
    naming = Naming([items for items, _ in curves], wishes.labels, wishes.colors)
    frame = _frame(views, _ylabel(views, incidence), wishes, naming)
    return [_named(line, items, naming) for items, line in curves], frame


def plot_curves(views: Sequence[View], ax: Axes | None, wishes: Wishes, incidence: bool | str = False) -> Axes:
    return draw_curves(*named_curves(views, wishes, incidence), ax, "risk" if incidence else "survival")


def plot_panels(views: Sequence[View], axes: Any, wishes: Wishes) -> Any:
    """A panel for each cause, on one scale. Each counts the events of its own cause."""
    if not (causes := views[0].fitted.options.cause_names):
        raise DataError("panels needs competing causes: give causes= to fit.")
    if axes is not None and np.size(axes) != len(causes):
        raise DataError(f"With panels, ax must list {len(causes)} axes, one for each cause.")
    curves = _curves(views, wishes, True)
    naming = Naming([items for items, _ in curves], wishes.labels, wishes.colors, in_panels="cause")
    frames = [_frame(views, _ylabel(views, True), wishes, naming, number) for number in range(len(causes))]
    if axes is None:
        rows = -(-len(causes) // 3)
        columns = -(-len(causes) // rows)
        figure = new_figure((1 + 3.8 * columns, 3.6 * rows))
        axes = [figure.add_subplot(rows, columns, number + 1) for number in range(len(causes))]
    axes = np.ravel(axes)
    for ax, cause, frame in zip(axes, map(cause_item, causes), frames, strict=True):
        lines = [_named(line, items, naming) for items, line in curves if items["cause"] == (cause,)]
        draw_curves(lines, frame, ax, "risk", legend=ax is axes[0])
        ax.set_title(literal(textwrap.fill(naming.name((cause,)), 40)), loc="left", fontsize="medium", weight="bold")
    heights = [ax.get_ylim() for ax in axes]
    for ax in axes:
        ax.set_ylim(np.min(heights), np.max(heights))
    return axes


def plot_stack(view: View, ax: Axes | None, wishes: Wishes) -> Axes:
    """The incidences of the first method, one on top of another."""
    curves = [pair for pair in view.curves(True) if pair[0]["method"] == view.fitted.methods[0]]
    times, each = _times(curves[0][1], wishes), [curve_items(view, columns) for columns, _ in curves]
    naming = Naming(each, wishes.labels, wishes.colors)
    lines = [
        _named(Line("", times, reported.values(times).estimate), items, naming)
        for items, (_, reported) in zip(each, curves, strict=True)
    ]
    frame = _frame([view], _ylabel([view], True), wishes, naming)
    title = naming.name(group_items(view))
    table = {heading: [("", counter) for _, counter in rows] for heading, rows in (frame.counters or {}).items()}
    return draw_stack(lines, frame._replace(counters=table), ax, title)


def plot_difference(
    views: Sequence[View], ax: Axes | None, reference: Hashable | None, incidence: bool, wishes: Wishes
) -> Axes:
    """Over the times at which both groups have data. A difference has the colour of its group."""
    every = [curve_items(view, columns) for view in views for columns, _ in view.curves(incidence)]
    found, lines = list(pairs(views, reference, incidence)), []
    naming = Naming(every, wishes.labels, wishes.colors)
    for names, sides in found:
        ((view, own), (base, theirs)), outer = sides, None
        first, last = max(own.span.origin, theirs.span.origin), min(own.span.horizon, theirs.span.horizon)
        if first > last:
            raise DataError(f"{view.title} and {base.title} are never under observation at the same time.")
        times, complete = own.spread_over(first, last, theirs)
        (estimate, _, lower, upper), _ = compared(sides, questions.values(times), times, False)
        if wishes.band:
            at = differences.band_times(sides, None, None)
            outer = np.column_stack((at, *differences.band_of(sides, at, 1000)[2:]))
        look = naming.look(curve_items(view, names))
        look = look._replace(name=f"{look.name} less {naming.name(group_items(base))}")
        label = ", ".join([look.name, *(look.pattern or ())[1:]])
        limits = (lower, upper) if own.method == view.fitted.methods[0] else None
        lines.append(Line(label, times, estimate, limits, outer, look, complete))
    what = f"Difference in {'incidence' if incidence else 'survival'}"
    return draw_differences(lines, _frame(views, what, wishes._replace(at_risk=False), naming), ax)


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
