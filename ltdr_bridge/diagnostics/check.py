"""One check, and the collection of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ..report.style import literal
from ..report.text import Alert, Block, Heading, Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LEVEL = 0.05


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


@dataclass(frozen=True, repr=False)
class Check(Summarised):
    """`reading` says in plain words what `table` shows; `flagged` says that it deserves attention."""

    title: str
    reading: str
    flagged: bool
    table: pd.DataFrame
    _draw: Callable[[Axes], object]

    def plot(self, ax: Axes | None = None) -> Axes:
        from ..report.plots import new_axes

        ax = new_axes(ax, (6, 4))
        self._draw(ax)
        ax.set_title(literal(self.title), loc="left", fontsize="medium", weight="bold", wrap=True)
        return ax

    def _blocks(self) -> list[Block]:
        return [Heading(self.title), Alert(self.reading) if self.flagged else self.reading, self.table]

    def summary(self) -> Summary:
        return Summary(self._blocks())


class Diagnostics(Summarised, Mapping[str, Check]):
    """The checks, by name."""

    def __init__(self, checks: Mapping[str, Check]) -> None:
        self._checks = checks

    def __getitem__(self, name: str) -> Check:
        return self._checks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._checks)

    def __len__(self) -> int:
        return len(self._checks)

    def summary(self) -> Summary:
        return Summary([block for check in self.values() for block in check._blocks()])

    def plot(self, figure: Figure | None = None) -> Figure:
        """Every check's plot, in a grid."""
        if figure is None:
            import matplotlib.pyplot as plt

            figure = plt.figure()
        rows = -(-len(self) // 3)
        figure.set_size_inches(16, 3.7 * rows)
        figure.set_layout_engine("constrained")
        for position, check in enumerate(self.values(), 1):
            check.plot(figure.add_subplot(rows, 3, position))
        return figure
