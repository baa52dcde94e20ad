"""The result of `fit`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from ..analysis import Analysis, Fold
from ..data.cohort import Cohort
from ..errors import DataError, collected_warnings, warn
from ..estimators.curve import Curve
from ..inference.bootstrap import Bootstrap
from ..inference.estimands import Estimates, Inference
from ..learners.external import External
from ..learners.inputs import read_times
from .summary import Summary, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _joined(rows: Iterable[Estimates]) -> Estimates:
    return Estimates(*np.concatenate([np.empty((4, 0)), *map(np.array, rows)], axis=1))


class Fit:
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
    seed : int
    warnings : list of str
    """

    def __init__(
        self,
        cohort: Cohort,
        analysis: Analysis,
        folds: Sequence[Fold],
        curves: Mapping[str, Curve],
        bootstrap: Bootstrap | None,
        reach: float,
        options: Mapping[str, Any],
    ) -> None:
        self._cohort, self._analysis, self._folds, self._options = cohort, analysis, folds, options
        outcome, lead = cohort.sample.outcome, next(iter(curves.values()))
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
        weights = self._inference[self.methods[0]].curve.weights
        return pd.Series(weights.copy(), index=self._cohort.labels, name="weight")

    def _table(
        self,
        column: str | None,
        at: Callable[[Inference], Floats],
        compute: Callable[[Inference, Floats], Estimates],
    ) -> pd.DataFrame:
        tables = []
        with collected_warnings() as messages:
            for method, inference in self._inference.items():
                arguments = at(inference)
                keys = {"method": method} if column is None else {"method": method, column: arguments}
                tables.append(pd.DataFrame(keys | compute(inference, arguments)._asdict()))
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
            warn(message)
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

    def summary(self, times: Any = None) -> Summary:
        """The cohort, the models, the warnings, and survival at `times` or at some round ones."""
        return summarise(self, times)

    def plot(self, ax: Axes | None = None, *, intervals: bool = True, at_risk: bool = True) -> Axes:
        """Draw the curves, their shaded intervals and the number at risk."""
        from .plots import plot_curves

        return plot_curves({"": self}, ax, intervals, at_risk)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
