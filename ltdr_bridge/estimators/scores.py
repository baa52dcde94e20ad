"""What a method hands back: each subject's share in its curves. Nothing here forms a standard error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.arrays import Bools, Floats, Ints


class Key(NamedTuple):
    """Which of a method's curves: the incidence of a cause or, without one, survival."""

    cause: int | None = None

    @property
    def initial(self) -> float:
        """The curve's value before its first jump."""
        return 1.0 if self.cause is None else 0.0


SURVIVAL = Key()


class Scores:
    """The curves named by `keys` jump at `times`.

    `trimmed` marks the subjects whom the `trim` touched, and `restoring` is the factor in each one's weight that makes
    up for it. Both may be set only once the scores have been read. `seen` is how many of the people alive at the start
    were seen, for a method whose weights also stand for those who were censored before then.
    """

    times: Floats
    keys: tuple[Key, ...] = (SURVIVAL,)
    trim: float | None = None
    trimmed: Bools | None = None
    restoring: Floats | None = None
    seen: float | None = None


@dataclass
class PlainScores(Scores):
    """Curves, as (curves, times), with no influence curve. `weights` is how many people each subject stands for.

    With `knots`, the curves were found on cells that end at those positions of `times`.
    """

    times: Floats
    values: Floats
    weights: Floats
    knots: Ints | None = None


class Block(NamedTuple):
    """Some subjects' terms. Within a fold, blocks follow the order of its rows."""

    rows: Ints
    numerators: Floats  # N, as (subjects, curves, knots)
    weights: Floats  # W


class OwnJumps(NamedTuple):
    """How each subject's own event moves the curves: by `sizes` (curves, subjects), at the time numbered `step`."""

    step: Ints  # counted from 1; 0 for none
    sizes: Floats


class Between(NamedTuple):
    """At every time, as (curves, times): the curves, and the sum of squares of N - curve * W but for a smooth rest."""

    values: Floats
    squares: Floats  # with a first column for before the first time


class RatioScores(Scores):
    """Curves of the form sum(N) / sum(W). N is never held for all subjects at once.

    With `knots`, N is given at those positions of `times` alone, and `own_jumps` fills in between. A method that
    knows more of its curves between the knots sets `between` too, once the blocks have been read.
    """

    knots: Ints | None = None
    own_jumps: OwnJumps | None = None
    between: Between | None = None
    present: Bools | None = None  # of a resample on its cohort's times: those at which it has an event

    def blocks(self) -> Iterator[Block]:
        raise NotImplementedError

    def sums(self, row_weights: Floats) -> tuple[Floats, Floats]:
        """The weighted sum of N, as (curves, knots), and each subject's W."""
        total, weights = np.zeros(1), np.empty(len(row_weights))
        for rows, numerators, own in self.blocks():
            weights[rows] = own
            total = total + row_weights[rows] @ numerators.reshape(len(rows), -1)
        return total.reshape(len(self.keys), -1), weights

    def without_errors(self) -> PlainScores | None:
        """The curves by a quicker route than `blocks`, if there is one."""
        return None

    def error_weights(self) -> Floats | None:
        """The terms whose sum divides the influence curve, if they are not W itself."""
        return None


class Changes(NamedTuple):
    """For one curve: subject i's influence at time t is the sum over k of a_ik(t) * functions[k, t].

    Each a_ik starts at 0, and changes by `sizes[m, i, k]` at the time with position `steps[m, i]`.
    """

    steps: Ints
    sizes: Floats
    functions: Floats


class StepScores(Scores):
    """Curves whose influence is a short sum of known functions of time, so that errors cost no more than a sort."""

    values: Floats
    weights: Floats

    def changes(self, curve: int) -> Changes:
        raise NotImplementedError
