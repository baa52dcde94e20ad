"""Finding a column and reading it as numbers or categories, with errors that name the rows."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from ..errors import DataError, warn
from ..support.arrays import Bools, Floats
from .codes import are_bounded_measurements, is_bound, negative_codes
from .design import Design, Levels

MAX_LEVELS = 1000


def plain(value: object) -> object:
    """A numpy scalar as the Python value it holds, which prints without its type."""
    return value.item() if isinstance(value, np.generic) else value


def loose(name: object) -> str:
    """A name or label without its case, its spaces and the variants that Unicode has of a letter."""
    return "".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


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


def is_text(column: pd.Series) -> bool:
    """Whether its dtype is one that holds text: object, or any of pandas' and Arrow's string types."""
    return bool(types.is_string_dtype(column.dtype))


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
            if bounds := [cell for cell in text[stray].astype(str).unique() if is_bound(cell)]:
                raise DataError(
                    f"Column {column.name!r} should hold numbers, but has bounds such as {listing(bounds)} in "
                    f"{where(column.index, text.isin(bounds).to_numpy())}. These values are not missing, and leaving "
                    "their rows out would bias the curve. Replace each with a number."
                    + (
                        remedy
                        or " For an exit known only to lie beyond a bound, use the bound and mark it as censored."
                    )
                )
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


def _spellings(labels: Iterable[Hashable]) -> list[list[Hashable]]:
    """The groups of labels that differ only in case or spaces."""
    groups: dict[str, list[Hashable]] = {}
    for label in labels:
        groups.setdefault(loose(label), []).append(label)
    return [group for group in groups.values() if len(group) > 1]


def merge_spellings(column: pd.Series) -> pd.Series:
    """Each label in its commonest spelling."""
    commonest: dict[Hashable, Hashable] = {}
    for group in _spellings(column.value_counts().index):
        commonest |= dict.fromkeys(group[1:], group[0])
        warn(
            f"Column {column.name!r} has labels that differ only in case or spaces ({listing(group)}). They count as "
            "one. To keep them apart, give it the category dtype (categorical= in read_cohort).",
            "category-labels",
        )
    return column.map(lambda label: commonest.get(label, label)) if commonest else column


def check_category_count(column: pd.Series) -> None:
    try:
        count = column.nunique()
    except TypeError:
        raise DataError(f"Column {column.name!r} holds values that are neither numbers nor labels.") from None
    if count > MAX_LEVELS:
        raise DataError(
            f"Column {column.name!r} has {count:,} categories ({listing(column.dropna().unique(), 3)}); the limit is "
            f"{MAX_LEVELS:,}. If it is an identifier, leave it out; otherwise merge categories."
        )


def as_categories(column: pd.Series) -> tuple[Floats, tuple[Hashable, ...]]:
    """Codes and labels. Labels are sorted, unless the column is categorical and has its own order."""
    check_category_count(column)
    is_declared = isinstance(column.dtype, pd.CategoricalDtype)
    categories = pd.Categorical(column if is_declared else merge_spellings(column)).remove_unused_categories()
    labels = tuple(categories.categories.tolist())
    for group in _spellings(labels):
        warn(
            f"Column {column.name!r} has categories that differ only in case or spaces ({listing(group)}). "
            "They are kept apart.",
            "category-labels",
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
    if _mostly_numbers(counts.index, counts.to_numpy()) or are_bounded_measurements(counts.index):
        remedy = " If it does hold categories, give it the category dtype (categorical= in read_cohort)."
        return as_numbers(column, remedy), None
    if len(counts) > max(20, len(column) / 2):
        raise DataError(
            f"Column {column.name!r} is text with {len(counts):,} different values ({listing(counts.index, 3)}) in "
            f"{len(column):,} rows, too many for categories. If they are numbers or dates, write them as plain numbers."
        )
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


def warn_of_codes(values: Floats, name: Hashable, index: pd.Index) -> None:
    """About a customary missing-value code that lies far from all the other values, or is negative unlike them."""
    finite = values[np.isfinite(values)]
    if codes := negative_codes(finite):
        warn(
            f"Column {name!r} has {listing(map(int, codes))} in {where(index, np.isin(values, codes))}, and no other "
            'negative values. They are used as measurements. If they are codes for answers such as "don\'t know", '
            "declare them as missing (na_values= in read_cohort).",
            "missing-codes",
        )
        finite = finite[finite >= 0]
    for code in (finite.min(), finite.max()) if len(finite) else ():
        if abs(code) in (9, 99, 999, 9999, 99999, 888, 8888) and code != 9:
            others = finite[finite != code]
            if len(others) and 0 < np.ptp(others) < np.abs(others - code).min():
                warn(
                    f"Column {name!r} has {code:g} in {where(index, values == code)}, far from its other values. "
                    "If that means missing, declare it (na_values= in read_cohort).",
                    "missing-codes",
                )
