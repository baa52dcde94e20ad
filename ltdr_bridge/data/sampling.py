"""How the cohort was sampled: weights, clusters and strata."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..options import Options
from ..support.arrays import Floats, Ints
from .columns import as_numbers, find_column, listing, plain, where

_MOST_EXPANDED = 20_000_000


class Clusters(NamedTuple):
    """The clusters of the whole table, numbered from 0. Groups share them, and so their errors and resamples."""

    size: int
    strata: Ints | None  # of each cluster
    seed: int
    single: str = "refuse"  # how a stratum of one cluster counts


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
    if re.fullmatch(r"n|_?(count|freq|frequency)s?_?", str(column.name), re.I) and (weights == np.round(weights)).all():
        warn(
            f"The sampling weight {column.name!r} looks like a count. A weighted row is still one subject, so the "
            "intervals are too wide if it stands for several. In that case use frequency= in its place.",
            "kind-of-weights",
        )
    return weights


def rows_by_frequency(column: pd.Series) -> Ints:
    """Each row's position, as often as it stands for."""
    counts = as_numbers(column)
    if (bad := ~(np.isfinite(counts) & (counts >= 0)) | (counts != np.round(counts))).any():
        raise DataError(
            f"The frequency {column.name!r} is not a count of subjects in {where(column.index, bad)}. For the weights "
            "of a survey, use sample_weight=."
        )
    if not 0 < counts.sum() <= _MOST_EXPANDED:
        raise DataError(
            f"The frequency {column.name!r} adds up to {counts.sum():,.0f} subjects, and must give from 1 to "
            f"{_MOST_EXPANDED:,}. For the weights of a survey, use sample_weight=."
        )
    return np.repeat(np.arange(len(counts)), counts.astype(np.int64))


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
    given = {name: getattr(options, name) for name in ("sample_weight", "cluster", "sample_strata", "frequency")}
    return [column for name, names in given.items() if names is not None for column in _columns(data, names, name)]


def _within_strata(
    cluster: Ints, stratum: Ints, column: pd.Series, names: Sequence[pd.Series], single: str
) -> tuple[Ints, Ints]:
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
    if alone.all() or (alone.any() and single == "refuse"):
        raise DataError(
            f"The stratum {listing(column[alone[stratum]].unique())} of {column.name!r} has only one cluster, so its "
            "share of the variance cannot be estimated. If these rows were cut from a larger survey, fit the whole "
            "file, with by= or with a weight of 0 for the other rows."
            + ' Otherwise choose a rule, such as single_cluster="adjust".'
            * (not alone.all())
        )
    return nested, stratum[first]


def read_sampling(data: pd.DataFrame, options: Options) -> Sampling:
    weights = (
        None if options.sample_weight is None else _weights(find_column(data, options.sample_weight, "sample_weight"))
    )
    if options.cluster in (None, ()) and options.sample_strata is None:
        return Sampling(weights)
    names = [] if options.cluster in (None, ()) else _columns(data, options.cluster, "cluster")
    stages = [part for part in names if part.name != options.sample_strata and "stra" not in str(part.name).lower()]
    if len(stages) > 1 and _numbered(stages, "cluster").max() >= min(part.nunique() for part in stages):
        warn(
            f"cluster lists {listing(part.name for part in stages)}, and each combination of them counts as an "
            "independent cluster. If they are stages of the sample, the intervals are too narrow: name the first stage "
            "alone, since it covers the later ones.",
            "cluster-stages",
        )
    cluster, strata = _numbered(names, "cluster") if names else np.arange(len(data)), None
    if options.sample_strata is not None:
        column = find_column(data, options.sample_strata, "sample_strata")
        cluster, strata = _within_strata(cluster, _numbered([column], "stratum"), column, names, options.single_cluster)
    if cluster.max() == 0:
        raise DataError("All the rows are in one cluster, so no standard error can be estimated.")
    return Sampling(
        weights, cluster, Clusters(int(cluster.max()) + 1, strata, options.random_state, options.single_cluster)
    )
