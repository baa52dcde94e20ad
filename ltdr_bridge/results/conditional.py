"""Questions about those who are still free of the event at a given time, answered from the curves as they are."""

from __future__ import annotations

import numpy as np

from ..errors import warn
from ..estimands.linear import Functional, area_between, value_at
from ..inference.quantity import Quantity
from ..inference.reported import ReportedCurve
from ..support.arrays import Floats
from .views import Question, View, within_data


def _since(reported: ReportedCurve, given: float, time: float, area: bool) -> Functional:
    """The curve at `time`, or the area under it from `given` on. An incidence counts only its rise since then."""
    curve, end = reported.curve, max(time, given)
    found, width = (area_between(curve, given, end), end - given) if area else (value_at(curve, reported.span, end), 1)
    if curve.initial:
        return found
    return found._replace(coefficients=found.coefficients - width * value_at(curve, reported.span, given).coefficients)


def conditional(question: Question, given: float, area: bool, whole_curve: bool) -> Question:
    def asked(view: View, reported: ReportedCurve) -> Floats:
        within_data(reported.span, np.array([given]))
        if whole_curve:
            return reported.spread_over(given, max(given, reported.span.horizon))[0]
        times = question.asked(view, reported)
        if (times < given).any():
            warn(
                f"Time {times.min():g} is before given={given:g}, so nothing can have happened by then. Times are on "
                "the cohort's clock, and do not count from the given time.",
                "before-data",
            )
        return times

    def quantity(view: View, reported: ReportedCurve, at: Floats) -> Quantity:
        survival = view.fitted.curve(reported.method)
        survival = survival.without_replicates() if reported.replicates is None else survival
        alive = survival.quantity([value_at(survival.curve, survival.span, given)])
        if not alive.estimate[0] > 1e-9:
            warn(f"The {reported.method} curve has reached 0 by given={given:g}, so the answer is NaN.", "beyond-data")
            alive = alive.mapped(np.array([np.nan]), lambda rows: rows)
        since = reported.quantity(_since(reported, given, time, area) for time in at)
        return since.over(alive).within(0, since.high)

    return question._replace(asked=asked, quantity=quantity, own_answer=None, given=given)
