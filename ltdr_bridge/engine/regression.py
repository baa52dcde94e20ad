"""A regression on the terms of `dr`, over every group and arm of a fit. It is a statistic that can be resampled."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from ..estimands.curve import Curve, Spread
from ..estimands.linear import Span, area_to, value_at
from ..estimands.regression import HazardFit, Lives, MeanFit
from ..estimators.scores import RatioScores
from ..inference.quantity import Quantity, Variation
from ..parallel.executor import Executor
from ..support.arrays import Floats, Ints, evenly_spaced
from .analysis import ArmFit
from .bootstrap import resample
from .fitted import Fitted

# Where dr itself pools event times, hazards are fitted on so many cells: in the fit, and in a replicate.
_CELLS, _REPLICATE_CELLS = 100, 25
_MOST_KEPT = 1 << 24


class SubjectTerms(NamedTuple):
    """One arm's or group's terms as they are shown, for all the subjects of its analysis."""

    scores: RatioScores
    spread: Spread | None

    @classmethod
    def of(cls, arm: ArmFit) -> SubjectTerms:
        scores = arm.shown_scores("dr")
        assert isinstance(scores, RatioScores)
        if scores.knots is None or arm.analysis.whole.counts is None:
            return cls(scores, None if scores.knots is None else arm.shown["dr"].first.spread)
        mass = np.ones(len(scores.times)) if scores.present is None else 1.0 * scores.present
        return cls(scores, Spread.by_mass(scores.knots, mass))

    def linear(self, size: int, times: Sequence[float], span: Span, area: bool = False) -> tuple[Floats, Floats]:
        """W, and each curve's N at the `times` or the area under it, as (subjects, curves, times)."""
        keys, curve = self.scores.keys, Curve(self.scores.times, np.empty(0), 1.0, spread=self.spread)
        functionals = [(area_to if area else value_at)(curve, span, time) for time in times]
        at_knots = np.array([curve.onto_knots(own.coefficients) for own in functionals]).T
        weights, values = np.empty(size), np.empty((size, len(keys), len(times)))
        for rows, numerators, own in self.scores.blocks():
            weights[rows], values[rows] = own, numerators @ at_knots
        values[:, 0] += np.outer(weights, [own.constant for own in functionals] - at_knots.sum(axis=0))
        return weights, values

    def on_grid(self, grid: Floats, curves: Sequence[int]) -> Iterator[tuple[Ints, list[Floats]]]:
        """Block by block, the N of these curves before any event and then at each time of the grid."""
        passed = np.append(0, np.searchsorted(self.scores.times, grid, side="right"))
        if self.spread is not None:
            at, mix = np.maximum(passed - 1, 0), np.zeros((len(self.spread.knots) + 1, len(passed)))
            cell, fraction = self.spread.cell[at] * (passed > 0), self.spread.fraction[at] * (passed > 0)
            mix[cell, np.arange(len(at))], mix[cell + 1, np.arange(len(at))] = 1 - fraction, fraction
        for rows, numerators, weights in self.scores.blocks():
            found = []
            for curve in curves:
                initial = weights * self.scores.keys[curve].initial
                if self.spread is None:
                    found.append(np.column_stack((initial, numerators[:, curve])).take(passed, axis=1))
                else:
                    found.append(numerators[:, curve] @ mix[1:] + np.outer(initial, mix[0]))
            yield rows, found


@dataclass(frozen=True)
class Regression:
    """`terms` has a standardised matrix for each arm or group, and `scales` puts their weights on one scale."""

    terms: Sequence[Floats]
    scales: Sequence[float]
    outcome: str
    time: float
    link: str
    span: Span
    curves: Sequence[int]  # which of the method's: 0 for survival, and then the causes
    start: Floats | None = None  # as (curves, terms)

    def _subjects(self, arms: Sequence[ArmFit]) -> list[tuple[Floats, Floats]]:
        wholes = [arm.analysis.whole for arm in arms]
        return [
            (V if whole.rows is None else V.take(whole.rows, axis=0), scale * whole.survey.row_weights)
            for V, scale, whole in zip(self.terms, self.scales, wholes, strict=True)
        ]

    def _means(self, arms: Sequence[ArmFit]) -> Iterator[tuple[MeanFit, list[Ints] | None]]:
        subjects, area = self._subjects(arms), self.outcome in ("rmst", "time_lost")
        found = [
            SubjectTerms.of(a).linear(len(c), [self.time], self.span, area)
            for a, (_, c) in zip(arms, subjects, strict=True)
        ]
        (V, c), (W, values) = (map(np.concatenate, zip(*own, strict=True)) for own in (subjects, found))
        for k, curve in enumerate(self.curves):
            Y = values[:, curve, 0]
            if curve == 0 and self.outcome not in ("survival", "rmst"):
                Y = W * (self.time if area else 1) - Y
            yield MeanFit(V, c, Y, W, self.link, None if self.start is None else self.start[k]), None

    def _hazards(self, arms: Sequence[ArmFit]) -> Iterator[tuple[HazardFit, list[Ints] | None]]:
        """Each fit, with each arm's rows in the order in which it reads them."""
        subjects, terms = self._subjects(arms), [SubjectTerms.of(arm) for arm in arms]
        times = np.unique(np.concatenate([own.scores.times for own in terms]))
        if not len(times := times[times <= self.time + self.span.tolerance]):
            raise DataError(f"There are no events by time {self.time:g}.")
        ends = np.arange(len(times))
        if any(own.spread is not None for own in terms):
            ends = evenly_spaced(len(times), _CELLS if self.start is None else _REPLICATE_CELLS)
        sizes, order = np.diff(ends, prepend=-1.0), [list[Ints]() for _ in arms]

        def read(curve: int) -> Iterator[Lives]:
            for (V, c), own, seen in zip(subjects, terms, order, strict=True):
                seen.clear()
                for rows, (free, *failed) in own.on_grid(times[ends], [0, curve][: 1 + bool(curve)]):
                    seen.append(rows)
                    yield Lives(V.take(rows, axis=0), c[rows], free, failed[0] if failed else None)

        for k, curve in enumerate(self.curves):
            fits_in_memory = sum(len(c) for _, c in subjects) * len(ends) <= _MOST_KEPT
            lives = _joined(read(curve)).__iter__ if fits_in_memory else partial(read, curve)
            start, short = (np.zeros(self.terms[0].shape[1]), 1e-6) if self.start is None else (self.start[k], 0.02)
            yield HazardFit(lives, sizes, start, short), [np.concatenate(seen) for seen in order]

    def fits(self, arms: Sequence[ArmFit]) -> Iterator[tuple[MeanFit | HazardFit, list[Ints] | None]]:
        return self._hazards(arms) if self.outcome == "hazard" else self._means(arms)

    def coefficients(self, arms: Sequence[ArmFit]) -> dict[str, Floats]:
        return {"dr": np.array([fit.coefficients for fit, _ in self.fits(arms)])}


def _joined(blocks: Iterator[Lives]) -> list[Lives]:
    """Small blocks, put together into ones of a few thousand rows."""
    found, waiting = [], list[Lives]()
    for block in (*blocks, None):
        if waiting and (block is None or sum(len(own.c) for own in waiting) >= 4096):
            parts = zip(*waiting, strict=True)
            found.append(
                Lives._make(own[0] if own[0] is None or len(own) == 1 else np.concatenate(own) for own in parts)
            )
            waiting = []
        waiting += [] if block is None else [block]
    return found


def _influences(arms: Sequence[Fitted], rows: Floats, order: Sequence[Ints] | None) -> dict[object, Floats]:
    """Each source's units. A subject's influences in the different arms add up."""
    found: dict[object, Floats] = {}
    sizes = [len(arm.analysis.arm) for arm in arms]
    for k, (arm, own) in enumerate(zip(arms, np.split(rows, np.cumsum(sizes)[:-1]), strict=True)):
        own = own if order is None else own[np.argsort(order[k])]
        found[arm.source] = found.get(arm.source, 0) + arm.analysis.whole.survey.unit_totals(own)
    return found


def _of_sizes(influences: Sequence[Floats], size: int, seed: int) -> Floats:
    """Draws of the error that is due to the sizes of the groups, which resamples within each group hold fixed."""
    spreads = np.array([own.sum(axis=0) / np.sqrt(len(own)) for own in influences])
    return np.random.default_rng(seed).standard_normal((size, len(spreads))) @ spreads


def regress(arms: Sequence[Fitted], regression: Regression, executor: Executor) -> Quantity:
    """The coefficients of one curve after another, with the fit's own kind of variation."""
    size = max(arm.bootstrap.requested if arm.bootstrap and arm.resampled else 0 for arm in arms)
    apart = len({arm.source for arm in arms}) > 1
    coefficients, influences = [], []
    for fit, order in regression.fits(arms):
        coefficients.append(fit.coefficients)
        influences.append({} if size and not apart else _influences(arms, fit.influence(), order))
    estimate = np.array(coefficients)
    joined = {source: np.hstack([own[source] for own in influences]) for source in influences[0]}
    if size:
        statistic = replace(regression, start=estimate).coefficients
        found = resample(arms, statistic, size, arms[0].options, executor, terms_only=True)
        if apart and found.curves:
            draws = found.curves["dr"]
            found = replace(
                found,
                curves={
                    "dr": draws
                    + _of_sizes([*joined.values()], len(draws), arms[0].estimation.seed).reshape(draws.shape)
                },
            )
        return arms[0].quantity(estimate, found, "dr")
    units = {arm.source: arm.analysis.whole.survey.degrees_of_freedom for arm in arms}
    parts = {source: Variation(joined[source], df) for source, df in units.items()}
    return Quantity(estimate.ravel(), parts)
