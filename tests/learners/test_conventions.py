"""What holds for every learner: subclasses are called, rows are not mispaired, and weights count."""

import pickle

import lifelines
import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.support import DATA, Z, close, cohort, estimates, quick_fit

FOREST = {"n_estimators": 20, "random_state": 0}


@pytest.mark.parametrize(
    ("parent", "options"),
    [
        (ltdr.Cox, {}),
        (ltdr.Cox, {"strata": "z2"}),
        (ltdr.ProductLimit, {}),
        (ltdr.RelativeRiskForest, FOREST),
        (ltdr.Lifelines, {"fitter": lifelines.CoxPHFitter()}),
    ],
)
@pytest.mark.parametrize("name", ["dropout", "short_follow_up"])
def test_a_subclass_that_changes_nothing_is_called_and_changes_nothing(parent, options, name):
    calls = set()

    class Spy(parent):
        def fit(self, *arguments, **keywords):
            calls.add("fit")
            return super().fit(*arguments, **keywords)

        def predict_survival(self, X, times):
            calls.add("predict")
            return super().predict_survival(X, times)

    spied, plain = (
        quick_fit(cohort(name), event_model=kind(**options), entry_model=kind(**options), folds=2)
        for kind in (Spy, parent)
    )
    assert calls == {"fit", "predict"} and isinstance(spied.models["event"][0], Spy)
    close(estimates(spied), estimates(plain), 1e-7)


def test_what_a_subclass_does_reaches_the_estimate_and_the_bootstrap():
    class WithoutZ1(ltdr.Cox):
        def fit(self, X, y, weights=None):
            return super().fit(X.drop(columns="z1"), y, weights)

    data = cohort().assign(site=["rare"] * 2 + ["a", "b"] * 149)  # some resamples lack the rare site
    ours = quick_fit(data, covariates=[*Z, "site"], event_model=WithoutZ1(), bootstrap=20, exact=True)
    plain = quick_fit(data, covariates=[*Z, "site"], event_covariates=["z2", "site"], bootstrap=20, exact=True)
    for column in ("estimate", "se"):
        close(estimates(ours, column=column), estimates(plain, column=column), 1e-6)


@pytest.mark.parametrize(
    "learner", [ltdr.Cox(), ltdr.RelativeRiskForest(**FOREST), ltdr.Lifelines(lifelines.CoxPHFitter())]
)
def test_labels_in_another_order_are_refused(learner):
    data = pd.read_csv(DATA / "cases" / "misaligned_index.csv").assign(w=1.0)
    X, moved = data[["z"]], data.sort_values("exit")
    calls = [lambda: learner.fit(X, moved), lambda: learner.fit(X, data, moved.w)]
    calls += [lambda: learner.fit(X, dict(moved)), lambda: ltdr.ProductLimit().fit(None, data, moved.w)]
    if isinstance(learner, ltdr.RelativeRiskForest):
        learner.fit(X, data)
        calls += [lambda: learner.score(X, moved), lambda: learner.predict_path(X, moved, 70)]
        calls += [lambda: learner.brier_score(sample_weight=moved.w), lambda: learner.tune(X, moved)]
    for call in calls:
        with pytest.raises(ltdr.DataError, match="same row labels in different orders"):
            call()


def test_arrays_and_unrelated_labels_go_by_position():
    data = pd.read_csv(DATA / "cases" / "misaligned_index.csv").sort_values("exit")
    for X in (data[["z"]], data[["z"]].to_numpy(), data[["z"]].set_axis(range(1000, 1000 + len(data)))):
        close(ltdr.Cox().fit(X, data).coef_, [0.4951], 5e-5)


@pytest.mark.parametrize("learner", [ltdr.Cox(), ltdr.Lifelines(lifelines.CoxPHFitter())])
def test_sampling_weights_give_the_robust_error_of_r(learner):
    data = pd.read_csv(DATA / "cases" / "weighted_cox_p_values.csv")
    learner.fit(data[["z"]], data, data.w)
    for model in (pickle.loads(pickle.dumps(learner)), learner):
        close(model.coefficients().se, [0.2578], 5e-5)
        close(model.coefficients().p, [0.27], 5e-3)
    close(learner.fit(data[["z"]], data, data.w.round()).coefficients().se, [0.004], 5e-4)


def test_the_out_of_bag_brier_score_is_weighted():
    data, rng = cohort("uncensored"), np.random.default_rng(0)
    trained, given = rng.exponential(size=(2, len(data))) * (np.arange(len(data)) % 7 > 0)
    forest = ltdr.RelativeRiskForest(40, random_state=0).fit(data[Z], data, trained)
    predicted = forest.predict_oob([3.0])[:, 0] / np.diag(forest.predict_oob(data.entry))
    entered = (data.entry < 3).to_numpy()
    errors = ((data.exit > 3).to_numpy() - predicted)[entered] ** 2
    close(forest.brier_score(times=3), np.average(errors, weights=trained[entered]))
    close(forest.brier_score(sample_weight=given, times=3), np.average(errors, weights=given[entered]))
    with pytest.raises(ltdr.DataError, match="weight of 0 in fit"):
        forest.brier_score(sample_weight=given + 1)
