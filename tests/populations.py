"""Small discrete populations, written out person by person, on which a consistent estimator gives the truth exactly."""

import itertools

import numpy as np
import pandas as pd

import ltdr_bridge as ltdr
from tests.support import Fixed

# Counts of each time, for z = 0 and z = 1. Censoring is a time since entry or, before entry, a time.
EVENT = {0: {1: 1, 2: 1, 3: 1, 4: 1, 6: 2}, 1: {1: 2, 2: 1, 3: 1, 4: 1, 6: 1}}
ENTRY = {0: {0: 1, 1: 1, 2: 0, 3: 2}, 1: {0: 1, 1: 1, 2: 1, 3: 1}}
MOSTLY_AT_ZERO = {0: {0: 2, 1: 0, 2: 1, 3: 2}, 1: {0: 4, 1: 0, 2: 0, 3: 1}}
SAME_ENTRY = {0: ENTRY[0], 1: ENTRY[0]}
CENSORING = {
    "none": {9: 1},
    "after_entry": {1: 1, 2: 1, 9: 2},
    "short_follow_up": {1: 1, 3: 1},
    "before_entry": {1: 1, 3: 1, 9: 2},
}
WRONG_EVENT = {0: {1: 1, 2: 4, 3: 1, 4: 1, 6: 3}, 1: {1: 1, 2: 1, 3: 2, 4: 3, 6: 3}}
WRONG_ENTRY = {0: {0: 5, 1: 1, 2: 1, 3: 1}, 1: {0: 1, 1: 3, 2: 1, 3: 1}}


def censoring_option(kind):
    return "before_entry" if kind == "before_entry" else "after_entry"


def known(laws, sign=1):
    """A learner whose survival is that of sign * time under `laws`."""

    def curve(X, times):
        curves = {
            z: sum(n * (sign * at > times) for at, n in law.items()) / sum(law.values()) for z, law in laws.items()
        }
        return np.array([curves[z] for z in X["z"]])

    return Fixed(sorted(sign * at for at in laws[0]), curve)


class Saturated:
    """A product-limit curve for each combination of the covariates, which is right whatever the population."""

    def fit(self, X, y, sample_weight=None):
        weights = np.ones(len(X)) if sample_weight is None else sample_weight
        self.curves = {
            key: ltdr.ProductLimit().fit(None, y.iloc[rows], weights[rows]) if y.event.iloc[rows].any() else None
            for key, rows in self._cells(X).items()
        }
        self.times_ = np.unique(y.exit[y.event == 1])
        return self

    @staticmethod
    def _cells(X):
        keys, cell = np.unique(X.to_numpy(), axis=0, return_inverse=True)
        return {tuple(key): np.flatnonzero(cell.ravel() == k) for k, key in enumerate(keys)}

    def predict_survival(self, X, times):
        values = np.ones((len(X), len(times)))
        for key, rows in self._cells(X).items():
            if self.curves[key] is not None:
                values[rows] = self.curves[key].predict_survival(None, times)
        return values


def whole_population(censoring, entry=ENTRY, event=EVENT):
    """Those who are seen."""
    rows = []
    for z in (0, 1):
        for (t, a), (q, b), (c, d) in itertools.product(
            event[z].items(), entry[z].items(), CENSORING[censoring].items()
        ):
            c += q * (censoring != "before_entry")
            rows += [(z, q, min(t, c), t <= c)] * (a * b * d * (q < min(t, c)))
    return pd.DataFrame(rows, columns=["z", "entry", "exit", "event"])


def true_survival(times, start=None, event=EVENT):
    def alive(time):
        return sum(count for law in event.values() for at, count in law.items() if at > time)

    return np.array([alive(time) / alive(start or 0) for time in times])


# Counts of each time, for causes 1 and 2. They share times, and each value of z has its own mix.
CAUSES = {
    0: {(1, 1): 1, (2, 1): 1, (2, 2): 1, (3, 2): 1, (4, 1): 1, (4, 2): 1, (6, 1): 1, (6, 2): 1},
    1: {(1, 1): 1, (1, 2): 2, (2, 2): 1, (3, 1): 1, (3, 2): 1, (4, 1): 1, (6, 2): 1},
}


def competing_population(censoring, entry=ENTRY):
    """Those who are seen, with the cause in `event`."""
    parts = []
    for cause in (1, 2):
        own = {z: {at: n for (at, kind), n in law.items() if kind == cause} for z, law in CAUSES.items()}
        part = whole_population(censoring, entry, own)
        parts.append(part.assign(event=part.event * cause))
    return pd.concat(parts, ignore_index=True)


def true_incidence(times, start=None, shares=None):
    """By cause and then time. `shares` mixes the values of z, in place of their shares among those alive at start."""

    def count(z, until=np.inf, causes=(1, 2)):
        return sum(n for (at, kind), n in CAUSES[z].items() if (start or 0) < at <= until and kind in causes)

    shares = np.array([count(0), count(1)] if shares is None else shares)
    risks = [[count(z, time, [cause]) / count(z) for z in (0, 1)] for cause in (1, 2) for time in times]
    return np.array(risks) @ shares / shares.sum()


# By arm: the laws of the event time, and how many people there are for z = 0 and z = 1.
ARM_EVENT = {0: EVENT, 1: {0: {1: 1, 2: 1, 3: 1, 4: 2, 6: 1}, 1: {1: 1, 2: 2, 3: 1, 4: 1, 6: 1}}}
ARM_SIZE = {0: {0: 3, 1: 1}, 1: {0: 1, 1: 2}}
AT_ZERO = {0: {0: 4}, 1: {0: 4}}


def _given_entry(law, entry, ratio):
    """Up to `entry`, the chance of surviving each time is raised to the power `ratio`."""
    alive = left = sum(law.values())
    for at, count in sorted(law.items()):
        surviving = (1 - count / left) ** (ratio if at <= entry else 1)
        yield at, alive * (1 - surviving)
        alive, left = alive * surviving, left - count


def two_arms(censoring, entry=(ENTRY, ENTRY), ratios=(1, 1)):
    """Everybody, seen or not. Each row stands for `w` people, a whole number if the ratios are 1."""
    rows = []
    for arm, z in itertools.product((0, 1), (0, 1)):
        lost = CENSORING[censoring[arm]]
        for (q, b), (c, d), cause in itertools.product(entry[arm][z].items(), lost.items(), (1, 2)):
            c += q * (censoring[arm] != "before_entry")
            for t, a in _given_entry(ARM_EVENT[arm][z], q, ratios[arm]):
                w = ARM_SIZE[arm][z] * a * b * d * 4 / sum(lost.values()) * (1 + (t + z + arm + cause) % 2)
                rows.append((arm, z, q, min(t, c), cause * (t <= c), t, cause, w))
    return pd.DataFrame(rows, columns=["arm", "z", "entry", "exit", "event", "time", "cause", "w"]).query("w > 0")


def seen(everybody, one_by_one=False):
    rows = everybody[everybody.entry < everybody.exit]
    return (rows.loc[rows.index.repeat(rows.w.round())] if one_by_one else rows).reset_index(drop=True)


def true_risks(everybody, times, start=None, target=None, causes=(1, 2), standard=None):
    """As (arms, times), for the mix of z among those alive at the start, or among the rows of `standard`."""
    alive = everybody[everybody.time > (start or 0)]
    standard = alive if standard is None else standard
    mix = (standard if target is None else standard[standard.arm == target]).groupby("z").w.sum()

    def risk(rows, time):
        return np.average((rows.time <= time) & rows.cause.isin(causes), weights=rows.w)

    return np.array(
        [
            [np.average([risk(rows, time) for _, rows in own.groupby("z")], weights=mix) for time in times]
            for _, own in alive.groupby("arm")
        ]
    )
