"""Cells that look like measurements and are not: bounds, and codes for missing values."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from ..support.arrays import Bools, Floats

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?"
_BOUND = re.compile(
    rf"(?:[<>]=?|[≤≥]|(?:under|over|below|above|less than|more than) )\s*(?:{_NUMBER}|[lu]?lo[dq]\b).*"
    rf"|{_NUMBER}\s*(?:[a-z]+ ?)?(?:\+|(?:or|and) (?:more|less|older|over|above|under|below)).*|bl[dq]|bql|bdl",
    re.IGNORECASE,
)


def is_bound(cell: object) -> bool:
    """Such as "<0.01", "90+" or "85 and over"."""
    return isinstance(cell, str) and bool(_BOUND.fullmatch(cell.strip()))


def are_bounded_measurements(labels: Iterable[object]) -> bool:
    """Whether the labels are numbers and bounds, unlike the classes "<50", "50-59" or the grades "0", "1+", "2+"."""
    cells = [str(label).strip() for label in labels]
    numbers = [cell for cell in cells if re.fullmatch(_NUMBER, cell, re.IGNORECASE)]
    bounds = sum(map(is_bound, cells))
    is_measured = len(numbers) > 2 or not all(number.isdigit() for number in numbers)
    return bounds > 0 and is_measured and 2 * (len(numbers) + bounds) > len(cells)


def placeholder_years(values: Floats) -> Bools:
    """Such as 9999 or 8888, in a column whose other values are all calendar years."""
    codes = np.isin(values, (2999, 7777, 8888, 9000, 99999)) | ((values >= 9990) & (values <= 9999))
    years = values[~codes & ~np.isnan(values)]
    return codes & bool(len(years) and years.min() > 1700 and years.max() < 2400)


def negative_codes(values: Floats) -> list[float]:
    """Small negative whole numbers that stand apart from a column that is otherwise never negative."""
    negative = values[values < 0]
    if not 0 < len(negative) <= 0.4 * len(values) or negative.min() < -20 or (negative % 1).any():
        return []
    (codes, counts), others = np.unique(negative, return_counts=True), np.unique(values[values >= 0])
    if len(others) < 2:
        return []
    step = np.median(np.diff(others))
    # The tail of a real scale goes on in its usual steps, and is sparse where it skips one.
    gaps = np.diff(np.append(codes, others[0])) / step
    return codes.tolist() if ((gaps >= 2) & (counts >= 3)).any() or gaps[-1] >= 4 else []
