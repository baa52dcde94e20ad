"""`ltdr estimate`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from ..errors import DataError
from ..report.files import picture, picture_format, write_whole
from ..report.style import offscreen_axes
from ..report.text import Heading, Summary
from ..results.facts import interval_kind, stack_weights
from ..results.fit import Fit
from ..results.imputed import imputed_counts
from ..results.internals import blocks_of, views_of, write_report
from ..results.summary import Request
from .common import emit, fit_from
from .regression import asked_by, check_regression, pseudo_values_file, regression_of, regression_tables
from .tables import Tables, estimates, hazard_ratios, noted_in, ratios, sensitivities, times_of

_ATTRIBUTES = (
    *("n_subjects", "n_events", "n_dropped", "n_before_start", "n_trimmed", "conditional_on", "share_truncated"),
    *("effective_sample_size", "reach", "n_bootstrap", "n_bootstrap_failed", "approximate", "seed", "share_restored"),
    "n_imputations",
)


def _facts(result: Fit) -> dict[str, Any]:
    facts = {name: getattr(result, name) for name in _ATTRIBUTES}
    if result.groups:
        return facts | {"groups": [{"group": label, **_facts(fit)} for label, fit in result.groups.items()]}
    view = views_of(result)[0]
    return facts | {"intervals": interval_kind(view), "stack_weights": stack_weights(view.fitted)}


def _design(result: Fit) -> dict[str, Any]:
    """Whose curve it is, the codes of each cause, and the columns that say how the cohort was sampled."""
    used = views_of(result)[0].fitted.options
    cluster = used.cluster if used.cluster is None or isinstance(used.cluster, tuple) else [used.cluster]
    return {
        "imputed": [{"column": name, "rows": count} for name, count in imputed_counts(views_of(result)).items()],
        "population": used.population,
        "entry": used.entry if isinstance(used.entry, tuple) else [used.entry],
        "causes": [{"cause": name, "codes": codes} for name, codes in used.causes or ()],
        "sampling": {"sample_weight": used.sample_weight, "cluster": cluster, "sample_strata": used.sample_strata},
    }


def _treatment(result: Fit, options: Namespace) -> dict[str, Any] | None:
    if not (used := views_of(result)[0].fitted.analysis).treated:
        return None
    return {
        "column": used.name,
        "arms": used.labels,
        "target": None if used.target is None else used.labels[used.target],
        "model": getattr(options, "treatment_model", "logistic"),
        "covariates": list(used.whole.sample.designs["treatment"].names),
    }


def _check_flags(options: Namespace) -> None:
    """Before the fit, which may take long."""
    needing_groups = {
        "--reference": options.reference is not None,
        "--ratio": "ratio" in options,
        "--plot-difference": "plot_difference" in options,
        "--hazard-ratio-end": "hazard_ratio_end" in options,
        "--hazard-ratios by group": isinstance(getattr(options, "hazard_ratios", None), dict),
    }
    for flag, given in needing_groups.items():
        if given and "by" not in options and "treatment" not in options:
            raise DataError(f"{flag} needs groups: give --by or --treatment too.")
    if "plot_sensitivity" in options and "hazard_ratios" not in options:
        raise DataError("--plot-sensitivity needs the ratios to draw: give them too, as in --hazard-ratios 0.5,1,2.")
    for name in ("plot_forest", "pseudo_values"):
        if getattr(options, name, None) == "":
            raise DataError(f"--{name.replace('_', '-')} needs the name of a file.")
    check_regression(options)


def _pictures(result: Fit, options: Namespace, request: Request) -> dict[str, bytes]:
    competing, pictures = "causes" in options, {}

    def draw(path: str, plot: Callable[..., Any]) -> None:
        figure, ax = offscreen_axes()
        plot(ax=ax)
        pictures[path] = picture(figure, picture_format(path))

    if options.plot:
        draw(options.plot, partial(result.plot_incidence if competing else result.plot, band=options.band))
    if "plot_difference" in options:
        settings = {"reference": options.reference, "band": options.band, "incidence": competing}
        draw(options.plot_difference, partial(result.plot_difference, **settings))
    if "plot_sensitivity" in options:
        draw(options.plot_sensitivity, partial(result.plot_sensitivity, request.sensitivity))
    if "plot_forest" in options and (table := request.regression) is not None:
        with asked_by("--plot-forest"):
            draw(options.plot_forest, partial(table.plot_forest, effects=not table.effects.empty))
    return pictures


def _text(result: Fit, request: Request, shifted: Tables) -> str:
    blocks = blocks_of(result, request)  # the warnings go to standard error
    if "sensitivity_difference" in shifted:  # which the summary has shown
        blocks += [Heading("Sensitivity of each group's survival to the hazard before entry"), shifted["sensitivity"]]
    return Summary(blocks)


def run(options: Namespace) -> None:
    _check_flags(options)
    result = fit_from(options)
    asked = {name: getattr(options, name) for name in ("times", "rmst", "quantiles", "band", "reference")}
    # The numbers come before any file is written, so that a bad request leaves no file behind.
    shifted = sensitivities(result, options)
    asked["sensitivity"] = shifted.get("sensitivity_difference", shifted.get("sensitivity"))
    asked["ratio"] = "ratio" in options
    with noted_in(result):
        regression = regression_of(result, options)
    request = Request(**asked, hazard_end=getattr(options, "hazard_ratio_end", None), regression=regression)
    text, tables = "", {}
    if options.format == "table":
        text = _text(result, request, shifted)
    else:
        with noted_in(result):
            tables = estimates(result, options) | ratios(result, options) | shifted
    with noted_in(result):
        tables |= hazard_ratios(result, options) | regression_tables(regression, options)
        files = _pictures(result, options, request)
        if "pseudo_values" in options:
            files[options.pseudo_values] = pseudo_values_file(result, times_of(result, options))
    if options.report:
        with noted_in(result):
            write_report(result, options.report, result.diagnostics(), options.show_subjects, request)
    for path, content in files.items():
        write_whole(path, content)
    stacked = tables.get("survival")
    if len(tables) > 1:
        # As objects, a label such as 1 does not become 1.0 beside a table that lacks its column.
        as_objects = "treatment" in options or "regression" in options
        exact = {name: table.astype(object) for name, table in tables.items()} if as_objects else tables
        stacked = pd.concat(exact, names=["estimand"]).reset_index(level=0)
    about = {**_facts(result), **_design(result), "treatment": _treatment(result, options)}
    emit(options, lambda: text, stacked, {**about, "warnings": result.warnings, **tables})
