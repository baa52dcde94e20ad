"""From a method's scores to its curves and their influence-curve standard errors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..estimands.curve import Curve, Spread
from ..estimators.scores import SURVIVAL, Key, PlainScores, RatioScores, Scores, StepScores
from ..support.arrays import Bools, Floats, totals_by
from .influence import Influence, RatioInfluence, StepInfluence, error_scale, sum_ratio
from .sampling import Survey


@dataclass(frozen=True)
class MethodCurves:
    """One method's raw curves. `weights` says how many people of the population each subject stands for."""

    curves: Mapping[Key, Curve]
    weights: Floats
    trim: float | None = None
    trimmed: Bools | None = None
    restored: float = 0.0  # the share of the population that the trim thinned out, and that was restored
    seen: float | None = None  # as in `Scores`
    trim_factor: float = 1.0  # by which the automatic trim had to be raised

    @property
    def first(self) -> Curve:
        return next(iter(self.curves.values()))

    @property
    def n_trimmed(self) -> int:
        return 0 if self.trimmed is None else int(self.trimmed.sum())

    @property
    def has_errors(self) -> bool:
        return self.first.se is not None

    @property
    def effective_sample_size(self) -> float:
        return effective_size(self.weights)


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _of_ratio(scores: RatioScores, survey: Survey, with_errors: bool) -> tuple[dict[Key, Curve], Floats]:
    values, squares, weights = sum_ratio(scores, survey)
    scale, curves = abs(error_scale(scores, weights, survey.row_weights)), {}
    for k, key in enumerate(scores.keys):
        own, variance, spread = values[k], squares[k], None
        if scores.knots is not None:
            # Inside a cell the curve moves almost wholly by its events' own jumps, which are known.
            assert scores.own_jumps is not None
            step, jumps, size = (
                scores.own_jumps.step,
                survey.row_weights * scores.own_jumps.sizes[k],
                len(scores.times) + 1,
            )
            spread = Spread.by_mass(scores.knots, totals_by(step, jumps, size)[1:])
            if scores.between is not None:
                own, known = scores.between.values[k], scores.between.squares[k]
                variance = known[1:] + spread.extend(variance - known[1:][scores.knots], -known[0])
            else:
                own = spread.extend(own, key.initial)
                if with_errors:
                    variance = Spread.by_mass(scores.knots, totals_by(step, jumps**2, size)[1:]).extend(variance, 0.0)
        se = np.sqrt(np.maximum(variance, 0)) / scale if with_errors else None
        curves[key] = Curve(scores.times, own, key.initial, se, spread)
    if scores.knots is not None and len(curves) > 1:  # so that the curves add up to 1 inside the cells too
        taken = sum(curve.values for key, curve in curves.items() if key.cause is not None)
        curves[SURVIVAL] = replace(curves[SURVIVAL], values=np.asarray(1 - taken))
    return curves, weights


def estimate_from(scores: Scores, survey: Survey, with_errors: bool = True) -> MethodCurves:
    """A breakdown shows as values that are not finite."""
    with np.errstate(all="ignore"):
        if isinstance(scores, RatioScores) and not with_errors:
            scores = scores.without_errors() or scores
        if isinstance(scores, RatioScores):
            curves, weights = _of_ratio(scores, survey, with_errors)
        else:
            assert isinstance(scores, PlainScores | StepScores)
            curves, weights = {}, survey.row_weights * scores.weights
            for k, key in enumerate(scores.keys):
                has_errors = with_errors and isinstance(scores, StepScores)
                se = np.sqrt(StepInfluence(scores, survey).variance(k)) if has_errors else None  # type: ignore[arg-type]
                spread = None
                if isinstance(scores, PlainScores) and scores.knots is not None:
                    spread = Spread.by_mass(scores.knots, np.abs(np.diff(scores.values[k], prepend=key.initial)))
                curves[key] = Curve(scores.times, scores.values[k], key.initial, se, spread)
        restored = 0.0 if scores.restoring is None else float(weights @ (1 - 1 / scores.restoring) / weights.sum())
    return MethodCurves(curves, weights, scores.trim, scores.trimmed, restored, scores.seen)


def influence_of(scores: Scores, estimate: MethodCurves, survey: Survey) -> Influence | None:
    if isinstance(scores, RatioScores):
        at_knots = [curve.at(curve.knot_times) for curve in estimate.curves.values()]
        return RatioInfluence(scores, np.array(at_knots), estimate.weights, survey)
    return StepInfluence(scores, survey) if isinstance(scores, StepScores) else None
