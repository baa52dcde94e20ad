"""From a method's scores to its curves and their influence-curve standard errors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..estimands.curve import Curve, Spread
from ..estimators.scores import SURVIVAL, Key, PlainScores, RatioScores, Scores, StepScores
from ..support.arrays import Bools, Floats, Ints, kernel, totals_by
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
    def is_finite(self) -> bool:
        return all(np.isfinite(curve.values).all() for curve in self.curves.values())

    @property
    def has_errors(self) -> bool:
        return self.first.se is not None

    @property
    def effective_sample_size(self) -> float:
        return effective_size(self.weights)


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


@kernel
def _between_knots(at_knots: Floats, initial: float, knots: Ints, mass: Floats) -> Floats:
    """What `Spread.by_mass` and `extend` give together, for a resample that needs no more."""
    values, begin, before = np.empty(len(mass)), 0, initial
    for cell in range(len(knots)):
        total, passed = mass[begin : knots[cell] + 1].sum(), 0.0
        for t in range(begin, knots[cell] + 1):
            passed += mass[t]
            fraction = passed / total if total > 0 else (t + 1 - begin) / (knots[cell] + 1 - begin)
            values[t] = before + fraction * (at_knots[cell] - before)
        begin, before = knots[cell] + 1, at_knots[cell]
    return values


def _own_jumps(scores: RatioScores, survey: Survey, curve: int, power: int = 1) -> Floats:
    """At each time. Inside a cell the curve moves almost wholly by its events' own jumps, which are known."""
    assert scores.own_jumps is not None
    jumps = survey.row_weights * scores.own_jumps.sizes[curve]
    return totals_by(scores.own_jumps.step, jumps**power, len(scores.times) + 1)[1:]


def _plain(scores: RatioScores, survey: Survey) -> PlainScores:
    sums, weights = scores.sums(survey.row_weights)
    values = sums / (survey.row_weights @ weights)
    if (knots := scores.knots) is not None:
        rows = enumerate(zip(scores.keys, values, strict=True))
        values = np.array(
            [_between_knots(v, key.initial, knots, _own_jumps(scores, survey, k)) for k, (key, v) in rows]
        )
        values[0] = values[0] if len(values) == 1 else 1 - values[1:].sum(axis=0)
    shown = slice(None) if scores.present is None else scores.present
    return PlainScores(scores.times[shown], values[:, shown], weights)


def _of_ratio(scores: RatioScores, survey: Survey) -> tuple[dict[Key, Curve], Floats]:
    values, squares, weights = sum_ratio(scores, survey)
    scale, curves = abs(error_scale(scores, weights, survey.row_weights)), {}
    for k, key in enumerate(scores.keys):
        own, variance, spread = values[k], squares[k], None
        if scores.knots is not None:
            spread = Spread.by_mass(scores.knots, _own_jumps(scores, survey, k))
            if scores.between is not None:
                own, known = scores.between.values[k], scores.between.squares[k]
                variance = known[1:] + spread.extend(variance - known[1:][scores.knots], -known[0])
            else:
                own = spread.extend(own, key.initial)
                variance = Spread.by_mass(scores.knots, _own_jumps(scores, survey, k, 2)).extend(variance, 0.0)
        curves[key] = Curve(scores.times, own, key.initial, np.sqrt(np.maximum(variance, 0)) / scale, spread)
    if scores.knots is not None and len(curves) > 1:  # so that the curves add up to 1 inside the cells too
        taken = sum(curve.values for key, curve in curves.items() if key.cause is not None)
        curves[SURVIVAL] = replace(curves[SURVIVAL], values=np.asarray(1 - taken))
    return curves, weights


def estimate_from(scores: Scores, survey: Survey, with_errors: bool = True) -> MethodCurves:
    """A breakdown shows as values that are not finite."""
    with np.errstate(all="ignore"):
        found = scores
        if isinstance(scores, RatioScores) and not with_errors:
            found = scores.without_errors() or _plain(scores, survey)
        if isinstance(found, RatioScores):
            curves, weights = _of_ratio(found, survey)
        else:
            assert isinstance(found, PlainScores | StepScores)
            curves, weights = {}, survey.row_weights * found.weights
            for k, key in enumerate(scores.keys):
                se, spread = None, None
                if isinstance(found, StepScores) and with_errors:
                    se = np.sqrt(StepInfluence(found, survey).variance(k))
                if isinstance(found, PlainScores) and found.knots is not None:
                    spread = Spread.by_mass(found.knots, np.abs(np.diff(found.values[k], prepend=key.initial)))
                curves[key] = Curve(found.times, found.values[k], key.initial, se, spread)
        restored = 0.0 if scores.restoring is None else float(weights @ (1 - 1 / scores.restoring) / weights.sum())
    return MethodCurves(curves, weights, scores.trim, scores.trimmed, restored, scores.seen)


def influence_of(scores: Scores, estimate: MethodCurves, survey: Survey) -> Influence | None:
    if isinstance(scores, RatioScores):
        at_knots = [curve.at(curve.knot_times) for curve in estimate.curves.values()]
        return RatioInfluence(scores, np.array(at_knots), estimate.weights, survey)
    return StepInfluence(scores, survey) if isinstance(scores, StepScores) else None
