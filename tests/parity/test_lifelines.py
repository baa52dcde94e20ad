import functools
import pickle

import lifelines
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ltdr_bridge as ltdr
from ltdr_bridge.simulation.draw import simulate
from tests.support import EXPECTED, Z, close, cohort, estimates, quick_fit


@pytest.mark.parametrize("name", EXPECTED)
def test_the_backend_gives_the_reference_values(name):
    fit = quick_fit(cohort(name), backend="lifelines", censoring=EXPECTED[name]["censoring"], methods=["dr", "ipw_q"])
    close(estimates(fit), EXPECTED[name]["dr"] + EXPECTED[name]["ipw_q"], 1e-7)
    assert isinstance(fit.models["event"][0].fitter_, lifelines.CoxPHFitter)
    assert not [message for message in fit.warnings if "lifelines" in message]


def test_strata_and_hostile_names():
    data = cohort("whole_units").rename(columns={"z1": "1/0 + x", "z2": "site"})
    X = data[["1/0 + x", "site"]]
    theirs = ltdr.Lifelines(lifelines.CoxPHFitter(strata=["site"])).fit(X, data)
    close(theirs.predict_survival(X, [2, 4]), ltdr.Cox(strata="site").fit(X, data).predict_survival(X, [2, 4]), 1e-7)


@pytest.mark.parametrize(
    ("fitter", "noise"),
    [
        ("WeibullAFTFitter", stats.gumbel_l),
        ("LogNormalAFTFitter", stats.norm),
        ("LogLogisticAFTFitter", stats.logistic),
    ],
)
def test_parametric_models_maximise_the_truncated_likelihood(fitter, noise):
    data = cohort().query("entry > 0.5")
    x, weights = np.column_stack((np.ones(len(data)), data[Z])), 1 + data.z1.to_numpy() ** 2

    def residual(parameters, time):
        return (np.log(np.asarray(time)) - x @ parameters[:3]) / np.exp(parameters[3])

    def loss(p):
        at_exit = np.where(data.event, noise.logpdf(residual(p, data.exit)) - p[3], noise.logsf(residual(p, data.exit)))
        return -weights @ (at_exit - noise.logsf(residual(p, data.entry)))

    best = optimize.minimize(loss, [1, 0, 0, -1]).x
    expected = noise.sf(residual(best, 3.3)) / noise.sf(residual(best, data.entry.min()))
    model = ltdr.Lifelines(getattr(lifelines, fitter)()).fit(data[Z], data, weights)
    close(model.predict_survival(data, [0, 3.3]), np.column_stack((np.ones(len(data)), expected)), 1e-3)


@pytest.mark.parametrize(
    "models", [{"event_model": "weibull"}, {"entry_model": "lognormal"}, {"entry_model": "loglogistic"}]
)
def test_a_parametric_model_beside_a_right_cox_model_finds_the_truth(models):
    simulation = simulate("censored_after_entry", 1500, 0)
    row = quick_fit(simulation.observed, **models).survival(3).iloc[0]
    assert abs(row.estimate - simulation.truth) < 3 * row.se < 0.08


def test_no_covariates_and_wrong_requests():
    plain = estimates(quick_fit(cohort(), covariates=None))
    close(estimates(quick_fit(cohort(), covariates=None, backend="lifelines")), plain)
    close(estimates(quick_fit(cohort(), covariates=None, event_model="weibull")), plain, 0.02)
    with pytest.raises(ltdr.DataError, match="lifelines backend does not have"):
        quick_fit(cohort(), backend="lifelines", event_model="forest")
    with pytest.raises(ltdr.DataError, match="wrap it"):
        quick_fit(cohort(), event_model=lifelines.CoxPHFitter())
    with pytest.raises(ltdr.DataError, match="Lifelines takes"):
        quick_fit(cohort(), event_model=ltdr.Lifelines(lifelines.AalenAdditiveFitter()))


NOISE = {"WeibullAFTFitter": stats.gumbel_l, "LogNormalAFTFitter": stats.norm, "LogLogisticAFTFitter": stats.logistic}


@functools.cache
def channing_maximum(fitter, role, with_year):
    """The rows in years, the maximum that a simplex search finds, a time, and the survival then."""
    data = ltdr.load_channing().query("exit > entry")
    y = pd.DataFrame({"entry": data.entry / 12, "exit": data.exit / 12, "event": data.died.astype(int)})
    X = pd.DataFrame({"male": 1.0 * (data.sex == data.sex.iloc[0])})
    if with_year:
        X["year"] = np.random.default_rng(0).integers(1964, 1976, len(X))
    if role == "entry":
        y = pd.DataFrame({"entry": -y.exit, "exit": -y.entry, "event": 1})
    entry, exit = (y[["entry", "exit"]] - min(y.entry.min(), 0)).to_numpy().T
    x, noise = np.column_stack((np.ones(len(X)), (X - X.mean()) / X.std())), NOISE[fitter]

    def residual(p, time):
        return (np.log(np.maximum(time, 1e-300)) - x @ p[1:]) / np.exp(p[0])

    def loss(p):
        at_exit = residual(p, exit)
        terms = np.where(y.event, noise.logpdf(at_exit) - p[0] - np.log(exit), noise.logsf(at_exit))
        return -(terms - noise.logsf(residual(p, entry))).sum()

    start = [-2, np.log(exit.mean()), *[0.01] * X.shape[1]]
    best = optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-7, "maxfev": 5000})
    time = np.median(exit)
    survival = noise.sf(residual(best.x, time)) / noise.sf(residual(best.x, entry.min()))
    return X, y, -best.fun, time + min(y.entry.min(), 0), survival


@pytest.mark.filterwarnings("error::ltdr_bridge.LTDRWarning")
@pytest.mark.parametrize("fitter", NOISE)
@pytest.mark.parametrize("role", ["event", "entry"])
@pytest.mark.parametrize(("unit", "with_year"), [(1, False), (1, True), (12, True)])
def test_the_maximum_is_reached_in_any_units(fitter, role, unit, with_year):
    X, y, maximum, time, survival = channing_maximum(fitter, role, with_year)
    model = ltdr.Lifelines(getattr(lifelines, fitter)()).fit(X, y * [unit, unit, 1])
    close(model.fitter_.log_likelihood_ + y.event.sum() * np.log(unit), maximum, 1e-5)
    close(pickle.loads(pickle.dumps(model)).predict_survival(X, time * unit)[:, 0], survival, 1e-5)
    assert np.isfinite(model.fitter_.summary["se(coef)"]).all()


@pytest.mark.parametrize("fitter", NOISE)
def test_a_likelihood_without_a_maximum_is_reported(fitter):
    data = cohort()
    X = data[["z1"]].assign(spared=1.0 * ((data.event == 0) & (data.index % 2 == 0)))
    with pytest.warns(ltdr.LTDRWarning, match="did not reach a maximum"):
        ltdr.Lifelines(getattr(lifelines, fitter)()).fit(X, data)


@pytest.mark.filterwarnings("ignore:With l1_ratio")
@pytest.mark.parametrize(
    "options", [{"penalizer": 0.1}, {"model_ancillary": True}, {"penalizer": 0.05, "l1_ratio": 0.5}]
)
def test_a_fitter_keeps_its_own_settings(options):
    data = cohort()[[*Z, "entry", "exit", "event"]]
    theirs = lifelines.WeibullAFTFitter(**options).fit(data, "exit", "event", entry_col="entry")
    ours = ltdr.Lifelines(lifelines.WeibullAFTFitter(**options)).fit(data[Z], data).fitter_
    close(ours.params_.to_numpy(), theirs.params_.to_numpy(), 1e-3)
