"""truncAIPW's matrices of F and G: a row a subject, and a column a time."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import find_column
from ..errors import DataError
from ..learners.cox.model import Cox
from ..support.checks import check_times


def _cox_matrix(
    data: pd.DataFrame,
    rows: pd.DataFrame | None,
    time_eval: Any,
    model: str,
    names: tuple[Hashable, Hashable, Hashable],
    covariates: Any,
    *,
    reverse: bool,
    weights: Any = None,
) -> pd.DataFrame:
    """The curves of `rows` from a Cox model of `data`. With `reverse`, time runs backwards."""
    rows, times = data if rows is None else rows, check_times(time_eval, "time_eval")
    if model != "Cox":
        raise DataError(f'Only model="Cox" is available, not {model!r}. ltdr_bridge.fit takes other learners.')
    exit, entry, event = (find_column(data, name, "in dat_fit") for name in names)
    columns = [
        find_column(data, name, "cov_names").name
        for name in ([covariates] if isinstance(covariates, str) else covariates)
    ]
    y = {"entry": -exit, "exit": -entry} if reverse else {"entry": entry, "exit": exit}
    cox = Cox().fit(data[columns], {**y, "event": event}, weights)
    curves = cox.curves_for(cox.read_rows(rows))
    survival = curves.table(slice(None), curves.steps_at(-times if reverse else times))
    return pd.DataFrame(np.broadcast_to(survival, (len(rows), len(times))), index=rows.index, columns=times)


def F_est(
    dat_fit: pd.DataFrame,
    dat_est: pd.DataFrame | None = None,
    time_eval: Any = None,
    model: str = "Cox",
    time_name: Hashable = None,
    Q_name: Hashable = None,
    event_name: Hashable = None,
    cov_names: Sequence[Hashable] = (),
    trim: float = 0,
    formula_survPen: None = None,
) -> pd.DataFrame:
    """P(T <= t | Z) from a Cox model, at most 1 - `trim`, for the rows of `dat_est` (default: `dat_fit`).

    Parameters
    ----------
    dat_fit, dat_est : DataFrame
        The rows to fit the model to, and those to predict for.
    time_eval : list of numbers
    time_name, Q_name, event_name, cov_names
        The columns of the exit, the entry, the event and the covariates.

    Returns
    -------
    DataFrame
        One row per subject, and one column per time.
    """
    names = time_name, Q_name, event_name
    survival = _cox_matrix(dat_fit, dat_est, time_eval, model, names, cov_names, reverse=False)
    return np.minimum(1 - survival, 1 - trim)


def G_est(
    dat_fit: pd.DataFrame,
    dat_est: pd.DataFrame | None = None,
    time_eval: Any = None,
    model: str = "Cox",
    time_name: Hashable = None,
    Q_name: Hashable = None,
    event_name: Hashable = None,
    cov_names: Sequence[Hashable] = (),
    trim: float = 0,
    weights: Any = None,
    formula_survPen: None = None,
) -> pd.DataFrame:
    """P(Q < t | Z) from a Cox model in reversed time, at least `trim`. Note the strict inequality.

    Parameters
    ----------
    dat_fit, dat_est : DataFrame
        The rows to fit the model to, and those to predict for.
    time_eval : list of numbers
    time_name, Q_name, event_name, cov_names
        The columns of the exit, the entry, the event and the covariates.

    Returns
    -------
    DataFrame
        One row per subject, and one column per time.
    """
    names = time_name, Q_name, event_name
    cdf = _cox_matrix(dat_fit, dat_est, time_eval, model, names, cov_names, reverse=True, weights=weights)
    return np.maximum(cdf, trim)
