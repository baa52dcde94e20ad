"""A fitted formula as plain values, without the rows that fixed its knots and categories."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from .columns import find_column, require_finite
from .design import Design
from .formula import FittedFormula, _evaluated_on_new, _typed_like
from .formula_text import Spelling


class StoredFormula(NamedTuple):
    formula: str
    spelling: dict[str, Any]
    variables: dict[str, str]  # the column behind each
    kinds: dict[str, str | list[Hashable]]  # each variable's dtype, or its categories
    transforms: dict[str, Any]  # knots, centres and scales
    categories: dict[str, list[Hashable]]  # of each factor that has any
    terms: dict[Hashable, str]  # the term that each column of the design belongs to

    @classmethod
    def of(cls, formula: str, data: pd.DataFrame) -> StoredFormula:
        fitted = FittedFormula(formula, data)
        spec, spelling, design = fitted.spec, fitted._spelling, fitted.design
        for name, values in zip(design.names, design.values.T, strict=True):
            require_finite(values, name, data.index)
        stored = cls(
            formula,
            dict(vars(spelling)),
            fitted._variables,
            {
                str(name): column.cat.categories.tolist() if column.dtype == "category" else str(column.dtype)
                for name, column in fitted._training.items()
            },
            dict(spec.transform_state),
            {name: list(own["categories"]) for name, (_, own) in spec.encoder_state.items() if "categories" in own},
            {
                spelling.restore(name): spelling.restore(str(term))
                for term, _, names in spec.structure
                for name in names
                if name != "Intercept"
            },
        )
        stored._require_row_by_row(data, design)
        return stored

    def _require_row_by_row(self, data: pd.DataFrame, design: Design) -> None:
        """A term such as I(x - x.mean()) shows itself when a row at either of its extremes stands alone."""
        columns = [design.names.index(name) for name in {term: name for name, term in self.terms.items()}.values()]
        own, tolerance = design.values[:, columns], 1e-9 * np.abs(design.values).max(axis=0)
        for row in np.union1d(own.argmin(axis=0), own.argmax(axis=0)):
            try:
                same = (np.abs(self.on(data.iloc[[row]]).values - design.values[row]) <= tolerance).all()
            except DataError:
                same = False
            if not same:
                raise DataError(
                    f"The formula {self.formula!r} has a term whose value in one row depends on the other rows, so it "
                    "cannot be applied to new ones. Use center(x) or scale(x), or make the term a column of the table."
                )

    @property
    def labelled_columns(self) -> list[Hashable]:
        return [self.variables[variable] for variable, kind in self.kinds.items() if isinstance(kind, list)]

    def on(self, rows: pd.DataFrame) -> Design:
        """The terms for these rows, which must have no missing values."""
        from formulaic import Formula, ModelSpec
        from formulaic.parser.types import Factor

        spelling, typed = Spelling(**self.spelling), {}
        for variable, kind in self.kinds.items():
            column = find_column(rows, self.variables[variable], "in the formula")
            like = pd.Series([], dtype=pd.CategoricalDtype(kind) if isinstance(kind, list) else kind)
            typed[variable] = _typed_like(column, like, variable in spelling.codes)
        spec = ModelSpec(
            formula=Formula(f"{spelling.text} + 1"),
            na_action="ignore",
            transform_state=copy.deepcopy(self.transforms),
            encoder_state={
                name: (Factor.Kind.CATEGORICAL, {"categories": own}) for name, own in self.categories.items()
            },
        )
        matrix = _evaluated_on_new(spec, pd.DataFrame(typed, pd.RangeIndex(len(rows))), self.formula, spelling)
        frame = pd.DataFrame(matrix).rename(columns=spelling.restore)
        design = Design(
            np.ascontiguousarray(frame[list(self.terms)], np.float64), tuple(self.terms), (None,) * len(self.terms)
        )
        for name, values in zip(design.names, design.values.T, strict=True):
            require_finite(values, name, rows.index)
        return design
