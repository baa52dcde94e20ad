"""The paper's simulation designs, and others that leave its assumptions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..support.arrays import Floats

Rng = np.random.Generator


def _linear(z1: Any, z2: Any) -> Any:
    return 0.3 * z1 + 0.5 * z2


def _curved(z1: Any, z2: Any) -> Any:
    return _linear(z1, z2) + 0.6 * (z1**2 - 1 / 3) + 0.5 * z1 * z2


@dataclass(frozen=True)
class Rayleigh:
    """A waiting time with survival exp(-rate(z) * t^2)."""

    rate: Callable[[Any, Any], Any]

    def draw(self, rng: Rng, z1: Floats, z2: Floats) -> Floats:
        return np.sqrt(rng.exponential(size=len(z1)) / self.rate(z1, z2))

    def survival(self, time: float, z1: float, z2: float) -> float:
        return math.exp(-self.rate(z1, z2) * time**2)


@dataclass(frozen=True)
class Exponential(Rayleigh):
    """A waiting time with survival exp(-rate(z) * t)."""

    def draw(self, rng: Rng, z1: Floats, z2: Floats) -> Floats:
        return rng.exponential(size=len(z1)) / self.rate(z1, z2)

    def survival(self, time: float, z1: float, z2: float) -> float:
        return math.exp(-self.rate(z1, z2) * time)


@dataclass(frozen=True)
class Weibull(Rayleigh):
    """A waiting time with survival exp(-rate(z) * t^shape)."""

    shape: float

    def draw(self, rng: Rng, z1: Floats, z2: Floats) -> Floats:
        return (rng.exponential(size=len(z1)) / self.rate(z1, z2)) ** (1 / self.shape)

    def survival(self, time: float, z1: float, z2: float) -> float:
        return math.exp(-self.rate(z1, z2) * time**self.shape)


_COX = Rayleigh(lambda z1, z2: np.exp(_linear(z1, z2) - 2))
_LINEAR = Rayleigh(lambda z1, z2: np.exp(_linear(z1, z2) - 1))
_CURVED = Rayleigh(lambda z1, z2: np.exp(_curved(z1, z2) - 1))
_STEADY = Exponential(lambda z1, z2: 0.15 * np.exp(0.8 * (z1 + z2)))


class MixedEvent:
    """Log-normal where the linear predictor is negative, and `_CURVED` elsewhere."""

    def draw(self, rng: Rng, z1: Floats, z2: Floats) -> Floats:
        accelerated = np.exp(_curved(z1, z2) - 1 + rng.standard_normal(len(z1)))
        return np.where(_linear(z1, z2) < 0, accelerated, _CURVED.draw(rng, z1, z2))

    def survival(self, time: float, z1: float, z2: float) -> float:
        if _linear(z1, z2) >= 0:
            return _CURVED.survival(time, z1, z2)
        return math.erfc((math.log(time) + 1 - _curved(z1, z2)) / math.sqrt(2)) / 2


def _mixed_wait(rng: Rng, z1: Floats, z2: Floats) -> Floats:
    noise = rng.weibull(1.5, len(z1)) - math.gamma(5 / 3)
    return np.where(_linear(z1, z2) < 0, _CURVED.draw(rng, z1, z2), np.exp(_curved(z1, z2) - 1 + noise))


def _power_entry(rng: Rng, z1: Floats, z2: Floats) -> Floats:
    return 4.5 * rng.random(len(z1)) ** np.exp(-_linear(z1, z2))


@dataclass(frozen=True)
class Scenario:
    """T = min(onset + wait, latest). `censor(rng, entry, linear predictor)` draws the censoring times."""

    wait: Rayleigh | MixedEvent = _COX
    entry: Callable[[Rng, Floats, Floats], Floats] = _power_entry
    censor: Callable[[Rng, Floats, Floats], Floats] | None = None
    censoring: str = "after_entry"
    onset: float = 1
    latest: float = math.inf
    target: float = 3
    whole_units: bool = False
    start: float | None = None
    z2_shift: float = 0  # added to z2 in the tables, to make it 0 or 1


def _short(rng: Rng, entry: Floats, _: Floats) -> Floats:
    return entry + rng.uniform(1, 3, len(entry))


def _two_groups(tied_below: float, **others: Any) -> Scenario:
    """Those with z2 = 0.5 die six times as fast, and tend to enter earlier. z1 is noise."""

    def entry(rng: Rng, z1: Floats, z2: Floats) -> Floats:
        times = 6 * rng.random(len(z2)) ** np.where(z2 > 0, 1 / 0.6, 1 / 2)
        return np.where(times < tied_below, 0.0, times)

    return Scenario(Exponential(lambda z1, z2: np.where(z2 > 0, 0.30, 0.05)), entry, onset=0, **others)


def _scenario(wait: Rayleigh | MixedEvent, before_eight: Callable[[Rng, Floats, Floats], Floats]) -> Scenario:
    return Scenario(wait, lambda *z: np.maximum(8 - before_eight(*z), 0), onset=5, latest=20, target=7)


DESIGNS = {
    "scenario1": _scenario(_LINEAR, _LINEAR.draw),
    "scenario2": _scenario(_LINEAR, _CURVED.draw),
    "scenario3": _scenario(_LINEAR, _mixed_wait),
    "scenario4": _scenario(_CURVED, _LINEAR.draw),
    "scenario5": _scenario(MixedEvent(), _LINEAR.draw),
    "scenario6": _scenario(_CURVED, _CURVED.draw),
    "scenario7": _scenario(MixedEvent(), _mixed_wait),
    "cox": Scenario(),
    "censored_before_entry": Scenario(
        Rayleigh(lambda z1, z2: _COX.rate(z1, z2) - 1 / 49),
        censor=lambda rng, entry, _: 1 + 7 * rng.weibull(2, len(entry)),
        censoring="before_entry",
    ),
    "censored_after_entry": Scenario(censor=lambda rng, entry, _: entry + 4 * rng.weibull(2, len(entry))),
    "whole_units": Scenario(whole_units=True),
    "short_follow_up": Scenario(censor=_short),
    "informative_dropout": Scenario(censor=lambda rng, entry, eta: entry + rng.exponential(4 * np.exp(-3 * eta))),
    "early_dropout": Scenario(censor=lambda rng, entry, _: rng.exponential(6, len(entry)), censoring="before_entry"),
    "two_groups": _two_groups(0, censor=_short, target=5, start=3),
    "two_groups_tied": _two_groups(1.5, target=4),
    "two_groups_tied_short": _two_groups(1.5, censor=_short, target=4),
    "length_biased": Scenario(
        Weibull(lambda z1, z2: np.exp(0.6 * (z1 + z2)) / 8, 1.5),
        lambda rng, z1, z2: 20 * rng.random(len(z1)) ** np.exp(-0.4 * (z1 + z2)),
        lambda rng, entry, _: entry + rng.uniform(4, 6, len(entry)),
        onset=0,
    ),
    "thin_start": Scenario(
        _STEADY,
        lambda rng, z1, z2: np.exp(0.5 + 0.2 * (z1 + z2) + 0.6 * rng.standard_normal(len(z1))),
        lambda rng, entry, _: entry + rng.exponential(8, len(entry)),
        onset=0,
    ),
    "one_closing_date": Scenario(
        _STEADY,
        lambda rng, z1, z2: 8 * np.maximum(rng.random(len(z1)) ** np.exp(-0.7 * (z1 + z2)) - 0.25, 0),
        lambda rng, entry, _: rng.uniform(0, 8, len(entry)),
        censoring="before_entry",
        onset=0,
        target=5,
    ),
    "biomarker": Scenario(
        Rayleigh(lambda z1, z2: np.exp(z1 + 0.4 * (z2 + 0.5) - 2.6)),
        lambda rng, z1, z2: 4 * rng.random(len(z1)) ** np.exp(1.6 - 1.2 * z1 - 1.6 * (z2 + 0.5)),
        lambda rng, entry, _: entry + rng.uniform(2, 6, len(entry)),
        z2_shift=0.5,
    ),
}


@cache
def true_survival(name: str, time: float) -> float:
    """P(T > time) in the population, by integration over the covariates."""
    from scipy.integrate import quad

    design = DESIGNS[name]
    time = math.floor(time) if design.whole_units else time
    if time <= design.onset or time >= design.latest:
        return float(time <= design.onset)

    def given(z1: float, z2: float) -> float:
        return design.wait.survival(time - design.onset, z1, z2)

    # The mixtures jump where the linear predictor changes sign.
    return float(sum(quad(given, -1, 1, args=(z2,), points=[-z2 * 5 / 3])[0] for z2 in (-0.5, 0.5)) / 4)


def true_value(name: str) -> float:
    """What a design's estimates aim at: survival to its target time, given survival to its start if it has one."""
    design = DESIGNS[name]
    return true_survival(name, design.target) / (1 if design.start is None else true_survival(name, design.start))


def covariates(size: int, rng: Rng) -> tuple[Floats, Floats]:
    return rng.uniform(-1, 1, size), rng.integers(2, size=size) - 0.5


def people(entry: Floats, time: Floats, censored: Floats, z1: Floats, z2: Floats) -> pd.DataFrame:
    # Follow-up shorter than this cannot be told from rounding noise, and `fit` refuses it.
    seen = entry + 1e-6 < np.minimum(time, censored)
    columns = {"entry": entry, "event_time": time, "censoring_time": censored, "z1": z1, "z2": z2}
    return pd.DataFrame(columns | {"observed": seen})


def population_of(design: Scenario, size: int, rng: Rng) -> pd.DataFrame:
    z1, z2 = covariates(size, rng)
    time = np.minimum(design.onset + design.wait.draw(rng, z1, z2), design.latest)
    entry = design.entry(rng, z1, z2)
    if design.whole_units:
        time, entry = np.ceil(time), np.floor(entry)
    censored = np.full(size, np.inf) if design.censor is None else design.censor(rng, entry, _linear(z1, z2))
    return people(entry, time, censored, z1, z2 + design.z2_shift)
