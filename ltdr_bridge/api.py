"""`fit`: cohort -> nuisance models -> curves -> inference -> result."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import pandas as pd

from ._checks import check_choice, check_flag, check_jobs, check_number, check_seed
from .data.covariates import Covariates
from .data.times import read_times
from .errors import DataError, collected_warnings, warn
from .inference.estimands import INTERVALS
from .inference.parallel import Executor, one_thread
from .learners.base import Learner
from .learners.registry import BACKENDS
from .pipeline import fit_cohort, fit_groups
from .report.result import Fit
from .settings import is_auto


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
    options = {name: value for name, value in locals().items() if name != "data"}
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"data must be a pandas DataFrame, not a {type(data).__name__}.")
    if not len(data):
        raise DataError("The data have no rows.")
    check_choice("censoring", censoring, ("after_entry", "before_entry"))
    check_choice("backend", backend, BACKENDS)
    check_choice("invalid", invalid, ("raise", "drop"))
    check_choice("interval", interval, INTERVALS)
    check_flag("monotone", monotone)
    if not 0 < check_number("level", level) < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95; not {level!r}.")
    for name in (
        "covariates",
        "event_covariates",
        "entry_covariates",
        "censoring_covariates",
        "methods",
        "event_value",
        "folds",
    ):
        if isinstance(options[name], Iterator):  # it can be read only once
            options[name] = list(options[name])
    event_value = options["event_value"]
    options["start"] = None if start is None else check_number("start", start)
    options["random_state"] = check_seed(random_state)
    executor = Executor(
        check_jobs(n_jobs), progress if is_auto(progress) else check_flag("progress", progress), scheduler
    )
    options["scheduler"] = None  # where it ran changes no number, and a client cannot be pickled
    with collected_warnings() as messages, one_thread():
        if event is ...:
            event = options["event"] = None
            warn("No event column is given, so every exit counts as an event. If that is so, say event=None.")
        times = read_times(data, entry, exit, follow_up, origin, unit, date_order).with_events(data, event, event_value)
        result = (fit_cohort if by is None else fit_groups)(data, times, options, executor)
    result.warnings = messages
    for message in messages:
        warn(message)
    return result
