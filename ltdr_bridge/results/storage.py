"""A fitted state as plain values, and back: the layout of a pickled `Fit`.

It holds dicts, lists, arrays, pandas objects and public learners, and names no class of our own. The
keys are those of the dataclasses' fields, so renaming a field changes the format, and a new field
needs a default.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from ..data.cohort import Cohort, Sample
from ..data.design import Design
from ..data.kept import KeptColumns
from ..data.outcome import Outcome
from ..data.sampling import Clusters
from ..engine.analysis import Analysis, Weighting
from ..engine.bootstrap import Bootstrap
from ..engine.estimation import Estimation, Fold
from ..engine.fitted import Fitted
from ..engine.overlap import Overlap
from ..errors import DataError
from ..estimands.curve import Curve, Spread
from ..estimators.method import METHODS, Inputs, Method
from ..estimators.scores import Key, Scores
from ..inference.estimate import MethodCurves
from ..learners.adapters import from_stored_form, stored_form
from ..nuisance.plan import ModelPlan
from ..options import Options

Plain = dict[str, Any]


def _fields(instance: Any, *left_out: str, **changed: Any) -> Any:
    if instance is None:
        return None
    names = [field.name for field in fields(instance)] if is_dataclass(instance) else instance._fields
    return {name: getattr(instance, name) for name in names if name not in left_out} | changed


def _built(cls: Any, plain: Plain | None, **changed: Any) -> Any:
    return None if plain is None else cls(**plain | changed)


def _each(convert: Any, values: Mapping[str, Any]) -> Plain:
    return {name: convert(value) for name, value in values.items()}


def store_options(options: Options) -> Plain:
    """Folds given row by row would tell of the rows that were dropped, so only their number is kept."""
    folds = f"{len(options.folds):,} labels given by the caller" if np.ndim(options.folds) else options.folds
    return _each(stored_form, _fields(options, folds=folds))


def load_options(plain: Plain) -> Options:
    return Options(**_each(from_stored_form, plain))


def _store_sample(sample: Sample) -> Plain:
    outcomes = {"outcome": _fields(sample.outcome), "censoring": _fields(sample.censoring)}
    return dict(_fields(sample, **outcomes, clusters=_fields(sample.clusters), designs=_each(_fields, sample.designs)))


def _load_sample(plain: Plain) -> Sample:
    outcomes = {name: _built(Outcome, plain[name]) for name in ("outcome", "censoring")}
    designs = _each(lambda design: Design(**design), plain["designs"])
    sample: Sample = _built(Sample, plain, **outcomes, clusters=_built(Clusters, plain["clusters"]), designs=designs)
    return sample


def _store_cohort(cohort: Cohort) -> Plain:
    return dict(_fields(cohort, sample=_store_sample(cohort.sample), columns=cohort.columns.for_storage()))


def _load_cohort(plain: Plain) -> Cohort:
    sample, table = _load_sample(plain["sample"]), plain["columns"]
    cohort: Cohort = _built(Cohort, plain, sample=sample, columns=KeptColumns(table, set(table.columns)))
    return cohort


def _load_method(name: str, location: str | None) -> Method:
    if location is not None:
        module, _, attribute = location.partition(":")
        found: Method = getattr(import_module(module), attribute)
        return found

    def registered(inputs: Inputs) -> Scores:
        if name not in METHODS:
            raise DataError(f"This needs the method {name!r}. Import the module that registers it.")
        return METHODS[name].score(inputs)

    return METHODS.get(name) or Method(name, registered)


def _store_estimate(estimate: MethodCurves) -> Plain:
    curves = [(_fields(key), _fields(curve, spread=_fields(curve.spread))) for key, curve in estimate.curves.items()]
    return dict(_fields(estimate, curves=curves))


def _load_estimate(plain: Plain) -> MethodCurves:
    curves = {
        Key(**key): _built(Curve, curve, spread=_built(Spread, curve["spread"])) for key, curve in plain["curves"]
    }
    estimate: MethodCurves = _built(MethodCurves, plain, curves=curves)
    return estimate


def _store_plan(plan: ModelPlan) -> Plain:
    return dict(_fields(plan, learners=_each(stored_form, plan.learners)))


def _load_plan(plain: Plain) -> ModelPlan:
    """Format 2 has no edition of the rules, and two fields that only resamples used."""
    kept = {name: value for name, value in plain.items() if name not in ("warm", "sketch")}
    return replace(ModelPlan(**kept), rules=plain.get("rules", 2), learners=_each(from_stored_form, plain["learners"]))


def _store_estimation(steps: Estimation) -> Plain:
    """Without its sample, or what only a resample has."""
    methods = [(method.name, method.location) for method in steps.methods]
    return dict(_fields(steps, "sample", "rows", "head_start", methods=methods, plan=_store_plan(steps.plan)))


def _load_estimation(plain: Plain, sample: Sample) -> Estimation:
    methods = tuple(_load_method(*method) for method in plain["methods"])
    steps: Estimation = _built(Estimation, plain, sample=sample, methods=methods, plan=_load_plan(plain["plan"]))
    return steps


def _store_adjusted(arm: Fitted) -> Plain:
    """Every arm stores the whole cohort, but a pickle holds each array only once."""
    analysis = arm.analysis
    treatment = {name: getattr(analysis, name) for name in ("labels", "name", "target", "classifier")}
    return {
        "sample": _store_sample(analysis.whole.sample),
        "treatment": treatment
        | {"whole": _store_estimation(analysis.whole), "plans": list(map(_store_plan, analysis.plans))},
        "number": arm.number,
        "estimates": _each(_store_estimate, arm.shown),
        "weightings": _each(_fields, arm.weightings),
    }


def _load_adjusted(plain: Plain) -> Plain:
    stored = plain["treatment"]
    whole = _load_estimation(stored["whole"], _load_sample(plain["sample"]))
    return {
        "analysis": _built(Analysis, stored, whole=whole, plans=tuple(map(_load_plan, stored["plans"]))),
        "number": plain["number"],
        "shown": _each(_load_estimate, plain["estimates"]),
        "weightings": _each(lambda weighting: Weighting(**weighting), plain["weightings"]),
    }


def store(fitted: Fitted) -> Plain:
    return {
        "options": store_options(fitted.options),
        "cohort": _store_cohort(fitted.cohort),
        "estimation": _store_estimation(fitted.estimation),
        "folds": [_fields(fold, models=_each(stored_form, fold.models)) for fold in fitted.folds],
        "estimates": _each(_store_estimate, fitted.estimates),
        "bootstrap": _fields(fitted.bootstrap),
        "reach": fitted.reach,
        "overlap": _fields(fitted.overlap),
        "adjusted": _store_adjusted(fitted) if fitted.analysis.treated else None,
    }


def load(plain: Plain) -> Fitted:
    cohort, estimates = _load_cohort(plain["cohort"]), _each(_load_estimate, plain["estimates"])
    steps = _load_estimation(plain["estimation"], cohort.sample)
    alone: Plain = {"analysis": Analysis(steps, (steps.plan,)), "number": 0, "shown": estimates}
    return Fitted(
        options=load_options(plain["options"]),
        cohort=cohort,
        estimation=steps,
        folds=[_built(Fold, fold, models=_each(from_stored_form, fold["models"])) for fold in plain["folds"]],
        estimates=estimates,
        bootstrap=_built(Bootstrap, plain["bootstrap"]),
        reach=plain["reach"],
        overlap=_built(Overlap, plain["overlap"]),
        **(alone if plain["adjusted"] is None else _load_adjusted(plain["adjusted"])),
    )
