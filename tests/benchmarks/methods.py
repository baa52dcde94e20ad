"""The published methods, a Cox censoring model and the diagnostics: python -m tests.benchmarks.methods [NAME...]."""

import time
import warnings

import numpy as np

import ltdr_bridge as ltdr
from tests.benchmarks.contenders import cohort
from tests.benchmarks.harness import run_named
from tests.support import quick_fit

PUBLISHED = ["dr_published", "reg_t1", "reg_t2"]


def seconds(call, repeats=3):
    """The least processor time of some calls."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return min(times)


def published():
    """Seconds for each method, and the cost of ten times the rows."""
    small, large = cohort("short_follow_up", 10_000), cohort("short_follow_up", 100_000)
    for name in PUBLISHED:
        a, b = (seconds(lambda data=data, name=name: quick_fit(data, methods=name)) for data in (small, large))
        print(f"{name:<14}10,000 rows {a:6.3f} s   100,000 rows {b:6.3f} s{b / a:7.1f}x", flush=True)


def censoring():
    """A Cox model for censoring, against the plain fit."""
    for n in (1000, 3000, 30_000):
        data = cohort("short_follow_up", n)
        plain = seconds(lambda data=data: quick_fit(data))
        cox = seconds(lambda data=data: quick_fit(data, censoring_model="cox"))
        print(f"{n:>7,} rows   plain {plain:6.3f} s   Cox {cox:6.3f} s{cox / plain:7.1f}x", flush=True)


def diagnostics():
    """The checks, against the fit that they follow."""
    data = cohort("short_follow_up", 30_000)
    fit, both = seconds(lambda: quick_fit(data)), seconds(lambda: quick_fit(data).diagnostics())
    print(f"30,000 rows   fit {fit:6.3f} s   diagnostics {both - fit:6.3f} s{both / fit - 1:7.1f}x", flush=True)


def gaps(data, methods, **options):
    """For each method, the largest gap from the exact curve in standard errors, and the largest relative one in them.

    The regression methods have no errors without a bootstrap, so the first method's measure their gaps.
    """
    exact, near = (quick_fit(data, methods=methods, exact=flag, **options) for flag in (True, False))
    assert near.approximate and not exact.approximate
    a, b = exact.survival(), near.survival()
    se, found = a.se[a.method == methods[0]].to_numpy(), {}
    moving = se > 1e-12  # a curve that is still 1, or has reached 0, differs by rounding alone
    for name in methods:
        own, other = a[a.method == name][moving], b[b.method == name][moving]
        shift = np.abs(other.estimate - own.estimate).to_numpy() / se[moving]
        found[name] = shift.max(), np.abs(other.se / own.se - 1).to_numpy().max()
    return found


def with_ties(data):
    return data.eval("entry = floor(entry * 400) / 400").eval("exit = ceil(exit * 400) / 400")


def accuracy():
    """The largest gaps from exact=True over all times and 3 cohorts of 6,000: in the curve, and in its errors."""
    for design in ("short_follow_up", "cox", "censored_after_entry", "censored_before_entry"):
        for case, change, options in (("plain", None, {}), ("start", None, {"start": 2}), ("ties", with_ties, {})):
            found = []
            for seed in range(3):
                drawn = ltdr.simulate(design, 6000, seed)
                data = change(drawn.observed) if change else drawn.observed
                found.append(gaps(data, PUBLISHED, censoring=drawn.censoring, **options))
                if drawn.censoring == "after_entry" and not data.event.all():
                    found[-1]["Cox censoring"] = gaps(data, ["dr"], censoring_model="cox", **options)["dr"]
            worst = {name: np.max([own[name] for own in found], axis=0) for name in found[0]}
            parts = (f"{name} {a:.3f} se" + ("" if np.isnan(b) else f" {b:.2%}") for name, (a, b) in worst.items())
            print(f"{design:<22}{case:<7}" + "   ".join(parts), flush=True)


def level():
    """How often the supremum test rejects at 5%, exact and pooled, in 300 cohorts of 3,000 with and without a drift."""
    from tests.diagnostics.test_pooled_paths import drifting_residuals

    for drift in (0.0, 0.13):
        p = np.empty((300, 2))
        for seed in range(len(p)):
            residuals, rng = drifting_residuals(seed, 3000, drift), np.random.default_rng([1, seed])
            p[seed] = [residuals.cumulative_tests(rng, 199, exact).p[-1] for exact in (True, False)]
        exact, pooled = (p <= 0.05).mean(axis=0)
        print(f"drift {drift:<6}exact {exact:.3f}   pooled {pooled:.3f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_named(published, censoring, diagnostics, accuracy, level)
