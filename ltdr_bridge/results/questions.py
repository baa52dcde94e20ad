"""The questions that a result answers, with their arguments checked."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import DataError
from ..estimands.curve import Curve
from ..estimands.linear import Functional, Span, area_to, mean_of, value_at
from ..inference.reported import ReportedCurve
from ..support.arrays import Floats
from ..support.checks import check_choice, check_count, check_number, check_times
from ..support.streams import stream
from .conditional import conditional
from .views import Question, View, within_data

Linear = Callable[[Curve, Span, float], Functional]


def linear(estimand: Linear, times: Floats) -> Question:
    """Any estimand that is linear in the curve, at each of `times`."""
    return Question(
        "time",
        lambda _, reported: within_data(reported.span, times),
        lambda _, reported, at: reported.quantity(estimand(reported.curve, reported.span, time) for time in at),
    )


def values(times: Any) -> Question:
    question = linear(value_at, np.empty(0) if times is None else check_times(times))
    question = question._replace(own_answer=lambda _, reported, at: reported.values(at))
    return question._replace(asked=lambda _, reported: reported.jumps()) if times is None else question


def areas(times: Any) -> Question:
    limits = check_times(times)
    if not np.isfinite(limits).all():
        raise DataError("rmst needs a finite time; mean(lambda t: t) is the unrestricted mean.")
    return linear(area_to, limits)


def quantiles(q: Any) -> Question:
    shares = check_times(q, "q")
    if not ((shares > 0) & (shares < 1)).all():
        raise DataError(f"q must lie between 0 and 1, such as 0.5 for the median; not {q!r}.")
    return Question(
        "quantile",
        lambda *_: shares,
        lambda _, reported, at: reported.quantile_quantity(at),
        lambda _, reported, at: reported.quantiles(at),
    )


def mean(nu: Any) -> Question:
    if not callable(nu):
        raise DataError(f"nu must be a function of time, such as lambda t: t > 3; not {nu!r}.")
    return Question(
        None,
        lambda *_: np.zeros(1),
        lambda _, reported, at: reported.quantity([mean_of(reported.curve, reported.span, nu, reported.method)]),
    )


# Each estimand's question, and the curves that it is asked of.
ESTIMANDS: dict[str, tuple[Callable[[Any], Question], bool | str]] = {
    "survival": (values, False),
    "risk": (values, "risk"),
    "rmst": (areas, False),
    "quantile": (quantiles, False),
    "incidence": (values, True),
    "time_lost": (areas, True),
}


def named(estimand: str, at: Any, given: Any = None) -> list[Question]:
    """A question for each of the times that are `given`."""
    ask, curves = ESTIMANDS[check_choice("estimand", estimand, ESTIMANDS)]
    question = ask(at).of_incidence(curves)
    if given is None:
        return [question]
    if ask is quantiles:
        raise DataError("A quantile takes no given time. Fit again with that time as start.")
    if not len(since := check_times(given, "given")) or not np.isfinite(since).all():
        raise DataError("given must be a finite time, or a list of them.")
    return [conditional(question, float(time), ask is areas, at is None) for time in since]


def band_times(view: View, reported: ReportedCurve, start: float | None, end: float | None) -> Floats:
    """From `start` to `end`; by default over the middle 90% of the event times."""
    followed, jumps = view.followed, reported.curve.times
    first, last = np.quantile(
        followed.exit[followed.event if followed.event.any() else slice(None)], [0.05, 0.95], method="nearest"
    )
    first = first if start is None else check_number("start", start)
    last = last if end is None else check_number("end", end)
    if first > last:
        raise DataError(f"A band's start ({first:g}) must not be after its end ({last:g}).")
    return np.union1d(within_data(reported.span, np.array([first, last])), jumps[(jumps > first) & (jumps < last)])


def band(start: float | None, end: float | None, draws: int) -> Question:
    check_count("draws", draws, 100)
    return Question(
        "time",
        lambda view, reported: band_times(view, reported, start, end),
        None,
        lambda view, reported, at: reported.band(at, stream(view.fitted.estimation.seed, "bands"), draws),
    )
