"""The warnings about the trim of `dr`, and about the people whom it thins out."""

from __future__ import annotations

from ..engine.fitted import Fitted
from ..errors import warn

# Above this share of the population, the curve depends on how the thinned-out are restored.
MOST_RESTORED = 0.05


def about_restoring(fitted: Fitted) -> None:
    if (estimate := fitted.estimates.get("dr")) is None:
        return
    if estimate.trim_factor > 1:
        warn(
            f"One subject outweighed all the others, so the fit raised the trim {estimate.trim_factor:g}-fold, to "
            f"{estimate.trim:.3g}. The curve is unstable, and its intervals may be too narrow.",
            "unstable-weights",
        )
    if estimate.restored <= MOST_RESTORED:
        return
    finding = (
        f"An estimated {estimate.restored:.0%} of the population would have entered too late to have a fair chance of "
        "being seen. dr counts them through the entry model alone"
    )
    if fitted.estimation.folds is None and not any(own.flexible for own in fitted.estimation.plan.learners.values()):
        warn(
            f"{finding}, so the curve needs that model to be about right. Check it with the diagnostics. On an age "
            'scale, population="enrolled" is steadier.',
            "entry-model-alone",
        )
    else:
        warn(
            f"{finding}. Flexible or cross-fitted models do that poorly: the curve can be too high, and its intervals "
            "too narrow. Use Cox models without folds, with splines in the formula if they are needed.",
            "entry-model-alone",
        )
