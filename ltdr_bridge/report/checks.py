"""One check, and the collection of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from ..diagnostics.finding import Finding
from . import check_plots
from .style import literal, new_axes
from .text import Alert, Block, Heading, Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Check(Summarised, Finding):
    """One check of a fit.

    Attributes
    ----------
    title : str
    table : DataFrame
    reading : str
        What the table shows, in plain words.
    flagged : bool
        Whether it deserves attention.
    """

    @classmethod
    def of(cls, finding: Finding) -> Check:
        return cls(**vars(finding))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the check on `ax`, or on a new figure, and return the axes."""
        ax = new_axes(ax, (6, 4))
        getattr(check_plots, self.picture.kind)(*self.picture.arguments, ax)
        ax.set_title(literal(self.title), loc="left", fontsize="medium", weight="bold", wrap=True)
        return ax

    def blocks(self) -> list[Block]:
        return [Heading(self.title), Alert(self.reading) if self.flagged else self.reading, self.table]

    def summary(self) -> Summary:
        """The reading and the table, as text."""
        return Summary(self.blocks())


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
        return Summary([block for check in self.values() for block in check.blocks()])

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
