"""Covariates given as a list of columns or as a formula."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import pandas as pd

from ..errors import DataError
from ..options import Covariates
from .columns import design_from_frame, find_column, matching_columns
from .design import Design
from .formula import FittedFormula, formula_columns


@dataclass(frozen=True)
class ModelColumns:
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
            design = FittedFormula(self.formula, data[list(self.columns)], self.fixed).design
        if self.fixed in self.columns:
            design = design.without(design.constant_columns() if self.formula else [self.fixed])
        if not self.strata:
            return design
        strata = design_from_frame(data[list(self.strata)], self.strata)
        return design.without(self.strata).beside(strata)


def parse_terms(data: pd.DataFrame, covariates: Covariates, strata: Iterable[Hashable] = ()) -> ModelColumns:
    """A string that names a column is that column, and is never evaluated."""
    layers = tuple(find_column(data, name, "strata").name for name in strata)
    if isinstance(covariates, str):
        if not matching_columns(data.columns, covariates) and re.search(r"[~+*^:(`]|^\s*1\s*$", covariates):
            formula = covariates.strip().removeprefix("~")
            return ModelColumns(formula_columns(data, formula), formula, layers)
        covariates = [covariates]
    if covariates is not None and not isinstance(covariates, Iterable):
        raise DataError(f"covariates must be a list of column names or a formula, not {covariates!r}.")
    names = () if covariates is None else covariates
    return ModelColumns(tuple(find_column(data, name, "covariates").name for name in names), None, layers)
