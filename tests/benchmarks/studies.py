"""python -m tests.benchmarks.studies [name ...]: the simulation studies behind the docs that `ltdr simulate` lacks."""

import os
import warnings

import numpy as np
import pandas as pd

import ltdr_bridge as ltdr
from ltdr_bridge.simulation.designs import simulate
from tests.benchmarks.contenders import rftvc_curves
from tests.benchmarks.harness import installed, run_named
from tests.support import DATA, Z

TIMES = np.arange(25) / 4
GRID = pd.read_csv(DATA / "forest" / "ltrcrrf_seed1.csv")[Z]


def true_curves(log_risk):
    return np.exp(-np.outer(np.exp(log_risk - 2), np.maximum(TIMES - 1, 0) ** 2))


def cox_case(data):
    return data, data[Z], GRID, true_curves(0.3 * GRID.z1 + 0.5 * GRID.z2)


def nonlinear_case(seed, n=1000):
    """Ten uniform covariates, five of them noise; entry depends on the first."""

    def log_risk(x):
        return 0.7 * np.sin(np.pi * x[:, 0]) + x[:, 1] * x[:, 2] + 0.8 * (x[:, 3] > 0) + x[:, 4] ** 2 - 0.7

    rng = np.random.default_rng(seed)
    x, new = rng.uniform(-1, 1, (3 * n, 10)), rng.uniform(-1, 1, (100, 10))
    time = 1 + np.sqrt(rng.exponential(size=3 * n) / np.exp(log_risk(x) - 2))
    entry = 4.5 * rng.random(3 * n) ** np.exp(-0.5 * x[:, 0])
    lost, seen = entry + 4 * rng.weibull(2, 3 * n), np.flatnonzero(entry < time)[:n]
    data = pd.DataFrame({"entry": entry, "exit": np.minimum(time, lost), "event": time <= lost})
    return data.iloc[seen], x[seen], new, true_curves(log_risk(new))


def forest_error():
    """Root mean squared error of the predicted curves, 500 trees"""

    def ours(**options):
        forest = ltdr.RelativeRiskForest(500, random_state=0, **options)
        return lambda data, X, new: forest.fit(X, data).predict_survival(new, TIMES)

    forests = {"hazard": ours(), "hazard, no smoothing": ours(smoothing=0), "survival": ours(aggregate="survival")}
    if installed("rftvc"):
        forests["rftvc"] = lambda *case: rftvc_curves(*case, TIMES)
        forests["rftvc, all features"] = lambda *case: rftvc_curves(*case, TIMES, max_features=None)
    designs = {
        "train.csv": [cox_case(pd.read_csv(DATA / "forest" / "train.csv"))],
        "cox, 30 sets": [cox_case(simulate("cox", 1000, 100 + seed).observed) for seed in range(30)],
        "nonlinear, 30 sets": [nonlinear_case(100 + seed) for seed in range(30)],
    }
    errors = {
        design: {
            name: np.mean([np.sqrt(np.mean((f(*case) - truth) ** 2)) for *case, truth in cases])
            for name, f in forests.items()
        }
        for design, cases in designs.items()
    }
    print(pd.DataFrame(errors).round(4).to_string())


def forest_bias():
    """dr with cross-fitted default forests, beside Cox models; 200 data sets of 1,000"""
    for design in ("cox", "censored_before_entry", "censored_after_entry", "short_follow_up", "scenario6"):
        rows = []
        for seed in range(200):
            data, _, truth, time, censoring = simulate(design, 1000, seed)
            for model in ("forest", "cox"):
                options = {"event_model": model, "entry_model": model, "censoring": censoring, "random_state": seed}
                row = ltdr.fit(data, event="event", covariates=Z, bootstrap=0, **options).survival(time).iloc[0]
                rows.append((model, row.estimate - truth, row.se, row.lower <= truth <= row.upper))
        by_model = pd.DataFrame(rows, columns=["model", "bias", "se", "coverage"]).groupby("model")
        print(design, by_model.mean().assign(sd=by_model.bias.std()).round(4).to_string(), sep="\n", flush=True)


def forest_cns():
    """The CNS lymphoma cohort with 2,000 trees and 10 folds, over 20 seeds; needs LTDR_CNS_DATA"""
    if "LTDR_CNS_DATA" not in os.environ:
        return
    data = pd.read_csv(os.environ["LTDR_CNS_DATA"], sep="\t").query("relapse == 1").eval("chemo = chemo == 1")
    data = data.drop(data[data.chemo].OS.idxmin())
    options = {
        "entry": "PFS",
        "exit": "OS",
        "event": "death",
        "covariates": ["chemo", "radiation"],
        "censoring": "before_entry",
    }
    for aggregate in ("hazard", "survival"):
        forest = ltdr.RelativeRiskForest(2000, max_features=2, aggregate=aggregate)
        options |= {"event_model": forest, "entry_model": forest, "methods": ["dr", "dr_published"]}
        table = pd.concat(
            ltdr.fit(data, **options, random_state=seed).survival([36, 60, 120, 180]) for seed in range(20)
        )
        print(aggregate, table.groupby(["method", "time"]).estimate.agg(["mean", "std"]).unstack().round(3), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ltdr.LTDRWarning)
    run_named(forest_error, forest_bias, forest_cns)
