"""Is entry independent of the event time, overall and within strata?"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import design_to_frame
from ..data.kept import MOST_STRATA
from ..engine.fitted import Fitted
from ..errors import DataError
from ..support.arrays import Ints
from .finding import LEVEL, Finding, Picture, p_text
from .kendall import Tau, conditional_tau

_DEFAULT_STRATA = 12


def _default_strata(fitted: Fitted) -> tuple[pd.DataFrame, bool]:
    """The covariates with few values, while they make few strata; and whether that is all of them."""
    designs = fitted.cohort.sample.designs
    covariates = design_to_frame(designs["event"].beside(designs["entry"].without(designs["event"].names)))
    chosen: list[Any] = []
    for name, column in covariates.items():
        if (
            column.nunique() <= _DEFAULT_STRATA
            and covariates.groupby([*chosen, name], observed=True).ngroups <= _DEFAULT_STRATA
        ):
            chosen.append(name)
    return covariates[chosen], len(chosen) == covariates.shape[1]


def _strata(fitted: Fitted, strata: Any) -> tuple[pd.DataFrame, bool]:
    if strata is None:
        return _default_strata(fitted)
    columns = [
        fitted.cohort.columns.stratum(name) for name in (strata if isinstance(strata, list | tuple) else [strata])
    ]
    frame = pd.DataFrame({column.name: column for column in columns})
    if columns and frame.groupby(list(frame), observed=True, dropna=False).ngroups > MOST_STRATA:
        raise DataError("strata makes over 100 groups. Give columns with few values; pandas.qcut bins a numeric one.")
    return frame, all(set(design.names) <= set(frame) for design in fitted.cohort.sample.designs.values())


def _reading(overall: float, within: float | None, complete: bool) -> str:
    if np.isnan(overall):
        return "Too few subjects were at risk together to test."
    if within is not None and within < LEVEL:
        meaning = (
            "which dr assumes away: add covariates that drive both"
            if complete
            else "which other covariates must explain"
        )
        return f"Entry and event time are related even within strata ({p_text(within)}), {meaning}."
    inside = "" if within is None or np.isnan(within) else f"; within strata no dependence shows ({p_text(within)})"
    if overall < LEVEL:
        return (
            f"Entry and event time are related ({p_text(overall)}), so the product-limit curve is suspect and dr "
            f"needs covariates that explain it{inside}."
        )
    return f"No sign that entry and event time are related ({p_text(overall)}){inside}."


def quasi_independence(fitted: Fitted, strata: Any) -> Finding:
    sample, design = fitted.cohort.sample, fitted.estimation.survey
    (frame, complete), size = _strata(fitted, strata), len(sample.outcome)

    def tau(*layers: Ints) -> Tau:
        """Over the pairs within each of `layers`. With weights or clusters, the variance is that of the design."""
        parts, surplus = [], np.zeros(size)
        for rows in layers:
            own = sample.take(rows)
            part, surplus[rows] = conditional_tau(own.outcome, own.weights)
            parts.append(part)
        total = Tau(*map(sum, zip(*parts, strict=True)))
        if sample.weights is None and sample.clusters is None:
            return total
        return total._replace(variance=float((design.unit_totals(surplus[:, None]) ** 2).sum()))

    tests = [("all", tau(np.arange(size)))]
    if frame.shape[1]:
        layers = [rows for _, rows in frame.groupby(list(frame), observed=True, dropna=False)]
        for rows in layers:
            label = ", ".join(f"{name} = {str(column.iloc[0]).removesuffix('.0')}" for name, column in rows.items())
            tests.append((label, tau(rows.index.to_numpy())))
        tests.append(("within strata", tau(*(rows.index.to_numpy() for rows in layers))))
    table = pd.DataFrame([{"group": label, **tau.row()} for label, tau in tests])
    overall, within = table["p"].iloc[0], table["p"].iloc[-1] if len(table) > 1 else None
    reading = _reading(overall, within, complete)
    if table["p"].isna().any() and not np.isnan(overall):
        reading += " NaN marks a stratum too small to test."
    draw = Picture.of(
        "intervals", list(table["group"]), table["tau"].to_numpy(), table["se"].to_numpy(), "Kendall's tau"
    )
    flagged = bool(table["p"].iloc[-1] < LEVEL)
    return Finding("Independence of entry and event time", reading, flagged, table, draw, flagged and complete)
