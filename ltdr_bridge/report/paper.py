"""`paper_table`: any result as a journal prints it."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..support.checks import check_count, check_flag
from .documents import write_table
from .text import as_number

MINUS = "\N{MINUS SIGN}"
# The first of these that a table has, with its limits, is its estimate.
_ESTIMATES = (
    ("ratio", "ratio_lower", "ratio_upper"),
    *((name, "lower", "upper") for name in ("estimate", "hazard_ratio", "coef", "observed", "importance")),
)
_LEFT_OUT = ("se", "z", "df", "fmi", "coef", "lower", "upper")
_DESCRIPTION = ["group", "variable", "level", "statistic", "seen", "population"]


def _decimals(size: float, significant: int) -> int:
    """So that a number of this size shows so many digits."""
    return int(np.clip(significant - 1 - np.floor(np.log10(size)), 0, 12)) if 1e-12 < size < np.inf else 2


def _number(value: float, decimals: int, unknown: str = "not known") -> str:
    if np.isnan(value):
        return unknown
    text = f"{round(value, decimals) + 0.0:,.{decimals}f}"
    return text.replace("inf", "\N{INFINITY}").replace("-", MINUS)


def _p(value: float) -> str:
    if not 0.001 <= value <= 0.995:
        return "" if np.isnan(value) else "<0.001" if value < 0.001 else ">0.99"
    return f"{value:.3f}" if value < 0.1 else f"{value:.2f}"


def _cells(column: pd.Series, digits: int | None) -> list[str]:
    if column.name == "p" and column.dtype.kind == "f":
        return [_p(value) for value in column]
    is_time = column.name in ("time", "given", "start", "end", "quantile", "hazard_ratio", "reference_hazard_ratio")
    if column.dtype.kind == "f" and not is_time and column.name not in ("group", "subgroup", "reference", "cause"):
        sizes = column.abs().replace(np.inf, np.nan)
        if digits is not None or not (sizes % 1).any():
            return [_number(value, digits or 0, "") for value in column]
        most = _decimals(sizes.max(), 3) if sizes.max() < 0.1 else 3
        return [_number(value, min(most, _decimals(max(abs(value), 1e-9), 3)), "") for value in column]
    if column.dtype.kind in "iu" and column.name in ("change", "remaining"):
        return ["" if pd.isna(value) else _number(value, 0) for value in column]
    return [_label(value) for value in column]


def _label(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_label, value))
    return "" if pd.isna(value) else as_number(value) if isinstance(value, float) else str(value)


def _with_limits(table: pd.DataFrame, names: tuple[str, ...], digits: int | None, percent: bool) -> list[str]:
    """By default, half of a typical interval shows two digits. Each term of a model has a scale of its own."""
    values = table[list(names)].to_numpy(dtype=float) * (100 if percent else 1)
    widths = ((pd.Series(values[:, 2]) - pd.Series(values[:, 1])) / 2).where(lambda own: (own > 1e-9) & (own < np.inf))
    typical = widths.median() if widths.notna().any() else pd.Series(values[:, 0]).abs().max() / 10
    unknown, cells = "not reached" if "quantile" in table else "not known", []
    for row, width in zip(values, widths, strict=True):
        size = min(width, abs(row[0]) or width) if "term" in table and width > 0 else typical
        decimals = _decimals(size, 2) if digits is None else digits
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


def _results(table: pd.DataFrame, digits: int | None, percent: bool, measure: str | None) -> pd.DataFrame:
    names = next((names for names in _ESTIMATES if set(names) <= set(table.columns)), None)
    if percent and (names is None or "ratio" in names[0] or table.attrs.get("ratio")):
        raise DataError("percent is for a table of probabilities or their differences, and this is not one.")
    found = []
    for name, column in table.items():
        heading = (
            name
            if name == "p" or not isinstance(name, str) or not name.islower()
            else name.replace("_", " ").capitalize()
        )
        if names is not None and name == names[0]:
            heading = (
                f"{measure or table.attrs.get('ratio') or heading}{', %' * percent} ({table.attrs.get('limits', 'CI')})"
            )
            found.append(pd.Series(_with_limits(table, names, digits, percent), name=heading, dtype=object))
        elif names is None or not (name in (*names, *_LEFT_OUT) or (name == "method" and column.nunique() == 1)):
            found.append(pd.Series(_cells(column, digits), name=_label(heading), dtype=object))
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
    sources = ["seen", "population"] if table["population"].notna().any() else ["seen"]
    rows = []
    for (variable, level, kind), own in table.groupby(
        [table["variable"], table["level"].map(_label), kinds], sort=False
    ):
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


def paper_table(
    result: pd.DataFrame, path: str | os.PathLike[str] | None = None, *, digits: int | None = None,
    percent: bool = False,
) -> pd.DataFrame:  # fmt: skip
    """A result as a journal prints it, with each estimate as "estimate (lower to upper)".

    Parameters
    ----------
    result : DataFrame
        Any table that the package gives, such as that of `survival`, `compare`, `regression` or `describe`. A table of
        text stays as it is, so you can edit what this function returns and then save that.
    path : a file name, optional
        Also save the table, as .docx, .tex, .html or .csv. Labels stay text in each.
    digits : int, optional
        The number of decimals. By default it suits the width of the intervals.
    percent : bool
        Show probabilities, or their differences, as percentages.

    Returns
    -------
    DataFrame
        Of text.

    Examples
    --------
    fit = ltdr.fit(ltdr.load_channing(), event="died", by="sex", start=840, invalid="drop", bootstrap=0)
    ltdr.paper_table(fit.survival([900, 1020]), "survival.docx", percent=True)
    """
    if not isinstance(result, pd.DataFrame) or result.empty:
        raise DataError("paper_table needs a table with at least one row, such as fit.survival([5]) or fit.describe().")
    digits, percent = None if digits is None else check_count("digits", digits, 0), check_flag("percent", percent)
    result, measure = result._for_paper() if hasattr(type(result), "_for_paper") else (result, None)
    if not isinstance(result.index, pd.RangeIndex) and (result.index.dtype.kind not in "iu" or result.index.name):
        result = result.reset_index(names=[name or "" for name in result.index.names], allow_duplicates=True)
    if list(result.columns) == _DESCRIPTION:
        table = _description(result, digits)
    else:
        table = _results(result, digits, percent, measure)
    if path is not None:
        write_table(table, path)
    return table
