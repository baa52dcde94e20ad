"""`Fit`: the accessors that users call. Each hands a question to the views."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..learners.base import PICKLE_FORMAT, checked_state, public
from ..options import Options
from ..support.checks import check_flag, check_number, check_times
from . import questions, storage
from .contrasts import about_ratio_of_means, contrasts, equality
from .differences import difference_band
from .facts import (
    counts,
    effective_sample_size,
    mean_over_imputations,
    public_name,
    relative_scales,
    replicates_of,
    share_restored,
    share_truncated,
)
from .hazard_ratio import hazard_ratios
from .prediction import predict
from .presenting import Presenting
from .pseudo_values import pseudo_values
from .regression import RegressionTable, regression
from .sensitivity import HAZARD_RATIOS, sensitivity
from .views import View, one_level_down, table_of, with_level


@public()
class Fit(Presenting):
    """The result of `fit`. Printing it shows its summary.

    Each estimate comes as a DataFrame with the columns method, estimate, se, lower and upper, and one for
    the argument, such as time. With groups there is also a column called group, and with both `by` and `treatment` one
    called subgroup. With multiple imputation, df and fmi give the degrees of freedom and the fraction of missing
    information.

    Attributes
    ----------
    methods : tuple of str
    n_subjects, n_events : int
        The subjects followed after the start, and their events.
    n_dropped, n_before_start : int
        The rows left out as invalid, and those that end by the start.
    conditional_on : float
        The curves give survival among those alive at this time: the start, or else the earliest entry.
    weights : Series
        How many people of the population each subject stands for, by row label. These weights, and the four
        attributes below, are those of the first method.
    share_truncated : float
        The estimated share of the population that was never seen; NaN with population="enrolled".
    share_restored : float
        The share of the population who would have entered too late to have a fair chance of being seen. dr counts
        them through earlier entrants with the same covariates.
    effective_sample_size : float
        The number of equally weighted subjects that the weighted ones are worth. With a treatment, the weights
        include the propensity.
    n_trimmed : int
        The subjects for whom the trim raised a small probability.
    reach : float
        The share of events that follow-up was long enough to see.
    n_bootstrap, n_bootstrap_failed : int
        The replicates asked for, and those that failed.
    n_imputations : int
        The number of imputed tables that are pooled, or 0. The weights and shares are then means over them.
    approximate : bool
        Whether neighbouring event times were pooled; see `exact`.
    models : dict
        Lists of fitted learners, one per fold and imputation, under "event", "entry" and "censoring"; also under
        "event_published" or "entry_published" where the published methods fit their own. With causes, each has
        its own event model, under a name such as "event/dementia". Censoring curves for groups of entry
        times are under "censoring/1" and so on.
    groups : dict
        With `by` or `treatment`, each one's own Fit. The counts here are then totals, and `models` is empty.
        With both, each subgroup's Fit, whose own groups are its arms.
    seed : int
        Give it as `random_state` to repeat the fit.
    warnings : list of str
        Those of the fit itself. Each ends in its code, in brackets.
    """

    n_subjects: int
    n_events: int
    n_dropped: int
    n_before_start: int
    n_trimmed: int
    n_bootstrap_failed: int
    groups: dict[Hashable, Fit]

    def __init__(self, views: Sequence[View], options: Options, unlabelled: int = 0) -> None:
        """`unlabelled` counts the rows that were dropped for having no group, or with a group too sparse to fit."""
        self._views, self._options, self._unlabelled = list(views), options, unlabelled
        self._source, self._record = {}, {}
        cohorts = [view.fitted for view in views]
        for name in counts(cohorts[0]):
            setattr(self, name, sum(counts(fitted)[name] for fitted in cohorts))
        self.n_dropped += unlabelled
        # The arms of a treatment share their replicates.
        shared = {(view.subgroup, view.fitted.analysis.treated or view.label): view for view in views}
        self.n_bootstrap_failed = sum(replicates_of(view)[1] for view in shared.values())
        self.methods, self.seed = cohorts[0].methods, options.random_state
        self.n_bootstrap, self.n_imputations = max(replicates_of(view)[0] for view in views), 0
        if views[0].others:
            self.n_imputations = len(views[0].every)
        self.conditional_on = max(fitted.span.origin for fitted in cohorts)
        self.reach, self.approximate = min(f.reach for f in cohorts), any(f.approximate for f in cohorts)
        self.share_truncated, self.share_restored, self.effective_sample_size = (
            mean_over_imputations(views, figure) for figure in (share_truncated, share_restored, effective_sample_size)
        )
        self.warnings: list[str] = []
        self.groups = {label: Fit(own, own[0].fitted.options) for label, own in one_level_down(views).items()}
        self._title = ""
        for view in views if self.groups else ():
            label, title = view.subgroup or (view.label, view.title)
            self.groups[label]._title = title
        self.models: dict[str, list[Any]] = {}
        for fold in () if self.groups else (fold for fitted in views[0].every for fold in fitted.folds):
            for name, model in fold.models.items():
                self.models.setdefault(public_name(name, cohorts[0]), []).append(model.as_given())

    @property
    def weights(self) -> pd.Series:
        parts = []
        for view, scale in zip(self._views, relative_scales([view.fitted for view in self._views]), strict=True):
            cohort, weights = view.fitted.cohort, np.mean([fitted.lead.weights for fitted in view.every], axis=0)
            rows = cohort.sample.outcome.beyond(cohort.start)
            parts.append(pd.Series(scale * weights[rows], index=cohort.labels[rows], name="weight"))
        return pd.concat(parts)

    def survival(self, times: Any = None, *, given: Any = None) -> pd.DataFrame:
        """The chance of being free of the event after each time.

        Parameters
        ----------
        times : a number or a list of numbers, optional
            Without it, the whole curve is given: its start, every jump, and the last exit.
        given : a number or a list of numbers, optional
            Answer for those who are free of the event at this time, without a new fit. The table gains that column.
            The whole curve then has at most 300 times.

        Returns
        -------
        DataFrame
        """
        return with_level(table_of(self._views, *questions.named("survival", times, given)), self._views, shares=True)

    def rmst(self, times: Any, *, given: Any = None) -> pd.DataFrame:
        """The restricted mean survival time: the mean of the event time, capped at each of `times`.

        It counts from 0 on the cohort's clock. With `given`, a time or a list of them, it is instead the mean time
        lived from then on by those who are free of the event then, such as the life expectancy at an age.

        Returns
        -------
        DataFrame
        """
        return table_of(self._views, *questions.named("rmst", times, given))

    def quantile(self, q: Any = 0.5) -> pd.DataFrame:
        """The first time by which the share `q` of the population has had the event; by default the median.

        Returns
        -------
        DataFrame
            The limits are the times at which the curve's own limits reach that share, and `se` is their
            distance over 2z. A share that the curve never reaches gives NaN, with a warning.
        """
        return table_of(self._views, questions.quantiles(q))

    def mean(self, nu: Callable[[Any], Any]) -> pd.DataFrame:
        """The population's mean of any function of the event time.

        Parameters
        ----------
        nu : function
            Of one time, or of an array of times, such as `lambda t: (t > 900) & (t <= 1020)`.

        Returns
        -------
        DataFrame
        """
        return table_of(self._views, questions.mean(nu))

    def incidence(self, times: Any = None, *, given: Any = None) -> pd.DataFrame:
        """The chance of having had each cause by each time. The arguments are those of `survival`.

        Without `causes`, it is the risk of the event.

        Returns
        -------
        DataFrame
            With a column called cause.
        """
        return with_level(table_of(self._views, *questions.named("incidence", times, given)), self._views, shares=True)

    def time_lost(self, times: Any, *, given: Any = None) -> pd.DataFrame:
        """The mean time lost to each cause before each of `times`: the area under its incidence, from any `given` on.

        Returns
        -------
        DataFrame
            With a column called cause.
        """
        return table_of(self._views, *questions.named("time_lost", times, given))

    def predict_survival(
        self, new_rows: Any, times: Any, given: Any = None, *, from_given: bool = False, intervals: bool = False,
        bootstrap: int = 200,
    ) -> pd.DataFrame:  # fmt: skip
        """The event model's chance that each new person is still free of the event after each time.

        These predictions rest on the event model alone, so they are not doubly robust. Those of a cross-fitted fit
        are the mean over its folds' models.

        Parameters
        ----------
        new_rows : DataFrame
            The event model's covariates and strata, and any `by` or `treatment` column, which picks the model.
            A row with a missing value gets NaN, with a warning.
        times : a number or a list of numbers
        given : a number, one for each row, or a column name
            The time up to which the person is known to be free of the event; by default `conditional_on`.
            Survival is 1 until then.
        from_given : bool
            Count `times` from each person's `given`, as for a ten-year risk at their present age.
        intervals : bool
            Add standard errors and confidence limits, at the fit's `level`.
        bootstrap : int
            The number of replicates for the intervals. Each fits the event model again.

        Returns
        -------
        DataFrame
            With the index of `new_rows`, and a column for each time. With `intervals`, each new row is repeated for
            each time, and the columns are time, estimate, se, lower and upper.
        """
        since = self.conditional_on if given is None else given
        return predict(
            self._views, new_rows, times, since, False, check_flag("from_given", from_given), intervals, bootstrap
        )

    def predict_incidence(
        self, new_rows: Any, times: Any, given: Any = None, *, from_given: bool = False, intervals: bool = False,
        bootstrap: int = 200,
    ) -> pd.DataFrame:  # fmt: skip
        """Each new person's chance of having each cause after `given` and by each time.

        The arguments are those of `predict_survival`. Its result and these chances add up to 1.

        Returns
        -------
        DataFrame
            With the index of `new_rows`, and a column for each cause and time. `result[cause]` picks one cause.
            With `intervals`, the table is that of `predict_survival`, with a column called cause.
        """
        since = self.conditional_on if given is None else given
        return predict(
            self._views, new_rows, times, since, True, check_flag("from_given", from_given), intervals, bootstrap
        )

    def band(
        self, start: float | None = None, end: float | None = None, *, draws: int = 1000, incidence: bool = False
    ) -> pd.DataFrame:
        """The curve with limits that hold at all its times at once.

        Parameters
        ----------
        start, end : float, optional
            By default the band spans the middle 90% of the event times.
        draws : int
            Without bootstrap replicates, the band comes from this many random sums of the influence curve.
        incidence : bool
            Give a band for the incidence of each cause, in place of survival.

        Returns
        -------
        DataFrame
        """
        table = table_of(self._views, questions.band(start, end, draws).of_incidence(incidence))
        return with_level(table, self._views, "band", shares=True)

    def compare(
        self, estimand: str, at: Any, reference: Hashable | None = None, *, ratio: bool = False, given: Any = None
    ) -> pd.DataFrame:
        """Compare each group with the `reference` group, which by default is the first.

        Parameters
        ----------
        estimand : "survival", "risk", "rmst", "quantile", "incidence" or "time_lost"
            The risk is that of any event.
        at : a number or a list of numbers
            The times or, for "quantile", the shares.
        ratio : bool
            Give the ratio of the estimates, in place of their difference.
        given : a number or a list of numbers, optional
            Answer for those who are free of the event at this time, without a new fit. The table gains that column.

        Returns
        -------
        DataFrame
            With the columns group, reference and p, the two-sided p-value of no difference.
        """
        asked = questions.named(estimand, check_times(at, "q" if estimand == "quantile" else "times"), given)
        table = contrasts(self._views, asked, reference, check_flag("ratio", ratio))
        if ratio and estimand == "rmst" and given is None:
            about_ratio_of_means(self._views)
        shares = not ratio and estimand in ("survival", "risk", "incidence")
        return with_level(table, self._views, measure="Ratio" if ratio else "Difference", shares=shares)

    def survival_difference(self, times: Any, reference: Hashable | None = None) -> pd.DataFrame:
        """Each group's survival less that of the `reference` group; short for `compare("survival", ...)`."""
        return self.compare("survival", times, reference)

    def rmst_difference(self, times: Any, reference: Hashable | None = None) -> pd.DataFrame:
        """Short for `compare("rmst", ...)`."""
        return self.compare("rmst", times, reference)

    def incidence_difference(self, times: Any, reference: Hashable | None = None) -> pd.DataFrame:
        """Short for `compare("incidence", ...)`."""
        return self.compare("incidence", times, reference)

    def difference_band(
        self, start: float | None = None, end: float | None = None, reference: Hashable | None = None, *,
        draws: int = 1000, incidence: bool = False,
    ) -> pd.DataFrame:  # fmt: skip
        """Each group's curve less that of the `reference` group, with limits that hold at all its times at once.

        Parameters
        ----------
        start, end, draws, incidence
            As in `band`. By default the band spans the times that the two groups' own bands share.

        Returns
        -------
        DataFrame
            With a row for each event time, or for 300 of them spread evenly; a very large cohort gets fewer.
        """
        return with_level(
            difference_band(self._views, start, end, reference, draws, incidence), self._views, "band", shares=True
        )

    def equality_test(self, end: float | None = None, *, incidence: bool = False) -> pd.DataFrame:
        """Test whether all the groups have the same curve, allowing for the weights of each method.

        Parameters
        ----------
        end : float, optional
            The curves are compared up to this time; by default, the first by which 90% of a group have left.
        incidence : bool
            Test the incidence of each cause, in place of survival.

        Returns
        -------
        DataFrame
            With the columns method, start, end, chisq, df, p, f and df2. Quote p with f, which has an F distribution
            with df and df2 degrees of freedom. chisq is the Wald statistic behind it.
        """
        return equality(self._views, None if end is None else check_number("end", end), incidence)

    def hazard_ratio(self, end: float | None = None, reference: Hashable | None = None) -> pd.DataFrame:
        """Each group's or arm's hazard over that of the `reference` group, which by default is the first.

        It is the ratio that a Cox model of the group alone would give, if the whole population were followed until
        `end` without truncation or censoring. With `causes`, each has its own ratio, of the cause-specific hazards.

        Parameters
        ----------
        end : float, optional
            By default that of `equality_test`.

        Returns
        -------
        DataFrame
            As from `compare`, with a column called end.
        """
        table = hazard_ratios(self._views, None if end is None else check_number("end", end), reference)
        return with_level(table, self._views, measure="Hazard ratio")

    def regression(self, terms: Any, outcome: str, time: float, link: str | None = None) -> RegressionTable:
        """A regression in the population before truncation, which stays right if it leaves out covariates.

        It is built on dr, and has the fit's own kind of interval, so it resamples if the fit did.

        Parameters
        ----------
        terms : a list of column names, or a formula
            Each variable must be the group, the treatment, or a covariate of both the event and the entry model.
        outcome : "hazard", "survival", "risk", "rmst", "incidence" or "time_lost"
            "hazard" is a Cox model of the follow-up until `time`. The others are measured at that time.
        link : "identity", "log" or "logit", optional
            For differences, which are the default, or for ratios or odds ratios.

        Returns
        -------
        RegressionTable
            With a row for each term, and the columns term, coef, se, lower, upper and p. Hazards and the log and logit
            links add ratio, ratio_lower and ratio_upper. With `causes` there may be a column called cause.
        """
        return regression(self._views, terms, outcome, time, link)

    def pseudo_values(self, times: Any) -> pd.DataFrame:
        """Each subject's terms of dr, for your own models: N stands for being free of the event, and W for 1.

        Either can be negative. With a treatment, every subject has a row in every arm.

        Returns
        -------
        DataFrame
            With the row labels as its index, and the columns time, W and N. Each cause adds a column such as
            N_dementia, which stands for having had it. With sampling weights, multiply by the column sample_weight.
            With multiple imputation the tables are stacked, and numbered in the column imputation.
        """
        return pseudo_values(self._views, times)

    def sensitivity(
        self, times: Any, hazard_ratios: Any = HAZARD_RATIOS, *, difference: bool = False,
        reference: Hashable | None = None, bootstrap: int = 200,
    ) -> pd.DataFrame:  # fmt: skip
        """Survival by dr if people who have not yet entered had the event at another rate than like people who have.

        Parameters
        ----------
        hazard_ratios : a list of numbers, or a dict from groups to numbers or lists
            The hazard before entry over that after it; 1 is the fit itself. In a dict, lists are paired in order,
            and a group that is left out keeps the ratio 1.
        difference : bool
            Give each group's survival less that of the `reference` group.
        bootstrap : int
            The number of replicates for the limits. Each fits every model again; 0 gives no limits.

        Returns
        -------
        DataFrame
            With a column called hazard_ratio. Differences also have reference_hazard_ratio, p, and tipping_ratio:
            the ratio nearest to 1 at which the interval includes 0, or NaN if it does at none in the range tried.
        """
        compared = check_flag("difference", difference) or reference is not None
        curves, differences = sensitivity(self._views, times, hazard_ratios, bootstrap, reference, compared)
        return with_level(curves if differences is None else differences, self._views, shares=True)

    def _with_groups(self) -> list[Fit]:
        return [self, *(fit for group in self.groups.values() for fit in group._with_groups())]

    def _keep(self, record: dict[str, Any]) -> None:
        """The groups were made by the same software, but the steps are those of the whole table."""
        for fit in self._with_groups():
            fit._record = record if fit is self else {name: own for name, own in record.items() if name != "steps"}

    def __getstate__(self) -> dict[str, Any]:
        ours = vars(Fit(self._views, self._options))
        return {
            "format_version": PICKLE_FORMAT,
            "cohorts": [storage.store(view.fitted) for view in self._views],
            "views": [{"label": view.label, "title": view.title, "subgroup": view.subgroup} for view in self._views],
            "imputations": [[storage.store(fitted) for fitted in view.others] for view in self._views],
            "options": storage.store_options(self._options),
            "unlabelled": self._unlabelled,
            "record": self._record,
            "warnings": [fit.warnings for fit in self._with_groups()],
            "added": {name: value for name, value in vars(self).items() if name not in ours},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = checked_state(state)
        views = [
            View(**view, fitted=storage.load(own)) for view, own in zip(state["views"], state["cohorts"], strict=True)
        ]
        for k, others in enumerate(state.get("imputations", ())):
            views[k] = views[k]._replace(others=tuple(map(storage.load, others)))
        Fit.__init__(self, views, storage.load_options(state["options"]), state["unlabelled"])
        for fit, messages in zip(self._with_groups(), state["warnings"], strict=True):
            fit.warnings = messages
        self._keep(state.get("record", {}))
        vars(self).update(state["added"])
