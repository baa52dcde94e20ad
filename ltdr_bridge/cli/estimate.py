"""`ltdr estimate`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from ..errors import DataError
from ..report.files import picture, picture_format, write_whole
from ..report.text import Alert, Block, Heading, Summary
from ..results.facts import interval_kind, stack_weights
from ..results.fit import Fit
from ..results.internals import views_of
from .common import emit, fit_from
from .tables import Tables, estimates, noted_in, ratios, sensitivities

_ATTRIBUTES = (
    *("n_subjects", "n_events", "n_dropped", "n_before_start", "n_trimmed", "conditional_on", "share_truncated"),
    *("effective_sample_size", "reach", "n_bootstrap", "n_bootstrap_failed", "approximate", "seed", "share_restored"),
)


def _facts(result: Fit) -> dict[str, Any]:
    facts = {name: getattr(result, name) for name in _ATTRIBUTES}
    if result.groups:
        return facts | {"groups": [{"group": label, **_facts(fit)} for label, fit in result.groups.items()]}
    fitted = views_of(result)[0].fitted
    return facts | {"intervals": interval_kind(fitted), "stack_weights": stack_weights(fitted)}


def _design(result: Fit) -> dict[str, Any]:
    """Whose curve it is, the codes of each cause, and the columns that say how the cohort was sampled."""
    used = views_of(result)[0].fitted.options
    cluster = used.cluster if used.cluster is None or isinstance(used.cluster, tuple) else [used.cluster]
    return {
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
        "--hazard-ratios by group": isinstance(getattr(options, "hazard_ratios", None), dict),
    }
    for flag, given in needing_groups.items():
        if given and "by" not in options and "treatment" not in options:
            raise DataError(f"{flag} needs groups: give --by or --treatment too.")
    if "plot_sensitivity" in options and "hazard_ratios" not in options:
        raise DataError("--plot-sensitivity needs the ratios to draw: give them too, as in --hazard-ratios 0.5,1,2.")


def _pictures(result: Fit, options: Namespace, shifted: pd.DataFrame | None) -> dict[str, bytes]:
    competing, pictures = "causes" in options, {}

    def draw(path: str, plot: Callable[..., Any]) -> None:
        from ..report.plots import offscreen_axes

        figure, ax = offscreen_axes()
        plot(ax=ax)
        pictures[path] = picture(figure, picture_format(path))

    if options.plot:
        draw(options.plot, partial(result.plot_incidence if competing else result.plot, band=options.band))
    if "plot_difference" in options:
        settings = {"reference": options.reference, "band": options.band, "incidence": competing}
        draw(options.plot_difference, partial(result.plot_difference, **settings))
    if "plot_sensitivity" in options:
        draw(options.plot_sensitivity, partial(result.plot_sensitivity, shifted))
    return pictures


def _text(result: Fit, asked: dict[str, Any], shifted: Tables) -> str:
    # The warnings have gone to standard error.
    blocks: list[Block] = [block for block in result.summary(**asked).blocks if not isinstance(block, Alert)]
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
    text, tables = "", {}
    if options.format == "table":
        text = _text(result, asked, shifted)
    else:
        with noted_in(result):
            tables = estimates(result, options) | ratios(result, options) | shifted
    with noted_in(result):
        pictures = _pictures(result, options, asked["sensitivity"])
    for path, content in pictures.items():
        write_whole(path, content)
    if options.report:
        with noted_in(result):
            result.to_html(options.report, **asked, show_subjects=options.show_subjects)
    stacked = tables.get("survival")
    if len(tables) > 1:
        # As objects, a label such as 1 does not become 1.0 beside a table that lacks its column.
        exact = {name: table.astype(object) for name, table in tables.items()} if "treatment" in options else tables
        stacked = pd.concat(exact, names=["estimand"]).reset_index(level=0)
    about = {**_facts(result), **_design(result), "treatment": _treatment(result, options)}
    emit(options, lambda: text, stacked, {**about, "warnings": result.warnings, **tables})
