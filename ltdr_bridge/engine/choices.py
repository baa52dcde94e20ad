"""The automatic choices among the options, made once on the whole cohort."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..data.cohort import Sample
from ..data.outcome import Outcome
from ..errors import DataError, collected_warnings, labelled
from ..estimators.method import METHODS, Method
from ..estimators.product_limit import ProductLimitScores
from ..learners.base import BaseLearner
from ..nuisance.fitting import fit_models, uncensored_weights
from ..nuisance.follow_up import entry_groups
from ..nuisance.plan import ENOUGH_REACH, FITTING_ORDER, ModelPlan, role_of
from ..options import Options

EXACT_UP_TO = 2_000
BOOTSTRAP_UP_TO = 20_000
FOLDS, REPLICATES = 10, 200
# A larger cohort gets few replicates; beyond this size only if they are quick, or the overlap is poor.
FEW_REPLICATES, SLOW_REPLICATES_UP_TO = 30, 100_000


def replicates_for(options: Options, size: int, cross_fitted: bool, needed: bool) -> int:
    """Replicates are `needed` at any size if they cost little, or the influence curve is known to be too narrow."""
    if options.bootstrap != "auto":
        return options.bootstrap
    if options.interval == "percentile" or not (cross_fitted or size > BOOTSTRAP_UP_TO):
        return REPLICATES
    has_models = any(METHODS[name].models for name in options.methods) or options.treatment is not None
    return FEW_REPLICATES if has_models and not cross_fitted and (needed or size <= SLOW_REPLICATES_UP_TO) else 0


def shared_out(replicates: int, imputations: int) -> int:
    """Each imputation's share. A variance takes two."""
    return replicates and max(-(-replicates // imputations), 2)


def are_few(options: Options, replicates: int) -> bool:
    return options.bootstrap == "auto" and replicates == FEW_REPLICATES


def methods_for(options: Options) -> tuple[Method, ...]:
    methods = tuple(METHODS[name] for name in options.methods)
    for option in options.extensions:
        if refusing := [method.name for method in methods if not method.honours(option)]:
            able = [name for name, method in METHODS.items() if method.honours(option)]
            raise DataError(f"{', '.join(refusing)} cannot be used with {option}=. Choose from {', '.join(able)}.")
    return methods


def _effective_start(outcome: Outcome, start: float | None) -> float | None:
    """The start as a time of the cohort's clock where it is tied with one; None if nobody entered before it."""
    if start is None or start <= outcome.entry.min() + outcome.tolerance:
        return None
    nearest = outcome.clock[np.searchsorted(outcome.clock, start + outcome.tolerance, side="right") - 1]
    return float(nearest if nearest >= start - outcome.tolerance else start)


def _needed(methods: Sequence[Method], censoring: str, impute: bool = False, grouped: bool = False) -> list[str]:
    needed = {"event"} if impute else set()
    own_fit = {"event": censoring == "before_entry", "entry": impute or grouped}
    for method in methods:
        needed |= {f"{role}_published" if method.published and own_fit[role] else role for role in method.models}
        if method.models and (censoring == "after_entry" or (censoring == "before_entry" and method.uses_censoring)):
            needed.add("censoring")
    return [name for name in FITTING_ORDER if name in needed]


def _reach(plan: ModelPlan, sample: Sample, seed: int) -> float:
    """The share of events that follow-up is long enough to see."""
    if plan.censoring == "none":
        return 1.0
    if plan.censoring == "before_entry":
        ones = np.ones(len(sample.outcome))
        weights = ones if sample.weights is None else sample.weights
        return float(1 - ProductLimitScores(sample.outcome, ones, weights, plan.start).values[0, -1])
    only_censoring = replace(plan, learners={"censoring": plan.learners["censoring"]})
    with collected_warnings():  # the fit proper repeats them
        weights = uncensored_weights(fit_models(only_censoring, sample, seed), sample, plan)
    return float(np.average(weights, weights=sample.weights))


def plan_models(
    options: Options,
    methods: Sequence[Method],
    learners: Mapping[str, BaseLearner],
    sample: Sample,
    whole: Sample,
) -> tuple[ModelPlan, float]:
    """From a learner for each role, the models to fit to these data; and the reach.

    The sample may be one arm, so its covariates are checked in the `whole` cohort.
    """
    censoring = "none" if sample.censoring is None else options.censoring
    roles = dict.fromkeys(map(role_of, _needed(methods, censoring)))
    weighted = options.sample_weight is not None or options.sample_strata is not None
    for role in [*roles, *["censoring"] * (censoring == "after_entry")]:
        with labelled(f"The {role} model"):
            if weighted and not learners[role].takes_weights:
                raise DataError(
                    f"{learners[role]!r} takes no case weights, which sample_weight and sample_strata need."
                )
            if role in roles:
                learners[role].check_covariates(whole.designs[role])
    exact = len(sample.outcome) <= EXACT_UP_TO if options.exact == "auto" else options.exact
    plan = ModelPlan(learners, censoring, start=_effective_start(sample.outcome, options.start), exact=exact)
    by_name = isinstance(options.censoring_model, str) and not learners["censoring"].uses_covariates
    if censoring == "after_entry" and by_name and any(method.models and not method.published for method in methods):
        plan = replace(plan, entry_groups=entry_groups(sample))
    grouped = bool(plan.entry_groups)
    reach, impute = _reach(plan, sample, options.random_state), False
    if censoring == "after_entry":
        users, takes_weights = (
            [method for method in methods if "entry" in method.models],
            learners["entry"].takes_weights,
        )
        impute = any(not method.published for method in users) and (reach < ENOUGH_REACH or not takes_weights)
        if not takes_weights and (refused := [method.name for method in users if method.published]):
            raise DataError(
                f"Under censoring after entry, {', '.join(refused)} would need an entry model with case weights, and "
                f'{learners["entry"]!r} takes none. Use methods="dr", or another entry model.'
            )
    needed = {name: learners[role_of(name)] for name in _needed(methods, censoring, impute, grouped)}
    return replace(plan, impute=impute, learners=needed), reach
