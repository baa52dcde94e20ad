"""The mean of the curves from several imputations, with the uncertainty that Rubin's rules give it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from ..errors import DataError
from ..estimands.curve import Curve
from ..estimands.linear import value_at
from ..support.arrays import Floats, evenly_spaced
from .limits import Limits, barnard_rubin, logit_limits
from .quantity import Quantity
from .reported import ReportedCurve


@dataclass(frozen=True)
class PooledCurve(ReportedCurve):
    """It has no influences or replicates of its own. Any `quantity` is taken of its `members`, and then pooled."""

    members: Sequence[ReportedCurve] = ()

    @classmethod
    def of(cls, members: Sequence[ReportedCurve]) -> ReportedCurve:
        if len(members) == 1:
            return members[0]
        first, times = members[0], members[0].curve.times
        if not all(np.array_equal(own.curve.times, times) for own in members):
            times = np.unique(np.concatenate([own.curve.times for own in members]))
        curve = Curve(times, np.mean([own.curve.at(times) for own in members], axis=0), first.curve.initial)
        shared = first.intervals._replace(freedom=inf), first.span, first.survey, first.source
        return cls(first.method, curve, first.index, lambda: None, *shared, members=members)

    @property
    def imputations(self) -> Sequence[ReportedCurve]:
        return self.members

    def values(self, times: Floats) -> Limits:
        estimates, errors = np.array([own.values(times)[:2] for own in self.members]).transpose(1, 0, 2)
        m, mean, within = len(estimates), estimates.mean(axis=0), (errors**2).mean(axis=0)
        added = (1 + 1 / m) * (estimates - estimates[0]).var(axis=0, ddof=1)
        replicates = sum(inf if own.replicates is None else len(own.replicates) - 1 for own in self.members)
        pooling = barnard_rubin(within, added, m, min(self.survey.degrees_of_freedom, replicates))
        return (
            self.intervals._replace(freedom=pooling[0])
            .around(mean, np.sqrt(within + added), None, 0, 1)
            .pooled(pooling)
        )

    def quantiles(self, shares: Floats) -> Limits:
        found = super().quantiles(shares)
        pooling = np.asarray(self.values(np.nan_to_num(found.estimate)).pooling)
        return found.pooled(np.where(np.isnan(found.estimate), np.nan, pooling))

    def band(self, times: Floats, rng: np.random.Generator, draws: int) -> Limits:
        if not all(own.has_errors for own in self.members):
            raise DataError(f"A band for {self.method} needs bootstrap replicates.")
        found, some = self.values(times), times[evenly_spaced(len(times), self.most_times())]
        joint = Quantity.pooled(own.quantity(value_at(own.curve, own.span, t) for t in some) for own in self.members)
        width = joint.width(self.intervals._replace(freedom=np.asarray(found.pooling)[0]), rng, draws)
        return Limits(found.estimate, found.se, *logit_limits(found.estimate, width * found.se, 0, 1))
