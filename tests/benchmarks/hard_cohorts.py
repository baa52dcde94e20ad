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


if __name__ == "__main__":
    warnings.simplefilter("ignore", ltdr.LTDRWarning)
    run_named(prevalent, prevalent_flexible, censoring)
