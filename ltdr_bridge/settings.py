"""The options of `fit`, checked, and the automatic choices among them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ._checks import check_choice, check_count, check_number
from .data.cohort import Sample
from .data.outcome import Outcome
from .errors import DataError, collected_warnings, labelled
from .estimators.classical import product_limit_curve
from .learners.base import BaseLearner
from .nuisance.fitting import fit_models, uncensored_weights
from .plan import ENOUGH_REACH, METHODS, Plan, needed_models, role_of

EXACT_UP_TO = 2_000
BOOTSTRAP_UP_TO = 20_000


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def read_methods(methods: object) -> tuple[str, ...]:
    if isinstance(methods, str) and methods == "all":
        return METHODS
    names = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    if not names:
        raise DataError(f"methods is empty; choose from {', '.join(METHODS)}.")
    return tuple(dict.fromkeys(check_choice("methods", name, METHODS) for name in names))


def read_trim(trim: object) -> float | None:
    return None if is_auto(trim) else check_number("trim", 0 if trim is None else trim, 0, 1)


def read_bootstrap(bootstrap: object, interval: str, size: int, cross_fitted: bool) -> int:
    if is_auto(bootstrap):
        return 0 if interval != "percentile" and (cross_fitted or size > BOOTSTRAP_UP_TO) else 200
    count = check_count("bootstrap", bootstrap, 0)
    if count == 1:
        raise DataError("bootstrap must be 0, for influence-curve intervals, or at least 2.")
    if count == 0 and interval == "percentile":
        raise DataError('interval="percentile" needs bootstrap replicates, but bootstrap is 0.')
    return count


def follow_up_reach(plan: Plan, sample: Sample, seed: int) -> float:
    """The share of events that follow-up is long enough to see."""
    if plan.censoring == "before_entry":
        followed = sample.outcome.from_start(plan.start)
        ones = np.ones(len(followed))
        return float(1 - product_limit_curve(followed, ones, ones, with_errors=False).values[-1])
    if plan.censoring == "none":
        return 1.0
    only_censoring = replace(plan, learners={"censoring": plan.learners["censoring"]})
    with collected_warnings():  # the fit proper repeats them
        return float(uncensored_weights(fit_models(only_censoring, sample, seed), sample).mean())


def settle(plan: Plan, sample: Sample, seed: int) -> tuple[Plan, float]:
    """From a plan with a learner for each role, the one to carry out on these data, and the reach."""
    roles: Mapping[str, BaseLearner] = plan.learners
    if sample.censoring is None:
        plan = replace(plan, censoring="none")
    for role in dict.fromkeys(map(role_of, needed_models(plan.methods, plan.censoring, False))):
        with labelled(f"The {role} model"):
            roles[role]._check(sample.designs[role])
    reach = follow_up_reach(plan, sample, seed)
    after_entry = plan.censoring == "after_entry"
    impute = after_entry and "dr" in plan.methods and (reach < ENOUGH_REACH or not roles["entry"]._takes_weights)
    needed = needed_models(plan.methods, plan.censoring, impute)
    if after_entry and not roles["entry"]._takes_weights and ("entry_published" if impute else "entry") in needed:
        raise DataError(
            f"Under censoring after entry, dr_published, ipw_q and cw need an entry model with case weights, and "
            f'{roles["entry"]!r} takes none. Use methods="dr", or another entry model.'
        )
    return replace(plan, impute=impute, learners={name: roles[role_of(name)] for name in needed}), reach


def effective_start(outcome: Outcome, start: float | None) -> float | None:
    """The start as a time of the cohort's clock where it is tied with one; None if nobody entered before it."""
    if start is None or start <= outcome.entry.min() + outcome.tolerance:
        return None
    nearest = outcome.clock[np.searchsorted(outcome.clock, start + outcome.tolerance, side="right") - 1]
    return float(nearest if nearest >= start - outcome.tolerance else start)
