"""A fit's predictions for new people, against R, hand calculations and a known truth."""

import lzma
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ltdr_bridge as ltdr
from ltdr_bridge.results.internals import views_of
from tests.backends.support import need, numbers
from tests.stored.own_learners import OwnLearner
from tests.stored.test_format_1 import KINDS, stored
from tests.support import DATA as FILES
from tests.support import Fixed, Z, close, quick_fit, random_cohort

TIMES = [2.0, 3.0, 4.0]
CONTROL = "control = coxph.control(eps = 1e-11, iter.max = 100)"


def cohort(tied=False):
    rng, data = np.random.default_rng(1), random_cohort(4, 250, tied=tied)
    return data.assign(
        arm=rng.choice(list("abc"), 250),
        site=rng.choice(["x", "y"], 250),
        k=rng.integers(1, 4, 250),
        w=rng.uniform(0.3, 3, 250),
        cause=data.event * rng.integers(1, 3, 250),
    )


DATA = cohort()
NEW = DATA.iloc[[30, 7, 19, 11]].set_axis(list("pqrp")).assign(z1=[0.3, -0.6, 0.1, 0.8], known=[0.2, 1.1, 1.7, 0.6])


def conditional(model, X, given, times=TIMES):
    table = model.predict_survival(X, [given, *times])
    return table[:, 1:] / table[:, :1]


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(
    ("options", "formula"),
    [
        ({"covariates": ["z1", "arm"], "start": 1}, "z1 + arm"),
        ({"covariates": "bs(z1, df=4) + arm * z2 + C(k)"}, "splines::bs(z1, df = 4) + arm * z2 + factor(k)"),
        ({"covariates": "poly(z1, 2)", "event_model": ltdr.Cox(strata="site")}, "poly(z1, 2) + strata(site)"),
        ({"backend": "r"}, "z1 + z2"),
        ({"backend": "lifelines"}, "z1 + z2"),
    ],
)
def test_survival_is_that_of_survfit_with_a_start_time(r, options, formula, tied):
    data = cohort(tied)
    code = f"""m <- coxph(Surv(entry, exit, event) ~ {formula}, d, weights = w, model = TRUE, {CONTROL})
        sapply(1:4, function(i) summary(survfit(m, new[i, ], start.time = new$known[i]), times = 2:4)$surv)"""
    expected = numbers(code, d=data, new=NEW.reset_index(drop=True)).reshape(4, 3)
    fit = quick_fit(data, sample_weight="w", **options)
    found = fit.predict_survival(NEW, TIMES, given="known")
    assert found.index.equals(NEW.index) and list(found.columns) == TIMES
    close(found, expected, 1e-6)
    close(fit.predict_survival(NEW.iloc[[1]], TIMES, given=1.1), expected[[1]], 1e-6)


def test_incidence_is_that_of_a_multi_state_coxph(r):
    code = f"""d$id <- seq_len(nrow(d))
        m <- coxph(Surv(entry, exit, factor(cause)) ~ z1 + z2, d, id = id, model = TRUE, {CONTROL})
        s <- survfit(m, new, start.time = 1.1)
        s$pstate[findInterval(2:4, s$time), , ]"""
    expected = numbers(code, d=DATA, new=NEW.reset_index(drop=True)).reshape(3, 4, 3)
    fit = quick_fit(DATA, event="cause", causes={"stroke": 1, "death": 2})
    found = fit.predict_incidence(NEW, TIMES, given=1.1)
    close([fit.predict_survival(NEW, TIMES, given=1.1), found["stroke"], found["death"]], expected, 1e-6)


def test_incidence_by_hand_with_tied_causes():
    data = pd.DataFrame({"entry": [0, 0, 0, 0, 1.5, 1.5], "exit": [1, 2, 2, 3, 3, 4], "cause": [1, 1, 2, 0, 2, 1]})
    fit = quick_fit(
        data, event="cause", causes=[1, 2], covariates=None, event_model="product_limit", entry_model="product_limit"
    )
    nobody, times = pd.DataFrame(index=range(2)), [3, 1, 2]
    found = fit.predict_incidence(nobody, times, given=[0, 1])
    # At risk: 4 at time 1, 5 at time 2, and 3 at time 3.
    close(found[1], [[0.4, 0.25, 0.4], [0.2, 0, 0.2]])
    close(found[2], [[0.3, 0, 0.15], [0.4, 0, 0.2]])
    close(fit.predict_survival(nobody, times, given=[0, 1]), [[0.3, 0.75, 0.45], [0.4, 1, 0.6]])


@pytest.mark.parametrize("model", ["cox", ltdr.RelativeRiskForest(5), OwnLearner()], ids=["cox", "forest", "own"])
def test_survival_and_incidences_add_up_to_one(model):
    fit = quick_fit(cohort(tied=True), event="cause", causes=[1, 2], event_model=model, folds=2, by="site")
    found, survival = fit.predict_incidence(NEW, [1, *TIMES], "known"), fit.predict_survival(NEW, [1, *TIMES], "known")
    close(found[1] + found[2] + survival, 1)
    assert (found.xs(4.0, axis=1, level="time") > 0).all(axis=None) and survival.loc["r", 1.0] == 1


def test_a_known_truth_under_dependent_entry():
    rng, n = np.random.default_rng(0), 12_000
    z = rng.uniform(-1, 1, n)
    first, second = rng.exponential(1 / (0.2 * np.exp(z))), rng.exponential(1 / 0.15, n)
    data = pd.DataFrame({"z": z, "entry": 3 * rng.random(n) ** np.exp(-z), "exit": np.minimum(first, second)})
    data = data.assign(event=1 + (second < first)).query("exit > entry")
    fit = quick_fit(data, covariates=["z"], causes=[1, 2], start=1)
    new, times = pd.DataFrame({"z": [-0.7, 0.7]}), np.array([2.0, 4.0])
    rate = 0.2 * np.exp(new.to_numpy())
    survival = np.exp(-(rate + 0.15) * (times - 1))
    close(fit.predict_survival(new, times), survival, 0.03)
    close(fit.predict_incidence(new, times)[1], rate / (rate + 0.15) * (1 - survival), 0.03)


@pytest.mark.parametrize(
    "model",
    [ltdr.RelativeRiskForest(5), OwnLearner(), make_pipeline(StandardScaler(), ltdr.Cox()), "product_limit"],
    ids=["forest", "own", "pipeline", "product_limit"],
)
def test_folds_are_averaged_after_conditioning(model):
    fit = quick_fit(DATA, event_model=model, folds=3)
    each = [own[-1] if hasattr(own, "steps") else own for own in fit.models["event"]]
    rows = [own[0].transform(NEW[Z]) if hasattr(own, "steps") else NEW[Z] for own in fit.models["event"]]
    expected = np.mean([conditional(own, X, 1.5) for own, X in zip(each, rows, strict=True)], axis=0)
    close(fit.predict_survival(NEW, TIMES, given=1.5), expected)


def test_it_works_after_the_curve_has_underflowed():
    fit = quick_fit(DATA)
    cox = fit.models["event"][0]
    new = pd.DataFrame({"z1": [0.0], "z2": [7 / cox.coef_[1]]})
    table = cox.baseline_hazard().query("time > 4")
    assert cox.predict_survival(new, table.time.iloc[0]) == 0
    found = fit.predict_survival(new, table.time.iloc[1], given=table.time.iloc[0])
    close(np.log(found), -np.exp(7) * np.diff(table.cumulative_hazard)[0], 1e-8)


def test_a_curve_that_has_ended_gives_no_number():
    model = Fixed(np.arange(1, 50) / 4, lambda X, t: np.exp(-t / 2) * ((X[["z1"]].to_numpy() < 5) | (t < 1)))
    with pytest.warns(ltdr.LTDRWarning, match=r"1 row \('q'\).*fallen to 0"):
        found = quick_fit(DATA, event_model=model).predict_survival(NEW[:2].assign(z1=[0, 9]), 3, given=2)
    close(found.fillna(-1), [[np.exp(-0.5)], [-1]])


def test_each_group_has_its_own_knots_and_model():
    fit = quick_fit(DATA, covariates="cr(z1, df=3) + site + z2", by="site", start=1)
    found = fit.predict_survival(NEW, TIMES)
    assert NEW.site.nunique() == 2
    for site, rows in DATA.groupby("site"):
        expected = quick_fit(rows, covariates="cr(z1, df=3) + z2").predict_survival(NEW, TIMES, given=1)
        close(found[NEW.site == site], expected[NEW.site == site])
        close(fit.groups[site].predict_survival(NEW[Z], TIMES), expected)
    with pytest.raises(ltdr.DataError, match="no column 'site'.*picks the group"):
        fit.predict_survival(NEW[Z], TIMES)
    with pytest.raises(ltdr.DataError, match="'site' has the category 'w'"):
        fit.predict_survival(NEW.assign(site="w"), TIMES)


def test_arms_share_the_knots_of_the_whole_cohort():
    from formulaic import model_matrix

    fit = quick_fit(DATA, covariates="bs(z1, df=4)", treatment="site")
    basis = model_matrix("bs(z1, df=4) - 1", DATA)
    X, new, treated = np.asarray(basis), np.asarray(basis.model_spec.get_model_matrix(NEW[Z])), DATA.site == "y"
    expected = conditional(ltdr.Cox().fit(X[treated], DATA[treated]), new, 1)
    close(pickle.loads(pickle.dumps(fit.groups["y"])).predict_survival(NEW, TIMES, 1), expected, 1e-8)
    # As if stored without the covariates of the whole cohort.
    views = [
        v._replace(fitted=replace(v.fitted, cohort=replace(v.fitted.cohort, coded_on=None))) for v in views_of(fit)
    ]
    bare = ltdr.Fit(views, views[0].fitted.options)
    for whole in (fit, bare):
        close(whole.predict_survival(NEW.assign(site="y"), TIMES, 1), expected, 1e-8)
    with pytest.raises(ltdr.DataError, match="Fit it again"):
        bare.groups["y"].predict_survival(NEW, TIMES)


def assert_predicts_as_its_models(fit):
    """On its own training rows, whose coded covariates it has stored."""
    for part in fit.groups.values() or [fit]:
        fitted, given = views_of(part)[0].fitted, part.conditional_on + 0.2
        rows, times = fitted.cohort.columns.table, given + np.array([0.5, 1])
        if not any(name.partition("/")[0] == "event" for name in part.models):
            with pytest.raises(ltdr.DataError, match="no model of the event time"):
                part.predict_survival(rows, times)
        elif "event" in part.models:
            curves = [fold.models["event"].curves_for(fitted.cohort.sample.designs["event"]) for fold in fitted.folds]
            tables = [c.table(slice(0, len(rows)), c.steps_at(np.append(given, times) + 1e-9)) for c in curves]
            expected = np.mean([table[:, 1:] / table[:, :1] for table in tables], axis=0)
            close(part.predict_survival(rows, times, given), np.broadcast_to(expected, (len(rows), 2)), 1e-8)
        else:
            close(
                part.predict_survival(rows, times[0]).iloc[:, 0] + part.predict_incidence(rows, times[0]).sum(axis=1), 1
            )


@pytest.mark.parametrize("kind", KINDS)
def test_fits_of_format_1(kind):
    if kind == "r":
        need("survival")
    assert_predicts_as_its_models(pickle.loads(stored(kind)["fit"]))


def test_fits_of_format_2():
    for record in pickle.loads(lzma.decompress((FILES / "fits_format_2.pickle.xz").read_bytes())).values():
        assert_predicts_as_its_models(pickle.loads(record["fit"]))


@pytest.mark.parametrize("covariates", [["z1", "k", "arm", "flag"], "z1 + k + arm + flag"])
def test_the_training_rows_decide_how_a_column_is_read(covariates):
    pl = pytest.importorskip("polars")
    data = DATA.assign(k=pd.Categorical(DATA.k, [3, 1, 2]), flag=DATA.z2 > 0)
    fit = quick_fit(data, covariates=covariates)
    row = {"z1": DATA.z1[9], "k": float(DATA.k[9]), "arm": f" {DATA.arm[9].upper()}", "flag": 1}
    expected = fit.predict_survival(data, TIMES).loc[[9]]
    for new in (row, pl.DataFrame([row]), pd.DataFrame([row]).convert_dtypes().rename(columns=str.upper)):
        close(fit.predict_survival(new, TIMES), expected)
    assert fit.predict_survival(data[:0], TIMES).shape == (0, 3)
    with pytest.raises(ltdr.DataError, match="'arm' has the category 'd'"):
        fit.predict_survival(row | {"arm": "d"}, TIMES)


def test_missing_values_and_times_outside_the_data():
    fit = quick_fit(DATA)
    before = list(fit.warnings)
    with pytest.warns(ltdr.LTDRWarning, match=r"'z1', 'given'.*2 rows \('q', 'r'\)"):
        found = fit.predict_survival(NEW.assign(z1=NEW.z1 * [1, np.nan, 1, 1]), TIMES, given=[1, 1, None, 1])
    assert found.loc[["q", "r"]].isna().all(axis=None)
    close(found.loc["p"], fit.predict_survival(NEW.loc["p"], TIMES, given=1))
    with pytest.warns(ltdr.LTDRWarning, match="time 99 is beyond the data"):
        fit.predict_survival(NEW, 99)
    with pytest.warns(ltdr.LTDRWarning, match="before the data begin"):
        fit.predict_survival(NEW, 2, given=-1)
    assert fit.warnings == before
    short = quick_fit(DATA.query("site == 'x' or exit < 3"), event_model=ltdr.Cox(strata="site"))
    with pytest.warns(ltdr.LTDRWarning, match=r"1 row \('q'\).*beyond the data of their stratum"):
        short.predict_survival(NEW[:2].assign(site=["x", "y"]), 4)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"methods": "product_limit"}, {}, "no model of the event time"),
        ({"methods": "dr_published", "censoring": "before_entry"}, {}, "no model of the event time"),
        ({"covariates": "I(z1 - np.mean(z1))"}, {}, "depends on the other rows"),
        ({"covariates": "bs(z1, df=4)"}, {"new_rows": NEW.assign(z1=5)}, "bs.z1, df=4"),
        ({"covariates": "np.log(z1 + 2)"}, {"new_rows": NEW.assign(z1=-5)}, "missing or infinite"),
        ({"covariates": "C(k)"}, {"new_rows": NEW.assign(k=1.5)}, "not seen in training"),
        ({}, {"new_rows": NEW[["z1"]]}, "no column 'z2'"),
        ({}, {"new_rows": NEW[Z].to_numpy()}, "must be a pandas DataFrame"),
        ({}, {"given": [1, 2]}, "each of the 4 rows"),
        ({}, {"given": NEW.known[::-1]}, "different orders"),
        ({}, {"given": np.inf}, "infinite"),
        ({}, {"times": []}, "empty"),
    ],
)
def test_refusals(options, arguments, message):
    fit = quick_fit(DATA, **options)
    with pytest.raises(ltdr.DataError, match=message):
        fit.predict_survival(**{"new_rows": NEW, "times": TIMES} | arguments)


def test_a_group_needs_events_and_one_cause_has_a_risk():
    fit = quick_fit(DATA.assign(event=DATA.event * (DATA.site == "y")), by="site")
    assert fit.predict_survival(NEW.assign(site="y"), 2).notna().all(axis=None)
    with pytest.raises(ltdr.DataError, match="site = x: This group has no events"):
        fit.predict_survival(NEW, 2)
    rows = NEW.assign(site="y")
    close(fit.predict_incidence(rows, 2)["event"], 1 - fit.predict_survival(rows, 2))
