"""The nonparametric bootstrap: subjects are resampled and every model is fitted again."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import BackendError, collected_warnings, warn
from ..estimands.curve import read_steps, reported
from ..inference.estimate import Estimate
from ..inference.parallel import Executor
from ..nuisance.plan import ModelPlan
from ..support.arrays import Floats, Ints
from ..support.streams import stream
from .estimation import Estimation, Fold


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


Work = Callable[[int], dict[str, Floats]]  # from the number of a replicate to its values


def resample(estimation: Estimation, number: int) -> Estimation:
    """Copies of a subject stay in that subject's fold, so no model is evaluated on its own rows."""
    clusters = estimation.sample.clusters
    rng = stream(estimation.seed if clusters is None else clusters.seed, "bootstrap", number)
    counts, factors = estimation.design.resample(rng)
    rows, sample = np.flatnonzero(counts), estimation.sample
    if factors is not None:
        sample = sample._replace(weights=factors * estimation.design.copies)
    folds = None if estimation.folds is None else estimation.folds[rows]
    return replace(
        estimation, sample=sample.take(rows), folds=folds, seed=int(rng.integers(2**31)), counts=counts[rows]
    )


def at_knots(estimate: Estimate, knot_times: Floats, monotone: bool) -> Floats:
    shown = reported(estimate.curves, monotone)
    return np.array(
        [read_steps(estimate.first.times, values, knot_times, key.initial) for key, values in shown.items()]
    )


def _curves(estimation: Estimation, knot_times: Mapping[str, Floats], monotone: bool, number: int) -> dict[str, Floats]:
    drawn = resample(estimation, number)
    estimates, _ = drawn.estimates(drawn.fit_models())
    return {name: at_knots(found, knot_times[name], monotone) for name, found in estimates.items()}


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


def warmed(plan: ModelPlan, folds: Sequence[Fold]) -> ModelPlan:
    """The plan with learners that start from the fitted models."""
    fitted = folds[0].models
    learners = {name: fitted[name].for_resample(own) if name in fitted else own for name, own in plan.learners.items()}
    return replace(plan, learners=learners)


def bootstrap(
    estimation: Estimation, folds: Sequence[Fold], estimates: Mapping[str, Estimate], size: int, monotone: bool,
    executor: Executor,
) -> Bootstrap:  # fmt: skip
    warm = replace(estimation, plan=warmed(estimation.plan, folds))
    knot_times = {name: found.first.knot_times for name, found in estimates.items()}
    return replicated(partial(_curves, warm, knot_times, monotone), size, executor)
