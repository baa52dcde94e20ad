"""python -m tests.benchmarks.tied_causes: predicted incidence from Cox models with tied times, here and in R."""

import warnings

import numpy as np
import pandas as pd

import ltdr_bridge as ltdr
from tests.backends.support import numbers
from tests.benchmarks.harness import run_named

NEW, TIME = pd.DataFrame({"z": [-1.0, 0.0, 1.0]}), 4
IN_R = f"""d$id <- seq_len(nrow(d)); model <- coxph(Surv(entry, exit, factor(event, 0:2)) ~ z, d, id = id)
    summary(survfit(model, newdata = new), times = {TIME})$pstate[1, , 2:3]"""


def rates(z, scale):
    return scale * np.array([0.4 * np.exp(0.6 * z), 0.6 * np.exp(-0.3 * z)])


def errors(scale, step, n=20_000, seed=0):
    """Ours and R's, as (2, causes, rows). Events are recorded at the end of their `step` of time."""
    rng = np.random.default_rng(seed)
    z = rng.uniform(-1, 1, n)
    times, entry = rng.exponential(1 / rates(z, scale)), rng.integers(3, size=n) * 1.0
    time, lost = np.ceil(times.min(axis=0) / step) * step, entry + rng.integers(2, 7, size=n)
    data = pd.DataFrame({"entry": entry, "exit": np.minimum(time, lost), "z": z})
    data = data.assign(event=(times.argmin(axis=0) + 1) * (time <= lost))[time > entry].reset_index(drop=True)
    fit = ltdr.fit(data, event="event", causes=[1, 2], covariates=["z"], bootstrap=0)
    own = rates(NEW.z.to_numpy(), scale)
    truth = own / own.sum(axis=0) * (1 - np.exp(-TIME * own.sum(axis=0)))
    return (
        np.array([fit.predict_incidence(NEW, [TIME]).to_numpy().T, numbers(IN_R, d=data, new=NEW).reshape(2, 3)])
        - truth
    )


def tied_causes(sets=10):
    """The largest bias over two causes and three people, by the hazard of any event and the unit of time"""
    for scale, step in ((0.1, 1), (0.3, 1), (0.6, 1), (0.6, 1 / 16)):
        found = np.array([errors(scale, step, seed=seed) for seed in range(sets)])
        ours, theirs = np.abs(found.mean(axis=0)).max(axis=(1, 2))
        noise = found.std(axis=0).max() / np.sqrt(sets)
        print(
            f"  hazard {scale}, step {step:.3g}: here {ours:.4f}, R {theirs:.4f}, Monte Carlo error {noise:.4f}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_named(tied_causes)
