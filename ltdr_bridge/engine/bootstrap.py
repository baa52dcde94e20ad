"""The nonparametric bootstrap: subjects are resampled and every model is fitted again."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import BackendError, collected_warnings, warn
from ..estimands.curve import read_steps, reported
from ..estimators.grid import SKETCHED_ABOVE, sketch_of
from ..inference.estimate import MethodCurves
from ..learners.cox.model import Cox
from ..nuisance.fitting import Models
from ..nuisance.plan import CoarseCells, ModelPlan
from ..options import Options
from ..parallel.executor import Executor
from ..quick.models import can_reweight
from ..quick.refitting import NotQuick
from ..quick.scores import Replicator
from ..support.arrays import Floats, Ints
from ..support.streams import stream
from .choices import BOOTSTRAP_UP_TO, are_few
from .estimation import Estimation, Fold
from .quick import drawn_from, has_quick_route, quick_estimate, replicator_for


class Replicate(NamedTuple):
    values: dict[str, Floats] | None
    messages: list[str]


@dataclass(frozen=True)
class Bootstrap:
    """For each method, the replicates that worked, as (replicates, curves, knots). Empty if too few did."""

    curves: Mapping[str, Floats]
    requested: int
    failed: int
    numbers: Ints | None = None  # of those that worked; None if that is not known
    sketched: bool = False  # whether those of dr were evaluated on few cells
    few: bool = False  # whether the limits allow for the noise of so few replicates

    @property
    def freedom(self) -> float:
        return self.requested - self.failed - 1 if self.few and self.curves else np.inf


Work = Callable[[int], dict[str, Floats]]  # from the number of a replicate to its values


def _draw(estimation: Estimation, number: int) -> tuple[np.random.Generator, Ints, Floats | None]:
    clusters = estimation.sample.clusters
    rng = stream(estimation.seed if clusters is None else clusters.seed, "bootstrap", number)
    return rng, *estimation.survey.resample(rng)


def counts_and_weights(estimation: Estimation, number: int) -> tuple[Ints, Floats]:
    """How often a resample holds each subject of the cohort, and the weight of each copy."""
    _, counts, factors = _draw(estimation, number)
    return counts, estimation.survey.row_weights if factors is None else factors * estimation.survey.row_weights


def resample(estimation: Estimation, number: int) -> Estimation:
    """Copies of a subject stay in that subject's fold, so no model is evaluated on its own rows."""
    rng, counts, factors = _draw(estimation, number)
    rows, sample = np.flatnonzero(counts), estimation.sample
    if factors is not None:
        sample = sample._replace(weights=factors * estimation.survey.row_weights)
    folds = None if estimation.folds is None else estimation.folds[rows]
    return replace(
        estimation, sample=sample.take(rows), folds=folds, seed=int(rng.integers(2**31)), counts=counts[rows]
    )


def at_knots(estimate: MethodCurves, knot_times: Floats, monotone: bool) -> Floats:
    shown = reported(estimate.curves, monotone)
    return np.array(
        [read_steps(estimate.first.times, values, knot_times, key.initial) for key, values in shown.items()]
    )


def without_dr(estimation: Estimation) -> Estimation:
    """For the methods that are left once dr has taken the quick route. They need no models."""
    methods = tuple(method for method in estimation.methods if method.name != "dr")
    return replace(estimation, methods=methods, plan=replace(estimation.plan, learners={}))


def _curves(
    estimation: Estimation, quick: Replicator | None, knot_times: Mapping[str, Floats], monotone: bool, number: int
) -> dict[str, Floats]:
    estimates: dict[str, MethodCurves] = {}
    if quick is not None:
        with suppress(NotQuick):
            estimates["dr"] = quick_estimate(quick, drawn_from(*counts_and_weights(estimation, number)))
    if len(estimates) < len(knot_times):
        drawn = resample(estimation, number)
        drawn = without_dr(drawn) if estimates else drawn
        estimates |= drawn.estimates(drawn.fit_models())[0]
    return {name: at_knots(estimates[name], times, monotone) for name, times in knot_times.items()}


def _replicate(work: Work, number: int) -> Replicate:
    with collected_warnings() as messages:
        try:
            values = work(number)
        except (ValueError, ArithmeticError, RuntimeError) as error:
            kind = "" if isinstance(error, BackendError | ValueError) else f"{type(error).__name__}: "
            return Replicate(None, [f"{kind}{error}"])
    return Replicate(values, messages)


def _commonest(replicates: Sequence[Replicate]) -> str:
    """An example of the commonest kind of message; their ends may hold numbers that differ."""
    messages = [message for replicate in replicates for message in replicate.messages]
    opening = Counter(message[:60] for message in messages).most_common(1)[0][0]
    return next(message for message in messages if message.startswith(opening))


def _gathered(replicates: Sequence[Replicate]) -> Bootstrap:
    size = len(replicates)
    worked = [replicate.values for replicate in replicates if replicate.values is not None]
    failed = [replicate for replicate in replicates if replicate.values is None]
    doubtful = [replicate for replicate in replicates if replicate.values is not None and replicate.messages]
    if failed:
        effect = (
            f"The intervals rest on the other {len(worked)} and may be too narrow."
            if len(worked) > 1
            else "The intervals come from the influence curve instead."
        )
        warn(f"{len(failed)} of {size} bootstrap replicates failed. {effect} Most often: {_commonest(failed)}")
    if len(doubtful) > 0.05 * size:
        warn(
            f"{len(doubtful)} of {size} bootstrap replicates gave a warning, and were kept. "
            f"Most often: {_commonest(doubtful)}"
        )
    stacked = {name: np.array([values[name] for values in worked]) for name in worked[0]} if len(worked) > 1 else {}
    return Bootstrap(
        stacked, size, len(failed), np.flatnonzero([replicate.values is not None for replicate in replicates])
    )


def replicated(work: Work, size: int, executor: Executor) -> Bootstrap:
    return _gathered(executor.map(_replicate, work, range(size), "Bootstrap"))


def _sketch_for(estimation: Estimation, models: Models, options: Options, whole: Estimation) -> CoarseCells | None:
    """The cells for the replicates of dr, unless they must be exact or the `whole` cohort is small with few times.

    Percentile limits would move with the error that all the replicates share, so they get none. Models other than
    the default ones can give single subjects large weights that change quickly, and so get more cells.
    """
    outcome, few = estimation.sample.outcome, len(whole.sample.outcome.intervals.times) <= SKETCHED_ABOVE
    few &= len(whole.sample.outcome) <= BOOTSTRAP_UP_TO or not estimation.plan.corrected
    if few or options.exact is True or options.interval == "percentile" or "dr" not in options.methods:
        return None
    default = estimation.folds is None and can_reweight(estimation.plan, models, estimation.sample)
    return sketch_of(outcome.intervals.times, outcome.entry, estimation.plan.start, 1 if default else 3)


def is_quick(estimation: Estimation, folds: Sequence[Fold], options: Options) -> bool:
    """Whether a replicate costs a small part of the fit."""
    return options.exact is not True and "dr" in options.methods and has_quick_route(estimation, folds)


def warmed(
    estimation: Estimation, folds: Sequence[Fold], options: Options, whole: Estimation | None = None
) -> ModelPlan:
    """The plan for resamples, whose learners start from the fitted models. An arm gives its `whole` cohort."""
    plan, sketch = estimation.plan, _sketch_for(estimation, folds[0].models, options, whole or estimation)
    warm = {name: model.for_resample(plan.learners[name.partition("/")[0]]) for name, model in folds[0].models.items()}
    for learner in warm.values() if sketch is not None else ():
        if isinstance(learner, Cox):
            learner.stop_early()
    return replace(plan, warm=warm, sketch=sketch)


def bootstrap(
    estimation: Estimation, folds: Sequence[Fold], estimates: Mapping[str, MethodCurves], size: int, options: Options,
    executor: Executor,
) -> Bootstrap:  # fmt: skip
    warm = replace(estimation, plan=warmed(estimation, folds, options))
    knot_times = {name: found.first.knot_times for name, found in estimates.items()}
    quick = replicator_for(estimation, folds, warm.plan.sketch)
    work = partial(_curves, warm, quick, knot_times, options.monotone)
    found = replicated(work, size, executor if quick is None else executor.in_threads())
    return replace(found, sketched=warm.plan.sketch is not None, few=are_few(options, size))
