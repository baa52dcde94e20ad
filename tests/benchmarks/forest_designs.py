"""Cohorts with known curves, on which forests are compared. Every event time is Weibull.

`PUBLISHED` follows the models of Yao, Frydman, Larocque and Simonoff (2022, doi:10.1177/09622802221111549). The
defaults were developed on those and on `DEVELOPMENT`. `FRESH` was first run after the defaults had been fixed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd


class Case(NamedTuple):
    """`truth(times)` gives the true curves of the rows of `new`."""

    X: pd.DataFrame
    y: pd.DataFrame
    new: pd.DataFrame
    truth: Callable


class Weibull(NamedTuple):
    """`law(X)` gives the scale and the shape; `entry` and `follow_up` draw times for the rows of X."""

    covariates: Callable
    law: Callable
    entry: Callable
    follow_up: Callable

    def curves(self, X):
        scale, shape = (np.broadcast_to(np.asarray(part, dtype=float), len(X))[:, None] for part in self.law(X))
        return lambda times: np.exp(-((times / scale) ** shape))

    def draw(self, n, seed):
        rng = np.random.default_rng(seed)
        X = self.covariates(rng, 6 * n)
        scale, shape = self.law(X)
        time, entry = np.asarray(scale * rng.exponential(size=len(X)) ** (1 / shape)), np.asarray(self.entry(rng, X))
        lost = entry + self.follow_up(rng, X)
        y = pd.DataFrame({"entry": entry, "exit": np.minimum(time, lost), "event": time <= lost})
        seen, new = y.query("entry + 1e-4 < exit").index[:n], self.covariates(rng, 200)
        return Case(X.loc[seen], y.loc[seen], new, self.curves(new))


def twenty(rng, n):
    """Eight uniform covariates, six binary ones, and three each with three and with five values."""
    values = [2, 0, 2, 0, 5, 3, 0, 0, 5, 0, 2, 3, 2, 5, 0, 2, 0, 3, 2, 0]
    columns = (rng.integers(k, size=n) + (k == 5) if k else rng.random(n) for k in values)
    return pd.DataFrame({f"x{j}": column for j, column in enumerate(columns, 1)})


def uniform(p):
    return lambda rng, n: pd.DataFrame(rng.uniform(-1, 1, (n, p)), columns=[f"x{j + 1}" for j in range(p)])


def proportional(log_risk, rate, shape):
    return lambda X: ((rate * np.exp(log_risk(X))) ** (-1 / shape), shape)


def evenly(until):
    return lambda rng, X: rng.uniform(0, until, len(X))


def lost_after(scale, shape=2):
    return lambda rng, X: scale * rng.weibull(shape, len(X))


def by_x1(rng, X):
    return 3 * rng.random(len(X)) ** np.exp(-0.5 * X.x1)


def _nonlinear(X):
    return -np.log(X.x6 + X.x3 / 10 + X.x5 / 20 + 0.2) - X.x1 * (2 * X.x2) ** (4 * X.x4)


def _waves(X):
    return 500, np.exp(1.5 * (1.005 + np.cos(X.iloc[:, :6].sum(axis=1))))


PUBLISHED = {
    "proportional": Weibull(twenty, proportional(_nonlinear, 0.0025, 1.8), evenly(10), lost_after(102)),
    "not_proportional": Weibull(twenty, _waves, evenly(100), lost_after(2100, 1)),
}
DEVELOPMENT = {
    "weak": Weibull(uniform(2), proportional(lambda X: 0.3 * X.x1 + 0.5 * (X.x2 > 0), 0.1, 2), by_x1, lost_after(5)),
    "crossing": Weibull(uniform(5), lambda X: (3, np.where(X.x2 > 0, 0.8, 3)), by_x1, lost_after(6)),
    "dense": Weibull(uniform(10), proportional(lambda X: 0.4 * X.sum(axis=1), 0.1, 2), by_x1, lost_after(4)),
    "smooth": Weibull(
        uniform(10),
        proportional(lambda X: 0.7 * np.sin(np.pi * X.x1) + X.x2 * X.x3 + 0.8 * (X.x4 > 0) + X.x5**2, 0.05, 2),
        by_x1,
        lost_after(4),
    ),
}


def correlated(p):
    def draw(rng, n):
        values = rng.normal(size=(n, p))
        for j in range(1, p):
            values[:, j] = 0.6 * values[:, j - 1] + 0.8 * values[:, j]
        return pd.DataFrame(values, columns=[f"x{j + 1}" for j in range(p)])

    return draw


def with_sites(rng, n):
    return uniform(6)(rng, n).assign(site=pd.Categorical(rng.integers(8, size=n)))


def _pieces(X):
    inner = np.where(X.x5.isin([2, 5]), np.cos(np.pi * (X.x1 + X.x5)) + np.sqrt(X.x6 + X.x2), X.x1 - X.x3)
    return np.where(X.x4 > 0.6, 1.5 * X.x2 - X.x6 / X.x5, inner)


class Changing(NamedTuple):
    """The covariates are measured again at each whole time. `hazard(X, t)` holds from the whole time t to the next."""

    hazard: Callable
    p: int
    visits: int = 8

    def histories(self, rng, n):
        """The first half of the covariates drift, and the others are fixed."""
        values = np.repeat(rng.normal(size=(n, 1, self.p)), self.visits, axis=1)
        for t in range(1, self.visits):
            moving = values[:, t - 1, : self.p // 2]
            values[:, t, : self.p // 2] = 0.8 * moving + 0.6 * rng.normal(size=moving.shape)
        X = pd.DataFrame(values.reshape(-1, self.p), columns=[f"x{j + 1}" for j in range(self.p)])
        visit = np.tile(np.arange(self.visits), n)
        rows = pd.DataFrame({"id": np.repeat(np.arange(n), self.visits), "entry": 1.0 * visit, "exit": visit + 1.0})
        return X, rows, np.asarray(self.hazard(X, visit)).reshape(n, self.visits)

    def draw(self, n, seed):
        rng = np.random.default_rng(seed)
        X, rows, hazards = self.histories(rng, 3 * n)
        time = (np.arange(self.visits) + rng.exponential(size=hazards.shape) / hazards).clip(max=1e9)
        time = np.where(time < np.arange(1, self.visits + 1), time, np.inf).min(axis=1)
        entry = 3 * rng.random(3 * n) * (rng.random(3 * n) < 0.7)
        end, seen = np.minimum(time, entry + rng.uniform(2, 10, 3 * n)), np.flatnonzero(entry + 1e-4 < time)[:n]
        y = rows.assign(entry=np.maximum(rows.entry, entry[rows.id]), exit=np.minimum(rows.exit, end[rows.id]))
        y = y.assign(event=y.exit == time[rows.id])[rows.id.isin(seen) & (y.entry + 1e-6 < y.exit)]
        new, paths, rates = self.histories(rng, 200)

        def truth(times):
            return np.exp(-rates @ np.clip(times - np.arange(self.visits)[:, None], 0, 1))

        return Case(X.loc[y.index], y, new.join(paths), truth)


FRESH = {
    "pieces": Weibull(twenty, proportional(_pieces, 0.05, 1.5), evenly(2), lost_after(10)),
    "correlated": Weibull(
        correlated(30), proportional(lambda X: abs(X.x1) + 0.6 * X.x5 * (X.x9 > 0), 0.04, 2), evenly(2), lost_after(5)
    ),
    "sites": Weibull(with_sites, lambda X: (4 * np.exp(0.4 * X.x1), 1 + X.site.astype(int) % 3), by_x1, lost_after(6)),
    "shapes": Weibull(
        uniform(12), lambda X: (3 + X.x3, np.exp(0.7 + 0.6 * X.x1 * np.sign(X.x2))), by_x1, lost_after(6)
    ),
    "rare": Weibull(
        uniform(8), proportional(lambda X: X.x1 + 1.2 * (X.x2 * X.x3 > 0.1), 0.004, 1.5), by_x1, lost_after(6)
    ),
    "no_effect": Weibull(uniform(10), lambda X: (4, 2), by_x1, lost_after(5)),
    "changing": Changing(lambda X, t: 0.1 * np.exp(0.9 * np.tanh(2 * X.x1) + 0.6 * (X.x2 > 0) * X.x6), 10),
    "changing_and_crossing": Changing(lambda X, t: 0.12 * np.exp(np.sign(X.x1) * (1 - t / 3) + 0.4 * X.x5), 8),
}
