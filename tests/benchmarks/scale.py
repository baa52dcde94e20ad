"""Cohorts with many sites or few events: python -m tests.benchmarks.scale [NAME...]."""

import json
import sys
import time
import warnings

import numpy as np
import pandas as pd

import ltdr_bridge as ltdr
from tests.benchmarks.contenders import Z, cohort
from tests.benchmarks.harness import measured, run_named, show
from tests.benchmarks.methods import seconds


def fit_sites(n, covariates, bootstrap, checks):
    """Prints the processor time of a fit with 200 sites, or of its checks, after a smaller one has warmed up."""
    warnings.simplefilter("ignore")
    for size, replicates in ((8000, min(bootstrap, 2)), (n, bootstrap)):
        data = cohort("short_follow_up", size)
        data["site"] = np.random.default_rng(1).integers(200, size=size).astype(str)
        began = time.process_time()
        fit = ltdr.fit(data, event="event", covariates=covariates, bootstrap=replicates, random_state=0)
        if checks:
            began = time.process_time()
            fit.diagnostics()
    print(json.dumps(time.process_time() - began))


def _apart(label, *arguments):
    show(label, measured([sys.executable, "-c", f"from tests.benchmarks.scale import *; fit_sites{arguments!r}"]))


def sites():
    """200 sites. Half a million rows should take under 3,000 MB."""
    for n in (50_000, 500_000):
        _apart(f"{n:,} rows", n, [*Z, "site"], 0, False)
        _apart(f"{n:,} rows, 30 replicates", n, [*Z, "site"], 30, False)
        _apart(f"{n:,} rows, C(site) in a formula", n, "z1 + z2 + C(site)", 0, False)
        _apart(f"{n:,} rows, diagnostics", n, [*Z, "site"], 0, True)


def few_events():
    """The diagnostics of 20,000 rows with five covariates, as the events become rare."""
    rng, n, names = np.random.default_rng(0), 20_000, list("abcde")
    z, life, follow_up = rng.normal(size=(n, 5)), rng.exponential(size=n), rng.uniform(0, 4, n)
    entry = rng.uniform(0, 5, n) * np.exp(0.1 * z[:, 0])
    for rate in (3, 0.3, 0.005):
        own = life * np.exp(-0.3 * z[:, 1]) / rate
        data = pd.DataFrame(z, columns=names)
        data = data.assign(entry=entry, exit=entry + np.minimum(own, follow_up), event=own < follow_up)

        def fit(data=data):
            return ltdr.fit(data, event="event", covariates=names, censoring="after_entry", bootstrap=0, random_state=0)

        fits = [fit(), fit()]
        print(
            f"{data.event.mean():4.0%} events {seconds(lambda fits=fits: fits.pop().diagnostics(), 2):7.2f} s",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_named(sites, few_events)
