import pickle

import numpy as np
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.estimators.paper_sums import (
    Edges,
    Floors,
    Masses,
    PublishedSubjects,
    PublishedTables,
    add_cell_masses,
    add_masses,
)
from ltdr_bridge.learners.curves import ProportionalCurves
from ltdr_bridge.nuisance.observation import AfterEntry
from tests.benchmarks.methods import PUBLISHED, gaps, with_ties
from tests.support import close, quick_fit


def assert_near(found):
    for name, (shift, error) in found.items():
        assert shift < 0.05, name
        assert name.startswith("reg") or error < 0.02, name


@pytest.mark.parametrize("design", ["short_follow_up", "censored_before_entry"])
@pytest.mark.parametrize("case", ["plain", "start", "ties", "folds"])
def test_the_published_methods_stay_near_their_exact_curves(design, case):
    drawn = ltdr.simulate(design, 4000, 0)
    data = with_ties(drawn.observed) if case == "ties" else drawn.observed
    options = {"start": {"start": 2}, "folds": {"folds": 2, "entry_model": ltdr.Cox(strata="z2")}}.get(case, {})
    assert_near(gaps(data, PUBLISHED, censoring=drawn.censoring, **options))


def test_cells_of_one_time_are_exact():
    rng, n, size = np.random.default_rng(0), 50, 12
    survival, entered, inflation = np.sort(rng.random((3, n, size)))
    tables = PublishedTables(1 - survival, entered.copy(), 1 + inflation)
    first, exit = np.sort(rng.integers(size, size=(2, n)), axis=0).copy()
    subjects, floors, i = PublishedSubjects(first, exit + 1, *rng.random((3, n))), Floors(0.2, 0.2, 0.2), np.arange(n)
    before = np.column_stack((np.ones(n), tables.survival))
    edges = Edges(first, exit, before[i, first], before[i, exit], entered[i, first], entered[i, exit])
    sums, kept = np.zeros((2, 3, size)), np.zeros((2, n, size))
    exact = add_masses(tables, subjects, floors, Masses(*sums[0]), kept[0])
    cells = add_cell_masses(tables, subjects, edges, np.arange(size), floors, Masses(*sums[1]), kept[1])
    close(np.array(cells), np.array(exact))
    close(kept[1], kept[0])
    close(sums[1, 2], sums[0, 2])


@pytest.mark.parametrize("method", PUBLISHED)
def test_a_stored_fit_and_its_bootstrap(method):
    data = ltdr.simulate("cox", 2100, 0).observed
    exact, near = (quick_fit(data, methods=method, bootstrap=4, exact=flag) for flag in (True, False))
    assert "approximates" in near.summary() and "approximates" not in exact.summary()
    np.testing.assert_allclose(near.rmst(4).se, exact.rmst(4).se, rtol=0.02)
    if method == "dr_published":
        exact, near = (quick_fit(data, methods=method, exact=flag) for flag in (True, False))
    stored = pickle.loads(pickle.dumps(near))
    close(stored.rmst(4).se, near.rmst(4).se)
    np.testing.assert_allclose(stored.rmst(4).se, exact.rmst(4).se, rtol=0.02)


def test_a_cox_model_for_censoring_stays_near_the_exact_curve():
    assert_near(gaps(ltdr.simulate("short_follow_up", 2500, 0).observed, ["dr"], censoring_model="cox"))


@pytest.mark.parametrize(("pooled", "tolerance"), [(False, 1e-13), (True, 1e-7)])
def test_interpolating_in_both_log_risks_gives_the_plain_sum(pooled, tolerance):
    rng, n, size = np.random.default_rng(0), 1500, 300
    entries, lengths, times = np.sort(rng.uniform(0, 3, (3, size)))
    hazard = np.linspace(0.01, 3, size)
    entry = ProportionalCurves(-entries[::-1], hazard, rng.uniform(-0.6, 0.6, n))
    follow_up = ProportionalCurves(lengths, hazard, rng.uniform(-0.3, 0.3, n))
    observed = AfterEntry(entry, follow_up, times, 0.0, entries if pooled else None, None)
    assert observed.pair is not None
    found = observed(slice(0, 20), None)
    for i in range(20):
        cdf = np.exp(-entry.risk[i] * np.append(0, hazard[:-1]))[::-1]
        followed = np.exp(-follow_up.risk[i] * np.append(0, hazard))[np.searchsorted(lengths, times[:, None] - entries)]
        close(found[i], (followed * (entries < times[:, None])) @ np.diff(cdf, prepend=0), tolerance)


@pytest.mark.parametrize("seed", range(3))
def test_errors_that_jump_inside_a_cell_at_a_heavily_weighted_event(seed):
    assert_near(gaps(with_ties(ltdr.simulate("short_follow_up", 6000, seed).observed), ["dr_published"]))
