"""The bootstrap of a fit with a treatment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.model_matrix import ModelMatrix
from ..errors import DataError, labelled
from ..inference.estimate import MethodCurves
from ..nuisance.propensity import WarmLogistic
from ..parallel.executor import Executor
from ..quick.refitting import NotQuick
from ..quick.scores import Replicator
from ..support.arrays import Floats, Ints
from .bootstrap import Bootstrap, at_knots, counts_and_weights, replicated, warmed, without_dr
from .choices import are_few
from .fitted import Fitted
from .quick import as_estimate, drawn_from, replicator_for
from .treatment import Treatment, Weighting

_MOST_QUICK = 200_000


class _QuickArm(NamedTuple):
    """An arm's quick route, its rows in the cohort, and everybody's covariates for its event models."""

    replicator: Replicator
    rows: Ints
    covariates: list[ModelMatrix]


class _Quick(NamedTuple):
    arms: list[_QuickArm]
    propensity: WarmLogistic | None  # None for a classifier


def _quick_route(arms: Sequence[Fitted], treatment: Treatment) -> _Quick | None:
    """None unless every arm can take the quick route, which holds N for all its subjects at once."""
    found, whole = [], treatment.whole
    for number, (arm, plan) in enumerate(zip(arms, treatment.plans, strict=True)):
        replicator = replicator_for(arm.estimation, arm.folds, plan.sketch)
        if replicator is None or len(treatment.arm) * len(replicator.keys) > _MOST_QUICK:
            return None
        everybody = replicator.models.covariates_of(whole.sample)
        found.append(_QuickArm(replicator, np.flatnonzero(treatment.arm == number), everybody))
    if not isinstance(treatment.classifier, str):
        return _Quick(found, None)
    weights = treatment.gathered([arm.estimates["dr"].weights for arm in arms])
    return _Quick(found, WarmLogistic(whole.sample.designs["treatment"], treatment.arm, len(arms), weights))


def _quick_estimates(quick: _Quick, treatment: Treatment, replicate: int) -> list[MethodCurves]:
    counts, each = counts_and_weights(treatment.whole, replicate)
    own, everybody = [drawn_from(counts[arm.rows], each[arm.rows]) for arm in quick.arms], np.flatnonzero(counts)
    terms = [arm.replicator.terms(rows) for arm, rows in zip(quick.arms, own, strict=True)]
    blocks, labels = [list(found.blocks) for found in terms], treatment.arm[everybody]
    copies, weights, estimates = (counts * each)[everybody], np.empty(len(everybody)), []
    for number, arm_blocks in enumerate(blocks):
        weights[labels == number] = np.concatenate([block.weights for block in arm_blocks])
    if quick.propensity is None:
        weighting = treatment.resampled(replicate).weighting(weights)
    else:
        with labelled("The treatment model"):
            weighting = Weighting(weights, quick.propensity(everybody, copies * weights))
    standard = copies * weighting.standard(labels, treatment.target)
    for number, arm in enumerate(quick.arms):
        factor = copies * weighting.factor(labels, number, treatment.target)
        covariates = [x.take(everybody, 0) for x in arm.covariates]
        sums = arm.replicator.predicted(terms[number].events, covariates, standard - factor * weights)
        factor = factor[labels == number]
        for rows, numerators, _ in blocks[number]:
            sums += (factor[rows] @ numerators.reshape(len(rows), -1)).reshape(sums.shape)
        estimates.append(as_estimate(arm.replicator, sums, standard.sum(), own[number], factor * terms[number].jumps))
    return estimates


def _curves(
    treatment: Treatment, quick: _Quick | None, knot_times: Sequence[Mapping[str, Floats]], monotone: bool, number: int
) -> dict[str, Floats]:
    found: list[dict[str, MethodCurves]] = [{} for _ in knot_times]
    if quick is not None:
        with suppress(NotQuick, DataError), np.errstate(all="ignore"):
            found = [{"dr": own} for own in _quick_estimates(quick, treatment, number)]
    if len(found[0]) < len(knot_times[0]):
        drawn = treatment.resampled(number)
        if found[0]:
            plans = tuple(replace(plan, learners={}) for plan in drawn.plans)
            drawn = replace(drawn, whole=without_dr(drawn.whole), plans=plans)
        found = [own | rest for own, rest in zip(found, drawn.estimates(*drawn.fit_arms())[0], strict=True)]
    return {
        f"{arm}/{name}": at_knots(estimate, knot_times[arm][name], monotone)
        for arm, estimates in enumerate(found)
        for name, estimate in estimates.items()
    }


def bootstrap_arms(arms: Sequence[Fitted], treatment: Treatment, size: int, executor: Executor) -> list[Bootstrap]:
    """The whole cohort is resampled, so the arms' replicates come in pairs."""
    warm = replace(
        treatment, plans=tuple(warmed(arm.estimation, arm.folds, arm.options, treatment.whole) for arm in arms)
    )
    knot_times = [{name: estimate.first.knot_times for name, estimate in arm.shown.items()} for arm in arms]
    quick = _quick_route(arms, warm)
    work = partial(_curves, warm, quick, knot_times, arms[0].options.monotone)
    joint = replicated(work, size, executor.in_threads() if quick else executor)
    return [
        replace(
            joint,
            curves={name: joint.curves[f"{k}/{name}"] for name in arm.methods if joint.curves},
            sketched=warm.plans[k].sketch is not None,
            few=are_few(arm.options, size),
        )
        for k, arm in enumerate(arms)
    ]
