"""scikit-learn's wrappers and conventions as the treatment model."""

import pickle

import numpy as np
import pytest
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier, StackingClassifier, VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier

import ltdr_bridge as ltdr
from ltdr_bridge.data.design import Design
from ltdr_bridge.nuisance.classifier import checked_classifier
from ltdr_bridge.nuisance.propensity import propensities
from tests.support import close, cohort, quick_fit

RNG, SIZE = np.random.default_rng(0), 400
X = np.column_stack((RNG.normal(size=SIZE), RNG.integers(3, size=SIZE)))
DESIGN = Design(X, ("age", "site"), (None, ("a", "b", "c")))
ARM = 1 * (X[:, 0] + (X[:, 1] == 1) + RNG.logistic(size=SIZE) > 0)
WEIGHTS = 1 + 4.0 * ARM
KNN = KNeighborsClassifier()


def plain():
    return LogisticRegression(C=1e12, tol=1e-10, max_iter=1000)


def scaled():
    return make_pipeline(StandardScaler(), plain())


def chances(model, seed=0):
    return propensities(DESIGN, ARM, 2, WEIGHTS, None, checked_classifier(model), seed)[:, 1]


def by_name(*steps, **options):
    return make_pipeline(make_column_transformer(*steps, **options), plain())


@pytest.mark.parametrize(
    "model",
    [
        by_name((StandardScaler(), ["age"]), (OneHotEncoder(drop="first"), ["site"])),
        by_name((StandardScaler(), ["age"]), remainder="passthrough"),
        by_name((OneHotEncoder(), make_column_selector(dtype_include="category")), remainder="passthrough"),
        by_name((StandardScaler(), [0]), remainder="passthrough"),
        make_pipeline(FunctionTransformer(lambda x: x[:, ::-1]), plain()),
        VotingClassifier([("a", scaled()), ("b", plain())], voting="soft"),
        VotingClassifier([("a", GridSearchCV(scaled(), {}, scoring="neg_log_loss"))], voting="soft"),
        GridSearchCV(scaled(), {}),
        OneVsRestClassifier(plain()),
    ],
)
@pytest.mark.parametrize("routing", [False, True])
def test_a_wrapped_logistic_regression_is_the_weighted_one(model, routing):
    with config_context(enable_metadata_routing=routing):
        close(chances(model), chances("logistic"), 1e-4)


@pytest.mark.parametrize(
    "model",
    [
        StackingClassifier([("a", plain()), ("b", DecisionTreeClassifier(max_depth=2))]),
        StackingClassifier([("a", scaled())]),
        CalibratedClassifierCV(scaled()),
        BaggingClassifier(plain(), 3),
    ],
)
@pytest.mark.parametrize("routing", [False, True])
def test_an_ensemble_gets_the_weights(model, routing, recwarn):
    with config_context(enable_metadata_routing=routing):
        found = chances(model)
    close(np.average(found, weights=WEIGHTS), np.average(ARM, weights=WEIGHTS), 0.03)  # unweighted, 0.25 less
    assert not [item for item in recwarn if "sample_weight" in str(item.message)]


def test_routing_that_was_on_for_the_fit_may_be_off_later():
    with config_context(enable_metadata_routing=True):
        steps = StandardScaler().set_fit_request(sample_weight=False), plain().set_fit_request(sample_weight=True)
        stored = pickle.dumps(checked_classifier(CalibratedClassifierCV(make_pipeline(*steps))))
        expected = propensities(DESIGN, ARM, 2, WEIGHTS, None, pickle.loads(stored), 0)
        assert np.ptp(chances(AdaBoostClassifier(n_estimators=3))) > 0  # it knows no routing
    close(propensities(DESIGN, ARM, 2, WEIGHTS, None, pickle.loads(stored), 0), expected, 0)


@pytest.mark.filterwarnings("ignore:Since Pipeline")
def test_a_classifier_of_an_earlier_fit_is_fitted_as_it_was():
    model, terms = CalibratedClassifierCV(scaled()), DESIGN.numeric().values
    found = propensities(DESIGN, ARM, 2, WEIGHTS, None, model, 0)
    expected = model.fit(terms, ARM, sample_weight=WEIGHTS / WEIGHTS.mean()).predict_proba(terms)
    close(found, np.clip(expected, 0.01, 0.99), 1e-12)


@pytest.mark.parametrize(
    "model",
    [
        CalibratedClassifierCV(plain(), cv=KFold(3, shuffle=True)),
        make_pipeline(StandardScaler(), CalibratedClassifierCV(plain(), cv=ShuffleSplit(2))),
        GridSearchCV(Pipeline([("last", plain())]), {"last": [BaggingClassifier(plain(), 2)]}, cv=2),
    ],
)
def test_one_seed_gives_one_result(model):
    close(chances(model, 1), chances(model, 1), 0)
    assert np.abs(chances(model, 1) - chances(model, 2)).max() > 1e-4


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (CalibratedClassifierCV(KNN), "KNeighborsClassifier takes no sample_weight"),
        (StackingClassifier([("a", plain()), ("b", make_pipeline(StandardScaler(), KNN))]), "takes no sample_weight"),
        (StackingClassifier([("a", plain())], KNN), "takes no sample_weight"),
        (GridSearchCV(Pipeline([("last", plain())]), {"last": [plain(), KNN]}), "takes no sample_weight"),
        (GridSearchCV(plain(), {}, cv=KFold().split(X)), "cannot be copied"),
        (GridSearchCV(plain(), {}, cv=GroupKFold()), "could not be fitted.*groups"),
        (by_name((StandardScaler(), ["bmi"])), "could not be fitted.*'age', 'site'"),
        (LogisticRegression(C=-1), "could not be fitted.*'C' parameter"),
    ],
)
def test_what_cannot_work_is_explained(model, message):
    with pytest.raises(ltdr.DataError, match=message):
        chances(model)


def test_balanced_classes_draw_a_warning_whose_advice_ends_it():
    data = cohort("treated")
    data = data[(data.arm == 0) | (np.arange(len(data)) % 4 == 0)]

    def warned(model):
        fit = quick_fit(data, treatment="arm", treatment_model=model, folds=3)
        return [text for text in fit.warnings if text.endswith("[treatment-calibration]")]

    assert "arm = 1" in warned(LogisticRegression(class_weight="balanced"))[0]
    assert warned(LogisticRegression()) == warned("logistic") == []
