"""python -m tests.benchmarks.forest_accuracy [name ...]: the default forest's curves against known ones."""

import time
import warnings

import numpy as np
import pandas as pd

import ltdr_bridge as ltdr
from tests.benchmarks.contenders import rftvc_curves
from tests.benchmarks.forest_designs import DEVELOPMENT, FRESH, PUBLISHED, Weibull, by_x1, lost_after, uniform
from tests.benchmarks.harness import installed, run_named

# Seeds below this were used to develop the defaults.
FIRST_SEED = 1000
UNSEARCHED = {"max_features": "sqrt", "min_samples_leaf": None, "n_periods": 1}


def ours(model):
    def curves(case, new, times):
        model.fit(case.X, case.y)
        return model.predict_path(new, new, times).to_numpy() if "id" in new else model.predict_survival(new, times)

    return curves


def rftvc(case, new, times, trees=100):
    if "id" in new:
        return np.full((new.id.nunique(), len(times)), np.nan)
    return rftvc_curves(case.y, case.X.astype(float), new.astype(float), times, n_estimators=trees)


def contenders():
    found = {
        "Cox": ours(ltdr.Cox()),
        "default": ours(ltdr.RelativeRiskForest(random_state=0)),
        "no search": ours(ltdr.RelativeRiskForest(**UNSEARCHED, random_state=0)),
        "survival": ours(ltdr.RelativeRiskForest(aggregate="survival", random_state=0)),
    }
    return found | ({"rftvc": rftvc} if installed("rftvc") else {})


def published_grid(case):
    return np.unique(np.quantile(np.r_[0, case.y.entry, case.y.exit], np.linspace(0, 1, 200)))


def published_error(design, case, predicted):
    """Each training subject's mean squared error between time 0 and their exit, averaged over the subjects."""
    times = published_grid(case)
    errors = (predicted - design.curves(case.X)(times)) ** 2
    widths = np.diff(np.minimum(times, case.y.exit.to_numpy()[:, None]), axis=1)
    return np.mean(((errors[:, 1:] + errors[:, :-1]) / 2 * widths).sum(axis=1) / widths.sum(axis=1))


def published(sets=40):
    """The share by which each forest lowers the error of a Cox model: the mean, and its Monte Carlo error"""
    for name, n in (("proportional", 300), ("proportional", 1000), ("not_proportional", 1000)):
        design, rows = PUBLISHED[name], []
        for case in (design.draw(n, FIRST_SEED + seed) for seed in range(sets)):
            times = published_grid(case)
            rows.append({who: published_error(design, case, f(case, case.X, times)) for who, f in contenders().items()})
        errors = pd.DataFrame(rows)
        gains = 1 - errors.drop(columns="Cox").div(errors.Cox, axis=0)
        print(f"{name}, n = {n:,}", gains.agg(["mean", "sem"]).round(3).to_string(), sep="\n", flush=True)


def error_on_new_rows(case, curves):
    times = np.linspace(0, case.y.exit.quantile(0.95), 40)
    return np.sqrt(np.mean((curves(case, case.new, times) - case.truth(times)) ** 2))


def _table(designs, sets):
    for name, design in designs.items():
        cases = (design.draw(1000, FIRST_SEED + seed) for seed in range(sets))
        errors = pd.DataFrame({who: error_on_new_rows(case, f) for who, f in contenders().items()} for case in cases)
        print(name, errors.agg(["mean", "sem"]).round(4).to_string(), sep="\n", flush=True)


def development(sets=20):
    """Root mean squared error for new subjects, n = 1,000, in the designs on which the defaults were developed"""
    _table(DEVELOPMENT, sets)


def fresh(sets=20):
    """The same in designs that were first run after the defaults were fixed"""
    _table(FRESH, sets)


def large():
    """20,000 rows: the seconds for 100 trees and 200 curves, and their error; at most half of rftvc's time"""
    designs = {2: DEVELOPMENT["weak"], 30: Weibull(uniform(30), DEVELOPMENT["smooth"].law, by_x1, lost_after(4))}
    for p, design in designs.items():
        for who, curves in contenders().items():
            error_on_new_rows(design.draw(500, 0), curves)
            found = []
            for case in (design.draw(20_000, FIRST_SEED + seed) for seed in range(3)):
                began = time.process_time()
                found.append((error_on_new_rows(case, curves), time.process_time() - began))
            print("  {} covariates, {}: error {:.4f}, {:.2f} s".format(p, who, *np.mean(found, axis=0)), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_named(published, development, fresh, large)
