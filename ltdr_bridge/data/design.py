"""Covariates as one float array, with categories held as codes."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import DataError
from ..support.arrays import Bools, Floats, Ints, take_rows, totals_by
from .model_matrix import FEWEST_SPARSE_TERMS, ModelMatrix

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
        if isinstance(rows, np.ndarray) and len(rows) > len(self) and len(self.names) >= FEWEST_SPARSE_TERMS:
            return _Repeated(self, rows)
        return Design(take_rows(self.values, rows), self.names, self.levels)

    def select(self, names: Sequence[Hashable]) -> Design:
        columns = [self.names.index(name) for name in names]
        values = np.ascontiguousarray(self.values[:, columns])
        return Design(values, tuple(names), tuple(self.levels[j] for j in columns))

    def without(self, names: Sequence[Hashable]) -> Design:
        return self.select([name for name in self.names if name not in names]) if names else self

    def beside(self, other: Design) -> Design:
        values = np.hstack((self.values, other.values))
        return Design(values, self.names + other.names, self.levels + other.levels)

    def term_names(self) -> list[Hashable]:
        """Each category but the first is a term, named like `sex[Male]`."""
        names: list[Hashable] = []
        for name, levels in zip(self.names, self.levels, strict=True):
            names.extend([name] if levels is None else (f"{name}[{level}]" for level in levels[1:]))
        return names

    def labelled_terms(self) -> list[str]:
        """As `term_names`, with every category."""
        pairs = zip(self.names, self.levels, strict=True)
        return [f"{name}{label}" for name, levels in pairs for label in [f"[{own}]" for own in levels or ()] or [""]]

    def term_means(self) -> Floats:
        return self._term_totals(np.ones(len(self))) / len(self)

    def _term_totals(self, counts: Floats) -> Floats:
        parts = [
            np.array([total]) if levels is None else totals_by(column.astype(np.int64), counts, len(levels))[1:]
            for total, levels, column in zip(counts @ self.values, self.levels, self.values.T, strict=True)
        ]
        return np.concatenate([np.empty(0), *parts])

    def numeric(self) -> Design:
        """With a column for each term."""
        if all(levels is None for levels in self.levels):
            return self
        parts = [
            column[:, None] if levels is None else column[:, None] == np.arange(1, len(levels))
            for levels, column in zip(self.levels, self.values.T, strict=True)
        ]
        names = self.term_names()
        return Design(np.hstack(parts, dtype=np.float64), tuple(names), (None,) * len(names))

    def centred(self, centre: Floats) -> ModelMatrix:
        """The terms, less their `centre`."""
        if len(centre) >= FEWEST_SPARSE_TERMS:
            counts = np.array([len(levels or ()) for levels in self.levels])
            if (found := ModelMatrix.compressed(self.values, counts, centre)) is not None:
                return found
        return ModelMatrix.plain(self.numeric().values - centre)

    def blank_counts(self) -> Ints:
        """For each column. Only a forest on its own is given a design with blanks."""
        return np.asarray(np.isnan(self.values).sum(axis=0))

    def constant_columns(self) -> list[Hashable]:
        """Columns that vary by rounding noise at most."""
        return [
            name
            for name, column in zip(self.names, self.values.T, strict=True)
            if np.ptp(column) <= 1e-14 * abs(column[0])
        ]

    def redundant_columns(self) -> set[Hashable]:
        """Of a numeric design: those that are constant, or that follow from those before them."""
        varying = self.without(constant := self.constant_columns())
        centred = varying.values - varying.values.mean(axis=0)
        centred /= np.linalg.norm(centred, axis=0)
        return {*constant, *(varying.names[j] for j in dependent_columns(centred.T @ centred, 1e-11))}

    def require_variation(self) -> None:
        self._refuse_constants(self.constant_columns())

    def _refuse_constants(self, names: Sequence[Hashable]) -> None:
        for name in names:
            raise DataError(
                f"Covariate {name!r} is constant: it has the same value in all {len(self)} rows used. "
                "Remove it from the covariates."
            )

    def require_full_rank(self) -> None:
        """Refuse a term that is a linear combination of the ones before it."""
        names, x = self.term_names(), self.centred(self.term_means())
        constant, squares = set(self.constant_columns()), x.squares()
        self._refuse_constants([name for name, own in zip(names, squares, strict=True) if name in constant or not own])
        if len(names) < 2:
            return
        if len(names) >= len(self):
            raise DataError(
                f"The covariates have {len(names):,} terms, but only {len(self):,} rows are used. A regression needs "
                "many more rows than terms. Use fewer covariates, merge categories, or use Cox(penalty=...)."
            )
        products = x.stored_products(np.ones(len(x))) - len(x) * np.outer(x.offset, x.offset)
        lengths = np.sqrt(squares)
        correlation = products / np.outer(lengths, lengths)
        for column in dependent_columns(correlation, 1e-11):
            loadings = np.linalg.solve(correlation[:column, :column], correlation[:column, column])
            involved = [repr(names[j]) for j in np.flatnonzero(np.abs(loadings) > 1e-5)]
            others = ", ".join(involved[:5]) + f" and {len(involved) - 5:,} more" * (len(involved) > 5)
            raise DataError(
                f"Covariate {names[column]!r} is collinear with {others} in the {len(self)} rows "
                "used. Remove one of them, or use Cox(penalty=...)."
            )


class _Repeated(Design):
    """Rows of a wide design, some of them several times. A regression reads them without a copy of the `values`."""

    _source: Design
    _rows: Ints

    def __init__(self, source: Design, rows: Ints | Bools) -> None:
        vars(self).update(_source=source, _rows=np.arange(len(source))[rows], names=source.names, levels=source.levels)

    @cached_property
    def values(self) -> Floats:
        return self._source.values[self._rows]

    def __len__(self) -> int:
        return len(self._rows)

    def take(self, rows: Ints | Bools | slice) -> Design:
        return self._source.take(self._rows[rows])

    def select(self, names: Sequence[Hashable]) -> Design:
        return self._source.select(names).take(self._rows)

    def term_means(self) -> Floats:
        return self._source._term_totals(1.0 * np.bincount(self._rows, minlength=len(self._source))) / len(self)

    def centred(self, centre: Floats) -> ModelMatrix:
        return self._source.centred(centre).take(self._rows)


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
