"""The choices that define an estimate, fixed once and shared by every fold and resample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .learners.base import BaseLearner

METHODS = ("dr", "dr_published", "ipw_q", "reg_t1", "reg_t2", "cw", "product_limit", "naive")
PUBLISHED = ("dr_published", "ipw_q", "reg_t1", "reg_t2")
USE_EVENT_MODEL = ("dr", "dr_published", "reg_t1", "reg_t2")
USE_ENTRY_MODEL = ("dr", "dr_published", "ipw_q", "cw")

# Below this share of events that follow-up could have seen, weighting the uncensored cannot work.
ENOUGH_REACH = 0.95


@dataclass(frozen=True)
class Plan:
    """`censoring` is "none", "after_entry" or "before_entry". `trim` is None for automatic.

    `learners` has an unfitted learner for each model to fit: "event", "entry" and "censoring", and
    "event_published" or "entry_published" where the published methods fit theirs to other rows
    than `dr` does. `impute` makes `dr` fit its entry model to imputed exits. `start` is None unless
    somebody entered before it.
    """

    methods: tuple[str, ...]
    censoring: str
    learners: Mapping[str, BaseLearner]
    trim: float | None
    monotone: bool
    exact: bool
    impute: bool
    start: float | None = None


def needed_models(methods: tuple[str, ...], censoring: str, impute: bool) -> list[str]:
    """The keys of `Plan.learners`, in the order of fitting."""
    others = set(methods) - {"dr"}
    needed = {"event", "entry"} if "dr" in methods else set()
    if others & set(USE_EVENT_MODEL):
        needed.add("event_published" if censoring == "before_entry" else "event")
    if others & set(USE_ENTRY_MODEL):
        needed.add("entry_published" if impute else "entry")
    if censoring != "none" and needed and (censoring == "after_entry" or {"dr", *PUBLISHED} & set(methods)):
        needed.add("censoring")
    return [name for name in ("censoring", "event", "entry", "event_published", "entry_published") if name in needed]


def role_of(model: str) -> str:
    """Whose covariates and learner a model uses."""
    return model.removesuffix("_published")
