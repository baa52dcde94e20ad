"""The contents of a result's report."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics.finding import Finding
from ..diagnostics.overlap import at_risk
from ..diagnostics.run import diagnose
from ..diagnostics.start import Starts
from ..diagnostics.treatment import treatment_checks
from ..options import Options
from ..report.checks import Check, Diagnostics
from ..report.page import Page
from ..report.paper import as_printed
from ..report.text import Block, Facts, Heading
from ..support.arrays import Floats
from ..support.checks import check_times
from ..version import __version__
from . import questions
from .adjustment import kind_of_difference
from .contrasts import contrasts
from .description import describe
from .imputed import imputation_checks
from .naming import origin_of
from .paragraph import paragraph
from .pictures import Wishes, plot_curves, plot_difference, plot_sensitivity, plot_stack
from .record import flow, made_with
from .regression import INTERCEPT
from .summary import Request, about_blocks, estimate_blocks
from .views import View, default_times, families, table_of, with_level

_POPULATION = "The subjects who were seen stand beside the population that the weights of dr reconstruct."
_AT_START = " That is everybody free of the event at the start, including any who had been censored by then."
_OF_ARMS = " Each arm shows its own population, before the arms are made alike."


def _of_group(finding: Finding, title: str, is_group: bool = True) -> Finding:
    anonymous = finding.anonymous and _of_group(finding.anonymous, title, is_group)
    group = title if is_group else finding.group
    return replace(finding, title=f"{finding.title} ({title})", group=group, anonymous=anonymous)


def checks_of(views: Sequence[View], strata: Any, draws: int) -> Diagnostics:
    checks = {}
    for first, *_ in families(views):
        for name, finding in treatment_checks(first.fitted).items():
            label, title = first.subgroup or (None, "")
            checks[f"{label}/{name}" if title else name] = _of_group(finding, title) if title else finding
    starts = Starts([view.fitted.cohort for view in views], views[0].fitted.cohort.start)
    for number, view in enumerate(views):
        findings = diagnose(view.fitted, strata, draws)
        if len(views) > 1 and "at_risk" in findings:
            findings["at_risk"] = at_risk(view.fitted, starts.about_risk_set(number))
        for name, finding in findings.items():
            key = "/".join(map(str, [*view.names.values(), name]))
            checks[key] = _of_group(finding, view.title) if view.title else finding
    if views[0].others:
        checks = imputation_checks(views) | {
            name: _of_group(own, "first imputation", False) for name, own in checks.items()
        }
    return Diagnostics({name: Check.of(finding) for name, finding in checks.items()})


def _option(value: Any) -> str:
    if isinstance(value, pd.Series | np.ndarray) or (isinstance(value, tuple) and len(value) > 200):
        return f"{len(value):,} values given by the caller"
    return repr(list(value) if isinstance(value, tuple) else value)


def _recipe(
    views: Sequence[View], options: Options, source: Mapping[str, Any], record: Mapping[str, Any]
) -> list[Block]:
    digest = hashlib.sha256()
    for sample in (fitted.cohort.sample for view in views for fitted in view.every):
        outcome = sample.outcome
        for array in (outcome.entry, outcome.exit, outcome.event, *(d.values for d in sample.designs.values())):
            digest.update(array.tobytes())
    given = {**source, **vars(options)}
    del given["by_several"]
    if not views[0].others:
        del given["imputations"]
    chosen = given.pop("automatic_start", False)
    shown = {name: _option(value) for name, value in given.items() if value is not None or name in ("event", "folds")}
    if chosen:
        shown["start"] += " (chosen automatically)"
    versions = [*made_with(views, record).items(), ("SHA-256 of the values used", digest.hexdigest())]
    if versions[0][1] != __version__:
        versions.append(("Report written by", f"ltdr_bridge {__version__}"))
    return [Heading("Options"), Facts(list(shown.items())), Heading("Versions"), Facts(versions)]


def _answer(views: Sequence[View], times: Floats, request: Request) -> list[Block]:
    """The first method's estimates and differences, at up to three times."""
    fitted, competing = views[0].fitted, views[0].competing
    at, what = times[:: (len(times) // -3)][::-1], "Cumulative incidence" if competing else "Survival"
    asked, method = questions.values(at).of_incidence(competing), fitted.methods[0]
    titles = {tuple(view.names.values()): view.title for view in views}

    def shown(table: pd.DataFrame) -> pd.DataFrame:
        table = with_level(table[table["method"] == method].drop(columns="method"), views, shares=True)
        within = [table.pop("subgroup")] if "subgroup" in table else []
        for name in table.columns.intersection(["group", "reference"]):
            table[name] = [titles[key] for key in zip(*within, table[name], strict=True)]
        return as_printed(table.reset_index(drop=True), percent=True)

    blocks: list[Block] = [f"{what} by the method {method}, among those free of the event at {origin_of(views)}."]
    blocks.append(shown(table_of(views, asked)))
    if len(views) > 1:
        blocks.append(f"Differences in percentage points {kind_of_difference(fitted)}.")
        blocks.append(shown(contrasts(views, [asked], request.reference)))
    return blocks


def _plots(views: Sequence[View], request: Request) -> dict[str, Any]:
    """The first goes with the answer."""
    wishes = Wishes(band=request.band)
    plots: dict[str, Any] = {"Survival curves with their intervals": partial(plot_curves, views, wishes=wishes)}
    if views[0].competing:
        incidence = partial(plot_curves, views, wishes=wishes, incidence=True)
        plots = {"Cumulative incidence of each cause": incidence} | plots
    for view in views if views[0].competing else ():
        description = "Stacked incidence of the causes" + f" ({view.title})" * bool(view.title)
        plots[description] = partial(plot_stack, view, wishes=Wishes())
    if views[0].fitted.analysis.treated and len(views) > 1:
        plots["Differences in survival between the arms"] = partial(
            plot_difference, views, reference=request.reference, incidence=False, wishes=wishes
        )
    if request.regression is not None and (request.regression["term"] != INTERCEPT).any():
        plots["Forest plot of the regression"] = request.regression.plot_forest
        if len(request.regression.effects):
            plots["Effects of the treatment by subgroup"] = partial(request.regression.plot_forest, effects=True)
    if request.sensitivity is not None:
        plots["Sensitivity to the hazard before entry"] = partial(plot_sensitivity, views, request.sensitivity)
    return plots


def page_of(
    views: Sequence[View], options: Options, source: Mapping[str, Any], record: Mapping[str, Any], checks: Diagnostics,
    request: Request,
) -> Page:  # fmt: skip
    """Without the warnings, which reading the estimates may add to."""
    times = default_times(views) if request.times is None else check_times(request.times)
    rmst, quantiles = np.max(times) if request.rmst is None else request.rmst, request.quantiles
    estimates = estimate_blocks(views, request._replace(rmst=rmst, quantiles=0.5 if quantiles is None else quantiles))
    cohort: list[Block] = [Heading("From the rows read to the subjects analysed")]
    cohort += [as_printed(flow(views, record, request.left_out)), Heading("Who they were")]
    about = _POPULATION + _AT_START * (options.start is not None) + _OF_ARMS * views[0].fitted.analysis.treated
    cohort += [about] * ("dr" in views[0].fitted.methods) + [as_printed(describe(views, None))]
    methods: list[Block] = [*paragraph(views, record, request.left_out, options.random_state), Heading("In detail")]
    return Page(
        warnings=[],
        answer=_answer(views, times, request),
        plots=_plots(views, request),
        cohort=cohort,
        estimates=estimates,
        checks=list(checks.values()),
        methods=methods + about_blocks(views, request),
        recipe=_recipe(views, options, source, record),
    )
