import lifelines
import numpy as np
import pytest
from scipy import optimize, stats

import ltdr_bridge as ltdr
from ltdr_bridge.simulation.designs import simulate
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
