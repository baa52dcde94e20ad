"""All the checks that apply to a fitted cohort."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..engine.fitted import Fitted
from ..parallel.executor import one_thread
from ..support.checks import check_count
from . import overlap
from .censoring import kind_of_censoring
from .entry_effect import entry_effects
from .finding import Finding
from .hazards import cox_checks
from .independence import quasi_independence
from .restoring import MOST_RESTORED


def _weighed(fitted: Fitted, models: dict[str, Finding]) -> dict[str, Finding]:
    """A flagged model is grave where the other one cannot make up for it."""
    flagged = {name.partition("_")[0] for name, finding in models.items() if finding.flagged}
    alone = {method.models[0] for method in fitted.estimation.methods if len(method.models) == 1}
    needs_event = fitted.estimation.plan.impute or fitted.options.population == "enrolled"
    needs_entry = any(estimate.restored > MOST_RESTORED for estimate in fitted.estimates.values())
    exposed = flagged if len(flagged) == 2 else alone | {*["event"] * needs_event, *["entry"] * needs_entry}
    return {name: replace(f, grave=f.flagged and name.partition("_")[0] in exposed) for name, f in models.items()}


def diagnose(fitted: Fitted, strata: Any, draws: int) -> dict[str, Finding]:
    check_count("draws", draws, 100)
    if fitted.estimation.eventless:
        return {}
    with one_thread():
        findings = {
            "quasi_independence": quasi_independence(fitted, strata),
            **dict(entry_effects(fitted)),
            "overlap": overlap.overlap(fitted) if fitted.folds[0].models else None,
            "weights": overlap.weights(fitted),
            "trim": overlap.trim(fitted),
            "influence": overlap.influence(fitted),
            "at_risk": overlap.at_risk(fitted),
            "follow_up": overlap.follow_up(fitted),
            "censoring": kind_of_censoring(fitted),
            **_weighed(fitted, dict(cox_checks(fitted, draws))),
        }
    return {name: finding for name, finding in findings.items() if finding is not None}
