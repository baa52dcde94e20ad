"""python -m tests.benchmarks.starts [name ...]: how often a thin start is warned of, and what the advice achieves."""

import warnings

import pandas as pd

import ltdr_bridge as ltdr
from ltdr_bridge.simulation.designs import true_survival
from tests.benchmarks.harness import run_named
from tests.support import Z
from tests.thin_starts import about_starts, advised, null_trial, three_early

TIME = 3
OPTIONS = {"event": "event", "bootstrap": 0, "random_state": 0}


def draw(design, n, seed):
    return three_early(n, seed) if design == "three_early" else ltdr.simulate(design, n, seed).observed


def before_and_after(data, **options):
    """The fit, and that with the start which it advises, or the same one if it advises none."""
    before = ltdr.fit(data, covariates=Z, **OPTIONS, **options)
    starts = advised(about_starts(before))
    after = ltdr.fit(data, covariates=Z, start=starts.pop(), **OPTIONS, **options) if starts else before
    return {"before": before, "after": after}


def warning_rates():
    """The share of 200 cohorts that are warned of their start, which does not depend on the method"""
    sizes = {"thin_start": [500], "three_early": [500], "cox": [300, 1000], "short_follow_up": [300, 1000]}
    for design, ns in (sizes | {"length_biased": [2000], "one_closing_date": [500, 2000]}).items():
        for n in ns:
            fits = (ltdr.fit(draw(design, n, seed), methods="product_limit", **OPTIONS) for seed in range(200))
            print(f"{design}, n = {n}: {sum(bool(about_starts(fit)) for fit in fits) / 200:.3f}", flush=True)


def advice():
    """dr at time 3 in 300 cohorts of 500. The truth is conditional on the time at which each curve begins"""
    for design in ("thin_start", "three_early"):
        rows = []
        for seed in range(300):
            for when, fit in before_and_after(draw(design, 500, seed)).items():
                start = fit.conditional_on
                truth = true_survival("thin_start", TIME) / true_survival("thin_start", start)
                row = fit.survival(TIME).iloc[0]
                rows.append(
                    (when, start, bool(about_starts(fit)), row.estimate - truth, row.lower <= truth <= row.upper)
                )
        table = pd.DataFrame(rows, columns=["when", "start", "warned", "bias", "coverage"]).groupby("when", sort=False)
        print(design, table.mean().assign(sd=table.bias.std()).round(3).to_string(), sep="\n", flush=True)


def trial():
    """The difference at time 3 in 200 trials of no effect, with 500 in each arm and three early controls"""
    rows = []
    for seed in range(200):
        for when, fit in before_and_after(null_trial(500, seed), treatment="arm").items():
            row, text = fit.survival_difference(TIME).iloc[0], " ".join(about_starts(fit))
            rejected = not row.lower <= 0 <= row.upper
            rows.append((when, "thin start" in text, "different times" in text, row.estimate, rejected))
    table = pd.DataFrame(rows, columns=["when", "thin", "unequal", "bias", "rejected"])
    print(table.groupby("when", sort=False).mean().round(3).to_string(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ltdr.LTDRWarning)
    run_named(warning_rates, advice, trial)
