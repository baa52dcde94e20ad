"""The native learners against survival, called both directly and through the bridge."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter

import ltdr_bridge as ltdr
from ltdr_bridge import r as bridge
from tests.backends.support import numbers, real_cohort, run_r
from tests.support import close, quick_fit, random_cohort

pytestmark = pytest.mark.usefixtures("r")
CONTROL = "control = coxph.control(eps = 1e-11, iter.max = 100)"


def cohort(times):
    rng = np.random.default_rng(4)
    data = random_cohort(4, 250, tied=times != "continuous")
    if times == "near_tied":
        data = data.assign(entry=data.entry + rng.uniform(0, 1e-10, 250), exit=data.exit + rng.uniform(0, 1e-10, 250))
    return data.assign(arm=rng.choice(list("abc"), 250), site=rng.choice(["x", "y"], 250), w=rng.uniform(0.3, 3, 250))


@pytest.mark.parametrize("times", ["continuous", "tied", "near_tied"])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("strata", [None, "site"])
def test_cox(times, ties, weighted, strata):
    data = cohort(times).assign(**({} if weighted else {"w": 1.0}))
    formula = "Surv(entry, exit, event) ~ z1 + arm" + " + strata(site)" * bool(strata)
    model = run_r(f'coxph({formula}, d, weights = w, ties = "{ties}", robust = FALSE, model = TRUE, {CONTROL})', d=data)
    curves = numbers(
        "sapply(1:4, function(i) summary(survfit(m, d[i, ]), times = c(1.2, 2.7, 4.1), extend = TRUE)$surv)",
        m=model,
        d=data,
    )
    hazard = numbers("b <- basehaz(m, centered = FALSE); b$hazard[survfit(m)$n.event > 0]", m=model)
    for learner in (ltdr.Cox, bridge.Cox):
        ours = learner(ties=ties, strata=strata).fit(data[["z1", "arm"] + ["site"] * bool(strata)], data, data.w)
        close(ours.coef_, numbers("coef(m)", m=model), 1e-8)
        close(ours.covariance_.ravel(), numbers("vcov(m)", m=model), 1e-8)
        close(ours.baseline_hazard().cumulative_hazard, hazard, 1e-8)
        close(ours.predict_survival(data.head(4), [1.2, 2.7, 4.1]).ravel(), curves, 1e-8)


@pytest.mark.parametrize("name", ["channing", "flchain", "myeloma"])
def test_cox_on_real_cohorts(name):
    data, options = real_cohort(name)
    model = run_r(
        f"coxph(Surv(entry, exit, event) ~ {' + '.join(options['covariates'])}, d, model = TRUE, {CONTROL})", d=data
    )
    ours = ltdr.Cox().fit(data[options["covariates"]], data[["entry", "exit", "event"]])
    close(ours.coef_, numbers("coef(m)", m=model), 1e-8)
    close(ours.covariance_.ravel(), numbers("vcov(m)", m=model), 1e-8)
    hazard = numbers("basehaz(m, centered = FALSE)$hazard[survfit(m)$n.event > 0]", m=model)
    np.testing.assert_allclose(ours.baseline_hazard().cumulative_hazard, hazard, rtol=1e-8)


def test_ridge():
    data = cohort("tied")
    expected = numbers(f"coef(coxph(Surv(entry, exit, event) ~ ridge(z1, z2, theta = 7), d, {CONTROL}))", d=data)
    close(ltdr.Cox(penalty=7).fit(data[["z1", "z2"]], data).coef_, expected, 1e-8)


@pytest.mark.parametrize("times", ["continuous", "near_tied"])
def test_product_limit_and_its_errors(times):
    data = cohort(times)
    ask = "summary(survfit(Surv(entry, exit, event) ~ 1, d, {}), times = c(1.2, 2.7))${}"
    for learner in (ltdr.ProductLimit, bridge.ProductLimit):
        ours = learner().fit(None, data, data.w).predict_survival(None, [1.2, 2.7])[0]
        close(ours, numbers(ask.format("weights = w", "surv"), d=data))
    ours = quick_fit(data, methods="product_limit").survival([1.2, 2.7]).se
    close(ours, numbers(ask.format("id = seq_along(w), robust = TRUE", "std.err"), d=data))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("weights", ["sampling", "whole"])
@pytest.mark.parametrize("subjects", ["rows", "split", "recurrent"])
def test_the_error_is_robust_when_that_of_coxph_is(ties, weights, subjects):
    data = cohort("tied").assign(id=np.arange(250))
    data["w"] = data.w if weights == "sampling" else np.ceil(data.w)
    if subjects != "rows":
        middle = (data.entry + data.exit) / 2
        earlier = data.assign(exit=middle, event=(data.id % 3 == 0) * int(subjects == "recurrent"))
        data = pd.concat([earlier, data.assign(entry=middle)], ignore_index=True)
    call = f'Surv(entry, exit, event) ~ z1 + arm + strata(site), d, weights = w, ties = "{ties}", {CONTROL}'
    expected = numbers(f"sqrt(diag(vcov(coxph({call}{', id = id' * (subjects != 'rows')}))))", d=data)
    learners = [ltdr.Cox(ties=ties, strata="site"), bridge.Cox(ties=ties, strata="site")]
    learners += [ltdr.Lifelines(CoxPHFitter(strata=["site"]))] * (ties == "efron")
    y = data.drop(columns="id") if subjects == "rows" else data
    for learner in learners:
        close(learner.fit(data[["z1", "arm", "site"]], y, data.w).coefficients().se, expected, 1e-6)
