"""Data and shortcuts shared by the tests."""

import json
import time
from pathlib import Path

import numpy as np
import pandas as pd

import ltdr_bridge as ltdr

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
EXPECTED = json.loads((DATA / "cohorts" / "expected.json").read_text())
CHANNING = {"event": "died", "covariates": ["sex"], "start": 816, "invalid": "drop"}
Z = ["z1", "z2"]


def cohort(name="dropout"):
    return pd.read_csv(DATA / "cohorts" / f"{name}.csv")


def quick_fit(data, **options):
    defaults = {"event": "event", "covariates": Z, "bootstrap": 0, "monotone": False, "random_state": 0}
    return ltdr.fit(data, **defaults | options)


def estimates(fit, times=(2, 3, 4), column="estimate"):
    return fit.survival(list(times))[column].to_numpy()


def close(actual, expected, tolerance=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def random_cohort(seed, n=60, tied=False, censored=True):
    """Entry and exit both depend on z1 and z2; the first rows keep the risk set from emptying."""
    rng = np.random.default_rng(seed)
    z1, z2 = rng.uniform(-1, 1, n), np.resize([-0.5, 0.5], n)
    entry = 3 * rng.random(n) ** np.exp(-0.4 * z1)
    wait = 0.01 + rng.exponential(2 * np.exp(-0.5 * z2))
    entry[:6], wait[:6] = 0, wait[:6] + 3
    exit = entry + wait
    if tied:
        entry, exit = np.floor(entry * 2) / 2, np.ceil(exit * 2) / 2
    event = (rng.random(n) < 0.7) if censored else np.ones(n, dtype=bool)
    return pd.DataFrame({"entry": entry, "exit": exit, "event": event.astype(int), "z1": z1, "z2": z2})


class Fixed:
    """A learner that ignores its data. `curve(X, times)` is its survival."""

    def __init__(self, times, curve):
        self.times_, self.curve = np.asarray(times, dtype=float), curve

    def fit(self, X, y, sample_weight=None):
        return self

    def predict_survival(self, X, times):
        return np.broadcast_to(self.curve(X, np.asarray(times)), (len(X), len(times)))


def registry(n, seed=0):
    """Open for six years, to new cases and to those of the six years before. Neither kind of censoring holds."""
    rng = np.random.default_rng(seed)
    z1, z2 = rng.uniform(-1, 1, 3 * n), rng.integers(2, size=3 * n) - 0.5
    before_opening = 12 * rng.random(3 * n) ** np.exp(-0.3 * z1) - 6
    time, closed = rng.exponential(8 * np.exp(-0.5 * (z1 + z2))), before_opening + 6
    data = pd.DataFrame({"entry": np.maximum(before_opening, 0), "exit": np.minimum(time, closed)})
    return data.assign(event=1 * (time <= closed), z1=z1, z2=z2).query("entry + 1e-6 < exit").head(n)
