"""Covariates given as a list of columns or as a formula."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import pandas as pd

from ..errors import DataError, warn
from ..options import Covariates
from .columns import design_from_frame, find_column, listing, matching_columns
from .design import Design
from .formula import FittedFormula, formula_columns


@dataclass(frozen=True)
class ModelColumns:
    """What one model needs of the table: the `columns` it reads and any `formula` over them.

    In one of the groups of the `by` columns, whatever is constant is left out.
    """

    columns: tuple[Hashable, ...] = ()
    formula: str | None = None
    strata: tuple[Hashable, ...] = ()
    by: tuple[Hashable, ...] = ()

    @property
    def categories(self) -> tuple[Hashable, ...]:
        """The columns that are taken as labels, even if they hold numbers."""
        marked = (rf"\bC\(\s*`?{re.escape(str(name))}`?\s*[,)]" for name in self.columns)
        found = (name for name, mark in zip(self.columns, marked, strict=True) if re.search(mark, self.formula or ""))
        return (*self.strata, *found)

    def _within_group(self, design: Design, fixed: tuple[Hashable, ...]) -> Design:
        numbers = [name for name, levels in zip(design.names, design.levels, strict=True) if levels is None]
        redundant = {*design.constant_columns(), *design.select(numbers).redundant_columns()}
        # A formula's terms that follow from a constant column need no mention of their own.
        left_out = fixed or [name for name in design.names if name in redundant]
        if unexpected := [
            name for name in (left_out if self.formula else redundant) if name not in self.by + self.strata
        ]:
            warn(
                f"{listing(sorted(unexpected, key=str))} does not vary in this group, apart from the other covariates, "
                "so it is left out of the group's models.",
                "constant-in-group",
            )
        return design.without(list(redundant))

    def design(self, data: pd.DataFrame) -> Design:
        read = data[list(self.columns)]
        fixed = constant_in(read) if self.by else ()
        design = design_from_frame(read) if self.formula is None else FittedFormula(self.formula, read, fixed).design
        if self.by:
            design = self._within_group(design, fixed)
        if not self.strata:
            return design
        strata = design_from_frame(data[list(self.strata)], self.strata)
        return design.without(self.strata).beside(strata)


def covariate_names(terms: Iterable[ModelColumns]) -> list[Hashable]:
    """The columns that any of these models reads, each once."""
    return list(dict.fromkeys(name for part in terms for name in part.columns + part.strata))


def constant_in(data: pd.DataFrame) -> tuple[Hashable, ...]:
    return tuple(name for name, column in data.items() if (column == column.iloc[0]).all())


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
