"""Missing covariates in a forest on its own."""

import pickle

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge import RelativeRiskForest as Forest
from tests.learners.test_forest import leaves_of
from tests.support import Z, close, cohort, quick_fit


def with_blanks(rate_of_blanks, kind, n=3000):
    """The rate is 0.2 for a low marker and 1 for a high one. Those with a high rate enter earlier."""
    rng = np.random.default_rng(0)
    marker = rng.choice([0, 1, np.nan], n)
    rate = np.where(np.isnan(marker), rate_of_blanks, 0.2 + 0.8 * marker)
    entry = rng.uniform(0, 0.5 / rate) * (rng.random(n) < 0.5)
    X = pd.DataFrame({"marker": pd.Series(marker).astype(kind), "noise": rng.random(n)})
    return X, pd.DataFrame({"entry": entry, "exit": entry + rng.exponential(1 / rate), "event": True})


@pytest.mark.parametrize("kind", ["float", "Int64", "category"])
@pytest.mark.parametrize("rate", [0.2, 1, 3])
def test_blanks_get_their_own_risk(rate, kind):
    X, y = with_blanks(rate, kind)
    forest = pickle.loads(pickle.dumps(Forest(20, max_features=2, min_samples_leaf=150, random_state=0).fit(X, y)))
    found = pd.Series(forest.predict_survival(X, 0.6)[:, 0]).groupby(X.marker.astype(float).fillna(2)).mean()
    close(found, np.exp(-0.6 * np.array([0.2, 1, rate])), 0.04)


@pytest.mark.parametrize("rate, partner", [(0.2, 0), (1, 1)])
def test_one_split_sends_blanks_with_those_who_are_like_them(rate, partner):
    X, y = with_blanks(rate, "float")
    stump = Forest(1, max_depth=1, max_features=2, n_cuts=10, random_state=0).fit(X, y)
    leaf = leaves_of(stump, pd.DataFrame({"marker": [np.nan], "noise": 0.5}))[0][0]
    assert set(X.marker[leaf].fillna(2)) == {partner, 2}


@pytest.mark.parametrize("periods", [1, 3])
def test_every_training_row_reaches_the_leaf_that_holds_it(periods):
    rng, data = np.random.default_rng(0), cohort()
    X = data[Z].assign(arm=rng.choice(list("abcde"), 300), flag=1.0).mask(rng.random((300, 4)) < 0.3)
    forest = Forest(5, max_samples=1.0, min_samples_leaf=3, n_periods=periods, random_state=0).fit(X, data)
    assert all(row in leaf and len(leaf) >= 3 for row, leaves in enumerate(leaves_of(forest, X)) for leaf in leaves)
    assert set(forest._ensemble.trees.nodes[:, 0]) == {-1, 0, 1, 2, 3}


def test_the_scores_take_blanks():
    X, y = with_blanks(3, "float", 600)
    forest = Forest(30, random_state=0).fit(X, y)
    assert forest.brier_score(X, y) < forest.brier_score() < ltdr.ProductLimit().fit(None, y).brier_score(None, y)
    assert ltdr.concordance(forest, X, y) > 0.7 and forest.permutation_importance(2).importance.argmax() == 0


@pytest.mark.parametrize("common", [0, 1])
def test_a_blank_that_training_never_had_follows_the_majority_and_warns(common):
    X, y = with_blanks(0.2 + 0.8 * common, "float")
    forest = Forest(5, random_state=0).fit(X[["marker"]].fillna(common), y)
    with pytest.warns(ltdr.LTDRWarning, match="'marker' is missing in 1 of 2 rows, but was never missing in training"):
        close(*forest.predict_survival(pd.DataFrame({"marker": [np.nan, common]}), [1, 2]), 0)


def test_what_is_still_refused():
    data = cohort()
    blank = data.assign(z1=data.z1.mask(data.index < 3))
    with pytest.raises(ltdr.DataError, match="'z1' is missing in all 300 rows"):
        Forest().fit(data[Z].assign(z1=np.nan), data)
    with pytest.raises(ltdr.DataError, match="'z1' is infinite"):
        Forest().fit(blank[Z].fillna(np.inf), data)
    for call in (lambda: quick_fit(blank, event_model="forest"), lambda: ltdr.Stack().fit(blank[Z], data)):
        with pytest.raises(ltdr.DataError, match="z1"):
            call()
