"""Estimates of several groups together: their differences and ratios, and a test that they are equal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..support.arrays import Floats, Ints
from .limits import Intervals, Limits


class Linearised(NamedTuple):
    """Estimates with their sampling variation, as rows of either kind.

    With `numbers`, `rows` holds the estimates of those bootstrap replicates. Otherwise it holds the
    influence of each sampling unit, or is None if there is no influence curve.
    """

    estimate: Floats
    rows: Floats | None
    numbers: Ints | None
    degrees_of_freedom: int

    def deviations(self) -> Floats:
        """Rows whose cross-products are the covariance."""
        if self.rows is None:
            return np.full((1, len(self.estimate)), np.nan)
        return self.rows if self.numbers is None else (self.rows - self.rows.mean(axis=0)) / np.sqrt(len(self.rows) - 1)

    def logged(self) -> Linearised:
        """Where a replicate is 0 and so has no log, all the replicates follow the tangent of the log instead."""
        with np.errstate(all="ignore"):
            logs, rows = np.log(self.estimate), self.rows
            if rows is not None and self.numbers is None:
                rows = rows / self.estimate
            elif rows is not None:
                rows = np.where((rows <= 0).any(axis=0), logs + rows / self.estimate - 1, np.log(rows))
            return self._replace(estimate=logs, rows=rows)

    def limits(self, intervals: Intervals) -> Limits:
        with np.errstate(all="ignore"):
            se, draws = np.linalg.norm(self.deviations(), axis=0), None if self.numbers is None else self.rows
            kind = "normal" if intervals.kind == "logit" else intervals.kind
            return intervals._replace(kind=kind).around(self.estimate, se, draws, -np.inf, np.inf)


def paired(groups: Sequence[Linearised]) -> list[Linearised]:
    """For groups that share their units: each on the replicates that worked for all."""
    if any(group.numbers is None for group in groups):
        return list(groups)
    common = np.array(sorted(set.intersection(*(set(np.asarray(group.numbers).tolist()) for group in groups))))
    return [g._replace(rows=np.asarray(g.rows)[np.isin(np.asarray(g.numbers), common)], numbers=common) for g in groups]


def joint_difference(own: Linearised, base: Linearised) -> Linearised:
    own, base = paired([own, base])
    with np.errstate(invalid="ignore"):
        rows = None if own.rows is None or base.rows is None else own.rows - base.rows
        return own._replace(estimate=own.estimate - base.estimate, rows=rows)


def independent_difference(own: Limits, base: Limits) -> Limits:
    """The distances of independent estimates to their own limits add in squares."""
    with np.errstate(invalid="ignore"):
        gap = own.estimate - base.estimate
        below = np.hypot(own.estimate - own.lower, base.upper - base.estimate)
        above = np.hypot(own.upper - own.estimate, base.estimate - base.lower)
        return Limits(gap, np.hypot(own.se, base.se), gap - below, gap + above)


def wald_test(groups: Sequence[Linearised], joint: bool) -> tuple[float, int, float]:
    """Chi-square, degrees of freedom and p of the hypothesis that all the groups have the same estimands.

    The p allows, as Hotelling's test does, for a covariance that comes from few clusters or replicates.
    """
    groups = paired(groups) if joint else groups
    deviations = [group.deviations() for group in groups]
    if not all(np.isfinite(part).all() for part in deviations):
        return np.nan, 0, np.nan
    stacked = np.hstack(deviations) if joint else None
    covariance = linalg.block_diag(*(d.T @ d for d in deviations)) if stacked is None else stacked.T @ stacked
    contrasts = np.kron(np.diff(np.eye(len(groups)), axis=0), np.eye(len(groups[0].estimate)))
    gaps = contrasts @ np.concatenate([group.estimate for group in groups])
    values, axes = np.linalg.eigh(contrasts @ covariance @ contrasts.T)
    informed = values > 1e-10 * max(values.max(), 1e-300)
    statistic, size = float(((gaps @ axes)[informed] ** 2 / values[informed]).sum()), int(informed.sum())
    own = [min(g.degrees_of_freedom, np.inf if g.numbers is None else len(g.numbers) - 1) for g in groups]
    freedom = min(own) if joint else sum(own)
    if not size or freedom < size:
        return statistic, size, np.nan
    return (
        statistic,
        size,
        float(special.fdtrc(size, freedom - size + 1, statistic * (freedom - size + 1) / freedom / size)),
    )
