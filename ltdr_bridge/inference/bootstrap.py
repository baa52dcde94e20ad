"""The nonparametric bootstrap: subjects are resampled and every model is fitted again."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._random import stream
from ..analysis import Analysis, Fold
from ..errors import BackendError, collected_warnings, warn
from ..estimators.curve import Curve, read_steps
from .parallel import Executor


class Replicate(NamedTuple):
    values: dict[str, Floats] | None
    messages: list[str]


@dataclass(frozen=True)
class Bootstrap:
    """For each method, the curves of the replicates that worked, as (replicates, knots)."""

    curves: Mapping[str, Floats]
    requested: int
    failed: int


def resample(analysis: Analysis, number: int) -> Analysis:
    """Copies of a subject stay in that subject's fold, so no model is evaluated on its own rows."""
    rng = stream(analysis.seed, "bootstrap", number)
    size = len(analysis.sample.outcome)
    counts = np.bincount(rng.integers(size, size=size), minlength=size)
    rows = np.flatnonzero(counts)
    folds = None if analysis.folds is None else analysis.folds[rows]
    return Analysis(analysis.sample.take(rows), analysis.plan, folds, int(rng.integers(2**31)), counts[rows])


def _replicate(shared: tuple[Analysis, Mapping[str, Floats]], number: int) -> Replicate:
    analysis, grids = shared
    drawn = resample(analysis, number)
    with collected_warnings() as messages:
        try:
            curves = drawn.curves(drawn.fit())
        except (ValueError, ArithmeticError, RuntimeError) as error:
            kind = "" if isinstance(error, BackendError | ValueError) else f"{type(error).__name__}: "
            return Replicate(None, [f"{kind}{error}"])
    values = {
        method: read_steps(curve.times, curve.reported(analysis.plan.monotone), grids[method])
        for method, curve in curves.items()
    }
    return Replicate(values, messages)


def _commonest(replicates: Sequence[Replicate]) -> str:
    """An example of the commonest kind of message; their ends may hold numbers that differ."""
    messages = [message for replicate in replicates for message in replicate.messages]
    opening = Counter(message[:60] for message in messages).most_common(1)[0][0]
    return next(message for message in messages if message.startswith(opening))


def bootstrap(
    analysis: Analysis, folds: Sequence[Fold], curves: Mapping[str, Curve], size: int, executor: Executor
) -> Bootstrap:
    """The result holds no curves if too few replicates worked to give an interval."""
    fitted = folds[0].models
    learners = {
        name: (fitted[name]._successor(learner) if name in fitted else learner)
        for name, learner in analysis.plan.learners.items()
    }
    warm = replace(analysis, plan=replace(analysis.plan, learners=learners))
    grids = {method: curve.knot_times for method, curve in curves.items()}
    replicates = executor.map(_replicate, (warm, grids), range(size), "Bootstrap")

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
    stacked = {method: np.array([values[method] for values in worked]) for method in curves}
    return Bootstrap(stacked if len(worked) > 1 else {}, size, len(failed))
