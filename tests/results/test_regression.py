"""Regressions, hazard ratios and pseudo-values, against R and against whole populations."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests import populations as pop
from tests.support import DATA, Z, close, cohort, quick_fit

EXPECTED = json.loads((DATA / "cohorts" / "expected_regression.json").read_text())
TREATED = cohort("treated").assign(
    meno=lambda d: np.where(d.z2 > 0, "post", "pre"), grade=np.resize(["I", "II", "III"], 500),
    w=np.arange(500) % 3 + 1.5, family=np.arange(500) % 90, cause=lambda d: d.event * (1 + d.index % 2),
)  # fmt: skip
LIMITS = ["se", "lower", "upper"]


@pytest.mark.parametrize(("name", "key"), [(name, key) for name, own in EXPECTED.items() for key in own])
def test_reference_values(name, key):
    fit = quick_fit(cohort(name), trim=1e-9, treatment="arm" if name == "treated" else None)
    words = key.split("_")
    at = next(k for k, word in enumerate(words) if word in ("to", "at"))
    table = fit.regression(words[: at - 1], words[at - 1], int(words[at + 1]), *words[at + 2 :])
    close(table.coef, EXPECTED[name][key]["estimate"], 1e-6)
    close(table.se, EXPECTED[name][key]["influence_se"], 1e-6)


@pytest.mark.parametrize("survey", [{}, {"sample_weight": "w", "cluster": "family"}])
def test_with_complete_data_it_is_coxph_and_glm(r, survey):
    from rpy2 import robjects

    data = TREATED.assign(entry=0.0, exit=np.ceil(TREATED.exit * 4) / 4, event=1)
    robjects.globalenv["d"] = ltdr.r.to_r(data if survey else data.assign(w=1.0, family=data.index))
    fit = quick_fit(data, covariates=["z1", "grade", "arm"], **survey)
    cox = """local({{m <- survival::coxph(survival::Surv(pmin(exit, 4), exit <= 4) ~ {}, d, weights = w,
        cluster = family, ties = "breslow"); c(coef(m), sqrt(diag(vcov(m))))}})"""
    close(
        fit.regression("z1 + grade", "hazard", 4)[["coef", "se"]].T.stack(), robjects.r(cox.format("z1 + grade")), 1e-6
    )
    ratios = quick_fit(data, by="grade", methods=["dr", "product_limit"], **survey).hazard_ratio(4)
    for _, own in ratios.groupby("method"):
        close([*np.log(own.estimate), *own.se / own.estimate], robjects.r(cox.format("grade")), 1e-6)
    for outcome, link, response, family in (
        ("risk", "logit", "exit <= 4", "quasibinomial"),
        ("survival", "log", "exit > 4", "quasipoisson"),
        ("rmst", "identity", "pmin(exit, 4)", "gaussian"),
    ):
        expected = robjects.r(f"""local({{
            m <- glm(as.numeric({response}) ~ z1 * arm, {family}, d, weights = w, control = list(epsilon = 1e-14))
            scores <- rowsum(model.matrix(m) * d$w * (m$y - fitted(m)), d$family) %*% summary(m)$cov.unscaled
            c(coef(m), sqrt(colSums(scores^2)))}})""")
        close(fit.regression("z1 * arm", outcome, 4, link)[["coef", "se"]].T.stack(), expected, 1e-6)


@pytest.mark.parametrize("bootstrap", [0, 8])
@pytest.mark.parametrize(
    "options",
    [
        {"by": "arm"},
        {"by": "arm", "sample_weight": "w", "cluster": "family", "sample_strata": "grade", "start": 1.5},
        {"treatment": "arm", "folds": 3, "target": 1},
        {"treatment": "arm", "event": "cause", "causes": [1, 2], "cluster": "family", "population": "enrolled"},
    ],
)
def test_an_indicator_gives_the_comparison(options, bootstrap):
    fit = quick_fit(
        TREATED.assign(family=TREATED.family // 3 * 3 + TREATED.index % 3), bootstrap=bootstrap, exact=True, **options
    )
    paired = not bootstrap or options.keys() != {"by"}  # the variances of independent groups add, and are not paired
    for outcome in ("survival", "risk", "rmst", "incidence", "time_lost"):
        table, expected = fit.regression(["arm"], outcome, 3.5).query("term == 'arm'"), fit.compare(outcome, 3.5)
        close(table.coef, expected.estimate, 1e-9)
        if paired:
            close(table[[*LIMITS, "p"]], expected[[*LIMITS, "p"]], 1e-5)
    hazards, ratios = fit.regression(["arm"], "hazard", 3.5), fit.hazard_ratio(3.5)
    close(hazards.ratio, ratios.estimate, 1e-8)
    if not bootstrap:
        close(hazards.p, ratios.p, 1e-7)


@pytest.mark.parametrize("options", [{"by": "arm"}, {"treatment": "arm", "event": "cause", "causes": [1, 2]}])
def test_linearised_replicates_of_a_hazard_ratio_spread_as_refitted_ones_do(options):
    fit = quick_fit(TREATED, bootstrap=60, cluster="family", **options)
    hazards, ratios = fit.regression(["arm"], "hazard", 3.5), fit.hazard_ratio(3.5)
    close(hazards.se / (ratios.se / ratios.estimate), 1, 0.1)


@pytest.mark.parametrize("exact", [True, False])
def test_an_intercept_gives_the_curve(exact):
    fit = quick_fit(ltdr.simulate("short_follow_up", 1500, 0).observed, exact=exact)
    for outcome in ("survival", "rmst"):
        close(
            fit.regression("1", outcome, 3)[["coef", "se"]],
            getattr(fit, outcome)(3)[["estimate", "se"]],
            2e-4 * (not exact) + 1e-9,
        )
    values = fit.pseudo_values([2, 3])
    close(values.groupby("time").N.sum() / fit.weights.sum(), fit.survival([2, 3]).estimate)
    close(values.query("time == 2").W, fit.weights)


def everybody():
    rows = [(z, *at, n) for z, law in pop.CAUSES.items() for at, n in law.items()]
    return pd.DataFrame(rows, columns=["z", "exit", "cause", "n"]).assign(entry=0)


@pytest.mark.parametrize("censoring", ["none", "after_entry", "before_entry"])
@pytest.mark.parametrize("wrong", ["event", "entry"])
@pytest.mark.parametrize("start", [None, 1.5])
def test_either_model_wrong_gives_the_population(censoring, wrong, start):
    models = {"event_model": pop.Saturated(), "entry_model": pop.known(pop.WRONG_ENTRY, -1)}
    if wrong == "event":
        models = {"event_model": pop.known(pop.WRONG_EVENT), "entry_model": pop.known(pop.ENTRY, -1)}
    options = {"covariates": ["z"], "causes": [1, 2], "trim": 0, "censoring": pop.censoring_option(censoring)}
    fit, truth = quick_fit(pop.competing_population(censoring), start=start, **options, **models), everybody()
    truth = truth[truth.exit > (start or 0)]
    followed = [truth.assign(event=(truth.cause == j) & (truth.exit <= 4)) for j in (1, 2)]
    cox = [ltdr.Cox(ties="breslow").fit(rows[["z"]], rows, rows.n).coef_[0] for rows in followed]
    close(fit.regression(["z"], "hazard", 4).coef, cox, 1e-7)
    risks = [[np.average(own.event, weights=own.n) for _, own in rows.groupby("z")] for rows in followed]
    close(fit.regression(["z"], "incidence", 4, "log").ratio, [value for a, b in risks for value in (a, b / a)], 1e-7)
    sums = fit.pseudo_values(4).assign(z=pop.competing_population(censoring).z).groupby("z").sum()
    close([sums.N_1 / sums.W, sums.N_2 / sums.W], risks)


@pytest.mark.parametrize("options", [{}, {"treatment": "arm"}, {"event": "cause", "causes": [1, 2], "start": 1.5}])
def test_pooled_times_and_quick_replicates_stay_near_the_exact_ones(options, monkeypatch):
    data = ltdr.simulate("treated", 2200, 0).observed.assign(cause=lambda d: d.event * (1 + d.index % 2))
    exact, near = (quick_fit(data, exact=flag, bootstrap=24, **options) for flag in (True, "auto"))
    for outcome in ("hazard", "rmst"):
        expected, found = (fit.regression(Z, outcome, 4) for fit in (exact, near))
        close((found.coef - expected.coef) / expected.se, 0, 0.05)
        close(found.se / expected.se, 1, 0.05)
    plain = quick_fit(data, **options)
    kept = plain.regression(Z, "hazard", 4)
    monkeypatch.setattr("ltdr_bridge.engine.regression._MOST_KEPT", 0)
    close(plain.regression(Z, "hazard", 4)[["coef", "se"]], kept[["coef", "se"]])


def test_effects_by_subgroup_and_joint_tests():
    fit = quick_fit(TREATED, treatment="arm", covariates=["z1", "meno", "grade"])
    table = pickle.loads(pickle.dumps(fit.regression("arm * meno + grade", "hazard", 4)))
    coef = table.set_index("term")
    assert list(table.effects.subgroup) == ["meno = post", "meno = pre"] and list(table.tests.term) == [
        "grade",
        "interaction",
    ]
    close(table.effects.coef, [coef.coef["arm"], coef.coef["arm"] + coef.coef["arm:meno[T.pre]"]])
    close(table.tests.chisq[1], (coef.coef / coef.se)["arm:meno[T.pre]"] ** 2)
    other = fit.regression("arm * C(meno, levels=['pre', 'post']) + C(grade, levels=['III', 'I', 'II'])", "hazard", 4)
    close(other.effects[["coef", "se"]], table.effects[["coef", "se"]], 1e-7)
    close(other.tests.p, table.tests.p, 1e-7)
    assert "grade[I] (reference)" in str(table) and "grade[I] (reference)" in str(fit.regression(["grade"], "risk", 3))
    assert len(table) == 5 and type(table[["coef"]]) is pd.DataFrame
    ax = table.plot_forest()
    close(ax.lines[0].get_xdata(), table.ratio)
    assert table.plot_forest(effects=True).get_yticklabels()[0].get_text() == "meno = post, 1 against 0"
    assert len(fit.regression("arm * z1", "risk", 3).effects) == 3


def test_subgroups_of_by_are_effects_too():
    fit = quick_fit(TREATED, by="meno", treatment="arm", covariates=["z1"])
    effects, expected = fit.regression("arm * meno", "survival", 3).effects, fit.survival_difference(3)
    close(effects[["coef", *LIMITS]], expected[["estimate", *LIMITS]], 1e-8)
    assert list(fit.hazard_ratio().subgroup) == ["post", "pre"] and "Hazard ratios (adjusted)" in fit.summary()


def test_pseudo_values_of_a_treatment():
    data = TREATED.set_axis([f"id{k}" for k in range(500)]).sample(frac=1, random_state=0)
    fit = quick_fit(data, treatment="arm", sample_weight="w")
    values = fit.pseudo_values(3)
    weighted = values[["W", "N"]].mul(values.sample_weight, axis=0).groupby(values.group.to_numpy()).sum()
    close(weighted.N / weighted.W, fit.survival(3).estimate)
    assert list(values.query("group == 1").index) == list(data.index)
    close(values.query("group == 0").sample_weight, data.w / data.w.mean())


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, (["grade"], "risk", 3), "'grade' is not. Add it to covariates"),
        ({"entry_covariates": ["z1"]}, ("z1 + z2", "risk", 3), "'z2' is not"),
        ({}, (["age"], "risk", 3), "add it to covariates"),
        ({"methods": "product_limit"}, (Z, "risk", 3), 'methods="dr"'),
        ({}, (Z, "rmst", 3, "logit"), "link, for the outcome rmst"),
        ({}, (Z, "hazard", 0.5), "no events by time 0.5"),
        ({}, ("1", "hazard", 3), "at least one term"),
        ({}, ("z1 + I(2 * z1)", "risk", 3), "follows from the terms before it"),
        ({}, ("0 + z1", "risk", 3), "always has an intercept"),
        ({}, ("C(z1)", "risk", 3), "499 coefficients"),
        ({}, ("Surv(exit, event) ~ z1", "risk", 3), "right side"),
    ],
)
def test_refusals(options, arguments, message):
    with pytest.raises(ltdr.DataError, match=message):
        quick_fit(TREATED, **options).regression(*arguments)


@pytest.mark.parametrize(
    ("usual", "other"), [("arm * z1", "arm + arm:z1"), ("arm * grade", "grade + arm:grade"), ("arm * meno", "arm:meno")]
)
def test_the_test_of_interaction_is_the_same_however_the_model_is_written(usual, other):
    fit = quick_fit(
        TREATED.assign(arm=np.where(TREATED.arm, "b", "a")), treatment="arm", covariates=["z1", "grade", "meno"]
    )
    first, second = (fit.regression(terms, "hazard", 4).tests.iloc[-1] for terms in (usual, other))
    assert first.df == second.df == (2 if "grade" in usual else 1) and second.term == "interaction"
    close(first.p, second.p, 1e-6)
    assert "meno" not in fit.regression("arm:meno", "hazard", 4).tests.term.tolist()


@pytest.mark.parametrize("options", [{}, {"treatment": "arm"}])
@pytest.mark.parametrize("label", ["a", "z"])
def test_a_category_without_events_has_no_ratio(options, label):
    data = TREATED.assign(site=np.where((TREATED.event == 0) & (TREATED.index % 4 == 0), label, "m"))
    fit = quick_fit(data, covariates=["z1", "site"], **options)
    for outcome, link in (("hazard", None), ("risk", "log")):
        with pytest.raises(ltdr.DataError, match=rf"site\[{label}\] has no events"):
            fit.regression(["site"], outcome, 4, link)
    with pytest.warns(ltdr.LTDRWarning, match=rf"Only 0 of the events by time 4 are in site\[{label}\]"):
        fit.regression(["site"], "risk", 4)


def test_resamples_allow_for_the_random_sizes_of_the_groups():
    """With complete data the pooled risk is a binomial share. Nearly all of its variance lies between these groups."""
    data = TREATED.assign(entry=0.0, event=1, early=TREATED.exit.rank(pct=True) < 0.48)
    fit = quick_fit(data, by="early", covariates=["z1"], bootstrap=200)
    row = fit.regression("1", "risk", data.exit.median()).iloc[0]
    close([row.coef, row.se / np.sqrt(0.25 / 500) / 100], [0.5, 0.01], 0.0015)


def test_a_copy_keeps_the_tests_and_a_rebuilt_table_prints():
    table = quick_fit(TREATED, covariates=["z1", "grade"]).regression(
        "z1 + C(grade, levels=['III', 'II', 'I'])", "risk", 3
    )
    assert table.tests.term.tolist() == ["C(grade, levels=['III', 'II', 'I'])"]
    assert repr(table.copy()) == repr(copy.deepcopy(table)) == repr(table)
    assert repr(ltdr.RegressionTable(table)) == repr(pd.DataFrame(table))
    table.set_index("term", inplace=True)
    assert "z1" in repr(table)
