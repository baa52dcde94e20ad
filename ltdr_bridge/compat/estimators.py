"""The paper's estimators under truncAIPW's conventions for reading step functions."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import as_numbers, find_column, require_finite, where
from ..errors import DataError, warn
from ..estimands.linear import apply_to_times
from ..intake.events import as_events
from ..learners.inputs import read_weights
from ..nuisance.plan import ENOUGH_REACH
from ..support.arrays import Floats

Function = Callable[[Any], Any]


class _Steps:
    """A matrix whose rows are right-continuous steps on its column times, and 0 before the first."""

    def __init__(self, times: Floats, values: Floats) -> None:
        self.times, self.padded = times, np.pad(values, ((0, 0), (1, 0)))

    @classmethod
    def read(cls, matrix: pd.DataFrame, name: str, rows: int) -> _Steps:
        try:
            # R keeps column times as text of 15 digits.
            times = np.array([float(f"{float(time):.15g}") for time in matrix.columns])
            values = matrix.to_numpy(dtype=np.float64)
        except (AttributeError, TypeError, ValueError):
            raise DataError(f"{name} must be a DataFrame of numbers whose columns are times.") from None
        if len(values) != rows or not np.isfinite(values).all() or not (np.diff(times) >= 0).all():
            raise DataError(f"{name} must have {rows} rows, no missing values, and column times in ascending order.")
        return cls(times, values)

    @property
    def jumps(self) -> Floats:
        return np.diff(self.padded)

    def at(self, times: Floats) -> Floats:
        return self.padded[:, np.searchsorted(self.times, times, side="right")]

    def each(self, times: Floats) -> Floats:
        return self.padded[np.arange(len(times)), np.searchsorted(self.times, times, side="right")]


class _Terms:
    def __init__(self, dat: pd.DataFrame, F: Any, G: Any, exit: Hashable, entry: Hashable, trim: float) -> None:
        self.entry, self.exit = (as_numbers(find_column(dat, name, "in dat")) for name in (entry, exit))
        require_finite(self.entry, entry, dat.index)
        require_finite(self.exit, exit, dat.index)
        if (self.exit <= self.entry).any():
            raise DataError(f"{exit!r} is not after {entry!r} in {where(dat.index, self.exit <= self.entry)}.")
        self.F, self.G, self.trim = _Steps.read(F, "Fuz_mx", len(dat)), _Steps.read(G, "Gvz_mx", len(dat)), trim
        if np.isin(self.exit, self.entry).mean() > 0.25:
            warn(
                "Many exits are tied with entries, which biases truncAIPW's dr. ltdr_bridge.fit handles ties.",
                "method-assumption",
            )

    def inverse(self, probability: Floats) -> Floats:
        return 1 / np.maximum(probability, self.trim)

    def of(self, own: Floats, at_jumps: Floats, in_regression: Floats | float) -> dict[str, Floats]:
        """Each subject's terms, from their own nu and nu at the columns of F."""
        F, G, inverse = self.F, self.G, self.inverse
        regression = _Steps(F.times, np.cumsum(F.jumps * at_jumps, axis=1))
        at_entry = inverse(1 - F.each(self.entry)) * in_regression
        inside = (self.entry[:, None] <= G.times) & (self.exit[:, None] > G.times)
        integrand = regression.at(G.times) * inverse(1 - F.at(G.times)) * G.jumps * inverse(G.padded[:, 1:]) ** 2
        weighted, unseen = own * inverse(G.each(self.exit)), regression.each(self.entry) * at_entry
        return {
            "dr": weighted + unseen * inverse(G.each(self.entry)) - in_regression * (integrand * inside).sum(axis=1),
            "IPW.Q": weighted,
            "Reg.T1": own + unseen,
            "Reg.T2": regression.padded[:, -1] * at_entry,
        }

    def pairs(self, nu: Function, own: Any = 1.0, at_jumps: Any = 1.0, event: Any = 1.0) -> dict[str, list[Floats]]:
        """Numerator and denominator terms."""
        top = self.of(apply_to_times(nu, self.exit) * own, apply_to_times(nu, self.F.times) * at_jumps, event)
        bottom = self.of(np.ones(len(self.exit)) * own, np.ones(len(self.F.times)) * at_jumps, event)
        return {key: [top[key], bottom[key]] for key in top}

    def without_censoring(self, nu: Function) -> dict[str, list[Floats]]:
        pairs = self.pairs(nu)
        pairs["Reg.T1"][1] = pairs["Reg.T2"][1] = self.inverse(1 - self.F.each(self.entry))
        return pairs


def _status(dat: pd.DataFrame, name: Hashable) -> Floats:
    event = as_events(find_column(dat, name, "status_name"))
    require_finite(event, name, dat.index)
    return event


def _ratios(pairs: dict[str, list[Floats]], weights: Any = 1.0) -> dict[str, float]:
    return {key: float((top * weights).sum() / (bottom * weights).sum()) for key, (top, bottom) in pairs.items()}


def truncAIPW(
    dat: pd.DataFrame,
    nu: Function,
    Fuz_mx: pd.DataFrame,
    Gvz_mx: pd.DataFrame,
    T_name: Hashable,
    Q_name: Hashable,
    trim: float = 1e-7,
) -> dict[str, float]:
    """The mean of nu(T) without censoring: dr, IPW.Q, Reg.T1, Reg.T2, SE_dr and SE_IPW.Q.

    Parameters
    ----------
    dat : DataFrame
    nu : function
        The mean of this function of the event time is estimated.
    Fuz_mx, Gvz_mx : DataFrame
        From `F_est` and `G_est`.
    T_name, Q_name
        The columns of the event time and the entry.
    trim : float
        The floor for probabilities in denominators.

    Returns
    -------
    dict
        With the keys of the list that R returns.
    """
    pairs = _Terms(dat, Fuz_mx, Gvz_mx, T_name, Q_name, trim).without_censoring(nu)
    result = _ratios(pairs)
    for key in ("dr", "IPW.Q"):
        top, bottom = pairs[key]
        result[f"SE_{key}"] = float(np.linalg.norm(top - result[key] * bottom) / pairs["IPW.Q"][1].sum())
    return result


def truncAIPW_cen1(
    dat: pd.DataFrame,
    nu: Function,
    Fuz_mx: pd.DataFrame,
    Gvz_mx: pd.DataFrame,
    Sc: Function,
    X_name: Hashable,
    Q_name: Hashable,
    status_name: Hashable,
    trim: float = 1e-7,
) -> dict[str, float]:
    """With censoring that can precede entry. `Sc` is the censoring survival function; F is that of the exit.

    Parameters
    ----------
    dat : DataFrame
    nu : function
        The mean of this function of the event time is estimated.
    Fuz_mx, Gvz_mx : DataFrame
        From `F_est` and `G_est`.
    X_name, Q_name, status_name
        The columns of the exit, the entry and the event.
    trim : float
        The floor for probabilities in denominators.

    Returns
    -------
    dict
        With the keys of the list that R returns.
    """
    terms = _Terms(dat, Fuz_mx, Gvz_mx, X_name, Q_name, trim)
    event = _status(dat, status_name)
    own, at_jumps = (terms.inverse(apply_to_times(Sc, times)) for times in (terms.exit, terms.F.times))
    return _ratios(terms.pairs(nu, event * own, at_jumps, event))


def truncAIPW_cen2(
    dat: pd.DataFrame,
    nu: Function,
    Fuz_mx: pd.DataFrame,
    Gvz_mx: pd.DataFrame,
    wd: Any,
    X_name: Hashable,
    Q_name: Hashable,
    status_name: Hashable,
    trim: float = 1e-7,
) -> dict[str, float]:
    """With censoring only after entry. `wd` holds the weights event / S_D(X - Q).

    Parameters
    ----------
    dat : DataFrame
    nu : function
        The mean of this function of the event time is estimated.
    Fuz_mx, Gvz_mx : DataFrame
        From `F_est` and `G_est`.
    X_name, Q_name, status_name
        The columns of the exit, the entry and the event.
    trim : float
        The floor for probabilities in denominators.

    Returns
    -------
    dict
        With the keys of the list that R returns.
    """
    event = _status(dat, status_name)
    weights = read_weights(np.asarray(wd), len(dat))
    assert weights is not None
    if ((weights > 0) & (event == 0)).any():
        raise DataError(
            f"wd must be 0 for the censored, but is not in {where(dat.index, (weights > 0) & (event == 0))}."
        )
    if weights.mean() < ENOUGH_REACH:
        warn(
            f"Follow-up could have seen only {weights.mean():.0%} of the events, so truncAIPW's estimates may be "
            "badly biased. ltdr_bridge.fit handles short follow-up.",
            "method-assumption",
        )
    return _ratios(_Terms(dat, Fuz_mx, Gvz_mx, X_name, Q_name, trim).without_censoring(nu), weights)
