"""A result is one view of a fitted cohort, or one for each group. Every table stacks those of its views."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.outcome import Outcome
from ..engine.fitted import Fitted
from ..errors import labelled, recorded_warnings, warn
from ..estimands.linear import Span
from ..estimators.scores import SURVIVAL, Key
from ..inference.limits import Limits
from ..inference.pooled import PooledCurve
from ..inference.quantity import Quantity
from ..inference.reported import ReportedCurve
from ..support.arrays import Floats, blocks, round_times

ONLY_CAUSE = "event"  # the name of the cause in a fit without competing ones


def group_title(by: Hashable, label: Hashable) -> str:
    """Several columns come as a tuple, and so does their label."""
    if isinstance(by, tuple) and isinstance(label, tuple):
        return ", ".join(map(group_title, by, label))
    return f"{by} = {label}"


class View(NamedTuple):
    """`title` is empty for a cohort that is not one of several groups.

    An arm within a subgroup has that `subgroup`'s label and title, with which its own title begins. With multiple
    imputation, `fitted` is the fit to the first table, and `others` are those to the rest.
    """

    label: Hashable
    title: str
    fitted: Fitted
    subgroup: tuple[Hashable, str] | None = None
    others: tuple[Fitted, ...] = ()

    @property
    def every(self) -> tuple[Fitted, ...]:
        return self.fitted, *self.others

    @property
    def names(self) -> dict[str, Hashable]:
        """The columns that identify it."""
        within = {} if self.subgroup is None else {"subgroup": self.subgroup[0]}
        return within | {"group": self.label} if self.title else {}

    def named(self) -> AbstractContextManager[None]:
        """Says which group the warnings and errors raised inside are about."""
        return labelled(self.title)

    @property
    def followed(self) -> Outcome:
        return self.fitted.cohort.followed

    @property
    def competing(self) -> bool:
        return bool(self.fitted.options.causes)

    def curve(self, method: str, key: Key = SURVIVAL, as_risk: bool = False) -> ReportedCurve:
        each = [fitted.curve(method, key) for fitted in self.every]
        return PooledCurve.of([own.as_risk() for own in each] if as_risk else each)

    def curves(self, incidence: bool | str = False) -> Iterator[tuple[dict[str, Hashable], ReportedCurve]]:
        """Each curve of survival, of `incidence`, or of the "risk" of any event, with the columns that identify it."""
        causes = self.fitted.options.cause_names
        for method in self.fitted.methods:
            if not incidence or incidence == "risk":
                yield {"method": method}, self.curve(method, as_risk=bool(incidence))
            elif not causes:
                yield {"method": method, "cause": ONLY_CAUSE}, self.curve(method, as_risk=True)
            else:
                for number, cause in enumerate(causes):
                    yield {"method": method, "cause": cause}, self.curve(method, Key(number))


Side = tuple[View, ReportedCurve]


def by_imputation(views: Sequence[View]) -> list[list[View]]:
    """The views as they are in each imputation alone. Without imputation, that is one list."""
    return [
        [view._replace(fitted=fitted, others=()) for view, fitted in zip(views, fits, strict=True)]
        for fits in zip(*(view.every for view in views), strict=True)
    ]


def pooled(each: Iterable[Quantity]) -> Quantity:
    """A warning that several imputations give is given once."""
    with recorded_warnings():
        return Quantity.pooled(each)


def pooled_over(sides: Sequence[Side], quantity: Callable[[Sequence[Side]], Quantity]) -> Quantity:
    """A `quantity` of some curves, taken in each imputation."""
    curves = zip(*(reported.imputations for _, reported in sides), strict=True)
    views = by_imputation([view for view, _ in sides])
    return pooled(quantity(list(zip(*own, strict=True))) for own in zip(views, curves, strict=True))


def families(views: Sequence[View]) -> list[list[View]]:
    """The views that are compared with one another: all of them, or the arms of each subgroup."""
    return [list(own) for _, own in groupby(views, lambda view: view.subgroup)]


def one_level_down(views: Sequence[View]) -> dict[Hashable, list[View]]:
    """The views of each group's own fit."""
    found: dict[Hashable, list[View]] = {}
    for view in (view for view in views if view.title):
        label, title = view.subgroup or (view.label, view.title)
        found.setdefault(label, []).append(view._replace(title=view.title[len(title) + 2 :], subgroup=None))
    return found


class Question(NamedTuple):
    """What to read off each curve: a `quantity` at the `arguments`, which a table shows under `column`.

    Its limits are the answer, unless the question has a quicker or a better one as `own_answer`.
    """

    column: str | None
    asked: Callable[[View, ReportedCurve], Floats]
    quantity: Callable[[View, ReportedCurve, Floats], Quantity] | None
    own_answer: Callable[[View, ReportedCurve, Floats], Limits] | None = None
    incidence: bool | str = False
    given: float | None = None

    @property
    def names(self) -> dict[str, Hashable]:
        return {} if self.given is None else {"given": self.given}

    def batches(self, reported: ReportedCurve, at: Floats) -> list[Floats]:
        """Each argument costs an influence for every subject, so that many are taken a few at a time."""
        return [at[block] for block in blocks(len(at), len(reported.survey.row_weights), 1 << 22)]

    def answer(self, view: View, reported: ReportedCurve, at: Floats) -> Limits:
        if self.own_answer is not None:
            return self.own_answer(view, reported, at)
        found = (pooled_over([(view, reported)], partial(self._of_one, part)) for part in self.batches(reported, at))
        return Limits.joined([own.limits(reported.intervals) for own in found])

    def _of_one(self, at: Floats, sides: Sequence[Side]) -> Quantity:
        assert self.quantity is not None
        return self.quantity(*sides[0], at)

    def arguments(self, view: View, reported: ReportedCurve) -> Floats:
        """Those `asked` for, with a warning of times past the end of a curve that has not reached 0."""
        at, span = self.asked(view, reported), reported.span
        late = at[at > span.horizon + span.tolerance] if self.column == "time" else at[:0]
        if len(late) and not view.fitted.curve(reported.method).curve.values[-1] < 1e-9:
            warn(
                f"Time {late.min():g} is beyond the data, which end at {span.horizon:g}. The curve's last value is "
                f"carried forward, which overstates survival{' and understates incidence' * view.competing}.",
                "beyond-data",
            )
        return at

    def of_incidence(self, incidence: bool | str = True) -> Question:
        return self._replace(incidence=incidence)


def named_rows(names: dict[str, Hashable], column: str | None, at: Floats, found: Limits) -> pd.DataFrame:
    columns = {name: [value] * len(found.estimate) for name, value in names.items()}
    return pd.DataFrame(columns | ({column: at} if column else {}) | found._asdict() | found.pooling_columns())


def with_level(
    table: pd.DataFrame, views: Sequence[View], kind: str = "CI", measure: str = "", shares: bool = False
) -> pd.DataFrame:
    """Notes for `paper_table` what the limits and the estimates are, and whether they may be shown as percentages."""
    fitted = views[0].fitted
    limits = f"{100 * fitted.options.level:g}% {kind}"
    table.attrs = {"limits": limits, "measure": measure, "shares": shares, "one_method": len(fitted.methods) == 1}
    return table


def table_of(views: Sequence[View], *questions: Question) -> pd.DataFrame:
    tables = []
    for view in views:
        with view.named():
            for question in questions:
                for names, reported in view.curves(question.incidence):
                    at, names = question.arguments(view, reported), view.names | names | question.names
                    tables.append(named_rows(names, question.column, at, question.answer(view, reported, at)))
    return with_level(pd.concat(tables, ignore_index=True), views)


def default_times(views: Sequence[View]) -> Floats:
    """Round times at which every view has data."""
    if not views[0].title:
        return views[0].fitted.default_times
    origin, end = max(view.fitted.span.origin for view in views), min(view.fitted.default_times[-1] for view in views)
    return round_times(origin, end) if end > origin else np.array([end])


def within_data(span: Span, times: Floats) -> Floats:
    """`times`, with a warning of those before the data begin. `Question.arguments` warns of those after they end."""
    early = times < span.origin - span.tolerance
    if early.any():
        warn(
            f"Time {times[early].max():g} is before the data begin. Survival is conditional on reaching "
            f"{span.origin:g}, so it is 1 there by definition.",
            "before-data",
        )
    return times
