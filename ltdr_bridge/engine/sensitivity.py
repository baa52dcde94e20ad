"""The dr curve if people who have not yet entered have their event at a multiple of the rate of those who have.

With that ratio r, and S from the event model, a subject who entered at Q stands for S(Q)^-r people, of whom
the share S(min(Q, s))^(r - 1) * S(s) is alive at s. dr is moved by as much as the mean of that share moves.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..estimands.curve import read_steps, reported
from ..estimators.doubly_robust import DoublyRobust
from ..estimators.scores import SURVIVAL
from ..inference.estimate import MethodCurves
from ..inference.joint import Linearised
from ..nuisance.protocol import pooled
from ..parallel.executor import Executor
from ..support.arrays import Floats
from .bootstrap import replicated, resample, warmed
from .estimation import Estimation
from .fitted import Fitted
from .treatment import Treatment


class _Lives(NamedTuple):
    """From the start on, as (2, subjects): each subject, and the people who are restored through them.

    Those people would have entered late, and are taken to enter when the trim begins to thin them out.
    """

    by_entry: Floats  # the cumulative hazard
    by_times: Floats  # as (subjects, times)
    alive: Floats  # at entry, and raised by the trim
    others: Floats  # the part of the weight that does not depend on the ratio

    def weights(self, ratio: float) -> Floats:
        return np.asarray((self.others * self.alive**-ratio).sum(axis=0))

    def surviving(self, ratio: float) -> Floats:
        shares = self.others * self.alive**-ratio / np.maximum(self.weights(ratio), 1e-300)
        each = np.exp((1 - ratio) * np.minimum(self.by_entry[..., None], self.by_times) - self.by_times)
        return np.asarray(np.einsum("ki,kit->it", shares, each))


def _lives(estimation: Estimation, scores: DoublyRobust, times: Floats) -> _Lives:
    entry, start = estimation.sample.outcome.entry, estimation.plan.start
    shared = np.append(-np.inf if start is None else start, times)
    points = np.column_stack((entry, np.tile(shared, (len(entry), 1))))
    hazard = pooled(scores.parts, len(entry), lambda rows, nuisance: nuisance.cumulative_hazard(points[rows]))
    hazard = np.maximum(hazard - hazard[:, 1:2], 0)
    uncensored = pooled(scores.parts, len(entry), lambda rows, nuisance: nuisance.uncensored_at_entry(entry[rows]))
    uncensored = np.maximum(uncensored, scores.trim)
    alive = np.maximum(scores.at_entry, scores.trim) / uncensored
    if not hasattr(scores, "alive_if_thinned"):  # a loaded fit has not read its blocks yet
        deque(scores.blocks(), 0)
    own, late = scores.to_start / uncensored, scores.alive_if_thinned
    others = np.array([own, (scores.restoring - 1) * own / alive * late])
    return _Lives(np.array([hazard[:, 0], -np.log(late)]), hazard[:, 2:], np.array([alive, late]), others)


class _Question(NamedTuple):
    times: Floats  # just after those asked for, so that ties count
    ratios: Floats  # as (scenarios, arms)
    monotone: bool

    def unshifted(self, estimate: MethodCurves) -> Floats:
        return read_steps(estimate.first.times, reported(estimate.curves, self.monotone)[SURVIVAL], self.times, 1.0)

    def bounded(self, values: Floats) -> Floats:
        return np.clip(values, 0, 1) if self.monotone else values


def _shifts(estimation: Estimation, scores: DoublyRobust, asked: _Question) -> Floats:
    """As (scenarios, 1, times)."""
    lives = _lives(estimation, scores, asked.times)

    def mean(ratio: float) -> Floats:
        return np.average(lives.surviving(ratio), axis=0, weights=lives.weights(ratio) * estimation.survey.row_weights)

    return np.array([[mean(ratio)] for ratio in asked.ratios[:, 0]]) - mean(1)


def _arm_shifts(treatment: Treatment, scores: Sequence[DoublyRobust], asked: _Question) -> Floats:
    """As (scenarios, arms, times). The ratios change who is in each arm's population, and so the propensity too."""
    arms = [_lives(treatment.of_arm(number), own, asked.times) for number, own in enumerate(scores)]

    def means(ratios: Floats) -> list[Floats]:
        weighting = treatment.weighting(treatment.gathered([a.weights(r) for a, r in zip(arms, ratios, strict=True)]))
        counted, found = weighting.weights * treatment.whole.survey.row_weights, []
        for number, (lives, ratio) in enumerate(zip(arms, ratios, strict=True)):
            weights = (counted * treatment.factor(number, weighting))[treatment.arm == number]
            found.append(np.average(lives.surviving(ratio), axis=0, weights=weights))
        return found

    return np.array([means(ratios) for ratios in asked.ratios]) - np.array(means(np.ones(len(arms))))


def _replicate(steps: Estimation | Treatment, asked: _Question, number: int) -> dict[str, Floats]:
    if isinstance(steps, Treatment):
        treatment = steps.resampled(number)
        folds, terms = treatment.fit_arms()
        curves = [asked.unshifted(own["dr"]) for own in treatment.estimates(folds, terms)[0]]
        return {"dr": asked.bounded(_arm_shifts(treatment, [own.scores for own in terms], asked) + curves)}
    drawn = resample(steps, number)
    estimates, found = drawn.estimates(drawn.fit_models())
    assert isinstance(found["dr"], DoublyRobust)
    return {"dr": asked.bounded(_shifts(drawn, found["dr"], asked) + asked.unshifted(estimates["dr"]))}


def _dr_alone(estimation: Estimation) -> Estimation:
    return replace(estimation, methods=tuple(method for method in estimation.methods if method.name == "dr"))


def _dr_scores(fitted: Fitted) -> DoublyRobust:
    scores = fitted.scores("dr")
    assert isinstance(scores, DoublyRobust)
    return scores


def shifted(group: Sequence[Fitted], times: Floats, ratios: Floats, size: int, executor: Executor) -> list[Linearised]:
    """For one cohort, or for all the arms of a treatment: the curves, flattened from (scenarios, times).

    `ratios` has a column for each. The `size` replicates are those of the fit's own bootstrap.
    """
    first = group[0]
    asked = _Question(times + first.span.tolerance, ratios, first.options.monotone)
    steps: Estimation | Treatment
    if first.adjusted is None:
        steps = replace(_dr_alone(first.estimation), plan=warmed(first.estimation, first.folds, first.options))
        shifts, design = _shifts(first.estimation, _dr_scores(first), asked), first.estimation.survey
    else:
        treatment = first.adjusted.treatment
        plans = tuple(warmed(arm.estimation, arm.folds, arm.options, treatment.whole) for arm in group)
        steps = replace(treatment, whole=_dr_alone(treatment.whole), plans=plans)
        shifts, design = _arm_shifts(treatment, [_dr_scores(arm) for arm in group], asked), treatment.whole.survey
    moved = shifts + [asked.unshifted(arm.shown["dr"]) for arm in group]
    if (beyond := ((np.abs(moved - 0.5) > 0.5 + 1e-9) & (np.abs(shifts) > 1e-9)).any(axis=2)).any():
        warn(
            f"A hazard ratio of {', '.join(f'{ratio:g}' for ratio in np.unique(ratios[beyond]))} moves a curve below 0 "
            "or above 1, so these data cannot tell what it would do. Do not rely on those rows or their intervals."
        )
    estimates = asked.bounded(moved)
    found = replicated(partial(_replicate, steps, asked), size, executor) if size else None
    rows, numbers = (found.curves["dr"], found.numbers) if found and found.curves else (None, None)
    return [
        Linearised(
            estimates[:, k].ravel(),
            None if rows is None else rows[:, :, k].reshape(len(rows), -1),
            numbers,
            design.degrees_of_freedom,
        )
        for k in range(len(group))
    ]
