"""Which models are fitted, and to which rows. It is decided once, and shared by every fold and resample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..learners.base import BaseLearner

# Below this share of events that follow-up could have seen, weighting the uncensored cannot work.
ENOUGH_REACH = 0.95
# The edition of the rules by which fits are made. A stored fit goes on with its own. Before the third, dr did not
# restore what its trim thins out, imputed exits left out the tail, and the effective size counted other rows.
RULES = 3
FITTING_ORDER = ("censoring", "event", "entry", "event_published", "entry_published")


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
    entry_groups: tuple[float, ...] = ()  # if K is fitted within groups: the last entry of each but the last
    rules: int = RULES

    @property
    def corrected(self) -> bool:
        return self.rules >= 3


def role_of(model: str) -> str:
    """Whose covariates and learner a model uses."""
    return model.partition("/")[0].removesuffix("_published")


def group_names(plan: ModelPlan) -> list[str]:
    """The censoring models of the groups of entry times. They are fitted beside the one for everybody."""
    return [f"censoring/{group}" for group in range(len(plan.entry_groups) + 1) if plan.entry_groups]


def model_names(name: str, n_causes: int) -> list[str]:
    """The fitted models of one learner of the plan: with competing causes, "event/0", "event/1" and so on."""
    return [f"{name}/{cause}" for cause in range(n_causes)] if name == "event" and n_causes else [name]
