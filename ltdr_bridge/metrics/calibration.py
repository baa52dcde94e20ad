"""Observed against predicted risk, in groups of like predictions.

Who is at risk in a group changes as people enter and leave, in a way that may depend on their covariates. So the
group's product-limit curve is not compared with its members' mean prediction, but with the curve that the model
expects of those same risk sets. Under a true model the two have the same hazard at every time.
With competing causes the same holds for the hazard of each, and so for the Aalen-Johansen incidence.
"""

from __future__ import annotations

from statistics import NormalDist

import numpy as np
import pandas as pd

from ..data.outcome import Outcome
from ..data.risk_sets import product_limit_hazard, sum_at_risk
from ..errors import DataError, warn
from ..learners.curves import Curves
from ..learners.inputs import are_counts, warn_of_large_counts
from ..learners.paths import exhausted
from ..learners.scored import Scored
from ..support.arrays import Bools, Floats, Ints, blocks, evenly_spaced, running_total, totals_by
from .causes import MOST_CELLS, Cause

# A group is reported if one event halves its curve, or if it is empty for this share of its predicted hazard.
_LARGE_FALL, _LARGE_GAP = 0.5, 0.1


def default_given(rows: Outcome, weights: Floats, time: float | None) -> float:
    """The first time at which a tenth as many are at risk as at the peak before `time`."""
    at_risk = sum_at_risk(rows.entry_rank, rows.exit_rank, weights, len(rows.clock))
    at_risk = at_risk[: max(np.searchsorted(rows.clock, np.inf if time is None else time), 1)]
    return float(rows.clock[np.argmax(at_risk >= at_risk.max() / 10 * (1 - 1e-9))])


def default_time(rows: Outcome, weights: Floats, given: float) -> float:
    """The median of the event times after `given`."""
    events = rows.event & (weights > 0) & rows.beyond(given)
    if not events.any():
        raise DataError(f"There are no events after given={given:g} to score.")
    order = np.argsort(rows.exit[events])
    total = np.cumsum(weights[events][order])
    return float(rows.exit[events][order][np.searchsorted(total, total[-1] / 2 * (1 - 1e-9))])


def _grouped(hazard: Floats, weights: Floats, groups: int) -> Ints:
    """Of about equal weight. Predictions that are equal, apart from rounding, stay together."""
    distinct, position = np.unique(hazard, return_inverse=True)
    is_new = np.diff(distinct, prepend=distinct[0]) > 1e-12 * distinct
    position = np.cumsum(is_new.astype(np.int64))[position]
    own = np.bincount(position, weights)
    middle = (np.cumsum(own) - own / 2) / own.sum()
    number = np.arange(len(own)) if len(own) <= groups else np.minimum(np.floor(middle * groups + 1e-9), groups - 1)
    return np.unique(number, return_inverse=True)[1][position]


def _incidence(hazard: Floats, own: Floats) -> tuple[Floats, Floats]:
    """From the hazards of any cause and of one, along the last axis: survival before each time, and the incidence."""
    before = np.cumprod(np.insert(1 - hazard, 0, 1, axis=-1), axis=-1)
    # Without another cause it is taken from the survival, so that a curve that reaches 0 gives exactly 1.
    return before[..., :-1], np.where(
        (own == hazard).all(axis=-1), 1 - before[..., -1], (before[..., :-1] * own).sum(-1)
    )


def _expected(
    curves: Curves, rows: Outcome, members: Floats, first: int, last: int, cause: Cause | None
) -> tuple[Floats, Bools]:
    """Each group's risk between two steps, and whether it has a long gap. `members` is (groups, rows) of weights."""
    edges = first + evenly_spaced(last - first + 1, MOST_CELLS + 1)
    middles = (edges[:-1] + edges[1:] + 1) // 2
    entered, left = (curves.steps_at(times + rows.tolerance)[:, None] for times in (rows.entry, rows.exit))
    at_risk, everybody = np.zeros((2, len(members), len(middles)))
    events = np.zeros((1 if cause is None else 2, *at_risk.shape))
    for part in blocks(len(rows), len(edges), 1 << 20):
        present = (entered[part] < middles) & (middles <= left[part])
        if cause is None:
            chances = np.broadcast_to(1 - curves.surviving(part, edges)[:, 1:], (1, *present.shape))
        else:
            chances = cause.predicted.chances(part, edges)
        events += members[:, part] @ (present * chances)
        at_risk += members[:, part] @ present
        everybody += members[:, part] @ chances[0]
    hazards = np.divide(events, at_risk, out=np.zeros_like(events), where=at_risk > 0)
    gaps = (everybody * (at_risk == 0)).sum(axis=1) > _LARGE_GAP * everybody.sum(axis=1)
    return _incidence(hazards[0], hazards[-1])[1], gaps


def _observed(
    rows: Outcome, own: Bools, weights: Floats, given: float, time: float, z: float, counts: bool
) -> dict[str, float]:
    """The Aalen-Johansen incidence of the `own` events, which is the product-limit risk if there are no others.

    The limits are on the log-log scale of 1 less it: Greenwood's if the weights are `counts`, or else the jackknife's.
    """
    times, first, last = rows.intervals
    hazard, at_risk = product_limit_hazard(first, last, rows.event, weights, len(times))
    within = (times > given + rows.tolerance) & (times <= time + rows.tolerance)
    of_own, of_any = (totals_by(last[kind] - 1, weights[kind], len(times)) for kind in (own, rows.event))
    hazard = hazard * within
    own_hazard = hazard * (of_own / of_any)
    before, incidence = _incidence(hazard, own_hazard)
    risk, lower, upper = float(incidence), np.nan, np.nan
    if 0 < risk < 1:
        # An event changes its row's chance of the cause from `ahead`, that of a survivor, to 1 or 0.
        later, after = running_total((before * own_hazard)[::-1])[-2::-1], before * (1 - hazard)
        ahead = np.divide(later, after, out=np.zeros(len(times)), where=after > 0)
        scale, mean = within * before / at_risk, own_hazard - hazard * ahead
        if counts:
            spread = own_hazard * (1 - ahead) ** 2 + (hazard - own_hazard) * ahead**2 - mean**2
            variance = max((scale * before) @ spread, 0)
        else:
            expected = running_total(scale * mean)
            jumps = rows.event * scale[last - 1] * (own - ahead[last - 1])
            variance = np.sum((weights * (jumps - expected[last] + expected[first])) ** 2)
        se = np.sqrt(variance) / ((1 - risk) * -np.log1p(-risk))
        lower, upper = 1 - (1 - risk) ** np.exp([-z * se, z * se])
    present = sum_at_risk(first, last, np.ones(len(rows)), len(times))
    return {
        "events": int(np.count_nonzero(within[last[own] - 1])),
        "observed": risk,
        "lower": lower,
        "upper": upper,
        "thin": bool(((hazard >= _LARGE_FALL) & (present < 5)).any()),
    }


def calibration_table(
    scored: Scored, given: float, time: float, groups: int, level: float, robust: bool | str, cause: Cause | None
) -> pd.DataFrame:
    curves, rows, weights = scored.curves, scored.rows, scored.case_weights
    if time <= given + rows.tolerance:
        raise DataError(f"time ({time:g}) must be after given ({given:g}).")
    used = (weights > 0) & rows.beyond(given) & (rows.entry < time - rows.tolerance)
    if (silent := used & exhausted(curves, np.maximum(rows.entry, given) + rows.tolerance)).any():
        warn(
            f"The calibration leaves out {silent.sum():,} rows that begin after their predicted curve has reached 0.",
            "curve-at-zero",
        )
    if not (used := used & ~silent).any():
        raise DataError(f"Nobody can be scored between given={given:g} and time={time:g}.")
    if time > (end := rows.exit[used].max()) + rows.tolerance:
        warn(
            f"Time {time:g} is beyond the data, which end at {end:g}. Both risks count only the time until then.",
            "beyond-data",
        )
    steps = curves.steps_at(np.array([given, time]) + rows.tolerance)
    if cause is None:
        own, risk = rows.event, np.diff(curves.hazard_each(np.tile(steps, (len(rows), 1))))[:, 0]
    else:
        own, risk = cause.own, cause.predicted.at(np.array([time]), given)[:, 0]
    group = np.full(len(rows), -1)
    group[used] = _grouped(risk[used], weights[used], groups)
    members = group == np.arange(group.max() + 1)[:, None]
    predicted, gaps = _expected(curves, rows, members * weights, steps[0], steps[1], cause)
    z, counts = NormalDist().inv_cdf((1 + level) / 2), are_counts(weights) if robust == "auto" else not robust
    if robust == "auto":
        warn_of_large_counts(weights, "use robust=True; for counts, use robust=False")
    table = pd.DataFrame([_observed(rows.take(m), own[m], weights[m], given, time, z, counts) for m in members])
    if (thin := table.pop("thin").to_numpy() | gaps).any():
        warn(
            f"Almost nobody is under observation for part of the period from {given:g} to {time:g} in group "
            f"{', '.join(map(str, np.flatnonzero(thin) + 1))}, so the risks there are unreliable. Use a later given, "
            "an earlier time or fewer groups.",
            "few-at-risk",
        )
    about = {"group": np.arange(len(members)) + 1, "given": given, "time": time, "rows": members.sum(axis=1)}
    return pd.DataFrame(about | {"events": table.pop("events"), "predicted": predicted}).join(table)
