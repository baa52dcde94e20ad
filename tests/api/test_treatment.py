"""A treatment with other models, awkward tables, workers and pickles."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ltdr_bridge as ltdr
from ltdr_bridge.nuisance.propensity import _chances, _logistic
from tests.sampled import fitted_of
from tests.support import close, cohort, quick_fit

TIMES = [2, 3, 4]
DATA = cohort("treated")


def treated(data=DATA, **options):
    return quick_fit(data, **{"treatment": "arm"} | options)


def answers(fit):
    tables = [fit.survival(TIMES), fit.rmst(4), *([fit.rmst_difference(4)] if fit.groups else [])]
    return np.concatenate([table[["estimate", "se"]] for table in tables])


@pytest.mark.parametrize("arms", [2, 3])
def test_the_score_equations_hold_with_negative_weights(arms):
    rng = np.random.default_rng(0)
    X, weights = np.column_stack((np.ones(400), rng.normal(size=(400, 2)))), rng.normal(1, 1, 400)
    arm = np.argmax(np.outer(X[:, 1], range(arms)) + rng.gumbel(size=(400, arms)), axis=1)
    residuals = np.eye(arms)[arm] - _chances(X, _logistic(X, arm, weights, arms))
    close((X.T * weights) @ residuals, 0, 1e-6)
    assert np.abs((X.T * np.maximum(weights, 0)) @ residuals).max() > 0.1


def test_a_pipeline_gets_the_weights_and_is_never_fitted():
    model = make_pipeline(StandardScaler(), LogisticRegression(C=1e12, tol=1e-10))
    options = {"folds": 3, "population": "enrolled", "sample_weight": "w"}  # so that no weight is negative
    data = DATA.assign(w=1 + 2 * DATA.arm * (DATA.z2 > 0))
    close(answers(treated(data, treatment_model=model, **options)), answers(treated(data, **options)), 1e-6)
    assert not hasattr(model[-1], "coef_") and not hasattr(model[0], "mean_")


def test_a_search_passes_the_weights_on():
    model = LogisticRegression(C=0.5)
    found = [answers(treated(treatment_model=own, folds=2)) for own in (model, GridSearchCV(model, {"C": [0.5]}, cv=2))]
    close(*found)


def test_flexible_models_are_seeded_and_cross_fitted():
    forest = RandomForestClassifier(3, min_samples_leaf=30)
    first, second = (treated(treatment_model=forest) for _ in range(2))
    close(answers(first), answers(second), 0)
    assert forest.random_state is None
    for fit in (first, treated(event_model=ltdr.RelativeRiskForest(3))):
        assert [len(arm.models["event"]) for arm in fit.groups.values()] == [10, 10]
        close(fit.survival(TIMES).estimate, treated().survival(TIMES).estimate, 0.1)


def test_pooled_times_change_little():
    data = ltdr.simulate("treated", 2500, random_state=0).observed
    pooled, exact = (treated(data, exact=exact) for exact in (False, True))
    assert pooled.approximate and not exact.approximate
    close(answers(pooled), answers(exact), 0.002)


def test_workers_change_nothing():
    close(*(answers(treated(bootstrap=4, folds=2, n_jobs=jobs)) for jobs in (1, 2)), 0)


@pytest.mark.parametrize(
    "options",
    [
        {"methods": ["dr", "product_limit", "naive"], "target": 1, "start": 1.5},
        {"bootstrap": 3},
        {"treatment_model": LogisticRegression(), "folds": 2, "cluster": "family", "exact": False},
    ],
)
def test_pickles_of_the_fit_and_of_one_arm(options):
    fit = treated(DATA.assign(family=np.arange(500) % 60), **options)
    for own in (fit, fit.groups[1]):
        close(answers(pickle.loads(pickle.dumps(own))), answers(own))
    close(fit.groups[1].rmst(4).se, fit.rmst(4).query("group == 1").se)
    with pytest.raises(ltdr.DataError, match="on the whole fit"):
        fit.groups[1].sensitivity(3)


@pytest.mark.parametrize("only", ["a", "z"], ids=["first_level", "last_level"])
def test_a_category_that_the_target_arm_lacks(only):
    """The target's own curve needs no prediction for it, and the names of the levels do not matter."""
    site = np.where((DATA.arm == 0) & (DATA.index % 5 == 0), only, np.where(DATA.index % 2, "m", "n"))
    data, options = DATA.assign(site=site), {"covariates": ["z1", "z2", "site"], "trim": 0.01}
    alone = quick_fit(data[data.arm == 1], **options)
    close(answers(treated(data, target=1, **options).groups[1]), answers(alone), 1e-6)


@pytest.mark.parametrize("only", ["a", "z"], ids=["first_level", "last_level"])
@pytest.mark.parametrize("covariates", [["z1", "site"], "z1 + C(site)"])
def test_a_category_that_an_arm_must_guess_at_is_named(only, covariates):
    data = DATA.assign(site=np.where((DATA.arm == 0) & (DATA.index % 5 == 0), only, np.where(DATA.z2 > 0, "m", "n")))
    for target, expected in ((None, [1]), (0, [1]), (1, [])):
        arms = treated(data, covariates=covariates, target=target).groups
        guessed = [arm for arm, fit in arms.items() for text in fit.warnings if "a guess" in text and "site" in text]
        assert guessed == expected


def test_a_cox_stratum_in_one_arm_is_refused():
    data = DATA.assign(site=np.where((DATA.arm == 0) & (DATA.index % 3 == 0), "a", "b"))
    with pytest.raises(ltdr.DataError, match=r"arm = 1.*strat"):
        treated(data, event_model=ltdr.Cox(strata=["site"]))


def test_a_copy_of_the_arm_leaves_each_arms_own_models():
    fit = treated(DATA.assign(copy=DATA.arm), covariates=["z1", "z2", "copy"], treatment_covariates=["z1", "z2"])
    close(answers(fit), answers(treated()), 1e-7)
    separated = treated(DATA.assign(copy=DATA.arm), treatment_covariates=["copy"])
    assert set(fitted_of(separated).weightings["dr"].propensity.ravel()) == {0.01, 0.99}


def test_rows_without_a_treatment_or_a_covariate():
    data, folds = DATA.assign(arm=DATA.arm.mask(DATA.index < 7), z1=DATA.z1.mask(DATA.index == 7)), np.arange(500) % 2
    with pytest.raises(ltdr.DataError, match="'arm' is missing"):
        treated(data)
    fit = treated(data, invalid="drop", folds=folds, target=1)
    close(answers(fit), answers(treated(DATA[8:], folds=folds[8:], target=1)))
    assert (fit.n_dropped, fit.n_subjects, fit.groups[DATA.arm[7]].n_dropped) == (8, 492, 1)


def test_episodes_are_joined_unless_the_treatment_changes():
    data, middle = DATA.assign(id=DATA.index), (DATA.entry + DATA.exit) / 2
    episodes = pd.concat([data.assign(exit=middle, event=0), data.assign(entry=middle)], ignore_index=True)
    close(answers(treated(episodes, id="id")), answers(treated()))
    with pytest.raises(ltdr.DataError, match="'arm'"):
        treated(episodes.assign(arm=episodes.arm.mask(episodes.index == 0, 0)), id="id")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "arm"}, "treatment or by"),
        ({"methods": "ipw_q"}, "ipw_q"),
        ({"target": 2}, "one of the arms"),
        ({"treatment": None, "target": 1}, "target needs"),
        ({"treatment": "event"}, "cannot also be the treatment"),
        ({"treatment": "z1"}, "2 to 50"),
        ({"covariates": "z1 * arm"}, "is the treatment"),
        ({"treatment_covariates": ["exit"]}, "cannot also be a covariate"),
        ({"treatment_model": "forest"}, "treatment_model must be"),
        ({"treatment_model": KNeighborsClassifier()}, "no sample_weight"),
        ({"treatment_model": make_pipeline(StandardScaler(), KNeighborsClassifier())}, "no sample_weight"),
        ({"treatment_model": GridSearchCV(KNeighborsClassifier(), {})}, "no sample_weight"),
        ({"data": DATA.assign(event=DATA.event * DATA.arm)}, "arm = 0.*no events"),
        ({"data": DATA.assign(z1=DATA.z1.where(DATA.arm == 0)), "invalid": "drop"}, "arm = 1"),
        ({"folds": "arm"}, "fewer folds"),
    ],
)
def test_refusals_name_their_cause(options, message):
    with pytest.raises(ltdr.DataError, match=message):
        treated(**options)
