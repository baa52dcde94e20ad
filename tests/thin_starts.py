"""Cohorts in which a few people enter long before the rest, and the start that a fit advises for them."""

import re

import numpy as np
import pandas as pd


def _people(n, rng, entry_of):
    """The events and follow-up of the design `thin_start`: the first `n` who are alive at their entry."""
    size = 4 * n
    z1, z2, entry = rng.uniform(-1, 1, size), rng.integers(2, size=size) - 0.5, entry_of(size)
    time, lost = rng.exponential(1 / (0.15 * np.exp(0.8 * (z1 + z2)))), entry + rng.exponential(8, size)
    data = pd.DataFrame({"entry": entry, "exit": np.minimum(time, lost), "event": 1 * (time <= lost)})
    return data.assign(z1=z1, z2=z2)[data.exit > data.entry + 1e-5].head(n).reset_index(drop=True)


def three_early(n, seed, early=3):
    """Entry is 1 + 3 U^4, but for those who enter at 0."""
    rng = np.random.default_rng([1, seed])
    return _people(n, rng, lambda size: np.where(np.arange(size) < early, 0, 1 + 3 * rng.random(size) ** 4))


def null_trial(n, seed, early=3):
    """`n` controls from `three_early`, and `n` treated who are followed from 0. The treatment does nothing."""
    treated = _people(n, np.random.default_rng([2, seed]), np.zeros)
    arms = [three_early(n, seed, early).assign(arm="control"), treated.assign(arm="treated")]
    return pd.concat(arms, ignore_index=True)


def about_starts(fit):
    return [text for text in fit.warnings if re.search("thin start|different times|of the subjects enter", text)]


def advised(messages):
    """The starts that the messages name, read as a user would paste them."""
    return {float(number) for text in messages for number in re.findall(r"start=(-?\d+(?:\.\d+)?)", text)}
