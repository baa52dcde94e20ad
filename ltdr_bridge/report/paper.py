"""A table of numbers as text, in the way that journals print it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .text import as_number

MINUS = "\N{MINUS SIGN}"
# The first of these that a table has, with its limits, is its estimate.
_ESTIMATES = (
    ("ratio", "ratio_lower", "ratio_upper"),
    *((name, "lower", "upper") for name in ("estimate", "hazard_ratio", "coef", "observed", "importance")),
)
_LEFT_OUT = ("se", "z", "df", "fmi", "coef", "lower", "upper")
_ARGUMENTS = ("time", "given", "start", "end", "quantile", "trim", "group", "subgroup", "reference", "cause", "row")
_DESCRIPTION = ["group", "variable", "level", "statistic", "seen", "population"]


def _decimals(size: float, significant: int) -> int:
    """So that a number of this size shows so many digits."""
    return int(np.clip(significant - 1 - np.floor(np.log10(size)), 0, 12)) if 1e-12 < size < np.inf else 2


def _number(value: float, decimals: int, unknown: str = "not known") -> str:
    """Only a count has a comma below 10,000, since another such number may be a year."""
    if np.isnan(value):
        return unknown
    text = f"{round(value, decimals) + 0.0:{',' if abs(value) >= 1e4 or not decimals else ''}.{decimals}f}"
    return text.replace("inf", "\N{INFINITY}").replace("-", MINUS)


def _p(value: float) -> str:
    if not 0.001 <= value <= 0.995:
        return "" if np.isnan(value) else "<0.001" if value < 0.001 else ">0.99"
    return f"{value:.3f}" if value < 0.1 else f"{value:.2f}"


def _cells(column: pd.Series, digits: int | None, is_argument: bool) -> list[str]:
    """An argument, such as a time or a group, is shown as it was given."""
    if column.dtype.kind in "iu" and column.name in ("change", "remaining"):
        return ["" if pd.isna(value) else _number(value, 0) for value in column]
    if column.dtype.kind != "f" or is_argument:
        return [_label(value) for value in column]
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if str(column.name).partition("_")[0] == "p":
        return [_p(value) for value in values]
    sizes = pd.Series(np.abs(values)).replace(np.inf, np.nan)
    if digits is not None or not (sizes % 1).any():
        return [_number(value, digits or 0, "") for value in values]
    most = _decimals(sizes.max(), 3) if sizes.max() < 0.1 else 3
    return [_number(value, min(most, _decimals(max(abs(value), 1e-9), 3)), "") for value in values]


def _heading(name: Any) -> str:
    """The columns of predictions are times, or causes and times."""
    if isinstance(name, float | tuple):
        *causes, time = name if isinstance(name, tuple) else [name]
        if time == "":  # a former index
            return _heading(causes[0])
        return " ".join([*map(_label, causes), f"{'at time' if causes else 'Time'} {_label(time)}"]).strip()
    if name == "p" or not isinstance(name, str) or not name.islower():
        return _label(name)
    words = " ".join(word.upper() if word in ("auc", "rmst", "sd", "se") else word for word in name.split("_"))
    return words[0].upper() + words[1:]


def _label(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_label, value))
    return "" if pd.isna(value) else as_number(value) if isinstance(value, float) else str(value)


def _with_limits(table: pd.DataFrame, names: tuple[str, ...], digits: int | None, percent: bool) -> list[str]:
    """By default, half of a typical interval shows two digits. Each term of a model has a scale of its own."""
    values = table[list(names)].to_numpy(dtype=float) * (100 if percent else 1)
    widths = ((pd.Series(values[:, 2]) - pd.Series(values[:, 1])) / 2).where(lambda own: (own > 1e-9) & (own < np.inf))
    typical = widths.median() if widths.notna().any() else pd.Series(values[:, 0]).abs().max() / 10
    is_ratio = "ratio" in f"{names[0]} {table.attrs.get('measure', '')}".lower()
    unknown, cells = "not reached" if "quantile" in table else "not known", []
    for row, width in zip(values, widths, strict=True):
        size = min(width, abs(row[0]) or width) if "term" in table and width > 0 else typical
        decimals = max(_decimals(size, 2), 2 * is_ratio, 1 * percent) if digits is None else digits
        estimate, lower, upper = (_number(value, decimals, unknown) for value in row)
        has_limits = not np.isnan(row[1:]).all()
        cells.append(
            f"{estimate} ({lower} to {upper})"
            if has_limits
            else as_number(row[0])
            if "term" in table and row[0] in (0, 1)
            else estimate
        )
    return cells


def _estimate_of(table: pd.DataFrame) -> tuple[str, ...] | None:
    names = next((names for names in _ESTIMATES if set(names) <= set(table.columns)), None)
    if names is not None and names[0] == "coef" and (table["lower"] > 0).all():
        with np.errstate(over="ignore"):
            if np.allclose(np.exp(2 * table["coef"]), table["lower"] * table["upper"], rtol=1e-6):
                raise DataError("These limits are those of the hazard ratio, so keep the column hazard_ratio.")
    return names


def _results(table: pd.DataFrame, digits: int | None, percent: bool) -> pd.DataFrame:
    names, notes = _estimate_of(table), table.attrs
    shares = [
        name
        for name in table
        if name == "predicted" or (isinstance(name, float | tuple) and table[name].dtype.kind == "f")
    ]
    if percent and not notes.get("shares", bool(shares)):
        raise DataError("percent is for a table of probabilities or their differences, as the package gave it.")
    found, arguments = [], [*_ARGUMENTS, *["hazard_ratio", "reference_hazard_ratio"] * ("estimate" in table)]
    left_out = [*(names or ()), *_LEFT_OUT, *["method"] * notes.get("one_method", False)] if names else []
    for name, column in table.items():
        if names is not None and name == names[0]:
            heading = f"{notes.get('measure') or _heading(name)}{', %' * percent} ({notes.get('limits', 'CI')})"
            found.append(pd.Series(_with_limits(table, names, digits, percent), name=heading, dtype=object))
        elif name not in left_out:
            scaled = percent and name in shares
            cells = _cells(
                100 * column if scaled else column, 1 if scaled and digits is None else digits, name in arguments
            )
            found.append(pd.Series(cells, name=_heading(name) + ", %" * scaled, dtype=object))
    return pd.concat(sorted(found, key=lambda column: column.name == "p"), axis=1)


def _statistic(values: dict[str, float], decimals: int) -> str:
    """One cell of a description."""
    shown = {name: _number(value, decimals, "") for name, value in values.items()}
    if "share" in values:
        share, count = _number(100 * values["share"], 1, ""), _number(values["count"], 0, "")
        return f"{count} ({share}%)" if count and share else count or f"{share}%" * bool(share)
    if "mean" in values:
        return "{mean} ({sd})".format(**shown) * bool(shown["mean"])
    if "median" in values:
        return "{median} ({q1} to {q3})".format(**shown) * bool(shown["median"])
    return next(iter(shown.values()))


def _description(table: pd.DataFrame, digits: int | None) -> pd.DataFrame:
    """A row for each characteristic, and a column for each group as seen and as a population."""
    kinds = table["statistic"].replace({"sd": "mean", "share": "count", "q1": "median", "q3": "median"})
    titles = {"mean": "{0}, mean (SD)", "median": "{0}, median (quartiles)", "missing": "{0}: missing"}
    levels = table["level"].map(lambda level: "" if pd.isna(level) else _label(level).strip() or "(empty text)")
    sources = ["seen", "population"] if table["population"].notna().any() else ["seen"]
    rows = []
    for (variable, level, kind), own in table.groupby([table["variable"], levels, kinds], sort=False):
        spread = own.loc[own["statistic"] == "sd", "seen"] if kind == "mean" else own["seen"]
        decimals = _decimals(spread.abs().max(), 2 if kind == "mean" else 3) if digits is None else digits
        cells = {"Characteristic": titles.get(kind, "{0}: {1}" if level else "{0}").format(variable, level)}
        for group, part in own.groupby("group", sort=False):
            for source in sources:
                values = dict(zip(part["statistic"], part[source], strict=True))
                heading = f"{group}, {source}" if len(sources) > 1 else str(group)
                cells[heading] = _statistic(values, 0 if kind in ("number", "missing") else decimals)
        rows.append(cells)
    return pd.DataFrame(rows, dtype=object).fillna("")


def as_printed(table: pd.DataFrame, digits: int | None = None, percent: bool = False) -> pd.DataFrame:
    """The index becomes a column where it names the rows: if it is text, or in a table about single subjects."""
    is_of_subjects = not {"method", "term", "variable", "step", "covariate"} & set(table.columns) and any(
        dtype.kind == "f" for dtype in table.dtypes
    )
    index = table.index
    if index.dtype.kind not in "iu" or index.name or (is_of_subjects and not index.equals(pd.RangeIndex(len(index)))):
        table = table.reset_index(names=[name or "row" for name in index.names], allow_duplicates=True)
    return _description(table, digits) if list(table.columns) == _DESCRIPTION else _results(table, digits, percent)
