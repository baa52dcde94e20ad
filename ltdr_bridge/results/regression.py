"""`Fit.regression`, and the table that it gives."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..engine.regression import Regression, regress
from ..errors import DataError, warn
from ..estimands.regression import LINKS
from ..inference.limits import Intervals
from ..inference.quantity import Quantity
from ..learners.base import public
from ..parallel.executor import Executor, one_thread
from ..report.forest_plot import draw_forest
from ..report.text import Block, Heading, Summary
from ..support.arrays import Floats
from ..support.checks import check_choice, check_number
from . import questions
from .facts import interval_kind, relative_scales
from .model_terms import ModelTerms, Term, model_terms
from .views import ONLY_CAUSE, View, families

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
INTERCEPT, _MOST_SUBGROUPS, _EVENTS_PER_TERM = "Intercept", 12, 10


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

    def _with_references(self) -> pd.DataFrame:
        """A factor's reference level, ahead of its other levels, with the coefficient 0 and no limits."""
        plain, rows = pd.DataFrame(self), []
        for row in plain.to_dict("records"):
            if (name := self._about["references"].get(row.get("term"))) is not None:
                neutral = {"term": f"{name} (reference)", "coef": 0.0, "ratio": 1.0, "cause": row.get("cause")}
                rows.append({column: neutral.get(column, np.nan) for column in row})
            rows.append(row)
        return pd.DataFrame(rows, columns=plain.columns)

    def summary(self) -> Summary:
        """The coefficients, any effects by subgroup and any joint tests, as text that notebooks display as HTML."""
        blocks: list[Block] = [Heading(self._about["title"]), self._with_references(), self._about["note"]]
        if len(self.effects):
            blocks += [Heading("Effects of the treatment by subgroup"), self.effects]
        if len(self.tests):
            blocks += [Heading("Joint tests"), self.tests.drop(columns="chisq")]
        return Summary(blocks)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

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
                + ("the treatment has no interaction." if effects else "the model has no terms.")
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
    (coef, se, lower, upper), p = found.tested(intervals)
    columns = {"coef": coef, "se": se, "lower": lower, "upper": upper, "p": p}
    with np.errstate(over="ignore"):
        ratios = {"ratio": np.exp(coef), "ratio_lower": np.exp(lower), "ratio_upper": np.exp(upper)}
    return pd.DataFrame(columns | ratios if link != "identity" else columns)


def _combined(found: Quantity, weights: Floats) -> Quantity:
    """A linear combination for each row of `weights`."""
    return found.mapped(weights @ found.estimate, lambda rows: rows @ weights.T)


def _gaps(views: Sequence[View], model: ModelTerms) -> Iterator[tuple[View, Floats, pd.DataFrame]]:
    """For each arm but the first: how each subject's terms differ from theirs in the first arm, and their variables."""
    begins = iter(np.cumsum([0, *(len(view.fitted.analysis.arm) for view in views)]))
    for family in families(views) if views[0].fitted.analysis.treated else ():
        base, *others = (slice(begin := next(begins), begin + len(view.fitted.analysis.arm)) for view in family)
        for view, rows in zip(family[1:], others, strict=True):
            if family[0].label == views[0].label:
                yield view, model.values[rows] - model.values[base], model.frame[base]


def _subgroup_effects(views: Sequence[View], model: ModelTerms) -> tuple[pd.DataFrame, Floats, list[int]]:
    """The names of the effects, their weights on the coefficients, and the columns of the treatment's interactions.

    A modifier with many values is shown at the subjects who are nearest to its quartiles.
    """
    gaps, varying = list(_gaps(views, model)), np.zeros(len(model.names), dtype=bool)
    arms = dict.fromkeys(view.label for view, _, _ in gaps)
    by_arm = {arm: np.vstack([own for view, own, _ in gaps if view.label == arm]) for arm in arms}
    for own in by_arm.values():
        varying |= np.ptp(own, axis=0) > 1e-9 * np.abs(model.values).max(axis=0)
    labels = " ".join(term.label for term in model.terms if varying[term.columns].any())
    modifiers = [name for name in model.frame if re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", labels)]
    modifiers, names, weights = [name for name in modifiers if name != views[0].fitted.options.treatment], [], []
    for arm, own in by_arm.items() if modifiers else ():
        frame = pd.concat([rows[modifiers] for view, _, rows in gaps if view.label == arm], ignore_index=True)
        shown = frame.drop_duplicates().sort_values(modifiers).index
        if len(shown) > _MOST_SUBGROUPS and len(modifiers) == 1:
            shown = frame.sort_values(modifiers).index[(np.array([0.25, 0.5, 0.75]) * len(frame)).astype(int)]
        for row in shown if len(shown) <= _MOST_SUBGROUPS else ():
            values = (f"{v:.4g}" if isinstance(v, float) else v for v in (frame[name][row] for name in modifiers))
            names.append((", ".join(map("{} = {}".format, modifiers, values)), arm, views[0].label))
            weights.append(own[row])
    return (
        pd.DataFrame(names, columns=["subgroup", "group", "reference"]),
        np.array(weights),
        np.flatnonzero(varying).tolist(),
    )


def _check_time(views: Sequence[View], time: float, n_terms: int, curves: Sequence[int]) -> None:
    for view in views:
        with view.named():
            questions.values([time]).arguments(view, view.fitted.curve("dr"))  # warns of a time outside the data
    events = np.zeros(max(curves) + 1)
    for cohort in (view.fitted.cohort for view in views):
        outcome, cause = cohort.sample.outcome, cohort.sample.cause
        counted = outcome.event & outcome.beyond(cohort.start) & ~outcome.beyond(time)
        events[curves] += [(counted if curve == 0 else counted & (cause == curve - 1)).sum() for curve in curves]
    if not (fewest := events[curves].min()):
        raise DataError(f"There are no events{' of one of the causes' * (len(curves) > 1)} by time {time:g}.")
    if fewest < _EVENTS_PER_TERM * n_terms:
        warn(
            f"There are only {fewest:.0f} events by time {time:g}, which is fewer than {_EVENTS_PER_TERM} for each "
            "coefficient. The estimates can be biased and their intervals too narrow. Use fewer terms or a later time.",
            "few-events",
        )


def _about(views: Sequence[View], model: ModelTerms, outcome: str, time: float, link: str) -> dict[str, Any]:
    measure = {"identity": "Difference", "logit": "Odds ratio"}.get(link) or {
        "hazard": "Hazard ratio",
        "risk": "Risk ratio",
    }.get(outcome, "Ratio")
    meaning = (
        "Each coef is a difference."
        if link == "identity"
        else f"ratio is the {measure.lower()}, and coef its logarithm."
    )
    return {
        "title": f"Regression of {OUTCOMES[outcome]} time {time:g}",
        "measure": measure,
        "note": f"{meaning} Intervals: {interval_kind(views[0].fitted)}.",
        "references": {model.names[term.columns[0]]: term.reference for term in model.terms if term.reference},
    }


def regression(views: Sequence[View], terms: Any, outcome: str, time: float, link: str | None) -> RegressionTable:
    require_terms(views, "A regression")
    arms, options = [view.fitted for view in views], views[0].fitted.options
    if len(views) < len(arms[0].analysis.plans):
        raise DataError("The arms are adjusted together, so call regression on the whole fit, not on one arm.")
    link, time = _link_for(check_choice("outcome", outcome, OUTCOMES), link), check_number("time", time)
    model, intercept = model_terms(views, terms), int(outcome != "hazard")
    if not model.names and not intercept:
        raise DataError("A regression of the hazard needs at least one term.")
    by_cause = outcome in ("hazard", "incidence", "time_lost") and bool(options.causes)
    causes: Sequence[Hashable] = (
        options.cause_names if by_cause else [ONLY_CAUSE] * (outcome in ("incidence", "time_lost"))
    )
    curves = list(range(1, len(causes) + 1)) if by_cause else [0]
    _check_time(views, time, len(model.names), curves)

    centre, scale = model.values.mean(axis=0), model.values.std(axis=0)
    standardised = np.hstack((np.ones((len(model.values), intercept)), (model.values - centre) / scale))
    unscale = np.diag(np.append(np.ones(intercept), 1 / scale))
    unscale[:intercept, intercept:] = -centre / scale
    parts = np.split(standardised, np.cumsum([len(arm.analysis.arm) for arm in arms])[:-1])
    asked = Regression(parts, relative_scales(arms), outcome, time, link, arms[0].span, curves)
    with one_thread():
        found = regress(arms, asked, Executor(options.n_jobs, options.progress))

    names, weights, interactions = _subgroup_effects(views, model)
    tested = [term for term in model.terms if len(term.columns) > 1] + [Term("interaction", interactions)] * bool(
        interactions
    )
    intervals, tables, tests, effects = Intervals(options.interval, options.level), [], [], []
    for k, cause in enumerate(causes or [None]):
        own, label = (
            _combined(found.take(np.arange(len(unscale)) + k * len(unscale)), unscale),
            {"cause": cause} if causes else {},
        )
        tables.append(
            pd.DataFrame({**label, "term": [INTERCEPT] * intercept + model.names}).join(_rows(own, intervals, link))
        )
        slopes = own.take(np.arange(intercept, len(unscale)))
        tests += [
            {**label, "term": term.label, **slopes.take(np.array(term.columns)).wald()._asdict()} for term in tested
        ]
        if len(names):
            effects.append(
                pd.DataFrame(label, names.index).join(names).join(_rows(_combined(slopes, weights), intervals, link))
            )
    table = RegressionTable(pd.concat(tables, ignore_index=True))
    table.tests = pd.DataFrame(tests, columns=[*label, "term", "chisq", "f", "df", "df2", "p"])
    table.effects = pd.concat(effects, ignore_index=True) if effects else pd.DataFrame()
    table._about = _about(views, model, outcome, time, link)
    return table
