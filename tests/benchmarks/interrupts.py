"""Sixty interrupts at random moments of default fits: python -m tests.benchmarks.interrupts

Each kind of fit runs over and over in a child process with its own process group, which is sent SIGINT as a
terminal would send it. After each interrupt the child goes on, as a notebook does, and its last fit must give the
numbers of its first. A child that dies or does not answer is replaced.
"""

import os
import random
import select
import signal
import subprocess
import sys
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

KINDS = ("cohort", "causes", "treatment", "forests", "published", "diagnostics")
EACH, PATIENCE = 10, 15  # interrupts of one kind, and the seconds that one may take


def work(kind, n_jobs):
    import ltdr_bridge as ltdr

    drawn = ltdr.simulate({"causes": "two_causes", "treatment": "treated"}.get(kind, "cox"), 400, random_state=0)
    options = {"event": "event", "covariates": ["z1", "z2"], **drawn.options}
    options |= {
        "forests": {"event_model": "forest", "entry_model": "forest"},
        "published": {"methods": ["dr_published", "reg_t1", "reg_t2"]},
        "diagnostics": {"bootstrap": 0},
    }.get(kind, {})
    fit = ltdr.fit(drawn.observed, n_jobs=n_jobs, random_state=0, **options)
    if kind == "diagnostics":
        fit.diagnostics()
    return fit.survival(drawn.time).to_csv()


def child(kind):
    """Reads a value of n_jobs, and fits until it is interrupted."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore")
    first = work(kind, 1)
    for line in sys.stdin:
        try:
            print("ready", flush=True)
            while True:
                work(kind, int(line))
        except BaseException as error:
            if not isinstance(error, KeyboardInterrupt):
                traceback.print_exc()
            print(type(error).__name__, flush=True)
    print("same" if work(kind, 2) == first else "different", flush=True)


def answer(process, seconds):
    if not select.select([process.stdout], [], [], seconds)[0]:
        return "no answer"
    return process.stdout.readline().decode().strip() or f"exit status {process.wait()}"


def stop(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def interrupted(kind):
    """The outcomes for each n_jobs, and whether the numbers were the same afterwards."""
    rng, outcomes, process, after = random.Random(kind), {1: Counter(), 2: Counter()}, None, "not run"
    command = [sys.executable, "-m", "tests.benchmarks.interrupts", kind]
    try:
        for n_jobs in [1, 2] * (EACH // 2):
            process = process or subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, start_new_session=True
            )
            process.stdin.write(b"%d\n" % n_jobs)
            if (outcome := answer(process, 600)) == "ready":  # the first fit may have to compile
                time.sleep(rng.uniform(0.02, 0.5 if n_jobs == 1 else 3))  # workers take a while to start
                os.killpg(process.pid, signal.SIGINT)
                outcome = answer(process, PATIENCE)
            outcomes[n_jobs][outcome] += 1
            if outcome == "no answer" or process.poll() is not None:
                stop(process)
                process = None
        if process:
            process.stdin.close()
            after = answer(process, 120)
            with suppress(subprocess.TimeoutExpired):
                process.wait(PATIENCE)
    finally:
        if process:
            stop(process)
    return outcomes, after


def main():
    total, sound = Counter(), True
    with ThreadPoolExecutor(2) as pool:
        for kind, (outcomes, after) in zip(KINDS, pool.map(interrupted, KINDS), strict=True):
            print(f"{kind:<12} n_jobs=1: {dict(outcomes[1])}  n_jobs=2: {dict(outcomes[2])}  then: {after}", flush=True)
            total, sound = total + outcomes[1] + outcomes[2], sound and after == "same"
    print(f"{total['KeyboardInterrupt']} of {total.total()} interrupts raised KeyboardInterrupt.")
    sys.exit(not sound or set(total) != {"KeyboardInterrupt"})


if __name__ == "__main__":
    child(sys.argv[1]) if sys.argv[1:] else main()
