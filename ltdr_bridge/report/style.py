"""What all plots share. This does not import matplotlib until a figure is made."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..support.arrays import Floats, evenly_spaced

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#7F7F7F")
DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (9, 2)), (0, (4, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (3, 4)))
MARKERS = "os^DvPX*"
SIZE = (7.0, 4.2)
# Under each heading: each group's name, and the function that gives its counts at some times.
Counters = Mapping[str, Sequence[tuple[str, Callable[[Floats], Floats]]]]
_MOST_POINTS, _OURS = 2500, "ltdr_figure"


def literal(text: object) -> str:
    """A label that matplotlib shows as it is, never as mathematics."""
    return str(text).replace("$", r"\$")


def thinned(values: Floats) -> Floats:
    """At most as many values as a plot can show, with both ends."""
    return values[evenly_spaced(len(values), _MOST_POINTS)] if len(values) else values


def new_figure(size: tuple[float, float], offscreen: bool = False) -> Figure:
    """An `offscreen` one needs no display and leaves pyplot alone."""
    if offscreen:
        from matplotlib.figure import Figure

        figure = Figure(figsize=size, layout="constrained")
    else:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=size, layout="constrained")
    figure.set_gid(_OURS)
    return figure


def offscreen_axes(size: tuple[float, float] = SIZE) -> tuple[Figure, Axes]:
    figure = new_figure(size, offscreen=True)
    return figure, figure.subplots()


def new_axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """The user's axes, or those of a new pyplot figure."""
    ax = new_figure(size).subplots() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def grow(ax: Axes, wider: float = 0.0, taller: float = 0.0) -> bool:
    """Enlarge a figure of our own by so many inches, once for each row of panels. The user's keep their size."""
    figure: Any = ax.figure
    if figure.get_gid() != _OURS:
        return False
    if (place := ax.get_subplotspec()) is None or place.is_first_col():
        figure.set_size_inches(figure.get_size_inches() + (wider, taller))
    return True
