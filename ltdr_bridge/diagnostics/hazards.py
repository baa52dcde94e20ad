"""The coefficients of the Cox models, and whether their hazards are proportional."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Floats, Ints
from .._random import stream
from ..analysis import Analysis
from ..data.design import Design
from ..errors import collected_warnings
from ..learners.base import BaseLearner
from ..learners.cox import Cox
from ..learners.proportional import ProportionalHazards
from ..nuisance.fitting import fit_models, training_rows
from ..plan import role_of
from . import drawing
from .check import LEVEL, Check, p_text
from .residuals import Residuals

if TYPE_CHECKING:
    from ..report.result import Fit


def _as_cox(learner: BaseLearner) -> Cox | None:
    """The native, unpenalised model of the same form; None if `learner` is no Cox model."""
    inner = getattr(learner, "_inner", learner)
    return (
        Cox(ties=getattr(inner, "ties", "efron"), strata=inner._strata())
        if isinstance(inner, ProportionalHazards)
        else None
    )


def _groups(model: Cox, design: Design, estimated: np.ndarray) -> dict[str, Ints]:
    """The positions, among the estimated terms, of each covariate's terms."""
    covariates = design.without(model._strata_columns(design))
    sizes = [1 if levels is None else len(levels) - 1 for levels in covariates.levels]
    owner = np.repeat(np.arange(len(sizes)), sizes)[estimated]
    return {str(covariates.names[k]): np.flatnonzero(owner == k) for k in np.unique(owner)}


def _coefficients(role: str, model: Cox, residuals: Residuals) -> Check:
    table = model.coefficients()[residuals.estimated].reset_index(drop=True)
    if residuals.weighted:
        table["se"] = np.linalg.norm(residuals.coefficient_moves(), axis=0)
        table["z"] = table["coef"] / table["se"]
        table["p"] = special.erfc(table["z"].abs() / np.sqrt(2))
    clear = ", ".join(map(str, table.loc[table["p"] < LEVEL, "term"]))
    subject, meaning = ("the event time", "an earlier event") if role == "event" else ("entry", "a later entry")
    reading = f"Related to {subject}: {clear}" if clear else f"No covariate is clearly related to {subject}"
    reading += f"; a positive coefficient means {meaning}."
    if not model.converged_:
        reading = "The fit separates or does not converge, so its errors and tests mean little."
    draw = partial(
        drawing.intervals, list(table["term"]), table["coef"].to_numpy(), table["se"].to_numpy(), "Coefficient"
    )
    return Check(f"{role.capitalize()} model: coefficients", reading, not model.converged_, table, draw)


def _verdict(role: str, table: pd.DataFrame) -> tuple[str, bool]:
    overall = table["p"].iloc[-1]
    if np.isnan(overall):
        return "There are too few distinct event times to test.", False
    if overall >= LEVEL:
        return f"No sign that the {role} model's hazards are not proportional ({p_text(overall)}).", False
    worst = table["term"][table["p"].iloc[:-1].idxmin()]
    return (
        f"The {role} model's hazards are not proportional ({p_text(overall)}), most of all for {worst}. Stratify on it "
        "or use a forest; until then dr rests on the other model."
    ), True


def _tests(
    fit: Fit, role: str, model: Cox, design: Design, residuals: Residuals, draws: int
) -> Iterator[tuple[str, Check]]:
    terms = [term for term, estimated in zip(model.terms_, residuals.estimated, strict=True) if estimated]
    sign, label = (1 if role == "event" else -1), fit._cohort.time_label
    paths = residuals.cumulative_tests(stream(fit.seed, "diagnostics", role == "entry"), draws)
    table = pd.DataFrame({"term": [*terms, "GLOBAL"], "supremum": paths.largest, "p": paths.p})
    draw = partial(drawing.score_paths, paths, terms, (sign, label))
    yield (
        f"{role}_residuals",
        Check(f"{role.capitalize()} model: cumulative residuals", *_verdict(role, table), table, draw),
    )

    groups = _groups(model, design, residuals.estimated)
    table = pd.DataFrame(
        residuals.schoenfeld_tests([*groups.values(), np.arange(len(terms))]), columns=["chisq", "df", "p"]
    )
    table.insert(0, "term", [*groups, "GLOBAL"])
    events = residuals.outcome.event
    scaled = (
        residuals.schoenfeld[events]
        @ np.linalg.inv(residuals.information(np.ones(len(residuals.hazard))))
        * events.sum()
    )
    worst = np.sort(np.argsort(paths.p[:-1])[:4])
    draw = partial(
        drawing.drifts, sign * residuals.outcome.exit[events], scaled[:, worst], [terms[j] for j in worst], label
    )
    yield (
        f"{role}_schoenfeld",
        Check(f"{role.capitalize()} model: Schoenfeld test", *_verdict(role, table), table, draw),
    )


def _allow_for_imputation(
    entry: Residuals, entry_model: Cox, event: Residuals, event_model: Cox, analysis: Analysis
) -> None:
    """Imputed exits depend on the event model's coefficients; without this the tests reject too often.

    The slopes are central differences over one standard error, wide enough to smooth the jumps of the imputation.
    """
    sample, slopes, fitted = analysis.sample, [], event.likelihood

    def score(coefficients: Floats) -> Floats:
        moved = copy.copy(event_model)
        moved.coef_ = coefficients
        moved._set_baselines(fitted.times, fitted.time_stratum, fitted.at(coefficients).hazard)
        rows, outcome, weights = training_rows("entry", analysis.plan, {"event": moved}, sample, analysis.seed)
        assert rows is not None
        return Residuals(entry_model, sample.designs["entry"].take(rows), outcome, weights).by_time()

    for step in np.diag(np.sqrt(np.diag(event_model.covariance_)))[event.estimated]:
        slopes.append((score(event_model.coef_ + step) - score(event_model.coef_ - step)) / (2 * step.sum()))
    entry.allow_for(event.coefficient_moves(), np.stack(slopes, axis=2))


def cox_checks(fit: Fit, draws: int) -> Iterator[tuple[str, Check]]:
    """For the event and entry models that are Cox models, fitted to all the subjects."""
    analysis, models = fit._analysis, fit._folds[0].models
    forms = {name: cox for name in models if role_of(name) != "censoring" and (cox := _as_cox(models[name]))}
    forms = {name: cox for name, cox in forms.items() if name == role_of(name) or role_of(name) not in forms}
    if forms and analysis.folds is not None:
        with collected_warnings():
            models = fit_models(analysis.plan, analysis.sample, analysis.seed)
    found: dict[str, Residuals] = {}
    for name, model in forms.items():
        rows, outcome, weights = training_rows(name, analysis.plan, models, analysis.sample, analysis.seed)
        design = analysis.sample.designs[role_of(name)]
        design = design if rows is None else design.take(rows)
        with collected_warnings():  # the fit has given them
            model._train(design, outcome, weights)
        if np.any(np.diag(model.covariance_) > 0):
            residuals = found[name] = Residuals(model, design, outcome, weights)
            if name == "entry" and analysis.plan.impute and "event" in found and forms["event"].converged_:
                _allow_for_imputation(residuals, model, found["event"], forms["event"], analysis)
            yield f"{role_of(name)}_coefficients", _coefficients(role_of(name), model, residuals)
            if model.converged_:
                yield from _tests(fit, role_of(name), model, design, residuals, draws)
