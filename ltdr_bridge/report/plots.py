"""Survival curves with shaded intervals and a table of the number at risk."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .style import COLOURS, DASHES, literal, thinned

if TYPE_CHECKING:
    from .result import Fit


def new_axes(ax: Axes | None, size: tuple[float, float] = (7, 4.6)) -> Axes:
    """The user's axes, or those of a new pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def offscreen_axes(size: tuple[float, float] = (7, 4.6)) -> tuple[Figure, Axes]:
    """A figure that needs no display and leaves pyplot alone."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots()


def _at_risk_table(ax: Axes, fits: Mapping[str, Fit]) -> None:
    low, high = ax.get_xlim()
    ticks = np.array(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    ax.set_xticks(ticks)
    style: dict[str, Any] = {"textcoords": "offset points", "va": "top", "fontsize": "small"}
    ax.annotate("Number at risk", (0, 0), (0, -38), xycoords="axes fraction", weight="bold", **style)
    for row, (name, fit) in enumerate(fits.items()):
        drop = -52 - 13 * row
        ax.annotate(literal(name), (0, 0), (-18, drop), xycoords="axes fraction", ha="right", **style)
        for tick, count in zip(ticks, fit._cohort.followed.at_risk(ticks), strict=True):
            ax.annotate(f"{count:,}", (tick, 0), (0, drop), xycoords=("data", "axes fraction"), ha="center", **style)


def plot_curves(fits: Mapping[str, Fit], ax: Axes | None, intervals: bool, band: bool, at_risk: bool) -> Axes:
    """`fits` has an entry a group, or one entry named ""."""
    ax = new_axes(ax)
    styles, lines, labels = cycle(zip(COLOURS, DASHES, strict=True)), [], []
    for name, fit in fits.items():
        bands = fit.band() if band else None
        for method, inference in fit._inference.items():
            times = thinned(fit._jumps(inference))
            estimate, _, lower, upper = inference.survival(times)
            colour, dashes = next(styles)
            lines += ax.step(times, estimate, where="post", color=colour, linestyle=dashes, linewidth=1.6)
            labels.append(literal(", ".join([name] * bool(name) + [method] * (not name or len(fit.methods) > 1))))
            if intervals:
                shade = 0.18 if len(fits) * len(fit.methods) <= 3 else 0.07
                ax.fill_between(times, lower, upper, step="post", color=colour, alpha=shade, linewidth=0)
            if bands is not None:
                own = bands[bands["method"] == method]
                limits = thinned(own[["time", "lower", "upper"]].to_numpy())
                ax.step(limits[:, 0], limits[:, 1:], where="post", color=colour, linewidth=0.6)
    first = next(iter(fits.values()))
    origins = {fit.conditional_on for fit in fits.values()}
    given = f"{first.conditional_on:.4g}" if len(origins) == 1 else "the group's first entry"
    ax.set(xlabel=literal(first._cohort.time_label), ylabel=f"Survival, given survival to {given}")
    ax.set_ylim(min(-0.02, ax.dataLim.y0), max(1.02, ax.dataLim.y1))
    ax.margins(x=0.02)
    for line, label in zip(lines, labels, strict=True):
        line.set_label(label)
    ax.legend(lines, labels, frameon=False, loc="best")
    if at_risk:
        _at_risk_table(ax, fits)
    return ax
