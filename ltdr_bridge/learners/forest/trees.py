"""A forest's trees in flat arrays, and finding a row's leaf in each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...support.arrays import Bools, Floats, Ints, kernel
from .growing import Tree


@kernel
def _descend(
    offsets: Ints, nodes: Ints, thresholds: Floats, flags: Bools, n_levels: Ints, blanks_left: Bools, x: Floats
) -> Ints:
    leaves = np.empty((len(x), len(offsets)), dtype=np.int32)
    for tree in range(len(offsets)):
        root, first_flag, first_leaf = offsets[tree]
        for i in range(len(x)):
            node = root
            while nodes[node, 0] >= 0:
                value = x[i, nodes[node, 0]]
                if np.isnan(value):
                    left = blanks_left[node]
                elif n_levels[nodes[node, 0]]:
                    left = flags[first_flag + int(thresholds[node] + value)]
                else:
                    left = value <= thresholds[node]
                node = node + 1 if left else root + nodes[node, 1]
            leaves[i, tree] = first_leaf + nodes[node, 1]
    return leaves


class Trees(NamedTuple):
    """The output of `grow_tree`, end to end. `offsets` has each tree's first node, flag and leaf."""

    offsets: Ints
    nodes: Ints
    thresholds: Floats
    flags: Bools
    n_levels: Ints
    blanks_left: Bools = np.empty(0, dtype=bool)  # empty in a stored forest that never learnt it, and takes no blanks

    @classmethod
    def joined(cls, grown: Sequence[Tree], n_levels: Ints) -> Trees:
        nodes, thresholds, flags, blanks_left, starts, _ = zip(*grown, strict=True)
        sizes = np.array([(len(a), len(b), len(c) - 1) for a, b, c in zip(nodes, flags, starts, strict=True)])
        splits = np.concatenate(nodes), np.concatenate(thresholds), np.concatenate(flags)
        return cls(sizes.cumsum(axis=0) - sizes, *splits, n_levels, np.concatenate(blanks_left))

    def apply(self, x: Floats) -> Ints:
        """Leaf numbers, as (rows, trees)."""
        x, leaves = np.ascontiguousarray(x), np.empty((len(x), len(self.offsets)), dtype=np.int32)
        # Neighbours take the same turns, so in the order of one tree's leaves the processor predicts more of them.
        order = np.argsort(_descend(self.offsets[:1], *self[1:], x)[:, 0], kind="stable")
        leaves[order] = _descend(*self, x[order])
        return leaves
