"""Estimates with their limits, one under another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..support.arrays import Floats
from .style import COLOURS, literal, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_forest(
    labels: Sequence[str], estimate: Floats, lower: Floats, upper: Floats, measure: str, ratio: bool, ax: Axes | None
) -> Axes:
    """A row without limits is a reference level, and is drawn hollow. The numbers stand on the right."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    ax, rows, known = new_axes(ax, (7.5, 1.2 + 0.35 * len(labels))), np.arange(len(labels)), ~np.isnan(lower)
    if len(labels) > 12 and len((figure := ax.figure).axes) == 1 and isinstance(figure, Figure):
        figure.set_figheight(max(figure.get_figheight(), 1.2 + 0.25 * len(labels)))
    ax.hlines(rows[known], lower[known], upper[known], color=COLOURS[0], linewidth=1.6)
    ax.plot(estimate[known], rows[known], "s", color=COLOURS[0], markersize=5)
    ax.plot(estimate[~known], rows[~known], "s", color=COLOURS[0], markerfacecolor="white", markersize=5)
    ax.axvline(float(ratio), color="0.6", linewidth=0.8, zorder=1)
    if ratio:
        ax.set_xscale("log")
        low, high = ax.get_xlim()
        ax.xaxis.set_major_locator(
            LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if high / low < 12 else (1, 2, 5) if high / low < 500 else (1,))
        )
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_yticks(rows, [literal(label) for label in labels])
    ax.set(xlabel=measure, ylim=(len(labels) - 0.4, -0.6))
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    for row in rows[known]:
        text = f"{estimate[row]:#.3g} ({lower[row]:#.3g} to {upper[row]:#.3g})".replace("-", "\N{MINUS SIGN}")
        ax.annotate(text, (1.02, row), xycoords=("axes fraction", "data"), va="center", fontsize="small")
    return ax
