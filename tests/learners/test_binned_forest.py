import pickle

import numpy as np
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge import RelativeRiskForest as Forest
from ltdr_bridge.learners.competing import CompetingCurves
from ltdr_bridge.learners.curves import Curves
from ltdr_bridge.learners.forest import ensemble
from ltdr_bridge.learners.forest import model as relative_risk_forest
from ltdr_bridge.learners.forest.parameters import growth_for, suits_bins
from ltdr_bridge.learners.inputs import read_training
from tests.benchmarks.forests import forest_fit, gaps
from tests.support import Z

COHORT = ltdr.simulate("short_follow_up", 2500, 0).observed
TIMES = np.linspace(1, 5, 30)


def grown(data, binned, weights=None, **parameters):
    forest = Forest(20, random_state=0, **parameters)
    if binned:
        forest.allow_approximation()
    return forest.train_on(*read_training(data[Z], data, weights, [], False))


def test_the_default_fit_is_close_to_the_exact_one():
    fit, exact = (forest_fit(COHORT, folds=2, exact=exact) for exact in ("auto", True))
    for own, expected in ((fit, True), (exact, False)):
        models = own.models["event"] + own.models["entry"]
        assert [model.approximates for model in models] == [expected] * 4
    curve, errors = gaps(COHORT, fit, exact)
    assert curve < 0.05 and errors < 0.02


@pytest.mark.parametrize("smoothing", [0, 10])
def test_few_event_times_have_a_bin_each(smoothing):
    data, weights = COHORT.head(300), np.random.default_rng(0).uniform(0.2, 3, 300)
    ours, exact = (grown(data, binned, weights, smoothing=smoothing) for binned in (True, False))
    assert ours.approximates
    np.testing.assert_allclose(ours.predict_survival(data, TIMES), exact.predict_survival(data, TIMES), atol=1e-5)
    np.testing.assert_allclose(ours.predict_oob(TIMES), exact.predict_oob(TIMES), atol=1e-5)


@pytest.mark.parametrize("causes", [1, 2])
def test_crossings_are_those_of_the_whole_curve(causes):
    data, rng = COHORT.round({"exit": 3}).query("exit > entry"), np.random.default_rng(0)
    cause = rng.integers(causes, size=len(data))
    forests = [grown(data.assign(event=data.event * (cause == k)), True) for k in range(causes)]
    each = [forest.curves_for(forest.read_rows(data.head(200))) for forest in forests]
    curves = CompetingCurves(each, 200, False) if causes > 1 else each[0]
    steps, ratios = rng.integers(len(curves.times) + 1, size=200), rng.uniform(0.01, 1, (200, 5))
    np.testing.assert_array_equal(curves.crossings(steps, ratios), Curves.crossings(curves, steps, ratios))


def test_a_large_forest_keeps_no_rows_and_still_predicts(monkeypatch):
    # A large forest puts its rows in an order of its own. Here that is their reverse.
    with_rows = grown(COHORT[::-1], True, np.arange(2500, 0, -1))
    monkeypatch.setattr(relative_risk_forest, "LARGE", 1000)
    monkeypatch.setattr(ensemble, "_by_neighbourhood", lambda *_: np.arange(2500)[::-1])
    large = grown(COHORT, True, np.arange(1, 2501), n_jobs=2)
    expected = with_rows.predict_survival(COHORT, TIMES)
    for forest in (large, pickle.loads(pickle.dumps(large)), pickle.loads(pickle.dumps(with_rows))):
        np.testing.assert_array_equal(forest.predict_survival(COHORT, TIMES), expected)
        assert forest.score(COHORT, COHORT) == with_rows.score(COHORT, COHORT)
    for out_of_bag in (large.brier_score, large.permutation_importance, lambda: large.predict_oob(TIMES)):
        with pytest.raises(ltdr.DataError, match="no out-of-bag results"):
            out_of_bag()
    assert not large.fit(COHORT[Z], COHORT).approximates


def test_which_forests_are_binned():
    assert all(suits_bins(growth_for(10**power, 2), "hazard") for power in range(3, 8))
    assert not grown(COHORT, True, min_samples_leaf=1).approximates
    assert not grown(COHORT, True, aggregate="survival").approximates


def test_huge_leaves_are_scored_from_bins(monkeypatch):
    forest = Forest(20, random_state=0).fit(1.0 * (COHORT[Z] > 0), COHORT)
    binned = forest.brier_score()
    monkeypatch.setattr("ltdr_bridge.learners.forest.out_of_bag._SCORED_EXACTLY", np.inf)
    assert 0 < abs(binned / forest.brier_score() - 1) < 1e-3


def test_a_fit_with_large_forests_is_the_same_for_any_n_jobs_and_near_the_truth(monkeypatch):
    monkeypatch.setattr(relative_risk_forest, "LARGE", 1000)
    found = [
        ltdr.fit(COHORT, event="event", covariates=Z, event_model=forest, entry_model=forest, folds=2, random_state=0)
        for forest in (Forest(20, n_jobs=1), Forest(20, n_jobs=2))
    ]
    assert found[0].survival().equals(found[1].survival())
    row = found[0].survival(3).iloc[0]
    assert abs(row.estimate - 0.5755) < 3 * row.se
