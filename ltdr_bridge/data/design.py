"""Covariates as one float array, with categories held as codes."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import DataError
from ..support.arrays import Bools, Floats, Ints

Levels = tuple[Hashable, ...] | None


@dataclass(frozen=True)
class Design:
    """`values` is (rows, columns). `levels[j]` lists a categorical column's labels, else is None."""

    values: Floats
    names: tuple[Hashable, ...]
    levels: tuple[Levels, ...]

    @classmethod
    def empty(cls, rows: int) -> Design:
        return cls(np.empty((rows, 0)), (), ())

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Ints | Bools | slice) -> Design:
        return Design(self.values[rows], self.names, self.levels)

    def select(self, names: Sequence[Hashable]) -> Design:
        columns = [self.names.index(name) for name in names]
        values = np.ascontiguousarray(self.values[:, columns])
        return Design(values, tuple(names), tuple(self.levels[j] for j in columns))

    def without(self, names: Sequence[Hashable]) -> Design:
        return self.select([name for name in self.names if name not in names]) if names else self

    def beside(self, other: Design) -> Design:
        values = np.hstack((self.values, other.values))
        return Design(values, self.names + other.names, self.levels + other.levels)

    def numeric(self) -> Design:
        """Each category but the first becomes an indicator column, named like `sex[Male]`."""
        if all(levels is None for levels in self.levels):
            return self
        names: list[Hashable] = []
        parts = []
        for name, levels, column in zip(self.names, self.levels, self.values.T, strict=True):
            if levels is None:
                names.append(name)
                parts.append(column[:, None])
            else:
                names.extend(f"{name}[{level}]" for level in levels[1:])
                parts.append(column[:, None] == np.arange(1, len(levels)))
        return Design(np.hstack(parts, dtype=np.float64), tuple(names), (None,) * len(names))

    def constant_columns(self) -> list[Hashable]:
        """Columns that vary by rounding noise at most."""
        return [
            name
            for name, column in zip(self.names, self.values.T, strict=True)
            if np.ptp(column) <= 1e-14 * abs(column[0])
        ]

    def require_variation(self) -> None:
        for name in self.constant_columns():
            raise DataError(
                f"Covariate {name!r} is constant: it has the same value in all {len(self)} rows used. "
                "Remove it from the covariates."
            )

    def require_full_rank(self) -> None:
        """Refuse a column that is a linear combination of the ones before it."""
        design = self.numeric()
        design.require_variation()
        if len(design.names) < 2:
            return
        centred = design.values - design.values.mean(axis=0)
        centred /= np.linalg.norm(centred, axis=0)
        correlation = centred.T @ centred
        for column in dependent_columns(correlation, 1e-11):
            loadings = np.linalg.solve(correlation[:column, :column], correlation[:column, column])
            others = ", ".join(repr(design.names[j]) for j in np.flatnonzero(np.abs(loadings) > 1e-5))
            raise DataError(
                f"Covariate {design.names[column]!r} is collinear with {others} in the {len(self)} rows "
                "used. Remove one of them, or use Cox(penalty=...)."
            )


def dependent_columns(gram: Floats, threshold: float) -> list[int]:
    """Columns whose variance, given the earlier columns, is at most `threshold`."""
    left = gram.copy()
    found = []
    for j in range(len(left)):
        if left[j, j] > threshold:
            left[j + 1 :, j + 1 :] -= np.outer(left[j + 1 :, j], left[j, j + 1 :]) / left[j, j]
        else:
            found.append(j)
    return found
