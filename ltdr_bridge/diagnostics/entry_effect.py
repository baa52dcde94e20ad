"""Does the time of entry predict the hazard after entry, given the covariates?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from ..data.design import Design
from ..data.outcome import Outcome
from ..engine.fitted import Fitted
from ..errors import collected_warnings
from ..learners.cox.model import Cox
from ..learners.cox.proportional import ProportionalHazards
from ..learners.cox.robust import robust_covariance
from ..nuisance.plan import role_of
from .finding import LEVEL, Finding, Picture, p_text


def _form(fitted: Fitted) -> tuple[Cox, bool]:
    """A Cox model with the event model's ties and strata, and whether it holds all that the fit knows of the hazard."""
    designs, learners = fitted.cohort.sample.designs, fitted.estimation.plan.learners
    event = next((learner.underlying() for name, learner in learners.items() if role_of(name) == "event"), None)
    complete = set(designs["entry"].names) <= set(designs["event"].names)
    if isinstance(event, ProportionalHazards):
        return Cox(ties=getattr(event, "ties", "efron"), strata=event.strata_names()), complete
    return Cox(), complete and not designs["event"].names


def _coefficient(fitted: Fitted, model: Cox, outcome: Outcome) -> tuple[float, float, str]:
    """That of entry, and its standard error; or the reason why there is none."""
    if np.ptp(outcome.entry_rank) == 0:
        return np.nan, np.nan, "everybody entered at the same time"
    if outcome.event.sum() < 2:
        return np.nan, np.nan, "there are too few events"
    covariates, weights = fitted.cohort.sample.designs["event"], fitted.cohort.sample.weights
    name = "entry" + "_" * max((len(str(name)) for name in covariates.names), default=0)  # unlike any covariate's
    design = covariates.beside(Design(outcome.entry[:, None], (name,), (None,)))
    with collected_warnings():
        model.train_on(design, outcome, weights)
    covariance = model.covariance_
    if not covariance[-1, -1] > 0:
        return np.nan, np.nan, "among those at risk together, entry does not vary apart from the covariates"
    if not model.converged_:
        return np.nan, np.nan, "the Cox model with entry in it separates or does not converge"
    if weights is not None or outcome.cluster is not None:
        likelihood = model.likelihood_of(design, outcome, weights)
        covariance = robust_covariance(likelihood, model.coef_, covariance, outcome)
    return float(model.coef_[-1]), float(np.sqrt(covariance[-1, -1])), ""


def _finding(fitted: Fitted, outcome: Outcome, of_cause: str) -> Finding:
    model, complete = _form(fitted)
    coef, se, obstacle = _coefficient(fitted, model, outcome)
    with np.errstate(all="ignore"):
        z, ratio = np.divide(coef, se), np.exp(coef)
    p = float(special.erfc(abs(z) / np.sqrt(2)))
    table = pd.DataFrame([{"term": "entry", "coef": coef, "hazard_ratio": ratio, "se": se, "z": z, "p": p}])
    given = ", given the covariates" * bool(fitted.cohort.sample.designs["event"].names)
    if obstacle:
        reading = f"The effect of entry on the hazard{of_cause} was not tested, because {obstacle}."
    elif p < LEVEL:
        reading = (
            f"People who entered later have a {'higher' if coef > 0 else 'lower'} hazard{of_cause}{given} "
            f"({p_text(p)}). The curve assumes that entry says nothing more about the hazard. "
        )
        reading += (
            "Add covariates that drive both, but not the time of entry itself, and use sensitivity to see how far the "
            "curve could move."
            if complete
            else "This test uses a Cox model on the event model's covariates, so it may see what the fit allows for."
        )
    else:
        reading = f"No sign that the time of entry predicts the hazard{of_cause}{given} ({p_text(p)})."
    draw = Picture.of("intervals", ["entry"], np.array([coef]), np.array([se]), "Log hazard ratio per unit of time")
    return Finding(f"Effect of entry on the hazard{of_cause}", reading, p < LEVEL, table, draw, p < LEVEL and complete)


def entry_effects(fitted: Fitted) -> Iterator[tuple[str, Finding]]:
    """The Wald test of entry as one more covariate of a Cox model, for each cause."""
    sample = fitted.cohort.sample
    if not sample.n_causes:
        yield "entry_effect", _finding(fitted, sample.outcome, "")
    for number, cause in enumerate(fitted.options.cause_names):
        outcome = replace(sample.outcome, event=np.asarray(sample.cause == number))
        yield f"entry_effect/{cause}", _finding(fitted, outcome, f" of cause {cause!r}")
