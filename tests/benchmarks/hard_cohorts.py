"""python -m tests.benchmarks.hard_cohorts [name ...]: bias, coverage and warnings where a fit is easily misled."""

import warnings

import pandas as pd

import ltdr_bridge as ltdr
from tests.benchmarks.harness import run_named
from tests.support import Z


def study(label, design, n, datasets, warning, **options):
    """Coverage is that of the fit's own intervals, and `warned` the share of fits with that text in a warning."""
    rows = []
    for seed in range(datasets):
        drawn = ltdr.simulate(design, n, seed)
        fit = ltdr.fit(drawn.observed, event="event", covariates=Z, random_state=seed, **{"bootstrap": 0} | options)
        found = fit.survival(drawn.time).iloc[0]
        covered, warned = found.lower <= drawn.truth <= found.upper, warning in " ".join(fit.warnings)
        rows.append((found.estimate - drawn.truth, found.se, covered, warned, fit.share_restored))
    table = pd.DataFrame(rows, columns=["bias", "se", "coverage", "warned", "restored"])
    figures = table.mean().to_dict() | {"sd": table.bias.std()}
    print(f"{label}, {datasets} x {n:,}:", ", ".join(f"{k} {v:.4f}" for k, v in figures.items()), flush=True)


def prevalent():
    """length_biased with Cox models and 50 replicates"""
    study("both right", "length_biased", 2000, 300, "entry model alone", bootstrap=50)
    study("both right", "length_biased", 20_000, 400, "entry model alone", bootstrap=50)
    study("entry wrong", "length_biased", 2000, 100, "entry model alone", bootstrap=50, entry_covariates=[])


def prevalent_flexible():
    """length_biased with cross-fitted models and the influence curve"""
    for model in ("forest", "stack"):
        study(model, "length_biased", 2100, 100, "Use Cox models without folds", event_model=model, entry_model=model)


def censoring():
    """How often the fit advises the other kind of censoring, and the coverage after that advice"""
    advice = 'They support censoring="'
    study("one_closing_date, after_entry", "one_closing_date", 2000, 200, advice, exact=False)
    study(
        "one_closing_date, before_entry", "one_closing_date", 2000, 200, advice, exact=False, censoring="before_entry"
    )
    study("one_closing_date, after_entry", "one_closing_date", 500, 200, advice)
    for design in ("cox", "short_follow_up", "informative_dropout"):
        study(design, design, 1000, 200, "The data contradict")


def comparisons():
    """How often groups that do not differ are found to, over 150 data sets"""
    for design, n, bootstrap in (
        ("cox", 50, 0),
        ("cox", 50, 50),
        ("cox", 150, 0),
        ("cox", 400, 0),
        ("whole_units", 400, 0),
    ):
        rows = []
        for seed in range(150):
            data = ltdr.simulate(design, 2 * n, seed).observed.assign(half=[0, 1] * n)
            fit = ltdr.fit(data, event="event", covariates=Z, by="half", bootstrap=bootstrap, random_state=seed)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                equal = fit.equality_test().p[0]
            median = fit.compare("quantile", 0.5).p[0]
            rows.append((equal < 0.05, bool(caught), equal < 0.05 and not caught, median < 0.05, pd.isna(median)))
        shares = pd.DataFrame(rows, columns=["unequal", "warned", "unequal unwarned", "medians differ", "no p"]).mean()
        print(f"{design}, groups of {n}, bootstrap={bootstrap}:", shares.round(3).to_dict(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ltdr.LTDRWarning)
    run_named(prevalent, prevalent_flexible, censoring, comparisons)
