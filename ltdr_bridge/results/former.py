"""Comparisons as versions 0.1.0 and 0.2.0 made them, so that the fits that they saved keep their numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..estimands.linear import value_at
from ..estimands.quantiles import crossings
from ..inference.limits import Limits
from ..inference.quantity import Quantity
from ..inference.reported import ReportedCurve
from ..support.arrays import Floats
from .views import Question, Side


def _independent(sides: Sequence[Side], question: Question, at: Floats, ratio: bool) -> Limits:
    """The distances of the estimates to their own limits add in squares."""
    answers = []
    for view, reported in sides:
        with view.named():
            found = question.answer(view, reported, at)
        answers.append(Limits(np.log(found[0]), found.se / found[0], *np.log(found[2:])) if ratio else found)
    own, base = answers
    gap, below = own.estimate - base.estimate, np.hypot(own.estimate - own.lower, base.upper - base.estimate)
    above = np.hypot(own.upper - own.estimate, base.estimate - base.lower)
    return Limits(gap, np.hypot(own.se, base.se), gap - below, gap + above)


def _quantiles(reported: ReportedCurve, shares: Floats) -> Quantity:
    found, curve = reported.quantiles(shares), reported.curve
    at = np.where(np.isnan(found.estimate), curve.times[-1], found.estimate)
    own = reported.quantity(value_at(curve, reported.span, time) for time in at)
    if reported.replicates is None:
        return own.mapped(found.estimate, lambda rows: rows * found.se / own.se)
    every = np.arange(len(curve.times))
    draws = np.array([crossings(curve.times, curve.from_knots(row, every), shares) for row in reported.replicates])
    return own.mapped(found.estimate, lambda _: draws - found.estimate)


def _joint(sides: Sequence[Side], question: Question, at: Floats, ratio: bool) -> Limits:
    assert question.quantity is not None
    mixed, found = any(reported.replicates is None for _, reported in sides), []
    for view, reported in sides:
        reported = reported.without_replicates() if mixed else reported
        own = _quantiles(reported, at) if question.column == "quantile" else question.quantity(view, reported, at)
        found.append(own.logged() if ratio else own.within(-np.inf, np.inf))
    intervals = sides[0][1].intervals
    return (found[0] - found[1]).limits(intervals._replace(kind=intervals.kind.replace("logit", "normal")))


def compared(sides: Sequence[Side], question: Question, at: Floats, ratio: bool) -> tuple[Limits, Floats]:
    (view, own), _ = sides
    joint = view.fitted.analysis.treated or view.fitted.cohort.sample.clusters is not None
    with np.errstate(all="ignore"):
        found = (_joint if joint else _independent)(sides, question, at, ratio)
    return found, own.intervals.p(found)
