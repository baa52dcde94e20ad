"""Comparisons between groups."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from ..data.columns import listing
from ..errors import DataError
from ..estimands.linear import area_between
from ..inference.joint import Linearised, independent_difference, joint_difference, wald_test
from ..inference.limits import Limits
from ..inference.reported import ReportedCurve
from ..support.arrays import Floats
from .questions import values
from .views import Question, View, named_rows

_TEST_INTERVALS = 3


def position_of(labels: Sequence[Hashable], wanted: Hashable, option: str, kind: str) -> int:
    """A label may be given as text, as it is on the command line."""
    for number, label in enumerate(labels):
        if label == wanted or str(label) == wanted:
            return number
    raise DataError(f"{option} must be one of the {kind} {listing(labels, 20)}; not {wanted!r}.")


def reference_of(views: Sequence[View], reference: Hashable | None, what: str = "reference") -> View:
    if len(views) < 2:
        raise DataError("A comparison needs groups: fit with by= or with treatment=.")
    return views[0 if reference is None else position_of([view.label for view in views], reference, what, "groups")]


def share_units(views: Sequence[View]) -> bool:
    """Whether the groups' errors are correlated, because they come from the same subjects or clusters."""
    return views[0].fitted.adjusted is not None or views[0].fitted.cohort.sample.clusters is not None


def on_one_footing(readings: Sequence[ReportedCurve]) -> list[ReportedCurve]:
    """Replicates can be paired only if every group has them."""
    mixed = any(reported.replicates is None for reported in readings)
    return [reported.without_replicates() if mixed else reported for reported in readings]


def pairs(
    views: Sequence[View], reference: Hashable | None, incidence: bool
) -> Iterator[tuple[dict[str, Hashable], View, ReportedCurve, View, ReportedCurve]]:
    """Each group's curves beside those of the reference, with the columns that identify the pair."""
    base = reference_of(views, reference)
    for view in (view for view in views if view is not base):
        for (names, own), (_, theirs) in zip(view.curves(incidence), base.curves(incidence), strict=True):
            yield {"group": view.label, "reference": base.label, **names}, view, own, base, theirs


def _logged(found: Limits) -> Limits:
    with np.errstate(all="ignore"):
        return Limits(np.log(found.estimate), found.se / found.estimate, np.log(found.lower), np.log(found.upper))


def compared(sides: Sequence[tuple[View, ReportedCurve]], question: Question, at: Floats, ratio: bool) -> Limits:
    """The difference of the estimates or, for a `ratio`, of their logs."""
    if not len(at) or not share_units([view for view, _ in sides]):
        answers = []
        for view, reported in sides:
            with view.named():
                answers.append(question.answer(view, reported, at))
        return independent_difference(*(map(_logged, answers) if ratio else answers))
    assert question.linearise is not None
    readings = on_one_footing([reported for _, reported in sides])
    own, base = (question.linearise(reported, at) for reported in readings)
    found = joint_difference(own.logged(), base.logged()) if ratio else joint_difference(own, base)
    return found.limits(readings[0].intervals)


def contrasts(
    views: Sequence[View], question: Question, reference: Hashable | None, ratio: bool = False
) -> pd.DataFrame:
    tables = []
    for names, view, own, base, theirs in pairs(views, reference, question.incidence):
        for side, reported in ((base, theirs), (view, own)):
            with side.named():
                at = question.arguments(side, reported)
        found = compared([(view, own), (base, theirs)], question, at, ratio)
        p = min(own.intervals, theirs.intervals).p(found)
        if ratio:
            estimate, lower, upper = np.exp([found.estimate, found.lower, found.upper])
            found = Limits(estimate, estimate * found.se, lower, upper)
        tables.append(named_rows(names, question.column, at, found).assign(p=p))
    return pd.concat(tables, ignore_index=True)


def common_period(views: Sequence[View]) -> tuple[float, float]:
    """From the latest first entry to the earliest time by which 90% of a group's subjects have left."""
    ends = [np.quantile(view.followed.exit, 0.9, method="lower") for view in views]
    return max(view.fitted.span.origin for view in views), float(min(ends))


def equality(views: Sequence[View], end: float | None, incidence: bool) -> pd.DataFrame:
    """A Wald test of the areas under the curves over three periods, which hold equal shares of the events."""
    reference_of(views, None)
    origin, last = common_period(views)
    last = last if end is None else end
    for view in views:
        with view.named():
            values([last]).arguments(view, next(view.curves())[1])  # warns of a time outside the data
    events = np.concatenate([view.followed.exit[view.followed.event] for view in views])
    events = events[(events > origin) & (events < last)]
    if not len(events):
        raise DataError(f"The groups have no events between {origin:g} and {last:g}, so they cannot be compared.")
    inner = np.quantile(events, np.arange(1, _TEST_INTERVALS) / _TEST_INTERVALS, method="lower")
    cuts, rows, joint = np.unique([origin, *inner, last]), [], share_units(views)

    def areas(reported: ReportedCurve) -> Linearised:
        return reported.linearised(
            area_between(reported.curve, *period) for period in zip(cuts, cuts[1:], strict=False)
        )

    for curves in zip(*(view.curves(incidence) for view in views), strict=True):
        readings = [reported for _, reported in curves]
        chisq, df, p = wald_test([areas(r) for r in (on_one_footing(readings) if joint else readings)], joint)
        rows.append({**curves[0][0], "start": origin, "end": last, "chisq": chisq, "df": df, "p": p})
    return pd.DataFrame(rows)
