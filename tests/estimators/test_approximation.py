import tracemalloc

import numpy as np
import pytest

import ltdr_bridge as ltdr
from tests.support import close, quick_fit


def assert_near(data, **options):
    exact, near = (quick_fit(data, random_state=0, exact=flag, **options) for flag in (True, False))
    assert near.approximate and not exact.approximate
    for ask in (lambda fit: fit.survival().iloc[1:], lambda fit: fit.rmst(3.5)):
        a, b = ask(exact), ask(near)
        ended = a.se < 1e-15  # a curve that has reached 0 differs by rounding alone
        close(b[ended][["estimate", "se"]], 0, 1e-15)
        a, b = a[~ended], b[~ended]
        assert (np.abs(b.estimate - a.estimate) < 0.05 * a.se).all()
        np.testing.assert_allclose(b.se, a.se, rtol=0.02)


@pytest.mark.parametrize("design", ["cox", "censored_before_entry", "short_follow_up"])
def test_within_a_twentieth_of_a_standard_error_everywhere(design):
    simulation = ltdr.simulate(design, 6000, 0)
    assert_near(simulation.observed, censoring=simulation.censoring)


@pytest.mark.parametrize(
    "options",
    [
        {"start": 2},
        {"censoring_model": "cox"},
        {"entry_model": ltdr.Cox(strata="z2"), "folds": 2},
        {"event_model": "forest", "folds": 2},
    ],
)
def test_with_other_models(options):
    assert_near(ltdr.simulate("censored_after_entry", 2100, 0).observed, **options)


def test_entries_in_whole_units():
    assert_near(ltdr.simulate("short_follow_up", 4000, 0).observed.eval("entry = floor(entry * 2) / 2"))


def test_the_result_says_when_it_approximates():
    data = ltdr.simulate("cox", 2001, 0).observed
    assert "approximates" in quick_fit(data).summary() and not quick_fit(data.head(2000)).approximate
    assert not quick_fit(ltdr.simulate("whole_units", 3000, 0).observed).approximate


def test_bootstrap_errors_between_knots():
    data, times = ltdr.simulate("cox", 2500, 0).observed, np.linspace(1.5, 5, 15)
    # For percentile intervals the replicates use the same cells as the curve, which are what is tested here.
    exact, near = (quick_fit(data, bootstrap=8, interval="percentile", exact=flag) for flag in (True, False))
    np.testing.assert_allclose(near.survival(times).se, exact.survival(times).se, rtol=0.05)
    close(near.rmst(4).se, exact.rmst(4).se, 1e-4)


def test_no_step_holds_a_table_of_subjects_by_times():
    data = ltdr.simulate("short_follow_up", 5000, 0).observed
    quick_fit(data.head(300), methods="all").rmst(3)
    tracemalloc.start()
    quick_fit(data, methods="all", exact=True).rmst(3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(data) * data.event.sum() / 5
