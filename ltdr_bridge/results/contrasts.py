"""Comparisons between groups."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..data.columns import listing
from ..errors import DataError
from .views import Question, View, table_of


def reference_of(views: Sequence[View], reference: Hashable | None) -> View:
    if len(views) < 2:
        raise DataError("A difference needs groups: fit with by=, such as the column of treatment arms.")
    for view in views:
        if reference is None or view.label == reference or str(view.label) == reference:
            return view
    raise DataError(f"reference must be one of the groups {listing((v.label for v in views), 20)}; not {reference!r}.")


def differences(views: Sequence[View], question: Question, reference: Hashable | None) -> pd.DataFrame:
    chosen, rows = reference_of(views, reference), []
    base = table_of([chosen], question)
    for own in (table_of([view], question) for view in views if view is not chosen):
        gap = own["estimate"] - base["estimate"]
        # The groups are independent, so the distances to their own limits add in squares.
        below = np.hypot(own["estimate"] - own["lower"], base["upper"] - base["estimate"])
        above = np.hypot(own["upper"] - own["estimate"], base["estimate"] - base["lower"])
        table = own.assign(estimate=gap, se=np.hypot(own["se"], base["se"]), lower=gap - below, upper=gap + above)
        table.insert(1, "reference", [chosen.label] * len(table))
        rows.append(table)
    return pd.concat(rows, ignore_index=True)
