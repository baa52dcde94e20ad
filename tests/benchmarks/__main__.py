"""python -m tests.benchmarks [name ...]: time us beside the peers that are installed, on one thread."""

import math
import os
import subprocess
import sys
import tempfile
from functools import partial

from tests.benchmarks.harness import in_python, in_r, installed, median_seconds, run_named, show

DESIGNS = ("cox", "censored_before_entry", "censored_after_entry", "short_follow_up")
NO_BOOTSTRAP = {"bootstrap": 0}


def default_call():
    """The default call, with 200 replicates, under short follow-up"""
    design = "short_follow_up"
    show(
        "n = 1,000",
        in_python("dr", design, 1000, {}),
        "2 x lifelines",
        in_python("lifelines_cox", design, 1000),
        times=2,
    )
    show(
        "n = 20,000",
        in_python("dr", design, 20_000, {}),
        "30 x no bootstrap",
        in_python("dr", design, 20_000, NO_BOOTSTRAP),
        times=30,
    )
    for n in (25_000, 200_000):
        plain = in_python("dr", design, n, NO_BOOTSTRAP)
        show(f"n = {n:,}, 30 replicates", in_python("dr", design, n, {}), "3 x no bootstrap", plain, times=3)
    show(
        "n = 5,000, n_jobs=2",
        in_python("dr", design, 5000, {"n_jobs": 2}),
        "n_jobs=1",
        in_python("dr", design, 5000, {}),
    )


def lifelines():
    """The whole dr curve beside one lifelines Cox fit, n = 1,000"""
    for design in DESIGNS:
        show(design, in_python("dr", design, 1000, NO_BOOTSTRAP), "lifelines", in_python("lifelines_cox", design, 1000))


def exact():
    """Exact sums at n = 20,000, where one n x n array would take 3,200 MB"""
    for design in DESIGNS:
        show(design, in_python("dr", design, 20_000, {**NO_BOOTSTRAP, "exact": True}))


def forest():
    """100 trees on 90% of the rows, and the other 10% predicted at 900 times"""
    for n in (1000, 20_000):
        rftvc = installed("rftvc") and in_python("forest", "rftvc", n, {})
        ltrcforests = n == 1000 and in_r("LTRCforests", "LTRCforests", "cox", n)
        for aggregate in ("hazard", "survival"):
            ours = in_python("forest", "ours", n, {"aggregate": aggregate})
            show(f"n = {n:,}, {aggregate}", ours, "rftvc", rftvc)
            if n == 1000:
                show(f"n = {n:,}, {aggregate}", ours, "LTRCforests", ltrcforests)


def truncaipw():
    """Our whole curve beside truncAIPW's one time point, n = 1,000"""
    theirs = in_r("truncAIPW", "truncAIPW", "cox", 1000)
    show("without the bootstrap", in_python("dr", "cox", 1000, NO_BOOTSTRAP), "truncAIPW", theirs)
    show("the default call, 200 replicates", in_python("dr", "cox", 1000, {}), "truncAIPW", theirs)


def scale():
    """One Cox fit beside one coxph fit, and dr with standard errors beside two"""
    for design in ("cox", "short_follow_up"):
        for n in (10_000, 100_000, 1_000_000):
            theirs = in_r("coxph", "survival", design, n)
            if n > 10_000:
                show(f"{design}, n = {n:,}: Cox", in_python("cox", design, n), "coxph", theirs)
            show(f"{design}, n = {n:,}: dr", in_python("dr", design, n, NO_BOOTSTRAP), "2 x coxph", theirs, times=2)


def extensions():
    """Two causes beside one, weights with clusters beside the plain fit, and a treatment beside by="""
    for design, plain in (
        ("two_causes", {"causes": None, "event_value": [1, 2]}),
        ("families", {"sample_weight": None, "cluster": None}),
        ("treated", {"treatment": None, "by": "arm"}),
    ):
        for n, replicates in ((1000, 0), (1000, 200), (100_000, 0)):
            own, other = (
                in_python("extended", design, n, changes | {"bootstrap": replicates}) for changes in ({}, plain)
            )
            show(f"{design}, n = {n:,}, {replicates} replicates", own, "plain", other)


def million_with_causes():
    """A million rows with two causes"""
    show("two_causes", in_python("extended", "two_causes", 1_000_000, {}))


def reading():
    """A CSV of a million rows"""
    for style in ("commas", "semicolons"):
        show(style, in_python("read", "ours", 10**6, style), "read_csv", in_python("read", "pandas", 10**6, style))


def startup():
    """Whole commands, beside python -c 'import lifelines'"""

    def command(*arguments, **options):
        call = partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True, **options)
        return median_seconds(call, budget=0, least=1 if options else 5), math.nan

    example = ("-m", "ltdr_bridge", "estimate", "--example", "channing")
    with tempfile.TemporaryDirectory() as cache:
        first = command(*example, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    theirs = command("-c", "import lifelines")
    show("ltdr --help", command("-m", "ltdr_bridge", "--help"), "import", theirs)
    show("the Channing example, first run", first, "import", theirs)
    show("the Channing example, later runs", command(*example), "import", theirs)


if __name__ == "__main__":
    run_named(
        default_call, lifelines, truncaipw, scale, extensions, million_with_causes, exact, forest, reading, startup
    )
