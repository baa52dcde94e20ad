"""The nonparametric bootstrap: subjects are resampled, every model is fitted again, and any statistic is read off."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import BackendError, DataError, collected_warnings, split_code, warn
from ..estimands.curve import read_steps, reported
from ..estimators.doubly_robust import DoublyRobust
from ..estimators.grid import COARSE_ABOVE, CoarseCells, Grid, coarse_cells
from ..learners.cox.model import Cox
from ..nuisance.plan import role_of
from ..nuisance.propensity import WarmLogistic
from ..options import Options
from ..parallel.executor import Executor
from ..quick.models import Reweighted, can_reweight
from ..quick.refitting import NotQuick
from ..quick.scores import QuickRoute
from ..support.arrays import Floats, Ints
from .analysis import Analysis, ArmFit
from .choices import BOOTSTRAP_UP_TO, are_few
from .estimation import HeadStart

Statistic = Callable[[Sequence[ArmFit]], dict[str, Floats]]


class Replicate(NamedTuple):
    values: dict[str, Floats] | None
    messages: list[str]


@dataclass(frozen=True)
class Bootstrap:
    """The replicates that worked, of each named array, or none if too few did. A method's are at its knots."""

    curves: Mapping[str, Floats]
    requested: int
    failed: int
    numbers: Ints | None = None  # of those that worked; None if that is not known
    sketched: bool = False  # whether those of dr were evaluated on few cells
    few: bool = False  # whether the limits allow for the noise of so few replicates

    @property
    def freedom(self) -> float:
        return self.requested - self.failed - 1 if self.few and self.curves else np.inf


def has_quick_route(arm: ArmFit) -> bool:
    """Whether the models are the default ones, without folds, and dr is the only method that uses them."""
    steps = arm.estimation
    alone = [method.name for method in steps.methods if method.models] == ["dr"]
    return steps.folds is None and alone and can_reweight(steps.plan, arm.folds[0].models, steps.sample)


def _cells(arm: ArmFit, options: Options) -> CoarseCells | None:
    """For the replicates of dr, unless they must be exact or the cohort is small with few times.

    Percentile limits would move with the error that all the replicates share, so they get none. Models other than
    the default ones can give single subjects large weights that change quickly, and so get more cells.
    """
    steps, whole = arm.estimation, arm.analysis.whole.sample.outcome
    few = len(whole.intervals.times) <= COARSE_ABOVE and (len(whole) <= BOOTSTRAP_UP_TO or not steps.plan.corrected)
    if few or options.exact is True or options.interval == "percentile" or "dr" not in options.methods:
        return None
    default = steps.folds is None and can_reweight(steps.plan, arm.folds[0].models, steps.sample)
    outcome = steps.sample.outcome
    return coarse_cells(outcome.intervals.times, outcome.entry, steps.plan.start, 1 if default else 3)


def _head_start(arm: ArmFit, options: Options, quick: bool) -> HeadStart:
    """Each fold's learners start from that fold's models."""
    steps, cells, learners, route = arm.estimation, _cells(arm, options), {}, None
    for number, fold in zip(steps.fold_numbers, arm.folds, strict=True):
        models = (fold if steps.plan.corrected else arm.folds[0]).models
        templates = {name: steps.plan.learners.get(name) or steps.plan.learners[role_of(name)] for name in models}
        learners[number] = {name: model.for_resample(templates[name]) for name, model in models.items()}
        for learner in learners[number].values():
            if cells is not None and isinstance(learner, Cox):
                learner.stop_early()
    if quick and cells is not None:
        with np.errstate(all="ignore"):
            own = DoublyRobust(replace(steps.inputs(arm.folds), grid=Grid(steps.exact, coarse=cells)))
            route = QuickRoute(Reweighted(steps.plan, arm.folds[0].models, steps.sample), own)
    return HeadStart(learners, cells, route)


def _prepared(
    arms: Sequence[ArmFit], options: Options, methods: Sequence[str], quick: bool, terms_only: bool
) -> Analysis:
    """The analysis to resample, with only these `methods`."""
    analysis, quick = arms[0].analysis, quick and "dr" in methods and all(map(has_quick_route, arms))
    whole = replace(analysis.whole, methods=tuple(m for m in analysis.whole.methods if m.name in methods))
    whole = replace(whole, read_twice=terms_only)
    analysis = replace(analysis, whole=whole, head_starts=tuple(_head_start(arm, options, quick) for arm in arms))
    if not (analysis.head_starts[0].quick and analysis.treated and isinstance(analysis.classifier, str)):
        return analysis
    weights = arms[0].weightings["dr"].weights * whole.survey.row_weights
    warm = WarmLogistic(whole.sample.designs["treatment"], analysis.arm, len(arms), weights)
    return replace(analysis, warm_propensity=warm)


def _statistic_of(drawn: Sequence[Analysis], statistic: Statistic) -> dict[str, Floats]:
    if any(analysis.head_starts[0].quick is not None for analysis in drawn):
        with suppress(NotQuick, DataError), np.errstate(all="ignore"):
            return statistic([arm for analysis in drawn for arm in analysis.fit()])
        drawn = [
            replace(own, head_starts=tuple(s._replace(quick=None) for s in own.head_starts), warm_propensity=None)
            for own in drawn
        ]
    return statistic([arm for analysis in drawn for arm in analysis.fit()])


def _replicate(work: tuple[Sequence[Analysis], Statistic], number: int) -> Replicate:
    with collected_warnings() as messages:
        try:
            values = _statistic_of([analysis.resampled(number) for analysis in work[0]], work[1])
        except (ValueError, ArithmeticError, RuntimeError) as error:
            kind = "" if isinstance(error, BackendError | ValueError) else f"{type(error).__name__}: "
            return Replicate(None, [f"{kind}{error}"])
    return Replicate(values, messages)


def _commonest(replicates: Sequence[Replicate]) -> str:
    """An example of the commonest kind of message; their ends may hold numbers that differ."""
    messages = [split_code(message)[0] for replicate in replicates for message in replicate.messages]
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
        warn(
            f"{len(failed)} of {size} bootstrap replicates failed. {effect} Most often: {_commonest(failed)}",
            "bootstrap-failed",
        )
    if len(doubtful) > 0.05 * size:
        warn(
            f"{len(doubtful)} of {size} bootstrap replicates gave a warning, and were kept. "
            f"Most often: {_commonest(doubtful)}",
            "bootstrap-failed",
        )
    stacked = {name: np.array([values[name] for values in worked]) for name in worked[0]} if len(worked) > 1 else {}
    return Bootstrap(
        stacked, size, len(failed), np.flatnonzero([replicate.values is not None for replicate in replicates])
    )


def resample(
    arms: Sequence[ArmFit], statistic: Statistic, size: int, options: Options, executor: Executor, *,
    methods: Sequence[str] = ("dr",), quick: bool = True, terms_only: bool = False,
) -> Bootstrap:  # fmt: skip
    """`size` replicates of any statistic of the `methods`, from all the arms of one analysis or of several.

    The replicate with a given number is the same resample for every statistic. One that reads `terms_only` gets the
    subjects' terms of dr kept, and no curves.
    """
    firsts = [k for k, arm in enumerate(arms) if arm.number == 0]
    analyses = [
        _prepared(arms[k : k + len(arms[k].analysis.plans)], options, methods, quick, terms_only) for k in firsts
    ]
    executor = executor.in_threads() if all(own.head_starts[0].quick for own in analyses) else executor
    analysis, found = analyses[0], _gathered(executor.map(_replicate, (analyses, statistic), range(size), "Bootstrap"))
    if (inflation := analysis.whole.survey.rule.inflation) != 1:  # for the strata whose one cluster never moves
        spread = {
            name: rows.mean(0) + np.sqrt(inflation) * (rows - rows.mean(0)) for name, rows in found.curves.items()
        }
        found = replace(found, curves=spread)
    return replace(found, sketched=analysis.head_starts[0].cells is not None, few=are_few(options, size))


def _curves(knots: Sequence[Mapping[str, Floats]], monotone: bool, arms: Sequence[ArmFit]) -> dict[str, Floats]:
    return {
        f"{arm.number}/{name}": np.array(
            [
                read_steps(own.first.times, values, knots[arm.number][name], key.initial)
                for key, values in reported(own.curves, monotone).items()
            ]
        )
        for arm in arms
        for name, own in arm.shown.items()
    }


def resampled_curves(arms: Sequence[ArmFit], size: int, options: Options, executor: Executor) -> list[Bootstrap]:
    """Each arm's. The whole cohort is resampled, so the arms' replicates come in pairs."""
    knots = [{name: own.first.knot_times for name, own in arm.shown.items()} for arm in arms]
    joint = resample(arms, partial(_curves, knots, options.monotone), size, options, executor, methods=options.methods)
    return [
        replace(joint, curves={name: joint.curves[f"{arm.number}/{name}"] for name in arm.shown if joint.curves})
        for arm in arms
    ]
