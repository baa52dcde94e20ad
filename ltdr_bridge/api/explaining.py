"""What a fitted model has learnt about one covariate."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.columns import find_column
from ..errors import DataError, without_warnings
from ..learners.inputs import as_frame
from ..report.dependence import draw_dependence
from ..report.forest_plot import draw_forest
from ..support.checks import check_flag, check_number, check_times
from .incidences import incidences, require_causes
from .judged import hazard_between, judged

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 20


def _default_values(column: pd.Series) -> list[Any]:
    known = column.dropna()
    if pd.api.types.is_numeric_dtype(known) and known.nunique() > _POINTS:
        return list(np.unique(np.quantile(known, np.linspace(0.05, 0.95, _POINTS), method="nearest")))
    return list(known.drop_duplicates().sort_values())


def partial_dependence(
    model: Any, X: Any, covariate: Hashable, times: Any, *, values: Any = None, given: float | None = None,
    individual: bool = False, cause: Hashable | None = None,
) -> pd.DataFrame:  # fmt: skip
    """The mean predicted survival of the rows of `X`, if all of them had each value of one covariate.

    It describes the model, in these rows. It is neither a causal effect nor a curve of the population before
    truncation.

    Parameters
    ----------
    model : a fitted learner or a `Fit`
        As in `concordance`.
    X
        The covariates, as the model's `fit` took them.
    covariate : a column name
    times : a number or a list of numbers
    values : list, optional
        By default every value of the covariate, or 20 quantiles over its middle 90% if it is continuous. Blanks
        are not among them; include NaN to see what a model that accepts blanks predicts for one.
    given : float, optional
        Survival is conditional on reaching this time; by default on the earliest entry of the training data.
    individual : bool
        Give each row's own predictions, with the index of `X`, in place of their mean.
    cause : optional
        Give the incidence of this cause after `given`, in place of survival. The model needs `predict_incidence`.

    Returns
    -------
    DataFrame
        With the columns value, time and survival; with `cause`, the last is incidence.

    Examples
    --------
    data = ltdr.simulate("cox", 300, random_state=0).observed
    forest = ltdr.RelativeRiskForest(random_state=0).fit(data[["z1", "z2"]], data)
    ltdr.partial_dependence(forest, data[["z1", "z2"]], "z1", [2, 3])
    """
    frame, at = as_frame(X), check_times(times)
    column = find_column(frame, covariate, "covariate")
    values = _default_values(column) if values is None else [values] if np.ndim(values) == 0 else list(values)
    if not len(at) or not len(frame) or not values:
        raise DataError("Partial dependence needs at least one row, one time and one value that is known or given.")
    if cause is not None:
        require_causes(model)
    since = None if given is None else check_number("given", given)
    nobody, tables = np.tile([0.0, 1.0, 1.0], (len(frame), 1)), []  # only the curves are read, so any outcome will do
    for value in (np.nan if pd.isna(value) else value for value in values):
        changed = frame.copy(deep=False)
        changed[column.name] = value
        new = changed.to_numpy() if isinstance(X, np.ndarray) else changed
        with without_warnings("missing-in-prediction"):
            found = judged(model, new, nobody, None)
        if cause is None:
            name, predicted = (
                "survival",
                np.exp(-hazard_between(found, len(frame), -np.inf if since is None else since, at)),
            )
        else:
            name, predicted = "incidence", incidences(model, new, len(frame), found, cause).at(at, since)
        for time, own in zip(at, predicted.T, strict=True):
            rows, shown = (frame.index, own) if check_flag("individual", individual) else ([0], own.mean())
            tables.append(pd.DataFrame({"value": [value] * len(rows), "time": time, name: shown}, index=rows))
    return pd.concat(tables, ignore_index=not individual)


def plot_partial_dependence(
    model: Any, X: Any, covariate: Hashable, times: Any, *, values: Any = None, given: float | None = None,
    individual: bool = False, ax: Axes | None = None, cause: Hashable | None = None,
) -> Axes:  # fmt: skip
    """Draw `partial_dependence`, with a line for each time. `individual` adds a thin line for up to 50 of the rows.

    Returns
    -------
    matplotlib Axes
    """
    table = partial_dependence(model, X, covariate, times, values=values, given=given, individual=True, cause=cause)
    at = check_times(times)
    predicted = table.iloc[:, -1].to_numpy().reshape(-1, len(at), len(as_frame(X)))
    shown = table["value"].iloc[:: predicted[0].size].tolist()
    return draw_dependence(shown, at, predicted, covariate, check_flag("individual", individual), ax, cause)


def plot_importance(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the table of a forest's `permutation_importance`, with the most important covariate at the top.

    Returns
    -------
    matplotlib Axes
    """
    if not isinstance(table, pd.DataFrame) or not {"covariate", "importance", "lower", "upper"} <= set(table):
        raise DataError("plot_importance takes the table that a forest's permutation_importance() returns.")
    table = table.sort_values("importance", ascending=False)
    estimate, lower, upper = table[["importance", "lower", "upper"]].to_numpy(dtype=float).T
    labels = [str(name) for name in table["covariate"]]
    return draw_forest(labels, estimate, lower, upper, "Rise in the Brier score when shuffled", False, ax)
