"""The contents of a result's report."""

from __future__ import annotations

import hashlib
import importlib.metadata
import platform
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..backends.r.session import call, require
from ..diagnostics.finding import Finding
from ..diagnostics.overlap import at_risk
from ..diagnostics.run import diagnose
from ..diagnostics.start import Starts
from ..diagnostics.treatment import treatment_checks
from ..errors import BackendError
from ..options import Options
from ..report.checks import Check, Diagnostics
from ..report.page import Page
from ..report.text import Block, Facts, Heading
from ..support.checks import check_times
from ..version import __version__
from .imputed import imputation_checks
from .pictures import plot_curves, plot_difference, plot_sensitivity, plot_stack
from .regression import INTERCEPT
from .summary import TITLE, Request, summary_blocks
from .views import View, default_times, families


def _of_group(finding: Finding, title: str) -> Finding:
    anonymous = finding.anonymous and _of_group(finding.anonymous, title)
    return replace(finding, title=f"{finding.title} ({title})", anonymous=anonymous)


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
        checks = imputation_checks(views) | {name: _of_group(own, "first imputation") for name, own in checks.items()}
    return Diagnostics({name: Check.of(finding) for name, finding in checks.items()})


def _option(value: Any) -> str:
    if isinstance(value, pd.Series | np.ndarray) or (isinstance(value, tuple) and len(value) > 200):
        return f"{len(value):,} values given by the caller"
    return repr(list(value) if isinstance(value, tuple) else value)


def _versions(views: Sequence[View]) -> list[tuple[str, str]]:
    versions = [("ltdr_bridge", __version__), ("Python", platform.python_version())]
    for name in ("numpy", "pandas", "scipy", "numba", "formulaic", "lifelines", "rpy2"):
        if name in sys.modules:
            versions.append((name, importlib.metadata.version(name)))
    learners = [learner.underlying() for view in views for learner in view.fitted.estimation.plan.learners.values()]
    if packages := sorted({learner.r_package for learner in learners if learner.r_package}):
        try:
            versions += [("R", call("r_version")[0]), *((name, require(name)) for name in packages)]
        except BackendError:
            versions.append(("R", "not available where this report was written"))
    return versions


def _recipe(views: Sequence[View], options: Options, source: Mapping[str, Any]) -> list[Block]:
    digest = hashlib.sha256()
    for sample in (fitted.cohort.sample for view in views for fitted in view.every):
        outcome = sample.outcome
        for array in (outcome.entry, outcome.exit, outcome.event, *(d.values for d in sample.designs.values())):
            digest.update(array.tobytes())
    given = {**source, **vars(options)}
    del given["by_several"]
    chosen = given.pop("automatic_start", False)
    shown = {name: _option(value) for name, value in given.items() if value is not None or name in ("event", "folds")}
    if chosen:
        shown["start"] += " (chosen automatically)"
    versions = [*_versions(views), ("SHA-256 of the values used", digest.hexdigest())]
    return [Heading("Options"), Facts(list(shown.items())), Heading("Versions"), Facts(versions)]


def page_of(
    views: Sequence[View], options: Options, source: Mapping[str, Any], checks: Diagnostics, request: Request
) -> Page:
    """Without the warnings, which reading the estimates may add to."""
    times = default_times(views) if request.times is None else check_times(request.times)
    rmst, quantiles = np.max(times) if request.rmst is None else request.rmst, request.quantiles
    blocks = summary_blocks(views, request._replace(rmst=rmst, quantiles=0.5 if quantiles is None else quantiles))
    plots: dict[str, Any] = {
        "Survival curves with their intervals": lambda ax: plot_curves(views, ax, True, request.band, True)
    }
    for view in views if options.causes else ():
        description = "Stacked incidence of the causes" + f" ({view.title})" * bool(view.title)
        plots[description] = partial(plot_stack, view, at_risk=True)
    if views[0].fitted.analysis.treated and len(views) > 1:
        plots["Differences in survival between the arms"] = partial(
            plot_difference, views, reference=request.reference, band=request.band, incidence=False
        )
    if request.regression is not None and (request.regression["term"] != INTERCEPT).any():
        plots["Forest plot of the regression"] = request.regression.plot_forest
        if len(request.regression.effects):
            plots["Effects of the treatment by subgroup"] = partial(request.regression.plot_forest, effects=True)
    if request.sensitivity is not None:
        plots["Sensitivity to the hazard before entry"] = partial(plot_sensitivity, views, request.sensitivity)
    estimates = [block for block in blocks if block is not TITLE]
    return Page([], plots, estimates, list(checks.values()), _recipe(views, options, source))
