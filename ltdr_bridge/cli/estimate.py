"""`ltdr estimate`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import pandas as pd

from ..errors import DataError, warn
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
_ESTIMANDS = (("survival", "rmst"), ("incidence", "time_lost"))  # each curve, and the area under it
_EXTENSIONS = ("causes", "sample_weight", "cluster", "sample_strata", "population")


def _facts(result: Fit) -> dict[str, Any]:
    facts = {name: getattr(result, name) for name in _ATTRIBUTES}
    if result.groups:
        return facts | {"groups": [{"group": label, **_facts(fit)} for label, fit in result.groups.items()]}
    return facts | {"intervals": interval_kind(views_of(result)[0].fitted)}


def _design(result: Fit) -> dict[str, Any]:
    """Whose curve it is, the codes of each cause, and the columns that say how the cohort was sampled."""
    used = views_of(result)[0].fitted.options
    cluster = used.cluster if used.cluster is None or isinstance(used.cluster, tuple) else [used.cluster]
    return {
        "population": used.population,
        "causes": [{"cause": name, "codes": codes} for name, codes in used.causes or ()],
        "sampling": {"sample_weight": used.sample_weight, "cluster": cluster, "sample_strata": used.sample_strata},
    }


def _tables(result: Fit, options: Namespace) -> dict[str, pd.DataFrame]:
    """For CSV and JSON, which hold the whole curve and the whole band."""
    tables = {}
    for curve, area in _ESTIMANDS[: 1 + ("causes" in options)]:
        incidence = curve == "incidence"
        tables[curve] = getattr(result, curve)(options.times)
        if options.band:
            tables["incidence_band" if incidence else "band"] = result.band(incidence=incidence)
        if result.groups:
            times = options.times or default_times(views_of(result))
            tables[f"{curve}_difference"] = result.compare(curve, times, options.reference)
        if options.rmst:
            tables[area] = getattr(result, area)(options.rmst)
        if options.rmst and result.groups:
            tables[f"{area}_difference"] = result.compare(area, options.rmst, options.reference)
    if options.quantiles:
        tables["quantiles"] = result.quantile(options.quantiles)
    if options.format == "csv" and not any(name in options for name in _EXTENSIONS):
        # Programs read this CSV by position, so its rows and columns are fixed.
        return {name: table.drop(columns="p", errors="ignore") for name, table in tables.items()}
    return tables | _equality_tests(result, "causes" in options)


def _equality_tests(result: Fit, competing: bool) -> dict[str, pd.DataFrame]:
    """Groups that cannot be tested still have their curves."""
    names = ("equality_test", "incidence_equality_test")[: 1 + competing] if result.groups else ()
    try:
        return {name: result.equality_test(incidence=name != "equality_test") for name in names}
    except DataError as error:
        result.warnings.append(f"There is no test of equal curves. {error}")
        warn(result.warnings[-1])
        return {}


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
        draw = result.plot_incidence if "causes" in options else result.plot
        draw(ax, band=options.band)
        write_whole(options.plot, picture(figure, picture_format(options.plot)))
    if options.report:
        result.to_html(options.report, **asked, show_subjects=options.show_subjects)
    stacked = tables.get("survival")
    if len(tables) > 1:
        stacked = pd.concat(tables, names=["estimand"]).reset_index(level=0)
    emit(options, lambda: text, stacked, {**_facts(result), **_design(result), "warnings": result.warnings, **tables})
