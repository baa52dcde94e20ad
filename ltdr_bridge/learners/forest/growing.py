"""Growing one tree: sampling subjects, and splitting by the Poisson deviance of events over exposure.

A row's `outcomes`, and their sums in a bin, are its size, events and exposure. The events and exposure of each cell may
follow in pairs, where a cell is a period of time, a cause, or both. A blank covariate is NaN.
"""

from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Bools, Floats, Ints, kernel

# Each cell gets this many events at the side's overall rate, so that one event with little exposure wins no split.
_PRIOR_EVENTS = 1.0
# The score of a cut that leaves a side without events. With no least size for a leaf it is allowed, as in LTRCforests.
_LAST_RESORT = -1e300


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
def _score(side: Floats) -> float:
    """The log likelihood of one rate, plus what is gained by a rate for each cell."""
    rate = side[1] / side[2]
    score = side[1] * np.log(rate)
    for j in range(3, len(side), 2):
        seen = side[j] + _PRIOR_EVENTS
        score += seen * np.log(seen / (rate * side[j + 1] + _PRIOR_EVENTS))
    return float(score)


@kernel
def _best_boundary(bins: Floats, least: float, sides: Floats) -> tuple[float, int]:
    """The best score, and the last bin on the left, from ordered bins. `sides` is room to work in."""
    total, left, right, width = sides[0], sides[1], sides[2], bins.shape[1]
    for j in range(width):
        total[j] = left[j] = 0.0
        for k in range(len(bins)):
            total[j] += bins[k, j]
    best, chosen = -np.inf, -1
    for k in range(len(bins) - 1):
        if bins[k, 0] == 0:
            continue
        for j in range(width):
            left[j] += bins[k, j]
            right[j] = total[j] - left[j]
        # Sums of weights leave rounding noise where there should be nothing.
        has_events = min(left[1], right[1]) > 1e-12 * total[1]
        if min(left[0], right[0]) < max(least, 1e-9):
            continue
        if has_events and min(left[2], right[2]) > 0:
            score = _score(left) + _score(right)
            if score > best:
                best, chosen = score, k
        elif least <= 0 and best <= _LAST_RESORT:
            best, chosen = _LAST_RESORT, k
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
def _known(values: Floats, known: Floats) -> int:
    """Copy the values that are not blank, and count them."""
    count = 0
    for value in values:
        known[count] = value
        count += not np.isnan(value)
    return count


@kernel
def _tally(values: Floats, cuts: Floats, levels: int, outcomes: Floats, index: Ints, bins: Floats) -> None:
    """Into a bin for each category, or for each interval between the `cuts`. The last bin is that of the blanks."""
    blank = len(bins) - 1
    for i in range(len(values)):
        index[i] = blank if np.isnan(values[i]) else int(values[i]) if levels else 0
    for k in range(0 if levels else len(cuts)):
        cut = cuts[k]
        for i in range(len(values)):
            index[i] += values[i] > cut
    bins[:] = 0
    for i in range(len(values)):
        own = np.uint64(index[i])
        for j in range(3):
            bins[own, j] += outcomes[i, j]
        for j in range(3, outcomes.shape[1], 2):
            bins[own, np.uint64(j)] += outcomes[i, np.uint64(j)]
            bins[own, np.uint64(j + 1)] += outcomes[i, np.uint64(j + 1)]


@kernel
def _split_numbers(bins: Floats, cuts: Floats, least: float, sides: Floats, goes_left: Any) -> tuple[float, float]:
    """The score and the threshold. `bins[1:]` is the tally; the blanks are tried at both ends of it."""
    score, boundary = _best_boundary(bins[1:], least, sides)
    threshold, goes_left[0] = cuts[boundary] if boundary < len(cuts) else np.inf, False
    if bins[-1, 0] == 0:
        goes_left[0] = 2 * bins[1 : boundary + 2, 0].sum() >= sides[0, 0]
        return score, threshold
    for j in range(bins.shape[1]):
        bins[0, j] = bins[-1, j]
    other, boundary = _best_boundary(bins[:-1], least, sides)
    if other > score and boundary > 0:
        score, threshold, goes_left[0] = other, cuts[boundary - 1], True
    return score, threshold


@kernel
def _split_levels(bins: Floats, least: float, sides: Floats, goes_left: Any) -> float:
    """Order the categories by their event rate, overall and in each cell, and cut once.

    Without cells that is optimal. Blanks count as a category, and absent categories follow the majority.
    """
    best = -np.inf
    for j in range(1, bins.shape[1], 2):
        order = np.argsort(bins[:, j] / np.maximum(bins[:, j + 1], 1e-300), kind="mergesort")
        score, boundary = _best_boundary(bins[order], least, sides)
        if score > best:
            best, left_rows = score, bins[order[: boundary + 1], 0].sum()
            for k in range(len(order)):
                goes_left[order[k]] = k <= boundary if bins[order[k], 0] else 2 * left_rows >= bins[:, 0].sum()
    return best


@kernel
def _partition(
    values: Floats, threshold: float, goes_left: Any, rows: Ints, outcomes: Floats, spare: Ints, set_aside: Floats
) -> int:
    """Move the rows that go left to the front, in order, and count them. Unsigned indices need no check of sign.

    `goes_left` has a flag for each category, if there are any, and then one for the blanks.
    """
    n_left = n_right = np.uint64(0)
    width, categorical, blanks_left = np.uint64(outcomes.shape[1]), len(goes_left) > 1, goes_left[-1]
    for i in range(len(rows)):
        value = values[i]
        left = blanks_left if np.isnan(value) else goes_left[int(value)] if categorical else value <= threshold
        rows[n_left] = spare[n_right] = rows[i]
        for j in range(3):
            outcomes[n_left, j] = set_aside[n_right, j] = outcomes[i, j]
        for c in range(np.uint64(3), width):
            outcomes[n_left, c] = set_aside[n_right, c] = outcomes[i, c]
        n_left, n_right = n_left + np.uint64(left), n_right + np.uint64(not left)
    moved, kept = outcomes[n_left:].reshape(-1), set_aside.reshape(-1)
    for i in range(len(moved)):
        moved[i] = kept[i]
    for i in range(n_right):
        rows[n_left + np.uint64(i)] = spare[i]
    return len(rows) - np.int64(n_right)  # type: ignore[return-value]


@kernel
def _grow(
    state: Any, x: Floats, n_levels: Ints, has_blanks: Bools, outcomes: Floats, rows: Ints, n_features: int,
    n_cuts: int, least_to_split: float, least_rows: int, least: float, max_depth: int, nodes: Ints, thresholds: Floats,
    blanks_left: Bools, starts: Ints,
) -> Bools:  # fmt: skip
    """Put `rows` in leaf order, fill the beginning of the last four arrays, and return the category flags."""
    size, widest, width = len(rows), max(n_levels.max() if len(x) else 0, 1), outcomes.shape[1]
    spare, index = np.empty(size, dtype=np.int32), np.empty(size, dtype=np.int64)
    flags, n_flags = np.empty(16 * widest, dtype=np.bool_), 0
    trial, chosen = np.empty(widest + 1, dtype=np.bool_), np.empty(widest + 1, dtype=np.bool_)
    features, cuts = np.arange(len(x)), np.empty(n_cuts)
    bins, sides = np.empty((max(n_cuts + 1, widest) + 2, width)), np.empty((3, width))
    values, best_values, known = np.empty(size), np.empty(size), np.empty(size)
    # The outcomes move with their rows, so that a node reads them in sequence.
    carried, set_aside = np.empty((size, width)), np.empty((size, width))
    for i in range(size):
        for j in range(width):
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
        if held >= max(least_to_split, 2 * least) and count >= least_rows and depth < max_depth:
            tried = 0
            for k in range(len(x)):
                j = k + _below(state, len(x) - k)
                features[k], features[j] = features[j], features[k]
                column, levels, own = x[features[k]], n_levels[features[k]], values[:count]
                for i in range(count):
                    own[i] = column[np.uint32(members[i])]
                filled = known[: _known(own, known)] if has_blanks[features[k]] else own
                if not len(filled) or not (_draw_cuts(state, filled, cuts) or len(filled) < count):
                    continue
                used = bins[: (levels or n_cuts + 1) + 2]
                _tally(own, cuts, levels, inside, index, used[1:])
                score, cut = (
                    (_split_levels(used[1:], least, sides, trial), 0.0)
                    if levels
                    else _split_numbers(used, cuts, least, sides, trial)
                )
                if score > best:
                    best, feature, threshold = score, features[k], cut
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
        middle = begin + _partition(best_values, threshold, chosen[: levels + 1], members, inside, spare, set_aside)
        thresholds[n_nodes - 1], blanks_left[n_nodes - 1] = n_flags if levels else threshold, chosen[levels]
        if n_flags + levels > len(flags):
            flags = np.concatenate((flags, flags))
        for k in range(levels):
            flags[n_flags + k] = chosen[k]
        n_flags += levels
        waiting.append((middle, end, depth + 1, n_nodes - 1))
        waiting.append((begin, middle, depth + 1, -1))
    return flags[:n_flags].copy()


class Tree(NamedTuple):
    """A node is (covariate, right child), its left child following it, or (-1, leaf number).

    A category's threshold is the position of its `flags`. Leaf k holds `members[starts[k]:starts[k + 1]]`.
    """

    nodes: Ints
    thresholds: Floats
    flags: Bools
    blanks_left: Bools
    starts: Ints
    members: Any


def grow_tree(
    seed: int, x: Floats, n_levels: Ints, has_blanks: Bools, outcomes: Floats, subject: Ints, n_subjects: int,
    sample_size: int, replace: bool, n_features: int, n_cuts: int, least_to_split: float, least_rows: int, least: float,
    max_depth: int,
) -> Tree:  # fmt: skip
    """`x` is (covariates, rows), and `outcomes` has a row for each of its rows."""
    state = np.array([seed], dtype=np.uint64)
    rows = _sample(state, subject, n_subjects, sample_size, replace)
    nodes, thresholds = np.empty((2 * len(rows), 2), dtype=np.int32), np.zeros(2 * len(rows))
    starts, blanks_left = np.zeros(len(rows) + 1, dtype=np.int64), np.zeros(2 * len(rows), dtype=bool)
    limits = n_features, n_cuts, least_to_split, least_rows, least, max_depth
    flags = _grow(state, x, n_levels, has_blanks, outcomes, rows, *limits, nodes, thresholds, blanks_left, starts)
    n_leaves = int(starts.argmax())
    used = slice(2 * n_leaves - 1)
    leaves = starts[: n_leaves + 1].copy(), rows
    return Tree(nodes[used].copy(), thresholds[used].copy(), flags, blanks_left[used].copy(), *leaves)
