"""The terms of a regression, for every subject in every group and arm of a fit."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import design_from_frame, listing, matching_columns, require_finite
from ..data.covariates import ModelColumns, parse_terms
from ..data.formula import FittedFormula
from ..engine.fitted import Fitted
from ..errors import DataError
from ..support.arrays import Floats
from .new_rows import _coded_on
from .views import View, by_imputation

_MOST_COEFFICIENTS = 200


class Term(NamedTuple):
    """A variable, factor, spline or interaction: its columns in the matrix, and the name of any reference level's."""

    label: str
    columns: list[int]
    reference: str | None = None


class ModelTerms(NamedTuple):
    """`values` stacks the views' subjects, and `frame` has the variables that it was made from."""

    values: Floats
    names: list[str]
    terms: list[Term]
    frame: pd.DataFrame


def model_columns(fitted: Fitted, role: str) -> ModelColumns:
    """What the model of this role read from the table."""
    options, learner = fitted.options, fitted.estimation.plan.learners.get(role)
    if learner is not None and not learner.uses_covariates:
        return ModelColumns()
    given = options.covariates if options.own_covariates(role) is None else options.own_covariates(role)
    return parse_terms(fitted.cohort.columns.table, given, () if learner is None else learner.strata_names())


def adjusted_for(fitted: Fitted) -> set[Hashable]:
    """The covariates given which the terms of dr are right: those of both its models."""
    roles = ["event", *["entry"] * bool(np.ptp(fitted.cohort.sample.outcome.entry_rank))]
    return set.intersection(*({*own.columns, *own.strata} for own in (model_columns(fitted, role) for role in roles)))


def _labels(view: View) -> dict[Hashable, Hashable]:
    """The values of the columns that define its group and arm."""
    options, found = view.fitted.options, {}
    if view.title and options.by is not None and (view.subgroup or options.treatment is None):
        label: Any = view.subgroup[0] if view.subgroup else view.label
        found = dict(zip(options.group_columns, label if options.by_several else [label], strict=True))
    return found | ({options.treatment: view.label} if view.fitted.analysis.treated else {})


def _stacked(views: Sequence[View]) -> tuple[pd.DataFrame, set[Hashable]]:
    """Each view's subjects with all that the fit kept of them, and the variables that a regression may use."""
    frames, allowed = [], None
    for view in views:
        fitted, labels = view.fitted, _labels(view)
        frame = _coded_on(fitted, [own.fitted for own in views if own.subgroup == view.subgroup]).copy(deep=False)
        for name, label in labels.items():
            frame[name] = [label] * len(frame)
        usable = adjusted_for(fitted) | set(labels)
        frames.append(frame)
        allowed = usable if allowed is None else allowed & usable
    stacked = pd.concat(frames, ignore_index=True)
    for name in _labels(views[0]):
        levels = list(dict.fromkeys(_labels(view)[name] for view in views))
        if levels != [0, 1]:  # an indicator reads best as it is
            stacked[name] = pd.Categorical(stacked[name], levels)
    return stacked, allowed or set()


def _variables(frame: pd.DataFrame, terms: Any, allowed: set[Hashable]) -> tuple[list[Hashable], str | None]:
    advice = "Each variable must be the group, the treatment, or a covariate of both the event and the entry model"
    try:
        found = parse_terms(frame, terms)
    except DataError as error:
        if "Surv(" in str(terms):
            raise DataError("terms takes only the right side of a formula, such as 'arm + age'.") from None
        raise DataError(f"{error} {advice}; if it is missing there, add it to covariates and fit again.") from None
    if re.search(r"(^|[~+])\s*0\s*(\+|$)|-\s*1\s*(\+|$)", re.sub(r"\(.*\)|`.*`", "", found.formula or "")):
        raise DataError("A regression always has an intercept, or a baseline hazard. Leave the 0 or -1 out of terms.")
    if others := [name for name in found.columns if name not in allowed]:
        raise DataError(f"{advice}, and {listing(others)} is not. Add it to covariates and fit again.")
    return list(found.columns), found.formula


def _of_formula(formula: str, frame: pd.DataFrame) -> tuple[Floats, list[str], list[Term]]:
    fitted = FittedFormula(formula, frame)
    names, terms = [str(name) for name in fitted.design.names], list[Term]()
    levels = {str(factor): state.levels for factor, state in fitted.spec.factor_contrasts.items()}
    for term, _, columns in fitted.spec.structure:
        if columns and list(columns) != ["Intercept"]:
            begin = sum(len(own.columns) for own in terms)
            widest = max(names[begin : begin + len(columns)], key=lambda name: name.count(":"))
            label = re.sub(r"\[[^\]]*\](?=:|$)", "", widest) if columns[0].endswith("]") or ":" in widest else widest
            absent = [level for level in levels.get(str(term), ()) if f"{term}[T.{level}]" not in columns]
            reference = f"{label}[{absent[0]}]" if len(absent) == 1 else None
            terms.append(Term(label, list(range(begin, begin + len(columns))), reference))
    return fitted.design.values, names, terms


def _of_columns(frame: pd.DataFrame) -> tuple[Floats, list[str], list[Term]]:
    design, terms = design_from_frame(frame), list[Term]()
    for name, levels in zip(design.names, design.levels, strict=True):
        begin, size = sum(len(own.columns) for own in terms), 1 if levels is None else len(levels) - 1
        terms.append(Term(str(name), list(range(begin, begin + size)), levels and f"{name}[{levels[0]}]" or None))
    return design.numeric().values, [str(name) for name in design.numeric().names], terms


def model_terms(views: Sequence[View], terms: Any) -> list[ModelTerms]:
    """Without an intercept, for each imputation. They are coded together, and so share their knots and categories."""
    first, *others = by_imputation(views)
    stacked, allowed = _stacked(first)
    variables, formula = _variables(stacked, terms, allowed)
    columns = [matching_columns(stacked.columns, name)[0] for name in dict.fromkeys(variables)]
    frames = [stacked[columns], *(_stacked(own)[0][columns] for own in others)]
    if not variables:
        return [ModelTerms(np.empty((len(frame), 0)), [], [], frame) for frame in frames]
    frame = pd.concat(frames, ignore_index=True)
    values, names, found = _of_columns(frame) if formula is None else _of_formula(formula, frame)
    if len(names) > _MOST_COEFFICIENTS:
        raise DataError(
            f"These terms have {len(names):,} coefficients, and at most {_MOST_COEFFICIENTS} are allowed. Check that "
            "no continuous variable is taken as a category."
        )
    for name, column in zip(names, values.T, strict=True):
        require_finite(column, name, frame.index, " Change the formula.")
    each = np.split(values, len(frames))
    for number, own in enumerate(each, 1):
        if redundant := design_from_frame(pd.DataFrame(own, columns=names)).redundant_columns():
            lost = f" That is so in imputation {number}, which may have lost a rare category; merge it with another."
            raise DataError(
                f"The term {listing(name for name in names if name in redundant)} is constant, or follows from the "
                f"terms before it.{lost if others else ' Leave it out.'}"
            )
    return [ModelTerms(own, names, found, rows) for own, rows in zip(each, frames, strict=True)]
