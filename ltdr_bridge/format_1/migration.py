"""Stand-ins for the classes that a format 1 fit names, and the step from their contents to a `Fit` of today."""

from __future__ import annotations

from collections import namedtuple
from dataclasses import fields, replace
from types import SimpleNamespace
from typing import Any

from ..data import cohort as cohorts
from ..data.kept import KeptColumns
from ..engine import analysis as analyses
from ..engine import bootstrap, estimation
from ..engine.fitted import Fitted
from ..estimands import curve as curves
from ..estimators.builtin import BUILT_IN
from ..estimators.method import METHODS
from ..estimators.scores import SURVIVAL
from ..inference.estimate import MethodCurves
from ..nuisance.plan import ModelPlan
from ..options import Options, checked_options
from ..results import fit as results
from ..results.internals import views_of
from ..results.views import View, group_title
from .hazard import DR

Fold = namedtuple("Fold", "rows models")
Cells = namedtuple("Cells", "knots middles entry_marks")
Floors = namedtuple("Floors", "survival entry_cdf uncensored")
Analysis = Plan = Bootstrap = Inference = Curve = RatioInfluence = ProductLimitInfluence = SimpleNamespace
Spread = curves.Spread


class HazardForm:
    """The fit held a bound method of this, and through it the curves of its models."""

    def numerators(self) -> None:
        """Only its name is needed."""


PublishedForms = HazardForm


def _options(stored: dict[str, Any], methods: tuple[str, ...]) -> Options:
    known = {field.name for field in fields(Options)}
    return checked_options(**{name: value for name, value in stored.items() if name in known} | {"methods": methods})


def _estimate(old: Any) -> MethodCurves:
    curve = curves.Curve(old.times, old.values, 1.0, old.se, old.spread)
    return MethodCurves({SURVIVAL: curve}, old.weights, old.trim, old.trimmed)


def _fitted(state: dict[str, Any]) -> Fitted:
    old, analysis, readings = state["_cohort"], state["_analysis"], state["_inference"]
    assert set(readings) <= set(BUILT_IN)
    # Its entries were moved up to any start, and it kept every column, which it therefore still does.
    table = state["_data"].iloc[old.positions].reset_index(drop=True)
    counts, kept = (old.n_invalid, old.n_before_start), KeptColumns(table, set(table.columns))
    cohort = cohorts.Cohort(old.sample, old.positions, old.labels, *counts, old.time_label, None, kept)
    plan = analysis.plan
    steps = estimation.Estimation(
        sample=cohort.sample,
        methods=tuple(DR if name == DR.name else METHODS[name] for name in readings),
        plan=ModelPlan(plan.learners, plan.censoring, plan.impute, rules=1),
        trim=plan.trim,
        exact=plan.exact,
        folds=analysis.folds,
        seed=analysis.seed,
    )
    replicates = {name: own.replicates[:, None] for name, own in readings.items() if own.replicates is not None}
    resampled = bootstrap.Bootstrap(replicates, state["n_bootstrap"], state["n_bootstrap_failed"])
    estimates = {name: _estimate(own.curve) for name, own in readings.items()}
    fitted = Fitted(
        analysis=analyses.Analysis(steps, (steps.plan,)),
        number=0,
        shown=estimates,
        options=_options(state["_options"], tuple(readings)),
        cohort=cohort,
        estimation=steps,
        folds=[estimation.Fold(*fold) for fold in state["_folds"]],
        estimates=estimates,
        bootstrap=resampled if resampled.requested else None,
        reach=state["reach"],
        overlap=None,
    )
    # The curves of the models were stored too, so that R is not needed to read them again.
    forms = {
        method.published: readings[method.name].curve.influence for method in steps.methods if len(method.models) == 2
    }
    inputs = steps.inputs(fitted.folds)
    stored = {published: found.numerators.__self__.parts for published, found in forms.items() if found}
    return replace(fitted, inputs=replace(inputs, parts_of=lambda p: stored.get(p) or inputs.parts(p)))


def _become_fit(self: Any, views: list[View], options: Options, unlabelled: int, state: dict[str, Any]) -> None:
    self.__class__ = results.Fit
    self.__init__(views, options, unlabelled)
    added = {name: value for name, value in state.items() if not name.startswith("_") and not hasattr(self, name)}
    added.pop("format_version")
    vars(self).update(added, warnings=state["warnings"])


class Fit:
    def __setstate__(self, state: dict[str, Any]) -> None:
        fitted = _fitted(state)
        _become_fit(self, [View(None, "", fitted)], fitted.options, 0, state)


class GroupedFit:
    def __setstate__(self, state: dict[str, Any]) -> None:
        groups: Any = state["groups"]
        views = [
            View(label, group_title(state["_by"], label), views_of(fit)[0].fitted) for label, fit in groups.items()
        ]
        unlabelled = state["n_dropped"] - sum(fit.n_dropped for fit in groups.values())
        _become_fit(self, views, _options(state["_options"], state["methods"]), unlabelled, state)
        vars(self)["groups"] = groups
