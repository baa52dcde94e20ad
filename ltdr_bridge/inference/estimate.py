"""From a method's scores to its curves and their influence-curve standard errors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..estimands.curve import Curve, Spread
from ..estimators.scores import Key, PlainScores, RatioScores, Scores, StepScores
from ..support.arrays import Bools, Floats, totals_by
from .influence import Influence, RatioInfluence, StepInfluence, sum_ratio


@dataclass(frozen=True)
class Estimate:
    """One method's raw curves. `weights` says how many people of the population each subject stands for."""

    curves: Mapping[Key, Curve]
    weights: Floats
    trim: float | None = None
    trimmed: Bools | None = None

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
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))


def _of_ratio(scores: RatioScores, copies: Floats, with_errors: bool) -> tuple[dict[Key, Curve], Floats]:
    values, squares, weights = sum_ratio(scores, copies)
    scale, curves = abs(copies @ scores.error_weights(weights)), {}
    for k, key in enumerate(scores.keys):
        own, variance, spread = values[k], squares[k], None
        if scores.knots is not None:
            # Inside a cell the curve moves almost wholly by its events' own jumps, which are known.
            assert scores.own_jumps is not None
            step, jumps, size = scores.own_jumps.step, copies * scores.own_jumps.sizes[k], len(scores.times) + 1
            spread = Spread.by_mass(scores.knots, totals_by(step, jumps, size)[1:])
            own = spread.extend(own, key.initial)
            if with_errors:
                variance = Spread.by_mass(scores.knots, totals_by(step, jumps**2, size)[1:]).extend(variance, 0.0)
        se = np.sqrt(np.maximum(variance, 0)) / scale if with_errors else None
        curves[key] = Curve(scores.times, own, key.initial, se, spread)
    return curves, weights


def estimate_from(scores: Scores, copies: Floats, with_errors: bool = True) -> Estimate:
    """`copies` says how much each row counts. A breakdown shows as values that are not finite."""
    with np.errstate(all="ignore"):
        if isinstance(scores, RatioScores) and not with_errors:
            scores = scores.without_errors() or scores
        if isinstance(scores, RatioScores):
            curves, weights = _of_ratio(scores, copies, with_errors)
        else:
            assert isinstance(scores, PlainScores | StepScores)
            curves, weights = {}, scores.weights
            for k, key in enumerate(scores.keys):
                has_errors = with_errors and isinstance(scores, StepScores)
                se = np.sqrt(StepInfluence(scores, copies).variance(k)) if has_errors else None  # type: ignore[arg-type]
                curves[key] = Curve(scores.times, scores.values[k], key.initial, se)
    return Estimate(curves, weights, scores.trim, scores.trimmed)


def influence_of(scores: Scores, estimate: Estimate, copies: Floats) -> Influence | None:
    if isinstance(scores, RatioScores):
        at_knots = [curve.at(curve.knot_times) for curve in estimate.curves.values()]
        return RatioInfluence(scores, np.array(at_knots), estimate.weights, copies)
    return StepInfluence(scores, copies) if isinstance(scores, StepScores) else None
