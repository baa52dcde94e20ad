"""The plot of predicted survival or incidence against one covariate."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..support.arrays import Floats, evenly_spaced
from .calibration import cause_label
from .style import COLOURS, literal, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 50


def draw_dependence(
    values: Sequence[Any], times: Floats, predicted: Floats, covariate: Hashable, individual: bool, ax: Axes | None,
    cause: Hashable | None = None,
) -> Axes:  # fmt: skip
    """`predicted` is (values, times, rows). A blank has no place among numbers, so there it is a level line."""
    blank = pd.Series(values).isna().to_numpy()
    ax, numeric = new_axes(ax), pd.Series(values).dtype.kind in "iuf" and not blank.all()
    places = np.array(values, dtype=float) if numeric else np.arange(len(values), dtype=float)
    order = np.argsort(places)[: np.count_nonzero(~np.isnan(places))]
    for time, every, colour in zip(times, predicted.transpose(1, 0, 2), cycle(COLOURS)):
        own = every[order]
        if individual:
            some = own[:, evenly_spaced(own.shape[1], _MOST_LINES)]
            ax.plot(places[order], some, color=colour, linewidth=0.5, alpha=0.25, zorder=1)
        ax.plot(
            places[order], own.mean(axis=1), "o-" if numeric else "o", color=colour, markersize=4, label=f"{time:g}"
        )
        if numeric and blank.any():
            ax.axhline(every[blank].mean(), color=colour, linestyle="--", linewidth=1, label=f"{time:g}, if missing")
    if not numeric:
        ax.set_xticks(places, ["missing" if pd.isna(value) else literal(value) for value in values])
    what = "survival" if cause is None else f"incidence of {cause_label(cause)}"
    ax.set(xlabel=literal(covariate), ylabel=f"Predicted {what}", ylim=(0, 1))
    ax.legend(title="Time", frameon=False)
    return ax
