"""Comparisons between groups."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..data.columns import listing
from ..errors import DataError, warn
from ..estimands.linear import area_between
from ..inference.limits import Limits
from ..inference.quantity import Quantity
from ..inference.reported import ReportedCurve
from ..support.arrays import Floats
from . import former
from .questions import values
from .views import Question, Side, View, families, named_rows, pooled_over

_TEST_INTERVALS = 3
# With fewer effective subjects in a group, some tests reject too often: with the bootstrap, and without it.
_SMALL_GROUP, _SMALL_FOR_INFLUENCE = 50, 150


def position_of(labels: Sequence[Hashable], wanted: Hashable, option: str, kind: str) -> int:
    """A label may be given as text, as it is on the command line."""
    for number, label in enumerate(labels):
        if label == wanted or str(label) == wanted:
            return number
    raise DataError(f"{option} must be one of the {kind} {listing(labels, 20)}; not {wanted!r}.")


def reference_of(views: Sequence[View], reference: Hashable | None, what: str = "reference") -> View:
    if len(views) < 2:
        raise DataError("A comparison needs groups: fit with by= or with treatment=.")
    kind = "groups" if views[0].subgroup is None else f"arms of {views[0].subgroup[1]}, which are"
    return views[0 if reference is None else position_of([view.label for view in views], reference, what, kind)]


def quantities(sides: Sequence[Side], question: Question, at: Floats) -> list[Quantity]:
    """Replicates can be paired only if every group that shares subjects or clusters has them."""
    assert question.quantity is not None
    unpaired, found = {reported.source for _, reported in sides if reported.replicates is None}, []
    for view, reported in sides:
        with view.named():
            found.append(
                question.quantity(view, reported.without_replicates() if reported.source in unpaired else reported, at)
            )
    return found


def pairs(
    views: Sequence[View], reference: Hashable | None, incidence: bool | str
) -> Iterator[tuple[dict[str, Hashable], list[Side]]]:
    """Each group's curves beside those of the reference, with the columns that identify the pair."""
    for family in families(views):
        base = reference_of(family, reference)
        for view in (view for view in family if view is not base):
            for (names, own), (_, theirs) in zip(view.curves(incidence), base.curves(incidence), strict=True):
                yield {**view.names, "reference": base.label, **names}, [(view, own), (base, theirs)]


def contrast(question: Question, at: Floats, ratio: bool, sides: Sequence[Side]) -> Quantity:
    """The difference of the two estimates or, for a `ratio`, of their logs."""
    own, base = quantities(sides, question, at)
    return own.logged() - base.logged() if ratio else own - base


def compared(sides: Sequence[Side], question: Question, at: Floats, ratio: bool) -> tuple[Limits, Floats]:
    """The limits of the `contrast`, and its p."""
    (view, reported), found = sides[0], []
    for part in question.batches(reported, at):
        if not (view.fitted.estimation.plan.corrected or view.others) and question.given is None:
            found.append(former.compared(sides, question, part, ratio))
        else:
            found.append(pooled_over(sides, partial(contrast, question, part, ratio)).tested(reported.intervals))
    return Limits.joined([limits for limits, _ in found]), np.concatenate([np.empty(0), *(p for _, p in found)])


def as_ratio(logs: Limits) -> Limits:
    with np.errstate(all="ignore"):
        estimate, lower, upper = np.exp([logs.estimate, logs.lower, logs.upper])
        return Limits(estimate, estimate * logs.se, lower, upper).pooled(logs.pooling)


def _warn_of_gaps(sides: Sequence[Side], question: Question, at: Floats, found: Limits, ratio: bool) -> None:
    """A curve without any errors has had its own warning."""
    has_errors = all(reported.has_errors for _, reported in sides)
    if has_errors and (lacking := ~np.isfinite(found.se)).any():
        cause = "one of the estimates is 0" if ratio else "an estimate is unknown"
        warn(
            f"{sides[0][0].title} against {sides[1][0].title}: the {'ratio' if ratio else 'difference'} at "
            f"{question.column} {listing(at[lacking].tolist())} has no limits or p, because "
            f"{cause if question.column == 'time' else 'the data do not locate the quantile in both groups'}.",
            "no-comparison",
        )


def contrasts(
    views: Sequence[View], asked: Sequence[Question], reference: Hashable | None, ratio: bool = False
) -> pd.DataFrame:
    tables = []
    for question in asked:
        for names, sides in pairs(views, reference, question.incidence):
            for view, reported in sides[::-1]:
                with view.named():
                    at = question.arguments(view, reported)
            found, p = compared(sides, question, at, ratio)
            _warn_of_gaps(sides, question, at, found, ratio)
            found = as_ratio(found) if ratio else found
            tables.append(named_rows(names | question.names, question.column, at, found).assign(p=p))
        if question.column == "quantile":
            about_small_groups(views, "comparison of quantiles")
    return pd.concat(tables, ignore_index=True)


def about_small_groups(views: Sequence[View], test: str) -> None:
    size, resampled = min(view.fitted.effective_size for view in views), all(view.fitted.resampled for view in views)
    if size < (_SMALL_GROUP if resampled else _SMALL_FOR_INFLUENCE):
        warn(
            f"The {test} finds a difference too often in small groups, and one here has an effective size of "
            f"{size:.0f}. Do not rely on a p near 0.05{'' if resampled else ', and use bootstrap=200'}.",
            "small-groups",
        )


def about_ratio_of_means(views: Sequence[View]) -> None:
    if (origin := max(view.fitted.span.origin for view in views)) > 0 and views[0].fitted.options.start is not None:
        warn(
            f"The restricted means count from time 0, and so include the time up to {origin:g}, which everybody lives "
            f"through. That pulls their ratio towards 1. For the time lived from then on, use given={origin:g}.",
            "rmst-from-zero",
        )


def common_period(views: Sequence[View], end: float | None) -> tuple[float, float]:
    """From the latest first entry to `end`; by default the earliest time by which 90% of a group have left."""
    ends = [np.quantile(view.followed.exit, 0.9, method="lower") for view in views]
    for view in views if end is not None else ():
        with view.named():
            values([end]).arguments(view, next(view.curves())[1])  # warns of a time outside the data
    return max(view.fitted.span.origin for view in views), float(min(ends)) if end is None else end


def _equality(views: Sequence[View], end: float | None, incidence: bool) -> Iterator[dict[str, Hashable]]:
    reference_of(views, None)
    origin, last = common_period(views, end)
    events = np.concatenate([view.followed.exit[view.followed.event] for view in views])
    events = events[(events > origin) & (events < last)]
    if not len(events):
        raise DataError(f"The groups have no events between {origin:g} and {last:g}, so they cannot be compared.")
    inner = np.quantile(events, np.arange(1, _TEST_INTERVALS) / _TEST_INTERVALS, method="lower")

    def areas(view: View, reported: ReportedCurve, cuts: Floats) -> Quantity:
        return reported.quantity(area_between(reported.curve, *period) for period in zip(cuts, cuts[1:], strict=False))

    def gaps(sides: Sequence[Side]) -> Quantity:
        first, *others = quantities(sides, Question(None, lambda *_: inner, areas), np.unique([origin, *inner, last]))
        return Quantity.stacked([other - first for other in others])

    within = {name: label for name, label in views[0].names.items() if name != "group"}
    for curves in zip(*(view.curves(incidence) for view in views), strict=True):
        sides = [(view, reported) for view, (_, reported) in zip(views, curves, strict=True)]
        test = pooled_over(sides, gaps).wald()
        yield {**within, **curves[0][0], "start": origin, "end": last, **test._asdict()}


def equality(views: Sequence[View], end: float | None, incidence: bool) -> pd.DataFrame:
    """A Wald test of the areas under the curves over three periods, which hold equal shares of the events."""
    table = pd.DataFrame([row for family in families(views) for row in _equality(family, end, incidence)])
    about_small_groups(views, "test of equal curves")
    return table
