"""Which models are fitted, and to which rows. It is decided once, and shared by every fold and resample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..learners.base import BaseLearner
from ..support.arrays import Floats

# Below this share of events that follow-up could have seen, weighting the uncensored cannot work.
ENOUGH_REACH = 0.95
FITTING_ORDER = ("censoring", "event", "entry", "event_published", "entry_published")


class Sketch(NamedTuple):
    """The few cells on which resamples are evaluated: the times that end them, and the marks that pool entries."""

    ends: Floats
    entry_marks: Floats


@dataclass(frozen=True)
class ModelPlan:
    """`learners` has an unfitted learner for each model to fit, in the order of fitting.

    "event_published" and "entry_published" are there where the paper fits its models to other rows than `dr` does.
    """

    learners: Mapping[str, BaseLearner]
    censoring: str  # "none", "after_entry" or "before_entry"
    impute: bool = False  # whether the entry model is fitted to imputed exits
    start: float | None = None  # None unless somebody entered before it
    exact: bool = True
    warm: Mapping[str, BaseLearner] = field(default_factory=dict)  # for resamples, by the name of the fitted model
    sketch: Sketch | None = None


def role_of(model: str) -> str:
    """Whose covariates and learner a model uses."""
    return model.partition("/")[0].removesuffix("_published")


def model_names(name: str, n_causes: int) -> list[str]:
    """The fitted models of one learner of the plan: with competing causes, "event/0", "event/1" and so on."""
    return [f"{name}/{cause}" for cause in range(n_causes)] if name == "event" and n_causes else [name]
