"""Partial dependence, importance and the forest's risk score."""

import numpy as np
import pandas as pd
import pytest
from sklearn import inspection
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ltdr_bridge as ltdr
from ltdr_bridge.data.design import Design
from ltdr_bridge.learners.inputs import read_outcome
from ltdr_bridge.metrics.brier import BrierScore
from ltdr_bridge.report.page import offscreen_axes
from tests.support import Fixed, Z, close, quick_fit

DATA = ltdr.simulate("biomarker", 600, 0).observed.assign(noise=np.resize(["a", "$b$", "c"], 600))
X = DATA[[*Z, "noise"]]


@pytest.fixture(scope="module")
def forest():
    return ltdr.RelativeRiskForest(random_state=0).fit(X, DATA)


def test_partial_dependence_of_a_known_model():
    model = Fixed(np.arange(1, 9) / 2, lambda X, t: np.exp(-np.exp(X[["z1"]].to_numpy() + X[["z2"]].to_numpy()) * t))
    model.fit(DATA[Z], DATA)
    rows = DATA[Z][::-7]
    table = ltdr.partial_dependence(model, rows, "z1", [2, 1.5], values=[0.5, -1], given=1)
    assert table[["value", "time"]].to_numpy().tolist() == [[0.5, 2], [0.5, 1.5], [-1, 2], [-1, 1.5]]
    close(table.survival, [np.exp(-np.exp(v + rows.z2) * (t - 1)).mean() for v in (0.5, -1) for t in (2, 1.5)])
    each = ltdr.partial_dependence(model, rows, "z1", 2, values=0, individual=True)
    close(each.survival - np.exp(-2 * np.exp(rows.z2)), 0)


def test_one_model_has_one_dependence_in_every_form():
    expected = ltdr.partial_dependence(ltdr.Cox().fit(DATA[Z], DATA), DATA[Z], "z1", 3)
    assert len(expected) == 20 and (np.diff(expected.survival) < 0).all()
    close(ltdr.partial_dependence(quick_fit(DATA), DATA, "z1", 3), expected)
    scaled = make_pipeline(StandardScaler(), ltdr.Cox()).fit(DATA[Z].to_numpy(), DATA)
    close(ltdr.partial_dependence(scaled, DATA[Z].to_numpy(), 0, 3), expected, 1e-6)


def test_the_plots_show_the_tables(forest):
    table = ltdr.partial_dependence(forest, X, "noise", [2, 3])
    ax = ltdr.plot_partial_dependence(forest, X, "noise", [2, 3], individual=True, ax=offscreen_axes()[1])
    close(ax.lines[-1].get_ydata(), table.query("time == 3").survival)
    assert len(ax.lines) == 102 and ax.get_xticklabels()[0].get_text() == r"\$b\$"
    ax = ltdr.plot_importance(importance := forest.permutation_importance(), offscreen_axes()[1])
    close(ax.lines[0].get_xdata(), sorted(importance.importance, reverse=True))
    assert ax.get_yticklabels()[0].get_text() == "z1" and importance.lower[0] > 0 > importance.lower[2]
    with pytest.raises(ltdr.DataError, match="not trained on|not seen in training"):
        ltdr.partial_dependence(forest, X, "noise", 3, values=["d"])


def test_the_influences_on_a_brier_score_are_its_slopes_in_the_weights():
    rows, model = DATA[:40].assign(event=1), ltdr.Cox().fit(DATA[Z], DATA)

    def score(weights):
        return ltdr.brier_score(model, rows[Z], rows, weights, times=[2.5, 3.5])

    slopes = [(score(1 + 1e-6 * own) - score(None)) / 1e-6 for own in np.eye(40)]
    found = BrierScore(Design.empty(40), read_outcome(rows), None, [2.5, 3.5], "after_entry")
    close(found.with_influences(model.curves_for(model.read_rows(rows[Z])))[1], slopes, 1e-7)


def test_scikit_learn_inspects_the_risk_score():
    forest = ltdr.RelativeRiskForest(30, random_state=0).fit(DATA[Z], DATA)
    risks = forest.predict(DATA[Z])
    assert pd.Series(risks).corr(DATA.z1 + 0.4 * DATA.z2) > 0.7
    forest.feature_names_in_ = None  # as SHAP's KernelExplainer does
    close(forest.predict(DATA[Z].to_numpy()[:3]), risks[:3])
    close(ltdr.concordance(risks, None, DATA), ltdr.concordance(forest, DATA[Z], DATA))
    found = inspection.partial_dependence(forest, DATA[Z], ["z1"], grid_resolution=3)
    close(found["average"][0], [forest.predict(DATA[Z].assign(z1=value)).mean() for value in found["grid_values"][0]])
