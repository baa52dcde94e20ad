"""What a Cox model on its own reads from a table: the columns of its formula, its strata and its clusters."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...data.columns import design_to_frame, find_column, require_finite
from ...data.design import Design
from ...data.formula import formula_columns
from ...data.outcome import Outcome
from ...data.stored_formula import StoredFormula
from ...errors import DataError, warn
from ...support.arrays import Floats
from ..inputs import as_frame


def _cluster_column(frame: pd.DataFrame, cluster: Hashable) -> pd.Series:
    if not isinstance(cluster, Hashable):
        raise DataError("cluster must be the name of one column of X, and not a list of values or of names.")
    return find_column(frame, cluster, "cluster")


def split_columns(
    X: Any, formula: str | None, strata: Sequence[Hashable], cluster: Hashable | None
) -> tuple[pd.DataFrame, StoredFormula | None, list[Hashable]]:
    """The columns that a prediction will need, the formula over them, and those of them that hold labels."""
    frame = as_frame(X)
    layers = [find_column(frame, name, "strata").name for name in strata]
    if formula is None:
        name = _cluster_column(frame, cluster).name
        return frame if name in layers else frame.drop(columns=[name]), None, layers
    if not isinstance(formula, str):
        raise DataError(f"formula must be text, such as 'sex + age'; not {formula!r}.")
    if special := re.search(r"(?<![\w.`])(strata|cluster)\s*\(", formula):
        raise DataError(f"A formula takes no {special[1]}(). Name that column in Cox({special[1]}=...) instead.")
    formula = formula.strip().removeprefix("~")
    names = formula_columns(frame, formula)
    for name in names:
        require_finite(np.where(frame[name].isna(), np.nan, 0), name, frame.index)
    stored = StoredFormula.of(formula, frame)
    return frame[list(dict.fromkeys([*names, *layers]))], stored, [*layers, *stored.labelled_columns]


def terms_of(columns: Design, formula: StoredFormula | None, strata: Sequence[Hashable]) -> Design:
    if formula is None:
        return columns
    return formula.on(design_to_frame(columns)).without(strata).beside(columns.select(strata))


def read_clusters(X: Any, cluster: Hashable | None, outcome: Outcome, weights: Floats | None) -> Outcome:
    if cluster is None:
        return outcome
    column = _cluster_column(as_frame(X), cluster)
    codes = pd.factorize(column)[0].astype(np.int64)
    require_finite(np.where(codes < 0, np.nan, 0), cluster, column.index)
    if (count := len(np.unique(codes if weights is None else codes[weights > 0]))) == 1:
        raise DataError(f"All rows are in one cluster of {cluster!r}, and robust errors need several.")
    if count <= 15:
        warn(f"There are only {count} clusters, so the intervals are too narrow.", "few-clusters")
    return replace(outcome, cluster=codes)
