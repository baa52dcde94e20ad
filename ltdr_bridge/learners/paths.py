"""Survival along a path of covariates, and where a curve has nothing more to say."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..data.outcome import Outcome
from ..errors import warn
from ..support.arrays import Bools, Floats, Ints, blocks
from .curves import LEAST_CHANCE, Curves


def at_ceiling(hazards: Floats) -> Bools:
    """Where a cumulative hazard only stands for a curve that is 0."""
    return np.abs(hazards + np.log(LEAST_CHANCE)) < 1e-9


def exhausted(curves: Curves, times: Floats) -> Bools:
    """The rows whose curve is 0 by their own time, and whose model says nothing of the hazard after that."""
    steps = np.column_stack((curves.steps_at(times), np.full(len(times), len(curves.times))))
    return np.asarray(at_ceiling(curves.hazard_each(steps)).all(axis=1))


class Paths(NamedTuple):
    """Rows in `order` run subject by subject through time; subject k begins at position `begins[k]`."""

    rows: Outcome
    order: Ints
    begins: Ints

    @classmethod
    def of(cls, rows: Outcome) -> Paths:
        subject = rows.subject_numbers()
        order = np.lexsort((rows.entry_rank, subject))
        return cls(rows, order, np.flatnonzero(np.diff(subject[order], prepend=-1)))

    @property
    def first_rows(self) -> Ints:
        return self.order[self.begins]

    @property
    def last_rows(self) -> Ints:
        return self.order[np.append(self.begins[1:], len(self.order)) - 1]

    def survival(self, curves: Curves, times: Floats) -> Floats:
        """(subjects, times), given survival to the first entry. A row's covariates hold until the next row's entry."""
        until = np.empty(len(self.rows))
        until[self.order] = np.append(self.rows.entry[self.order][1:], np.inf)
        until[self.last_rows] = np.inf
        tolerance = self.rows.tolerance
        limits = curves.each(curves.steps_at(np.column_stack((self.rows.entry, until)) + tolerance))
        if (limits[:, 0] == 0).any():
            warn(
                f"{(limits[:, 0] == 0).sum()} rows begin after their predicted curve has reached 0; their survival "
                "is given as 0. Use larger leaves.",
                "curve-at-zero",
            )
        factors, steps = np.empty((len(self.rows), len(times))), curves.steps_at(times + tolerance)
        for rows in blocks(len(self.rows), len(times)):
            at_entry, at_end = limits[rows, :1], limits[rows, 1:]
            ratio = np.clip(curves.table(rows, steps), at_end, at_entry) / np.maximum(at_entry, 1e-300)
            factors[rows] = np.where(times <= self.rows.entry[rows, None], 1, ratio)
        return np.multiply.reduceat(factors[self.order], self.begins)
