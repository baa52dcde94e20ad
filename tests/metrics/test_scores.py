"""Concordance, Brier score and calibration, against R, plain loops and a known truth."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ltdr_bridge as ltdr
from tests.backends.support import numbers
from tests.results.test_prediction import CONTROL, DATA, cohort
from tests.stored.own_learners import OwnLearner
from tests.support import Fixed, Z, close

GRID = np.arange(1, 801) / 100


class OwnPredictions(ltdr.Cox):
    def predict_survival(self, X, times):
        return super().predict_survival(X, times)


def exponential(slope, rate=0.3):
    return Fixed(GRID, lambda X, t: np.exp(-rate * np.exp(slope * X[["z"]].to_numpy()) * t))


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("strata", [None, "site"])
def test_concordance_is_that_of_r(r, tied, weighted, strata):
    data = cohort(tied).assign(**({} if weighted else {"w": 1.0}))
    data = data.assign(z1=data.z1.round()) if tied else data
    formula = "Surv(entry, exit, event) ~ z1 + z2" + " + strata(site)" * bool(strata)
    expected = numbers(f"concordance(coxph({formula}, d, weights = w, model = TRUE, {CONTROL}))$concordance", d=data)
    X, weights = data[Z + ["site"] * bool(strata)], data.w if weighted else None
    for learner in (ltdr.Cox, ltdr.r.Cox, OwnPredictions):
        close(ltdr.concordance(learner(strata=strata).fit(X, data, weights), X, data, weights), expected, 1e-12)


def test_concordance_by_hand():
    y = pd.DataFrame({"entry": [0, 0, 0, 2, 0], "exit": [2, 2, 2, 5, 4], "event": [1, 1, 0, 0, 1]})
    X, weights = pd.DataFrame({"z": [3.0, 1, 1, 0, 2]}), [1, 2, 3, 4, 5]
    # Rows 0 and 1 each meet rows 2 and 4, but neither each other nor row 3, which only row 4 meets.
    close(ltdr.concordance(exponential(1), X, y, weights), (3 + 5 + 6 / 2 + 20) / (3 + 5 + 6 + 10 + 20))
    close(ltdr.concordance(ltdr.ProductLimit().fit(None, y), None, y), 0.5)


def test_curves_that_reach_zero_rank_highest():
    y = pd.DataFrame({"entry": 0, "exit": [1, 2, 3, 4], "event": 1})
    assert ltdr.concordance(exponential(1), pd.DataFrame({"z": [12.0, 7, 5, 0]}), y) == 1


def test_a_forest_is_ranked_by_its_mean_cumulative_hazard():
    forest, data = ltdr.RelativeRiskForest(10, random_state=0).fit(DATA[Z][:40], DATA[:40]), DATA[40:]
    assert 20 <= len(forest.times_) < 40  # so one jump is left out at each end
    hazard = -np.log(forest.predict_survival(data, forest.times_[:-1]))
    risk, exit = (hazard - hazard[:, :1]).mean(axis=1).round(10), data.exit.to_numpy()
    pairs = (data[["event"]].to_numpy() == 1) & (exit[:, None] < exit) & (exit[:, None] > data.entry.to_numpy())
    close(ltdr.concordance(forest, data, data), np.mean(np.sign(risk[:, None] - risk)[pairs] + 1) / 2)


@pytest.mark.parametrize("kind", ["own", "array", "pipeline", "own pipeline", "search"])
def test_every_kind_of_model_is_scored_alike(kind):
    cox, X = ltdr.Cox(ties="breslow"), DATA[Z].to_numpy() if kind == "array" else DATA[Z]
    model = {
        "pipeline": make_pipeline(StandardScaler(), "passthrough", ltdr.Cox(ties="breslow")),
        "own pipeline": make_pipeline(StandardScaler(), OwnLearner()),
        "search": GridSearchCV(ltdr.Cox(), {"ties": ["breslow"]}, cv=2),
    }.get(kind, OwnLearner())
    y = DATA[["entry", "exit", "event"]]
    model.fit(X, y), cox.fit(X, y)
    close(ltdr.brier_score(model, X, y, DATA.w), cox.brier_score(X, y, DATA.w))
    for score in (ltdr.concordance, ltdr.calibration):
        close(score(model, X, y, DATA.w), score(cox, X, y, DATA.w), 1e-8)


def test_brier_score_by_hand():
    y, X = pd.DataFrame({"entry": [0, 1, 3], "exit": [1.5, 4, 5], "event": 1}), pd.DataFrame({"z": [0.0, 0, 0]})
    expected = (np.exp(-0.6) ** 2 + 3 * (1 - np.exp(-0.3)) ** 2) / 4
    close(ltdr.brier_score(exponential(1), X, y, [1, 3, 9], times=2), expected)


def dependent_entry(n):
    """The frail enter late and are censored early, so the risk sets are unlike the sample."""
    rng = np.random.default_rng(0)
    z = rng.uniform(-1.5, 1.5, n)
    entry, time = 3 * rng.random(n) ** np.exp(-1.5 * z), rng.exponential(1 / (0.3 * np.exp(z)))
    end = entry + rng.exponential(3 * np.exp(-z / 2))
    return pd.DataFrame({"z": z, "entry": entry, "exit": np.minimum(time, end), "event": time < end})[time > entry]


@pytest.mark.parametrize("groups", [1, 4])
def test_a_true_model_is_calibrated_and_wrong_ones_are_not(groups):
    data = dependent_entry(20_000)

    def covered(model):
        table = ltdr.calibration(model, data[["z"]], data, given=1, time=3, groups=groups, level=0.999)
        return table.predicted.between(table.lower, table.upper), table

    inside, table = covered(exponential(1))
    assert inside.all() and len(table) == groups and table.predicted.is_monotonic_increasing
    assert not covered(exponential(1, rate=0.4))[0].any()
    if groups > 1:  # a wrong slope errs both ways, which can cancel in one group
        assert not covered(exponential(2))[0].iloc[[0, -1]].any()
    else:  # the plain mean of the predictions would condemn the true model
        z = data.query("exit > 1 and entry < 3").z
        assert np.mean(1 - np.exp(-0.6 * np.exp(z))) > table.upper[0]


def test_pooling_a_model_s_jumps_changes_little(monkeypatch):
    data = dependent_entry(3000)
    exact = ltdr.calibration(exponential(1), data[["z"]], data, given=1, time=4)
    monkeypatch.setattr("ltdr_bridge.metrics.calibration.MOST_CELLS", 60)
    close(ltdr.calibration(exponential(1), data[["z"]], data, given=1, time=4).predicted, exact.predicted, 0.002)


@pytest.mark.parametrize("weights", ["k", "w"])
def test_observed_risk_is_that_of_survfit(r, weights):
    data = cohort(tied=True)
    cox = ltdr.Cox().fit(data[["z2"]], data)
    table = ltdr.calibration(cox, data, data, data[weights], given=1, time=3)
    code = f"""s <- summary(survfit(Surv(entry, exit, event) ~ z2, d, weights = {weights}, start.time = 1.01,
        conf.type = "log-log", id = seq_along(z2), robust = {str(weights == "w").upper()}), times = 3)
        1 - c(s$surv, s$upper, s$lower)"""
    expected = numbers(code, d=data).reshape(3, 2).T
    close(table.observed, expected[:, 0])
    # R's robust variance sums each subject's terms before squaring them; the two agree only in expectation.
    close(table[["lower", "upper"]], expected[:, 1:], 1e-10 if weights == "k" else 0.01)


def test_a_product_limit_curve_is_calibrated_on_its_own_rows():
    data = cohort(tied=True)
    table = ltdr.calibration(ltdr.ProductLimit().fit(None, data, data.w), None, data, data.w)
    assert len(table) == 1 and 0.1 < table.observed[0] < 0.9
    close(table.predicted, table.observed)


def test_whole_weights_are_repeated_rows():
    cox, weights = ltdr.Cox().fit(DATA[Z], DATA), DATA.k - 1
    copies = DATA.loc[DATA.index.repeat(weights)]
    close(ltdr.concordance(cox, DATA, DATA, weights), ltdr.concordance(cox, copies, copies))
    tables = ltdr.calibration(cox, DATA, DATA, weights), ltdr.calibration(cox, copies, copies)
    close(*(table.drop(columns=["rows", "events"]).fillna(-1) for table in tables))


def test_the_plot_shows_the_table():
    cox = ltdr.Cox().fit(DATA[Z], DATA)
    ax, table = (show(cox, DATA, DATA, given=1, time=3) for show in (ltdr.plot_calibration, ltdr.calibration))
    close(ax.lines[0].get_xydata(), table[["predicted", "observed"]])
    assert ax.get_xlabel() == "Predicted risk from 1 to 3"


def test_thin_risk_sets_and_late_times_are_reported():
    y = pd.DataFrame({"entry": [0, 4, 4], "exit": [1, 5, 6], "event": 0})
    with pytest.warns(ltdr.LTDRWarning) as caught:
        ltdr.calibration(exponential(1), pd.DataFrame({"z": [0.0] * 3}), y, given=0, time=7)
    assert [str(found.message)[:20] for found in caught] == ["Time 7 is beyond the", "Almost nobody is und"]


@pytest.mark.parametrize("score", [ltdr.concordance, ltdr.brier_score, ltdr.calibration])
def test_refusals(score):
    own = OwnLearner().fit(DATA[Z], DATA)
    for arguments, message in [
        ((ltdr.Cox(), DATA[Z], DATA), "not fitted"),
        ((OwnLearner(), DATA[Z], DATA), "no times_"),
        ((make_pipeline(StandardScaler(), ltdr.Cox()), DATA[Z], DATA), "not fitted"),
        (("cox", DATA[Z], DATA), "must be a fitted learner"),
        ((own, DATA[Z][:9], DATA), "X has 9 rows"),
        ((own, DATA[Z][::-1], DATA), "different orders"),
        ((own, DATA[Z], DATA.assign(event=0)), "no events"),
        ((own, DATA[Z], DATA, -DATA.w), "negative"),
    ]:
        with pytest.raises(ltdr.DataError, match=message):
            score(*arguments)
