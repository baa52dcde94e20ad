"""The Brier score under delayed entry."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.design import Design
from ..data.outcome import Outcome
from ..data.risk_sets import product_limit_hazard
from ..errors import DataError, warn
from ..learners.curves import Curves, SharedCurve
from ..learners.forest.ensemble import Ensemble
from ..learners.forest.parameters import growth_for
from ..learners.inputs import with_weight
from ..learners.paths import Paths
from ..support.arrays import Bools, Floats
from ..support.checks import check_choice, check_times

# Times at which a subject had less chance than this of still being followed are not scored.
_LEAST_FOLLOWED = 0.05
_MOST_LEFT_OUT = 0.05


def _scoring_times(rows: Outcome, weights: Floats | None) -> Floats:
    events = rows.event if weights is None else rows.event & (weights > 0)
    if not events.any():
        raise DataError("There are no events to score.")
    low, high = np.quantile(rows.exit[events], [0.05, 0.95])
    return np.linspace(low, high, 40)


def _still_followed(x: Design, lost: Outcome, weights: Floats | None, by_forest: bool) -> Curves:
    """The forest has a fixed seed, so that models under comparison are scored with the same weights."""
    training, lost, weights = with_weight(x, lost, weights)
    if by_forest:
        growth, seeds = growth_for(lost.n_subjects, len(x.names)), np.random.default_rng(0).integers(2**63, size=100)
        return Ensemble.grow(training, lost, weights, growth, seeds, "hazard", 10.0, 1).curves(x.values, 1)
    times, first, last = lost.intervals
    hazard, _ = product_limit_hazard(
        first, last, lost.event, np.ones(len(lost)) if weights is None else weights, len(times)
    )
    return SharedCurve(times, np.cumprod(1 - hazard))


class BrierScore:
    """The mean over `times` of the squared error among the rows that have entered by then.

    Predictions are conditional on each row's own entry, which is what truncation lets us see. Each
    row stands alone, censored where its covariates change: a score along whole paths would favour
    wrong models, since only survivors show their later covariates. Such censoring depends on the
    covariates, so a forest then models it; otherwise the product-limit curve does.
    """

    def __init__(self, x: Design, rows: Outcome, weights: Floats | None, times: Any, censoring: str) -> None:
        before_entry = check_choice("censoring", censoring, ("after_entry", "before_entry")) == "before_entry"
        self.rows = replace(rows, subject=None)
        self.times = _scoring_times(rows, weights) if times is None else check_times(times)
        entry, exit = rows.entry[:, None], rows.exit[:, None]
        lost = (self.rows if before_entry else rows.since_entry()).censoring()
        varying = rows.n_subjects < len(rows) and lost.event.any()
        x = x.beside(Design(entry, ("entry",), (None,)))
        curves = _still_followed(x, lost, weights, bool(varying))

        origin = 0 * entry if before_entry else entry
        at_entry = np.maximum(curves.each(curves.steps_at(entry - origin)), 1e-300)
        followed = curves.each(curves.steps_at(self.times - origin + rows.tolerance)) / at_entry
        at_exit = curves.each(curves.steps_before(exit - origin - rows.tolerance)) / at_entry
        self.alive = exit > self.times
        scored = (entry < self.times) & (followed >= _LEAST_FOLLOWED) & (self.alive | rows.event[:, None])
        self.weights = scored / np.maximum(np.where(self.alive, followed, at_exit), _LEAST_FOLLOWED)
        if weights is not None:
            self.weights *= weights[:, None]
        entered = (entry < self.times) * (1 if weights is None else weights[:, None])
        self.left_out = (entered * (followed < _LEAST_FOLLOWED)).sum(axis=0) / np.maximum(entered.sum(axis=0), 1e-300)

    def checked(self) -> BrierScore:
        """For a score that is reported, and not only compared with others on the same rows."""
        if self.left_out.mean() > _MOST_LEFT_OUT:
            warn(
                f"The Brier score leaves out {self.left_out.mean():.0%} of those who have entered, on average over its "
                f"times, because hardly anybody is followed as long as they would need. This begins at time "
                f"{self.times[self.left_out > 0].min():g}. The score can still compare models on these rows, but it "
                "describes only the recent entrants. For a score of everybody, give earlier times.",
                "short-follow-up",
            )
        return self

    def of(self, curves: Curves) -> float:
        """Rows without a prediction (NaN) are left out."""
        return self.of_predictions(Paths.of(self.rows).survival(curves, self.times), self.alive)

    def of_predictions(self, predicted: Floats, happened: Bools) -> float:
        """Both are (rows, times), and the predictions are conditional on each row's entry."""
        shares, errors = self._errors(predicted, happened)
        return float((shares * errors).sum() / shares.shape[1])

    def with_influences(self, curves: Curves) -> tuple[float, Floats]:
        """The score, and each row's influence on it if the predictions and the weights are held fixed."""
        shares, errors = self._errors(Paths.of(self.rows).survival(curves, self.times), self.alive)
        by_time = (shares * errors).sum(axis=0)
        return float(by_time.mean()), (shares * (errors - by_time)).mean(axis=1)

    def _errors(self, predicted: Floats, happened: Bools) -> tuple[Floats, Floats]:
        """Each row's share of the weight, and its squared error, at the times at which anybody is scored."""
        counted = self.weights * ~np.isnan(predicted)
        if not (used := (totals := counted.sum(axis=0)) > 0).any():
            raise DataError("Nobody can be scored: all are yet to enter, censored, or in every tree's sample.")
        return counted[:, used] / totals[used], np.nan_to_num(happened - predicted)[:, used] ** 2
