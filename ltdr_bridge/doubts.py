"""The warnings that a fit gives about its own reliability."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .data.outcome import Outcome
from .errors import warn
from .estimators.curve import Curve
from .plan import ENOUGH_REACH, PUBLISHED, Plan


def is_small(effective_size: float, size: int) -> bool:
    return effective_size < max(0.15 * size, 20)


def safer_start(outcome: Outcome, after: float = -np.inf) -> float | None:
    """The first entry from `after` on with a fair number at risk."""
    at_risk = outcome.at_risk_after()
    enough = (at_risk >= min(max(10, np.sqrt(len(outcome))), at_risk.max() / 2)) & (outcome.clock >= after)
    return float(outcome.clock[enough][0]) if enough.any() else None


def about_risk_set(outcome: Outcome) -> None:
    """Warn if everybody at risk leaves while others have yet to enter."""
    entering = np.bincount(outcome.entry_rank, minlength=len(outcome.clock))
    staying = outcome.at_risk_after() - entering
    dying = np.bincount(outcome.exit_rank[outcome.event], minlength=len(outcome.clock))
    leaving = np.bincount(outcome.exit_rank, minlength=len(outcome.clock))
    empty = (leaving > 0) & (staying == 0) & ((entering == 0) | (dying == leaving))
    gaps = np.flatnonzero(empty[: outcome.entry_rank.max() + 1])
    early = [gap for gap in gaps if np.mean(outcome.entry_rank >= gap) > 0.25]
    if early:
        start = safer_start(outcome, outcome.clock[early[-1]])
        later = int((outcome.entry_rank >= early[0]).sum())
        warn(
            f"The risk set empties at time {outcome.clock[early[0]]:g}, before {later:,} of the subjects enter. "
            "The curve cannot be carried across that point, and may fall to 0 there. Estimate survival from a "
            f"later time, such as start={outcome.clock[early[-1]] if start is None else start:g}."
        )
    elif len(gaps):
        later = int((outcome.entry_rank >= gaps[0]).sum())
        warn(
            f"The risk set empties at time {outcome.clock[gaps[0]]:g}, before the last {later:,} to enter. The "
            "curve is not reliable beyond that time. Leave out those late entrants, or use a later start."
        )


def about_follow_up(plan: Plan, reach: float) -> None:
    affected = [m for m in plan.methods if m in PUBLISHED or (m == "cw" and plan.censoring == "after_entry")]
    if affected and reach < ENOUGH_REACH:
        warn(
            f"Follow-up is too short for {', '.join(affected)}: it could have seen only {reach:.0%} of the events, "
            'and these methods assume that it can see all. They may be badly biased; use methods="dr".'
        )


def weights_remedy(outcome: Outcome, weights: np.ndarray) -> str:
    """Say whether the heaviest subjects are late entrants or early events."""
    heaviest = np.argsort(-np.abs(weights))[:5]
    share = weights[heaviest] ** 2
    if share @ (outcome.entry[heaviest] > np.median(outcome.entry)) > share.sum() / 2:
        late = outcome.entry[heaviest][outcome.entry[heaviest] > np.median(outcome.entry)].min()
        return (
            f"The heaviest entered late, from time {late:g} on, when few like them are still alive. Refit without "
            "the latest entrants (which changes the population to those who would enter earlier), or with a "
            "larger trim, and compare."
        )
    return "The heaviest were at risk when few had entered. Refit with a later start or a larger trim, and compare."


def about_weights(outcome: Outcome, curves: Mapping[str, Curve]) -> None:
    size = len(outcome)
    small = {m: curve for m, curve in curves.items() if is_small(curve.effective_sample_size, size)}
    if small:
        first = next(iter(small.values()))
        sizes = ", ".join(f"{curve.effective_sample_size:.0f} for {method}" for method, curve in small.items())
        cause = f"A few subjects carry most of the weight. {weights_remedy(outcome, first.weights)}"
        if first.effective_sample_size > size / 2:
            cause = "The cohort is small."
        warn(
            f"The effective sample size is small: {sizes}, of {size:,} subjects. The curve is unstable and its "
            f"intervals may be too narrow. {cause}"
        )
    for method, curve in curves.items():
        if curve.values.min() < -0.1 or curve.values.max() > 1.1:
            warn(
                f"The raw {method} curve runs from {curve.values.min():.3g} to {curve.values.max():.3g}, well "
                "outside [0, 1]: some subjects had almost no chance of being seen. Use a later start or a larger trim."
            )


def about_errors(curves: Mapping[str, Curve]) -> None:
    """For a fit without bootstrap replicates."""
    missing = [method for method, curve in curves.items() if curve.se is None]
    if missing:
        warn(
            f"There is no influence-curve standard error for {', '.join(missing)}, so se, lower and upper are NaN. "
            "Use bootstrap=200 to get them."
        )
