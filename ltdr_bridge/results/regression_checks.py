"""Whether the events that were seen can support a regression."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import DataError, warn
from ..support.arrays import Floats
from . import questions
from .model_terms import ModelTerms
from .views import View

_EVENTS_PER_TERM, _EVENTS_PER_CATEGORY = 10, 5


def _events(view: View, time: float, curves: Sequence[int]) -> Floats:
    """As (subjects of the analysis, curves). A subject's event counts only in the arm that they were in."""
    fitted, cohort = view.fitted, view.fitted.cohort
    outcome, cause = cohort.sample.outcome, cohort.sample.cause
    counted = outcome.event & outcome.beyond(cohort.start) & ~outcome.beyond(time)
    found = np.zeros((len(fitted.analysis.arm), len(curves)))
    own = fitted.analysis.arm == fitted.number if fitted.analysis.treated else slice(None)
    found[own] = np.column_stack([counted if curve == 0 else counted & (cause == curve - 1) for curve in curves])
    return found


def _by_category(model: ModelTerms, events: Floats) -> Iterator[tuple[str, float]]:
    """The fewest events of any curve in each category of each factor, or of each interaction of factors."""
    for term in model.terms:
        values = model.values[:, term.columns]
        if np.isin(values, (0, 1)).all():
            for column, own in zip(term.columns, values.T, strict=True):
                yield model.names[column], (own @ events).min()
            if (rest := 1 - values.max(axis=1)).any():
                yield term.reference or f"the reference of {term.label}", (rest @ events).min()


def check_events(
    views: Sequence[View], models: Sequence[ModelTerms], time: float, curves: Sequence[int], ratios: bool
) -> None:
    """There is a model for each imputation, and the worst of them counts."""
    for view in views:
        with view.named():
            questions.values([time]).arguments(view, view.fitted.curve("dr"))  # warns of a time outside the data
    events = np.vstack([_events(view, time, curves) for view in views])
    when = f"{' of one of the causes' * (len(curves) > 1)} by time {time:g}"
    if not (fewest := events.sum(axis=0).min()):
        raise DataError(f"There are no events{when}.")
    if fewest < _EVENTS_PER_TERM * len(models[0].names):
        warn(
            f"There are only {fewest:.0f} events{when}, which is fewer than {_EVENTS_PER_TERM} for each coefficient. "
            "The estimates can be biased and their intervals too narrow. Use fewer terms or a later time.",
            "few-events",
        )
    counts = (pair for model in models for pair in _by_category(model, events))
    name, fewest = min(counts, key=lambda pair: pair[1], default=("", np.inf))
    if ratios and not fewest:
        raise DataError(
            f"There is no ratio, because {name} has no events{when}{' in one of the imputations' * (len(models) > 1)}. "
            "Merge categories, or use a later time."
        )
    if fewest < _EVENTS_PER_CATEGORY:
        warn(
            f"Only {fewest:.0f} of the events{when} are in {name}, so its estimate and interval are unreliable. Merge "
            "it with another category.",
            "few-events",
        )
