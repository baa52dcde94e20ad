"""`dr_published`, `reg_t1` and `reg_t2`, as Wang, Ying and Xu define them.

Each subject's term is linear in the function nu, so it is a signed mass at each time. The sum over
the jumps of G between two jumps of S telescopes, so G is needed at the jumps of S alone.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints, blocks, kernel
from ..data.outcome import Outcome
from .curve import Curve, RatioInfluence, ratio_variance
from .parts import Part, pooled, with_jumps


class Floors(NamedTuple):
    """The least values of S, G and K in a denominator."""

    survival: float
    entry_cdf: float
    uncensored: float


def censoring_weights(outcome: Outcome, parts: Sequence[Part], floor: float) -> Floats:
    """1 / K just before the exit for a subject with an event, and 0 for a censored one."""
    entry, exit = outcome.entry, outcome.exit
    uncensored = pooled(parts, len(outcome), lambda rows, n: n.uncensored_before_exit(entry[rows], exit[rows]))
    return outcome.event / np.maximum(uncensored, floor)


def entry_weights(outcome: Outcome, parts: Sequence[Part], floor: float) -> Floats:
    """1 / G just before the exit."""
    exit = outcome.exit
    cdf = pooled(parts, len(outcome), lambda rows, nuisance: nuisance.entry_cdf_before(exit[rows]))
    return 1 / np.maximum(cdf, floor)


@kernel
def _masses(
    survival: Floats,
    entry_cdf: Floats,
    inflation: Floats,
    first: Ints,
    last: Ints,
    factor: Floats,
    own: Floats,
    reached: Floats,
    floor_s: float,
    floor_g: float,
    sums: Floats,
    keep: Floats,
) -> Floats:
    """Add each subject's masses, times `factor`, to `sums`: a row each for dr, reg_t1 and reg_t2.

    `reached` is the chance of living from entry to the start.
    `keep`, unless empty, receives the unscaled masses of dr. Returns a row each of the three
    unscaled totals, 1 / S(entry), 1 / G(exit-) and a flag for a floor that was met.
    """
    size = survival.shape[1]
    result = np.zeros((len(first), 6))
    mass, robust = np.empty(size), np.empty(size)
    sum_dr, sum_t1, sum_t2 = sums[0], sums[1], sums[2]
    for i in range(len(first)):
        if factor[i] == 0:
            continue
        curve, cdf = survival[min(i, len(survival) - 1)], entry_cdf[min(i, len(entry_cdf) - 1)]
        inflate = inflation[min(i, len(inflation) - 1)]
        a, b, share = first[i], last[i] - 1, factor[i]
        at_entry = curve[a - 1] if a > 0 else 1.0
        odds = 1 / max(at_entry, floor_s)
        mass[0] = (1 - curve[0]) * inflate[0]
        for t in range(size - 1):
            mass[t + 1] = (curve[t] - curve[t + 1]) * inflate[t + 1]

        if b < 0:  # it ends by the start, and only the prediction of reg_t2 is left
            sum_t2 += share * reached[i] * mass
            result[i, 2] = reached[i] * mass.sum()
            continue
        at_exit = later = 1 / max(cdf[b], floor_g)
        robust[b] = total = own[i] * at_exit
        augmentation = 0.0
        for t in range(b - 1, a - 1, -1):
            here = 1 / max(cdf[t], floor_g)
            augmentation += (here - later) / max(curve[t], floor_s)
            robust[t] = -augmentation * mass[t]
            total += robust[t]
            later = here
        unseen = later * odds - augmentation
        for t in range(a):
            robust[t] = unseen * mass[t]
            sum_t1[t] += share * odds * mass[t]
        sum_t1[b] += share * own[i]
        for t in range(b + 1):
            sum_dr[t] += share * robust[t]
        for t in range(size):
            sum_t2[t] += share * odds * reached[i] * mass[t]
        if len(keep):
            keep[i, : b + 1] = robust[: b + 1]

        if inflate[size - 1] == 1:
            early, whole = 1 - at_entry, 1 - curve[size - 1]
        else:
            early, whole = mass[:a].sum(), mass.sum()
        result[i, 0], result[i, 1], result[i, 2] = total + unseen * early, own[i] + odds * early, odds * whole
        result[i, 2] *= reached[i]
        result[i, 3], result[i, 4] = odds, at_exit
        result[i, 5] = (b > 0 and curve[b - 1] < floor_s) or cdf[a] < floor_g
    return result


def _held_above_zero(uncensored: Floats) -> Floats:
    """K, kept at its last positive value. If the last exit is censored K is 0 there, where F still has mass."""
    return np.maximum(uncensored, np.where(uncensored > 0, uncensored, 1).min(axis=1, keepdims=True))


def _beyond(mass: Floats) -> Floats:
    """The mass strictly after each time, along the last axis."""
    tail = np.zeros_like(mass)
    np.cumsum(mass[..., :0:-1], axis=-1, out=tail[..., -2::-1])
    return tail


class PublishedForms:
    """With `before_entry`, the survival curves of `parts` must be those of the exit, censored or not.

    With a `start`, each term counts only the times after it, for which S is needed only from then on.
    """

    start: float | None = None
    reached: Floats | None = None

    def __init__(
        self, outcome: Outcome, counts: Floats, parts: Sequence[Part], floors: Floors, before_entry: bool,
        start: float | None,
    ) -> None:  # fmt: skip
        self.parts, self.counts, self.floors, self.before_entry = parts, counts, floors, before_entry
        self.times = with_jumps(outcome.intervals.times, parts)
        if start is not None:
            self.start, self.times = start, self.times[self.times > start]
            span = np.column_stack((np.minimum(outcome.entry, start), np.full(len(outcome), start)))
            hazard = pooled(parts, len(outcome), lambda rows, nuisance: nuisance.cumulative_hazard(span[rows]))
            self.reached = np.exp(hazard[:, 0] - hazard[:, 1])
        steps = np.searchsorted(self.times, outcome.clock, side="right")
        self.first, self.last = steps[outcome.entry_rank], steps[outcome.exit_rank]
        weights = censoring_weights(outcome, parts, floors.uncensored)
        self.factor: Floats = weights
        self.own: Floats = np.ones(len(outcome))
        if before_entry:
            self.factor, self.own = outcome.event * 1.0, weights

    def _terms(self, sums: Floats, keep: bool) -> Iterator[tuple[Ints, Floats, Floats]]:
        size = len(self.times)
        factor, inflation = self.factor * self.counts, np.ones((1, size))
        reached = np.ones(len(factor)) if self.reached is None else self.reached
        for members, nuisance in self.parts:
            survival_of = nuisance.survival_table(self.times, self.start)
            entry_cdf_of = nuisance.entry_cdf_before_table(self.times)
            uncensored_of = nuisance.uncensored_table(self.times) if self.before_entry else None
            for block in blocks(len(members), size):
                rows = members[block]
                if uncensored_of is not None:
                    inflation = 1 / np.maximum(_held_above_zero(uncensored_of(block)), self.floors.uncensored)
                masses = np.zeros((len(rows) * keep, size))
                survival, cdf = survival_of(block), entry_cdf_of(block)
                subjects = self.first[rows], self.last[rows], factor[rows], self.own[rows], reached[rows]
                each = _masses(survival, cdf, inflation, *subjects, *self.floors[:2], sums, masses)
                terms = _beyond(masses) * self.factor[rows, None] if keep else masses
                yield rows, terms, each * self.factor[rows, None]

    def numerators(self) -> Iterator[tuple[Ints, Floats]]:
        for rows, terms, _ in self._terms(np.zeros((3, len(self.times))), keep=True):
            yield rows, terms

    def curves(self, with_errors: bool) -> dict[str, Curve]:
        masses, moments = np.zeros((2, 3, len(self.times)))
        subjects = np.empty((6, len(self.counts)))
        for rows, terms, each in self._terms(masses, with_errors):
            subjects[:, rows] = each.T
            if with_errors:
                moments[1] += np.einsum("ij,ij->j", terms, terms)
                moments[2] += each[:, 0] @ terms
        robust, t1, t2, odds, inverse_cdf, floored = subjects
        tails = _beyond(masses)
        values = tails[0] / (self.counts @ robust)
        se = influence = None
        if with_errors:
            scale = float(self.own @ inverse_cdf)
            se = np.sqrt(ratio_variance(moments, float(robust @ robust), values)) / scale
            influence = RatioInfluence(self.numerators, robust, values, scale)
        t2 = t2 if self.before_entry or self.start is not None else odds
        trim = max(self.floors.survival, self.floors.entry_cdf)
        return {
            "dr_published": Curve(self.times, values, robust, se, influence, trim, floored > 0),
            "reg_t1": Curve(self.times, tails[1] / (self.counts @ t1), t1),
            "reg_t2": Curve(self.times, tails[2] / (self.counts @ t2), t2),
        }
