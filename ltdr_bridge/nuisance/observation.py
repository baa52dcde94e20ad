"""R(t | Z) under censoring after entry: the sum over q < t of dG(q | Z) * K((t - q)- | Z)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..learners.curves import Basis, Curves, ProportionalCurves, few_curves
from ..support.arrays import Floats, Ints, blocks, kernel

_LARGEST_KEPT = 1 << 22
_LAST_JUMPS = 40


class ByEntry(NamedTuple):
    """K within groups of entry times, each of which ends at its bound. `values` is (groups, steps of the overall K)."""

    bounds: Floats
    values: Floats

    def group_of(self, entry: Floats) -> Ints:
        return np.searchsorted(self.bounds, entry)


@kernel
def _index_jumps(jumps: Floats) -> Ints:
    """For each of many equal buckets up to the last jump, the number of jumps in earlier buckets.

    With it, finding a time among the jumps seldom takes a comparison that the processor mispredicts.
    """
    size = 32 * len(jumps)
    before = np.zeros(size + 2, dtype=np.int32)
    for jump in jumps:
        before[int(jump * (size / jumps[-1])) + 1] += 1
    for k in range(size + 1):
        before[k + 1] += before[k]
    return before


@kernel
def _follow_up_steps(time: float, entries: Floats, jumps: Floats, index: Ints, tolerance: float, steps: Any) -> int:
    """For the descending `entries` below `time`, the jumps of K before time - entry. `jumps` ends in infinity.

    Fills `steps` from the returned position, that of the first such entry.
    """
    begin, last = len(entries) - np.searchsorted(entries[::-1], time), len(index) - 1
    scale, below, found = (last - 1) / jumps[-2], entries[begin:], steps[begin:]
    for q in range(len(below)):
        limit = time - below[q] - tolerance
        k = np.uint64(index[np.uint64(min(max(limit * scale, 0.0), last))])
        while jumps[k] < limit:
            k += np.uint64(1)
        found[q] = k
    return int(begin)


@kernel
def _shared_matrix(
    times: Floats, entries: Floats, jumps: Floats, index: Ints, tolerance: float, values: Floats, offsets: Any
) -> Floats:
    """K((t - q)-) with a row a time and a column an entry; 0 unless q < t. Each entry's K begins at its offset."""
    matrix = np.empty((len(times), len(entries)))
    steps = np.empty(len(entries), dtype=np.uint32)
    for t in range(len(times)):
        begin = _follow_up_steps(times[t], entries, jumps, index, tolerance, steps)
        matrix[t, :begin] = 0.0
        row, found = matrix[t, begin:], steps[begin:]
        own = offsets[begin:]
        for q in range(len(row)):
            row[q] = values[own[q] + found[q]]
    return matrix


@kernel
def _convolve(
    times: Floats, entries: Floats, jumps: Floats, index: Ints, tolerance: float, masses: Floats, curves: Floats
) -> Floats:
    """Subjects run along the last axis of `masses`, `curves` and the result. Four entries at a time save stores."""
    result = np.zeros((len(times), masses.shape[1]))
    steps = np.empty(len(entries), dtype=np.uint32)
    size = masses.shape[1]
    for t in range(len(times)):
        begin = _follow_up_steps(times[t], entries, jumps, index, tolerance, steps)
        end = len(entries) - (len(entries) - begin) % 4
        for q in range(begin, end, 4):
            a, b, c, d = steps[q], steps[q + 1], steps[q + 2], steps[q + 3]
            for i in range(size):
                pair = masses[q, i] * curves[a, i] + masses[q + 1, i] * curves[b, i]
                result[t, i] += pair + masses[q + 2, i] * curves[c, i] + masses[q + 3, i] * curves[d, i]
        for q in range(end, len(entries)):
            for i in range(size):
                result[t, i] += masses[q, i] * curves[steps[q], i]
    return result


class AfterEntry:
    """R at `times`, from the reversed-time `entry` curves and the curves of `follow_up` length.

    With `marks`, the entries between neighbouring marks and times are pooled at their middle one.
    What G leaves below its first jump counts at `earliest` or, without it, at that jump.
    """

    def __init__(
        self, entry: Curves, follow_up: Curves, times: Floats, tolerance: float, marks: Floats | None,
        earliest: float | None, by_entry: ByEntry | None = None,
    ) -> None:  # fmt: skip
        self.entry, self.follow_up, self.times = entry, follow_up, times
        size = len(entry.times)
        self.cuts = np.arange(size + 1)
        self.steps = np.arange(len(follow_up.times) + 1)
        if marks is not None:
            marks = marks if by_entry is None else np.append(marks, by_entry.bounds)
            inner = (entry.steps_at(-times), entry.steps_at(-marks), entry.steps_before(-marks))
            self.cuts = np.unique(np.concatenate(([0, size], *inner)))
            if not follow_up.shared:
                # The last jumps of K are the largest, and are kept apart.
                even, last = np.linspace(0, self.steps[-1], len(self.cuts)), self.steps[-_LAST_JUMPS:]
                self.steps = np.union1d(even.astype(np.int64), last)
        self.entries = -entry.times[(self.cuts[:-1] + self.cuts[1:] - 1) // 2]
        if earliest is not None and (not size or earliest < self.entries[-1]):
            self.cuts, self.entries = np.append(self.cuts, size), np.append(self.entries, earliest)
        jumps = np.maximum(follow_up.times[(self.steps[:-1] + self.steps[1:] - 1) // 2], 1e-300)
        self.lookup = self.entries, np.append(jumps, np.inf), _index_jumps(jumps), tolerance
        if by_entry is not None:
            offsets = by_entry.group_of(self.entries - tolerance / 2) * len(self.steps)
            self.shared = by_entry.values.ravel(), offsets.astype(np.uint32)
        elif follow_up.shared:
            self.shared = follow_up.table(slice(0, 1), self.steps)[0], np.zeros(len(self.entries), dtype=np.uint32)
        else:
            self.origin = self.entries[-1] - tolerance
            since = self.entries[::-1] - self.origin
            self.by_parts = np.append(jumps[::-1], 0.0), np.append(since, np.inf), _index_jumps(since), tolerance
        self.matrix: Floats | None = None
        self.basis = entry.basis() if follow_up.shared else None
        if self.basis is not None:
            self.spanning = self._with_shared(self._masses(self.basis.curves, slice(0, self.basis.size)))
        self.pair: tuple[Basis, Basis] | None = None
        if isinstance(follow_up, ProportionalCurves):
            self._span_pairs(
                few_curves(entry, marks is not None), few_curves(follow_up, marks is not None), len(follow_up.risk)
            )

    def _span_pairs(self, entry: Basis | None, follow_up: Basis | None, subjects: int) -> None:
        """R is linear in both G and K, so the pairs of their spanning curves span it. Used where it saves time."""
        if entry is None or follow_up is None:
            return
        pairs, terms = entry.size * follow_up.size, min(len(self.entries), len(self.steps))
        if pairs > min(subjects / 2, 2 * terms) or pairs * len(self.times) > _LARGEST_KEPT:
            return
        masses = self._masses(entry.curves, slice(0, entry.size))
        curves = follow_up.curves.table(slice(0, follow_up.size), self.steps)
        self.pair = entry, follow_up
        self.spanning = np.concatenate([self._with_own(own[None, :], curves) for own in masses])

    def _masses(self, curves: Curves, rows: slice) -> Floats:
        cdf = curves.table(rows, self.cuts)
        cdf[:, -1] = 0
        return cdf[:, :-1] - cdf[:, 1:]

    def _with_shared(self, masses: Floats) -> Floats:
        arguments = *self.lookup, *self.shared
        if self.basis is None and len(self.times) * len(self.entries) <= _LARGEST_KEPT:
            if self.matrix is None:
                self.matrix = _shared_matrix(self.times, *arguments)
            return masses @ self.matrix.T
        result = np.empty((len(masses), len(self.times)))
        for block in blocks(len(self.times), len(self.entries)):
            result[:, block] = masses @ _shared_matrix(self.times[block], *arguments).T
        return result

    def __call__(self, rows: slice, entry_cdf: Floats) -> Floats:
        if self.basis is not None:
            return self.basis.loadings(rows) @ self.spanning
        if self.pair is not None:
            entry, follow_up = (basis.loadings(rows) for basis in self.pair)
            return (entry[:, :, None] * follow_up[:, None, :]).reshape(len(entry), -1) @ self.spanning
        masses = self._masses(self.entry, rows)
        if self.follow_up.shared:
            return self._with_shared(masses)
        return self._with_own(masses, self.follow_up.table(rows, self.steps))

    def _with_own(self, masses: Floats, curves: Floats) -> Floats:
        curves = curves.T
        masses = np.broadcast_to(masses.T, (len(self.entries), curves.shape[1]))
        times, lookup = self.times, self.lookup
        if len(self.steps) < len(self.entries):
            # Summed by parts, the sum runs over the jumps of K, which are fewer: dK(c) * G((t - c)-), from dK(0) = 1.
            times, lookup = self.times - self.origin, self.by_parts
            masses, curves = (
                np.diff(curves, axis=0, prepend=0)[::-1],
                np.pad(np.cumsum(masses[::-1], axis=0), ((1, 0), (0, 0))),
            )
        result = _convolve(times, *lookup, np.ascontiguousarray(masses), np.ascontiguousarray(curves))
        return np.ascontiguousarray(result.T)
