"""Regressions of the population before truncation, from each subject's terms.

Each solves an estimating equation for complete data, with N(s) in place of 1(T > s) and W in place of 1. The terms can
be negative, so the equations need not be the gradient of a concave function, and a step must shrink the score.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..errors import DataError
from ..support.arrays import Floats

LINKS: dict[str, Callable[[Floats], tuple[Floats, Floats]]] = {  # the mean, and its slope
    "identity": lambda x: (x, np.ones(len(x))),
    "log": lambda x: (np.exp(x),) * 2,
    "logit": lambda x: ((mean := special.expit(x)), mean * (1 - mean)),
}
# With standardised terms, a coefficient beyond this is on its way to infinity.
_LARGEST = 15.0


def _solved(equations: Callable[[Floats], tuple[Floats, Floats]], start: Floats, short: float, bounded: bool) -> Floats:
    """Newton's method on a score and its information. It stops after a step that is `short`."""
    found, (score, information) = start, equations(start)
    for _ in range(60):
        if not np.isfinite(information).all() or np.linalg.cond(information) > 1e12:
            break
        step = np.linalg.solve(information, score)
        if np.abs(step).max() < short * max(1, 0 if bounded else np.abs(found).max()):
            return found + step
        step *= min(1, 2 / np.abs(step).max()) if bounded else 1
        for halvings in range(12):
            moved, slope = equations(candidate := found + step / 2**halvings)
            if moved @ moved < score @ score:
                break
        found, score, information = candidate, moved, slope
        if bounded and np.abs(found).max() > _LARGEST:
            break
    raise DataError(
        "The regression has no solution, as happens when a category has no events, or nobody without one, by that "
        "time. Merge categories, or use fewer terms or another time."
    )


class MeanFit:
    """Solves the sum of c V (Y - W m(V'b)) = 0. The arrays have a row for each subject in each arm."""

    def __init__(self, V: Floats, c: Floats, Y: Floats, W: Floats, link: str, start: Floats | None = None) -> None:
        self.V, self.c, self.Y, self.W, self.link = V, c, Y, W, LINKS[link]
        first, short = np.zeros(V.shape[1]) if start is None else start, 1e-6 if start is None else 1e-3
        with np.errstate(all="ignore"):
            self.coefficients = _solved(self._equations, first, short, link != "identity")

    def _equations(self, coefficients: Floats) -> tuple[Floats, Floats]:
        mean, slope = self.link(self.V @ coefficients)
        return (self.c * (self.Y - self.W * mean)) @ self.V, (self.V.T * (self.c * self.W * slope)) @ self.V

    def influence(self) -> Floats:
        residuals = self.c * (self.Y - self.W * self.link(self.V @ self.coefficients)[0])
        return (self.V * residuals[:, None]) @ np.linalg.inv(self._equations(self.coefficients)[1])


class Lives(NamedTuple):
    """Some subjects' terms, with a first column for before any event, and one for the end of each cell of times."""

    V: Floats
    c: Floats
    free: Floats  # N
    failed: Floats | None  # the N of the cause; None if every event counts

    def events_times(self, by_cell: Floats) -> Floats:
        """Each subject's events in the cells, times a (cells, k) matrix."""
        by_end = -np.diff(by_cell, axis=0, prepend=0, append=0)
        return self.free @ -by_end if self.failed is None else self.failed @ by_end


class HazardFit:
    """The Cox fit with Breslow's ties that the whole population would give, if followed to the end of the cells.

    `read` gives the lives a block at a time. A cell of several times, as counted by `sizes`, has its mean risk set.
    """

    def __init__(self, read: Callable[[], Iterable[Lives]], sizes: Floats, start: Floats, short: float = 1e-6) -> None:
        self.read, self.at_beginning = read, (sizes + 1) / (2 * sizes)
        self.events, self.observed = np.zeros(len(sizes)), np.zeros(len(start))
        for V, c, free, failed in read():
            had = -free if failed is None else failed
            self.events += np.diff(c @ had)
            self.observed += (c * (had[:, -1] - had[:, 0])) @ V
        with np.errstate(all="ignore"):
            if not (self._risk_sums(np.zeros(len(start)))[0] > 0).all():
                raise DataError(
                    "The estimated number at risk falls to 0 or below before that time, because few people are "
                    "followed so long. Use an earlier time."
                )
            self.coefficients = _solved(self._equations, start, short, True)

    def _at_risk(self, by_end: Floats) -> Floats:
        """From values at the cells' ends to those of their risk sets, along the last axis."""
        return self.at_beginning * by_end[..., :-1] + (1 - self.at_beginning) * by_end[..., 1:]

    def _to_ends(self, by_cell: Floats) -> Floats:
        """The transpose of `_at_risk`, for a (cells, k) matrix."""
        found = np.zeros((len(by_cell) + 1, by_cell.shape[1]))
        found[:-1] = self.at_beginning[:, None] * by_cell
        found[1:] += (1 - self.at_beginning[:, None]) * by_cell
        return found

    def _risk_sums(self, coefficients: Floats) -> Floats:
        """Of 1 and of each term, as (1 + terms, cells)."""
        total = np.zeros(1)
        for V, c, free, _ in self.read():
            risk = c * np.exp(V @ coefficients)
            total = total + np.vstack((risk, V.T * risk)) @ free
        return self._at_risk(total)

    def _equations(self, coefficients: Floats) -> tuple[Floats, Floats]:
        sums = self._risk_sums(coefficients)
        self.hazard, self.means = self.events / np.where(sums[0] > 0, sums[0], np.nan), (sums[1:] / sums[0]).T
        information, by_end = -(self.means.T * self.events) @ self.means, self._to_ends(self.hazard[:, None])[:, 0]
        for V, c, free, _ in self.read():
            information += (V.T * (c * np.exp(V @ coefficients) * (free @ by_end))) @ V
        return self.observed - self.events @ self.means, information

    def influence(self) -> Floats:
        """A row for each of the lives, in the order in which they are read."""
        inverse, found = np.linalg.inv(self._equations(self.coefficients)[1]), []
        weights = np.column_stack((np.ones(len(self.hazard)), self.means))
        expected = self._to_ends(weights * self.hazard[:, None])
        for lives in self.read():
            surprise = lives.events_times(weights) - np.exp(lives.V @ self.coefficients)[:, None] * (
                lives.free @ expected
            )
            found.append(lives.c[:, None] * (lives.V * surprise[:, :1] - surprise[:, 1:]))
        return np.vstack(found) @ inverse

    def slopes(self, terms: Floats) -> list[tuple[Floats, Floats]]:
        """For subjects with these `terms`: how the coefficients move with their `free`, and with their `failed`."""
        inverse, found = np.linalg.inv(self._equations(self.coefficients)[1]), []
        for own in terms:
            gaps = (own - self.means) @ inverse
            of_free = -np.exp(own @ self.coefficients) * self._to_ends(gaps * self.hazard[:, None])
            found.append((of_free, -np.diff(gaps, axis=0, prepend=0, append=0)))
        return found
