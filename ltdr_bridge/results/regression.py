"""`Fit.regression`, and the table that it gives."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..engine.regression import Regression, regress
from ..errors import DataError
from ..estimands.regression import LINKS
from ..inference.limits import Intervals
from ..inference.quantity import Quantity
from ..learners.base import public
from ..parallel.executor import Executor, one_thread
from ..report.forest_plot import draw_forest
from ..report.text import Block, Heading, Summary
from ..support.arrays import Floats
from ..support.checks import check_choice, check_number
from .facts import interval_kind, relative_scales
from .model_terms import ModelTerms, model_terms
from .regression_checks import check_events
from .subgroup_effects import subgroup_effects
from .views import ONLY_CAUSE, View, by_imputation, pooled, with_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OUTCOMES = {
    "hazard": "the hazard up to",
    "survival": "survival at",
    "risk": "the risk by",
    "rmst": "the restricted mean to",
    "incidence": "the incidence by",
    "time_lost": "the time lost before",
}
INTERCEPT = "Intercept"


@public()
class RegressionTable(pd.DataFrame):
    """The result of `Fit.regression`: a DataFrame that prints with its reference rows and its tests.

    Attributes
    ----------
    tests : DataFrame
        The joint test of each term with several coefficients, such as a factor or a spline. If the treatment has
        interactions, the row "interaction" tests whether its effect differs between subgroups.
    effects : DataFrame
        With a treatment that has interactions: each arm against the first, in each subgroup. Otherwise it is empty.
    """

    _metadata = ["tests", "effects", "_about"]
    tests: pd.DataFrame
    effects: pd.DataFrame
    _about: dict[str, Any]

    @property
    def _constructor(self) -> type:
        return pd.DataFrame

    def _is_whole(self) -> bool:
        """A table that the user has rebuilt or cut up is shown as any other DataFrame."""
        return hasattr(self, "_about") and {"term", "coef", "lower", "upper"} <= set(self.columns)

    def copy(self, deep: bool = True) -> RegressionTable:
        """A copy that keeps `tests` and `effects`."""
        found = RegressionTable(pd.DataFrame(self).copy(deep))
        for name in filter(partial(hasattr, self), self._metadata):
            setattr(found, name, getattr(self, name).copy())
        return found

    def _with_references(self) -> pd.DataFrame:
        """A factor's reference level, ahead of its other levels, with the coefficient 0 and no limits."""
        if not self._is_whole():
            raise DataError("This needs the table as regression gave it, with the columns term, coef, lower and upper.")
        plain, rows = pd.DataFrame(self), []
        for row in plain.to_dict("records"):
            if (name := self._about["references"].get(row.get("term"))) is not None:
                neutral = {"term": f"{name} (reference)", "coef": 0.0, "ratio": 1.0, "cause": row.get("cause")}
                rows.append({column: neutral.get(column, np.nan) for column in row})
            rows.append(row)
        return pd.DataFrame(rows, columns=plain.columns)

    def _for_paper(self) -> pd.DataFrame:
        """With its reference rows. An intercept is left out of a table of ratios."""
        if not self._is_whole():
            return self
        table = self._with_references()
        if "ratio" in table and (table["term"] != INTERCEPT).any():
            table = table[table["term"] != INTERCEPT]
        table.attrs = self.attrs
        return table

    def summary(self) -> Summary:
        """The coefficients, any effects by subgroup and any joint tests, as text that notebooks display as HTML."""
        blocks: list[Block] = [Heading(self._about["title"]), self._with_references(), self._about["note"]]
        if len(self.effects):
            blocks += [Heading("Effects of the treatment by subgroup"), self.effects]
        if len(self.tests):
            blocks += [Heading("Joint tests"), self.tests.drop(columns="chisq")]
        return Summary(blocks)

    def __repr__(self) -> str:
        return str(self.summary()) if self._is_whole() else repr(pd.DataFrame(self))

    def _repr_html_(self) -> str:
        return (self.summary() if self._is_whole() else pd.DataFrame(self))._repr_html_()

    def plot_forest(self, ax: Axes | None = None, *, effects: bool = False) -> Axes:
        """Draw each term's ratio or coefficient with its limits; with `effects`, those of the treatment by subgroup.

        Returns
        -------
        matplotlib Axes
        """
        table = self.effects if effects else self._with_references().query("term != @INTERCEPT")
        if table.empty:
            raise DataError(
                "There is nothing to draw: "
                + ("there are no effects by subgroup." if effects else "the model has no terms.")
            )
        names = table[table.columns[: table.columns.get_loc("coef")]].astype(str)
        if effects:
            names = names.assign(group=names["group"] + " against " + names.pop("reference"))
        columns = ["ratio", "ratio_lower", "ratio_upper"] if "ratio" in table else ["coef", "lower", "upper"]
        labels = [", ".join(row) for row in names.to_numpy().tolist()]
        estimate, lower, upper = table[columns].to_numpy(dtype=float).T
        return draw_forest(labels, estimate, lower, upper, self._about["measure"], "ratio" in table, ax)


def require_terms(views: Sequence[View], what: str) -> None:
    for view in views:
        if "dr" not in view.fitted.methods:
            raise DataError(f'{what} is built on the terms of dr, so fit with methods="dr".')
        if view.fitted.estimation.eventless:
            raise DataError(f"{what} needs events, and {view.title or 'this group'} has none.")
        if view.fitted.estimation.plan.rules < 2:
            raise DataError(f"{what} cannot be made from a fit that was saved by version 0.1.0. Fit it again.")


def _link_for(outcome: str, link: str | None) -> str:
    able = {"hazard": ["log"], "rmst": ["identity", "log"], "time_lost": ["identity", "log"]}.get(outcome, list(LINKS))
    return able[0] if link is None else check_choice(f"link, for the outcome {outcome},", link, able)


def _rows(found: Quantity, intervals: Intervals, link: str) -> pd.DataFrame:
    limits, p = found.tested(intervals)
    coef, se, lower, upper = limits
    columns = {"coef": coef, "se": se, "lower": lower, "upper": upper, "p": p}
    with np.errstate(over="ignore"):
        ratios = {"ratio": np.exp(coef), "ratio_lower": np.exp(lower), "ratio_upper": np.exp(upper)}
    return pd.DataFrame((columns | ratios if link != "identity" else columns) | limits.pooling_columns())


def _combined(found: Quantity, weights: Floats) -> Quantity:
    """A linear combination for each row of `weights`."""
    return found.mapped(weights @ found.estimate, lambda rows: rows @ weights.T)


def _about(views: Sequence[View], model: ModelTerms, outcome: str, time: float, link: str) -> dict[str, Any]:
    measure = {"identity": "Difference", "logit": "Odds ratio"}.get(link) or {
        "hazard": "Hazard ratio",
        "risk": "Risk ratio",
        "incidence": "Risk ratio",
        "survival": "Ratio of survival",
    }.get(outcome, "Ratio of means")
    meaning = (
        "Each coef is a difference."
        if link == "identity"
        else f"ratio is the {measure.lower()}, and coef its logarithm."
    )
    return {
        "title": f"Regression of {OUTCOMES[outcome]} time {time:g}",
        "measure": measure,
        "note": f"{meaning} Intervals: {interval_kind(views[0])}.",
        "references": {model.names[term.columns[0]]: term.reference for term in model.terms if term.reference},
    }


def regression(views: Sequence[View], terms: Any, outcome: str, time: float, link: str | None) -> RegressionTable:
    require_terms(views, "A regression")
    arms, options = [view.fitted for view in views], views[0].fitted.options
    if len(views) < len(arms[0].analysis.plans):
        raise DataError("The arms are adjusted together, so call regression on the whole fit, not on one arm.")
    link, time = _link_for(check_choice("outcome", outcome, OUTCOMES), link), check_number("time", time)
    models = model_terms(views, terms)
    model, intercept = models[0], int(outcome != "hazard")
    if not model.names and not intercept:
        raise DataError("A regression of the hazard needs at least one term.")
    by_cause = outcome in ("hazard", "incidence", "time_lost") and bool(options.causes)
    causes: Sequence[Hashable] = (
        options.cause_names if by_cause else [ONLY_CAUSE] * (outcome in ("incidence", "time_lost"))
    )
    curves = list(range(1, len(causes) + 1)) if by_cause else [0]
    check_events(views, models, time, curves, ratios=link != "identity")

    centre, scale = model.values.mean(axis=0), model.values.std(axis=0)
    unscale = np.diag(np.append(np.ones(intercept), 1 / scale))
    unscale[:intercept, intercept:] = -centre / scale

    def coefficients(own: Sequence[View], rows: Floats) -> Quantity:
        fits = [view.fitted for view in own]
        parts = np.split(rows, np.cumsum([len(arm.analysis.arm) for arm in fits])[:-1])
        asked = Regression(parts, relative_scales(fits), outcome, time, link, arms[0].span, curves)
        return regress(fits, asked, Executor(options.n_jobs, options.progress))

    with one_thread():
        standardised = (
            np.hstack((np.ones((len(own.values), intercept)), (own.values - centre) / scale)) for own in models
        )
        found = pooled(map(coefficients, by_imputation(views), standardised))

    names, weights, interaction = subgroup_effects(views, model)
    tested: list[tuple[str, Floats]] = [
        (term.label, np.eye(len(scale))[term.columns]) for term in model.terms if len(term.columns) > 1
    ]
    tested += [("interaction", interaction)] * bool(len(interaction))
    intervals, tables, tests, effects = Intervals(options.interval, options.level), [], [], []
    for k, cause in enumerate(causes or [None]):
        standard = found.take(np.arange(len(unscale)) + k * len(unscale))
        own, label = _combined(standard, unscale), {"cause": cause} if causes else {}
        tables.append(
            pd.DataFrame({**label, "term": [INTERCEPT] * intercept + model.names}).join(_rows(own, intervals, link))
        )
        slopes, standard = (each.take(np.arange(intercept, len(unscale))) for each in (own, standard))
        tests += [{**label, "term": name, **_combined(standard, rows).wald()._asdict()} for name, rows in tested]
        if len(names):
            effects.append(
                pd.DataFrame(label, names.index).join(names).join(_rows(_combined(slopes, weights), intervals, link))
            )
    table = RegressionTable(pd.concat(tables, ignore_index=True))
    table.tests = pd.DataFrame(tests, columns=[*label, "term", "chisq", "f", "df", "df2", "p"])
    table.effects = pd.concat(effects, ignore_index=True) if effects else pd.DataFrame()
    table._about = _about(views, model, outcome, time, link)
    shares = link == "identity" and outcome in ("survival", "risk", "incidence")
    for part in (table, table.effects):
        with_level(part, views, measure=table._about["measure"], shares=shares)
    if len(interaction) and not len(names):
        table._about["note"] += " The treatment's effect is not listed by subgroup, because there are too many."
    return table
