"""The plot of predicted survival against one covariate."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..support.arrays import Floats, evenly_spaced
from .style import COLOURS, literal, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 50


def draw_dependence(
    values: Sequence[Any], times: Floats, survival: Floats, covariate: Hashable, individual: bool, ax: Axes | None
) -> Axes:
    """`survival` is (values, times, rows)."""
    ax, numeric = new_axes(ax), pd.Series(values).dtype.kind in "iuf"
    places = np.array(values, dtype=float) if numeric else np.arange(len(values), dtype=float)
    order = np.argsort(places)
    for time, own, colour in zip(times, survival[order].transpose(1, 0, 2), cycle(COLOURS)):
        if individual:
            some = own[:, evenly_spaced(own.shape[1], _MOST_LINES)]
            ax.plot(places[order], some, color=colour, linewidth=0.5, alpha=0.25, zorder=1)
        ax.plot(
            places[order], own.mean(axis=1), "o-" if numeric else "o", color=colour, markersize=4, label=f"{time:g}"
        )
    if not numeric:
        ax.set_xticks(places, [literal(value) for value in values])
    ax.set(xlabel=literal(covariate), ylabel="Predicted survival", ylim=(0, 1))
    ax.legend(title="Time", frameon=False)
    return ax
