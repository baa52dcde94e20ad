"""Growing one tree: sampling subjects, and splitting by the Poisson deviance of events over exposure."""

from typing import Any

import numpy as np

from ...support.arrays import Bools, Floats, Ints, kernel


@kernel
def _below(state: Any, limit: int) -> int:
    """A random whole number below `limit`, from the SplitMix64 generator whose state is `state[0]`."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53 * limit)


@kernel
def _sample(state: Any, subject: Ints, n_subjects: int, size: int, replace: bool) -> Ints:
    """The rows of `size` random subjects, each as often as its subject was drawn."""
    draws, pool = np.zeros(n_subjects, dtype=np.int32), np.arange(n_subjects)
    for k in range(size):
        j = _below(state, n_subjects) if replace else k + _below(state, n_subjects - k)
        draws[pool[j]] += 1
        if not replace:
            pool[j] = pool[k]
    rows = np.empty(draws[subject].sum(), dtype=np.int32)
    k = 0
    for row in range(len(subject)):
        for _ in range(draws[subject[row]]):
            rows[k] = row
            k += 1
    return rows


@kernel
def _best_boundary(bins: Floats, size: int, least: float) -> tuple[float, int]:
    """The best score, and the last bin on the left, from ordered bins of (size, events, exposure)."""
    rows = events = exposure = 0.0
    for k in range(size):
        rows, events, exposure = rows + bins[k, 0], events + bins[k, 1], exposure + bins[k, 2]
    best, chosen = -np.inf, -1
    left_rows = left_events = left_exposure = 0.0
    for k in range(size - 1):
        if bins[k, 0] == 0:
            continue
        left_rows += bins[k, 0]
        left_events += bins[k, 1]
        left_exposure += bins[k, 2]
        right_events, right_exposure = events - left_events, exposure - left_exposure
        # Sums of weights leave rounding noise where there should be nothing.
        has_events = min(left_events, right_events) > 1e-12 * events
        if min(left_rows, rows - left_rows) < least or not has_events or min(left_exposure, right_exposure) <= 0:
            continue
        score = left_events * np.log(left_events / left_exposure) + right_events * np.log(right_events / right_exposure)
        if score > best:
            best, chosen = score, k
    return best, chosen


@kernel
def _draw_cuts(state: Any, values: Floats, cuts: Floats) -> bool:
    """Fill `cuts` with sorted values of random rows, below the largest. False if all values are equal."""
    highest, below = values[0], -np.inf
    for value in values:
        below = max(below, min(value, highest) if value != highest else below)
        highest = max(highest, value)
    for k in range(len(cuts)):
        cut, j = min(values[_below(state, len(values))], below), k
        while j > 0 and cuts[j - 1] > cut:
            cuts[j] = cuts[j - 1]
            j -= 1
        cuts[j] = cut
    return bool(below > -np.inf)


@kernel
def _tally(values: Floats, cuts: Floats, categorical: bool, outcomes: Floats, bins: Floats) -> None:
    for i in range(len(values)):
        k = int(values[i]) if categorical else 0
        if not categorical:
            for cut in cuts:
                k += values[i] > cut
        for j in range(3):
            bins[k, j] += outcomes[i, j]


@kernel
def _split_levels(bins: Floats, least: float, goes_left: Any) -> float:
    """Order the categories by their event rate, which is optimal, and cut once. Absent ones follow the majority."""
    order = np.argsort(bins[:, 1] / np.maximum(bins[:, 2], 1e-300), kind="mergesort")
    score, boundary = _best_boundary(bins[order], len(order), least)
    left_rows = bins[order[: boundary + 1], 0].sum()
    for k in range(len(order)):
        goes_left[order[k]] = k <= boundary if bins[order[k], 0] else 2 * left_rows >= bins[:, 0].sum()
    return score


@kernel
def _partition(
    values: Floats, threshold: float, goes_left: Any, rows: Ints, outcomes: Floats, spare: Ints, set_aside: Floats
) -> int:
    """Move the rows that go left to the front, in order, and count them. Unsigned indices need no check of sign."""
    n_left = n_right = np.uint64(0)
    for i in range(len(rows)):
        left = goes_left[int(values[i])] if len(goes_left) else values[i] <= threshold
        rows[n_left] = spare[n_right] = rows[i]
        for j in range(3):
            outcomes[n_left, j] = set_aside[n_right, j] = outcomes[i, j]
        n_left, n_right = n_left + np.uint64(left), n_right + np.uint64(not left)
    for i in range(n_right):
        to = n_left + np.uint64(i)
        rows[to] = spare[i]
        for j in range(3):
            outcomes[to, j] = set_aside[i, j]
    return len(rows) - np.int64(n_right)  # type: ignore[return-value]


@kernel
def _grow(
    state: Any, x: Floats, n_levels: Ints, outcomes: Floats, rows: Ints, n_features: int, n_cuts: int,
    least_to_split: float, least: float, max_depth: int, nodes: Ints, thresholds: Floats, starts: Ints,
) -> Bools:  # fmt: skip
    """Put `rows` in leaf order, fill the first of `nodes`, `thresholds` and `starts`, and return the category flags."""
    size, widest = len(rows), max(n_levels.max() if len(x) else 0, 1)
    spare = np.empty(size, dtype=np.int32)
    flags, n_flags = np.empty(16 * widest, dtype=np.bool_), 0
    trial, chosen = np.empty(widest, dtype=np.bool_), np.empty(widest, dtype=np.bool_)
    features, cuts, bins = np.arange(len(x)), np.empty(n_cuts), np.empty((max(n_cuts + 1, widest), 3))
    values, best_values = np.empty(size), np.empty(size)
    # The outcomes move with their rows, so that a node reads them in sequence.
    carried, set_aside = np.empty((size, 3)), np.empty((size, 3))
    for i in range(size):
        for j in range(3):
            carried[i, j] = outcomes[rows[i], j]
    n_nodes = n_leaves = 0
    waiting = [(0, size, 0, -1)]
    while waiting:
        begin, end, depth, parent = waiting.pop()
        if parent >= 0:
            nodes[parent, 1] = n_nodes
        count, best, feature, threshold = end - begin, -np.inf, -1, 0.0
        held, inside, members = 0.0, carried[begin:end], rows[begin:end]
        for i in range(count):
            held += inside[i, 0]
        if held >= max(least_to_split, 2 * least) and depth < max_depth:
            tried = 0
            for k in range(len(x)):
                j = k + _below(state, len(x) - k)
                features[k], features[j] = features[j], features[k]
                column, levels = x[features[k]], n_levels[features[k]]
                for i in range(count):
                    values[i] = column[np.uint32(members[i])]
                if not _draw_cuts(state, values[:count], cuts):
                    continue
                bins[:] = 0
                _tally(values[:count], cuts, levels > 0, inside, bins)
                score, boundary = (
                    (_split_levels(bins[:levels], least, trial), 0)
                    if levels
                    else _best_boundary(bins, n_cuts + 1, least)
                )
                if score > best:
                    best, feature, threshold = score, features[k], cuts[boundary]
                    trial, chosen, values, best_values = chosen, trial, best_values, values
                tried += 1
                if tried == n_features:
                    break
        nodes[n_nodes, 0], nodes[n_nodes, 1] = feature, n_leaves
        n_nodes += 1
        if feature < 0:
            n_leaves += 1
            starts[n_leaves] = end
            continue

        levels = n_levels[feature]
        middle = begin + _partition(best_values, threshold, chosen[:levels], members, inside, spare, set_aside)
        thresholds[n_nodes - 1] = n_flags if levels else threshold
        if n_flags + levels > len(flags):
            flags = np.concatenate((flags, flags))
        for k in range(levels):
            flags[n_flags + k] = chosen[k]
        n_flags += levels
        waiting.append((middle, end, depth + 1, n_nodes - 1))
        waiting.append((begin, middle, depth + 1, -1))
    return flags[:n_flags].copy()


def grow_tree(
    seed: int, x: Floats, n_levels: Ints, outcomes: Floats, subject: Ints, n_subjects: int, sample_size: int,
    replace: bool, n_features: int, n_cuts: int, least_to_split: float, least: float, max_depth: int,
) -> tuple[Ints, Floats, Any, Ints, Ints]:  # fmt: skip
    """`x` is (covariates, rows) and `outcomes` is (rows, 3): size, weighted events and weighted exposure.

    Returns the nodes, their thresholds, the category flags, the leaf boundaries and the sampled
    rows in leaf order. A node is (covariate, right child), its left child following it, or
    (-1, leaf number). A category's threshold is the position of its flags.
    """
    state = np.array([seed], dtype=np.uint64)
    rows = _sample(state, subject, n_subjects, sample_size, replace)
    nodes, thresholds = np.empty((2 * len(rows), 2), dtype=np.int32), np.zeros(2 * len(rows))
    starts = np.zeros(len(rows) + 1, dtype=np.int64)
    limits = n_features, n_cuts, least_to_split, least, max_depth
    flags = _grow(state, x, n_levels, outcomes, rows, *limits, nodes, thresholds, starts)
    n_leaves = int(starts.argmax())
    n_nodes = 2 * n_leaves - 1
    return nodes[:n_nodes].copy(), thresholds[:n_nodes].copy(), flags, starts[: n_leaves + 1].copy(), rows
