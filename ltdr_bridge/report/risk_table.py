"""The numbers at risk under a plot. They are laid out at each drawing, so they follow the axis's limits and ticks."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from ..support.arrays import Floats
from .style import Counters, grow, literal

_LINE, _GAP = 12.5, 6.0  # in points
_LONGEST_LINE = 70


class RiskTable(Artist):
    """`blocks` has a row for each group under each heading. A count that is NaN is left blank."""

    def __init__(self, longest_beside: int) -> None:
        super().__init__()
        self.blocks: dict[str, list[tuple[str, Any]]] = {}
        self.longest_beside = longest_beside
        self.set_clip_on(False)

    def _lines(self) -> Iterator[tuple[str, Any, bool]]:
        """Each line's text, its counter, and whether it is a heading. Long names get lines of their own."""
        names = [name for rows in self.blocks.values() for name, _ in rows]
        beside = all(len(name) <= self.longest_beside and "\n" not in name for name in names)
        for heading, rows in self.blocks.items():
            yield heading, None, True
            for name, counter in rows:
                if not beside:
                    yield from ((part, None, False) for part in textwrap.wrap(name, _LONGEST_LINE))
                yield name * beside, counter, False

    @property
    def height(self) -> float:
        """In inches."""
        return (_LINE * sum(1 for _ in self._lines()) + _GAP * len(self.blocks)) / 72

    def _ticks(self) -> Floats:
        assert self.axes is not None
        (low, high), ticks = sorted(self.axes.get_xlim()), np.asarray(self.axes.xaxis.get_majorticklocs())
        slack = 1e-9 * (high - low)
        return np.asarray(ticks[(ticks >= low - slack) & (ticks <= high + slack)])

    def _texts(self, renderer: Any) -> list[Text]:
        ax: Any = self.axes
        point, ticks, under = renderer.points_to_pixels(1), self._ticks(), ax.xaxis.get_tightbbox(renderer)
        places = ax.transData.transform(np.column_stack((ticks, np.full(len(ticks), ax.get_ylim()[0]))))[:, 0]
        y, texts, names = min(ax.bbox.y0, np.inf if under is None else under.y0), [], []
        left = ax.bbox.x0

        def put(x: float, words: str, **style: Any) -> Text:
            texts.append(text := Text(x, y, literal(words), va="baseline", fontsize="small", **style))
            text.set_figure(ax.figure)
            return text

        for words, counter, is_heading in self._lines():
            y -= point * (_LINE + _GAP * is_heading)
            if counter is None:
                put(ax.bbox.x0, words, weight="bold" if is_heading else "normal")
                continue
            names += [put(left, words, ha="right")] if words else []
            for x, count in zip(places, counter(ticks), strict=True):
                if not np.isnan(count):
                    left = min(left, put(x, f"{count:,.0f}", ha="center").get_window_extent(renderer).x0)
        for name in names:
            name.set_x(left - 8 * point)
        return texts

    def draw(self, renderer: Any) -> None:
        for text in self._texts(renderer) if self.get_visible() else ():
            text.draw(renderer)
        self.stale = False

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        if renderer is None:
            from matplotlib.backends.backend_agg import RendererAgg

            renderer = RendererAgg(1, 1, self.figure.dpi)
        return Bbox.union([text.get_window_extent(renderer) for text in self._texts(renderer)])


class _MakingRoom:
    """Where nothing else makes room for the table, the axes give up some of their own, wherever they are moved."""

    def __init__(self, ax: Axes, table: RiskTable) -> None:
        self.ax, self.table = ax, table

    def get_subplotspec(self) -> Any:
        """For tight_layout."""
        return self.ax.get_subplotspec()

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        box = self.ax.get_position(original=True)
        for twin in ax.figure.axes:
            if twin.get_axes_locator() is None and twin.get_position(original=True).bounds == box.bounds:
                twin.set_axes_locator(self)
        taken = min(self.table.height * ax.figure.dpi / ax.figure.bbox.height, 0.6 * box.height)
        return Bbox.from_extents(box.x0, box.y0 + taken, box.x1, box.y1)


def add_risk_table(ax: Axes, counters: Counters, unnamed: str) -> None:
    """A second plot on the same axes adds rows. A row without a name is then called `unnamed`."""
    figure: Any = ax.figure.figure
    is_laid_out = figure.get_layout_engine() is not None
    table = next((artist for artist in ax.artists if isinstance(artist, RiskTable)), None)
    if table is None:
        ax.add_artist(table := RiskTable(18 if is_laid_out else 8))
        table.set_label(unnamed)
    before = table.height
    for heading, rows in counters.items():
        earlier = [(name or str(table.get_label()), counter) for name, counter in table.blocks.get(heading, ())]
        table.blocks[heading] = earlier + [(name or unnamed * bool(earlier), counter) for name, counter in rows]
    if is_laid_out:
        grow(ax, taller=table.height - before)
    elif ax.get_axes_locator() is None:
        ax.set_axes_locator(_MakingRoom(ax, table))
