"""truncAIPW's matrices of F and G: a row a subject, and a column a time."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import find_column
from ..errors import DataError
from ..learners.cox import Cox
from ..learners.inputs import read_times


def _cox(
    data: pd.DataFrame,
    model: str,
    names: tuple[Hashable, Hashable, Hashable],
    covariates: Any,
    reverse: bool,
    weights: Any,
) -> Cox:
    if model != "Cox":
        raise DataError(f'Only model="Cox" is available, not {model!r}. ltdr_bridge.fit takes other learners.')
    exit, entry, event = (find_column(data, name, "in dat_fit") for name in names)
    columns = [
        find_column(data, name, "cov_names").name
        for name in ([covariates] if isinstance(covariates, str) else covariates)
    ]
    y = {"entry": -exit, "exit": -entry} if reverse else {"entry": entry, "exit": exit}
    return Cox().fit(data[columns], {**y, "event": event}, weights)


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
    """P(T <= t | Z) from a Cox model, at most 1 - `trim`, for the rows of `dat_est` (default: `dat_fit`)."""
    rows, times = dat_fit if dat_est is None else dat_est, read_times(time_eval, "time_eval")
    cox = _cox(dat_fit, model, (time_name, Q_name, event_name), cov_names, False, None)
    curves = cox._curves(cox._new_rows(rows))
    survival = np.broadcast_to(curves.table(slice(None), curves.steps_at(times)), (len(rows), len(times)))
    return pd.DataFrame(np.minimum(1 - survival, 1 - trim), index=rows.index, columns=times)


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
    """P(Q < t | Z) from a Cox model in reversed time, at least `trim`. Note the strict inequality."""
    rows, times = dat_fit if dat_est is None else dat_est, read_times(time_eval, "time_eval")
    cox = _cox(dat_fit, model, (time_name, Q_name, event_name), cov_names, True, weights)
    curves = cox._curves(cox._new_rows(rows))
    cdf = np.broadcast_to(curves.table(slice(None), curves.steps_at(-times)), (len(rows), len(times)))
    return pd.DataFrame(np.maximum(cdf, trim), index=rows.index, columns=times)
