"""`paper_table`: any result as a journal prints it."""

from __future__ import annotations

import os

import pandas as pd

from ..errors import DataError
from ..report.documents import write_table
from ..report.paper import as_printed
from ..support.checks import check_count, check_flag
from .regression import RegressionTable


def paper_table(
    result: pd.DataFrame, path: str | os.PathLike[str] | None = None, *, digits: int | None = None,
    percent: bool = False,
) -> pd.DataFrame:  # fmt: skip
    """A result as a journal prints it, with each estimate as "estimate (lower to upper)".

    Parameters
    ----------
    result : DataFrame
        Any table that the package gives, such as that of `survival`, `compare`, `regression` or `describe`. A table of
        text stays as it is, so you can edit what this function returns and then save that.
    path : a file name, optional
        Also save the table, as .docx, .tex, .html or .csv. Labels stay text in each.
    digits : int, optional
        The number of decimals. By default it suits the width of the intervals.
    percent : bool
        Show probabilities, or their differences, as percentages.

    Returns
    -------
    DataFrame
        Of text.

    Examples
    --------
    fit = ltdr.fit(ltdr.load_channing(), event="died", by="sex", start=840, invalid="drop", bootstrap=0)
    ltdr.paper_table(fit.survival([900, 1020]), "survival.docx", percent=True)
    """
    if not isinstance(result, pd.DataFrame) or result.empty:
        raise DataError("paper_table needs a table with at least one row, such as fit.survival([5]) or fit.describe().")
    digits, percent = None if digits is None else check_count("digits", digits, 0), check_flag("percent", percent)
    table = as_printed(result._for_paper() if isinstance(result, RegressionTable) else result, digits, percent)
    if path is not None:
        write_table(table, path)
    return table
