"""`ltdr estimate`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import pandas as pd

from ..errors import DataError
from ..report.files import picture, picture_format, write_whole
from ..report.text import Alert, Summary
from ..results.fit import Fit
from ..results.inside import views_of
from ..results.summary import interval_kind
from ..results.views import default_times
from .common import emit, fit_from

_ATTRIBUTES = (
    *("n_subjects", "n_events", "n_dropped", "n_before_start", "n_trimmed", "conditional_on", "share_truncated"),
    *("effective_sample_size", "reach", "n_bootstrap", "n_bootstrap_failed", "approximate", "seed"),
)


def _facts(result: Fit) -> dict[str, Any]:
    facts = {name: getattr(result, name) for name in _ATTRIBUTES}
    if result.groups:
        return facts | {"groups": [{"group": label, **_facts(fit)} for label, fit in result.groups.items()]}
    return facts | {"intervals": interval_kind(views_of(result)[0].fitted)}


def _tables(result: Fit, options: Namespace) -> dict[str, pd.DataFrame]:
    """For CSV and JSON, which hold the whole curve and the whole band."""
    tables = {"survival": result.survival(options.times)}
    if options.band:
        tables["band"] = result.band()
    if result.groups:
        tables["survival_difference"] = result.survival_difference(
            options.times or default_times(views_of(result)), options.reference
        )
    if options.rmst:
        tables["rmst"] = result.rmst(options.rmst)
    if options.rmst and result.groups:
        tables["rmst_difference"] = result.rmst_difference(options.rmst, options.reference)
    if options.quantiles:
        tables["quantiles"] = result.quantile(options.quantiles)
    return tables


def run(options: Namespace) -> None:
    if options.reference is not None and "by" not in options:
        raise DataError("--reference needs groups: give --by too, such as the column of treatment arms.")
    result = fit_from(options)
    asked = {name: getattr(options, name) for name in ("times", "rmst", "quantiles", "band", "reference")}
    # The numbers come before any file is written, so that a bad request leaves no file behind.
    text, tables = "", {}
    if options.format == "table":
        # The warnings have gone to standard error.
        text = Summary([block for block in result.summary(**asked).blocks if not isinstance(block, Alert)])
    else:
        tables = _tables(result, options)
    if options.plot:
        from ..report.plots import offscreen_axes

        figure, ax = offscreen_axes()
        result.plot(ax, band=options.band)
        write_whole(options.plot, picture(figure, picture_format(options.plot)))
    if options.report:
        result.to_html(options.report, **asked, show_subjects=options.show_subjects)
    stacked = tables.get("survival")
    if len(tables) > 1:
        stacked = pd.concat(tables, names=["estimand"]).reset_index(level=0)
    emit(options, lambda: text, stacked, {**_facts(result), "warnings": result.warnings, **tables})
