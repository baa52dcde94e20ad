"""python -m tests.benchmarks.studies [name ...]: the simulation studies behind the docs that `ltdr simulate` lacks."""

import os
import warnings

import numpy as np
import pandas as pd

import ltdr_bridge as ltdr
from ltdr_bridge.diagnostics.entry_effect import entry_effects
from ltdr_bridge.results.internals import views_of
from ltdr_bridge.simulation.designs import DESIGNS, true_survival
from ltdr_bridge.simulation.draw import simulate
from ltdr_bridge.simulation.extended import EXTENDED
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
    """dr with cross-fitted default forests, beside Cox models; 100 data sets of 1,000"""
    for design in ("cox", "censored_before_entry", "censored_after_entry", "short_follow_up", "scenario6"):
        rows = []
        for seed in range(100):
            data, _, truth, time, censoring = simulate(design, 1000, seed)
            for model in ("forest", "cox"):
                options = {"event_model": model, "entry_model": model, "censoring": censoring, "random_state": seed}
                row = ltdr.fit(data, event="event", covariates=Z, bootstrap=0, **options).survival(time).iloc[0]
                rows.append((model, row.estimate - truth, row.se, row.lower <= truth <= row.upper))
        by_model = pd.DataFrame(rows, columns=["model", "bias", "se", "coverage"]).groupby("model")
        print(design, by_model.mean().assign(sd=by_model.bias.std()).round(4).to_string(), sep="\n", flush=True)


def forest_cns():
    """The CNS lymphoma cohort with 2,000 trees and 10 folds, over 10 seeds; needs LTDR_CNS_DATA"""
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
            ltdr.fit(data, **options, random_state=seed).survival([36, 60, 120, 180]) for seed in range(10)
        )
        print(aggregate, table.groupby(["method", "time"]).estimate.agg(["mean", "std"]).unstack().round(3), sep="\n")


def planted(seed, n, censor):
    """Entry and event times on each of which the effect of z2 reverses over time."""
    rng = np.random.default_rng(seed)
    z1, z2 = rng.uniform(-1, 1, 3 * n), rng.integers(2, size=3 * n) - 0.5
    time, entry = 1 + 2.7 * rng.weibull(2 + z2), 4.5 * rng.beta(1.5 + z2, 1.5 + z2)
    lost = censor(rng, entry, z1) if censor else np.inf
    data = pd.DataFrame({"entry": entry, "exit": np.minimum(time, lost), "event": time <= lost, "z1": z1, "z2": z2})
    return data.query("entry + 1e-6 < exit").head(n)


def dependent(seed, strength, censor):
    """Later entrants live longer, unless `strength` is 0."""
    rng = np.random.default_rng(seed)
    entry = rng.uniform(0, 4.5, 1500)
    time = 1 + 2.7 * rng.weibull(2, 1500) * np.exp(strength * (entry - 2))
    lost = censor(rng, entry, 0) if censor else np.inf
    data = pd.DataFrame(
        {"entry": entry, "exit": np.minimum(time, lost), "event": time <= lost, "z2": np.arange(1500) % 2}
    )
    return data.query("entry + 1e-6 < exit").head(500)


def entry_effect_rate(design, strength=0):
    """The null is the design itself, in which the covariates drive both entry and the event."""
    rejected = []
    for seed in range(500):
        data = dependent(seed, strength, DESIGNS[design].censor) if strength else simulate(design, 500, seed).observed
        options = {"covariates": "z2"} if strength else {"covariates": Z}
        options |= EXTENDED[design].options if design in EXTENDED else {}
        fitted = views_of(ltdr.fit(data, event="event", bootstrap=0, **options))[0].fitted
        rejected.append(next(entry_effects(fitted))[1].flagged)
    return np.mean(rejected)


def entry_effect():
    """The level of the test of entry's effect on the hazard, alone, over 500 data sets of 500"""
    for design in ("cox", "censored_after_entry", "short_follow_up", "families"):
        print(f"{design}: {entry_effect_rate(design):.3f}", flush=True)


def rejection_rates():
    """How often each test rejects at 5%, over 500 data sets of 500"""

    def rejections(data, seed):
        fit = ltdr.fit(data, event="event", covariates=Z, bootstrap=0, random_state=seed)
        checks = fit.diagnostics(draws=300)
        return {
            name: check.table.p.iloc[-1] < 0.05 for name, check in checks.items() if "resid" in name or "schoen" in name
        }

    def tau(data):
        checks = ltdr.fit(data, event="event", methods="product_limit", bootstrap=0).diagnostics("z2")
        return checks["quasi_independence"].table.p.iloc[[0, -1]].to_numpy() < 0.05

    for design in ("cox", "censored_after_entry", "short_follow_up"):
        censor, rates = DESIGNS[design].censor, {}
        for name, strength in (("null", 0), ("planted", 0.1)):
            cohorts = (planted(s, 500, censor) if strength else simulate(design, 500, s).observed for s in range(500))
            rates[name] = pd.DataFrame(rejections(data, seed) for seed, data in enumerate(cohorts)).mean()
            rates[name]["tau"], rates[name]["tau within"] = np.mean(
                [tau(dependent(s, strength, censor)) for s in range(500)], axis=0
            )
            rates[name]["entry_effect"] = entry_effect_rate(design, strength)
        print(design, pd.DataFrame(rates).round(3).to_string(), sep="\n", flush=True)


def band_coverage():
    """How often the default 95% band holds the whole true curve, over 500 data sets of 500"""
    grid = np.linspace(1, 9, 801)
    truth = [true_survival("cox", time) for time in grid]
    for design, bootstrap in (("cox", 0), ("short_follow_up", 0), ("censored_after_entry", 200)):
        covered = []
        for seed in range(500):
            data = simulate(design, 500, seed).observed
            band = ltdr.fit(data, event="event", covariates=Z, bootstrap=bootstrap, random_state=seed).band()
            # A step holds until the next, while the truth keeps falling.
            now = np.interp(band.time, grid, truth)
            covered.append((now <= band.upper).all() and (np.append(now[1:], now[-1]) >= band.lower).all())
        print(f"{design}, bootstrap={bootstrap}: {np.mean(covered):.3f}", flush=True)


def difference_band_coverage():
    """How often the 95% band of a treatment's effect holds the whole true difference, over 400 data sets of 1,000"""
    z1, z2 = np.meshgrid(*[(np.arange(60) + 0.5) / 30 - 1] * 2)
    grid, rate = np.linspace(1, 12, 551), np.exp(0.2 * z1 + 0.3 * z2 - 2).ravel()
    treated, untreated = (np.exp(-np.outer((grid - 1) ** 1.5, rate * np.exp(0.4 * arm))).mean(axis=1) for arm in (1, 0))
    for bootstrap in (0, 200):
        covered = []
        for seed in range(400):
            options = {"covariates": Z, "treatment": "arm", "bootstrap": bootstrap, "random_state": seed}
            band = ltdr.fit(simulate("treated", 1000, seed).observed, event="event", **options).difference_band()
            truth = np.interp(band.time, grid, treated - untreated)
            covered.append(((band.lower <= truth) & (truth <= band.upper)).all())
        print(f"bootstrap={bootstrap}: {np.mean(covered):.3f}", flush=True)


def birth_year_cohort(seed, n=400):
    """Everybody is enrolled within two years, so the year of birth nearly fixes the age at entry, and has no effect."""
    rng = np.random.default_rng(seed)
    born, z = rng.integers(1925, 1961, 3 * n), rng.integers(2, size=3 * n)
    entry = 2006 + 2 * rng.random(3 * n) - born
    time = 40 + 38 * (rng.exponential(size=3 * n) * np.exp(-0.5 * z)) ** (1 / 3)
    data = pd.DataFrame({"entry": entry, "exit": np.minimum(time, entry + 14), "event": time <= entry + 14})
    return data.assign(z=z, born=born).query("entry + 1e-6 < exit").head(n)


def overlap_warning():
    """How often the fit warns of poor overlap, over 200 data sets"""
    cohorts = {"birth year": lambda seed: (birth_year_cohort(seed), ["z", "born"])}
    cohorts["birth year left out"] = lambda seed: (birth_year_cohort(seed), ["z"])
    for design in ("cox", "short_follow_up", "informative_dropout", "scenario6"):
        for n in (300, 1000):
            cohorts[f"{design}, {n}"] = lambda seed, design=design, n=n: (simulate(design, n, seed).observed, Z)
    for name, draw in cohorts.items():
        fits = (ltdr.fit(data, event="event", covariates=z, bootstrap=0) for data, z in map(draw, range(200)))
        print(name, np.mean(["intervals are too narrow" in " ".join(fit.warnings) for fit in fits]), flush=True)


def approximation():
    """The largest gaps between approximate and exact dr over the whole curve, n = 20,000"""
    for design in ("cox", "scenario6", "censored_before_entry", "censored_after_entry", "short_follow_up"):
        data, *_, censoring = simulate(design, 20_000, 0)
        options = {"event": "event", "covariates": Z, "censoring": censoring, "bootstrap": 0}
        exact, near = (ltdr.fit(data, **options, exact=flag).survival().iloc[1:] for flag in (True, False))
        se = exact.se.where(exact.se > 1e-12)  # a curve that has reached 0 differs by rounding alone
        gap, error = ((near.estimate - exact.estimate) / se).abs(), (near.se / se - 1).abs()
        print(f"{design}: curve {gap.max():.4f} standard errors; standard errors {error.max():.2%}", flush=True)


def replicate_approximation():
    """The default bootstrap's errors beside exact ones, where the curve is in (0.01, 0.99); 5 cohorts of 1,000 each"""
    plain = ("cox", "scenario6", "censored_before_entry", "censored_after_entry", "short_follow_up", "two_groups")
    for design in (*plain, "two_causes", "families", "enrolled", "treated", "external_control"):
        gaps = []
        for seed in range(100, 105):
            drawn = simulate(design, 1000, seed)
            options = {"event": "event", "covariates": Z, "censoring": drawn.censoring, "start": drawn.start}
            exact, near = (
                ltdr.fit(drawn.observed, **options, **drawn.options, exact=flag, random_state=0).survival()
                for flag in (True, "auto")
            )
            gaps.extend((near.se / exact.se - 1)[exact.estimate.between(0.01, 0.99)].abs())
        print(f"{design}: largest gap {max(gaps):.2%}; over 2% at {np.mean(np.array(gaps) > 0.02):.2%}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ltdr.LTDRWarning)
    run_named(
        forest_error,
        forest_bias,
        forest_cns,
        rejection_rates,
        entry_effect,
        band_coverage,
        difference_band_coverage,
        overlap_warning,
        approximation,
        replicate_approximation,
    )
