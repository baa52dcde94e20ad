"""A result is one view of a fitted cohort, or one for each group. Every table stacks those of its views."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.outcome import Outcome
from ..engine.fitted import Fitted
from ..errors import DataError, labelled, warn
from ..estimands.linear import Span
from ..estimators.scores import Key
from ..inference.joint import Linearised
from ..inference.limits import Limits
from ..inference.reported import ReportedCurve
from ..support.arrays import Floats, round_times


def group_title(by: Hashable, label: Hashable) -> str:
    return f"{by} = {label}"


class View(NamedTuple):
    """`title` is empty for a cohort that is not one of several groups."""

    label: Hashable
    title: str
    fitted: Fitted

    def named(self) -> AbstractContextManager[None]:
        """Says which group the warnings and errors raised inside are about."""
        return labelled(self.title) if self.title else nullcontext()

    @property
    def followed(self) -> Outcome:
        return self.fitted.cohort.followed

    @property
    def competing(self) -> bool:
        return bool(self.fitted.options.causes)

    def reaches_zero(self, method: str) -> bool:
        """Whether nobody is left free of the event at the end, so that all later values are known."""
        values = next(reported for _, reported in self.curves() if reported.method == method).curve.values
        return bool(len(values) and values[-1] < 1e-9)

    def curves(self, incidence: bool = False) -> Iterator[tuple[dict[str, Hashable], ReportedCurve]]:
        """Each curve of survival, or of `incidence`, with the columns that identify it."""
        causes = self.fitted.options.cause_names
        if incidence and not causes:
            raise DataError("Incidence needs competing causes: fit with causes=, such as causes=[1, 2].")
        for method in self.fitted.methods:
            if not incidence:
                yield {"method": method}, self.fitted.curve(method)
            for number, cause in enumerate(causes if incidence else ()):
                yield {"method": method, "cause": cause}, self.fitted.curve(method, Key(number))


class Question(NamedTuple):
    """What to read off each curve: `answer` at the `arguments`, which a table shows under `column`.

    `linearise` gives the same estimates in the form that a comparison of correlated groups needs.
    """

    column: str | None
    asked: Callable[[View, ReportedCurve], Floats]
    answer: Callable[[View, ReportedCurve, Floats], Limits]
    linearise: Callable[[ReportedCurve, Floats], Linearised] | None = None
    incidence: bool = False

    def arguments(self, view: View, reported: ReportedCurve) -> Floats:
        """Those `asked` for, with a warning of times past the end of a curve that has not reached 0."""
        at, span = self.asked(view, reported), reported.span
        late = at[at > span.horizon + span.tolerance] if self.column == "time" else at[:0]
        if len(late) and not view.reaches_zero(reported.method):
            warn(
                f"Time {late.min():g} is beyond the data, which end at {span.horizon:g}. The curve's last value is "
                f"carried forward, which overstates survival{' and understates incidence' * view.competing}."
            )
        return at

    def of_incidence(self, incidence: bool = True) -> Question:
        return self._replace(incidence=incidence)


def named_rows(names: dict[str, Hashable], column: str | None, at: Floats, found: Limits) -> pd.DataFrame:
    columns = {name: [value] * len(found.estimate) for name, value in names.items()}
    return pd.DataFrame(columns | ({column: at} if column else {}) | found._asdict())


def table_of(views: Sequence[View], question: Question) -> pd.DataFrame:
    tables = []
    for view in views:
        curves = list(view.curves(question.incidence))
        with view.named():
            for names, reported in curves:
                at, names = question.arguments(view, reported), {"group": view.label, **names} if view.title else names
                tables.append(named_rows(names, question.column, at, question.answer(view, reported, at)))
    return pd.concat(tables, ignore_index=True)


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
            f"{span.origin:g}, so it is 1 there by definition."
        )
    return times
