"""python -m tests.benchmarks.imputation [name ...]: what multiple imputation recovers, and what it costs."""

import resource
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import ltdr_bridge as ltdr
from tests.benchmarks.harness import run_named
from tests.benchmarks.methods import seconds
from tests.benchmarks.regression import TRUTHS

Z = ["z1", "z2"]


def blanked(data, columns, seed):
    """Those with an early event are more often blank. Each column's blanks are drawn on their own."""
    rng, early = np.random.default_rng([seed, 1]), (data.event == 1) & (data.exit < 3.5)
    chance = expit(-1.6 + 2 * early + (0 if {"z2", "grade"} & set(columns) else 0.8 * data.z2))
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < chance) for name in columns})


def graded(seed, n=1000):
    """Three grades, which drive both the event and entry. Also gives the true survival to time 3."""
    rng, effects = np.random.default_rng(seed), np.array([0, 0.7, 1.4])
    grade, z2 = rng.choice(3, 4 * n, p=[0.45, 0.35, 0.2]), rng.integers(2, size=4 * n)
    time = 1 + np.sqrt(rng.exponential(size=4 * n) / np.exp(effects[grade] + 0.4 * z2 - 3.1))
    entry = 4 * rng.random(4 * n) ** np.exp(2 - effects[grade] - 1.2 * z2)
    end = np.minimum(time, entry + rng.uniform(2, 6, 4 * n))
    data = pd.DataFrame({"entry": entry, "exit": end, "event": 1 * (end == time), "z2": z2})
    truth = np.exp(-4 * np.exp(effects[:, None] + [0, 0.4] - 3.1)).mean(axis=1) @ [0.45, 0.35, 0.2]
    return data.assign(grade=np.array(["I", "II", "III"])[grade]).query("entry < exit").head(n), truth


def _biomarker(seed):
    drawn = ltdr.simulate("biomarker", 1000, seed)
    return drawn.observed, drawn.truth


def _study(draw, columns, read, sets, **options):
    rows = []
    for seed in range(sets):
        data, truth = draw(seed)
        blank, fit = blanked(data, columns, seed), partial(ltdr.fit, event="event", random_state=seed, **options)
        fits = {
            "complete table": fit(data),
            "complete cases": fit(blank, invalid="drop"),
            "imputed": fit(blank, missing="impute"),
        }
        found = {name: read(own) for name, own in fits.items()}
        for name, (estimate, se, lower, upper) in found.items():
            gap = estimate - found["complete table"][0]
            rows.append((name, gap, estimate - truth, se, lower <= truth <= upper, blank.isna().any(axis=1).mean()))
    table = pd.DataFrame(rows, columns=["analysis", "gap", "bias", "se", "coverage", "incomplete"]).groupby("analysis")
    print(table.mean().assign(sd=table.bias.std(), gap_mcse=table.gap.sem()).round(4).to_string(), flush=True)


def _limits(table):
    return table[["estimate", "se", "lower", "upper"]].to_numpy(dtype=float)[0]


def _survival(fit):
    return _limits(fit.survival(3))


def number(sets=200):
    """biomarker with z1 missing: within 0.005 of the complete table's estimate, and coverage of 0.93 or more"""
    _study(_biomarker, ["z1"], _survival, sets, covariates=Z)


def category(sets=100):
    """A missing category"""
    _study(graded, ["grade"], _survival, sets, covariates=["grade", "z2"])


def two_columns(sets=100):
    """biomarker with z1 and z2 missing"""
    _study(_biomarker, Z, _survival, sets, covariates=Z)


def confounder(sets=100):
    """treated with z1 missing: the log hazard ratio up to time 4"""

    def log_ratio(fit):
        estimate, se, lower, upper = _limits(fit.hazard_ratio(4))
        return np.log(estimate), se / estimate, np.log(lower), np.log(upper)

    _study(
        lambda seed: (ltdr.simulate("treated", 1000, seed).observed, TRUTHS["treated"]),
        ["z1"],
        log_ratio,
        sets,
        covariates=Z,
        treatment="arm",
    )


def _wide(n):
    """Ten covariates; and the same with blanks in a number, a binary column and a category."""
    data, rng = ltdr.simulate("biomarker", n, 0).observed, np.random.default_rng(0)
    data = data.assign(**{f"x{j}": rng.normal(size=n) for j in range(7)}, site=rng.choice(["a", "b", "c"], n))
    options = {"event": "event", "covariates": [*Z, "site", *(f"x{j}" for j in range(7))], "random_state": 0}
    blank = blanked(data, [*Z, "site"], 0)
    return partial(ltdr.fit, data, **options), partial(ltdr.fit, blank, missing="impute", **options)


def cost():
    """20 imputations beside the default call on the complete table, at 1,000 rows; at most 6 times"""
    plain, imputed = (seconds(lambda call=call: call().survival(), 6) for call in _wide(1000))
    print(f"  complete {plain:.2f} s, imputed {imputed:.2f} s, {imputed / plain:.1f} times")


def scaling():
    """The cost grows linearly, and 100,000 rows take under 2 GB"""
    _wide(500)[1]()
    for n in (25_000, 100_000):
        call, began = _wide(n)[1], time.process_time()
        call().summary()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"  n = {n:,}: {time.process_time() - began:.1f} s, {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_named(number, category, two_columns, confounder, cost, scaling)
