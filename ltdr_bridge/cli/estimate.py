"""`ltdr estimate`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import pandas as pd

from ..api import fit
from ..report.files import picture, picture_format, write_whole
from ..report.result import Fit
from ..report.summary import interval_kind
from ..report.text import Alert, Block, Heading, Summary
from .common import emit, load

_ATTRIBUTES = (
    *("n_subjects", "n_events", "n_dropped", "n_before_start", "n_trimmed", "conditional_on", "share_truncated"),
    *("effective_sample_size", "reach", "n_bootstrap", "n_bootstrap_failed", "approximate", "seed"),
)
_TITLES = {"rmst": "Restricted mean", "quantiles": "Quantiles"}


def _facts(result: Fit) -> dict[str, Any]:
    return {name: getattr(result, name) for name in _ATTRIBUTES} | {"intervals": interval_kind(result)}


def run(options: Namespace) -> None:
    data, keywords = load(options)
    result = fit(data, **keywords)
    tables = {}
    if options.format != "table":
        tables["survival"] = result.survival(options.times)
    if options.rmst:
        tables["rmst"] = result.rmst(options.rmst)
    if options.quantiles:
        tables["quantiles"] = result.quantile(options.quantiles)

    def text() -> str:
        # The warnings have gone to standard error.
        blocks: list[Block] = [b for b in result.summary(options.times)._blocks if not isinstance(b, Alert)]
        for name, table in tables.items():
            blocks += [Heading(_TITLES[name]), table]
        return Summary(blocks)

    if options.plot:
        from ..report.plots import offscreen_axes

        figure, ax = offscreen_axes()
        result.plot(ax)
        write_whole(options.plot, picture(figure, picture_format(options.plot)))
    stacked = tables.get("survival")
    if len(tables) > 1:
        stacked = pd.concat(tables, names=["estimand"]).reset_index(level=0)
    emit(options, text, stacked, {**_facts(result), "warnings": result.warnings, **tables})
