"""Confidence limits of predictions, from event models that are fitted again to resamples."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..data.columns import where
from ..engine.analysis import Analysis, ArmFit
from ..engine.bootstrap import resample
from ..engine.choices import shared_out
from ..engine.fitted import Fitted
from ..errors import DataError, warn
from ..inference.limits import Intervals
from ..inference.quantity import Quantity
from ..nuisance.plan import role_of
from ..parallel.executor import Executor, one_thread
from ..support.arrays import Bools, Floats
from .views import pooled

Predictor = Callable[[ArmFit], Floats]


def _event_models_alone(fitted: Fitted) -> Fitted:
    """An arm as a cohort of its own. A replicate then neither waits for the other models, nor fails with them."""
    plan = fitted.estimation.plan
    learners = {name: own for name, own in plan.learners.items() if role_of(name) == "event"}
    plan = replace(plan, learners=learners, entry_groups=())
    steps = replace(fitted.estimation, plan=plan)
    folds = [
        fold._replace(models={name: own for name, own in fold.models.items() if role_of(name) == "event"})
        for fold in fitted.folds
    ]
    return replace(fitted, analysis=Analysis(steps, (plan,)), number=0, estimation=steps, folds=folds)


def _statistic(predictor: Predictor, arms: Sequence[ArmFit]) -> dict[str, Floats]:
    return {"predicted": predictor(arms[0])}


def _log_log_limits(chance: Quantity, intervals: Intervals, incidence: bool) -> Floats:
    """Symmetric in the log of the cumulative hazard, on which a Cox model's errors are nearly normal."""

    def log_hazard(values: Floats) -> Floats:
        return np.asarray(np.log(-np.log1p(-values) if incidence else -np.log(values)))

    estimate = chance.estimate
    with np.errstate(all="ignore"):
        centre = log_hazard(estimate)
        scale = (1 - estimate if incidence else estimate) * np.exp(centre)
        found = chance.mapped(centre, lambda rows: rows / scale, log_hazard).limits(intervals._replace(kind="normal"))
        hazards = np.exp([found.lower, found.upper])
    plain = chance.limits(intervals._replace(kind="normal"))  # at 0 and 1 there is no such scale
    inside = -np.expm1(-hazards) if incidence else np.exp(-hazards[::-1])
    return np.where(np.isfinite(centre), inside, [plain.lower, plain.upper])


def _chance(fitted: Fitted, predictor: Predictor, estimate: Floats, size: int) -> Quantity:
    options, alone = fitted.options, _event_models_alone(fitted)
    with one_thread():
        executor = Executor(options.n_jobs, options.progress)
        resampled = resample([alone], partial(_statistic, predictor), size, options, executor, methods=())
    if not resampled.curves:
        raise DataError(
            "The event model could not be fitted to the resamples, or could not predict these rows from them, so there "
            "are no intervals. Merge small strata, or use fewer covariates."
        )
    return alone.quantity(estimate, resampled, "predicted").within(0, 1)


def limits_of(
    each: Sequence[tuple[Fitted, Predictor, Floats]], incidence: bool, size: int, ahead: Bools, index: pd.Index
) -> Floats:
    """The standard errors and both limits, each as (rows, curves, times). The times `ahead` are after the given one.

    `each` imputation has a fit, a function that predicts from it, and its predictions.
    """
    chance, options = pooled(_chance(*own, shared_out(size, len(each))) for own in each), each[0][0].options
    intervals, estimate = Intervals(options.interval, options.level), chance.estimate.reshape(each[0][2].shape)
    ends = (
        chance.limits(intervals)[2:]
        if intervals.kind == "percentile"
        else _log_log_limits(chance, intervals, incidence)
    )
    found = np.reshape([chance.se, *ends], (3, *estimate.shape))
    if (unknown := (np.isnan(found[0]) & ~np.isnan(estimate)).any(axis=(1, 2))).any():
        warn(
            f"In {where(index, unknown)}, the curve of some resamples has fallen to 0 by the given time, so the "
            "limits are NaN. Try an earlier given time.",
            "beyond-data",
        )
    if (flat := (ahead & (estimate == (0 if incidence else 1)) & (found[0] == 0)).any(axis=(1, 2))).any():
        warn(
            f"For {where(index, flat)}, the model saw no event between the given time and a time asked for. The "
            "interval there has no width, which overstates the certainty. Ask for a longer period.",
            "no-events",
        )
    return found


def long_table(
    index: pd.Index, times: Floats, causes: Sequence[Hashable] | None, values: Floats, limits: Floats
) -> pd.DataFrame:
    row, cause, time = np.indices(values.shape).reshape(3, -1)
    table = pd.DataFrame({"time": times[time]}, index=index[row])
    if causes is not None:
        table["cause"] = pd.Index(causes)[cause]
    for name, column in zip(("estimate", "se", "lower", "upper"), (values, *limits), strict=True):
        table[name] = column.ravel()
    return table
