"""Estimands that are linear in a curve. To add one, write a function here that returns a `Functional`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError, warn
from ..support.arrays import Floats
from .curve import Curve


class Span(NamedTuple):
    """The data run from the earliest entry, or the start, to the last exit. Times within `tolerance` are tied."""

    origin: float
    horizon: float
    tolerance: float


class Functional(NamedTuple):
    """constant + coefficients @ (curve - its initial value), which lies in [low, high] for any proper curve."""

    constant: float
    coefficients: Floats
    low: float
    high: float


def apply_to_times(nu: Callable[[Any], Any], times: Floats) -> Floats:
    """`nu` at each time, whether it takes arrays or single numbers."""
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(nu(times.copy()), dtype=np.float64)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != times.shape:
            values = np.array([nu(time) for time in times.tolist()], dtype=np.float64)
    if values.shape != times.shape:
        raise DataError("nu must give one number for each time.")
    return values


def value_at(curve: Curve, span: Span, time: float) -> Functional:
    coefficients, passed = np.zeros(len(curve.times)), np.searchsorted(curve.times, time + span.tolerance, side="right")
    coefficients[passed - 1] = passed > 0
    return Functional(curve.initial, coefficients, 0.0, 1.0)


def area_to(curve: Curve, span: Span, limit: float) -> Functional:
    """The area under the curve from 0; for survival, that is E[min(T, limit)]."""
    widths = np.diff(np.minimum(np.append(curve.times, limit), limit))
    if curve.initial:
        return Functional(limit, widths, min(span.origin, limit), limit)
    return Functional(0.0, widths, 0.0, max(limit - span.origin, 0.0))


def area_between(curve: Curve, start: float, end: float) -> Functional:
    widths = np.diff(np.clip(np.append(curve.times, end), start, end))
    return Functional(curve.initial * (end - start), widths, 0.0, end - start)


def mean_of(curve: Curve, span: Span, nu: Callable[[Any], Any], method: str) -> Functional:
    """E[nu(T)] from a survival curve. The mass left after the last event counts at infinity if nu is finite there."""
    later = curve.times[-1] + (span.horizon - span.origin) * np.geomspace(1e-6, 1e3, 60)
    inside = apply_to_times(nu, np.concatenate(([span.origin], curve.times)))
    if not np.isfinite(inside[1:]).all():
        raise DataError(f"nu is missing or infinite at the event time {curve.times[~np.isfinite(inside[1:])][0]:g}.")
    try:
        at_infinity = apply_to_times(nu, np.array([np.inf]))[0]
    except (ArithmeticError, ValueError):
        at_infinity = np.nan
    try:
        tail = apply_to_times(nu, later[later > span.horizon])
    except ArithmeticError:
        tail = np.array([np.inf])
    placed = "infinity"
    if not np.isfinite(at_infinity):
        placed, at_infinity = f"the last exit, {span.horizon:g}", apply_to_times(nu, np.array([span.horizon]))[0]
    left = curve.values[-1]
    if abs(left) > 1e-3 and not np.allclose(tail, at_infinity, rtol=1e-9, atol=0):
        warn(
            f"{method} leaves {left:.1%} of the population alive after the last exit ({span.horizon:g}), "
            f"where nu still varies. The data cannot say when they die; the mean counts them at {placed}. "
            "A function that is constant by then, as in rmst, avoids this.",
            "beyond-data",
        )
    values = np.append(inside[1:], at_infinity)
    seen = np.concatenate((inside, values, tail, apply_to_times(nu, np.linspace(span.origin, span.horizon, 257))))
    return Functional(values[-1], np.diff(values), float(np.nanmin(seen)), float(np.nanmax(seen)))
