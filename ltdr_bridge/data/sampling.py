"""How the cohort was sampled: weights, clusters and strata."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from ..options import Options
from ..support.arrays import Floats, Ints
from .columns import as_numbers, find_column, listing, plain, where


class Clusters(NamedTuple):
    """The clusters of the whole table, numbered from 0. Groups share them, and so their errors and resamples."""

    size: int
    strata: Ints | None  # of each cluster
    seed: int


class Sampling(NamedTuple):
    """For each row of the table, its weight and its cluster, as far as those were given."""

    weights: Floats | None = None
    cluster: Ints | None = None
    clusters: Clusters | None = None

    def take(self, rows: Ints) -> Sampling:
        weights, cluster = (None if values is None else values[rows] for values in (self.weights, self.cluster))
        return Sampling(weights, cluster, self.clusters)  # type: ignore[arg-type]


def _weights(column: pd.Series) -> Floats:
    weights = as_numbers(column)
    for bad, what in ((~np.isfinite(weights), "missing or infinite"), (weights < 0, "negative")):
        if bad.any():
            raise DataError(f"The sampling weight {column.name!r} is {what} in {where(column.index, bad)}.")
    if not weights.any():
        raise DataError(f"The sampling weight {column.name!r} is 0 in every row.")
    return weights


def _numbered(columns: Sequence[pd.Series], what: str) -> Ints:
    """A number for each combination of the columns' values."""
    numbers = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes, labels = pd.factorize(column, sort=False)
        if (codes < 0).any():
            raise DataError(f"The {what} {column.name!r} is missing in {where(column.index, codes < 0)}.")
        numbers = pd.factorize(numbers * len(labels) + codes)[0].astype(np.int64)
    return numbers


def _columns(data: pd.DataFrame, names: Hashable, option: str) -> list[pd.Series]:
    several = isinstance(names, tuple) and names not in data.columns
    return [find_column(data, name, option) for name in (names if several and isinstance(names, tuple) else [names])]


def sampling_columns(data: pd.DataFrame, options: Options) -> list[pd.Series]:
    given = {name: getattr(options, name) for name in ("sample_weight", "cluster", "sample_strata")}
    return [column for name, names in given.items() if names is not None for column in _columns(data, names, name)]


def _within_strata(cluster: Ints, stratum: Ints, column: pd.Series, names: Sequence[pd.Series]) -> tuple[Ints, Ints]:
    """Surveys number the clusters afresh in each stratum. Gives each row's cluster, and each cluster's stratum."""
    nested = pd.factorize(stratum * (cluster.max() + 1) + cluster)[0].astype(np.int64)
    first = np.unique(nested, return_index=True)[1]
    split = np.bincount(cluster[first]) > 1
    if 0 < split.mean() < 0.5 and len(split) > 10:
        label = ", ".join(repr(plain(part.iloc[np.argmax(split[cluster])])) for part in names)
        raise DataError(
            f"Cluster {label} lies in more than one stratum of {column.name!r}. If those are different clusters, "
            "list the stratum among the columns of cluster= too."
        )
    alone = np.bincount(stratum[first]) == 1
    if alone.any():
        raise DataError(
            f"The stratum {listing(column[alone[stratum]].unique())} of {column.name!r} has only one cluster, so its "
            "share of the variance cannot be estimated. Merge it with a similar stratum."
        )
    return nested, stratum[first]


def read_sampling(data: pd.DataFrame, options: Options) -> Sampling:
    weights = (
        None if options.sample_weight is None else _weights(find_column(data, options.sample_weight, "sample_weight"))
    )
    if options.cluster in (None, ()) and options.sample_strata is None:
        return Sampling(weights)
    names = [] if options.cluster in (None, ()) else _columns(data, options.cluster, "cluster")
    cluster, strata = _numbered(names, "cluster") if names else np.arange(len(data)), None
    if options.sample_strata is not None:
        column = find_column(data, options.sample_strata, "sample_strata")
        cluster, strata = _within_strata(cluster, _numbered([column], "stratum"), column, names)
    if cluster.max() == 0:
        raise DataError("All the rows are in one cluster, so no standard error can be estimated.")
    return Sampling(weights, cluster, Clusters(int(cluster.max()) + 1, strata, options.random_state))
