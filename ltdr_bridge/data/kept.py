"""The columns of the table that a fit keeps, for the rows that it uses."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import pandas as pd

from ..errors import DataError
from .columns import find_column, matching_columns

MOST_STRATA = 100
_SMALL_TABLE = 1 << 20


def _has_few_values(column: pd.Series) -> bool:
    try:
        return bool(column.iloc[:5000].nunique() <= MOST_STRATA)
    except TypeError:
        return False


@dataclass
class KeptColumns:
    """A copy of the covariates, and of any other column that could serve as strata in the diagnostics.

    Only those named in `stored` are saved with the fit.
    """

    table: pd.DataFrame
    stored: set[Hashable]

    @classmethod
    def of(cls, rows: pd.DataFrame, covariates: Iterable[Hashable]) -> KeptColumns:
        used = set(covariates)
        if rows.size > _SMALL_TABLE:
            rows = rows.loc[:, [name in used or _has_few_values(column) for name, column in rows.items()]]
        table = rows.copy()
        table.index, table.attrs = pd.RangeIndex(len(table)), {}
        return cls(table, used)

    def stratum(self, name: Hashable) -> pd.Series:
        """That column, which is saved with the fit from now on."""
        try:
            column = find_column(self.table, name, "strata")
        except DataError as error:
            if not isinstance(name, Hashable) or matching_columns(self.table.columns, name):
                raise
            raise DataError(
                f"{error} A fit keeps only columns with at most {MOST_STRATA} values, and a saved one only those "
                "that it or its diagnostics had used."
            ) from None
        self.stored.add(column.name)
        return column

    def for_storage(self) -> pd.DataFrame:
        return self.table.loc[:, [name in self.stored for name in self.table.columns]]
