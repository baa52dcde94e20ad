"""Assigning subjects to the folds of cross-fitting."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.columns import find_column, where
from ..errors import DataError
from ..support.arrays import Ints
from ..support.checks import check_count
from ..support.streams import stream


def fold_labels(folds: Any, data: pd.DataFrame) -> pd.Series | None:
    """A label for each row of `data`, if `folds` names a column or lists them."""
    if isinstance(folds, str) and folds != "auto":
        return find_column(data, folds, "folds")
    if np.ndim(folds) == 0:
        return None
    if np.shape(folds) != (len(data),):
        raise DataError(f"folds must have a label for each of the {len(data)} rows, not shape {np.shape(folds)}.")
    if isinstance(folds, pd.Series) and not folds.index.equals(data.index):
        raise DataError("folds is a Series whose index is not that of the data. Align it, or pass its values.")
    return pd.Series(np.asarray(folds), index=data.index)


def _by_cluster(count: int, unit: Ints, seed: int) -> Ints:
    """Whole clusters, dealt out in turn from the largest down."""
    sizes = np.bincount(unit)
    if count > len(sizes):
        raise DataError(f"folds={count} is more than the {len(sizes)} clusters.")
    shuffled, numbers = stream(seed, "folds").permutation(len(sizes)), np.empty(len(sizes), dtype=np.int64)
    numbers[shuffled[np.argsort(-sizes[shuffled], kind="stable")]] = np.arange(len(sizes)) % count
    return numbers[unit]


def assign_folds(folds: Any, data: pd.DataFrame, cohort: Cohort, seed: int) -> Ints | None:
    """A fold number for each row used, from a count or from labels."""
    if folds is None:
        return None
    size, given = len(cohort.positions), fold_labels(folds, data)
    cluster = cohort.sample.outcome.cluster
    if given is None and cluster is not None:
        return _by_cluster(check_count("folds", folds, 2), cohort.sample.outcome.unit_numbers(), seed)
    if given is None:
        count = check_count("folds", folds, 2)
        if count > size:
            raise DataError(f"folds={count} is more than the {size} rows used.")
        return cohort.sample.outcome.dealt(count, stream(seed, "folds"))
    numbers, labels = pd.factorize(given.iloc[cohort.positions])
    if (numbers < 0).any():
        raise DataError(f"folds has no label in {where(cohort.labels, numbers < 0)}.")
    if len(labels) < 2:
        raise DataError("folds must hold at least 2 different labels; folds=None turns cross-fitting off.")
    if cluster is not None and (split := pd.Series(numbers).groupby(cluster).transform("nunique").to_numpy() > 1).any():
        rows = cluster == cluster[split][0]
        raise DataError(
            f"folds splits a cluster, that of {where(cohort.labels, rows)}. Give all the rows of a cluster one label."
        )
    return numbers.astype(np.int64)
