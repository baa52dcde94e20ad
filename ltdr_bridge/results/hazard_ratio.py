"""The hazard ratios between groups or arms. With the group as its only term, the Cox fit needs only their curves."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from ..errors import DataError, labelled
from ..estimands.linear import Functional
from ..estimands.regression import HazardFit, Lives
from ..estimators.scores import SURVIVAL, Key
from ..inference.quantity import Quantity
from ..support.arrays import Floats, totals_by
from .contrasts import as_ratio, common_period, reference_of
from .facts import relative_scales
from .views import View, by_imputation, families, named_rows, pooled


def _moved(view: View, method: str, key: Key, slopes: Floats, grid: Floats, paired: bool) -> Quantity:
    """The variation of the coefficients through one curve, from their `slopes` in its values on the grid."""
    reported = view.fitted.curve(method, key)
    reported = reported if paired else reported.without_replicates()
    steps, size = np.searchsorted(reported.curve.times, grid, side="right"), len(reported.curve.times) + 1
    return reported.quantity(Functional(0.0, totals_by(steps, own, size)[1:], -np.inf, np.inf) for own in slopes[1:].T)


def _through_size(view: View, method: str, slopes: Floats, like: Quantity) -> Quantity:
    """A group's estimated size varies too, which matters where hazards are not proportional. Resamples fix it."""
    survey, weights = view.fitted.analysis.whole.survey, view.fitted.shown[method].weights
    if view.fitted.analysis.treated or next(iter(like.parts.values())).numbers is not None:
        return like.mapped(like.estimate, np.zeros_like)
    rows = survey.unit_totals(np.outer(weights / weights.sum(), slopes))
    return Quantity.of(like.estimate, view.fitted.source, rows, survey.degrees_of_freedom)


def _log_ratios(views: Sequence[View], base: View, method: str, key: Key, end: float) -> Quantity:
    shown = [view.fitted.shown[method] for view in views]
    grid = np.unique(np.concatenate([own.first.times for own in shown]))
    grid = grid[grid <= end + base.fitted.span.tolerance]
    if not all(own.curves[key].at(np.array([end + base.fitted.span.tolerance]))[0] != key.initial for own in shown):
        raise DataError(f"A group has no events by time {end:g}, so there is no hazard ratio.")
    free, failed = (np.array([np.append(k.initial, own.curves[k].at(grid)) for own in shown]) for k in (SURVIVAL, key))
    sizes = np.ones(len(views))
    if not base.fitted.analysis.treated:
        sizes = np.multiply(relative_scales([view.fitted for view in views]), [own.weights.sum() for own in shown])
    terms = np.eye(len(views))[:, [view is not base for view in views]]
    lives = [Lives(terms, sizes / sizes.sum(), free, None if key == SURVIVAL else failed)]
    fit, parts = HazardFit(lambda: lives, np.ones(len(grid)), np.zeros(len(views) - 1)), []
    unpaired = {view.fitted.source for view in views if not view.fitted.resampled}
    for view, share, (of_free, of_failed), own in zip(
        views, lives[0].c, fit.slopes(terms), fit.influence(), strict=True
    ):
        through = [(SURVIVAL, of_free - of_failed)] if key == SURVIVAL else [(SURVIVAL, of_free), (key, of_failed)]
        parts += [_moved(view, method, k, share * s, grid, view.fitted.source not in unpaired) for k, s in through]
        parts.append(_through_size(view, method, own, parts[-1]))
    return Quantity.stacked(parts).mapped(fit.coefficients, lambda rows: rows.reshape(len(rows), len(parts), -1).sum(1))


def _tables(views: Sequence[View], end: float | None, reference: Hashable | None) -> Iterator[pd.DataFrame]:
    base, causes = reference_of(views, reference), views[0].fitted.options.cause_names
    last = common_period(views, end)[1]
    each, place = by_imputation(views), [view is base for view in views].index(True)
    keys = [({"cause": cause}, Key(number)) for number, cause in enumerate(causes)] or [({}, SURVIVAL)]
    with labelled(base.subgroup[1] if base.subgroup else ""):
        found = [
            ({"method": method, **names}, pooled(_log_ratios(own, own[place], method, key, last) for own in each))
            for method in base.fitted.methods
            for names, key in keys
        ]
    for k, view in enumerate(view for view in views if view is not base):
        for names, logs in found:
            limits, p = logs.take(np.array([k])).tested(base.fitted.curve(base.fitted.methods[0]).intervals)
            names = {**view.names, "reference": base.label, **names}
            yield named_rows(names, "end", np.array([last]), as_ratio(limits)).assign(p=p)


def hazard_ratios(views: Sequence[View], end: float | None, reference: Hashable | None) -> pd.DataFrame:
    return pd.concat(
        [table for family in families(views) for table in _tables(family, end, reference)], ignore_index=True
    )
