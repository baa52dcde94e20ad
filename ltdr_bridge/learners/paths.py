"""Survival along a path of covariates, and where a curve has nothing more to say."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.design import Design
from ..data.outcome import Outcome
from ..errors import warn
from ..support.arrays import Bools, Floats, Ints, blocks
from ..support.checks import check_times
from .base import BaseLearner
from .curves import LEAST_CHANCE, Curves, ProportionalCurves, StratifiedCurves
from .inputs import as_outcome_frame, read_outcome, require_same_length, require_same_order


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

    def spans(self) -> Floats:
        """From when until when each row's covariates hold, which is until the next row's entry."""
        until = np.empty(len(self.rows))
        until[self.order] = np.append(self.rows.entry[self.order][1:], np.inf)
        until[self.last_rows] = np.inf
        return np.column_stack((self.rows.entry, until)) + self.rows.tolerance

    def survival(self, curves: Curves, times: Floats) -> Floats:
        """(subjects, times), given survival to the first entry."""
        ends, steps = curves.steps_at(self.spans()), curves.steps_at(times + self.rows.tolerance)
        factors = np.empty((len(self.rows), len(times)))
        if isinstance(curves, ProportionalCurves | StratifiedCurves):  # their hazards outlast an underflow of the curve
            hazards = curves.hazard_each(ends)
            for rows in blocks(len(self.rows), len(times)):
                at_entry, at_end = hazards[rows, :1], hazards[rows, 1:]
                factors[rows] = np.exp(at_entry - np.clip(curves.hazard_table(rows, steps), at_entry, at_end))
            return np.multiply.reduceat(factors[self.order], self.begins)
        limits = curves.each(ends)
        if (limits[:, 0] == 0).any():
            warn(
                f"{(limits[:, 0] == 0).sum()} rows begin after their predicted curve has reached 0; their survival "
                "is given as 0. Use larger leaves.",
                "curve-at-zero",
            )
        for rows in blocks(len(self.rows), len(times)):
            at_entry, at_end = limits[rows, :1], limits[rows, 1:]
            ratio = np.clip(curves.table(rows, steps), at_end, at_entry) / np.maximum(at_entry, 1e-300)
            factors[rows] = np.where(times <= self.rows.entry[rows, None], 1, ratio)
        return np.multiply.reduceat(factors[self.order], self.begins)


class PathLearner(BaseLearner):
    """A learner whose hazard at any time depends on the covariates at that time alone."""

    def predict_path(self, X: Any, y: Any, times: Any) -> pd.DataFrame:
        """Survival from each subject's first entry, with a row for each id and a column for each time.

        `y` holds entry, exit and id for the rows of `X`. A row's covariates hold until the next
        row's entry, and the last row's from then on.
        """
        frame, at = as_outcome_frame(y).assign(event=0), check_times(times)
        require_same_order(X=X, y=y)
        design, rows = self.read_rows(X), read_outcome(frame)
        require_same_length(len(design), len(rows))
        paths, index = Paths.of(rows), pd.Index(frame["id"]) if "id" in frame else frame.index
        return pd.DataFrame(self._along(paths, design, at), index=index[paths.first_rows], columns=at)

    def _along(self, paths: Paths, design: Design, times: Floats) -> Floats:
        return paths.survival(self.curves_for(design), times)
