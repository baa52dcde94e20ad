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
from ..engine.bootstrap import Bootstrap
from ..engine.estimation import Estimation, Fold
from ..engine.fitted import Fitted
from ..engine.overlap import Overlap
from ..errors import DataError
from ..estimands.curve import Curve, Spread
from ..estimators.method import METHODS, Inputs, Method
from ..estimators.scores import Key, Scores
from ..inference.estimate import Estimate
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


def _store_cohort(cohort: Cohort) -> Plain:
    sample = cohort.sample
    outcomes = {"outcome": _fields(sample.outcome), "censoring": _fields(sample.censoring)}
    stored = _fields(sample, **outcomes, clusters=_fields(sample.clusters), designs=_each(_fields, sample.designs))
    return dict(_fields(cohort, sample=stored, columns=cohort.columns.for_storage()))


def _load_cohort(plain: Plain) -> Cohort:
    stored, table = plain["sample"], plain["columns"]
    outcomes = {name: _built(Outcome, stored[name]) for name in ("outcome", "censoring")}
    sample = _built(
        Sample,
        stored,
        **outcomes,
        clusters=_built(Clusters, stored["clusters"]),
        designs=_each(lambda design: Design(**design), stored["designs"]),
    )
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


def _store_estimate(estimate: Estimate) -> Plain:
    curves = [(_fields(key), _fields(curve, spread=_fields(curve.spread))) for key, curve in estimate.curves.items()]
    return dict(_fields(estimate, curves=curves))


def _load_estimate(plain: Plain) -> Estimate:
    curves = {
        Key(**key): _built(Curve, curve, spread=_built(Spread, curve["spread"])) for key, curve in plain["curves"]
    }
    estimate: Estimate = _built(Estimate, plain, curves=curves)
    return estimate


def store(fitted: Fitted) -> Plain:
    steps = fitted.estimation
    plan = _fields(steps.plan, learners=_each(stored_form, steps.plan.learners))
    return {
        "options": store_options(fitted.options),
        "cohort": _store_cohort(fitted.cohort),
        "estimation": _fields(steps, "sample", methods=[(m.name, m.location) for m in steps.methods], plan=plan),
        "folds": [_fields(fold, models=_each(stored_form, fold.models)) for fold in fitted.folds],
        "estimates": _each(_store_estimate, fitted.estimates),
        "bootstrap": _fields(fitted.bootstrap),
        "reach": fitted.reach,
        "overlap": _fields(fitted.overlap),
    }


def load(plain: Plain) -> Fitted:
    cohort, steps = _load_cohort(plain["cohort"]), plain["estimation"]
    plan = replace(ModelPlan(**steps["plan"]), learners=_each(from_stored_form, steps["plan"]["learners"]))
    methods = tuple(_load_method(*method) for method in steps["methods"])
    return Fitted(
        options=load_options(plain["options"]),
        cohort=cohort,
        estimation=_built(Estimation, steps, sample=cohort.sample, methods=methods, plan=plan),
        folds=[_built(Fold, fold, models=_each(from_stored_form, fold["models"])) for fold in plain["folds"]],
        estimates=_each(_load_estimate, plain["estimates"]),
        bootstrap=_built(Bootstrap, plain["bootstrap"]),
        reach=plain["reach"],
        overlap=_built(Overlap, plain["overlap"]),
    )
