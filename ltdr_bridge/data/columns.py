"""Finding a column and reading it as numbers or categories, with errors that name the rows."""

from __future__ import annotations

import difflib
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from .._arrays import Bools, Floats
from ..errors import DataError, warn
from .design import Design, Levels

MAX_LEVELS = 1000


def plain(value: object) -> object:
    """A numpy scalar as the Python value it holds, which prints without its type."""
    return value.item() if isinstance(value, np.generic) else value


def loose(name: object) -> str:
    """A name or label without its case and spaces."""
    return "".join(str(name).split()).casefold()


def listing(values: Iterable[object], most: int = 5) -> str:
    shown: list[str] = []
    for value in values:
        if len(shown) == most:
            return ", ".join([*shown, "..."])
        text = repr(plain(value))
        shown.append(text if len(text) <= 60 else text[:57] + "...")
    return ", ".join(shown)


def where(index: pd.Index, mask: Bools) -> str:
    """Such as "3 rows (4, 17, 20)"."""
    count = int(mask.sum())
    return f"{count:,} {'row' if count == 1 else 'rows'} ({listing(index[mask][:6])})"


def matching_columns(columns: Iterable[Hashable], name: Hashable) -> list[Hashable]:
    """The columns called `name` or, if none is, those that differ only in case and spaces."""
    labels = list(columns)
    return [c for c in labels if c == name] or [c for c in labels if loose(c) == loose(name)]


def find_column(data: pd.DataFrame, name: Hashable, purpose: str) -> pd.Series:
    if not isinstance(name, Hashable):
        raise DataError(f"{purpose} must be the name of a column, not a {type(name).__name__}.")
    found = matching_columns(data.columns, name)
    if len(found) == 1:
        return data[found[0]]
    if found:
        raise DataError(
            f"{name!r} ({purpose}) matches {len(found)} columns: {listing(found)}. "
            "Give the exact name, or rename one of them."
        )
    known = {loose(column): column for column in data.columns}
    near = difflib.get_close_matches(loose(name), known, n=1, cutoff=0.5)
    hint = f"Did you mean {known[near[0]]!r}? " if near else ""
    raise DataError(f"There is no column {name!r} ({purpose}). {hint}The columns: {listing(data.columns, 20)}.")


def is_temporal(column: pd.Series) -> bool:
    if column.dtype == object:
        return types.infer_dtype(column) in ("date", "datetime", "timedelta", "time", "datetime64")
    return column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype)


def as_numbers(column: pd.Series, remedy: str = "") -> Floats:
    """The column as floats, NaN where it is missing. Any word in it is an error."""
    if is_temporal(column) or column.dtype.kind == "c":
        raise DataError(f"Column {column.name!r} holds {column.dtype} values. Convert it to plain numbers.")
    if not types.is_numeric_dtype(column):
        text = column.astype(object)
        numbers = pd.to_numeric(text, errors="coerce")
        stray = (numbers.isna() & text.notna()).to_numpy()
        if stray.any():
            raise DataError(
                f"Column {column.name!r} should hold numbers, but has {listing(text[stray].unique())} in "
                f"{where(column.index, stray)}. Correct those cells, or declare them as missing "
                f"(na_values= in read_cohort).{remedy}"
            )
        column = numbers
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def _mostly_numbers(labels: pd.Index, counts: np.ndarray) -> bool:
    """Whether a text column is a numeric one spoilt by some words."""
    is_number = np.asarray(pd.to_numeric(labels.astype(object), errors="coerce").notna())
    return bool(counts[is_number].sum() * 2 >= counts.sum())


def as_categories(column: pd.Series) -> tuple[Floats, tuple[Hashable, ...]]:
    """Codes and labels. Labels are sorted, unless the column is categorical and has its own order."""
    try:
        categories = pd.Categorical(column).remove_unused_categories()
    except TypeError:
        raise DataError(f"Column {column.name!r} holds values that are neither numbers nor labels.") from None
    labels = tuple(categories.categories.tolist())
    if len(labels) > MAX_LEVELS:
        raise DataError(
            f"Column {column.name!r} has {len(labels):,} categories ({listing(labels, 3)}); the limit is "
            f"{MAX_LEVELS:,}. If it is an identifier, leave it out; otherwise merge categories."
        )
    spellings: dict[str, list[Hashable]] = {}
    for label in labels:
        spellings.setdefault(loose(label), []).append(label)
    for alike in spellings.values():
        if len(alike) > 1:
            warn(
                f"Column {column.name!r} has categories that differ only in case or spaces: "
                f"{listing(alike)}. They are kept apart; if they are one category, spell them alike."
            )
    return np.where(categories.codes < 0, np.nan, categories.codes), labels


def as_covariate(column: pd.Series, categorical: bool = False) -> tuple[Floats, Levels]:
    if categorical or isinstance(column.dtype, pd.CategoricalDtype):
        return as_categories(column)
    if types.is_numeric_dtype(column) or is_temporal(column):
        return as_numbers(column), None
    try:
        counts = column.value_counts()
    except TypeError:
        return as_categories(column)
    if _mostly_numbers(counts.index, counts.to_numpy()):
        remedy = " If it does hold categories, give it the category dtype (categorical= in read_cohort)."
        return as_numbers(column, remedy), None
    return as_categories(column)


def design_from_frame(frame: pd.DataFrame, categorical: Sequence[Hashable] = ()) -> Design:
    """Every column of `frame` as a covariate; those in `categorical` count as labels even if numeric."""
    repeated = frame.columns[frame.columns.duplicated()]
    if len(repeated):
        raise DataError(f"Covariate {repeated[0]!r} appears twice. Give each column once.")
    values = np.empty(frame.shape)
    levels = []
    for j, (name, column) in enumerate(frame.items()):
        values[:, j], labels = as_covariate(column, name in categorical)
        levels.append(labels)
    return Design(values, tuple(frame.columns), tuple(levels))


def design_to_frame(design: Design) -> pd.DataFrame:
    columns = {
        j: values if levels is None else pd.Categorical.from_codes(values.astype(int), list(levels))
        for j, (levels, values) in enumerate(zip(design.levels, design.values.T, strict=True))
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(len(design))).set_axis(list(design.names), axis=1)


def require_finite(values: Floats, name: Hashable, index: pd.Index, remedy: str = "") -> None:
    bad = ~np.isfinite(values)
    if bad.any():
        raise DataError(f"Column {name!r} is missing or infinite in {where(index, bad)}.{remedy}")
