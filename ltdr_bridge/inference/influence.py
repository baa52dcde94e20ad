"""Sums of the subjects' influences. This is the only place where they are squared."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from ..estimators.scores import Changes, RatioScores, StepScores
from ..support.arrays import Floats, Ints, blocks, kernel, totals_by
from .sampling import Survey


class Influence(Protocol):
    """An array U of shape (subjects, curves, knots), never held whole, with each subject's influence on the curves."""

    def of(self, curve: int, coefficients: Floats) -> Floats:
        """U[:, curve] @ coefficients: each subject's influence on some linear functionals, one per column."""
        ...

    def draws(self, curve: int, rng: np.random.Generator, size: int, knots: Ints) -> Floats:
        """`size` rows of (standard normal multipliers) @ U[:, curve, knots]."""
        ...


class Moments(NamedTuple):
    """At each knot of each curve: the sum of N, and the sums over the units of N^2 and of N * W."""

    total: Floats
    squares: Floats
    products: Floats


class Units(NamedTuple):
    """The terms of some subjects or whole clusters, each to be multiplied by its `scale`."""

    numbers: Ints
    numerators: Floats
    weights: Floats
    scale: Floats


@kernel
def _add_moments(units: Units, factors: Floats, sums: Moments) -> None:
    total, squares, products = sums
    for i in range(len(units.numbers)):
        row, scale, factor = units.numerators[i], units.scale[i], factors[units.numbers[i]]
        weight = factor * scale * units.weights[i]
        for k in range(len(row)):
            value = scale * row[k]
            total[k] += value
            squares[k] += factor * value * value
            products[k] += value * weight


@kernel
def _add_by(position: Ints, units: Units, numerators: Floats, weights: Floats) -> None:
    for i in range(len(position)):
        row, own, scale = numerators[position[i]], units.numerators[i], units.scale[i]
        weights[position[i]] += scale * units.weights[i]
        for k in range(len(row)):
            row[k] += scale * own[k]


def _units(scores: RatioScores, survey: Survey, weights: Floats) -> Iterator[Units]:
    """A cluster's subjects come one after another, so only the last of a block can be unfinished. Fills `weights`."""
    last: Units | None = None
    for rows, numerators, own in scores.blocks():
        subjects = Units(rows, np.ascontiguousarray(numerators).reshape(len(rows), -1), own, survey.row_weights[rows])
        weights[rows] = subjects.scale * own
        if survey.cluster is None:
            yield subjects
            continue
        cluster = survey.cluster[rows]
        cluster = np.concatenate((cluster[:1] if last is None else last.numbers, cluster))
        is_new = np.concatenate(([True], cluster[1:] != cluster[:-1]))
        size = int(is_new.sum())
        totals = Units(cluster[is_new], np.zeros((size, subjects.numerators.shape[1])), np.zeros(size), np.ones(size))
        if last is not None:
            totals.numerators[0], totals.weights[0] = last.numerators[0], last.weights[0]
        _add_by(np.cumsum(is_new)[1:] - 1, subjects, totals.numerators, totals.weights)
        yield Units._make(values[:-1] for values in totals)
        last = Units._make(values[-1:] for values in totals)
    if last is not None:
        yield last


class Ratio(NamedTuple):
    """Curves at their knots, with the sum of squares of N - curve * W, and each subject's weighted W."""

    values: Floats
    squares: Floats
    weights: Floats


def sum_ratio(scores: RatioScores, survey: Survey) -> Ratio:
    """One pass over the scores."""
    shape = len(scores.keys), len(scores.times if scores.knots is None else scores.knots)
    sums, weights = Moments(*np.zeros((3, shape[0] * shape[1]))), np.empty(len(survey.row_weights))
    sizes = survey.stratum_sizes
    by_stratum, stratum_weights = np.zeros((len(sizes), len(sums.total))), np.zeros(len(sizes))
    for units in _units(scores, survey, weights):
        _add_moments(units, survey.factors, sums)
        if survey.strata is not None:
            _add_by(survey.strata[units.numbers], units, by_stratum, stratum_weights)
    values = sums.total / weights.sum()
    by_unit = weights if survey.cluster is None else totals_by(survey.cluster, weights, len(survey.factors))
    squares = sums.squares - 2 * values * sums.products + values**2 * (survey.factors @ by_unit**2)
    squares -= survey.rule.of_totals @ (by_stratum - np.outer(stratum_weights, values)) ** 2
    return Ratio(values.reshape(shape), np.maximum(squares, 0).reshape(shape), weights)


def error_scale(scores: RatioScores, weights: Floats, row_weights: Floats) -> float:
    own = scores.error_weights()
    return float(weights.sum() if own is None else row_weights @ own)


@dataclass(frozen=True)
class RatioInfluence:
    """`values` are the curves at their knots, and `weights` each subject's weighted W."""

    scores: RatioScores
    values: Floats
    weights: Floats
    survey: Survey

    def of(self, curve: int, coefficients: Floats) -> Floats:
        found = np.zeros((len(self.weights), coefficients.shape[1]))
        for rows, numerators, _ in self.scores.blocks():
            found[rows] = (numerators[:, curve] @ coefficients) * self.survey.row_weights[rows, None]
        found -= np.outer(self.weights, self.values[curve] @ coefficients)
        return found / error_scale(self.scores, self.weights, self.survey.row_weights)

    def draws(self, curve: int, rng: np.random.Generator, size: int, knots: Ints) -> Floats:
        total, cluster = np.zeros((size, len(knots))), self.survey.cluster
        for batch in blocks(size, 1 if cluster is None else len(self.survey.factors), 1 << 25):
            count = batch.stop - batch.start
            shared = None if cluster is None else self.survey.multipliers(rng, count)
            for rows, numerators, weights in self.scores.blocks():
                centred = numerators[:, curve][:, knots] - np.outer(weights, self.values[curve, knots])
                own = (
                    rng.standard_normal((len(rows), count))
                    if shared is None or cluster is None
                    else shared[cluster[rows]]
                )
                total[batch] += own.T @ (centred * self.survey.row_weights[rows, None])
        return total / error_scale(self.scores, self.weights, self.survey.row_weights)


def _squared_totals(changes: Changes, sizes: Floats, group: Ints | None, factors: Floats) -> Floats:
    """At each time, the sum over the groups of factor * (the group's total influence)^2. None: a group a subject."""
    steps, functions = changes.steps.ravel(), changes.functions
    flat = sizes.reshape(len(steps), -1)
    if group is None:
        after, factor = np.cumsum(sizes, axis=0).reshape(flat.shape), np.tile(factors, len(sizes))
    else:
        groups = np.tile(group, len(sizes))
        order = np.lexsort((steps, groups))
        steps, flat, factor = steps[order], flat[order], factors[groups[order]]
        after = pd.DataFrame(flat).groupby(groups[order]).cumsum().to_numpy()
    before, total = after - flat, np.zeros(functions.shape[1])
    for j, k in zip(*np.triu_indices(len(functions)), strict=True):
        change = factor * (after[:, j] * after[:, k] - before[:, j] * before[:, k])
        total += (
            (1 if j == k else 2)
            * np.cumsum(totals_by(steps, change, len(total) + 1)[:-1])
            * functions[j]
            * functions[k]
        )
    return total


@dataclass(frozen=True)
class StepInfluence:
    scores: StepScores
    survey: Survey

    def of(self, curve: int, coefficients: Floats) -> Floats:
        steps, sizes, functions = self.scores.changes(curve)
        found = np.zeros((len(self.survey.row_weights), coefficients.shape[1]))
        for k, function in enumerate(functions):
            from_then_on = np.pad(np.cumsum((function[:, None] * coefficients)[::-1], axis=0)[::-1], ((0, 1), (0, 0)))
            for step, size in zip(steps, sizes, strict=True):
                found += size[:, k, None] * from_then_on[step]
        return found * self.survey.row_weights[:, None]

    def draws(self, curve: int, rng: np.random.Generator, size: int, knots: Ints) -> Floats:
        (steps, sizes, functions), survey = self.scores.changes(curve), self.survey
        result, n_times = np.zeros((size, len(knots))), functions.shape[1]
        for row in result:
            own = survey.multipliers(rng, 1)[slice(None) if survey.cluster is None else survey.cluster, 0]
            for k, function in enumerate(functions):
                moved = totals_by(steps.ravel(), (sizes[..., k] * own * survey.row_weights).ravel(), n_times + 1)
                row += (function * np.cumsum(moved[:-1]))[knots]
        return result

    def variance(self, curve: int) -> Floats:
        changes, survey = self.scores.changes(curve), self.survey
        sizes = changes.sizes * survey.row_weights[:, None]
        variance = _squared_totals(changes, sizes, survey.cluster, survey.factors)
        if survey.strata is not None:
            variance -= _squared_totals(changes, sizes, survey.strata[survey.cluster], survey.rule.of_totals)
        return np.maximum(variance, 0)
