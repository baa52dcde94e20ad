"""Bootstrap replicates of dr by the quick route, where the models allow it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..estimands.curve import Curve
from ..estimators.doubly_robust import DoublyRobust
from ..inference.estimate import MethodCurves
from ..nuisance.plan import CoarseCells
from ..quick.models import Drawn, Reweighted, can_reweight
from ..quick.refitting import NotQuick
from ..quick.scores import Replicator
from ..support.arrays import Floats, Ints
from .estimation import Estimation, Fold


def has_quick_route(estimation: Estimation, folds: Sequence[Fold]) -> bool:
    """Whether the models are the default ones, without folds, and dr is the only method that uses them."""
    alone = all(method.name == "dr" or not method.models for method in estimation.methods)
    return estimation.folds is None and alone and can_reweight(estimation.plan, folds[0].models, estimation.sample)


def replicator_for(estimation: Estimation, folds: Sequence[Fold], sketch: CoarseCells | None) -> Replicator | None:
    plan, models, sample = estimation.plan, folds[0].models, estimation.sample
    if sketch is None or not has_quick_route(estimation, folds):
        return None
    inputs = replace(estimation.inputs(folds), sketch=sketch)
    with np.errstate(all="ignore"):
        return Replicator(Reweighted(plan, models, sample), DoublyRobust(inputs))


def drawn_from(counts: Ints, weights: Floats) -> Drawn:
    rows = np.flatnonzero(counts)
    return Drawn(rows, counts[rows], weights[rows])


def as_estimate(replicator: Replicator, sums: Floats, total: float, drawn: Drawn, jumps: Floats) -> MethodCurves:
    if not total > 0:
        raise NotQuick
    times, values = replicator.curves(sums / total, drawn, jumps)
    curves = {key: Curve(times, own, key.initial) for key, own in zip(replicator.keys, values, strict=True)}
    return MethodCurves(curves, np.empty(0))


def quick_estimate(replicator: Replicator, drawn: Drawn) -> MethodCurves:
    sums, total, copies = np.zeros(len(replicator.keys) * len(replicator.knots)), 0.0, drawn.weights * drawn.counts
    with np.errstate(all="ignore"):
        found = replicator.terms(drawn)
        for rows, numerators, weights in found.blocks:
            sums += copies[rows] @ numerators.reshape(len(rows), -1)
            total += float(copies[rows] @ weights)
        return as_estimate(replicator, sums.reshape(len(replicator.keys), -1), total, drawn, copies * found.jumps)
