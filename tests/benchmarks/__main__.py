"""python -m tests.benchmarks [name ...]: time us beside the peers that are installed, on one thread."""

import sys

from tests.benchmarks.harness import in_python, show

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


BENCHMARKS = {function.__name__: function for function in (lifelines, exact)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name]()
