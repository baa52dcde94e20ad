"""Tables of the dr curve, and of differences, under other hazards before entry."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import nullcontext
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..diagnostics.restoring import MOST_RESTORED
from ..engine.choices import shared_out
from ..engine.sensitivity import shifted
from ..errors import DataError, recorded_warnings, warn
from ..inference.limits import Intervals, Limits
from ..inference.quantity import Quantity
from ..parallel.executor import Executor, one_thread
from ..support.arrays import Floats
from ..support.checks import check_count, check_times
from . import questions
from .contrasts import reference_of
from .views import View, by_imputation, families, named_rows, pooled

HAZARD_RATIOS = (0.5, 0.67, 0.8, 1.0, 1.25, 1.5, 2.0)


def _ratios(given: Any) -> Floats:
    ratios = check_times(given, "hazard_ratios")
    if not len(ratios) or not ((ratios >= 0.01) & (ratios <= 100)).all():
        raise DataError(f"hazard_ratios must lie between 0.01 and 100, such as [0.5, 1, 2]; not {given!r}.")
    return ratios


def scenarios(views: Sequence[View], hazard_ratios: Any) -> Floats:
    """As (scenarios, groups). A group that a mapping leaves out keeps the ratio 1."""
    if not isinstance(hazard_ratios, Mapping):
        return np.tile(_ratios(hazard_ratios)[:, None], len(views))
    if len(views) < 2:
        raise DataError("hazard_ratios by group need groups. Give one list of ratios instead.")
    if not hazard_ratios:
        raise DataError("hazard_ratios is empty. Give the ratios of at least one group.")
    named: dict[Hashable, Floats] = {}
    for key, given in hazard_ratios.items():
        label = reference_of(views, "None" if key is None else key, "A key of hazard_ratios").label
        if label in named:
            raise DataError(f"hazard_ratios names the group {label!r} twice.")
        named[label] = _ratios(given)
    columns = [named.get(view.label, np.ones(1)) for view in views]
    if len({len(column) for column in columns} - {1}) > 1:
        raise DataError("In hazard_ratios each group needs one ratio, or a list as long as the other groups' lists.")
    return np.column_stack(np.broadcast_arrays(*columns))


def tipping_ratio(ratios: Floats, lower: Floats, upper: Floats) -> float:
    """The ratio nearest to 1 at which the interval includes 0, by interpolation on the log scale; NaN if none does.

    One of the `ratios` is 1.
    """
    logs, first = np.unique(np.log(ratios), return_index=True)
    lower, upper, centre = lower[first], upper[first], int(np.argmin(np.abs(logs)))
    if not np.isfinite([lower[centre], upper[centre]]).all():
        return np.nan
    gap, found = lower if lower[centre] > 0 else -upper, []
    if gap[centre] <= 0:
        return 1.0
    for path in (np.arange(centre, len(logs)), np.arange(centre, -1, -1)):
        for reached in np.flatnonzero(gap[path] <= 0)[:1]:
            ends = path[[reached, reached - 1]]
            found.append(np.interp(0, gap[ends], logs[ends]))
    return float(np.exp(min(found, key=abs))) if found else np.nan


class Sensitivity(NamedTuple):
    """For each imputation, each view's curves, flattened from (scenarios, times).

    The last scenario is not shown. It has the ratio 1 wherever the others vary, and is where tipping is measured from.
    """

    views: Sequence[View]
    times: Floats
    ratios: Floats
    curves: Sequence[Sequence[Quantity]]

    @property
    def intervals(self) -> Intervals:
        options = self.views[0].fitted.options
        return Intervals(options.interval, options.level)

    def _rows(self, names: dict[str, Hashable], ratios: dict[str, Floats], found: Limits) -> pd.DataFrame:
        table = named_rows(names, "time", np.tile(self.times, len(self.ratios)), found)
        for place, (column, values) in enumerate(ratios.items(), len(names)):
            table.insert(place, column, np.repeat(values, len(self.times)))
        return table

    def of_curves(self) -> pd.DataFrame:
        tables = []
        for k, (view, ratios) in enumerate(zip(self.views, self.ratios.T, strict=True)):
            curve = pooled(own[k] for own in self.curves)
            rows = self._rows(view.names | {"method": "dr"}, {"hazard_ratio": ratios}, curve.limits(self.intervals))
            tables.append(rows[: -len(self.times)])
        return pd.concat(tables, ignore_index=True)

    def _path(self) -> Floats | None:
        """Each scenario's ratio, if all the groups whose ratios vary have the same ones."""
        varied = self.ratios[:, np.ptp(self.ratios, axis=0) > 0]
        if not (varied == varied[:, :1]).all():
            warn(
                "The groups have different lists of hazard_ratios, so the table has no tipping_ratio. To find it, "
                "vary one group at a time, or give them all the same list.",
                "sensitivity-rough",
            )
            return None
        return varied[:, 0] if varied.size else np.ones(len(varied))

    def of_differences(self, reference: Hashable | None) -> pd.DataFrame:
        chosen, tables, path = reference_of(self.views, reference), [], self._path()
        base = next(k for k, view in enumerate(self.views) if view is chosen)
        for k in (k for k in range(len(self.views)) if k != base):
            found, p = pooled(own[k] - own[base] for own in self.curves).tested(self.intervals)
            ratios = {"hazard_ratio": self.ratios[:, k], "reference_hazard_ratio": self.ratios[:, base]}
            if len(self.views) > 2 and np.ptp(self.ratios, axis=1).any():  # a third arm's ratio matters too
                ratios["scenario"] = np.arange(len(self.ratios)) + 1  # type: ignore[assignment]
            table = self._rows({**self.views[k].names, "reference": chosen.label, "method": "dr"}, ratios, found)
            table["p"] = p
            if path is not None:
                lower, upper = (limits.reshape(len(self.ratios), -1).T for limits in (found.lower, found.upper))
                tipping = [tipping_ratio(path[::-1], a[::-1], b[::-1]) for a, b in zip(lower, upper, strict=True)]
                table["tipping_ratio"] = np.tile(tipping, len(self.ratios))
            tables.append(table[: -len(self.times)])
        return pd.concat(tables, ignore_index=True)


def _require_support(views: Sequence[View]) -> None:
    for view in views:
        fitted = view.fitted
        if "dr" not in fitted.methods:
            raise DataError('A sensitivity analysis moves the dr curve, so fit with methods="dr".')
        if fitted.options.population != "source":
            raise DataError('A sensitivity analysis is about the people who did not enrol; use population="source".')
        if fitted.estimation.eventless:
            raise DataError(f"A sensitivity analysis needs events, and {view.title or 'this group'} has none.")
        if len(views) < len(fitted.analysis.plans):
            raise DataError("The arms are adjusted together, so call sensitivity on the whole fit, not on one arm.")


def _sensitivity(views: Sequence[View], times: Any, hazard_ratios: Any, replicates: int) -> Sensitivity:
    _require_support(views)
    check_count("bootstrap", replicates, 2 * bool(replicates))
    at, ratios = check_times(times), scenarios(views, hazard_ratios)
    fixed = (np.ptp(ratios, axis=0) == 0) & (len(ratios) > 1)
    ratios, executor = (
        np.vstack((ratios, np.where(fixed, ratios[0], 1))),
        Executor(views[0].fitted.options.n_jobs, views[0].fitted.options.progress),
    )
    for view in views:
        with view.named():
            questions.values(at).arguments(view, view.fitted.curve("dr"))  # warns of times outside the data
            if (restored := view.fitted.estimates["dr"].restored) > MOST_RESTORED:
                warn(
                    f"The shift is rough, because the data do not show when {restored:.0%} of the population would "
                    "have entered. It tends to be too small for ratios below 1.",
                    "sensitivity-rough",
                )
    each, step = by_imputation(views), len(views[0].fitted.analysis.plans)
    curves, replicates = [list[Quantity]() for _ in each], shared_out(replicates, len(each))
    with recorded_warnings():
        for k, (found, own) in product(range(0, len(views), step), zip(curves, each, strict=True)):
            with one_thread(), views[k].named() if step == 1 else nullcontext():
                arms = [view.fitted for view in own[k : k + step]]
                found += shifted(arms, at, ratios[:, k : k + step], replicates, executor)
    return Sensitivity(views, at, ratios, curves)


def sensitivity(
    views: Sequence[View], times: Any, hazard_ratios: Any, replicates: int, reference: Hashable | None, compared: bool
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The curves and, if they are `compared`, their differences."""
    for family in families(views) if compared else ():
        reference_of(family, reference)
    found = [_sensitivity(family, times, hazard_ratios, replicates) for family in families(views)]
    differences = pd.concat([own.of_differences(reference) for own in found], ignore_index=True) if compared else None
    return pd.concat([own.of_curves() for own in found], ignore_index=True), differences
