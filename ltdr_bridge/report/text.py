"""Headings, facts and tables that print as text and display as HTML."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

WIDTH = 100
_NOISE = 1e-11  # what is left of 0 after rounding errors


class Heading(NamedTuple):
    text: str


class Alert(NamedTuple):
    text: str


class Facts(NamedTuple):
    rows: Sequence[tuple[str, str]]


Block: TypeAlias = Heading | Alert | Facts | pd.DataFrame | str


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that data cannot drive a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def as_number(value: float) -> str:
    """A time or a label: as it was typed, or else to five digits and at least two decimals."""
    if not math.isfinite(value) or abs(value) < _NOISE:
        return "0" if abs(value) < _NOISE else f"{value:g}"
    if math.isclose(value, float(f"{value:.7g}"), rel_tol=1e-12):
        return f"{value:.7g}" if abs(value) < 1e7 else f"{value:.0f}"
    return f"{value:.{max(2, 4 - math.floor(math.log10(abs(value))))}f}"


def _formatted(table: pd.DataFrame) -> pd.DataFrame:
    def cells(column: pd.Series) -> list[str]:
        if column.dtype.kind != "f" or column.name in ("time", "given", "quantile", "start", "end"):
            return [as_number(value) if isinstance(value, float) else str(value) for value in column]
        if column.name == "p":
            shown = ["<0.0001" if value < 1e-4 else f"{value:.3g}" for value in column]
        else:
            # A coefficient may be as small as its covariate is large.
            column = column if "coef" in table else column.mask(column.abs() < _NOISE, 0.0)
            largest = column.abs().replace(float("inf"), 0).max()
            tiny, decimals = 0 < largest < 1e-3 or largest >= 1e9, 4 if largest < 100 else 2
            shown = [f"{value:.3g}" if tiny else f"{round(value, decimals) + 0.0:.{decimals}f}" for value in column]
        blank = column.isna() & ("term" in table)  # a reference level has no limits
        return ["" if empty else text for empty, text in zip(blank, shown, strict=True)]

    return pd.DataFrame({name: cells(column) for name, column in table.items()})


def _as_text(block: Block) -> str:
    if isinstance(block, pd.DataFrame):
        return _formatted(block).to_string(index=False)
    if isinstance(block, Heading):
        return f"{block.text}\n{'-' * min(len(block.text), WIDTH)}"
    if isinstance(block, Alert):
        return textwrap.fill(f"Warning: {block.text}", WIDTH, subsequent_indent="  ")
    if isinstance(block, Facts):
        width = max(len(name) for name, _ in block.rows) + 2
        return "\n".join(
            textwrap.fill(value, WIDTH, initial_indent=name.ljust(width), subsequent_indent=" " * width)
            for name, value in block.rows
        )
    return textwrap.fill(block, WIDTH)


def as_html(block: Block) -> str:
    if isinstance(block, pd.DataFrame):
        with pd.option_context("display.max_colwidth", None):
            table = _formatted(block).to_html(index=False, border=0, escape=True)
        return f'<div class="table" style="overflow-x:auto">{table}</div>'
    if isinstance(block, Heading):
        return f"<h3>{escape(block.text)}</h3>"
    if isinstance(block, Alert):
        style = "border-left:4px solid #d55e00;padding:.4em .8em;background:rgba(213,94,0,.09)"
        return f'<p style="{style}"><strong>Warning:</strong> {escape(block.text)}</p>'
    if isinstance(block, Facts):
        left = 'style="text-align:left"'
        rows = "".join(f"<tr><th {left}>{escape(k)}</th><td {left}>{escape(v)}</td></tr>" for k, v in block.rows)
        return f'<table class="facts">{rows}</table>'
    return f"<p>{escape(block)}</p>"


def in_notebook(html: str) -> str:
    """The classes keep a notebook from reading $...$ in a label as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


class Summary(str):
    """Text that a notebook displays as HTML."""

    blocks: Sequence[Block]

    def __new__(cls, blocks: Sequence[Block]) -> Summary:
        parts = (_as_text(block) + ("\n" if isinstance(block, Heading) else "\n\n") for block in blocks)
        summary = super().__new__(cls, printable("".join(parts).rstrip()))
        summary.blocks = blocks
        return summary

    def __getnewargs__(self) -> tuple[Any]:
        return (self.blocks,)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return in_notebook("".join(map(as_html, self.blocks)))


class Summarised:
    """Prints, and displays in a notebook, as its summary."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
