"""The centred terms of a regression, without the zeros of its indicators where they are many."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..support.arrays import Floats, Ints, kernel, totals_by

# With fewer terms than this, or a larger share of values that are not 0, a plain array is quicker.
FEWEST_SPARSE_TERMS, _FULLEST = 16, 0.25


@kernel
def _compress(values: Floats, levels: Ints, shift: Floats, data: Floats, terms: Ints, ends: Ints) -> None:
    """Fills the three arrays of a matrix in compressed rows."""
    filled = 0
    for i in range(len(values)):
        term = 0
        for j in range(len(levels)):
            if levels[j] and values[i, j] >= 1:
                data[filled], terms[filled] = 1.0, term + int(values[i, j]) - 1
                filled += 1
            elif not levels[j] and values[i, j] != shift[term]:
                data[filled], terms[filled] = values[i, j] - shift[term], term
                filled += 1
            term += levels[j] - 1 if levels[j] else 1
        ends[i + 1] = filled


@dataclass(frozen=True)
class ModelMatrix:
    """The matrix `stored` - `offset`, of shape (rows, terms). The offset of a plain array is 0."""

    stored: Floats | sparse.csr_array
    offset: Floats

    @classmethod
    def plain(cls, values: Floats) -> ModelMatrix:
        return cls(np.ascontiguousarray(values), np.zeros(values.shape[1]))

    @classmethod
    def compressed(cls, values: Floats, levels: Ints, centre: Floats) -> ModelMatrix | None:
        """None if there are too few zeros. `levels` counts each column's categories, and is 0 for numbers."""
        rows, counts = len(values), np.count_nonzero(values, axis=0)
        mostly_filled = (levels == 0) & (counts > rows / 2)
        size = int(np.where(mostly_filled, rows, counts).sum())
        if size > _FULLEST * rows * len(centre):
            return None
        shift = centre * np.repeat(mostly_filled, np.where(levels, levels - 1, 1))
        index: Any = np.int32 if size < 2**31 else np.int64
        data, terms, ends = np.empty(size), np.empty(size, dtype=index), np.zeros(rows + 1, dtype=index)
        _compress(np.ascontiguousarray(values), levels, shift, data, terms, ends)
        stored = sparse.csr_array((data[: ends[-1]], terms[: ends[-1]], ends), shape=(rows, len(centre)))
        return cls(stored, centre - shift)

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.stored, np.ndarray)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __matmul__(self, coefficients: Floats) -> Floats:
        product: Floats = self.stored @ coefficients
        return product - self.offset @ coefficients if self.is_sparse else product

    def take(self, rows: Ints, axis: int = 0) -> ModelMatrix:
        """Of rows only; `axis` is there to match an array's method."""
        assert axis == 0
        stored = self.stored
        return ModelMatrix(stored.take(rows, 0) if isinstance(stored, np.ndarray) else stored[rows], self.offset)

    def columns(self, terms: Ints | slice = slice(None)) -> Floats:
        """As a plain array."""
        if isinstance(self.stored, np.ndarray):
            return np.ascontiguousarray(self.stored[:, terms])
        values: Floats = self.stored[:, terms].toarray()
        values -= self.offset[terms]
        return values

    def filled(self) -> Ints:
        """How many rows each term takes room in."""
        if isinstance(self.stored, np.ndarray):
            return np.full(self.shape[1], len(self))
        return np.bincount(self.stored.indices, minlength=self.shape[1])

    def sums(self, weights: Floats) -> Floats:
        """The weighted sum of each term."""
        sums: Floats = weights @ self.stored
        return sums - weights.sum() * self.offset if self.is_sparse else sums

    def squares(self) -> Floats:
        """The sum of the squares of each term."""
        if isinstance(self.stored, np.ndarray):
            return np.asarray(np.einsum("ij,ij->j", self.stored, self.stored))
        terms = self.stored.indices
        own = totals_by(terms, (self.stored.data - self.offset[terms]) ** 2, self.shape[1])
        return own + (len(self) - self.filled()) * self.offset**2

    def farthest(self, units: Floats) -> float:
        """The largest size of any value times its term's `units`, apart from the indicators of a sparse matrix."""
        if isinstance(x := self.stored, np.ndarray):
            return float(np.abs(x * units).max(initial=0))
        return float(np.abs(x.data * units[x.indices])[x.data != 1].max(initial=0))

    def divided(self, scale: Floats) -> ModelMatrix:
        """Each term over its `scale`."""
        if isinstance(x := self.stored, np.ndarray):
            return ModelMatrix(x / scale, self.offset)
        stored = sparse.csr_array((x.data / scale[x.indices], x.indices, x.indptr), shape=x.shape)
        return ModelMatrix(stored, self.offset / scale)

    def stored_products(self, weights: Floats) -> Floats:
        """The weighted cross-products of the terms as they are stored, before the offset."""
        if isinstance(x := self.stored, np.ndarray):
            return (x.T * weights) @ x
        products = np.zeros((x.shape[1], x.shape[1]))
        _add_products(x.data, x.indices, x.indptr, weights, products)
        return products


@kernel
def _add_products(data: Floats, terms: Ints, ends: Ints, weights: Floats, products: Floats) -> None:
    for i in range(len(weights)):
        for a in range(ends[i], ends[i + 1]):
            for b in range(ends[i], ends[i + 1]):
                products[terms[a], terms[b]] += weights[i] * data[a] * data[b]
