"""Timing contenders side by side. Each runs in a process of its own, so that its peak memory is its own."""

import importlib.util
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


def median_seconds(call, budget=3.0, least=3):
    """The median of at least `least` calls; a single call if that takes over ten seconds."""
    times = []
    while len(times) < least or (sum(times) < budget and len(times) < 200):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
        if times[0] > 10:
            break
    return statistics.median(times)


def measured(command):
    """What `command` prints last, as JSON, and its peak resident memory in MB."""
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | ONE_THREAD)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return json.loads(output.splitlines()[-1]), usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def in_python(contender, *arguments):
    """Seconds and MB of the call that `contenders.<contender>(*arguments)` returns."""
    return measured([sys.executable, "-m", "tests.benchmarks.harness", contender, json.dumps(arguments)])


def in_r(contender, package, design, n):
    """Seconds and MB of a contender of peers.R; None if its package is missing."""
    if not installed(f"R:{package}"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "cohort.csv")
        # In another process, since a child's peak memory starts from its parent's.
        code = f"from tests.benchmarks.contenders import cohort; cohort({design!r}, {n}).to_csv({path!r}, index=False)"
        subprocess.run([sys.executable, "-c", code], check=True)
        return measured(["Rscript", os.path.join(os.path.dirname(__file__), "peers.R"), contender, path])


@cache
def installed(name):
    if name.startswith("R:"):
        check = f'quit(status = !requireNamespace("{name[2:]}", quietly = TRUE))'
        return bool(shutil.which("Rscript")) and subprocess.run(["Rscript", "-e", check]).returncode == 0
    return importlib.util.find_spec(name) is not None


def show(label, ours, peer=None, theirs=None, times=1):
    """One line: our time and memory, the peer's, and how many times faster we are."""
    line = f"{label:<52}{ours[0]:>10.4f} s{ours[1]:>7.0f} MB"
    if peer and theirs:
        line += f"   {peer:<12}{times * theirs[0]:>9.3f} s{theirs[1]:>7.0f} MB{times * theirs[0] / ours[0]:>9.1f}x"
    elif peer:
        line += f"   {peer} is not installed"
    print(line, flush=True)


def run_named(*functions):
    """Those named on the command line, or all."""
    known = {function.__name__: function for function in functions}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(known)}.")
    for name in sys.argv[1:] or known:
        print(f"\n{name}: {known[name].__doc__}", flush=True)
        known[name]()


if __name__ == "__main__":
    from tests.benchmarks import contenders

    warnings.simplefilter("ignore")
    print(json.dumps(median_seconds(getattr(contenders, sys.argv[1])(*json.loads(sys.argv[2])))))
