"""Whether `dr` depends on people who were hardly ever seen, and which covariate is behind that."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.design import Design
from ..data.outcome import Outcome
from ..estimators.doubly_robust import DoublyRobust
from ..estimators.grid import Grid, coarse_cells
from ..estimators.product_limit import ProductLimitScores
from ..estimators.scores import Scores
from ..inference.estimate import MethodCurves, estimate_from
from ..inference.sampling import Survey
from ..support.arrays import Floats

# The automatic trim is compared with one this many times larger.
TRIM_FACTOR = 4.0
MOST_UNSEEN = 0.025
FEWEST_EFFECTIVE, SMALL_COHORT = 20, 100
_MANY_TIMES = 400


class Overlap(NamedTuple):
    """Each measure is the largest over `probe_times`. Shifts count standard errors."""

    method: str
    shift_with_trim: float  # from the automatic trim to a larger one
    shift_from_automatic: float  # from the automatic trim to the one that the user set
    error_ratio: float  # the standard error over that of the product-limit curve
    unseen: float  # the share of the population whose event comes when nobody like them is under observation
    heavy_covariate: Hashable | None
    unseen_covariate: Hashable | None
    effective_size: float = np.inf  # left at that for a small cohort, which has a warning of its own

    @property
    def unstable(self) -> bool:
        return self.shift_with_trim > 1 or self.error_ratio > 4 or self.effective_size < FEWEST_EFFECTIVE

    @property
    def extrapolates(self) -> bool:
        return self.unseen > MOST_UNSEEN

    @property
    def poor(self) -> bool:
        return self.unstable or self.extrapolates


def probe_times(followed: Outcome) -> Floats:
    """Five times that spread over the events."""
    return np.unique(np.quantile(followed.exit[followed.event], [0.1, 0.3, 0.5, 0.7, 0.9], method="lower"))


def _errors(estimate: MethodCurves, times: Floats) -> Floats:
    return np.maximum([curve.se_at(times) for curve in estimate.curves.values()], 1e-6)


def _shift(estimate: MethodCurves, other: MethodCurves, times: Floats, errors: Floats) -> float:
    gaps = [curve.at(times) - other.curves[key].at(times) for key, curve in estimate.curves.items()]
    return float(np.nan_to_num(np.abs(gaps) / errors, nan=np.inf).max())


def _shift_with_trim(own: DoublyRobust, automatic: MethodCurves, larger: float, design: Survey, times: Floats) -> float:
    """With many event times both trims are tried on few cells, whose error cancels in the difference."""
    small = automatic
    if len(own.times) > _MANY_TIMES:
        inputs, trim = own.inputs, own.automatic
        cells = coarse_cells(inputs.outcome.intervals.times, inputs.outcome.entry, inputs.start)
        own = DoublyRobust(replace(inputs, grid=Grid(inputs.grid.exact, coarse=cells), read_twice=False))
        small = estimate_from(own.with_trim(trim), design, False)
    return _shift(small, estimate_from(own.with_trim(larger), design, False), times, _errors(automatic, times))


def _ranked(designs: Iterable[Design]) -> dict[Hashable, list[Floats]]:
    """Each covariate's standardised ranks; for categories, those of an indicator for each."""
    found: dict[Hashable, list[Floats]] = {}
    for design in designs:
        for name, levels, values in zip(design.names, design.levels, design.values.T, strict=True):
            if name not in found and np.ptp(values) > 0:
                columns = [values] if levels is None else [values == code for code in np.unique(values)[:20]]
                ranks = [pd.Series(column).rank().to_numpy() for column in columns]
                found[name] = [(rank - rank.mean()) / rank.std() for rank in ranks]
    return found


def _most_shifted(covariates: dict[Hashable, list[Floats]], emphasis: Floats, least: float) -> Hashable | None:
    """The covariate whose mean, by these weights that add up to 1 in size, is furthest from 0, if beyond `least`."""
    shifts = {name: max(abs(emphasis @ column) for column in columns) for name, columns in covariates.items()}
    return max(shifts, key=shifts.__getitem__) if shifts and max(shifts.values()) > least else None


def assess(
    cohort: Cohort, estimates: Mapping[str, MethodCurves], scores: Mapping[str, Scores], design: Survey
) -> Overlap | None:
    """For the method that has a trim of its own, if any. Other trims are tried only if they would touch somebody."""
    name = next((name for name, own in scores.items() if isinstance(own, DoublyRobust)), "")
    if not isinstance(own := scores.get(name), DoublyRobust):
        return None
    estimate = automatic = estimates[name]
    times, larger, least = probe_times(cohort.followed), min(TRIM_FACTOR * own.automatic, 0.5), own.least_chance.min()
    if own.trim != own.automatic and least < max(own.trim, larger):
        automatic = estimate_from(own.with_trim(own.automatic), design)
    shift = _shift_with_trim(own, automatic, larger, design, times) if least < larger else 0.0
    plain = ProductLimitScores(
        cohort.sample.outcome, np.ones(len(design.row_weights)), design.row_weights, cohort.start
    )
    ratio = _errors(estimate, times)[0] / _errors(estimate_from(plain, design), times)[0]
    weights = np.maximum(automatic.weights, 0)
    found = Overlap(
        method=name,
        shift_with_trim=shift,
        shift_from_automatic=_shift(estimate, automatic, times, _errors(estimate, times)),
        error_ratio=float(np.median(ratio)),
        unseen=float(weights @ own.unseen / weights.sum()),
        heavy_covariate=None,
        unseen_covariate=None,
        effective_size=estimate.effective_sample_size if len(cohort.followed) >= SMALL_COHORT else np.inf,
    )
    if not found.poor:
        return found
    covariates = _ranked(cohort.sample.designs.values())
    entry = pd.Series(cohort.sample.outcome.entry).rank().to_numpy()
    heavy = _most_shifted(covariates, weights**2 / (weights @ weights), 0.6)
    fixes_entry = _most_shifted(covariates, (entry - entry.mean()) / max(entry.std(), 1e-9) / len(entry), 0.6)
    return found._replace(heavy_covariate=heavy, unseen_covariate=fixes_entry)
