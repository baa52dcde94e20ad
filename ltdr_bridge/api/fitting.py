"""`fit` itself: the keywords, and what each means."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from ..errors import DataError, collected_warnings, warn
from ..estimators.builtin import BUILT_IN
from ..estimators.method import METHODS
from ..inference.parallel import Executor, one_thread
from ..learners.adapters import as_learner
from ..learners.base import Learner
from ..options import Covariates, checked_options, read_methods
from ..results.fit import Fit
from .cohorts import fit_table


def _own_copy(model: str | Learner, option: str) -> Any:
    return model if isinstance(model, str) else as_learner(model, option)


def fit(
    data: pd.DataFrame,
    *,
    entry: Hashable = "entry",
    exit: Hashable | None = None,
    event: Hashable | None = ...,
    event_value: object = None,
    follow_up: Hashable | None = None,
    origin: Any = None,
    unit: str | None = None,
    date_order: str | None = None,
    covariates: Covariates = None,
    event_covariates: Covariates = None,
    entry_covariates: Covariates = None,
    censoring_covariates: Covariates = None,
    by: Hashable | None = None,
    censoring: str = "after_entry",
    methods: str | Sequence[str] = "dr",
    event_model: str | Learner = "cox",
    entry_model: str | Learner = "cox",
    censoring_model: str | Learner = "product_limit",
    backend: str = "native",
    folds: Any = "auto",
    bootstrap: int | str = "auto",
    interval: str = "normal",
    level: float = 0.95,
    start: float | None = None,
    trim: float | str = "auto",
    monotone: bool = True,
    exact: bool | str = "auto",
    invalid: str = "raise",
    n_jobs: int = 1,
    scheduler: Any = None,
    random_state: Any = None,
    progress: bool | str = "auto",
) -> Fit:
    """Estimate the population's survival curve from a left-truncated cohort.

    Parameters
    ----------
    data : DataFrame
        A row a subject. It is never changed.
    entry, exit : column names
        When observation began and ended, on one clock such as age. By default "entry" and "exit".
    event : column name or None
        1 or True where the exit is an event. None says that nobody is censored.
    event_value : a value or a list of them
        The codes that mean an event, for any other coding.
    follow_up : column name
        Time since entry, in the unit of the clock, in place of `exit`.
    origin, unit, date_order
        For dates: the column, or the one date, at which time starts; "days", "weeks", "months" or
        "years" (the default); and "dmy" or "mdy" where the dates do not show which comes first.
    covariates : list of column names, or a formula such as "C(sex) + bs(bmi, df=3)"
        What entry and event have in common. `event_covariates`, `entry_covariates` and
        `censoring_covariates` override it for one model.
    by : column name
        Fit each group on its own, for curves and differences by group.
    censoring : "after_entry" or "before_entry"
        Whether follow-up can be lost only once a subject has entered, or earlier too.
    methods : a name, a list of names, or "all"
        dr, dr_published, ipw_q, reg_t1, reg_t2, cw, product_limit, naive.
    event_model, entry_model, censoring_model : a name or a learner
    backend : str
        Who implements the models given by name.
    folds : "auto", None, a number, a column name, or a label for each row
        Cross-fitting. "auto" is 10 folds with a forest, and none otherwise.
    bootstrap : "auto" or a number of replicates
        0 gives influence-curve intervals. "auto" is 200, but 0 when cross-fitting or above 20,000 rows.
    interval, level
        The kind of interval and its coverage.
    start : float
        Estimate survival among those alive at this time.
    trim : "auto" or a number in [0, 1)
        People whose chance of being seen is below this count for less, which bounds the weights.
    monotone : bool
        Project each curve onto the non-increasing curves in [0, 1].
    exact : "auto" or bool
        Whether `dr` visits every event time for every subject. "auto" does up to 2,000 rows.
    invalid : "raise" or "drop"
        What to do with rows that have a missing value or an exit not after their entry.
    n_jobs, random_state, progress
        Worker processes, the seed, and the progress bar. One seed gives one result for any `n_jobs`.
    scheduler : an address or a Dask Client
        Run bootstrap replicates and folds on that cluster, with the same result.

    Raises
    ------
    DataError
        For bad input. Statistical doubts are `LTDRWarning`s, also kept in the result's `warnings`.
    """
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"data must be a pandas DataFrame, not a {type(data).__name__}.")
    if not len(data):
        raise DataError("The data have no rows.")
    options = checked_options(
        entry=entry,
        exit=exit,
        event=None if event is ... else event,
        event_value=event_value,
        follow_up=follow_up,
        origin=origin,
        unit=unit,
        date_order=date_order,
        covariates=covariates,
        event_covariates=event_covariates,
        entry_covariates=entry_covariates,
        censoring_covariates=censoring_covariates,
        by=by,
        censoring=censoring,
        methods=read_methods(methods, METHODS, BUILT_IN),
        event_model=_own_copy(event_model, "event_model"),
        entry_model=_own_copy(entry_model, "entry_model"),
        censoring_model=_own_copy(censoring_model, "censoring_model"),
        backend=backend,
        folds=folds,
        bootstrap=bootstrap,
        interval=interval,
        level=level,
        start=start,
        trim=trim,
        monotone=monotone,
        exact=exact,
        invalid=invalid,
        n_jobs=n_jobs,
        random_state=random_state,
        progress=progress,
    )
    with collected_warnings() as messages, one_thread():
        if event is ...:
            warn("No event column is given, so every exit counts as an event. If that is so, say event=None.")
        # The scheduler is no option of the result: where a fit ran changes no number.
        result = fit_table(data, options, Executor(options.n_jobs, options.progress, scheduler))
    result.warnings = messages
    for message in messages:
        warn(message)
    return result
