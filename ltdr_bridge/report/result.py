"""The result of `fit`."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._checks import check_count, check_number
from .._random import stream
from ..analysis import Analysis, Fold
from ..data.cohort import Cohort
from ..errors import DataError, collected_warnings, warn
from ..estimators.curve import Curve
from ..inference.bands import band
from ..inference.bootstrap import Bootstrap
from ..inference.estimands import Estimates, Inference
from ..learners.base import PICKLE_FORMAT, checked_state
from ..learners.external import External
from ..learners.inputs import read_times
from ..stability import Stability
from .files import check_destination
from .summary import round_times, summarise
from .text import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..diagnostics.check import Diagnostics


def _joined(rows: Iterable[Estimates]) -> Estimates:
    return Estimates(*np.concatenate([np.empty((4, 0)), *map(np.array, rows)], axis=1))


class Fit(Summarised):
    """Estimated curves. Each estimand comes as a DataFrame with a row for each method and argument.

    Attributes
    ----------
    methods : tuple of str
        The weights, the share truncated and the effective sample size are those of the first.
    n_subjects, n_events, n_dropped, n_before_start, n_trimmed, n_bootstrap, n_bootstrap_failed : int
    conditional_on : float
        The curves are survival given survival to this time, the earliest entry.
    share_truncated, effective_sample_size, reach : float
    approximate : bool
        Whether `dr` pooled neighbouring event times; see `exact`.
    models : dict
        For each model, a list of the fitted learners, one a fold.
    groups : dict
        With `by`, each group's own Fit; the tables here then have a `group` column.
    seed : int
    warnings : list of str
    """

    _stability: Stability | None = None

    def __init__(
        self,
        data: pd.DataFrame,
        cohort: Cohort,
        analysis: Analysis,
        folds: Sequence[Fold],
        curves: Mapping[str, Curve],
        bootstrap: Bootstrap | None,
        reach: float,
        options: Mapping[str, Any],
    ) -> None:
        self._cohort, self._analysis, self._folds, self._options = cohort, analysis, folds, options
        outcome, lead = cohort.followed, next(iter(curves.values()))
        self._data = data.copy(deep=False)  # for the strata of diagnostics
        self.groups: dict[Hashable, Fit] = {}
        self.methods = tuple(curves)
        self.n_subjects, self.n_events = len(outcome), int(outcome.event.sum())
        self.n_dropped, self.n_before_start = cohort.n_invalid, cohort.n_before_start
        self.n_trimmed = 0 if lead.trimmed is None else int(lead.trimmed.sum())
        self.n_bootstrap = 0 if bootstrap is None else bootstrap.requested
        self.n_bootstrap_failed = 0 if bootstrap is None else bootstrap.failed
        self.conditional_on, self._horizon = float(outcome.entry.min()), float(outcome.exit.max())
        self.share_truncated = max(0.0, float(1 - len(outcome) / lead.weights.sum()))
        self.effective_sample_size = lead.effective_sample_size
        self.reach = reach
        self.approximate = any(curve.spread is not None for curve in curves.values())
        self.seed = analysis.seed
        self.warnings: list[str] = []
        self.models: dict[str, list[Any]] = {}
        for fold in folds:
            for name, model in fold.models.items():
                self.models.setdefault(name, []).append(model.model if isinstance(model, External) else model)
        replicates = {} if bootstrap is None else bootstrap.curves
        settings = analysis.plan.monotone, float(options["level"]), options["interval"]
        span = self.conditional_on, self._horizon, outcome.tolerance
        self._inference = {m: Inference(m, c, replicates.get(m), *settings, *span) for m, c in curves.items()}

    @property
    def weights(self) -> pd.Series:
        """How many people of the population each subject stands for, by row label."""
        weights, rows = (
            self._inference[self.methods[0]].curve.weights,
            self._cohort.sample.outcome.beyond(self._cohort.start),
        )
        return pd.Series(weights[rows], index=self._cohort.labels[rows], name="weight")

    @contextmanager
    def _keeping_warnings(self) -> Iterator[None]:
        with collected_warnings() as messages:
            yield
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
            warn(message)

    def _table(
        self,
        column: str | None,
        at: Callable[[Inference], Floats],
        compute: Callable[[Inference, Floats], Estimates],
    ) -> pd.DataFrame:
        tables = []
        with self._keeping_warnings():
            for method, inference in self._inference.items():
                arguments = at(inference)
                keys = {"method": method} if column is None else {"method": method, column: arguments}
                tables.append(pd.DataFrame(keys | compute(inference, arguments)._asdict()))
        return pd.concat(tables, ignore_index=True)

    def _within_data(self, times: Floats) -> Floats:
        tolerance = self._cohort.sample.outcome.tolerance
        late, early = times > self._horizon + tolerance, times < self.conditional_on - tolerance
        if late.any():
            warn(
                f"Time {times[late].min():g} is beyond the data, which end at {self._horizon:g}. The curve's last "
                "value is carried forward, which overstates survival."
            )
        if early.any():
            warn(
                f"Time {times[early].max():g} is before the data begin. Survival is conditional on reaching "
                f"{self.conditional_on:g}, so it is 1 there by definition."
            )
        return times

    def _jumps(self, inference: Inference) -> Floats:
        times = inference.curve.times
        inside = times[(times > self.conditional_on) & (times < self._horizon)]
        return np.concatenate(([self.conditional_on], inside, [self._horizon]))

    def survival(self, times: Any = None) -> pd.DataFrame:
        """P(T > time). Without `times`, the whole curve: its start, every jump, and the last exit."""
        if times is None:
            return self._table("time", self._jumps, Inference.survival)
        asked = read_times(times)
        return self._table("time", lambda _: self._within_data(asked), Inference.survival)

    def rmst(self, times: Any) -> pd.DataFrame:
        """The restricted mean E[min(T, time)], counted from 0 on the cohort's clock.

        Subtract `conditional_on` for the mean time lived from then on.
        """
        limits = read_times(times)
        if not np.isfinite(limits).all():
            raise DataError("rmst needs a finite time; mean(lambda t: t) is the unrestricted mean.")
        return self._table(
            "time",
            lambda _: self._within_data(limits),
            lambda inference, at: _joined(inference.linear(inference.restricted_mean(t)) for t in at),
        )

    def quantile(self, q: Any = 0.5) -> pd.DataFrame:
        """The first time by which the share `q` of the population has had the event.

        The limits are where the curve's own limits cross; `se` is their distance over 2z.
        """
        shares = read_times(q, "q")
        if not ((shares > 0) & (shares < 1)).all():
            raise DataError(f"q must lie between 0 and 1, such as 0.5 for the median; not {q!r}.")
        return self._table("quantile", lambda _: shares, Inference.quantiles)

    def mean(self, nu: Callable[[Any], Any]) -> pd.DataFrame:
        """E[nu(T)], for a function of one time or of an array of times."""
        if not callable(nu):
            raise DataError(f"nu must be a function of time, such as lambda t: t > 3; not {nu!r}.")
        return self._table(None, lambda _: np.empty(0), lambda inference, _: inference.linear(inference.mean(nu)))

    def summary(
        self,
        times: Any = None,
        *,
        rmst: Any = None,
        quantiles: Any = None,
        band: bool = False,
        reference: Hashable | None = None,
    ) -> Summary:
        """The cohort, the models, the warnings, and survival at `times` or at some round ones.

        `rmst` (times), `quantiles` (shares) and `band` each add a table. With groups, the differences
        are from `reference`, by default the first.
        """
        from .extras import extras

        if reference is not None:
            raise DataError("A reference needs groups: fit with by=, such as the column of treatment arms.")
        further = extras(self, times, rmst, quantiles, band, None)  # first, so that their warnings are shown
        return Summary([*summarise(self, times)._blocks, *further])

    def _default_times(self) -> Floats:
        return round_times(self.conditional_on, float(np.quantile(self._cohort.followed.exit, 0.995, method="higher")))

    def band(self, start: float | None = None, end: float | None = None, *, draws: int = 1000) -> pd.DataFrame:
        """The curve from `start` to `end`, with limits that hold at all those times at once.

        By default they span the middle 90% of the event times. Without bootstrap replicates, the band
        comes from `draws` random sums of the influence curve.
        """
        outcome = self._cohort.followed
        first, last = np.quantile(outcome.exit[outcome.event], [0.05, 0.95], method="nearest")
        first = first if start is None else check_number("start", start)
        last = last if end is None else check_number("end", end)
        if first > last:
            raise DataError(f"A band's start ({first:g}) must not be after its end ({last:g}).")
        check_count("draws", draws, 100)

        def times(inference: Inference) -> Floats:
            jumps = inference.curve.times
            return np.union1d(self._within_data(np.array([first, last])), jumps[(jumps > first) & (jumps < last)])

        return self._table("time", times, lambda inference, at: band(inference, at, stream(self.seed, "bands"), draws))

    def _difference(self, ask: Callable[[Fit], pd.DataFrame], reference: Hashable | None) -> pd.DataFrame:
        raise DataError("A difference needs groups: fit with by=, such as the column of treatment arms.")

    def survival_difference(self, times: Any, reference: Hashable | None = None) -> pd.DataFrame:
        """Each group's survival less that of `reference`, by default the first. Descriptive, not causal."""
        at = read_times(times)
        return self._difference(lambda fit: fit.survival(at), reference)

    def rmst_difference(self, times: Any, reference: Hashable | None = None) -> pd.DataFrame:
        """As `survival_difference`, for the restricted mean."""
        return self._difference(lambda fit: fit.rmst(times), reference)

    def diagnostics(self, strata: Any = None, *, draws: int = 1000) -> Diagnostics:
        """Checks of independence, overlap and proportional hazards, each with a table, a plot and a reading.

        `strata` names the columns within which independence is tested; by default, the covariates
        with few values. `draws` is the number of simulated residual paths.
        """
        from ..diagnostics.run import diagnose

        return diagnose(self, strata, draws)

    def _named(self) -> dict[str, Fit]:
        return {"": self}

    def plot(self, ax: Axes | None = None, *, intervals: bool = True, band: bool = False, at_risk: bool = True) -> Axes:
        """Draw the curves, with shaded intervals, thin lines for the `band`, and the number at risk."""
        from .plots import plot_curves

        return plot_curves(self._named(), ax, intervals, band, at_risk)

    def to_html(
        self,
        path: str | os.PathLike[str],
        times: Any = None,
        *,
        strata: Any = None,
        rmst: Any = None,
        quantiles: Any = None,
        band: bool = False,
        reference: Hashable | None = None,
    ) -> None:
        """Write one self-contained page with the estimates, the diagnostics, and what is needed to repeat them.

        `strata` is as in `diagnostics`, and the rest as in `summary`. By default the page has the
        restricted mean to the last of `times`, and the median.
        """
        from .page import write_page

        check_destination(path)
        checks = self.diagnostics(strata)
        write_page(path, self, checks, times, rmst=rmst, quantiles=quantiles, band=band, reference=reference)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "format_version": PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(checked_state(state))
