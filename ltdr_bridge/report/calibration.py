"""The plot of observed against predicted risk."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import pandas as pd

from .style import COLOURS, literal, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def cause_label(cause: Hashable) -> str:
    return literal(cause if isinstance(cause, str) else f"cause {cause}")


def draw_calibration(table: pd.DataFrame, ax: Axes | None, cause: Hashable | None = None) -> Axes:
    ax = new_axes(ax, (5, 5))
    ax.plot(table["predicted"], table["observed"], "o-", color=COLOURS[0], linewidth=1, clip_on=False)
    ax.vlines(table["predicted"], table["lower"], table["upper"], color=COLOURS[0], linewidth=1)
    ax.plot([0, 1], [0, 1], "--", color=COLOURS[-1], linewidth=1, zorder=0)
    top = min(1.0, max(1.05 * table[["predicted", "observed", "upper"]].max().max(), 1e-6))
    period = f"from {table['given'].iloc[0]:g} to {table['time'].iloc[0]:g}"
    risk = "risk" if cause is None else f"incidence of {cause_label(cause)}"
    ax.set(xlim=(0, top), ylim=(0, top), xlabel=f"Predicted {risk} {period}", ylabel=f"Observed {risk}", aspect="equal")
    return ax
