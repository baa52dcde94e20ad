import pickle

import numpy as np
import pytest
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler

import ltdr_bridge as ltdr
from tests.stored.own_learners import OwnLearner
from tests.support import Z, close, cohort, estimates, quick_fit

DATA = cohort("short_follow_up").assign(g=np.resize(list("abc"), 300))
Y = DATA[["entry", "exit", "event"]]


class FussyAboutNames(OwnLearner):
    """Refuses what XGBoost refuses, in training and in prediction."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(self.checked(X), y, sample_weight)

    def predict_survival(self, X, times):
        return super().predict_survival(self.checked(X), times)

    def checked(self, X):
        if any(mark in name for name in X for mark in "[]<"):
            raise ValueError("feature_names must be string, and may not contain [, ] or <")
        return X


def test_a_learner_that_refuses_brackets_gets_plain_names_and_others_keep_theirs():
    data, names = DATA.assign(g_b=DATA.z1), ["g_b", "g"]
    fussy, other = (quick_fit(data, covariates=names, event_model=m) for m in (FussyAboutNames(), OwnLearner()))
    close(estimates(fussy), estimates(other))
    assert [fit.models["event"][0].cox.terms_ for fit in (fussy, other)] == [
        ["g_b", "g_b_", "g_c"],
        ["g_b", "g[b]", "g[c]"],
    ]


@pytest.mark.parametrize(
    ("steps", "formula"),
    [
        ([], "z1 + g"),
        ([StandardScaler()], "z1 + g"),
        ([make_column_transformer((OneHotEncoder(drop="first"), ["g"]), remainder="passthrough")], "z1 + g"),
        ([make_column_transformer((PolynomialFeatures(include_bias=False), ["z1"]))], "z1 + I(z1**2)"),
    ],
)
def test_a_pipeline_is_the_model_of_its_transformed_columns(steps, formula):
    pipeline, options = make_pipeline(*steps, ltdr.Cox()), {"folds": 3, "bootstrap": 2, "exact": True}
    piped = quick_fit(DATA, covariates=["z1", "g"], event_model=pipeline, entry_model=pipeline, **options)
    expected = quick_fit(DATA, covariates=formula, **options).survival([2, 3]).iloc[:, 2:]
    close(pickle.loads(pickle.dumps(piped)).survival([2, 3]).iloc[:, 2:], expected, 1e-7)
    assert hasattr(piped.models["event"][0][-1], "coef_") and not hasattr(pipeline[-1], "coef_")


def test_a_pipeline_that_ends_in_a_forest_is_cross_fitted_and_seeded():
    plain, piped = (
        quick_fit(DATA, event_model=model)
        for model in (ltdr.RelativeRiskForest(5), make_pipeline(StandardScaler(), ltdr.RelativeRiskForest(5)))
    )
    close(estimates(piped), estimates(plain))
    with pytest.raises(ltdr.DataError, match="The last step of event_model must be"):
        quick_fit(DATA, event_model=make_pipeline(StandardScaler()))


def test_cox_has_a_score_and_knows_its_features():
    rows = DATA.assign(entry=0, event=1)
    model = ltdr.Cox().fit(rows[Z], rows)
    by_hand = np.mean(((rows.exit > 3) - model.predict_survival(rows, 3)[:, 0]) ** 2)
    close(model.brier_score(rows, rows, times=3), by_hand)
    assert (
        -model.score(rows, rows)
        == model.brier_score(rows, rows)
        < ltdr.ProductLimit().fit(None, rows).brier_score(None, rows)
    )
    assert (model.n_features_in_, list(model.feature_names_in_)) == (2, Z) and not hasattr(ltdr.Cox(), "n_features_in_")


@pytest.mark.parametrize("shift", [0, -DATA.exit.min()])
def test_the_structured_outcome_of_scikit_survival(shift):
    y = np.array(list(zip(DATA.event, DATA.exit + shift, strict=True)), dtype=[("Status", bool), ("days", float)])
    close(ltdr.Cox().fit(DATA[Z], y).coef_, ltdr.Cox().fit(DATA[Z], Y.assign(entry=0)).coef_)


@pytest.mark.parametrize("kind", ["text", "category", "two", "indicator"])
@pytest.mark.parametrize(
    ("model", "grid"),
    [(ltdr.Cox(), {"penalty": [0, 9]}), (ltdr.RelativeRiskForest(5, random_state=0), {"max_depth": [0, 2]})],
)
def test_one_rare_category_does_not_stop_a_grid_search(model, grid, kind):
    rare = DATA.index == DATA.event.idxmax()
    g = DATA.g.mask(rare, "rare")
    column = {"text": g, "category": g.astype("category"), "two": np.where(rare, "rare", "usual"), "indicator": rare}[
        kind
    ]
    search = GridSearchCV(model, grid, cv=3, error_score="raise").fit(DATA[Z].assign(g=column), Y)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
