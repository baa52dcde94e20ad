"""The dr curve if people who have not yet entered have their event at a multiple of the rate of those who have.

With that ratio r, and S from the event model, a subject who entered at Q stands for S(Q)^-r people, of whom
the share S(min(Q, s))^(r - 1) * S(s) is alive at s. dr is moved by as much as the mean of that share moves.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..estimands.curve import read_steps, reported
from ..estimators.doubly_robust import DoublyRobust
from ..estimators.scores import SURVIVAL
from ..inference.quantity import Quantity
from ..nuisance.fitting import event_curves
from ..parallel.executor import Executor
from ..support.arrays import Floats
from .analysis import ArmFit
from .bootstrap import resample
from .fitted import Fitted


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


def _lives(arm: ArmFit, times: Floats) -> _Lives:
    steps, scores = arm.estimation, arm.scores("dr")
    assert isinstance(scores, DoublyRobust)
    entry, shared = (
        steps.sample.outcome.entry,
        np.append(-np.inf if steps.plan.start is None else steps.plan.start, times),
    )
    hazard = np.empty((len(entry), 1 + len(shared)))
    for rows, models in arm.folds:
        curves = event_curves(models, steps.sample_of(rows), steps.plan)
        hazard[rows] = curves.hazard_each(
            curves.steps_at(np.column_stack((entry[rows], np.tile(shared, (len(rows), 1)))))
        )
    hazard, uncensored = np.maximum(hazard - hazard[:, 1:2], 0), np.maximum(scores.uncensored, scores.trim)
    alive = np.maximum(scores.at_entry, scores.trim) / uncensored
    own, late = scores.to_start / uncensored, scores.read().alive_if_thinned
    others = np.array([own, (scores.restoring - 1) * own / alive * late])
    return _Lives(np.array([hazard[:, 0], -np.log(late)]), hazard[:, 2:], np.array([alive, late]), others)


class _Scenarios(NamedTuple):
    times: Floats  # just after those asked for, so that ties count
    ratios: Floats  # as (scenarios, arms)
    monotone: bool

    def shifts(self, arms: Sequence[ArmFit]) -> Floats:
        """As (scenarios, arms, times). The ratios change who is in each arm's population, and so the propensity too."""
        analysis, lives = arms[0].analysis, [_lives(arm, self.times) for arm in arms]

        def means(ratios: Floats) -> list[Floats]:
            weighting = analysis.weighting(
                analysis.gathered([a.weights(r) for a, r in zip(lives, ratios, strict=True)])
            )
            counted = weighting.weights * analysis.whole.survey.row_weights
            return [
                np.average(own.surviving(ratio), 0, (counted * analysis.factor(k, weighting))[analysis.arm == k])
                for k, (own, ratio) in enumerate(zip(lives, ratios, strict=True))
            ]

        return np.array([means(ratios) for ratios in self.ratios]) - np.array(means(np.ones(len(arms))))

    def unshifted(self, arms: Sequence[ArmFit]) -> Floats:
        curves = [arm.shown["dr"].curves for arm in arms]
        return np.array(
            [read_steps(c[SURVIVAL].times, reported(c, self.monotone)[SURVIVAL], self.times, 1) for c in curves]
        )

    def bounded(self, values: Floats) -> Floats:
        return np.clip(values, 0, 1) if self.monotone else values

    def curves(self, arms: Sequence[ArmFit]) -> dict[str, Floats]:
        return {"dr": self.bounded(self.shifts(arms) + self.unshifted(arms))}


def shifted(arms: Sequence[Fitted], times: Floats, ratios: Floats, size: int, executor: Executor) -> list[Quantity]:
    """Each arm's curves, flattened from (scenarios, times). `ratios` has a column for each arm."""
    first = arms[0]
    asked = _Scenarios(times + first.span.tolerance, ratios, first.options.monotone)
    shifts = asked.shifts(arms)
    moved = shifts + asked.unshifted(arms)
    if (beyond := ((np.abs(moved - 0.5) > 0.5 + 1e-9) & (np.abs(shifts) > 1e-9)).any(axis=2)).any():
        warn(
            f"A hazard ratio of {', '.join(f'{ratio:g}' for ratio in np.unique(ratios[beyond]))} moves a curve below 0 "
            "or above 1, so these data cannot tell what it would do. Do not rely on those rows or their intervals.",
            "sensitivity-rough",
        )
    found = (
        resample(arms, asked.curves, size, first.options, executor, quick=first.estimation.plan.corrected)
        if size
        else None
    )
    joint = first.quantity(asked.bounded(moved), found, "dr")
    places = np.arange(moved.size).reshape(moved.shape)
    return [joint.take(places[:, k].ravel()).within(0, 1) for k in range(len(arms))]
