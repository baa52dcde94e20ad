"""The sums behind `dr_published`, `reg_t1` and `reg_t2`: over every time, or over cells of neighbouring times."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints, kernel


class Floors(NamedTuple):
    """The least values of S, G and K in a denominator."""

    survival: float
    entry_cdf: float
    uncensored: float


class PublishedTables(NamedTuple):
    """A row per subject, or one row for all, and a column per time."""

    survival: Floats  # S
    entered: Floats  # G just before
    inflation: Floats  # 1 / K under censoring before entry, and otherwise 1


class PublishedSubjects(NamedTuple):
    first: Ints  # the first time at risk
    last: Ints  # one past the last
    share: Floats  # how much the subject's masses count in the sums
    own: Floats  # the factor of nu(exit)
    reached: Floats  # the chance of living from entry to the start


class Masses(NamedTuple):
    """Each estimator's total mass at each time."""

    robust: Floats
    first_regression: Floats
    second_regression: Floats


class PublishedTerms(NamedTuple):
    """A value per subject; the first three are each estimator's term at nu = 1."""

    robust: Floats
    first_regression: Floats
    second_regression: Floats
    inverse_survival: Floats  # 1 / S(entry)
    inverse_entered: Floats  # 1 / G(exit-)
    floored: Floats  # 1 if a floor was met


@kernel
def add_masses(
    tables: PublishedTables, subjects: PublishedSubjects, floors: Floors, sums: Masses, keep: Floats
) -> Floats:
    """Add each subject's masses to `sums`, and return a row for each of the `PublishedTerms`.

    `keep`, unless it is empty, receives each subject's masses of dr_published.
    """
    n, size = len(subjects.first), tables.survival.shape[1]
    table = np.zeros((6, n))
    terms = PublishedTerms(table[0], table[1], table[2], table[3], table[4], table[5])
    mass, robust = np.empty(size), np.empty(size)
    for i in range(n):
        if subjects.share[i] == 0:
            continue
        survival = tables.survival[min(i, len(tables.survival) - 1)]
        entered = tables.entered[min(i, len(tables.entered) - 1)]
        inflation = tables.inflation[min(i, len(tables.inflation) - 1)]
        entry, exit, share, own = subjects.first[i], subjects.last[i] - 1, subjects.share[i], subjects.own[i]
        at_entry = survival[entry - 1] if entry > 0 else 1.0
        odds = 1 / max(at_entry, floors.survival)
        mass[0] = (1 - survival[0]) * inflation[0]
        for t in range(size - 1):
            mass[t + 1] = (survival[t] - survival[t + 1]) * inflation[t + 1]
        plain = inflation[size - 1] == 1
        early, whole = (1 - at_entry, 1 - survival[size - 1]) if plain else (mass[:entry].sum(), mass.sum())

        for t in range(size):
            sums.second_regression[t] += share * odds * subjects.reached[i] * mass[t]
        terms.second_regression[i] = odds * subjects.reached[i] * whole
        if exit < 0:  # the row ends by the start
            continue

        for t in range(entry):
            sums.first_regression[t] += share * odds * mass[t]
        sums.first_regression[exit] += share * own
        terms.first_regression[i] = own + odds * early

        at_exit = later = 1 / max(entered[exit], floors.entry_cdf)
        robust[exit] = total = own * at_exit
        augmentation = 0.0
        for t in range(exit - 1, entry - 1, -1):
            here = 1 / max(entered[t], floors.entry_cdf)
            augmentation += (here - later) / max(survival[t], floors.survival)
            robust[t] = -augmentation * mass[t]
            total += robust[t]
            later = here
        unseen = later * odds - augmentation
        for t in range(entry):
            robust[t] = unseen * mass[t]
        for t in range(exit + 1):
            sums.robust[t] += share * robust[t]
        if len(keep):
            keep[i, : exit + 1] = robust[: exit + 1]
        terms.robust[i], terms.inverse_survival[i], terms.inverse_entered[i] = total + unseen * early, odds, at_exit
        terms.floored[i] = (exit > 0 and survival[exit - 1] < floors.survival) or entered[entry] < floors.entry_cdf
    return table


class Edges(NamedTuple):
    """A value per subject: the cells of their first and last times at risk, and their own curves there."""

    entry_cell: Ints
    exit_cell: Ints
    survival_at_entry: Floats
    survival_before_exit: Floats
    entered_at_entry: Floats  # G just before the first time at risk
    entered_at_exit: Floats  # G just before the last


@kernel
def add_cell_masses(
    tables: PublishedTables,
    subjects: PublishedSubjects,
    edges: Edges,
    knots: Ints,
    floors: Floors,
    sums: Masses,
    keep: Floats,
) -> Floats:
    """As `add_masses`, with S at the end of each cell, G at its first time and 1 / K at its middle.

    `sums` does not receive the mass at a subject's own exit, whose time is known. Over the part of a cell in which
    a subject is at risk, S and 1 / G are taken to move in equal steps, so a cell of one time is exact.
    """
    n, size = len(subjects.first), len(knots)
    table = np.zeros((6, n))
    terms = PublishedTerms(table[0], table[1], table[2], table[3], table[4], table[5])
    mass, robust = np.empty(size), np.empty(size)
    for i in range(n):
        if subjects.share[i] == 0:
            continue
        survival = tables.survival[min(i, len(tables.survival) - 1)]
        entered = tables.entered[min(i, len(tables.entered) - 1)]
        inflation = tables.inflation[min(i, len(tables.inflation) - 1)]
        entry, exit, share, own = subjects.first[i], subjects.last[i] - 1, subjects.share[i], subjects.own[i]
        first, last, at_entry = edges.entry_cell[i], edges.exit_cell[i], edges.survival_at_entry[i]
        odds = 1 / max(at_entry, floors.survival)
        mass[0] = (1 - survival[0]) * inflation[0]
        for c in range(size - 1):
            mass[c + 1] = (survival[c] - survival[c + 1]) * inflation[c + 1]
        for c in range(size):
            sums.second_regression[c] += share * odds * subjects.reached[i] * mass[c]
        whole = 1 - survival[size - 1] if inflation[size - 1] == 1 else mass.sum()
        terms.second_regression[i] = odds * subjects.reached[i] * whole
        if exit < 0:  # the row ends by the start
            continue

        mass[first] = ((survival[first - 1] if first else 1.0) - at_entry) * inflation[first]  # the part before entry
        early = 1 - at_entry if inflation[size - 1] == 1 else mass[: first + 1].sum()
        for c in range(first + 1):
            sums.first_regression[c] += share * odds * mass[c]
        terms.first_regression[i] = own + odds * early

        at_exit = later = 1 / max(edges.entered_at_exit[i], floors.entry_cdf)
        total, augmentation, end, after = own * at_exit, 0.0, exit, edges.survival_before_exit[i]
        for c in range(last, first - 1, -1):
            if c > first:
                begin, before, cdf = knots[c - 1] + 1, survival[c - 1], entered[c]
            else:
                begin, before, cdf = entry, at_entry, edges.entered_at_entry[i]
            robust[c] = 0.0
            if begin < end:
                here, lag = 1 / max(cdf, floors.entry_cdf), 0.5 - 0.5 / (end - begin)
                step = (here - later) / max(after + lag * (before - after), floors.survival)
                robust[c] = -(augmentation + (1 - lag) * step) * (before - after) * inflation[c]
                total, augmentation, later = total + robust[c], augmentation + step, here
            end, after = begin, before
        unseen = later * odds - augmentation
        robust[first] += unseen * mass[first]
        for c in range(first):
            robust[c] = unseen * mass[c]
        for c in range(last + 1):
            sums.robust[c] += share * robust[c]
        if len(keep):
            keep[i, : last + 1] = robust[: last + 1]
            keep[i, last] += own * at_exit
        terms.robust[i], terms.inverse_survival[i], terms.inverse_entered[i] = total + unseen * early, odds, at_exit
        terms.floored[i] = (
            edges.survival_before_exit[i] < floors.survival or edges.entered_at_entry[i] < floors.entry_cdf
        )
    return table
