"""What all plots share. This does not import matplotlib until a figure is made."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..support.arrays import Floats, evenly_spaced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#7F7F7F")
DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 2)), (0, (8, 2)))
_MOST_POINTS = 2500


def literal(text: object) -> str:
    """A label that matplotlib shows as it is, never as mathematics."""
    return str(text).replace("$", r"\$")


def thinned(values: Floats) -> Floats:
    """At most as many values as a plot can show, with both ends."""
    return values[evenly_spaced(len(values), _MOST_POINTS)]


def new_axes(ax: Axes | None, size: tuple[float, float] = (7, 4.6)) -> Axes:
    """The user's axes, or those of a new pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax
