"""Evaluating a formula, on the rows that fix its knots and categories and on new ones."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..support.arrays import Ints
from .columns import (
    MAX_LEVELS,
    as_covariate,
    as_numbers,
    check_category_count,
    design_from_frame,
    design_to_frame,
    find_column,
    is_text,
    listing,
    loose,
    where,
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
    """formulaic's C, for an expression such as C(code // 10), within the limit on categories.

    It would code a value that `levels` omits as the reference.
    """
    from formulaic.transforms import C

    seen = pd.Series(np.ravel(values)).dropna().unique()
    if (count := len(seen)) > MAX_LEVELS:
        raise ValueError(f"it has {count:,} categories; the limit is {MAX_LEVELS:,}.")
    if keywords.get("levels") is not None:
        levels = keywords["levels"] = list(keywords["levels"])
        if omitted := [value for value in seen if value not in levels]:
            raise ValueError(
                f"levels omits {listing(omitted)}, which would be pooled with the reference. List every category, "
                "with the reference first. To pool categories, recode the column."
            )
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


def same_design(found: Design, expected: Design) -> bool:
    """Apart from rounding."""
    if (found.names, found.levels, len(found)) != (expected.names, expected.levels, len(expected)):
        return False
    return bool((np.abs(found.values - expected.values) <= 1e-9 * np.abs(expected.values).max(axis=0)).all())


def known_codes(column: pd.Series, labels: Sequence[Hashable]) -> Ints:
    """Each value's position among `labels`, or -1 if it is missing. Case and spaces count only where they must."""
    exact, spellings = {label: k for k, label in enumerate(labels)}, [loose(label) for label in labels]
    similar = {text: k for k, text in enumerate(spellings) if spellings.count(text) == 1}
    try:
        position, values = pd.factorize(column.astype(object))
    except TypeError:
        raise DataError(f"Column {column.name!r} holds values that are neither numbers nor labels.") from None
    codes = np.array([*(exact.get(value, similar.get(loose(value), -1)) for value in values), -1])[position]
    if (unseen := (codes < 0) & (position >= 0)).any():
        raise DataError(
            f"Column {column.name!r} has the category {listing(column[unseen].unique())} in "
            f"{where(column.index, unseen)}, which was not seen in training ({listing(labels, 10)})."
        )
    return np.asarray(codes, dtype=np.int64)


def _typed_like(column: pd.Series, trained: pd.Series, is_code: bool) -> Any:
    """A few new rows cannot show whether a column holds numbers or categories, so the training rows decide."""
    if isinstance(trained.dtype, pd.CategoricalDtype):
        return pd.Categorical.from_codes(known_codes(column, trained.cat.categories.tolist()), dtype=trained.dtype)
    values = as_numbers(column)
    whole = (values == np.round(values)) & (np.abs(values) < 2**53) if is_code else np.isin(values, (0, 1))
    return values.astype(trained.dtype) if whole.all() else values


def _evaluated_on_new(spec: Any, typed: pd.DataFrame, formula: str, spelling: Spelling) -> Any:
    """formulaic only warns of a category that it has not seen."""
    from formulaic.errors import DataMismatchWarning

    with _explained("evaluate", formula, spelling), warnings.catch_warnings():
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            return spec.get_model_matrix(typed, context=_functions())
        except DataMismatchWarning:
            raise ValueError("the new rows have a category that was not seen in training.") from None


class FittedFormula:
    """`formula` with the knots, centres and categories of `data`. `design` holds its terms for those rows.

    `fixed` are the columns that are known to be constant in `data`.
    """

    def __init__(self, formula: str, data: pd.DataFrame, fixed: tuple[Hashable, ...] = ()) -> None:
        import formulaic

        self.formula = formula
        self._spelling, self._variables = _read(formula, data)
        typed = self._training = self._frame(data)
        with _explained("evaluate", formula, self._spelling):
            for term in formulaic.Formula(self._spelling.text):
                self._check_interaction(term, typed)
            # Survival models have no intercept; adding one makes factors drop their first level.
            matrix = formulaic.model_matrix(
                f"{self._spelling.text} + 1", typed, context=_functions(), na_action="ignore"
            )
        self.spec, self.design = matrix.model_spec, self._design(matrix)
        for term, _, columns in self.spec.structure:
            if not columns and all(self._variables[name] not in fixed for name in variables_of(term, data.columns)):
                warn(
                    f"The term {self._spelling.restore(str(term))} of the formula is left out: it has only one "
                    f"category in the {len(data):,} rows used, or repeats other terms.",
                    "no-information",
                )

    def on(self, rows: pd.DataFrame) -> Design:
        """The same terms for new rows, which must have no missing values."""
        new = {
            variable: _typed_like(
                find_column(rows, name, "in the formula"), self._training[variable], variable in self._spelling.codes
            )
            for variable, name in self._variables.items()
        }
        # The training rows go along, to expose a term such as I(x - x.mean()), whose meaning the new rows would change.
        typed = pd.concat((self._training, pd.DataFrame(new, index=pd.RangeIndex(len(rows)))), ignore_index=True)
        matrix = _evaluated_on_new(self.spec, typed, self.formula, self._spelling)
        design, size = self._design(matrix), len(self._training)
        if not same_design(design.take(slice(size)), self.design):
            raise DataError(
                f"The formula {self.formula!r} has a term whose value in one row depends on the other rows, so it "
                "cannot be applied to new ones. Use center(x) or scale(x), or make the term a column of the table."
            )
        return design.take(slice(size, None))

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
        frame = pd.DataFrame(matrix, copy=False)
        del frame["Intercept"]  # unlike drop and rename, these steps copy nothing
        frame.columns = [self._spelling.restore(name) for name in frame.columns]
        return design_from_frame(frame)
