"""The legend of a plot of curves."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .style import grow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# matplotlib passes over what has this label, also when it hands out the names in `ax.legend([...])`.
UNLISTED = "_nolegend_"
_MOST_INSIDE, _LONGEST = 5, 32


def add_legend(ax: Axes, entries: Sequence[tuple[Any, str]], **style: Any) -> None:
    """A large one stands beside a figure of our own, where it hides no curve."""
    labels = [textwrap.fill(label, _LONGEST, break_long_words=False) for _, label in entries]
    lines = [line for label in labels for line in label.splitlines()]
    style = {"frameon": False, "handlelength": 2.8, "fontsize": "small", "loc": "best", **style}
    if len(lines) > _MOST_INSIDE and len(ax.figure.axes) == 1:
        columns = -(-len(lines) // 20)
        if grow(ax, wider=columns * (0.7 + 0.065 * max(map(len, lines)))):
            style |= {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0, "ncols": columns}
    # Older versions of matplotlib drop a label that begins with an underscore, so the labels are set afterwards.
    legend = ax.legend([handle for handle, _ in entries], ["x"] * len(labels), **style)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
