"""Which kind of censoring do the data support?"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.design import Design
from ..engine.fitted import Fitted
from ..errors import collected_warnings, warn
from ..learners.cox.model import Cox
from ..nuisance.follow_up import CLEARLY, censoring_outcome, entry_score, p_of
from .finding import Finding, Picture, p_text

_OTHER = {"after_entry": "before_entry", "before_entry": "after_entry"}
# The other kind is advised only if its own p is above this.
_SUPPORTED = 0.01


class Evidence(NamedTuple):
    """Against one kind of censoring. The p given the covariates is found only where the plain test fails."""

    z: float
    p: float
    p_given_covariates: float = np.nan

    @property
    def best_p(self) -> float:
        return float(np.fmax(self.p, self.p_given_covariates))


def _evidence(fitted: Fitted, kind: str) -> Evidence:
    sample = fitted.cohort.sample
    chosen = sample.censoring if kind == fitted.estimation.plan.censoring else None
    lost = chosen or censoring_outcome(sample.outcome, kind)
    z = entry_score(sample, lost)
    covariates = sample.designs["censoring" if sample.designs["censoring"].names else "event"]
    if p_of(z) >= CLEARLY or not covariates.names:
        return Evidence(z, p_of(z))
    name = "entry" + "_" * max(len(str(name)) for name in covariates.names)  # unlike any covariate's
    design = covariates.beside(Design(sample.outcome.entry[:, None], (name,), (None,)))
    with collected_warnings():
        model = Cox(max_iter=8).train_on(design, lost, sample.weights)
    row = model.coefficients().iloc[-1]
    # Where entry fixes the follow-up, its coefficient grows without bound and has no Wald test.
    return Evidence(
        z, p_of(z), float(row["p"]) if row["se"] > 0 and abs(row["coef"]) * design.values[:, -1].std() < 5 else 0.0
    )


def _applies(fitted: Fitted) -> bool:
    return "censoring" in fitted.estimation.plan.learners and bool(np.ptp(fitted.cohort.sample.outcome.entry_rank))


def _problem(fitted: Fitted, own: Evidence, other: Evidence) -> str:
    """Empty unless the chosen kind fails in a way that the fit does not allow for."""
    plan = fitted.estimation.plan
    if own.best_p >= CLEARLY:
        return ""
    evidence = f'The data contradict censoring="{plan.censoring}": ' + (
        f"the length of follow-up depends on the time of entry ({p_text(own.best_p)})."
        if plan.censoring == "after_entry"
        else f"among people followed at the same time, being censored depends on their entry ({p_text(own.best_p)})."
    )
    if other.best_p > _SUPPORTED:
        return (
            f'{evidence} The curve can be biased. They support censoring="{_OTHER[plan.censoring]}" '
            f"({p_text(other.best_p)}), so use that."
        )
    if plan.censoring == "before_entry":
        return (
            f"{evidence} The curve can be biased. If everybody who lived to their entry was followed for a while, use "
            'censoring="after_entry", which allows for follow-up that depends on entry.'
        )
    if plan.entry_groups:
        return ""
    return (
        f"{evidence} This fit does not allow for that, so its intervals can be wrong, and so can its curve unless the "
        'event model is right. The method dr with the default censoring_model="product_limit" does.'
    )


def about_censoring(fitted: Fitted) -> None:
    kind = fitted.estimation.plan.censoring
    if not _applies(fitted) or (own := _evidence(fitted, kind)).best_p >= CLEARLY:
        return
    if problem := _problem(fitted, own, _evidence(fitted, _OTHER[kind])):
        warn(problem, "censoring-kind")


def kind_of_censoring(fitted: Fitted) -> Finding | None:
    if not _applies(fitted):
        return None
    plan, found = fitted.estimation.plan, {kind: _evidence(fitted, kind) for kind in _OTHER}
    own = found[plan.censoring]
    problem = _problem(fitted, own, found[_OTHER[plan.censoring]])
    if own.p >= CLEARLY:
        reading = f'The data agree with censoring="{plan.censoring}" ({p_text(own.p)}).'
    elif own.best_p >= CLEARLY:
        reading = f'The data agree with censoring="{plan.censoring}" given the covariates ({p_text(own.best_p)}).'
        if not fitted.cohort.sample.designs["censoring"].names:
            reading += ' censoring_model="cox" allows for them.'
    else:
        reading = (
            problem
            or "The length of follow-up depends on entry, so dr has a censoring curve for each group of entries."
        )
    table = pd.DataFrame([{"censoring": kind, **evidence._asdict()} for kind, evidence in found.items()])
    draw = Picture.of("intervals", list(found), table["z"].to_numpy(), np.ones(2), "Effect of entry on censoring (z)")
    return Finding("Kind of censoring", reading, bool(problem), table, draw, bool(problem))
