"""python -m tests.benchmarks.regression [name ...]: the accuracy and the cost of hazard ratios and regression."""

import timeit
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd

import ltdr_bridge as ltdr
from tests.benchmarks.harness import run_named
from tests.support import Z

FIVE_TERMS = "z1 * z2 + I(z1 ** 2) + I(z1 ** 3)"


# The log hazard ratios to time 4 in the whole populations.
TRUTHS = {"biomarker": 0.351, "treated": 0.394}
SETS, OPTIONS = 300, {"event": "event", "covariates": Z, "bootstrap": 100, "random_state": 0}


def show(design, rows):
    table = pd.DataFrame(rows, columns=["models", "coef", "lower", "upper"])
    table["covered"] = (table.lower <= TRUTHS[design]) & (TRUTHS[design] <= table.upper)
    own = table.groupby("models", sort=False)
    found = {"bias": own.coef.mean() - TRUTHS[design], "sd": own.coef.std(), "coverage": own.covered.mean()}
    print(pd.DataFrame(found).round(3).to_string(), flush=True)


def delayed_entry(data, term):
    row = ltdr.Cox().fit(data[[term]], data).coefficients().iloc[0]
    return "Cox with delayed entry", row.coef, np.log(row.lower), np.log(row.upper)


def biomarker():
    """The log hazard ratio of z2 alone, in cohorts of 800. A wrong model leaves out z1"""
    rows, wrong = [], {"event wrong": {"event_covariates": ["z2"]}, "entry wrong": {"entry_covariates": ["z2"]}}
    for seed in range(SETS):
        data = ltdr.simulate("biomarker", 800, seed).observed
        for name, options in ({"right": {}} | wrong).items():
            row = ltdr.fit(data, **OPTIONS, **options).regression(["z2"], "hazard", 4).iloc[0]
            rows.append((name, row.coef, row.lower, row.upper))
        rows.append(delayed_entry(data, "z2"))
    show("biomarker", rows)


def treated():
    """The log hazard ratio of the arms, in cohorts of 1,000. A wrong model leaves out z1"""
    wrong = {
        "event wrong": {"event_covariates": ["z2"]},
        "entry and treatment wrong": {"entry_covariates": ["z2"], "treatment_covariates": ["z2"]},
    }
    rows = []
    for seed in range(SETS):
        data = ltdr.simulate("treated", 1000, seed).observed
        for name, options in ({"right": {}} | wrong).items():
            row = ltdr.fit(data, treatment="arm", **OPTIONS, **options).hazard_ratio(4).iloc[0]
            rows.append((name, *np.log([row.estimate, row.lower, row.upper])))
        rows.append(delayed_entry(data, "arm"))
    show("treated", rows)


def interaction():
    """How often the test of interaction rejects at 5% in `treated`, for three subgroups that are drawn by lot"""
    rejected = []
    for seed in range(SETS):
        data = ltdr.simulate("treated", 1000, seed).observed
        data["lot"] = np.random.default_rng([seed, 1]).choice(["a", "b", "c"], len(data))
        fit = ltdr.fit(data, treatment="arm", **OPTIONS | {"covariates": [*Z, "lot"]})
        rejected.append(fit.regression("arm * lot", "hazard", 4).tests.p.iloc[-1] < 0.05)
    print(f"{np.mean(rejected):.3f}")


def least_seconds(call):
    return min(timeit.repeat(call, number=1, repeat=3))


def cost():
    """A regression of five terms on `biomarker`, as a ratio to the fit that it comes from"""
    for n, bootstrap in [(1000, 200), (25_000, 0), (100_000, 0)]:
        fitting = partial(ltdr.fit, ltdr.simulate("biomarker", n, 0).observed, **OPTIONS | {"bootstrap": bootstrap})
        fit, base = fitting(), least_seconds(fitting)
        for outcome in ("hazard", "risk", "rmst"):
            ratio = least_seconds(regress := partial(fit.regression, FIVE_TERMS, outcome, 4)) / base
            tracemalloc.start()
            regress()
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{n} rows, bootstrap={bootstrap}, {outcome}: {ratio:.2f} times {base:.2f} s, {peak:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ltdr.LTDRWarning)
    run_named(biomarker, treated, interaction, cost)
