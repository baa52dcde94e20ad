"""Evaluating a formula, on the rows that fix its knots and categories and on new ones."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from .columns import (
    MAX_LEVELS,
    as_covariate,
    check_category_count,
    design_from_frame,
    design_to_frame,
    find_column,
    is_text,
)
from .design import Design
from .formula_text import Spelling, variables_of


@contextmanager
def _explained(action: str, formula: str, spelling: Spelling) -> Iterator[None]:
    from formulaic.errors import FormulaicError

    try:
        with np.errstate(all="ignore"):
            yield
    except (FormulaicError, SyntaxError, ValueError, TypeError, IndexError) as error:
        reason = spelling.restore(str(error).splitlines()[0])
        raise DataError(f"Cannot {action} the formula {formula!r}: {reason}") from None


def _read(formula: str, data: pd.DataFrame) -> tuple[Spelling, dict[str, str]]:
    spelling = Spelling.of(formula, data.columns)
    with _explained("read", formula, spelling):
        variables = spelling.variables(data.columns)
    for name in variables.values():
        found = find_column(data, name, f"in the formula {formula!r}").name
        if found != name:
            raise DataError(f"A formula needs exact column names: write `{found}` for {name!r}.")
    return spelling, variables


def formula_columns(data: pd.DataFrame, formula: str) -> tuple[Hashable, ...]:
    return tuple(dict.fromkeys(_read(formula, data)[1].values()))


def _categories(values: Any, *arguments: Any, **keywords: Any) -> Any:
    """formulaic's C, for an expression such as C(code // 10), within the limit on categories."""
    from formulaic.transforms import C

    if (count := pd.Series(np.ravel(values)).nunique()) > MAX_LEVELS:
        raise ValueError(f"it has {count:,} categories; the limit is {MAX_LEVELS:,}.")
    return C(values, *arguments, **keywords)


def _functions() -> dict[str, Any]:
    """Those that formulaic lacks, or that we define differently."""
    from formulaic.transforms import stateful_transform
    from formulaic.transforms.cubic_spline import cubic_spline

    # Uncentred, these bases add up to a constant, which no survival model can estimate.
    natural, cyclic = (
        stateful_transform(partial(cubic_spline, cyclic=is_cyclic, constraints="center")) for is_cyclic in (False, True)
    )
    return {
        "C": _categories,
        "cr": natural,
        "cs": natural,
        "cc": cyclic,
        "sqrt": np.sqrt,
        "exp10": partial(np.power, 10.0),
    }


def _typed(column: pd.Series, is_code: bool) -> Any:
    """Typing a column first keeps one stray word from turning numbers into categories."""
    if is_code:
        check_category_count(column)
    values, levels = as_covariate(column, is_code and is_text(column))
    # Other integers become floats, whose powers and products do not wrap around.
    if levels is None and column.dtype.kind in "iub" and (is_code or np.isin(values, (0, 1)).all()):
        return column.to_numpy(dtype=np.int64)
    return design_to_frame(Design(values[:, None], (0,), (levels,)))[0]


class FittedFormula:
    """`formula` with the knots, centres and categories of `data`. `design` holds its terms for those rows.

    `fixed` is a column that is known to be constant in `data`.
    """

    def __init__(self, formula: str, data: pd.DataFrame, fixed: Hashable = None) -> None:
        import formulaic

        self.formula = formula
        self._spelling, self._variables = _read(formula, data)
        typed = self._frame(data)
        with _explained("evaluate", formula, self._spelling):
            for term in formulaic.Formula(self._spelling.text):
                self._check_interaction(term, typed)
            # Survival models have no intercept; adding one makes factors drop their first level.
            matrix = formulaic.model_matrix(
                f"{self._spelling.text} + 1", typed, context=_functions(), na_action="ignore"
            )
        self.spec, self.design = matrix.model_spec, self._design(matrix)
        for term, _, columns in self.spec.structure:
            if not columns and all(self._variables[name] != fixed for name in variables_of(term, data.columns)):
                warn(
                    f"The term {self._spelling.restore(str(term))} of the formula is left out: it has only one "
                    f"category in the {len(data):,} rows used, or repeats other terms."
                )

    def on(self, rows: pd.DataFrame) -> Design:
        """The same terms for new rows, which must have no missing values."""
        from formulaic.errors import DataMismatchWarning

        typed = self._frame(rows)
        with _explained("evaluate", self.formula, self._spelling), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                matrix = self.spec.get_model_matrix(typed, context=_functions())
            except DataMismatchWarning:
                raise ValueError("the new rows have a category that was not seen in training.") from None
        return self._design(matrix)

    def _check_interaction(self, term: Any, typed: pd.DataFrame) -> None:
        if len(term.factors) > 1:
            names = [f.expr for f in term.factors if f.expr in typed and typed[f.expr].dtype == "category"]
            names += [name for name in variables_of(term, typed.columns) if name in self._spelling.codes]
            if (count := math.prod(typed[name].nunique() for name in set(names))) > MAX_LEVELS:
                raise ValueError(f"the term {term} has {count:,} categories; the limit is {MAX_LEVELS:,}.")

    def _frame(self, data: pd.DataFrame) -> pd.DataFrame:
        columns = {
            variable: _typed(find_column(data, name, "in the formula"), variable in self._spelling.codes)
            for variable, name in self._variables.items()
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(data)))

    def _design(self, matrix: Any) -> Design:
        return design_from_frame(pd.DataFrame(matrix).drop(columns="Intercept").rename(columns=self._spelling.restore))
