"""python -m tests.benchmarks.forests [name ...]: what binned forests cost, in time and in accuracy."""

import resource
import time
import warnings
from functools import partial

import numpy as np

import ltdr_bridge as ltdr
from tests.benchmarks.harness import run_named
from tests.benchmarks.methods import seconds


def forest_fit(data, trees=100, model=None, **options):
    model = model or ltdr.RelativeRiskForest(trees)
    models = {"covariates": ["z1", "z2"], "event_model": model, "entry_model": model}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ltdr.fit(data, event="event", **models, **{"random_state": 0, **options})


def gaps(data, fit, exact):
    """At 19 quantiles of the event times: the largest gap in standard errors, and that of the errors as a share."""
    times = np.quantile(data.exit[data.event == 1], np.linspace(0.05, 0.95, 19))
    ours, theirs = fit.survival(times), exact.survival(times)
    return (abs(ours.estimate - theirs.estimate) / theirs.se).max(), abs(ours.se / theirs.se - 1).max()


def accuracy():
    """The default fit beside exact=True, n = 4,000; the limits are 0.05 standard errors and 2%"""
    for design in ("short_follow_up", "censored_after_entry", "censored_before_entry"):
        drawn = ltdr.simulate(design, 4000, 0)
        fits = [forest_fit(drawn.observed, censoring=drawn.censoring, exact=exact) for exact in ("auto", True)]
        print("  {}: curve {:.3f} standard errors, errors {:.2%}".format(design, *gaps(drawn.observed, *fits)))


def scaling(sizes=(3000, 30_000, 300_000)):
    """Forests for both models; each tenfold in rows may cost 13 times"""
    forest_fit(ltdr.simulate("short_follow_up", 2500, 0).observed, 2)
    before = None
    for n in sizes:
        data, began = ltdr.simulate("short_follow_up", n, 0).observed, time.process_time()
        forest_fit(data)
        taken, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"  n = {n:,}: {taken:.1f} s, {peak:.2f} GB" + (f", {taken / before:.1f} times" if before else ""))
        before = taken


def stack():
    """Stacks beside forests, for both models; at most 5 times at 1,000 rows, and growing no faster"""
    for n, repeats in ((1000, 4), (3000, 2), (30_000, 1)):
        data = ltdr.simulate("short_follow_up", n, 0).observed
        forest, mix = (seconds(partial(forest_fit, data, model=name), repeats) for name in ("forest", "stack"))
        print(f"  n = {n:,}: forests {forest:.2f} s, stacks {mix:.2f} s, {mix / forest:.1f} times", flush=True)


def million():
    """A million rows, which must fit in 4 GB"""
    scaling([1_000_000])


if __name__ == "__main__":
    run_named(accuracy, scaling, stack, million)
