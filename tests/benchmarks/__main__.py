"""python -m tests.benchmarks [name ...]: time us beside the peers that are installed, on one thread."""

from tests.benchmarks.harness import in_python, in_r, installed, run_named, show

DESIGNS = ("cox", "censored_before_entry", "censored_after_entry", "short_follow_up")
NO_BOOTSTRAP = {"bootstrap": 0}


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


if __name__ == "__main__":
    run_named(lifelines, exact, forest)
