"""`dr`: the doubly robust estimator written as a martingale in the event time.

With trim e, for subject i and each time t at which i is at risk,

    d_i(t) = (event at t - hazard(t)) / (max(S(t), e) * max(R(t), e))
    W_i    = 1 / max(S(entry) * k, e) + sum over t of (1 - G(t-)) * d_i(t)
    N_i(s) = S(s) * (W_i - sum over t <= s of d_i(t))

and the curve is sum(N_i(s)) / sum(W_i). Over a cell of several times G and R are held constant;
the sum of hazard / S then telescopes, so S is needed at the cell's two ends alone.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .._arrays import Bools, Floats, Ints, blocks, kernel, totals_by
from ..data.outcome import Outcome
from .cells import coarse_cells, every_time
from .curve import Curve, RatioInfluence, Spread, ratio_variance
from .parts import Part, pooled, with_jumps


@kernel
def _compensator(before: float, after: float, jumps: int, trim: float) -> float:
    """The sum of hazard / max(S, trim) over `jumps` times in which S falls from `before` to `after`."""
    if before <= 0:
        return 0.0
    if jumps == 1 or after >= trim:
        return (1 - after / before) / max(after, trim)
    # Below the trim nothing telescopes: take the jumps to be of equal hazard.
    hazard = 1 - (after / before) ** (1 / jumps)
    if before <= trim or after <= 0:
        return jumps * hazard / trim
    below = np.log(after / trim) / np.log(after / before)
    return 1 / trim - 1 / before + below * jumps * hazard / trim


@kernel
def _subject_terms(
    survival: Floats,
    entry_cdf: Floats,
    observed: Floats,
    knots: Ints,
    spans: Ints,
    ends: Floats,
    event: Bools,
    counts: Floats,
    trim: float,
    sums: Floats,
) -> Floats:
    """Overwrite `survival` with N, and add to `sums` those of N, N^2 and N * W.

    A row of `spans` is the first time at risk, one past the last, and the cells of both. A row of
    `ends` is S(entry), S(exit) and k. Returns a row each of W, the event's jump and a trim flag.
    """
    n, size = survival.shape
    result = np.zeros((n, 3))
    passed = np.empty(size)
    sum_n, sum_nn, sum_nw = sums[0], sums[1], sums[2]
    for i in range(n):
        curve = survival[i]
        cdf, seen = entry_cdf[min(i, len(entry_cdf) - 1)], observed[min(i, len(observed) - 1)]
        position, stop, first_cell, last_cell = spans[i, 0], spans[i, 1], spans[i, 2], spans[i, 3]
        before = ends[i, 0]
        weight = 1 / max(before * ends[i, 2], trim)
        trimmed = before * ends[i, 2] < trim
        total = 0.0
        if position == stop:
            last_cell = first_cell - 1
        for c in range(first_cell, last_cell + 1):
            after, end = (curve[c], knots[c] + 1) if c < last_cell else (ends[i, 1], stop)
            scale = 1 / max(seen[c], trim)
            if after >= trim:
                change = (after - before) / (after * before) * scale
            else:
                change = -_compensator(before, after, end - position, trim) * scale
            if c == last_cell and event[i]:
                change += scale / max(after, trim)
                result[i, 1] = scale * min(after / trim, 1.0)
            trimmed |= (min(after, seen[c]) < trim) & (change != 0)
            weight += (1 - cdf[c]) * change
            total += change
            passed[c] = total
            before, position = after, end
        passed[:first_cell] = 0.0
        passed[last_cell + 1 :] = total
        count = counts[i]
        for c in range(size):
            term = curve[c] * (weight - passed[c])
            curve[c] = term
            sum_n[c] += count * term
            sum_nn[c] += count * term * term
            sum_nw[c] += count * weight * term
        result[i, 0], result[i, 2] = weight, trimmed
    return result


def automatic_trim(chance_seen: Floats, counts: Floats) -> float:
    """The overall chance of being seen over sqrt(n), which caps 1 / (S * k) at sqrt(n) times its mean."""
    n = counts.sum()
    return float(np.sqrt(n) / (counts @ (1 / np.maximum(chance_seen, 1 / n))))


class HazardForm:
    """The terms of `dr`. `counts` says how often each subject appears in a resample."""

    def __init__(
        self, outcome: Outcome, counts: Floats, parts: Sequence[Part], trim: float | None, exact: bool
    ) -> None:
        self.parts, self.counts, self.event = parts, counts, outcome.event
        entry, exit = outcome.entry, outcome.exit
        self.times = with_jumps(outcome.intervals.times, parts)
        self.cells = every_time(self.times) if exact else coarse_cells(self.times, entry)
        steps = np.searchsorted(self.times, outcome.clock, side="right")
        first, last = steps[outcome.entry_rank], steps[outcome.exit_rank]
        cell = np.searchsorted(self.cells.knots, np.arange(len(self.times) + 1))
        self.spans = np.column_stack((first, last, cell[first], cell[np.maximum(last - 1, 0)]))
        self.ends = pooled(
            parts,
            len(outcome),
            lambda rows, nuisance: np.column_stack(
                (
                    nuisance.survival(np.column_stack((entry[rows], exit[rows]))),
                    nuisance.uncensored_at_entry(entry[rows]),
                )
            ),
        )
        self.trim = automatic_trim(self.ends[:, 0] * self.ends[:, 2], counts) if trim is None else trim

    def _terms(self, sums: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
        knots, middles, marks = self.cells
        for members, nuisance in self.parts:
            survival_of = nuisance.survival_table(self.times[knots])
            entry_cdf_of = nuisance.entry_cdf_before_table(self.times[middles])
            observed_of = nuisance.observed_table(self.times[middles], marks)
            for block in blocks(len(members), len(knots)):
                rows = members[block]
                terms, cdf = survival_of(block), entry_cdf_of(block)
                if len(terms) < len(rows):
                    terms = np.repeat(terms, len(rows), axis=0)
                subjects = self.spans[rows], self.ends[rows], self.event[rows], self.counts[rows]
                each = _subject_terms(terms, cdf, observed_of(block, cdf), knots, *subjects, self.trim, sums)
                yield rows, terms, each

    def numerators(self) -> Iterator[tuple[Ints, Floats]]:
        for rows, terms, _ in self._terms(np.zeros((3, len(self.cells.knots)))):
            yield rows, terms

    def curve(self) -> Curve:
        knots = self.cells.knots
        sums, subjects = np.zeros((3, len(knots))), np.empty((3, len(self.counts)))
        for rows, _, each in self._terms(sums):
            subjects[:, rows] = each.T
        weights, jumps, trimmed = subjects
        total = float(self.counts @ weights)
        values = sums[0] / total
        variance = ratio_variance(sums, float(self.counts @ weights**2), values)
        influence = RatioInfluence(self.numerators, weights, values, total)
        spread = None
        if len(knots) < len(self.times):
            # Inside a cell the curve moves almost wholly by its events' own jumps, which are known.
            at, size = self.spans[self.event, 1] - 1, len(self.times)
            spread = Spread.by_mass(knots, totals_by(at, (self.counts * jumps)[self.event], size))
            squares = Spread.by_mass(knots, totals_by(at, (self.counts * jumps**2)[self.event], size))
            values, variance = spread.extend(values, 1.0), squares.extend(variance, 0.0)
        se = np.sqrt(np.maximum(variance, 0)) / abs(total)
        return Curve(self.times, values, weights, se, influence, self.trim, trimmed > 0, spread)
