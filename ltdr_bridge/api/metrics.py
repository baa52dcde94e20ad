"""How well any fitted learner predicts, allowing for delayed entry."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..learners.inputs import read_outcome, read_weights, require_same_order
from ..learners.risks import log_risks
from ..learners.scored import Scored, recoded
from ..metrics.brier import BrierScore
from ..metrics.calibration import calibration_table, default_given, default_time
from ..metrics.causes import Cause
from ..metrics.concordance import concordance_of
from ..report.calibration import draw_calibration
from ..support.checks import check_count, check_flag, check_number
from .incidences import has_causes, incidences, require_causes
from .judged import given_risks, judged, only_cause, split_causes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def concordance(model: Any, X: Any, y: Any, sample_weight: Any = None, *, cause: Hashable | None = None) -> float:
    """The share of pairs, at risk together, in which the one who has the event first has the higher predicted risk.

    This is Harrell's C as R's `survival::concordance` gives it for (start, stop] data. A tie in risk counts as half,
    and a model with strata is judged on pairs within them. A Cox model ranks people by its linear predictor, and any
    other by their mean cumulative hazard over the middle 90% of its `times_`.

    Parameters
    ----------
    model : a fitted learner, a `Fit`, or a risk for each row
        The learner is one of ours, your own, or a scikit-learn Pipeline or search that ends in one. A `Fit` is judged
        by its event model. With a vector, higher means an earlier event, and `X` may be None.
    X, y
        The covariates as the model's `fit` took them, and the entry, exit and event. Use rows that it was not fitted
        to, above all for a forest.
    sample_weight : a number for each row, optional
        A pair counts with the product of its weights.
    cause : optional
        Give the cause-specific concordance, in which the other causes censor. The event column of `y` then holds the
        model's names of the causes, and 0 for the censored. A model with `predict_incidence` ranks people by its
        cumulative hazard of this cause, and any other model or vector ranks them as usual. So it asks who has the cause
        next, among those still free of every cause. `auc` asks who has it by a time, which also depends on who is
        removed by the other causes first.

    Returns
    -------
    float
        0.5 is no better than chance, and 1 is perfect.

    Examples
    --------
    data = ltdr.simulate("cox", 300, random_state=0).observed
    X, y = data[["z1", "z2"]], data[["entry", "exit", "event"]]
    ltdr.concordance(ltdr.Cox().fit(X[:150], y[:150]), X[150:], y[150:])
    """
    coded = recoded(model, y, cause is not None)
    outcome, own = split_causes(coded, cause)
    y = coded if own is None else only_cause(outcome, own)
    if (risks := given_risks(model, len(outcome))) is not None:
        require_same_order(model=model, y=y, sample_weight=sample_weight)
        weights = read_weights(sample_weight, len(risks))
        return concordance_of(risks, read_outcome(y), np.ones(len(risks)) if weights is None else weights, None)
    found = judged(model, X, y, sample_weight)
    if cause is not None and has_causes(model):
        risks = incidences(model, X, len(outcome), found, cause, coded).log_risks()
    else:
        risks = log_risks(found.curves, len(found.rows))
    return concordance_of(risks, found.rows, found.case_weights, found.stratum)


def _judged_for(model: Any, X: Any, y: Any, sample_weight: Any, cause: Hashable | None) -> tuple[Scored, Cause | None]:
    """The rows have any cause as their event."""
    if cause is not None:
        require_causes(model)
    y = recoded(model, y, cause is not None)
    outcome, own = split_causes(y, cause)
    found = judged(model, X, y if own is None else outcome, sample_weight)
    return found, None if own is None else Cause(own, incidences(model, X, len(own), found, cause, y))


def brier_score(
    model: Any, X: Any, y: Any, sample_weight: Any = None, *, times: Any = None, censoring: str = "after_entry",
    cause: Hashable | None = None,
) -> float:  # fmt: skip
    """The mean squared error of each person's predicted survival from their own entry, lower being better.

    Parameters
    ----------
    model, X, y, sample_weight
        As in `concordance`.
    times : a number or a list of numbers, optional
        The score is averaged over these; by default 40 of them, over the middle 90% of the event times.
    censoring : "after_entry" or "before_entry"
        As in `fit`. The censored are made up for by weights, which assume that censoring is unrelated to the
        covariates.
    cause : optional
        Score the predicted incidence of this cause, for which the model needs `predict_incidence`. The event column of
        `y` then holds the model's names of the causes, and 0 for the censored.

    Returns
    -------
    float
    """
    found, scored_cause = _judged_for(model, X, y, sample_weight, cause)
    score = BrierScore(found.design, found.rows, found.weights, times, censoring).checked()
    if scored_cause is None:
        return score.of(found.curves)
    own, predicted = scored_cause.own, scored_cause.predicted.at(score.times, found.rows.entry)
    return score.of_predictions(predicted, own[:, None] & ~score.alive)


def calibration(
    model: Any, X: Any, y: Any, sample_weight: Any = None, *, time: float | None = None, given: float | None = None,
    groups: int = 5, level: float = 0.95, robust: bool | str = "auto", cause: Hashable | None = None,
) -> pd.DataFrame:  # fmt: skip
    """Observed and predicted risk of the event between `given` and `time`, in groups from low to high prediction.

    The observed risk is the group's product-limit estimate. The predicted one is built from the model's hazards for
    the same people at risk, so a true model is calibrated even if entry and censoring depend on its covariates.

    Parameters
    ----------
    model, X, y, sample_weight
        As in `concordance`.
    time : float, optional
        By default the median of the event times after `given`.
    given : float, optional
        By default the first time at which a tenth as many are at risk as at the peak.
    groups : int
        There may be fewer, since equal predictions stay together.
    level : float
        The coverage of the limits of the observed risk. They are NaN where that risk is 0 or 1.
    robust : "auto" or bool
        True takes the weights as sampling weights, and False as counts of identical rows. "auto" takes whole weights
        as counts.
    cause : optional
        As in `brier_score`. Both risks are then incidences of this cause, and the observed one is the Aalen-Johansen
        estimate. The groups, the count of events and the default `time` follow this cause.

    Returns
    -------
    DataFrame
        With the columns group, given, time, rows, events, predicted, observed, lower and upper.
    """
    groups, level = check_count("groups", groups, 1), check_number("level", level, 0, 1)
    time = None if time is None else check_number("time", time)
    found, scored_cause = _judged_for(model, X, y, sample_weight, cause)
    if not found.case_weights.any():
        raise DataError("Nobody can be scored: every sample_weight is 0.")
    given = default_given(found.rows, found.case_weights, time) if given is None else check_number("given", given)
    counted = found.rows if scored_cause is None else replace(found.rows, event=scored_cause.own)
    time = default_time(counted, found.case_weights, given) if time is None else time
    robust = robust if robust == "auto" else check_flag("robust", robust)
    return calibration_table(found, given, time, groups, level, robust, scored_cause)


def plot_calibration(
    model: Any, X: Any, y: Any, sample_weight: Any = None, *, time: float | None = None, given: float | None = None,
    groups: int = 5, level: float = 0.95, ax: Axes | None = None, robust: bool | str = "auto",
    cause: Hashable | None = None,
) -> Axes:  # fmt: skip
    """Draw the table of `calibration`, which takes the same arguments. A good model's points lie near the diagonal.

    Returns
    -------
    matplotlib Axes
        `ax`, or those of a new figure.
    """
    table = calibration(
        model, X, y, sample_weight, time=time, given=given, groups=groups, level=level, robust=robust, cause=cause
    )
    return draw_calibration(table, ax, cause)
