"""`ltdr.Cox` on its own against `coxph`: formulas, clusters, limits, `cox.zph` and paths of covariates."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.backends.support import numbers, run_r
from tests.parity.test_cox import CONTROL, cohort
from tests.support import close, quick_fit

TIMES = [1.2, 2.7, 4.1]
FORMULAS = {
    "z1 * arm": "z1 * arm",
    "~ poly(z1, 2) + C(k)": "poly(z1, 2) + factor(k)",
    "bs(z1, df=4) + scale(`a b`)": "splines::bs(z1, df = 4) + scale(w)",
    "cr(z1, df=2) + C(arm, Sum)": "splines::ns(z1, knots = median(unique(d$z1))) + arm",
}


def table(times="tied"):
    data = cohort(times)
    return data.assign(k=1 + data.index % 3, family=data.index // 5, note="unused", **{"a b": data.w})


def coxph(terms, data, more=""):
    return run_r(f"coxph(Surv(entry, exit, event) ~ {terms}, d, model = TRUE, {more} {CONTROL})", d=data)


@pytest.mark.usefixtures("r")
@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("strata", [None, "site"])
def test_a_stored_formula_predicts_and_tests_as_r_does(formula, strata):
    data = table()
    theirs = coxph(FORMULAS[formula] + " + strata(site)" * bool(strata), data)
    ours = pickle.loads(pickle.dumps(ltdr.Cox(formula=formula, strata=strata).fit(data, data)))
    for i in (0, 7):  # a single row shows neither the knots nor the categories
        code = f"summary(survfit(m, d[{i + 1}, ]), times = c(1.2, 2.7, 4.1), extend = TRUE)$surv"
        close(ours.predict_survival(data.iloc[[i]], TIMES)[0], numbers(code, m=theirs, d=data), 1e-7)
    found = ours.test_proportional_hazards(data, data)[["chisq", "df", "p"]]
    close(found.to_numpy().T.ravel(), numbers("cox.zph(m)$table", m=theirs), 1e-6)
    close(ltdr.concordance(ours, data, data), numbers("concordance(m)$concordance", m=theirs)[0], 1e-8)


@pytest.mark.usefixtures("r")
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("formula", [None, "z1 + arm"])
def test_clusters_and_limits(ties, formula):
    data = table().assign(w=lambda d: d.w.where(d.index != 3, 0))
    theirs = coxph("z1 + arm + strata(site)", data[data.w > 0], f'cluster = family, weights = w, ties = "{ties}",')
    ours = ltdr.Cox(formula=formula, cluster="family", strata="site", ties=ties)
    found = ours.fit(data[["z1", "arm", "site", "family"]], data, data.w).coefficients(level=0.9)
    assert list(found) == ["term", "coef", "hazard_ratio", "se", "z", "p", "lower", "upper"]
    close(found[["lower", "upper"]].to_numpy().T.ravel(), numbers("exp(confint(m, level = 0.9))", m=theirs), 1e-7)
    assert ours.predict_survival(data[["z1", "arm", "site"]], 2).shape == (250, 1)


@pytest.mark.usefixtures("r")
def test_weights_as_counts_give_the_test_of_r():
    data = table("continuous")
    ours = ltdr.Cox(robust=False).fit(data[["z1", "arm"]], data, data.w)
    found = ours.test_proportional_hazards(data, data, data.w)
    assert list(found.term) == ["z1", "arm", "GLOBAL"]
    theirs = coxph("z1 + arm", data, "weights = w, robust = FALSE,")
    close(found.chisq, numbers("cox.zph(m)$table[, 1]", m=theirs), 1e-6)


def test_copies_within_a_cluster_add_no_evidence():
    data = table("continuous").assign(family=np.arange(250))
    model = ltdr.Cox(formula="z1 + arm", cluster="family", ties="breslow")
    once, thrice = (model.fit(d, d).test_proportional_hazards(d, d).chisq for d in (data, pd.concat([data] * 3)))
    close(once, thrice, 1e-6)


@pytest.mark.usefixtures("r")
@pytest.mark.parametrize("strata", [None, "site"])
def test_a_path_of_covariates(strata):
    data = table("continuous")
    path = pd.DataFrame(
        {"entry": [0, 2, 3.5], "exit": [2, 3.5, 9], "event": 0, "z1": [-1, 0.5, 0], "arm": list("abb"), "site": "x"}
    ).assign(id=4)
    theirs = coxph("z1 + arm" + " + strata(site)" * bool(strata), data)
    expected = numbers("summary(survfit(m, p, id = id), times = c(1.2, 2.7, 4.1))$surv", m=theirs, p=path)
    ours = ltdr.Cox(formula="z1 + arm", strata=strata).fit(data, data)
    close(ours.predict_path(path[::-1], path[::-1], TIMES).loc[4], expected, 1e-8)


def test_a_path_may_begin_where_the_curve_has_underflowed():
    data = table("continuous")
    model = ltdr.Cox().fit(data[["z1"]], data)
    base = model.baseline_hazard().iloc[[-31, -30]]
    risk = 1000 / base.cumulative_hazard.iloc[0]
    row = pd.DataFrame({"z1": np.log(risk) / model.coef_, "entry": base.time.iloc[0], "exit": 99})
    found = model.predict_path(row, row, base.time.iloc[1])
    close(np.log(found.iloc[0]), -risk * np.diff(base.cumulative_hazard), 1e-6)


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_pickle_holds_no_rows_and_no_private_class(formula):
    data = pd.concat([table()] * 20, ignore_index=True)
    stored = pickle.dumps(ltdr.Cox(formula=formula, cluster="family").fit(data, data), protocol=2)
    named = {argument for op, argument, _ in pickletools.genops(stored) if op.name == "GLOBAL"}
    assert {name for name in named if not name.startswith(("numpy", "_codecs", "__builtin__"))} == {"ltdr_bridge Cox"}
    assert len(stored) < 2 * len(data)


def test_a_model_stored_without_the_new_parameters():
    data = table()
    model, old = ltdr.Cox().fit(data[["z1"]], data), ltdr.Cox.__new__(ltdr.Cox)
    old.__setstate__({k: v for k, v in model.__getstate__().items() if k not in ("formula", "_formula", "cluster")})
    assert repr(old) == "Cox()"
    close(old.predict_survival(data, TIMES), model.predict_survival(data, TIMES))


def test_refusals():
    data = table()
    model = ltdr.Cox(formula="z1 + C(k)").fit(data, data)
    for message, call in {
        "depends on the other rows": lambda: ltdr.Cox(formula="I(z1 - np.mean(z1))").fit(data, data),
        "in one row depends": lambda: ltdr.Cox(formula="I(z1 > np.median(z1))").fit(data, data),
        "takes no strata": lambda: ltdr.Cox(formula="z1 + strata(site)").fit(data, data),
        "'z1' is missing": lambda: ltdr.Cox(formula="z1").fit(data.assign(z1=data.z1.shift()), data),
        "'k' is missing": lambda: ltdr.Cox(formula="z1", cluster="k").fit(data.assign(k=data.k.shift()), data),
        "one cluster": lambda: ltdr.Cox(formula="z1", cluster="note").fit(data, data),
        "name of one column": lambda: ltdr.Cox(cluster=data.family).fit(data, data),
        "robust=False": lambda: ltdr.Cox(cluster="k", robust=False).fit(data, data),
        "not seen in training": lambda: model.predict_survival(data.assign(k=9), 2),
        "same X, y": lambda: model.test_proportional_hazards(data[1:], data[1:]),
        "without a penalty": lambda: ltdr.Cox(penalty=1).fit(data[["z1"]], data).test_proportional_hazards(data, data),
        "level must": lambda: model.coefficients(95),
        "on its own": lambda: quick_fit(data, event_model=model),
        "or a Stack": lambda: ltdr.Stack(["spline", model]).fit(data[["z1", "k"]], data),
    }.items():
        with pytest.raises(ltdr.DataError, match=message):
            call()
