"""All the checks that apply to a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._checks import check_count
from ..inference.parallel import one_thread
from . import overlap
from .check import Diagnostics
from .hazards import cox_checks
from .independence import quasi_independence

if TYPE_CHECKING:
    from ..report.result import Fit


def diagnose(fit: Fit, strata: Any, draws: int) -> Diagnostics:
    check_count("draws", draws, 100)
    with one_thread():
        checks = {
            "quasi_independence": quasi_independence(fit, strata),
            "overlap": overlap.overlap(fit) if fit.models else None,
            "weights": overlap.weights(fit),
            "trim": overlap.trim(fit),
            "influence": overlap.influence(fit),
            "at_risk": overlap.at_risk(fit),
            "follow_up": overlap.follow_up(fit),
            **dict(cox_checks(fit, draws)),
        }
    return Diagnostics({name: check for name, check in checks.items() if check is not None})
