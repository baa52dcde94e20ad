"""The test of proportional hazards by the cumulative sums of a Cox fit's score residuals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..learners.cox.likelihood import PartialLikelihood
from ..learners.cox.residuals import ScoreResiduals, tally
from ..support.arrays import Bools, Floats, Ints, blocks, evenly_spaced, kernel, totals_by

_MOST_TIMES = 2000
PATHS_SHOWN = 40
# The tests take time and memory in proportion to rows * terms ** 2. Beyond this, they leave out rare indicators.
_MOST_WORK, _RARE = 1 << 27, 0.1
# The approximate supremum test reads its paths at this many times, and has this many multipliers.
_FEW_TIMES, _POOLS = 200, 2048

# From multipliers, with a column a draw, to the steps of the simulated score as (cells, terms, draws).
Simulator = Callable[[Floats], Floats]


@kernel
def _take_compensators(
    steps: Floats, pool: Ints, spans: Ints, runs: Ints, run_ends: Ints, run_cells: Ints, risks: Floats, totals: Floats
) -> None:
    """Take each row's compensator of one term's score from its pool's `steps`, cell by cell.

    A row is at risk over the times `spans[i]`, from the run `runs[i]` on. A run is the times of one stratum in one
    cell. `risks` holds each row's risk times x and its risk, and `totals` the running sums that they multiply.
    """
    for i in range(len(pool)):
        begin, last, run, own = spans[i, 0], spans[i, 1], runs[i], steps[pool[i]]
        while begin < last:
            end = min(run_ends[run], last)
            hazard, moment = totals[end, 0] - totals[begin, 0], totals[end, 1] - totals[begin, 1]
            own[run_cells[run]] -= risks[i, 0] * hazard - risks[i, 1] * moment
            begin, run = end, run + 1


class ScorePaths(NamedTuple):
    """Standardised score processes, as (times, terms) and (times, terms, draws), with a p a term and one in all."""

    times: Floats
    observed: Floats
    simulated: Floats
    largest: Floats
    p: Floats


def _affordable(fitted: PartialLikelihood, estimated: Bools) -> Bools:
    """The terms to test. The commonest is always among them."""
    rows, terms = fitted.x.shape
    if not fitted.x.is_sparse or rows * terms**2 <= _MOST_WORK:
        return estimated
    filled = fitted.x.filled() * estimated
    return (filled > _RARE * rows) | (np.arange(terms) == filled.argmax())


class Residuals(ScoreResiduals):
    """In a large model only the common terms are `tested`, and the effects of the others count as known."""

    def _to_test(self) -> Bools:
        return _affordable(self.likelihood, self.estimated)

    @cached_property
    def _risk_sets(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The matrices that add up, at each time, the changes in the risk set and the events."""
        fitted, size = self.likelihood, len(self.hazard)
        joining = (tally(fitted.first, size + 1) - tally(fitted.last, size + 1))[:size]
        return joining, tally(self.own_time, size).multiply(fitted.event).tocsr()

    def _compensators(self, factors: Floats) -> Iterator[Floats]:
        """For each term, the steps of its compensator as (times, columns), with rows counting `factors` times."""
        (joining, dying), risk = self._risk_sets, self.risk[:, None] * factors
        at_risk, leaving = np.cumsum(joining @ risk, axis=0), dying @ risk
        for j in range(self.x.shape[1]):
            moment = risk * self.x[:, j, None]
            expected = np.cumsum(joining @ moment, axis=0) * self.hazard[:, :1] - at_risk * self.hazard[:, j + 1, None]
            yield expected - ((dying @ moment) * self.relief[:, :1] - leaving * self.relief[:, j + 1, None])

    def steps_by_subject(self, cell: Ints, moves: Floats) -> Simulator:
        """`cell` is that of each time, and `moves` is each subject's influence on the standardised coefficients."""
        onto_grid, dying = tally(cell, cell.max() + 1), self._risk_sets[1]

        def simulate(multipliers: Floats) -> Floats:
            # Each draw would also move the estimate, which takes back the part of the path that ends away from 0.
            each, others = multipliers[self.subject], self.moves.T @ multipliers
            steps = [
                onto_grid @ (dying @ (each * self.schoenfeld[:, j, None]) - expected + self.slopes[:, j] @ others)
                for j, expected in enumerate(self._compensators(each + self.x @ (moves.T @ multipliers)))
            ]
            return np.stack(steps, axis=1)

        return simulate

    def steps_by_pool(self, cell: Ints, moves: Floats, pools: Ints, signs: Floats) -> Simulator:
        """As `steps_by_subject`, where a subject's multiplier is their sign times that of their pool.

        With random signs the paths keep their covariance on average, and a draw costs the same for any cohort.
        """
        fitted, size, count = self.likelihood, cell.max() + 1, pools.max() + 1
        onto_grid, by_pool = tally(cell, size), tally(pools, count)
        moves, others = by_pool @ (moves * signs[:, None]), by_pool @ (self.moves * signs[:, None])
        pool, sign = pools[self.subject], signs[self.subject]
        run_ends = np.flatnonzero(np.diff(cell, append=-1)) + 1
        runs = np.searchsorted(run_ends, fitted.first, side="right"), run_ends, cell[run_ends - 1]
        spans = np.column_stack((fitted.first, fitted.last))
        totals, relief = np.pad(np.cumsum(self.hazard, axis=0), ((1, 0), (0, 0))), self.relief[self.own_time]
        at_exit = self.schoenfeld + (self.risk * fitted.event)[:, None] * (self.x * relief[:, :1] - relief[:, 1:])
        steps = np.empty((size, self.x.shape[1], count))
        for j, information in enumerate(self._compensators(self.x)):
            own = totals_by(pool * size + cell[self.own_time], sign * at_exit[:, j], count * size).reshape(count, size)
            risks = np.column_stack((sign * self.risk * self.x[:, j], sign * self.risk))
            _take_compensators(own, pool, spans, *runs, risks, np.ascontiguousarray(totals[:, [0, j + 1]]))
            steps[:, j] = own.T - (onto_grid @ information) @ moves.T + (onto_grid @ self.slopes[:, j]) @ others.T
        return lambda multipliers: np.tensordot(steps, multipliers, 1)

    def cumulative_tests(self, rng: np.random.Generator, draws: int, exact: bool = True) -> ScorePaths:
        """The supremum test of Lin, Wei and Ying (1993), simulated with a normal multiplier a subject.

        Unless `exact`, subjects share multipliers, and both the observed and the simulated paths are read at few times.
        """
        fitted, (n, p) = self.likelihood, self.x.shape
        times, flat = np.unique(fitted.times), np.ones(len(fitted.times))
        times = times[evenly_spaced(len(times), _MOST_TIMES if exact else _FEW_TIMES)]
        cell, information = np.searchsorted(times, fitted.times), self.information(flat)
        scale, moves = np.sqrt(np.diag(information)), self.scores(flat) @ np.linalg.inv(information)
        observed = np.cumsum(tally(cell, len(times)) @ self.by_time(), axis=0) / scale
        if exact:
            count, simulate, batches = len(moves), self.steps_by_subject(cell, moves), blocks(draws, n, 1 << 17)
        else:
            count, batches = min(len(moves), _POOLS), blocks(draws, _POOLS, 1 << 19)
            pools, signs = rng.permutation(len(moves)) % count, rng.choice([-1.0, 1.0], len(moves))
            simulate = self.steps_by_pool(cell, moves, pools, signs)

        def statistics(paths: Floats) -> Floats:
            return np.concatenate((np.abs(paths).max(axis=0), [np.abs(paths).sum(axis=1).max(axis=0)]))

        largest, exceeding, shown = statistics(observed), np.zeros(p + 1), []
        for batch in batches:
            multipliers = rng.standard_normal((batch.stop - batch.start, count)).T
            paths = np.cumsum(simulate(multipliers), axis=0) / scale[:, None]
            exceeding += (statistics(paths) >= largest[:, None] - 1e-9).sum(axis=1)
            if batch.start < PATHS_SHOWN:
                shown.append(paths[..., : PATHS_SHOWN - batch.start])
        return ScorePaths(times, observed, np.concatenate(shown, axis=2), largest, (exceeding + 1) / (draws + 1))
