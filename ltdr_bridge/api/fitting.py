"""`fit` itself: the keywords, and what each means."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from ..errors import DataError, collected_warnings, pass_on, warn
from ..estimators.builtin import BUILT_IN
from ..estimators.method import METHODS
from ..learners.adapters import as_learner
from ..learners.base import Learner
from ..nuisance.classifier import checked_classifier
from ..options import Covariates, checked_options, read_methods
from ..parallel.executor import Executor, one_thread
from ..results.fit import Fit
from .imputing import fit_data
from .table import checked_data


def _own_copy(model: str | Learner, option: str) -> Any:
    return model if isinstance(model, str) else as_learner(model, option)


def fit(
    data: pd.DataFrame,
    *,
    entry: Hashable | list[Hashable] = "entry",
    exit: Hashable | list[Hashable] | None = None,
    study_end: Any = None,
    event: Hashable | None = ...,
    event_value: object = None,
    blank_event: str = "invalid",
    id: Hashable | None = None,
    follow_up: Hashable | None = None,
    follow_up_unit: str | None = None,
    origin: Any = None,
    unit: str | None = None,
    date_order: str | None = None,
    covariates: Covariates = None,
    event_covariates: Covariates = None,
    entry_covariates: Covariates = None,
    censoring_covariates: Covariates = None,
    by: Hashable | list[Hashable] | None = None,
    causes: Sequence[object] | Mapping[Hashable, object] | None = None,
    sample_weight: Hashable | None = None,
    cluster: Hashable | list[Hashable] | None = None,
    sample_strata: Hashable | None = None,
    single_cluster: str = "refuse",
    frequency: Hashable | None = None,
    population: str = "source",
    treatment: Hashable | None = None,
    target: Hashable | None = None,
    treatment_covariates: Covariates = None,
    treatment_model: Any = "logistic",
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
    start: float | str | None = None,
    trim: float | str = "auto",
    monotone: bool = True,
    exact: bool | str = "auto",
    invalid: str = "raise",
    missing: str = "invalid",
    imputations: int | str = 20,
    n_jobs: int = 1,
    scheduler: Any = None,
    random_state: Any = None,
    progress: bool | str = "auto",
) -> Fit:
    """Estimate the population's survival curve from a left-truncated cohort.

    Parameters
    ----------
    data : DataFrame
        One row per subject. It is never changed.
    entry, exit : column names
        When follow-up began and ended, on one clock such as age. By default "entry" and "exit". `exit` may list
        several columns, such as the date of death and then that of the last contact; the first one filled in counts.
        With `origin`, `entry` may be one calendar date, or a list of columns and dates of which the latest counts.
    study_end : a time, a date or a column name
        When follow-up closed. It is the exit of anybody who has none, and later exits are censored there.
    event : column name or None
        1 or True where the exit is an event. None says that nobody is censored; leaving it out means that too,
        with a warning.
    event_value : a value or a list of them
        The codes that mean an event, for any other coding. Other codes count as censored.
    blank_event : "invalid" or "censored"
        What an empty cell of `event` means. With "censored", `event` may also be a column of dates or causes of death.
    id : column name
        Identifies the subject. Contiguous rows of one subject are joined. Gaps between them are allowed if
        product_limit is the only method, and other repeats are refused.
    follow_up : column name
        The time since entry, in place of `exit`.
    follow_up_unit : "days", "weeks", "months" or "years"
        The unit of `follow_up`, if it is not that of the clock.
    origin : column name or date
        For dates: when time starts, such as the date of birth.
    unit : "days", "weeks", "months" or "years"
        The unit of the clock. Dates are turned into years by default.
    date_order : "dmy" or "mdy"
        Needed only if the dates do not show whether the day or the month comes first.
    covariates : list of column names, or a formula
        What entry and event have in common; they must be fixed at time 0. Text columns are categories. A formula,
        such as "C(sex) + bs(bmi, df=3)", is Python code, but a column name is never evaluated. In a formula `^` is a
        power inside a function, as in `I(age^2)`; `(a + b)^2` means both terms and their interaction; and `cr`,
        `cc`, `bs` and `poly` give splines and polynomials.
    event_covariates, entry_covariates, censoring_covariates
        Override `covariates` for one model.
    by : column name, or a list of them
        Fit each of up to 50 groups on its own, for curves and differences by group. With `treatment`, the arms are
        compared within each group.
    causes : list of codes, or a dict from names to codes
        Competing causes, such as `[1, 2]` or `{"dementia": 1, "death": [2, 3]}`, in place of `event_value`. Other
        codes count as censored. `survival` is then freedom from every cause, and `incidence` gives each one's risk.
        A code may be a range, as in `range(390, 460)`, "390-459" or "I20-I25"; a prefix, as in "I2*"; or "*" for all
        other events. Without `event`, the causes are columns of dates or times, and the earliest counts.
    sample_weight : column name
        Sampling weights, as in a survey. Their scale changes nothing.
    cluster : column name, or a list of them
        Subjects who were sampled together, such as a family or a primary sampling unit. A list names the columns that
        together identify one cluster, and not the stages of a sample.
    sample_strata : column name
        The strata within which clusters, or subjects, were sampled.
    single_cluster : "refuse", "certainty", "adjust" or "average"
        How a stratum with one cluster counts in the variance, as in R's `survey.lonely.psu`: not at all, by its
        distance from the overall mean, or as the average of the other strata.
    frequency : column name
        The number of identical subjects that each row stands for. The result is that of the expanded table.
    population : "source" or "enrolled"
        Whose curve to estimate: everybody's, with those who died before they would have entered; or that of people
        with the covariates of those who enrolled. The second is steadier, but needs a good event model.
    treatment : column name
        Give each arm's curve as if everybody had had that treatment. It must be fixed at time 0, and the covariates
        must hold every confounder.
    target : an arm
        Take "everybody" to be the population of this arm, such as the treated, in place of that of all the arms.
    treatment_covariates
        Override `covariates` for the model of who gets which treatment.
    treatment_model : "logistic" or a scikit-learn classifier
        A classifier must take `sample_weight`, and is cross-fitted unless `folds` says otherwise.
    censoring : "after_entry" or "before_entry"
        Whether follow-up can be lost only once a subject has entered, or earlier too. The fit warns if the data
        support the other kind.
    methods : a name, a list of names, or "all"
        From dr, dr_published, ipw_q, reg_t1, reg_t2, cw, product_limit and naive.
    event_model, entry_model, censoring_model : a name or a learner
        The models of the event time, the entry time and the censoring time. The names include "cox", "spline",
        "forest" and "stack", which mixes those three in the proportions that predict best.
    backend : "native", "r" or "lifelines"
        Which software fits the models that are given by name.
    folds : "auto", None, a number, a column name, or a label for each row
        Cross-fitting, in which each subject is evaluated with models fitted to the other folds. "auto" is 10 folds
        with a flexible learner such as a forest, and none otherwise.
    bootstrap : "auto" or a number of replicates
        0 gives intervals from the influence curve. "auto" is 200, but 0 when cross-fitting, and 30 with t limits
        above 20,000 rows. Above 100,000 rows it is 0 for models whose replicates are slow.
    interval : "normal", "logit" or "percentile"
        "logit" is normal on the logit scale. "percentile" needs the bootstrap.
    level : float
        The coverage of the intervals.
    start : float or "auto"
        Estimate survival among those alive at this time. "auto" is the earliest time with enough subjects at risk in
        every group or arm, and the result's `conditional_on` gives it.
    trim : "auto" or a number in [0, 1)
        A lower bound on the chances that dr divides by, which bounds the weights.
    monotone : bool
        Replace each curve by the nearest one that never rises and stays within [0, 1].
    exact : "auto" or bool
        True turns off the approximations that save time. "auto" keeps the curve exact up to 2,000 rows, but
        not its bootstrap replicates.
    invalid : "raise" or "drop"
        What to do with rows that have a missing value or an exit that is not after their entry.
    missing : "invalid" or "impute"
        Whether a blank covariate makes its row invalid, or is filled in by multiple imputation.
    imputations : a number, or a column name
        How many tables to impute. A column name says instead that `data` stacks tables that were imputed elsewhere,
        and that this column numbers them. Either way, the bootstrap replicates are shared out among the tables.
    n_jobs : int
        The number of workers for replicates and folds; -1 for every core.
    scheduler : an address or a Dask Client
        Run replicates and folds on that cluster instead, with the same result.
    random_state : int
        One seed gives one result for any `n_jobs`. Without one, a seed is drawn and kept in the result's `seed`.
    progress : "auto" or bool
        Show a bar on standard error. "auto" does on a terminal or in a notebook.

    Returns
    -------
    Fit
        Doubts about the result are issued as `LTDRWarning`, and kept in its `warnings`.

    Raises
    ------
    DataError
        For bad input.
    BackendError
        If R, Dask or a worker is missing or fails.

    Examples
    --------
    channing = ltdr.load_channing()
    fit = ltdr.fit(channing, event="died", covariates=["sex"], start=816, invalid="drop", random_state=1)
    fit.survival([900, 1000])
    """
    data = checked_data(data)
    if not len(data):
        raise DataError("The data have no rows.")
    options = checked_options(
        entry=entry,
        exit=exit,
        event=None if event is ... else event,
        event_value=event_value,
        study_end=study_end,
        blank_event=blank_event,
        id=id,
        follow_up=follow_up,
        follow_up_unit=follow_up_unit,
        origin=origin,
        unit=unit,
        date_order=date_order,
        covariates=covariates,
        event_covariates=event_covariates,
        entry_covariates=entry_covariates,
        censoring_covariates=censoring_covariates,
        by=by,
        causes=causes,
        sample_weight=sample_weight,
        cluster=cluster,
        sample_strata=sample_strata,
        single_cluster=single_cluster,
        frequency=frequency,
        population=population,
        treatment=treatment,
        target=target,
        treatment_covariates=treatment_covariates,
        treatment_model=checked_classifier(treatment_model),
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
        missing=missing,
        imputations=imputations,
        n_jobs=n_jobs,
        random_state=random_state,
        progress=progress,
    )
    with collected_warnings() as messages, one_thread():
        if event is ... and causes is None:
            warn(
                "No event column is given, so every exit counts as an event. If that is so, say event=None.",
                "no-event-column",
            )
        # The scheduler is no option of the result: where a fit ran changes no number.
        result = fit_data(data, options, Executor(options.n_jobs, options.progress, scheduler))
    result.warnings = messages
    for message in messages:
        pass_on(message)
    return result
