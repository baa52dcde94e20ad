"""The intervals of a fit's predictions, against `survfit.coxph` and identities."""

import pickle

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.backends.support import numbers
from tests.support import close

COLUMNS = ["estimate", "se", "lower", "upper"]
PEOPLE = pd.DataFrame(
    {"z1": [-0.5, 0.8], "z2": [0.5, -0.5], "site": ["x", "y"], "arm": ["b", "a"], "age": [2.0, 2.5]}, index=["p", "q"]
)


def cohort(n=500):
    data, rng = ltdr.simulate("censored_after_entry", n, random_state=0).observed, np.random.default_rng(0)
    labels = {"site": rng.choice(["x", "y"], n), "arm": rng.choice(["a", "b"], n), "family": np.arange(n) // 2}
    return data.assign(w=rng.uniform(0.5, 2, n), cause=data.event * rng.integers(1, 3, n), **labels)


def fitted(data, **options):
    return ltdr.fit(
        data, **{"event": "event", "covariates": ["z1", "z2"], "bootstrap": 0, "random_state": 0, **options}
    )


@pytest.mark.usefixtures("r")
@pytest.mark.parametrize("strata", [None, "site"])
def test_against_survfit(strata):
    """An error from 600 replicates has a relative Monte Carlo error of 0.03; four of those are allowed."""
    data = cohort(1000)
    found = fitted(data, event_model=ltdr.Cox(strata=strata)).predict_survival(
        PEOPLE, [3, 4.5], given=2, intervals=True, bootstrap=600
    )
    code = f"""m <- coxph(Surv(entry, exit, event) ~ z1 + z2 {"+ strata(site)" * bool(strata)}, d, model = TRUE)
        sapply(1:2, function(i) with(
            summary(survfit(m, p[i, ], start.time = 2, conf.type = "log-log"), times = c(3, 4.5)),
            rbind(surv, std.err, lower, upper)))"""
    estimate, se, lower, upper = numbers(code, d=data, p=PEOPLE.reset_index(drop=True)).reshape(-1, 4).T
    close(found.estimate, estimate, 1e-6)
    ratios = [
        found.se / se,
        (found.lower - estimate) / (lower - estimate),
        (found.upper - estimate) / (upper - estimate),
    ]
    assert np.abs(np.log(ratios)).max() < 0.12


@pytest.mark.parametrize(
    "options",
    [
        {"sample_weight": "w", "cluster": "family", "sample_strata": "half", "start": 1.5},
        {"by": "site", "treatment": "arm", "cluster": "family"},
        {"treatment": "arm", "folds": 2, "event": "cause", "causes": {"a": 1, "b": 2}},
        {"event": "cause", "causes": {"a": 1, "b": 2}, "interval": "percentile", "bootstrap": 50},
        {"event_model": ltdr.RelativeRiskForest(10), "folds": 2},
        {"event_model": "weibull"},
        {"backend": "lifelines"},
        {"backend": "r"},
    ],
    ids=lambda options: "-".join(options),
)
def test_options(options, request):
    if options.get("backend") == "r":
        request.getfixturevalue("r")
    fit = pickle.loads(pickle.dumps(fitted(cohort().assign(half=lambda d: d.family % 2), **options)))
    asked = {"new_rows": PEOPLE, "times": [1, 2], "given": "age", "from_given": True}
    for predict in (fit.predict_survival, fit.predict_incidence):
        wide, long = predict(**asked), predict(**asked, intervals=True, bootstrap=6)
        assert list(long) == ["time", *["cause"] * (wide.columns.nlevels - 1), *COLUMNS]
        for label, row in long.iterrows():
            assert row.estimate == wide.loc[label, (row.cause, row.time) if "cause" in long else row.time]
        assert ((long.lower >= 0) & (long.lower < long.upper) & (long.upper <= 1) & (long.se > 0)).all()


def test_an_incidence_mirrors_survival_and_an_arm_answers_for_itself():
    fit, asked = fitted(cohort(), treatment="arm"), {"times": [3, 4], "intervals": True, "bootstrap": 20}
    survival, risk = fit.predict_survival(PEOPLE, **asked), fit.predict_incidence(PEOPLE, **asked)
    close(risk[["lower", "upper"]], 1 - survival[["upper", "lower"]].to_numpy())
    close(fit.groups["a"].predict_survival(PEOPLE, **asked).loc["q"], survival.loc["q"])


def test_copies_in_a_cluster_add_no_precision():
    data, asked = cohort(300).assign(family=np.arange(300)), {"times": 3, "intervals": True, "bootstrap": 30}
    once, thrice = (
        fitted(rows, cluster="family", event_model=ltdr.Cox(ties="breslow")).predict_survival(PEOPLE, **asked)
        for rows in (data, pd.concat([data] * 3, ignore_index=True))
    )
    np.testing.assert_allclose(once.se, thrice.se, rtol=1e-3)


def test_the_ends_of_the_range():
    data = cohort()
    fit, asked = fitted(data), {"intervals": True, "bootstrap": 50}
    first = data.exit[data.event == 1].min()
    found = fit.predict_survival(PEOPLE, [first, 7], **asked)
    assert (
        (found.lower > 0) & (found.lower < found.estimate) & (found.estimate < found.upper) & (found.upper < 1)
    ).all()
    close(fit.predict_survival(PEOPLE, 2, given=3, **asked)[COLUMNS], [[1, 0, 1, 1]] * 2)
    with pytest.warns(UserWarning, match="has no width"):
        fit.predict_survival(PEOPLE, first - 1e-3, **asked)
    with pytest.warns(UserWarning, match="NaN where"):
        found = fit.predict_survival(PEOPLE.assign(z1=[np.nan, 0]), 3, **asked)
    assert found[COLUMNS].isna().sum(axis=1).tolist() == [4, 0]
    with pytest.raises(ltdr.DataError, match="bootstrap"):
        fit.predict_survival(PEOPLE, 3, intervals=True, bootstrap=1)
