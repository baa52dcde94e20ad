"""How a fit was made: by which software, and from which rows."""

from __future__ import annotations

import importlib.metadata
import platform
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..backends.r.session import call, require
from ..errors import BackendError
from ..intake.flow import SPELLS
from ..version import __version__
from .facts import counts
from .views import View

ANALYSED = "Subjects analysed"
_installed = cache(importlib.metadata.version)


def software(views: Sequence[View]) -> dict[str, str]:
    """The versions that are in use now."""
    found = {"ltdr_bridge": __version__, "Python": platform.python_version()}
    found |= {
        name: sys.modules[name].__version__
        for name in ("numpy", "pandas", "scipy", "numba", "formulaic")
        if name in sys.modules
    }
    learners = [learner.underlying() for view in views for learner in view.fitted.estimation.plan.learners.values()]
    if any(type(learner).__module__.endswith("lifelines") for learner in learners):
        found["lifelines"] = _installed("lifelines")
    if packages := sorted({learner.r_package for learner in learners if learner.r_package}):
        try:
            found |= {
                "R": call("r_version")[0],
                "rpy2": _installed("rpy2"),
                **{name: require(name) for name in packages},
            }
        except BackendError:
            found["R"] = "of unknown version"
    return found


def made_with(views: Sequence[View], record: Mapping[str, Any]) -> dict[str, str]:
    """Versions 0.1.0 and 0.2.0 kept no record, but their fits are known by their rules."""
    earlier = {1: "0.1.0", 2: "0.2.0"}.get(views[0].fitted.estimation.plan.rules, __version__)
    return dict(record.get("software") or {"ltdr_bridge": earlier})


def flow(views: Sequence[View], record: Mapping[str, Any], unlabelled: int) -> pd.DataFrame:
    """Without recorded steps, as in one group's own fit, only the totals are known."""
    each = [counts(view.fitted) for view in views]
    dropped, subjects = (sum(own[name] for own in each) for name in ("n_dropped", "n_subjects"))
    used = sum(len(view.fitted.cohort.positions) for view in views)
    totals = [("Subjects considered", used + dropped + unlabelled), ("Left out as invalid", -dropped - unlabelled)]
    people = sum(view.fitted.cohort.sample.outcome.n_subjects for view in views)
    steps = [
        *record.get("steps", totals),
        (SPELLS, people - used),
        ("Not followed beyond the start", subjects - people),
    ]
    names, changes = zip(*((name, change) for name, change in steps if change), strict=True)
    return pd.DataFrame(
        {
            "step": [*names, ANALYSED],
            "change": pd.array([None, *changes[1:], None], dtype="Int64"),
            "remaining": [*np.cumsum(changes), subjects],
        }
    )
