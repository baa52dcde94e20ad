"""Chained equations: each incomplete covariate is drawn in turn, given the others and the terms of the outcome."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..data.design import Design
from ..support.arrays import Floats, Ints
from .draws import Choosing, Matching
from .terms import ENTRY_HAZARD, EVENT, HAZARD

ROUNDS = 10
# Products are left out for a covariate with more terms than this, and for a model with fewer rows than this per term.
_MOST_TERMS, _ROWS_PER_TERM = 10, 5


def _standardised(values: Floats) -> Floats:
    """By the rows that are not blank, and without the constant columns."""
    centre, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    varies = spread > 1e-12 * np.abs(centre)
    return np.asarray((values - centre)[:, varies] / spread[varies])


def _products(terms: Floats, factors: Floats) -> Floats:
    return (terms[:, :, None] * factors[:, None, :]).reshape(len(terms), -1)


def _terms_of(design: Design) -> list[Floats]:
    """For each covariate. A blank row is NaN in all its terms."""
    found = []
    for column, levels in zip(design.values.T, design.levels, strict=True):
        terms = column[:, None] if levels is None else 1.0 * (column[:, None] == np.arange(1, len(levels)))
        found.append(_standardised(np.where(np.isnan(column)[:, None], np.nan, terms)))
    return found


class Chains:
    """`covariates` has NaN for its blanks. `groups` and `others` are complete, and are predictors only.

    Every group has models of its own in the analysis, so the groups also enter in products with the events.
    """

    def __init__(self, covariates: Design, groups: Design, others: Floats, outcome: pd.DataFrame) -> None:
        self.covariates, self.blank = covariates, np.isnan(covariates.values)
        events, self.hazards = (
            _standardised(outcome.loc[:, outcome.columns.str.startswith(names)].to_numpy())
            for names in (EVENT, (HAZARD, ENTRY_HAZARD))
        )
        self.terms, arms = _terms_of(covariates), _terms_of(groups)
        ones = np.ones((len(outcome), 1))
        self.fixed = np.hstack((ones, _standardised(np.hstack((outcome.to_numpy(), others))), *arms))
        factors = np.hstack((events, self.hazards))
        self.fixed_products = np.hstack([ones[:, :0], *(_products(own, factors) for own in arms)])

    def _widened(self, terms: Floats, rows: Ints | slice) -> Floats:
        return np.hstack((terms, _products(terms, self.hazards[rows]))) if terms.shape[1] <= _MOST_TERMS else terms

    def _model(self, j: int, rows: Ints) -> Matching | Choosing:
        values = self.covariates.values[rows, j]
        return (
            Matching(values) if self.covariates.levels[j] is None and len(np.unique(values)) > 2 else Choosing(values)
        )

    def draw(self, rng: np.random.Generator) -> dict[Hashable, Ints]:
        """One imputation: for each incomplete covariate, the row that each row's value is taken from."""
        blocks = [self._widened(own, slice(None)) for own in self.terms]
        begins = np.cumsum([self.fixed.shape[1] + self.fixed_products.shape[1], *(own.shape[1] for own in blocks)])
        x, steps = np.hstack((self.fixed, self.fixed_products, *blocks)), []
        del blocks
        is_main = np.arange(x.shape[1]) < self.fixed.shape[1]
        for begin, own in zip(begins, self.terms, strict=False):
            is_main[begin : begin + own.shape[1]] = True
        sources: dict[Hashable, Ints] = {}

        def fill(j: int, blank: Ints, donors: Ints) -> None:
            sources[self.covariates.names[j]][blank] = donors
            x[blank, begins[j] : begins[j + 1]] = self._widened(self.terms[j][donors], blank)

        # The first draws use only what is complete or already drawn. From a random start, related covariates that are
        # blank together would copy one another, and take hundreds of rounds to learn of the outcome.
        counts, is_known = self.blank.sum(axis=0), ~np.isnan(x).any(axis=0)
        is_whole = np.ones(len(x), dtype=bool)
        for j in np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :].tolist():
            seen, blank = np.flatnonzero(~self.blank[:, j]), np.flatnonzero(self.blank[:, j])
            used = np.ones(x.shape[1], dtype=bool)
            used[begins[j] : begins[j + 1]] = False
            if len(seen) < _ROWS_PER_TERM * used.sum():
                used &= is_main
            is_whole[blank] = False
            first = used & is_known
            rows = np.flatnonzero(is_whole) if is_whole.sum() >= _ROWS_PER_TERM * first.sum() else seen
            sources[self.covariates.names[j]], predictors = np.arange(len(x)), x.compress(first, axis=1)
            fill(j, blank, rows[self._model(j, rows).donors(predictors[rows], predictors[blank], rng)])
            is_known[begins[j] : begins[j + 1]] = True
            steps.append((j, seen, blank, used, self._model(j, seen)))
        for _ in range(ROUNDS - 1 if len(steps) > 1 else 0):
            for j, seen, blank, used, model in steps:
                predictors = x.compress(used, axis=1)
                fill(j, blank, seen[model.donors(predictors[seen], predictors[blank], rng)])
        return {name: sources[name] for name in self.covariates.names if name in sources}
