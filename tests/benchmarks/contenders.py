"""Each function prepares its data, warms up on a little of it, and returns the call to time."""

import tempfile

import numpy as np
import pandas as pd

import ltdr_bridge as ltdr
from ltdr_bridge.simulation.draw import simulate

Z = ["z1", "z2"]


def cohort(design, n):
    return simulate(design, n, 0).observed


def warm(run, data):
    run(data.head(min(len(data) // 2, 3000)))
    return lambda: run(data)


def dr(design, n, options):
    settings = {"event": "event", "covariates": Z, "censoring": simulate(design, 1).censoring, "random_state": 0}
    return warm(lambda data: ltdr.fit(data, **settings, **options).survival(), cohort(design, n))


def extended(design, n, changes):
    """dr with the design's own keywords, or with `changes` to them, and its table of results."""
    settings = {"event": "event", "covariates": Z, "random_state": 0, "bootstrap": 0, **simulate(design, 1).options}

    def run(data):
        fit = ltdr.fit(data, **settings | changes)
        return fit.incidence() if (settings | changes).get("causes") else fit.survival()

    return warm(run, cohort(design, n))


def lifelines_cox(design, n):
    from lifelines import CoxPHFitter

    return warm(lambda data: CoxPHFitter().fit(data, "exit", "event", entry_col="entry"), cohort(design, n))


def rftvc_curves(train, X, new, times, **options):
    import rftvc

    y = rftvc.make_survival_y(train.exit.to_numpy(), train.event.to_numpy(dtype=bool), train.entry.to_numpy())
    forest = rftvc.SurvivalForestTV(n_jobs=1, random_state=0, **options).fit(np.asarray(X), y)
    return forest.predict_survival_function(np.asarray(new), times)


def forest(who, n, options):
    """100 trees on 90% of the rows; the rest predicted at 900 times."""

    def run(data):
        train, new, times = data.iloc[len(data) // 10 :], data.iloc[: len(data) // 10], np.linspace(1, 7, 900)
        if who == "rftvc":
            return rftvc_curves(train, train[Z], new[Z], times, n_estimators=100, max_features=2)
        return ltdr.RelativeRiskForest(100, max_features=2, **options).fit(train[Z], train).predict_survival(new, times)

    return warm(run, cohort("cox", n))


def cox(design, n):
    return warm(lambda data: ltdr.Cox().fit(data[Z], data), cohort(design, n))


def read(who, n, style):
    folder = tempfile.TemporaryDirectory()
    path, options = f"{folder.name}/cohort.csv", {"sep": ";", "decimal": ","} if style == "semicolons" else {}
    data = cohort("short_follow_up", n).round(6)
    data.assign(site=np.where(data.z1 > 0, "north", "south")).to_csv(path, index=False, **options)
    return lambda keep=folder: pd.read_csv(path, **options) if who == "pandas" else ltdr.read_cohort(path)
