"""The tables of `ltdr estimate`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd

from ..errors import DataError, recorded_warnings, warn
from ..results.fit import Fit
from ..results.internals import views_of
from ..results.sensitivity import sensitivity
from ..results.views import default_times
from .regression import asked_by

_ESTIMANDS = (("survival", "rmst"), ("incidence", "time_lost"))  # each curve, and the area under it
_EXTENSIONS = (
    *("causes", "sample_weight", "cluster", "sample_strata", "population"),
    *("treatment", "ratio", "hazard_ratios", "hazard_ratio_end", "regression"),
)
Tables = dict[str, pd.DataFrame]
Makers = dict[str, Callable[[], pd.DataFrame]]


@contextmanager
def noted_in(result: Fit) -> Iterator[None]:
    """The command's JSON and report list the warnings about its questions beside those of the fit."""
    with recorded_warnings() as messages:
        yield
    result.warnings += [message for message in messages if message not in result.warnings]


def times_of(result: Fit, options: Namespace) -> Any:
    return options.times or default_times(views_of(result))


def _asked(result: Fit, options: Namespace) -> Iterator[tuple[str, Any]]:
    """Each estimand on which the groups are compared, and where."""
    for curve, area in _ESTIMANDS[: 1 + ("causes" in options)]:
        yield curve, times_of(result, options)
        if options.rmst:
            yield area, options.rmst
    if options.quantiles:
        yield "quantile", options.quantiles


def ratios(result: Fit, options: Namespace) -> Tables:
    asked = _asked(result, options) if "ratio" in options else ()
    return {f"{name}_ratio": result.compare(name, at, options.reference, ratio=True) for name, at in asked}


def sensitivities(result: Fit, options: Namespace) -> Tables:
    """The curves and their differences share one run of as many replicates as the fit had."""
    if "hazard_ratios" not in options:
        return {}
    views, times = views_of(result), times_of(result, options)
    with noted_in(result):
        asked = options.hazard_ratios, result.n_bootstrap, options.reference, len(views) > 1
        curves, differences = sensitivity(views, times, *asked)
        if not result.n_bootstrap:
            warn(
                "The sensitivity analysis has no intervals. For those, give replicates, as in --bootstrap 200.",
                "no-intervals",
            )
    return {"sensitivity": curves} | ({} if differences is None else {"sensitivity_difference": differences})


def _if_possible(what: str, makers: Makers) -> Tables:
    """Groups that cannot be compared in this way still have their curves."""
    try:
        return {name: make() for name, make in makers.items()}
    except DataError as error:
        warn(f"There is no {what}. {error}", "no-comparison")
        return {}


def _of_each_curve(name: str, make: Callable[..., pd.DataFrame], options: Namespace) -> Makers:
    curves = [(name, False), (f"incidence_{name}", True)][: 1 + ("causes" in options)]
    return {key: partial(make, incidence=incidence) for key, incidence in curves}


def _differences(result: Fit, options: Namespace) -> Tables:
    tables = {}
    if result.groups and options.quantiles:
        tables["quantile_difference"] = result.compare("quantile", options.quantiles, options.reference)
    if result.groups and options.band:
        band = partial(result.difference_band, reference=options.reference)
        tables |= _if_possible("band for the difference", _of_each_curve("difference_band", band, options))
    return tables


def _is_fixed(options: Namespace) -> bool:
    """Programs read the plain CSV by position, so its rows and columns are fixed."""
    return options.format == "csv" and not any(name in options for name in _EXTENSIONS)


def hazard_ratios(result: Fit, options: Namespace) -> Tables:
    """With an end they were asked for, and so it is an error if there are none."""
    if "hazard_ratio_end" in options:
        with asked_by("--hazard-ratio-end"):
            return {"hazard_ratio": result.hazard_ratio(options.hazard_ratio_end, options.reference)}
    if not result.groups or options.format == "table" or _is_fixed(options):
        return {}
    return _if_possible("hazard ratio", {"hazard_ratio": partial(result.hazard_ratio, reference=options.reference)})


def estimates(result: Fit, options: Namespace) -> Tables:
    """For CSV and JSON, which hold the whole curve and the whole band."""
    tables = {}
    for curve, area in _ESTIMANDS[: 1 + ("causes" in options)]:
        incidence = curve == "incidence"
        tables[curve] = getattr(result, curve)(options.times)
        if options.band:
            tables["incidence_band" if incidence else "band"] = result.band(incidence=incidence)
        if result.groups:
            tables[f"{curve}_difference"] = result.compare(curve, times_of(result, options), options.reference)
        if options.rmst:
            tables[area] = getattr(result, area)(options.rmst)
        if options.rmst and result.groups:
            tables[f"{area}_difference"] = result.compare(area, options.rmst, options.reference)
    if options.quantiles:
        tables["quantiles"] = result.quantile(options.quantiles)
    if _is_fixed(options):
        return {name: table.drop(columns="p", errors="ignore") for name, table in tables.items()}
    tests = _of_each_curve("equality_test", result.equality_test, options) if result.groups else {}
    return tables | _if_possible("test of equal curves", tests) | _differences(result, options)
