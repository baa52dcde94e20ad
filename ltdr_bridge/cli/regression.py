"""The flags for hazard ratios, regressions and pseudo-values."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ..errors import DataError
from ..report.files import as_csv
from ..results.fit import Fit
from ..results.regression import RegressionTable

_NEEDING_TERMS = ("regression_outcome", "regression_time", "regression_link", "plot_forest")


def in_flags(error: DataError) -> str:
    """The message, with flags where it names an argument in passing."""
    message = re.sub(r"^link, for", "--regression-link, for", str(error))
    return message.replace(" it to covariates and fit again", " it to --covariates")


@contextmanager
def asked_by(flag: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{flag} cannot be done. {in_flags(error)}") from None


def check_regression(options: Namespace) -> None:
    for name in () if "regression" in options else _NEEDING_TERMS:
        if name in options:
            raise DataError(f"--{name.replace('_', '-')} needs a regression: give its terms with --regression.")
    if "regression" in options and not options.regression.strip(", "):
        raise DataError("--regression is empty. Give columns such as sex,stage, or a formula.")
    if "regression" in options and "regression_time" not in options:
        raise DataError(
            "--regression needs --regression-time: the time at which the outcome is measured, or up to which hazards "
            "are compared."
        )


def arguments_of(options: Namespace) -> dict[str, Any] | None:
    """Those of `Fit.regression`, once the table has been loaded."""
    if "regression" not in options:
        return None
    outcome = getattr(options, "regression_outcome", "hazard")
    link = getattr(options, "regression_link", "log" if outcome == "hazard" else "identity")
    return {"terms": options.regression, "outcome": outcome, "time": options.regression_time, "link": link}


def regression_of(result: Fit, options: Namespace) -> RegressionTable | None:
    with asked_by("--regression"):
        return None if (arguments := arguments_of(options)) is None else result.regression(**arguments)


def regression_tables(table: RegressionTable | None, options: Namespace) -> dict[str, pd.DataFrame]:
    """Each row says what was modelled, since a coefficient means nothing without that."""
    if table is None or (arguments := arguments_of(options)) is None:
        return {}
    about = {name: arguments[name] for name in ("outcome", "time", "link")}
    tables = {"regression": pd.DataFrame(table), "regression_tests": table.tests, "regression_effects": table.effects}
    return {name: own.assign(**about) for name, own in tables.items() if len(own)}


def pseudo_values_file(result: Fit, times: Any) -> bytes:
    with asked_by("--pseudo-values"):
        table = result.pseudo_values(times)
    table.insert(0, "row", list(table.index))
    return as_csv(table).encode()
