"""The product-limit curve and its errors, written out slowly and without the package."""

import numpy as np
from scipy import special, stats

COLUMNS = ["estimate", "se", "lower", "upper"]


def z_of(level):
    return stats.norm.ppf((1 + level) / 2)


class ByHand:
    """Errors are the infinitesimal jackknife: each subject's weight moves by a small imaginary step."""

    def __init__(self, data):
        entry, exit, event = (data[name].to_numpy() for name in ("entry", "exit", "event"))
        self.times = np.unique(exit[event == 1])
        at_risk = (entry[:, None] < self.times) & (self.times <= exit[:, None])
        dying = (exit[:, None] == self.times) & (event[:, None] == 1)
        hazards = (dying.sum(axis=0) + 1e-20j * dying) / (at_risk.sum(axis=0) + 1e-20j * at_risk)
        self.curves = np.column_stack([np.ones(len(data)), np.cumprod(1 - hazards, axis=1)])
        self.weights = 1 / np.maximum([self.survival(time)[0] for time in entry], 1 / len(data))

    def influence(self, values):
        return values.imag * 1e20

    def _with_error(self, values):
        return values[0].real, np.linalg.norm(self.influence(values))

    def survival(self, time):
        return self._with_error(self.curves[:, np.sum(self.times <= time)])

    def areas(self, limit):
        return self.curves @ np.diff(np.minimum([0, *self.times, limit], limit))

    def rmst(self, limit):
        return self._with_error(self.areas(limit))

    def mean(self, nu):
        masses = -np.diff(self.curves, append=0)
        return self._with_error(masses @ [nu(time) for time in [*self.times, np.inf]])

    def quantile(self, q, level=0.95, interval="normal"):
        rows = np.array([row(*self.survival(time), level, interval) for time in self.times])
        estimate, lower, upper = (self.times[rows[:, k] <= 1 - q + 1e-12][0] for k in (0, 2, 3))
        return [estimate, (upper - lower) / (2 * z_of(level)), lower, upper]


def row(estimate, se, level=0.95, interval="normal", low=0, high=1):
    """Estimate, se, lower and upper, for a quantity that lies between `low` and `high`."""
    margins, share = np.array([-1, 1]) * z_of(level) * se, (estimate - low) / (high - low)
    if interval == "normal" or not 0 < share < 1:
        return [estimate, se, *np.clip(estimate + margins, low, high)]
    logits = special.logit(share) + margins / (high - low) / (share * (1 - share))
    return [estimate, se, *(low + (high - low) * special.expit(logits))]


def difference(own, base, level=0.95):
    """Wald limits, from the rows of two independent groups."""
    return row(own[0] - base[0], np.hypot(own[1], base[1]), level, low=-np.inf, high=np.inf)
