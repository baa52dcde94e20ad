"""The blocks of a fit's summary: its facts, and the tables that were asked for."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..diagnostics.start import as_typed
from ..errors import DataError
from ..report.text import Block, Heading
from ..support.arrays import Floats
from ..support.checks import check_flag, check_times
from . import questions
from .adjustment import kind_of_difference, treatment_notes
from .contrasts import about_ratio_of_means, contrasts, equality
from .differences import difference_band
from .facts import fact_blocks, notes
from .hazard_ratio import hazard_ratios
from .imputed import imputation_notes
from .regression import RegressionTable
from .views import Question, View, default_times, table_of

TITLE = Heading("Survival under left truncation")


class Request(NamedTuple):
    """The arguments of `Fit.summary`, and what the command adds to them."""

    times: Any = None
    rmst: Any = None
    quantiles: Any = None
    band: bool = False
    reference: Hashable | None = None
    sensitivity: pd.DataFrame | None = None
    ratio: bool = False
    left_out: int = 0  # the rows that are in no group
    hazard_end: float | None = None
    regression: RegressionTable | None = None


def checked_sensitivity(table: Any) -> pd.DataFrame:
    needed = {"hazard_ratio", "time", "estimate", "lower", "upper"}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table) or table.empty:
        raise DataError("Give a table that sensitivity returned, such as fit.sensitivity([3]), with at least one row.")
    return table


def _sensitivity(table: pd.DataFrame) -> list[Block]:
    text = (
        "The fit assumes that people who have not yet entered have the event at the same rate as like people who "
        "have. Each row supposes instead that their rate is hazard_ratio times as high."
    )
    if "tipping_ratio" in table:
        text += (
            " tipping_ratio is the ratio nearest to 1 at which the interval includes 0. It is NaN if that happens "
            "nowhere in the range tried, or if there are no intervals."
        )
    what = "differences in survival" if "reference" in table else "survival"
    return [Heading(f"Sensitivity of {what} to the hazard before entry"), text, table]


def _band_at(views: Sequence[View], times: Floats, incidence: bool) -> pd.DataFrame:
    """The whole band has a row for every event time; this is its two ends, and the `times` between them."""
    whole, parts = table_of(views, questions.band(None, None, 1000).of_incidence(incidence)), []
    for _, own in whole.groupby(list(whole.columns[: whole.columns.get_loc("time")]), sort=False):
        steps = own["time"].to_numpy()
        at = np.union1d(steps[[0, -1]], times[(times > steps[0]) & (times < steps[-1])])
        parts.append(own.iloc[np.searchsorted(steps, at, side="right") - 1].assign(time=at))
    return pd.concat(parts, ignore_index=True)


def _difference_band_at(views: Sequence[View], times: Floats, request: Request, incidence: bool) -> list[Block]:
    """The band's two ends, and its last row by each of the `times` between them."""
    try:
        whole, parts = difference_band(views, None, None, request.reference, 1000, incidence), []
    except DataError as error:
        return [f"There is no band for the difference. {error}"]
    for _, own in whole.groupby(list(whole.columns[: whole.columns.get_loc("time")]), sort=False):
        rows = np.searchsorted(own["time"], times, side="right") - 1
        parts.append(own.iloc[np.union1d([0, len(own) - 1], rows[rows >= 0])])
    what = "incidence" if incidence else "survival"
    title = f"Simultaneous band of the difference in {what}, from its first time to its last"
    return [Heading(title), pd.concat(parts, ignore_index=True)]


def _compared(views: Sequence[View], question: Question, what: str, request: Request) -> list[Block]:
    ratio = check_flag("ratio", request.ratio)
    if len(views) < 2 and request.reference is None and not ratio:
        return []
    blocks: list[Block] = [Heading(f"Differences in {what}"), contrasts(views, [question], request.reference)]
    if ratio:
        blocks += [Heading(f"Ratios of {what}"), contrasts(views, [question], request.reference, ratio=True)]
    return blocks


def _equality(views: Sequence[View], incidence: bool) -> list[Block]:
    what = "incidence" if incidence else "freedom from every cause" if views[0].fitted.options.causes else "curves"
    try:
        if len(views) < 2:
            return []
        table = equality(views, None, incidence).drop(columns="chisq")
        return [
            Heading(f"Test of equal {what}"),
            table[[*table.columns.drop(["f", "df", "df2", "p"]), "f", "df", "df2", "p"]],
        ]
    except DataError as error:
        return [str(error)]


def _hazard_ratios(views: Sequence[View], kind: str, request: Request) -> list[Block]:
    if len(views) < 2:
        return []
    try:
        return [Heading(f"Hazard ratios {kind}"), hazard_ratios(views, request.hazard_end, request.reference)]
    except DataError as error:
        return [f"Hazard ratios are not shown. {error}"]


def _round_times(views: Sequence[View]) -> Floats:
    """Groups times causes make many rows for each time, so they get the last time and at most two others."""
    times = default_times(views)
    step = -(-len(times) // 3) if len(views) > 1 and views[0].fitted.options.causes else 1
    return times[::-step][::-1]


def _chosen_start(views: Sequence[View]) -> list[Block]:
    options = views[0].fitted.options
    if not options.automatic_start or options.start is None:
        return []
    shared = " for every group" * (len(views) > 1 or options.by is not None or options.treatment is not None)
    return [f"The start, {as_typed(options.start)}, was chosen automatically, to be early but sound{shared}."]


def _times(views: Sequence[View], request: Request) -> Floats:
    return _round_times(views) if request.times is None else check_times(request.times)


def about_blocks(views: Sequence[View], request: Request) -> list[Block]:
    """The cohort, the models and what they assume."""
    left_out = [f"Besides those, {request.left_out:,} rows were dropped that are in none of these groups."]
    return [
        *fact_blocks(views),
        *_chosen_start(views),
        *left_out * (request.left_out > 0),
        *imputation_notes(views, _times(views, request)),
        *treatment_notes(views[0].fitted),
    ]


def summary_blocks(views: Sequence[View], request: Request) -> list[Block]:
    """All but the warnings, which belong under TITLE, the first block."""
    return [TITLE, *about_blocks(views, request), *estimate_blocks(views, request)]


def estimate_blocks(views: Sequence[View], request: Request) -> list[Block]:
    times, blocks = _times(views, request), list[Block]()
    survival, grouped, competing = questions.values(times), len(views) > 1, bool(views[0].fitted.options.causes)
    kind = kind_of_difference(views[0].fitted)
    if competing:
        blocks += [Heading("Cumulative incidence"), table_of(views, survival.of_incidence())]
        blocks += _compared(views, survival.of_incidence(), f"incidence {kind}", request)
        blocks += [*_equality(views, True), Heading("Survival: freedom from every cause")]
    blocks += [table_of(views, survival), *_compared(views, survival, f"survival {kind}", request)]
    blocks += [*_hazard_ratios(views, kind, request), *_equality(views, False)]
    blocks += dict.fromkeys(note for view in views for note in notes(view.fitted))
    for incidence in (False, True)[: 1 + competing] if request.band else ():
        title = f"Simultaneous band{' of incidence' * incidence}, from its first time to its last"
        blocks += [Heading(title), _band_at(views, times, incidence)]
        blocks += _difference_band_at(views, times, request, incidence) if grouped else []
    for incidence in (False, True)[: 1 + competing] if request.rmst is not None else ():
        areas, what = questions.areas(request.rmst).of_incidence(incidence), ("restricted mean", "time lost")[incidence]
        blocks += [Heading(what.capitalize()), table_of(views, areas)]
        blocks += _compared(views, areas, f"the {what}", request)
        if request.ratio and not incidence:
            about_ratio_of_means(views)
    if request.quantiles is not None:
        quantiles = questions.quantiles(request.quantiles)
        blocks += [Heading("Quantiles"), table_of(views, quantiles), *_compared(views, quantiles, "quantiles", request)]
    if request.regression is not None:
        blocks += request.regression.summary().blocks
    if request.sensitivity is not None:
        blocks += _sensitivity(checked_sensitivity(request.sensitivity))
    return blocks
