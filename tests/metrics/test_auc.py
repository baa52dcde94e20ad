"""The AUC, and the scores of a Fit, of a vector of risks and of a cause."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import ltdr_bridge as ltdr
from tests.support import Z, close, cohort, quick_fit

DATA = cohort("treated").assign(w=np.arange(500) % 3 + 0.5, cause=lambda d: d.event * (1 + d.index % 2))
COMPLETE = DATA.assign(entry=0.0, event=1, cause=1 + DATA.index % 2)


@pytest.mark.parametrize("weights", [None, DATA.w])
@pytest.mark.parametrize("given", [None, 2])
@pytest.mark.parametrize("cause", [None, 2])
def test_with_complete_data_it_is_the_ordinary_auc(weights, given, cause):
    risks, y = DATA.z1.round(1), COMPLETE.assign(event=COMPLETE.cause if cause else 1)
    found = ltdr.auc(risks, DATA[Z], y, weights, times=[4, 3], given=given, cause=cause)
    kept = y.exit > (given or 0)
    for time, value in zip([4, 3], found.auc, strict=True):
        cases = (y.exit <= time) & (y.event == (cause or 1))
        close(value, roc_auc_score(cases[kept], risks[kept], sample_weight=None if weights is None else weights[kept]))


@pytest.mark.parametrize(("design", "cause"), [("biomarker", None), ("two_causes", 1)])
def test_it_is_that_of_the_population_under_dependent_entry(design, cause):
    """The risk is z2 alone, while z1 drives both entry and the event. The Monte Carlo error is about 0.004."""
    drawn = ltdr.simulate(design, 30_000, 0)
    full, seen = drawn.full, drawn.observed
    cases = (full.event_time <= 3) & (full.get("cause", 1) == 1)
    truth = roc_auc_score(cases, full.z2)
    close(ltdr.auc(seen.z2, seen[Z], seen, times=3, cause=cause).auc, truth, 0.012)
    known = seen[(seen.exit > 3) | (seen.event > 0)]
    assert abs(roc_auc_score((known.exit <= 3) & (known.event == 1), known.z2) - truth) > 0.024


def test_a_fit_a_learner_and_its_risks_score_alike():
    train, test = DATA[:250], DATA[250:]
    learner, fit = ltdr.Cox().fit(train[Z], train), quick_fit(train)
    risks = test[Z] @ learner.coef_
    for model in (fit, risks):
        close(ltdr.concordance(model, test, test, test.w), ltdr.concordance(learner, test[Z], test, test.w))
        close(ltdr.auc(model, test[Z], test), ltdr.auc(learner, test[Z], test))
    close(ltdr.auc(fit, test, test), ltdr.auc(learner, test, test))  # neither adjusts for the other columns
    close(ltdr.brier_score(fit, test, test), ltdr.brier_score(learner, test[Z], test))
    close(ltdr.calibration(fit, test, test).predicted, ltdr.calibration(learner, test[Z], test).predicted, 1e-6)


def test_a_fit_with_groups_predicts_from_each_rows_own():
    fit, y = quick_fit(DATA, by="arm"), COMPLETE
    predicted = fit.predict_survival(DATA, [3], given=0).iloc[:, 0]
    close(ltdr.brier_score(fit, DATA, y, times=3), np.mean(((y.exit > 3) - predicted) ** 2))
    close(ltdr.auc(fit, DATA, y, times=3).auc, roc_auc_score(y.exit <= 3, -predicted))


def test_the_brier_score_of_a_cause_is_that_of_the_uncensored_cohort():
    drawn = ltdr.simulate("two_causes", 20_000, 0)
    seen, full = drawn.observed, drawn.full.query("observed").reset_index(drop=True)
    fit = quick_fit(seen[:1000], causes=[1, 2])
    entered = full[full.entry < 2.5]
    for cause in (1, 2):
        predicted = fit.predict_incidence(entered, [2.5], given="entry")[cause].iloc[:, 0]
        truth = np.mean((((entered.event_time <= 2.5) & (entered.cause == cause)) - predicted) ** 2)
        close(ltdr.brier_score(fit, seen[Z], seen, times=2.5, cause=cause), truth, 0.003)


def test_the_brier_score_says_when_it_leaves_people_out():
    data = ltdr.simulate("short_follow_up", 2000, 0).observed  # nobody is followed for longer than 3
    model = ltdr.Cox().fit(data[Z], data)
    share = (data.entry < 5 - 2.9).sum() / (data.entry < 5).sum()
    for score in (model.brier_score, lambda *given, **more: ltdr.brier_score(model, *given, **more)):
        with pytest.warns(ltdr.LTDRWarning, match="short-follow-up") as caught:
            score(data[Z], data, times=5)
        close(int(str(caught[0].message).split("%")[0].split()[-1]) / 100, share, 0.02)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.brier_score(data[Z], data, times=2.5), model.score(data[Z], data)


@pytest.mark.parametrize(
    ("score", "model", "y", "more", "message"),
    [
        (ltdr.auc, DATA.z1[::-1], DATA, {}, "different orders"),
        (ltdr.concordance, DATA.z1[::-1], DATA, {}, "different orders"),
        (ltdr.concordance, DATA.z1.where(DATA.index > 0), DATA, {}, "risk"),
        (ltdr.concordance, DATA[Z], DATA, {}, "one number for each row"),
        (ltdr.auc, DATA.z1, DATA, {"times": 0.5}, "no AUC at time 0.5"),
        (ltdr.auc, DATA.z1, DATA, {"times": 99}, "no AUC at time 99"),
        (ltdr.auc, DATA.z1, DATA, {"cause": 3}, "no events of the cause 3"),
        (ltdr.auc, DATA.z1, DATA.assign(event=DATA.event.map({0: "alive", 1: "a"})), {"cause": "a"}, "0 for the cens"),
        (ltdr.brier_score, ltdr.Cox(), DATA, {"cause": 1}, "model of all the causes"),
    ],
)
def test_refusals(score, model, y, more, message):
    with pytest.raises(ltdr.DataError, match=message):
        score(model, DATA[Z], y, **more)


def test_a_fit_refuses_rows_that_it_cannot_predict():
    with pytest.raises(ltdr.DataError, match="no prediction for"):
        ltdr.brier_score(quick_fit(DATA), DATA.assign(z1=pd.Series(DATA.z1[1:])), DATA)


@pytest.mark.parametrize(
    ("event", "cause", "expected", "tolerance"),
    [
        (COMPLETE.cause, 1, [0.4948709422, 0.5316143455], 1e-9),
        (DATA.event, None, [0.5454903504, 0.5802297292], 0.01),
        (DATA.cause, 1, [0.5202900593, 0.5800942651], 0.01),
    ],
)
def test_without_truncation_it_is_that_of_risk_regression(event, cause, expected, tolerance):
    """From Score of riskRegression 2022.11.28. Under censoring it is another estimator, with errors over 0.03."""
    y = DATA.assign(entry=0.0, event=event)
    close(ltdr.auc(DATA.z1 + DATA.z2, DATA[Z], y, times=[3, 4], cause=cause).auc, expected, tolerance)
