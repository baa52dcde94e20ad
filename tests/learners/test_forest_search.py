"""The parameters that the forest chooses, and hazards that cross."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ltdr_bridge as ltdr
from ltdr_bridge import RelativeRiskForest as Forest
from ltdr_bridge.learners.forest import search
from tests.benchmarks.forest_accuracy import UNSEARCHED, error_on_new_rows, ours
from tests.benchmarks.forest_designs import DEVELOPMENT, PUBLISHED
from tests.learners.test_forest import TIMES, leaves_of
from tests.support import Z, close, cohort, quick_fit


def error(case, **options):
    return error_on_new_rows(case, ours(Forest(random_state=0, **options)))


def test_few_active_covariates_among_many_make_it_try_them_all():
    case = PUBLISHED["proportional"].draw(600, 0)
    assert Forest(random_state=0).fit(case.X, case.y).settings_["max_features"] == 20
    assert error(case) < 0.85 * error(case, **UNSEARCHED)


def test_hazards_that_cross_are_seen():
    case = DEVELOPMENT["crossing"].draw(1000, 0)
    forest = Forest(random_state=0).fit(case.X, case.y)
    assert forest.settings_["n_periods"] == 4 and error(case) < 0.7 * error(case, **UNSEARCHED)
    early, late = np.diff(
        forest.predict_survival(case.new, [1.5, 5])[np.argsort(case.new.x2.to_numpy())[[0, -1]]], axis=0
    )[0]
    assert early < -0.2 and late > 0.1  # the truth is -0.32 and 0.21


@pytest.mark.parametrize("category", [False, True])
def test_a_split_sees_shapes_when_the_rates_are_equal(category):
    """The second group's events come early or late, and the first's in between. Only `decoy` changes the rate."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"shape": rng.integers(4, size=2000), "decoy": rng.integers(2, size=2000)})
    odd = X["shape"] % 2 if category else X["shape"] // 2
    time = np.exp(rng.normal(0.15 * X.decoy - 0.45 * odd, np.where(odd, 1.2, 0.3)))
    X, y = X.astype({"shape": "category"} if category else {}), {"entry": 0 * time, "exit": time, "event": time > 0}
    stumps = {
        periods: Forest(
            1, max_depth=1, max_features=2, n_cuts=20, min_samples_leaf=1, n_periods=periods, random_state=0
        )
        for periods in (1, 4)
    }
    purity = {k: odd[leaves_of(stump.fit(X, y), X.head(1))[0][0]].std() for k, stump in stumps.items()}
    assert purity[4] == 0 < purity[1]


def test_the_smoothing_over_periods_matches_a_slow_version():
    data, weights = cohort().head(120), np.random.default_rng(0).uniform(0.2, 3, 120)
    forest = Forest(5, min_samples_leaf=8, n_periods=2, smoothing=6, random_state=0).fit(data[Z], data, weights)
    times = np.unique(data.exit[data.event == 1])
    at_risk = (data.entry.to_numpy()[:, None] < times) & (times <= data.exit.to_numpy()[:, None])
    dying = (data.exit.to_numpy()[:, None] == times) * data.event.to_numpy()[:, None]
    base, place = weights @ dying / (weights @ at_risk), (np.arange(len(times)) + 0.5) / len(times) * 4
    hats = np.maximum(1 - abs(place[:, None] - np.arange(5)), 0)
    for found, leaves in zip(
        forest.predict_survival(data.head(3), TIMES), leaves_of(forest, data.head(3)), strict=True
    ):
        events, size = (sum(weights[r] @ part[r] / weights[r].sum() for r in leaves) for part in (dying, at_risk))
        prior, overall = sum(1 / len(rows) for rows in leaves), events.sum() / (size @ base)
        risk = overall * hats @ ((events @ hats + 0.3 * prior) / (overall * (size * base) @ hats + 0.3 * prior))
        hazard = (events + 6 * prior * risk * base / (1 - base + risk * base)) / (size + 6 * prior)
        close(found, np.append(1, np.cumprod(1 - hazard))[np.searchsorted(times, TIMES, side="right")])


def test_explicit_parameters_are_kept_and_the_chosen_ones_give_the_same_forest():
    case = DEVELOPMENT["crossing"].draw(500, 0)
    forest = Forest(30, max_features=1, random_state=4).fit(case.X, case.y)
    again = Forest(30, **forest.settings_, random_state=4, n_jobs=2).fit(case.X, case.y)
    assert forest.settings_["max_features"] == 1 and forest.min_samples_leaf == "auto"
    close(again.predict_survival(case.new, TIMES), forest.predict_survival(case.new, TIMES), 0)
    like_r = Forest(5, aggregate="survival").fit(case.X, case.y)
    assert like_r.settings_ == {"max_features": 3, "min_samples_leaf": 1, "n_periods": 1}


def test_the_choice_ignores_the_scale_of_the_weights_and_copies_of_a_subject():
    case = DEVELOPMENT["weak"].draw(300, 0)
    weights = np.random.default_rng(0).uniform(0.5, 1.5, 300)
    small, large = (Forest(40, random_state=0).fit(case.X, case.y, weights * k).settings_ for k in (1e-3, 1e3))
    copies = np.repeat(np.arange(300), 4)
    copied = Forest(40, random_state=0).fit(case.X.iloc[copies], case.y.iloc[copies]).settings_
    assert small == large and copied["min_samples_leaf"] >= 12


@pytest.mark.parametrize("kind", ["forest", "pipeline", "subclass", "stack"])
def test_replicates_do_not_search_again(kind, monkeypatch):
    class Own(Forest):
        def fit(self, X, y, sample_weight=None):
            return super().fit(X, y, sample_weight)

    models = {
        "forest": Forest(5),
        "pipeline": make_pipeline(StandardScaler(), Forest(5)),
        "subclass": Own(5),
        "stack": ltdr.Stack([Forest(40)]),
    }
    searches, descend = [], search._descend
    monkeypatch.setattr(search, "_descend", lambda *given: searches.append(1) or descend(*given))
    assert quick_fit(cohort(), event_model=models[kind], folds=2, bootstrap=3, random_state=0).n_bootstrap == 3
    assert len(searches) == 2


def test_a_large_cohort_is_searched_in_part(monkeypatch):
    sizes, descend = [], search._descend
    monkeypatch.setattr(search, "_MOST_EVENTS", 1000)
    monkeypatch.setattr(search, "_descend", lambda t, *rest: sizes.append(t.outcome.event.sum()) or descend(t, *rest))
    case = DEVELOPMENT["crossing"].draw(9000, 0)
    settings = Forest(2, random_state=0).fit(case.X, case.y).settings_
    assert sizes == [1000] and settings["n_periods"] == 4 and settings["min_samples_leaf"] >= 32


@pytest.mark.parametrize("options", [{"n_periods": 0}, {"min_samples_leaf": "best"}, {"max_features": "all"}])
def test_bad_values_are_named(options):
    with pytest.raises(ltdr.DataError, match=next(iter(options))):
        Forest(**options).fit(cohort()[Z], cohort())


def test_a_failed_refit_leaves_no_forest_behind():
    data = cohort()
    forest = Forest(2, bootstrap=True, max_samples=None).fit(data[Z], data)
    with pytest.raises(ltdr.DataError, match="n_periods"):
        forest.set_params(n_periods=0).fit(data[Z[::-1]], data)
    with pytest.raises(ltdr.DataError, match="not fitted"):
        forest.predict_survival(data, 2)
