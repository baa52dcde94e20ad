"""The coefficients of the Cox models, and whether their hazards are proportional."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import special

from ..data.design import Design
from ..engine.estimation import Estimation
from ..engine.fitted import Fitted
from ..errors import collected_warnings
from ..learners.base import BaseLearner
from ..learners.cox.model import Cox
from ..learners.cox.proportional import ProportionalHazards
from ..learners.cox.robust import needs_robust, robust_covariance
from ..nuisance.fitting import Models, fit_models, training_rows
from ..nuisance.plan import role_of
from ..support.arrays import Floats, Ints
from ..support.streams import stream
from .finding import LEVEL, Finding, Picture, p_text
from .residuals import Residuals
from .restoring import MOST_RESTORED

# With more rows than this, the simulated paths are pooled even if the events are too few for the fit to approximate.
_POOLED_ABOVE = 10_000


def _as_cox(learner: BaseLearner) -> Cox | None:
    """The native, unpenalised model of the same form; None if `learner` is no Cox model."""
    inner = learner.underlying()
    return (
        Cox(ties=getattr(inner, "ties", "efron"), strata=inner.strata_names())
        if isinstance(inner, ProportionalHazards)
        else None
    )


def _groups(model: Cox, design: Design, tested: np.ndarray) -> dict[str, Ints]:
    """The positions, among the tested terms, of each covariate's terms."""
    covariates = design.without(model.strata_columns(design))
    sizes = [1 if levels is None else len(levels) - 1 for levels in covariates.levels]
    owner = np.repeat(np.arange(len(sizes)), sizes)[tested]
    return {str(covariates.names[k]): np.flatnonzero(owner == k) for k in np.unique(owner)}


def _coefficients(role: str, label: str, model: Cox, residuals: Residuals) -> Finding:
    table = model.coefficients().drop(columns=["lower", "upper"])[residuals.estimated].reset_index(drop=True)
    if residuals.weighted and not (
        residuals.left_out and needs_robust(residuals.outcome, residuals.likelihood.weights)
    ):
        if residuals.left_out:
            covariance = robust_covariance(residuals.likelihood, model.coef_, model.covariance_, residuals.outcome)
            table["se"] = np.sqrt(np.diag(covariance)[residuals.estimated])
        else:
            table["se"] = np.sqrt(np.diag(residuals.outcome.sampling_covariance(residuals.coefficient_moves())))
        table["z"] = table["coef"] / table["se"]
        table["p"] = special.erfc(table["z"].abs() / np.sqrt(2))
    clear = ", ".join(map(str, table.loc[table["p"] < LEVEL, "term"]))
    subject, meaning = ("the event time", "an earlier event") if role == "event" else ("entry", "a later entry")
    reading = f"Related to {subject}: {clear}" if clear else f"No covariate is clearly related to {subject}"
    reading += f"; a positive coefficient means {meaning}."
    if not model.converged_:
        reading = "The fit separates or does not converge, so its errors and tests mean little."
    draw = Picture.of("intervals", list(table["term"]), table["coef"].to_numpy(), table["se"].to_numpy(), "Coefficient")
    return Finding(f"{label}: coefficients", reading, not model.converged_, table, draw)


def _verdict(fitted: Fitted, role: str, of_cause: str, table: pd.DataFrame) -> tuple[str, bool]:
    overall = table["p"].iloc[-1]
    if np.isnan(overall):
        return "There are too few distinct event times to test.", False
    if overall >= LEVEL:
        return f"No sign that the {role} model's hazards{of_cause} are not proportional ({p_text(overall)}).", False
    worst = table["term"][table["p"].iloc[:-1].idxmin()]
    essential = role == "event" and fitted.options.population == "enrolled"
    meaning = (
        "the curve of the enrolled needs a good event model" if essential else "until then dr rests on the other model"
    )
    other = f'use {role}_model="stack"'
    if role == "entry" and any(estimate.restored > MOST_RESTORED for estimate in fitted.estimates.values()):
        # A stack would restore them poorly, as `about_restoring` warns.
        meaning, other = "the people whom dr restores rest on this model alone", "give it a spline in the formula"
    return (
        f"The {role} model's hazards{of_cause} are not proportional ({p_text(overall)}), most of all for {worst}. "
        f"Stratify on it, in a few bands if it is continuous, or {other}; {meaning}."
    ), True


def _tests(
    fitted: Fitted, role: str, of_cause: str, model: Cox, design: Design, residuals: Residuals, draws: int
) -> Iterator[tuple[str, Finding]]:
    terms = [term for term, tested in zip(model.terms_, residuals.tested, strict=True) if tested]
    title = f"{role.capitalize()} model{of_cause}"
    sign, label = (1 if role == "event" else -1), fitted.cohort.time_label
    rng = stream(fitted.estimation.seed, "diagnostics", role == "entry")
    exact = fitted.options.exact is True or not (fitted.approximate or len(design) > _POOLED_ABOVE)
    paths = residuals.cumulative_tests(rng, draws, exact=exact)

    def verdict(table: pd.DataFrame) -> tuple[str, bool]:
        reading, flagged = _verdict(fitted, role, of_cause, table)
        if residuals.left_out:
            reading += f" The model is large, so its {residuals.left_out:,} terms for rare categories were not tested."
        return reading, flagged

    table = pd.DataFrame({"term": [*terms, "GLOBAL"], "supremum": paths.largest, "p": paths.p})
    draw = Picture.of("score_paths", paths, terms, (sign, label))
    yield (
        f"{role}_residuals",
        Finding(f"{title}: cumulative residuals", *verdict(table), table, draw),
    )

    groups = _groups(model, design, residuals.tested)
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
    draw = Picture.of(
        "drifts", sign * residuals.outcome.exit[events], scaled[:, worst], [terms[j] for j in worst], label
    )
    yield (
        f"{role}_schoenfeld",
        Finding(f"{title}: Schoenfeld test", *verdict(table), table, draw),
    )


def _allow_for_imputation(
    entry: Residuals,
    events: Mapping[str, tuple[Cox, Residuals]],
    models: Models,
    estimation: Estimation,
) -> None:
    """Imputed exits depend on the coefficients of each event model; without this the tests reject too often.

    The slopes are central differences over one standard error, wide enough to smooth the jumps of the imputation.
    """

    def expected(name: str, coefficients: Floats) -> Floats:
        moved, fitted = copy.copy(events[name][0]), events[name][1].likelihood
        moved.coef_ = coefficients
        moved.set_baselines(fitted.times, fitted.time_stratum, fitted.risk_sums(fitted.risks(coefficients)).hazard)
        imputed = training_rows("entry", estimation.plan, {**models, name: moved}, estimation.sample, estimation.seed)
        return entry.expected_by_time(imputed[1])

    slopes = [
        (expected(name, model.coef_ - step) - expected(name, model.coef_ + step)) / (2 * step.sum())
        for name, (model, event) in events.items()
        for step in np.diag(np.sqrt(np.diag(model.covariance_)))[event.tested]
    ]
    entry.allow_for(np.hstack([event.coefficient_moves() for _, event in events.values()]), np.stack(slopes, axis=2))


def cox_checks(fitted: Fitted, draws: int) -> Iterator[tuple[str, Finding]]:
    """For the event and entry models that are Cox models, fitted to all the subjects."""
    estimation, models = fitted.estimation, fitted.folds[0].models
    forms = {name: cox for name in models if role_of(name) != "censoring" and (cox := _as_cox(models[name]))}
    forms = {name: cox for name, cox in forms.items() if "_published" not in name or role_of(name) not in forms}
    if forms and estimation.folds is not None:
        with collected_warnings():
            models = fit_models(estimation.plan, estimation.sample, estimation.seed)
    events: dict[str, tuple[Cox, Residuals]] = {}
    for name, model in forms.items():
        rows, outcome, weights = training_rows(name, estimation.plan, models, estimation.sample, estimation.seed)
        design = estimation.sample.designs[role_of(name)]
        design = design if rows is None else design.take(rows)
        with collected_warnings():  # the fit has given them
            model.train_on(design, outcome, weights)
        if np.any(np.diag(model.covariance_) > 0):
            residuals, (role, _, number) = Residuals(model, design, outcome, weights), name.partition("/")
            if role == "event" and model.converged_:
                events[name] = model, residuals
            if name == "entry" and estimation.plan.impute and events:
                _allow_for_imputation(residuals, events, models, estimation)
            role, cause = role_of(role), fitted.options.cause_names[int(number)] if number else None
            of_cause, suffix = f" for cause {cause!r}" * bool(number), f"/{cause}" * bool(number)
            title = f"{role.capitalize()} model{of_cause}"
            yield f"{role}_coefficients{suffix}", _coefficients(role, title, model, residuals)
            if model.converged_:
                tests = _tests(fitted, role, of_cause, model, design, residuals, draws)
                yield from ((key + suffix, finding) for key, finding in tests)
