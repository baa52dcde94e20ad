"""Competing causes in a forest on its own."""

import pickle

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge import RelativeRiskForest as Forest
from tests.support import close, cohort, quick_fit


def rates(X):
    """They add up to 0.6 for everybody, so only a split on the causes can find x."""
    first = np.where(X.x > 0.5, 0.5, 0.1)
    return np.column_stack((first, 0.6 - first))


def opposed(n=3000, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.random((n, 4)), columns=["x", "a", "b", "c"])
    entry = rng.uniform(0, 3 * X.x) * (rng.random(n) < 0.6)
    waits = np.column_stack((rng.exponential(5, n), rng.exponential(1 / rates(X))))
    return X, pd.DataFrame({"entry": entry, "exit": entry + waits.min(axis=1), "event": waits.argmin(axis=1)})


@pytest.fixture(scope="module")
def forest():
    return Forest(causes=[1, 2], random_state=0).fit(*opposed())


def test_incidence_against_the_truth(forest):
    new = opposed(200, 1)[0].query("abs(x - 0.5) > 0.1")
    for given in (0, np.linspace(0, 1, len(new))):
        found = pickle.loads(pickle.dumps(forest)).predict_incidence(new, [2], given)
        truth = rates(new) / 0.6 * np.reshape(-np.expm1(-0.6 * (2 - given)), (-1, 1))
        assert np.abs(found.to_numpy() - truth).mean() < 0.03 and found.index.equals(new.index)
    times = [-1, 1, 3, 99]
    both = forest.predict_incidence(new, times)
    close(both[1] + both[2] + forest.predict_survival(new, times), 1)


def test_without_splits_it_is_the_aalen_johansen_estimate():
    X, y = opposed(200)
    y = y.assign(entry=np.floor(y.entry), exit=np.ceil(y.exit), event=y.event.map({0: "alive", 1: "heart", 2: "other"}))
    weights = np.random.default_rng(0).integers(3, size=200)
    flat = Forest(1, max_depth=0, max_samples=1.0, causes={"h": "heart", "rest": "*"}).fit(X, y, weights)
    free, expected = 1, np.zeros(2)
    for time in range(1, 5):
        at_risk = weights[(y.entry < time) & (time <= y.exit)].sum()
        hazards = (
            np.array([weights[(y.exit == time) & (y.event == name)].sum() for name in ("heart", "other")]) / at_risk
        )
        expected, free = expected + free * hazards, free * (1 - hazards.sum())
    close(flat.predict_incidence(X.head(1), 4).to_numpy()[0], expected)
    assert flat.causes_ == ("h", "rest")


def test_the_scores_take_the_causes(forest):
    X, y = opposed(1500, 2)
    assert abs(ltdr.concordance(forest, X, y) - 0.5) < 0.03 and ltdr.concordance(forest, X, y, cause=1) > 0.62
    close(forest.brier_score(X, y, times=2), forest.brier_score(X, y.assign(event=y.event > 0), times=2))
    table = ltdr.calibration(forest, X, y, cause=2, groups=2, time=2, given=0)
    close(table.predicted, table.observed, 0.06)
    found = ltdr.partial_dependence(forest, X.head(50), "x", 2, values=[0.2, 0.8], cause=1)
    close(found.iloc[:, -1], np.array([1, 5]) / 6 * -np.expm1(-1.2), 0.05)


def test_misuse_is_named():
    X, y = opposed(200)
    calls = {
        "needs competing causes": lambda: Forest(2).fit(X, y.assign(event=y.event > 0)).predict_incidence(X, 1),
        "has no events": lambda: Forest(2, causes=[1, 3]).fit(X, y),
        "positive weight": lambda: Forest(2, causes=[1, 2]).fit(X, y, y.event != 2),
        'aggregate="hazard"': lambda: Forest(2, causes=[1, 2], aggregate="survival").fit(X, y),
        "give causes to fit": lambda: quick_fit(cohort(), event_model=Forest(2, causes=[1])),
    }
    for message, call in calls.items():
        with pytest.raises(ltdr.DataError, match=message):
            call()


def test_the_scores_read_the_codes_of_training():
    X, y = opposed(600)
    coded = y.assign(event=np.where(y.event == 1, 1 + (X.a > 0.5), y.event.map({0: 0, 2: 3})))
    plain = Forest(20, causes=[1, 2], random_state=0).fit(X, y)
    grouped = Forest(20, causes={1: [1, 2], 2: [3]}, random_state=0).fit(X, coded)
    for score in (ltdr.concordance, lambda *given, cause: ltdr.auc(*given, cause=cause, times=2).auc):
        for cause in (None, 2):
            close(score(grouped, X, coded, cause=cause), score(plain, X, y, cause=cause))
    with pytest.raises(ltdr.DataError, match="neither as a cause nor as censoring"):
        plain.brier_score(X, coded)
    with pytest.raises(ltdr.DataError, match="not True or False"):
        ltdr.brier_score(plain, X, y.assign(event=y.event > 0), cause=1)
