"""The warnings that a fit gives about its own reliability."""

from __future__ import annotations

import numpy as np

from ..data.cohort import Sample
from ..data.columns import matching_columns
from ..data.outcome import Outcome
from ..engine.fitted import Fitted
from ..engine.overlap import FEWEST_EFFECTIVE, SMALL_COHORT, TRIM_FACTOR, Overlap
from ..errors import warn
from ..estimators.product_limit import ProductLimitScores
from ..inference.estimate import MethodCurves, effective_size
from ..learners.cox.proportional import ProportionalHazards
from ..nuisance.plan import ModelPlan
from .censoring import about_censoring
from .covariates import about_covariates
from .restoring import about_restoring


def about_tied_entries(sample: Sample, plan: ModelPlan) -> None:
    """Warn of a tie like that at the earliest entry, which a few earlier entries keep from being treated as one."""
    learner = plan.learners.get("entry", plan.learners.get("entry_published"))
    if learner is None or not isinstance(learner.underlying(), ProportionalHazards):
        return
    outcome, design = sample.outcome, sample.designs["entry"]
    layers = design.select([matching_columns(design.names, name)[0] for name in learner.strata_names()])
    if len(layers.names) == len(design.names):
        return
    stratum = np.unique(layers.values, axis=0, return_inverse=True)[1].ravel() if layers.names else np.zeros(1)
    for code in np.unique(stratum):
        rows = outcome.take(stratum == code) if layers.names else outcome
        entering = np.bincount(rows.entry_rank, minlength=len(rows.clock))
        entering[outcome.entry_rank.min()] = 0
        tied = (entering > max(0.1 * len(rows), 10)) & (entering > 0.9 * rows.at_risk_after())
        for rank in np.flatnonzero(tied)[:1]:
            warn(
                f"{entering[rank]:,} subjects enter at time {rows.clock[rank]:g}, and are nearly all of those at risk "
                f"then{' in their stratum' * bool(layers.names)}, but others entered earlier. Such a tie shrinks the "
                "coefficients of a Cox entry model, so the curve is right only if the event model is. Move the few "
                "earlier entries up to that time, and drop those who had left by then; the curve then begins there. "
                "If groups begin at different times, use by= instead.",
                "tied-entries",
            )
            return


def about_assumptions(fitted: Fitted) -> None:
    methods = fitted.estimation.methods
    for caveat in dict.fromkeys(caveat for method in methods for caveat in method.caveats):
        if caveat.applies(fitted.estimation.plan.censoring, fitted.reach):
            names = ", ".join(method.name for method in methods if caveat in method.caveats)
            warn(caveat.text.format(methods=names, reach=fitted.reach), "method-assumption")


def weights_remedy(outcome: Outcome, weights: np.ndarray) -> str:
    """Say whether the subjects with the largest weights are late entrants or early events."""
    heaviest = np.argsort(-np.abs(weights))[:5]
    share, late = weights[heaviest] ** 2, outcome.entry[heaviest] > np.median(outcome.entry)
    if share @ late > share.sum() / 2:
        return (
            f"The subjects with the largest weights entered late, from time {outcome.entry[heaviest][late].min():g} "
            "on, when few people like them are still alive. Refit without the latest entrants, which narrows the "
            "population to people who would enter earlier."
        )
    return (
        "The subjects with the largest weights were at risk at a time when few people had entered. Refit with a "
        "later start."
    )


def _instability(found: Overlap) -> str:
    evidence = (
        f"a trim {TRIM_FACTOR:g} times the automatic one moves it by {found.shift_with_trim:.1f} standard errors"
        if found.shift_with_trim > 1
        else f"its standard error is {found.error_ratio:.0f} times that of the product-limit curve"
        if found.effective_size >= FEWEST_EFFECTIVE
        else f"its effective sample size is {found.effective_size:.0f}"
    )
    return f"The dr curve is unstable, because some people had almost no chance of being seen: {evidence}."


def overlap_text(fitted: Fitted, found: Overlap) -> str:
    """Why the overlap is poor, and the first thing to try."""
    cause = found.unseen_covariate if found.extrapolates else None
    if found.unstable:
        parts = [_instability(found)]
        if found.heavy_covariate is not None:
            parts.append(f"They differ from the others most of all in {found.heavy_covariate!r}.")
    else:
        parts = [
            f"An estimated {found.unseen:.0%} of the population have their event at a time when almost nobody with "
            "their covariates is under observation, so that part of the dr curve rests on the event model alone."
        ]
    if cause is not None:
        parts.append(
            f"The cause is {cause!r}, which nearly fixes the time of entry. Leave it out only if it does not affect "
            "the hazard."
        )
    elif found.unstable and fitted.options.population == "source":
        parts.append(
            'population="enrolled" gives a steadier curve, that of people with the covariates of those who enrolled.'
        )
    elif found.unstable:
        parts.append("Refit with a later start.")
    return " ".join(parts)


def about_overlap(fitted: Fitted, found: Overlap) -> None:
    if found.poor:
        narrow = " The intervals are too narrow, so use bootstrap=200."
        warn(overlap_text(fitted, found) + narrow * (not fitted.resampled), "poor-overlap")
    if found.shift_from_automatic > 1:
        warn(
            f"The trim of {fitted.options.trim} moves the dr curve by {found.shift_from_automatic:.1f} standard "
            "errors from where the automatic trim puts it. A larger trim leans more on the entry model, and "
            "leaves out people who are rarely seen. The intervals do not allow for that.",
            "trim-matters",
        )


def followed_weights(fitted: Fitted) -> np.ndarray:
    """The sampling weights of the subjects followed after the start; 1 where none were given."""
    cohort, sample = fitted.cohort, fitted.cohort.sample
    if sample.weights is None:
        return np.ones(len(cohort.followed))
    return sample.weights[sample.outcome.beyond(cohort.start)]


def has_heavy_weights(fitted: Fitted, estimate: MethodCurves) -> bool:
    """Whether the weights are far more uneven than sampling and truncation make those of the product-limit curve."""
    size, followed = estimate.effective_sample_size, fitted.cohort.followed
    if size >= 0.15 * len(followed):
        return False
    sampled = followed_weights(fitted)
    plain = sampled * ProductLimitScores(followed, np.ones(len(followed)), sampled).weights
    return bool(3 * size < plain.sum() ** 2 / (plain @ plain))


def about_weights(fitted: Fitted) -> None:
    cohort, size = fitted.cohort, len(fitted.cohort.followed)
    if size < SMALL_COHORT and (worth := effective_size(fitted.counted_weights)) < FEWEST_EFFECTIVE:
        warn(
            f"The effective sample size is small: {worth:.0f}, of {size} subjects. The "
            "curve is unstable and its intervals may be too narrow.",
            "unstable-weights",
        )
    others = {
        name: found for name, found in fitted.estimates.items() if not fitted.overlap or name != fitted.overlap.method
    }
    modelled = {method.name for method in fitted.estimation.methods if method.models}
    if heavy := {
        name: found for name, found in others.items() if name in modelled and has_heavy_weights(fitted, found)
    }:
        sizes = ", ".join(f"{found.effective_sample_size:.0f} for {name}" for name, found in heavy.items())
        warn(
            f"A few of the {size:,} subjects carry most of the weight: the effective sample size is {sizes}. The "
            "curve is unstable and its intervals may be too narrow. "
            + weights_remedy(cohort.sample.outcome, next(iter(heavy.values())).weights),
            "unstable-weights",
        )
    for name, estimate in fitted.estimates.items():
        values = np.concatenate([curve.values for curve in estimate.curves.values()])
        if values.min() < -0.1 or values.max() > 1.1:
            warn(
                f"The raw {name} curve runs from {values.min():.3g} to {values.max():.3g}, well outside [0, 1]: some "
                "subjects had almost no chance of being seen. Use a later start, or leave out covariates that do not "
                "affect the hazard.",
                "unstable-weights",
            )


def about_errors(fitted: Fitted) -> None:
    missing = [name for name, estimate in fitted.estimates.items() if not estimate.has_errors]
    if missing and not fitted.resampled:
        warn(
            f"There is no influence-curve standard error for {', '.join(missing)}, so se, lower and upper are NaN. "
            "Use bootstrap=200 to get them.",
            "no-intervals",
        )


def about_design(fitted: Fitted) -> None:
    design = fitted.estimation.survey
    if design.cluster is not None and (freedom := len(np.unique(design.cluster)) - len(design.stratum_sizes)) < 15:
        warn(
            f"There are only {freedom} more clusters than strata, so the intervals are too narrow."
            if len(design.stratum_sizes)
            else f"There are only {freedom} clusters, so the intervals are too narrow.",
            "few-clusters",
        )


def about_fit(fitted: Fitted) -> None:
    """Every warning that follows from the fitted state, but for those of `start.py`."""
    if fitted.estimation.eventless:
        warn(
            "There are no events, so the curve is flat. It has no interval, since the data cannot give one.",
            "no-events",
        )
        return
    about_design(fitted)
    about_tied_entries(fitted.cohort.sample, fitted.estimation.plan)
    about_assumptions(fitted)
    about_covariates(fitted)
    about_censoring(fitted)
    about_weights(fitted)
    about_restoring(fitted)
    if fitted.overlap:
        about_overlap(fitted, fitted.overlap)
    about_errors(fitted)
