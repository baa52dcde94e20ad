"""Step curves with shaded intervals and a table of the number at risk."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints, evenly_spaced
from .style import COLOURS, DASHES, literal, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# For each group, the function that counts those at risk at some times.
Counters = Mapping[str, Callable[[Floats], Ints]]


class Line(NamedTuple):
    label: str
    times: Floats
    values: Floats
    limits: tuple[Floats, Floats] | None = None
    band: Floats | None = None  # columns of time, lower and upper
    look: tuple[int, int] | None = None  # the numbers of its colour and its dashes; by default, its own number
    stepped: bool = True  # or else its times are only some of those at which it moves


def _legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], **style: Any) -> None:
    """Older versions of matplotlib drop a label that begins with an underscore, so the labels are set afterwards."""
    for text, label in zip(ax.legend(handles, ["x"] * len(labels), **style).get_texts(), labels, strict=True):
        text.set_text(label)


def offscreen_axes(size: tuple[float, float] = (7, 4.6)) -> tuple[Figure, Axes]:
    """A figure that needs no display and leaves pyplot alone."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots()


def _at_risk_table(ax: Axes, counters: Counters) -> None:
    from matplotlib.ticker import MaxNLocator

    low, high = ax.get_xlim()
    ticks = np.array(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    ax.set_xticks(ticks)
    style: dict[str, Any] = {"textcoords": "offset points", "va": "top", "fontsize": "small"}
    ax.annotate("Number at risk", (0, 0), (0, -38), xycoords="axes fraction", weight="bold", **style)
    for row, (name, at_risk) in enumerate(counters.items()):
        drop = -52 - 13 * row
        ax.annotate(literal(name), (0, 0), (-18, drop), xycoords="axes fraction", ha="right", **style)
        for tick, count in zip(ticks, at_risk(ticks), strict=True):
            ax.annotate(f"{count:,}", (tick, 0), (0, drop), xycoords=("data", "axes fraction"), ha="center", **style)


def draw_curves(
    lines: Sequence[Line], labels: tuple[str, str], counters: Counters, ax: Axes | None, probabilities: bool = True
) -> Axes:
    ax, drawn = new_axes(ax), []
    for number, line in enumerate(lines):
        hue, pattern = line.look or (number, number)
        colour, dashes = COLOURS[hue % len(COLOURS)], DASHES[pattern % len(DASHES)]
        style: dict[str, Any] = {"drawstyle": "steps-post" if line.stepped else "default", "color": colour}
        drawn += ax.plot(line.times, line.values, linestyle=dashes, linewidth=1.6, label=literal(line.label), **style)
        if line.limits is not None:
            shade = 0.18 if len(lines) <= 3 else 0.07
            step: Any = "post" if line.stepped else None
            ax.fill_between(line.times, *line.limits, step=step, color=colour, alpha=shade, linewidth=0)
        if line.band is not None:
            ax.plot(line.band[:, 0], line.band[:, 1:], linewidth=0.6, **style)
    ax.set(xlabel=literal(labels[0]), ylabel=literal(labels[1]))
    if probabilities:
        ax.set_ylim(min(-0.02, ax.dataLim.y0), max(1.02, ax.dataLim.y1))
    ax.margins(x=0.02)
    _legend(ax, drawn, [literal(line.label) for line in lines], frameon=False, loc="best")
    if counters:
        _at_risk_table(ax, counters)
    return ax


def draw_differences(lines: Sequence[Line], labels: tuple[str, str], ax: Axes | None) -> Axes:
    ax = draw_curves(lines, labels, {}, ax, probabilities=False)
    ax.axhline(0, color="0.4", linewidth=0.8, zorder=1)
    return ax


def draw_sensitivity(lines: Sequence[Line], differences: bool, ax: Axes | None) -> Axes:
    """Each line's `times` are hazard ratios."""
    labels = "Hazard before entry over hazard after entry", "Difference in survival" if differences else "Survival"
    ax = draw_curves(lines, labels, {}, ax, probabilities=False)
    for line in ax.lines[-len(lines) :]:
        line.set(marker="o", markersize=3)
    ratios = np.unique(np.concatenate([line.times for line in lines]))
    ticks = ratios[evenly_spaced(len(ratios), 9)]
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.axvline(1, color="0.75", linewidth=0.8, zorder=1)
    if differences:
        ax.axhline(0, color="0.4", linewidth=0.8, zorder=1)
    return ax


def draw_stack(lines: Sequence[Line], labels: tuple[str, str], counters: Counters, ax: Axes | None, title: str) -> Axes:
    """Curves on the same times, as shaded layers. They run on a little, so that a jump at the last time shows."""
    ax, names = new_axes(ax), [literal(line.label) for line in lines]
    times = np.append(lines[0].times, lines[0].times[-1] + 0.015 * np.ptp(lines[0].times))
    heights = [np.append(line.values, line.values[-1]) for line in lines]
    layers = ax.stackplot(times, heights, labels=names, colors=COLOURS, step="post", alpha=0.85)
    ax.set(xlabel=literal(labels[0]), ylabel=literal(labels[1]), ylim=(0, 1.02))
    ax.margins(x=0.02)
    _legend(ax, layers[::-1], names[::-1], loc="upper left", framealpha=0.9, edgecolor="none")
    if title:
        ax.set_title(literal(title), loc="left", fontsize="medium", weight="bold")
    if counters:
        _at_risk_table(ax, counters)
    return ax
