"""What a pooled fit says about its imputations: what was filled in, and how much that matters."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from ..data.columns import listing
from ..diagnostics.finding import Finding, Picture
from ..errors import collected_warnings
from ..report.text import Block
from ..support.arrays import Bools, Floats
from . import questions
from .views import View, by_imputation, default_times, table_of

# Imputed values are remarked on if their mean is this many SDs from that of the observed ones.
_FAR, _MOST_CATEGORIES = 0.5, 10
# The Monte Carlo error of a pooled estimate should be at most this share of its standard error.
_MOST_NOISE = 0.15


def imputed_columns(views: Sequence[View]) -> Iterator[tuple[Hashable, Bools, list[pd.Series]]]:
    """Each imputed covariate, its imputed rows, and its values in each table.

    In tables that were imputed elsewhere, the imputed cells are known only by their differing between the tables.
    """
    cohorts = [[view.fitted.cohort for view in own] for own in by_imputation(views)]
    for name in cohorts[0][0].columns.table:
        if not all(name in cohort.columns.stored for own in cohorts for cohort in own):
            continue
        each = [pd.concat([cohort.columns.table[name] for cohort in own], ignore_index=True) for own in cohorts]
        masks = [cohort.imputed for cohort in cohorts[0] if cohort.imputed is not None]
        if masks:
            rows = np.concatenate([mask.get(name, np.zeros(len(mask), dtype=bool)) for mask in masks])
        else:
            first = each[0].to_numpy()
            rows = np.logical_or.reduce([own.to_numpy() != first for own in each[1:]])
        if rows.any():
            yield name, rows, each


def imputed_counts(views: Sequence[View]) -> dict[Hashable, int]:
    return {name: int(rows.sum()) for name, rows, _ in imputed_columns(views)} if views[0].others else {}


def _estimates(views: Sequence[View], times: Floats) -> pd.DataFrame:
    with collected_warnings():  # whoever shows these times warns of them
        return table_of(views, questions.values(times).of_incidence(views[0].competing))


def imputation_notes(views: Sequence[View], times: Floats) -> list[Block]:
    if not views[0].others:
        return []
    size, ours = sum(len(view.fitted.cohort.positions) for view in views), views[0].fitted.cohort.imputed is not None
    counts = [f"{name!r} in {count:,} rows ({count / size:.0%})" for name, count in imputed_counts(views).items()]
    what = f"Imputed {len(views[0].every)} times: {'; '.join(counts) or 'nothing in this group'}."
    if not ours:
        what = f"Pooled from {len(views[0].every)} tables that were imputed elsewhere. "
        what += f"They differ in {'; '.join(counts) or 'no covariate'}."
    fmi = _estimates(views, times)["fmi"].max()
    return [
        f"{what} This assumes that values are missing at random among those who were seen: given the outcome, the "
        "entry time and the other covariates, being missing does not depend on the value itself. The data cannot "
        "confirm that."
        + f" The fraction of missing information, fmi, is at most {fmi:.0%} in the curves below."
        * bool(fmi >= 0)
    ]


def _spread(views: Sequence[View]) -> Finding:
    times, m = default_times(views), len(views[0].every)
    table = _estimates(views, times).drop(columns=["lower", "upper"])
    each = np.array([_estimates(own, times)["estimate"] for own in by_imputation(views)])
    table = table.assign(lowest=each.min(axis=0), highest=each.max(axis=0), sd=each.std(axis=0, ddof=1))
    noise = float((table["sd"] / np.sqrt(m) / table["se"].where(table["se"] > 1e-9)).fillna(0).max())
    reading = (
        f"The table gives the range and the SD of the estimates over the {m} imputations. Another set of imputations "
        f"would move a pooled estimate by up to about {noise:.0%} of its standard error."
    )
    if noise > _MOST_NOISE:
        reading += f" For steadier results, use {int(np.ceil(m * (noise / 0.1) ** 2 / 10)) * 10} imputations."
    names = table.columns[: table.columns.get_loc("estimate")].drop(["method"] * (table["method"].nunique() == 1))
    labels = [
        ", ".join(f"{v:g}" if isinstance(v, float) else str(v) for v in row) for row in table[names].to_numpy(object)
    ]
    picture = Picture.of("imputations", labels, each - each.mean(axis=0))
    return Finding("Spread over the imputations", reading, noise > _MOST_NOISE, table, picture)


def _terms(name: Hashable, values: pd.Series) -> Iterator[tuple[str, Floats]]:
    """A number as it is, and the commonest categories as indicators."""
    if pd.api.types.is_numeric_dtype(values):
        yield str(name), values.to_numpy(dtype=float)
        return
    for label in values.value_counts().index[:_MOST_CATEGORIES]:
        yield f"{name}[{label}]", (values == label).to_numpy(dtype=float)


def _values(views: Sequence[View]) -> Finding | None:
    found = []
    for name, rows, each in imputed_columns(views):
        for term, values in _terms(name, pd.concat([each[0][~rows], *(own[rows] for own in each)])):
            seen, drawn = np.split(values, [np.count_nonzero(~rows)])
            if len(seen) > 1:
                found.append((term, int(rows.sum()), seen.mean(), drawn.mean(), seen.std(ddof=1), drawn.std()))
    if not found:
        return None
    table = pd.DataFrame(
        found, columns=["covariate", "imputed", "mean_observed", "mean_imputed", "sd_observed", "sd_imputed"]
    )
    gaps = (
        (table["mean_imputed"] - table["mean_observed"]) / table["sd_observed"].where(table["sd_observed"] > 0)
    ).fillna(0)
    far = table["covariate"][(gaps.abs() > _FAR) & (gaps.abs() > 2 / np.sqrt(table["imputed"]))]
    reading = (
        "Imputed values need not resemble the observed ones, since the rows with blanks may differ in their outcomes "
        "or other covariates. The mean of a category is its share."
    )
    if len(far):
        reading += f" The means of {listing(far)} differ by over half an SD. Check that this is plausible."
    picture = Picture.of("bars", list(table["covariate"]), gaps.to_numpy(), "Imputed less observed mean, in SDs", "")
    return Finding("Imputed beside observed values", reading, bool(len(far)), table, picture)


def imputation_checks(views: Sequence[View]) -> dict[str, Finding]:
    found = {"imputations": _spread(views), "imputed_values": _values(views)}
    return {name: finding for name, finding in found.items() if finding is not None}
