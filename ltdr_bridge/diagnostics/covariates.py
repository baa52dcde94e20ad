"""Warnings about covariates that a regression cannot bear: a far value that moves it, and too few events."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.columns import matching_columns, where
from ..data.covariates import parse_terms
from ..data.design import Design
from ..engine.analysis import Analysis
from ..engine.fitted import Fitted
from ..errors import DataError, collected_warnings, warn
from ..learners.base import BaseLearner
from ..learners.cox.model import Cox
from ..nuisance.fitting import training_rows
from ..nuisance.plan import role_of
from ..nuisance.propensity import propensities
from ..support.arrays import Bools, Floats

# A far value lies beyond an empty stretch this many times as wide as the middle 95% of the other values.
GAP = 1.5
# It matters if it moves a model's coefficients by so many standard errors, and the other subjects' log hazards or
# log odds by so much, as a standard deviation. More is allowed for a value that may be the tail of a skewed covariate.
LEAST_ERRORS, LEAST_CHANGE, LEAST_CHANGE_BY_TAIL = 2.0, 0.1, 0.25
# Below this the simulated bias passes 0.02. It comes from the small risk sets, so large strata with rare events are
# let be. With only a few strata it is small beside the error.
EVENTS_PER_STRATUM = 25
# The bias of many coefficients passes half a standard error when each has fewer events than there are coefficients.
# These are the least and the most events that are asked for.
EVENTS_PER_COEFFICIENT = 10, 25
LARGE_STRATUM, FEWEST_STRATA = 100, 5


class Move(NamedTuple):
    """What some rows do to the fit of the others: the log likelihood that those lose, and their change of log risk."""

    loss: float
    change: float


class Far(NamedTuple):
    """The far `rows` of a column. They are a `tail` if none of them is far on the scale of logarithms."""

    column: str
    rows: Bools
    tail: bool

    @classmethod
    def of(cls, column: str, values: Floats) -> Far:
        rows = _far(values)
        tail = rows.any() and values.min() >= 0 and values[rows].min() > np.median(values)
        return cls(column, rows, bool(tail and not _far(np.log(values[values > 0]))[rows[values > 0]].any()))

    def matters(self, move: Move) -> bool:
        return 2 * move.loss > LEAST_ERRORS**2 and move.change > (LEAST_CHANGE_BY_TAIL if self.tail else LEAST_CHANGE)


def _highest_ordinary(ordered: Floats) -> float:
    """The value before the first wide gap among the top five, or the top 2%; without a gap, the last."""
    size = len(ordered)
    last = np.arange(size - 1 - min(max(5, size // 50), size // 10), size - 1)
    margin = last // 40
    width = ordered[last - margin] - ordered[margin]
    width = np.where(width > 0, width, ordered[last] - ordered[0])
    before_gap = last[(width > 0) & (ordered[last + 1] - ordered[last] > GAP * width)]
    return float(ordered[before_gap[0] if len(before_gap) else -1])


def _far(values: Floats) -> Bools:
    ordered = np.sort(values)
    return (values > _highest_ordinary(ordered)) | (values < -_highest_ordinary(-ordered[::-1]))


def _far_rows(fitted: Fitted, role: str, design: Design, strata: list[Hashable]) -> Iterator[Far]:
    """In the columns that a model reads, and then in any other rows for its formula's terms, such as a logarithm.

    With a treatment, `design` and the rows are those of all the arms.
    """
    cohort, design = fitted.cohort, design.without(strata)
    columns = {name: design.values[:, j] for j, name in enumerate(design.names) if design.levels[j] is None}
    table, own = cohort.columns.table if cohort.coded_on is None else cohort.coded_on, fitted.options.own_covariates
    given = fitted.options.covariates if own(role) is None else own(role)
    read = parse_terms(table, given).columns if isinstance(given, str) else tuple(columns)
    seen = np.zeros(len(design), dtype=bool)
    for name in read:
        if name in columns or (name not in strata and table[name].dtype.kind in "iuf"):
            far = Far.of(f"Column {name!r}", columns[name] if name in columns else table[name].to_numpy(dtype=float))
            seen |= far.rows
            yield far
    for name, values in columns.items():
        if name not in read and ((far := Far.of(f"The term {name!r}", values)).rows & ~seen).any():
            seen |= far.rows
            yield far


def _move_of_hazards(fitted: Fitted, name: str, learner: BaseLearner, far: Bools) -> Move:
    """A plain Cox model stands in for the learner, so that nothing slow or foreign is fitted again."""
    estimation, sample = fitted.estimation, fitted.estimation.sample
    far = far[fitted.analysis.arm == fitted.number]
    rows, outcome, weights = training_rows(name, estimation.plan, fitted.folds[0].models, sample, estimation.seed)
    design = sample.designs[role_of(name)]
    design, kept = (design, ~far) if rows is None else (design.take(rows), ~far[rows])
    if kept.all() or not outcome.event[kept].any():
        return Move(0.0, 0.0)
    others = design.take(kept), outcome.take(kept), None if weights is None else weights[kept]
    with_them = Cox(strata=learner.strata_names()).train_on(design, outcome, weights)
    without = Cox(strata=learner.strata_names()).train_on(*others)
    loss = without.log_likelihood_ - without.likelihood_of(*others).at(with_them.coef_).log_likelihood
    return Move(loss, float(np.std(without.centred_rows(others[0])[0] @ (without.coef_ - with_them.coef_))))


def _move_of_propensity(treatment: Analysis, far: Bools) -> Move:
    design, arm, weights = (
        treatment.whole.sample.designs["treatment"],
        treatment.arm,
        treatment.whole.survey.row_weights,
    )
    kept, n_arms = ~far, len(treatment.plans)
    with_them = propensities(design, arm, n_arms, weights, None, "logistic", 0)[kept]
    without = propensities(design.take(kept), arm[kept], n_arms, weights[kept], None, "logistic", 0)
    gain = np.log(without / with_them)
    loss = weights[kept] @ gain[np.arange(len(gain)), arm[kept]]
    return Move(float(loss), float((gain - gain[:, :1]).std(axis=0).max()))


def _regressions(fitted: Fitted) -> dict[str, BaseLearner]:
    """The models that have coefficients. Forests, splines and stacks bound the pull of a value, and shrink."""
    models, designs = fitted.folds[0].models, fitted.estimation.sample.designs
    return {name: model for name, model in models.items() if not model.flexible and designs[role_of(name)].names}


def _strata(learner: BaseLearner, design: Design) -> list[Hashable]:
    return [matching_columns(design.names, name)[0] for name in learner.strata_names()]


def _suspects(fitted: Fitted) -> Iterator[tuple[str, Far, Callable[[Bools], Move]]]:
    """A model's role, the far rows of a column, and how to find what they do to that model."""
    analysis, designs = fitted.analysis, fitted.analysis.whole.sample.designs
    for name, learner in _regressions(fitted).items():
        role = role_of(name)
        for far in _far_rows(fitted, role, designs[role], _strata(learner, designs[role])):
            yield role, far, partial(_move_of_hazards, fitted, name, learner)
    if not isinstance(analysis.classifier, str):
        return
    if any(weighting.propensity is not None for weighting in fitted.weightings.values()):
        for far in _far_rows(fitted, "treatment", designs["treatment"], []):
            yield "treatment", far, partial(_move_of_propensity, analysis)


def _models(roles: list[str]) -> str:
    return f"the {roles[0]} model" if len(roles) == 1 else f"the {', '.join(roles[:-1])} and {roles[-1]} models"


def _about_far_values(fitted: Fitted) -> None:
    """The message has no value in it, since a report that hides the subjects shows it."""
    own, moved = fitted.analysis.arm == fitted.number, dict[tuple[str, str], list[str]]()
    for role, far, move in _suspects(fitted):
        if far.rows[own].any():
            with collected_warnings(), suppress(DataError):  # the other rows alone may not give a fit
                if far.matters(move(far.rows)):
                    moved.setdefault((far.column, where(fitted.cohort.labels, far.rows[own])), []).append(role)
    for (column, rows), roles in moved.items():
        warn(
            f"{column} is far from its other values in {rows}, which changes {_models(list(dict.fromkeys(roles)))} "
            "for everybody else. That can undo the adjustment and bias the curve. Check for a typing error, another "
            "unit, or a code for a missing value, which belongs in na_values=. Only if the values are real "
            "measurements, cap the covariate or take its logarithm.",
            "far-values",
        )


def _events_of(fitted: Fitted, role: str) -> Bools:
    """Everybody has an entry, but the entry model may be fitted to the uncensored alone."""
    plan, event = fitted.estimation.plan, fitted.estimation.sample.outcome.event
    everybody = role == "entry" and (plan.censoring != "after_entry" or plan.impute)
    return np.ones(len(event), dtype=bool) if everybody else event


def _about_few_events(fitted: Fitted) -> None:
    learners = {role_of(name): learner for name, learner in _regressions(fitted).items()}
    thin, crowded = dict[str, list[str]](), dict[tuple[int, str], list[str]]()
    for role in (role for role in ("event", "entry") if role in learners):
        design, events = fitted.estimation.sample.designs[role], _events_of(fitted, role)
        strata = _strata(learners[role], design)
        if strata:
            stratum = np.unique(design.select(strata).values, axis=0, return_inverse=True)[1].ravel()
            counts = np.bincount(stratum, events)
            small = (counts < EVENTS_PER_STRATUM) & (np.bincount(stratum) < LARGE_STRATUM)
            if len(counts) >= FEWEST_STRATA and small[stratum].mean() > 0.25:
                thin.setdefault(f"{len(counts):,} strata", []).append(role)
        terms = zip(design.names, design.levels, strict=True)
        size = sum(1 if levels is None else len(levels) - 1 for name, levels in terms if name not in strata)
        # A ridge penalty on standardised terms informs each coefficient about as much as that many events.
        needed = int(np.clip(size, *EVENTS_PER_COEFFICIENT))
        if events.sum() + getattr(learners[role].underlying(), "penalty", 0) < needed * size:
            crowded.setdefault((needed, f"{size:,} coefficient{'s' * (size > 1)}"), []).append(role)
    for count, roles in thin.items():
        warn(
            f"Many subjects are in strata with fewer than {EVENTS_PER_STRATUM} events, among the {count} in "
            f"{_models(roles)}. Such small strata bias the curve, and its intervals do not allow for "
            "that. Merge strata, or use the variable as an ordinary covariate. Keep the subjects: dropping strata for "
            "having few events makes survival too low.",
            "few-events",
        )
    for (needed, count), roles in crowded.items():
        warn(
            f"There are fewer than {needed} events for each coefficient of {_models(roles)} ({count}). "
            "That can bias the curve, and its intervals do not allow for it. Merge rare categories, or use fewer "
            "covariates, but keep those that drive both the event and entry or treatment.",
            "few-events",
        )


def about_covariates(fitted: Fitted) -> None:
    """Warn of far values that move a model, and of too few events for its strata or coefficients."""
    _about_far_values(fitted)
    _about_few_events(fitted)
