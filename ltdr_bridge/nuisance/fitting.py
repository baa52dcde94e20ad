"""Fitting the event, entry and censoring models to one set of training rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..data.cohort import Sample
from ..data.outcome import Outcome
from ..errors import DataError, labelled
from ..learners.base import BaseLearner
from ..learners.competing import CompetingCurves
from ..learners.cox.model import Cox
from ..learners.curves import Curves, PredictedCurves, SharedCurve
from ..learners.product_limit import ProductLimit
from ..support.arrays import Floats, Ints
from ..support.streams import child_seed, stream
from .distributions import NO_JUMPS, Distributions
from .imputation import points_of
from .observation import ByEntry
from .plan import ModelPlan, group_names, model_names, role_of

Models = dict[str, BaseLearner]
Training = tuple[Ints | None, Outcome, Floats | None]


def curves_of(models: Mapping[str, BaseLearner], name: str, sample: Sample) -> Curves:
    """A model that was not needed, or that had no events to fit, has a curve that stays at 1."""
    if name not in models:
        return NO_JUMPS
    with labelled(f"The {role_of(name)} model"):
        return models[name].curves_for(sample.designs[role_of(name)])


def event_curves(models: Mapping[str, BaseLearner], sample: Sample, plan: ModelPlan) -> Curves:
    """Of freedom from every cause."""
    causes = [curves_of(models, name, sample) for name in model_names("event", sample.n_causes)]
    for curves in causes:
        if plan.start is not None and isinstance(curves, PredictedCurves):
            _require_survivors("event", curves, sample, plan.start)
    return CompetingCurves(causes, len(sample.outcome), plan.exact) if sample.n_causes else causes[0]


def _require_survivors(role: str, curves: Curves, sample: Sample, start: float) -> None:
    """For a model that tells us only its curves, which say nothing once they are 0."""
    at_start = curves.each(curves.steps_at(np.full((len(sample.outcome), 1), start)))
    if np.mean(at_start == 0) > 0.01:
        raise DataError(
            f"The {role} model's curves have fallen to 0 by start={start:g}, as happens when a risk set empties, so "
            "they say nothing about later times. Leave out the rows that end before that gap, or use a Cox model."
        )


def _by_entry(models: Mapping[str, BaseLearner], sample: Sample, plan: ModelPlan) -> ByEntry | None:
    if not plan.entry_groups or "censoring" not in models:
        return None
    times = np.append(-np.inf, curves_of(models, "censoring", sample).times + sample.outcome.tolerance / 2)
    curves = (curves_of(models, name, sample) for name in group_names(plan))
    return ByEntry(np.array(plan.entry_groups), np.vstack([k.table(slice(0, 1), k.steps_at(times)) for k in curves]))


def distributions(
    models: Mapping[str, BaseLearner], sample: Sample, plan: ModelPlan, earliest: float, published: bool = False
) -> Distributions:
    """The curves of the subjects of `sample`, who may be only some of a cohort whose first entry is `earliest`."""
    own = {role: f"{role}_published" for role in ("event", "entry") if published and f"{role}_published" in models}
    event = curves_of(models, own["event"], sample) if "event" in own else event_curves(models, sample, plan)
    entry, uncensored = curves_of(models, own.get("entry", "entry"), sample), curves_of(models, "censoring", sample)
    before_entry = plan.censoring == "before_entry"
    if before_entry and plan.start is not None:
        if isinstance(uncensored, SharedCurve):
            uncensored = uncensored.restarted(plan.start)
        else:
            _require_survivors("censoring", uncensored, sample, plan.start)
    by_entry = None if published else _by_entry(models, sample, plan)
    return Distributions(event, entry, uncensored, before_entry, sample.outcome.tolerance, earliest, by_entry)


def uncensored_weights(models: Mapping[str, BaseLearner], sample: Sample, plan: ModelPlan) -> Floats:
    """Under censoring after entry: 1 / K((exit - entry)-) for an event, and 0 otherwise."""
    outcome = sample.outcome
    uncensored, by_entry = curves_of(models, "censoring", sample), _by_entry(models, sample, plan)
    known = Distributions(NO_JUMPS, NO_JUMPS, uncensored, False, outcome.tolerance, by_entry=by_entry)
    return outcome.event / np.maximum(known.uncensored_before_exit(outcome.entry, outcome.exit), 1 / len(outcome))


def _imputed(models: Models, sample: Sample, plan: ModelPlan, rng: np.random.Generator | None) -> Training:
    """Each censored row as five weighted quantiles of its remaining life or, with `rng`, one draw."""
    outcome = sample.outcome
    censored, complete = np.flatnonzero(~outcome.event), np.flatnonzero(outcome.event)
    curves = event_curves(models, sample.take(censored), replace(plan, start=None))
    points = points_of(plan)
    shares = np.tile(points.shares, (len(censored), 1)) if rng is None else 1 - rng.random((len(censored), 1))
    steps = curves.crossings(curves.steps_at(outcome.exit[censored]), shares)
    beyond = len(outcome.clock)
    clock = np.append(outcome.clock, outcome.clock[-1] + 0.01 * np.ptp(outcome.clock))
    exits = np.append(np.searchsorted(outcome.clock, curves.times), beyond)[steps - 1].ravel()
    rows = np.concatenate((complete, np.repeat(censored, shares.shape[1])))
    exit_rank = np.concatenate((outcome.exit_rank[complete], exits))
    filled = replace(outcome.take(rows), clock=clock, exit_rank=exit_rank, subject=rows)
    weights = np.concatenate((np.ones(len(complete)), np.tile(points.weights, len(censored))))
    return rows, filled.reversed(), weights if rng is None else None


def _own_rows(name: str, plan: ModelPlan, models: Models, sample: Sample, seed: int) -> Training:
    outcome, number = sample.outcome, name.partition("/")[2]
    if role_of(name) == "censoring":
        assert sample.censoring is not None
        if not number:
            return None, sample.censoring, None
        rows = np.flatnonzero(np.searchsorted(plan.entry_groups, outcome.entry) == int(number))
        return rows, sample.censoring.take(rows), None
    if number:
        return None, replace(outcome, event=np.asarray(sample.cause == int(number))), None
    if role_of(name) == "event":
        return None, outcome if name == "event" else outcome.all_events(), None
    if plan.censoring != "after_entry" or outcome.event.all():
        return None, outcome.reversed(), None
    if name == "entry" and plan.impute:
        return _imputed(models, sample, plan, None if plan.learners[name].takes_weights else stream(seed, "imputation"))
    rows, plan = np.flatnonzero(outcome.event), plan if name == "entry" else replace(plan, entry_groups=())
    return rows, outcome.take(rows).reversed(), uncensored_weights(models, sample, plan)[rows]


def training_rows(name: str, plan: ModelPlan, models: Models, sample: Sample, seed: int) -> Training:
    """The rows (None for all), outcome and case weights that a model is fitted to."""
    rows, outcome, weights = _own_rows(name, plan, models, sample, seed)
    if sample.weights is None:
        return rows, outcome, weights
    sampled = sample.weights if rows is None else sample.weights[rows]
    return rows, outcome, sampled if weights is None else sampled * weights


def _seeded(learner: BaseLearner, seed: int, name: str) -> BaseLearner:
    """An unfitted copy, whose `random_state` follows from `seed` unless the user has set it."""
    fresh = learner.unfitted_copy()
    if not isinstance(fresh, Cox | ProductLimit):
        role = ("censoring", "event", "entry").index(role_of(name))
        fresh.seed_with(child_seed(seed, "models", role, *map(int, name.split("/")[1:])))
    return fresh


def _ordinal(number: int) -> str:
    return str(number) + ("th" if 10 < number % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th"))


def _title(name: str) -> str:
    cause = name.partition("/")[2] * (role_of(name) == "event")
    return f"The {role_of(name)} model" + (cause and f" of the {_ordinal(int(cause) + 1)} cause")


def fit_models(plan: ModelPlan, sample: Sample, seed: int, warm: Mapping[str, BaseLearner] | None = None) -> Models:
    """A resample has `warm` learners, by the name of the model, which start from those fitted to the cohort."""
    if not sample.outcome.event.any():
        raise DataError("There are no events among the rows that the models are fitted to. Use fewer folds.")
    models: Models = {}
    names = [(name, key) for key in plan.learners for name in model_names(key, sample.n_causes)]
    names[1:1] = [(name, "censoring") for name in group_names(plan)]
    for name, key in names:
        with labelled(_title(name)):
            rows, outcome, weights = training_rows(name, plan, models, sample, seed)
            if outcome.event.any():
                design = sample.designs[role_of(name)]
                design = design if rows is None else design.take(rows)
                fresh = _seeded((warm or {}).get(name, plan.learners[key]), seed, name)
                if not plan.exact:
                    fresh.allow_approximation()
                models[name] = fresh.train_on(design, outcome, weights)
    return models
