"""New people's covariates, coded as those that an event model was fitted to."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..data.columns import as_numbers, find_column, require_finite
from ..data.covariates import ModelColumns, constant_in, parse_terms
from ..data.design import Design
from ..data.formula import FittedFormula, known_codes, same_design
from ..engine.fitted import Fitted
from ..errors import DataError, collected_warnings

_PURPOSE = "a covariate of the event model"


def _coded_on(fitted: Fitted, others: Sequence[Fitted]) -> pd.DataFrame:
    """The rows that fixed a formula's knots. Those of an arm are the rows of all the arms."""
    if fitted.cohort.coded_on is not None:
        return fitted.cohort.coded_on
    if not fitted.analysis.treated:
        return fitted.cohort.columns.table
    return pd.concat([arm.cohort.columns.table.set_axis(arm.cohort.positions) for arm in others]).sort_index()


class Coding:
    """How one cohort's event model reads a table. A fit stores no formula objects, so they are built again.

    `others` are the cohorts of the whole fit, this one among them.
    """

    def __init__(self, fitted: Fitted, others: Sequence[Fitted]) -> None:
        options, self._table = fitted.options, fitted.cohort.columns.table
        self.trained, coded_on = fitted.cohort.sample.designs["event"], _coded_on(fitted, others)
        self._fixed = () if options.by is None else constant_in(coded_on)
        self._formula: FittedFormula | None = None
        self._terms = ModelColumns()
        if self.trained.names:
            own = options.own_covariates("event")
            strata = fitted.estimation.plan.learners["event"].strata_names()
            self._terms = parse_terms(self._table, options.covariates if own is None else own, strata)
        if self._terms.formula is not None:
            with collected_warnings():  # the fit has given them
                self._formula = FittedFormula(self._terms.formula, coded_on, self._fixed)
                self._check(self._formula)

    def _check(self, formula: FittedFormula) -> None:
        found, expected = formula.on(self._table), self.trained.without(self.strata)
        if not (set(expected.names) <= set(found.names) and same_design(found.select(expected.names), expected)):
            raise DataError(
                f"This fit does not hold what is needed to apply the formula {formula.formula!r} to new rows: its "
                "stored covariates do not give the terms that the model was fitted to. Fit it again."
            )

    @property
    def strata(self) -> tuple[Hashable, ...]:
        return self._terms.strata

    def columns_of(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Those that are needed, under the fit's names. One that is constant in a group has the group's value."""
        found = {
            name: self._table[name].iloc[np.zeros(len(rows), dtype=int)]
            if name in self._fixed
            else find_column(rows, name, _PURPOSE)
            for name in self._terms.columns + self.strata
        }
        return pd.DataFrame({name: column.array for name, column in found.items()}, index=rows.index)

    def design(self, columns: pd.DataFrame) -> Design:
        """From the result of `columns_of`, without missing values."""
        terms = Design.empty(len(columns)) if self._formula is None else self._formula.on(columns).without(self.strata)
        values = np.empty((len(columns), len(self.trained.names)))
        for j, (name, levels) in enumerate(zip(self.trained.names, self.trained.levels, strict=True)):
            if name in terms.names:
                values[:, j] = terms.values[:, terms.names.index(name)]
            else:
                values[:, j] = as_numbers(columns[name]) if levels is None else known_codes(columns[name], levels)
            require_finite(values[:, j], name, columns.index)
        return Design(values, self.trained.names, self.trained.levels)
