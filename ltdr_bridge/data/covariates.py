"""Covariates given as a list of columns or as a formula."""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import DataError
from .columns import as_covariate, design_from_frame, design_to_frame, find_column, matching_columns
from .design import Design

Covariates = str | Iterable[Hashable] | None


@dataclass(frozen=True)
class Terms:
    """What one model needs of the table: the `columns` it reads and any `formula` over them.

    `fixed` is the column that defines a group. It is constant there, so its terms are left out.
    """

    columns: tuple[Hashable, ...] = ()
    formula: str | None = None
    strata: tuple[Hashable, ...] = ()
    fixed: Hashable = None

    def design(self, data: pd.DataFrame) -> Design:
        if self.formula is None:
            design = design_from_frame(data[list(self.columns)])
        else:
            design = _evaluate(self.formula, data[list(self.columns)])
        if self.fixed in self.columns:
            design = design.without(design.constant_columns() if self.formula else [self.fixed])
        if not self.strata:
            return design
        strata = design_from_frame(data[list(self.strata)], self.strata)
        return design.without(self.strata).beside(strata)


def parse_terms(data: pd.DataFrame, covariates: Covariates, strata: Iterable[Hashable] = ()) -> Terms:
    """A string that names a column is that column, and is never evaluated."""
    layers = tuple(find_column(data, name, "strata").name for name in strata)
    if isinstance(covariates, str):
        if not matching_columns(data.columns, covariates) and re.search(r"[~+*:(`]|^\s*1\s*$", covariates):
            formula = covariates.strip().removeprefix("~")
            return Terms(_formula_columns(data, formula), formula, layers)
        covariates = [covariates]
    if covariates is not None and not isinstance(covariates, Iterable):
        raise DataError(f"covariates must be a list of column names or a formula, not {covariates!r}.")
    names = () if covariates is None else covariates
    return Terms(tuple(find_column(data, name, "covariates").name for name in names), None, layers)


def _names_in(expression: str, data: pd.DataFrame) -> Iterable[str]:
    """The columns that a Python term such as bs(`age (y)`, df=3) reads."""
    yield from re.findall(r"`([^`]*)`", expression)
    tree = ast.parse(re.sub(r"`[^`]*`", "0", expression).strip(), mode="eval")
    code = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    code |= {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    from formulaic.transforms import TRANSFORMS

    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            is_code = id(node) in code or node.id in TRANSFORMS
            if not is_code or (node.id in data.columns and node.id not in TRANSFORMS):
                yield node.id
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q":
            yield ast.literal_eval(node.args[0])


def _formula_columns(data: pd.DataFrame, formula: str) -> tuple[Hashable, ...]:
    import formulaic

    names: list[str] = []
    try:
        parsed = formulaic.Formula(formula)
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise ValueError("give the right-hand side alone, such as 'sex + age'")
        for factor in (factor for term in parsed for factor in term.factors):
            if factor.eval_method.value == "lookup":
                names.append(factor.expr)
            elif factor.eval_method.value == "python":
                names.extend(_names_in(factor.expr, data))
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError) as error:
        raise DataError(f"Cannot read the formula {formula!r}: {str(error).splitlines()[0]}") from None
    for name in names:
        found = find_column(data, name, f"in the formula {formula!r}").name
        if found != name:
            raise DataError(f"A formula needs exact column names: write `{found}` for {name!r}.")
    return tuple(dict.fromkeys(names))


def _evaluate(formula: str, data: pd.DataFrame) -> Design:
    import formulaic

    # Typing the columns first keeps one stray word from turning numbers into categories.
    typed = pd.DataFrame(index=pd.RangeIndex(len(data)))
    for name, column in data.items():
        is_factor = re.search(rf"\bC\(\s*`?{re.escape(str(name))}`?\s*[,)]", formula) is not None
        values, levels = as_covariate(column, is_factor and column.dtype == object)
        if levels is None and column.dtype.kind in "iub":
            typed[name] = column.to_numpy(dtype=np.int64)
        else:
            typed[name] = design_to_frame(Design(values[:, None], (name,), (levels,)))[name]
    try:
        with np.errstate(all="ignore"):
            # Survival models have no intercept; adding one makes factors drop their first level.
            matrix = formulaic.model_matrix(f"{formula} + 1", typed, context={}, na_action="ignore")
    except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
        raise DataError(f"Cannot evaluate the formula {formula!r}: {str(error).splitlines()[0]}") from None
    return design_from_frame(pd.DataFrame(matrix).drop(columns="Intercept"))
