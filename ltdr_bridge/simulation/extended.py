"""Designs for what goes beyond one curve: causes, surveys, populations, treatments and sensitivity."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..results.fit import Fit
from ..support.arrays import Floats
from .designs import DESIGNS, Rng, covariates, people, population_of, true_survival

TIME = 3.0


def _survival(fit: Fit) -> pd.DataFrame:
    return fit.survival([TIME]).assign(target="")


@dataclass(frozen=True)
class Extended:
    """`truths` gives each target's value at `TIME`, and `ask` a fit's table of them.

    `options` are the keywords that `fit` needs. `rivals` are analyses to show beside it, as changes to those.
    """

    population: Callable[[int, Rng], pd.DataFrame]
    truths: Callable[[], Mapping[str, float]]
    options: Mapping[str, Any]
    ask: Callable[[Fit], pd.DataFrame] = _survival
    rivals: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


def nodes(low: float, high: float, count: int = 80) -> tuple[Floats, Floats]:
    """Gauss-Legendre points and weights."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (points + 1) * (high - low) / 2, weights * (high - low) / 2


def _covariate_grid() -> tuple[Floats, Floats, Floats]:
    """z1 and z2 as columns, with their probabilities."""
    z1, weights = nodes(-1, 1)
    return np.tile(z1, 2)[:, None], np.repeat([-0.5, 0.5], len(z1))[:, None], np.tile(weights, 2) / 4


def _cause_rates(z1: Floats, z2: Floats) -> tuple[Floats, Floats]:
    """After time 1 the causes have the cumulative hazards first * t^2 and second * t."""
    return np.exp(0.8 * z1 + 0.8 * z2 - 2.6), np.exp(-0.4 * z1) / 8


def _two_causes(size: int, rng: Rng) -> pd.DataFrame:
    z1, z2 = covariates(size, rng)
    first, second = _cause_rates(z1, z2)
    waits = np.array([np.sqrt(rng.exponential(size=size) / first), rng.exponential(size=size) / second])
    entry = 4.5 * rng.random(size) ** np.exp(-0.6 * z1 - 0.8 * z2)
    drawn = people(entry, 1 + waits.min(axis=0), entry + rng.uniform(1, 4, size), z1, z2)
    return drawn.assign(cause=1 + waits.argmin(axis=0))


def _incidences() -> dict[str, float]:
    (z1, z2, shares), (t, steps) = _covariate_grid(), nodes(0, TIME - 1)
    first, second = _cause_rates(z1, z2)
    free = np.exp(-first * t**2 - second * t)
    return {f"cause {k}": float(shares @ (free * hazard) @ steps) for k, hazard in ((1, 2 * first * t), (2, second))}


def _incidence(fit: Fit) -> pd.DataFrame:
    table = fit.incidence([TIME])
    return table.assign(target=[f"cause {cause}" for cause in table["cause"]])


def _families(size: int, rng: Rng) -> pd.DataFrame:
    """`censored_after_entry` in families of four, who share z2 and a frailty. Frail families are sampled more often."""
    design, count = DESIGNS["censored_after_entry"], size // 4 + 1
    assert design.censor is not None
    frailty = rng.standard_normal(count)
    chance = 0.15 + 0.7 * special.ndtr(frailty)
    shared = frailty, chance, rng.random(count) < chance, covariates(count, rng)[1], rng.integers(2**62, size=count)
    frailty, chance, sampled, z2, family = (np.repeat(values, 4) for values in shared)
    z1 = covariates(4 * count, rng)[0]
    # A Gaussian copula leaves each person's own distribution, and so the Cox model, as it was.
    hazard = -special.log_ndtr((rng.standard_normal(4 * count) - frailty) * -np.sqrt(0.5))
    entry = design.entry(rng, z1, z2)
    time = 1 + np.sqrt(hazard / np.exp(0.3 * z1 + 0.5 * z2 - 2))
    drawn = people(entry, time, design.censor(rng, entry, z1), z1, z2)
    return drawn.assign(observed=drawn["observed"] & sampled, weight=1 / chance, family=family)


def _enrolled_survival() -> dict[str, float]:
    """The mean of S(t | Z) in `short_follow_up`, with each Z weighted by its chance of being alive at entry."""
    (z1, z2, shares), (u, steps) = _covariate_grid(), nodes(0, 1, 400)
    predictor = 0.3 * z1 + 0.5 * z2

    def alive(time: Floats | float) -> Floats:
        return np.exp(-np.exp(predictor - 2) * np.maximum(time - 1, 0) ** 2)

    seen = alive(4.5 * u ** np.exp(-predictor)) @ steps
    return {"": float(np.average(alive(TIME)[:, 0], weights=shares * seen))}


def _treated_rate(arm: Floats | float, z1: Floats, z2: Floats) -> Floats:
    """After time 1 the cumulative hazard is this times t^1.5."""
    return np.exp(0.4 * arm + 0.2 * z1 + 0.3 * z2 - 2)


def _treated(size: int, rng: Rng, trial: bool = False) -> pd.DataFrame:
    """In a `trial`, the treated are followed from time 0."""
    z1, z2 = rng.uniform(-1, 1, (2, size))
    arm = 1.0 * (rng.random(size) < special.expit(z1 - z2))
    time = 1 + (rng.exponential(size=size) / _treated_rate(arm, z1, z2)) ** (1 / 1.5)
    entry = 5 * rng.random(size) ** np.exp(0.6 - 0.6 * arm - 0.4 * z1 - 0.2 * z2) * (1 - trial * arm)
    return people(entry, time, entry + rng.exponential(np.exp(1.5), size), z1, z2).assign(arm=arm.astype(int))


def _effect(of_the_treated: bool) -> dict[str, float]:
    z, steps = nodes(-1, 1)
    z1, z2 = z[:, None], z[None, :]
    treated, untreated = (np.exp(-_treated_rate(arm, z1, z2) * (TIME - 1) ** 1.5) for arm in (1, 0))
    shares = np.outer(steps, steps) * (special.expit(z1 - z2) if of_the_treated else 1)
    return {"difference": float(np.average(treated - untreated, weights=shares))}


def _difference(fit: Fit) -> pd.DataFrame:
    return fit.survival_difference([TIME]).assign(target="difference")


def _different_before_entry(ratio: float) -> Extended:
    """`cox`, but the hazard until entry is `ratio` times that after it."""

    def population(size: int, rng: Rng) -> pd.DataFrame:
        z1, z2 = covariates(size, rng)
        entry = DESIGNS["cox"].entry(rng, z1, z2)
        wait = np.maximum(entry - 1, 0) ** 2
        spent = rng.exponential(size=size) / np.exp(0.3 * z1 + 0.5 * z2 - 2)
        time = 1 + np.sqrt(np.where(spent < ratio * wait, spent / ratio, spent + (1 - ratio) * wait))
        return people(entry, time, np.full(size, np.inf), z1, z2)

    def truths() -> dict[str, float]:
        (z1, z2, shares), (u, steps) = _covariate_grid(), nodes(0, 1, 800)
        predictor = 0.3 * z1 + 0.5 * z2
        before = (np.clip(4.5 * u ** np.exp(-predictor), 1, TIME) - 1) ** 2
        truth = float(shares @ np.exp(-np.exp(predictor - 2) * ((TIME - 1) ** 2 + (ratio - 1) * before)) @ steps)
        return dict.fromkeys((f"ratio {ratio:g}", "ratio 1"), truth)

    def ask(fit: Fit) -> pd.DataFrame:
        table = fit.sensitivity([TIME], [ratio, 1], bootstrap=fit.n_bootstrap)
        return table.assign(target=[f"ratio {value:g}" for value in table["hazard_ratio"]])

    return Extended(population, truths, {}, ask)


EXTENDED = {
    "two_causes": Extended(_two_causes, _incidences, {"causes": [1, 2]}, _incidence),
    "families": Extended(
        _families,
        lambda: {"": true_survival("cox", TIME)},
        {"sample_weight": "weight", "cluster": "family"},
        rivals={"unclustered": {"cluster": None}, "unweighted, unclustered": {"sample_weight": None, "cluster": None}},
    ),
    "enrolled": Extended(
        lambda size, rng: population_of(DESIGNS["short_follow_up"], size, rng),
        _enrolled_survival,
        {"population": "enrolled"},
    ),
    "treated": Extended(_treated, partial(_effect, False), {"treatment": "arm"}, _difference),
    "external_control": Extended(
        partial(_treated, trial=True), partial(_effect, True), {"treatment": "arm", "target": 1}, _difference
    ),
    "lower_before_entry": _different_before_entry(0.5),
    "higher_before_entry": _different_before_entry(2.0),
}
