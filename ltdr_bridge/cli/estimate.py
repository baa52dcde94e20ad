"""`ltdr estimate`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import pandas as pd

from ..report.files import picture, picture_format, write_whole
from ..report.result import Fit
from ..report.summary import interval_kind
from ..report.text import Alert, Block, Heading, Summary
from .common import emit, fit_from

_ATTRIBUTES = (
    *("n_subjects", "n_events", "n_dropped", "n_before_start", "n_trimmed", "conditional_on", "share_truncated"),
    *("effective_sample_size", "reach", "n_bootstrap", "n_bootstrap_failed", "approximate", "seed"),
)
_TITLES = {
    "rmst": "Restricted mean",
    "rmst_difference": "Differences in the restricted mean",
    "quantiles": "Quantiles",
    "survival_difference": "Differences in survival",
}


def _facts(result: Fit) -> dict[str, Any]:
    facts = {name: getattr(result, name) for name in _ATTRIBUTES}
    if result.groups:
        return facts | {"groups": [{"group": label, **_facts(fit)} for label, fit in result.groups.items()]}
    return facts | {"intervals": interval_kind(result)}


def _tables(result: Fit, options: Namespace) -> dict[str, pd.DataFrame]:
    """Those that the summary does not already show, if the format is a table."""
    tables, in_full = {}, options.format != "table"
    if in_full:
        tables["survival"] = result.survival(options.times)
    if in_full and options.band:
        tables["band"] = result.band()
    if (in_full and result.groups) or options.reference:
        tables["survival_difference"] = result.survival_difference(
            options.times or result._default_times(), options.reference
        )
    if options.rmst:
        tables["rmst"] = result.rmst(options.rmst)
    if options.rmst and result.groups:
        tables["rmst_difference"] = result.rmst_difference(options.rmst, options.reference)
    if options.quantiles:
        tables["quantiles"] = result.quantile(options.quantiles)
    return tables


def run(options: Namespace) -> None:
    result = fit_from(options)
    tables = _tables(result, options)

    def text() -> str:
        # The warnings have gone to standard error.
        blocks: list[Block] = [b for b in result.summary(options.times)._blocks if not isinstance(b, Alert)]
        for name, table in tables.items():
            blocks += [Heading(_TITLES[name]), table]
        return Summary(blocks)

    if options.plot:
        from ..report.plots import offscreen_axes

        figure, ax = offscreen_axes()
        result.plot(ax, band=options.band)
        write_whole(options.plot, picture(figure, picture_format(options.plot)))
    if options.report:
        result.to_html(options.report, options.times)
    stacked = tables.get("survival")
    if len(tables) > 1:
        stacked = pd.concat(tables, names=["estimand"]).reset_index(level=0)
    emit(options, text, stacked, {**_facts(result), "warnings": result.warnings, **tables})
