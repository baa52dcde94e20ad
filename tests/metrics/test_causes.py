"""The scores of one of several causes, and of models that accept blanks, against R and a known truth."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.base import BaseEstimator
from sklearn.impute import SimpleImputer
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import ltdr_bridge as ltdr
from ltdr_bridge.report.page import offscreen_axes
from tests.backends.support import numbers
from tests.results.test_prediction import CONTROL, cohort
from tests.support import Fixed, Z, close, quick_fit


class Rates(BaseEstimator):
    """Constant hazards: `first` exp(`slope` z1) for the cause "a", and `second` exp(z1 / 2 + z2) for "b"."""

    times_ = np.arange(1, 401) / 50

    def __init__(self, first=0.2, slope=1.0, second=0.2):
        self.first, self.slope, self.second = first, slope, second

    def fit(self, X, y):
        self.causes_ = ("b", "a")
        return self

    def score(self, X, y):
        return 0

    def rates(self, X):
        z1, z2 = np.asarray(X, dtype=float).T[:, :, None]
        return {"b": self.second * np.exp(z1 / 2 + z2), "a": self.first * np.exp(self.slope * z1)}

    def predict_survival(self, X, times):
        return np.exp(-sum(self.rates(X).values()) * times)

    def predict_incidence(self, X, times, given=None):
        rates, waits = self.rates(X), np.maximum(times - np.reshape(0 if given is None else given, (-1, 1)), 0)
        total = sum(rates.values())
        parts = {k: pd.DataFrame(-rate / total * np.expm1(-total * waits), columns=times) for k, rate in rates.items()}
        return pd.concat(parts, axis=1, names=["cause", "time"])


def drawn(n, seed=0):
    """From `Rates()`. The frail enter late and are censored early."""
    rng = np.random.default_rng(seed)
    full = pd.DataFrame({"z1": rng.uniform(-1.5, 1.5, n), "z2": rng.uniform(-1, 1, n)})
    b, a = (rng.exponential(1 / rate[:, 0]) for rate in Rates().rates(full).values())
    full = full.assign(
        time=np.minimum(a, b), cause=np.where(a < b, "a", "b"), entry=3 * rng.random(n) ** np.exp(-1.5 * full.z1)
    )
    end = full.entry + rng.exponential(4 * np.exp(-full.z1 / 2))
    full = full.assign(exit=np.minimum(full.time, end), event=full.cause.astype(object).where(full.time < end, 0))
    return full[full.time > full.entry]


DATA = drawn(800)


def with_causes(tied):
    data = cohort(tied)
    return data.assign(event=data.cause)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("cause", [1, 2])
def test_the_concordance_of_a_cause_is_that_of_r(r, tied, cause):
    data = with_causes(tied)
    data = data.assign(z1=data.z1.round()) if tied else data
    code = f"""m <- coxph(Surv(entry, exit, event == {cause}) ~ z1 + z2, d, {CONTROL})
        concordance(Surv(entry, exit, event == {cause}) ~ predict(m), d, weights = w, reverse = TRUE)$concordance"""
    cox = ltdr.Cox().fit(data[Z], data.assign(event=data.event == cause))
    for model in (quick_fit(data, causes=[1, 2]), cox, data[Z] @ cox.coef_):
        close(ltdr.concordance(model, data[Z], data, data.w, cause=cause), numbers(code, d=data), 1e-12)


class Steps(Rates):
    """The same rates, as chances at each of its times."""

    def predict_incidence(self, X, times, given=None):
        given = np.reshape(0 if given is None else given, (-1, 1))
        passed = np.maximum(
            np.searchsorted(self.times_, times, "right") - np.searchsorted(self.times_, given, "right"), 0
        )
        total = sum((rates := self.rates(X)).values())
        parts = {
            k: pd.DataFrame(rate / total * (1 - (1 - total / 50) ** passed), columns=times) for k, rate in rates.items()
        }
        return pd.concat(parts, axis=1)


@pytest.mark.parametrize("second", [0.2, 5])
def test_people_are_ranked_by_the_hazard_and_not_the_incidence(second):
    """Ties stay ties, though at the higher rate survival is lost to rounding long before the last time."""
    X, model = DATA[Z].assign(z1=DATA.z1.round(1)), Steps(second=second)
    found = ltdr.concordance(model, X, DATA, cause="a")
    close(found, ltdr.concordance(X.z1, None, DATA, cause="a"), 1e-12)
    if second > 1:
        by_incidence = model.predict_incidence(X, np.array([3.0]))["a"].to_numpy()[:, 0]
        assert found - ltdr.concordance(by_incidence, None, DATA, cause="a") > 0.02


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("kind", ["robust", "weighted", "counts"])
def test_the_observed_incidence_is_that_of_survfit(r, tied, kind):
    """R's variance is the jackknife's, which is Greenwood's where everybody enters together."""
    data = with_causes(tied).assign(**({"entry": 0.0} if kind == "counts" else {}))
    weights = {"robust": 1 + 0 * data.w, "weighted": data.w, "counts": data.k}[kind]
    fit = quick_fit(data, covariates=["z2"], causes=[1, 2])
    table = ltdr.calibration(fit, data, data, weights, given=1, time=3, cause=2, robust=kind != "counts")
    data = data.loc[data.index.repeat(data.k)].assign(w=1.0) if kind == "counts" else data.assign(w=weights)
    code = """sapply(split(d, d$z2), function(g) {
        g <- g[g$exit > 1, ]
        s <- summary(survfit(Surv(pmax(entry, 1), exit, factor(event, 0:2)) ~ 1, g, weights = w, id = seq_along(w)),
            times = 3)
        c(s$pstate[3], s$std.err[3], sum(g$event == 2 & g$exit <= 3))})"""
    order = np.argsort(fit.predict_incidence({"z2": [-0.5, 0.5]}, 3, 1)[2].to_numpy()[:, 0])
    risk, se, events = numbers(code, d=data.reset_index(drop=True)).reshape(2, 3)[order].T
    close(table.observed, risk)
    factor = np.exp(norm.ppf(0.975) * se / ((1 - risk) * -np.log(1 - risk)))
    close(table[["lower", "upper"]].T, [1 - (1 - risk) ** (1 / factor), 1 - (1 - risk) ** factor])
    assert kind == "counts" or table.events.tolist() == events.tolist()


def test_a_true_model_of_the_causes_is_calibrated_and_wrong_ones_are_not():
    data = drawn(30_000)

    def covered(model, groups=3):
        table = ltdr.calibration(model, data[Z], data, given=1, time=3, groups=groups, level=0.999, cause="a")
        return table.predicted.between(table.lower, table.upper), table

    inside, table = covered(Rates())
    assert inside.all() and len(table) == 3 and table.predicted.is_monotonic_increasing
    assert not covered(Rates(first=0.3))[0].any()
    assert not covered(Rates(second=0.5))[0].any()  # the hazard of the cause itself is right
    assert not covered(Rates(slope=2))[0].iloc[[0, -1]].any()
    inside, table = covered(Rates(), 1)
    plain = Rates().predict_incidence(data.query("exit > 1 and entry < 3")[Z], np.array([3.0]), 1)["a"].mean()
    assert inside.all() and plain.iloc[0] > table.upper[0]


def test_late_entrants_keep_their_hazard_after_their_curve_has_faded():
    """The first row's curve is below 1e-40 when it enters, and it is then alone at risk."""
    X, model = pd.DataFrame({"z1": [0.0, 0], "z2": [5.0, -30]}), Rates()
    y = pd.DataFrame({"entry": [4, 0], "exit": [6, 4], "event": ["a", 0]})
    total = 0.2 + 0.2 * np.exp(5)
    expected = 1 - np.exp(-0.8) + np.exp(-0.8) * 0.2 / total * (1 - np.exp(-total))
    close(ltdr.calibration(model, X, y, given=0, time=5, groups=1, cause="a").predicted, expected, 1e-9)


def test_the_causes_add_up_to_the_table_of_any_event():
    data = with_causes(tied=True)
    fit, period = quick_fit(data, causes=[1, 2]), {"given": 1, "time": 3, "groups": 1}
    one, two = (ltdr.calibration(fit, data, data, data.w, cause=cause, **period) for cause in (1, 2))
    whole, added = ltdr.calibration(fit, data, cohort(True), data.w, **period), ["events", "predicted", "observed"]
    close(one[added] + two[added], whole[added])


def test_a_learner_is_scored_by_its_incidence():
    y = DATA.assign(entry=0.0, exit=DATA.time, event=1 + (DATA.cause == "b"))
    cases, model = (DATA.time <= 2) & (DATA.cause == "a"), Rates()
    predicted = model.predict_incidence(DATA[Z], np.array([2.0]))["a"].to_numpy()[:, 0]
    y = pd.concat([y.assign(event=DATA.cause.astype(object)), y[:1].assign(exit=99, event=0)])
    X, weights = y[Z], np.append(np.ones(len(DATA)), 0)
    close(ltdr.brier_score(model, X, y, weights, times=2, cause="a"), np.mean((cases - predicted) ** 2))
    close(ltdr.auc(model, X, y, weights, times=2, cause="a").auc, roc_auc_score(cases, predicted))


@pytest.mark.parametrize("kind", ["array", "pipeline", "search"])
def test_every_kind_of_model_of_the_causes_is_scored_alike(kind):
    pipeline = make_pipeline(FunctionTransformer(np.negative), "passthrough", Rates())
    model, X = {
        "array": (Rates(), DATA[Z].to_numpy()),
        "pipeline": (pipeline, -DATA[Z]),
        "search": (GridSearchCV(pipeline, {"rates__slope": [1.0]}, cv=2), -DATA[Z]),
    }[kind]
    model.fit(X, DATA)
    for score in (ltdr.concordance, ltdr.brier_score, ltdr.calibration, ltdr.auc):
        close(score(model, X, DATA, cause="a"), score(Rates(), DATA[Z], DATA, cause="a"), 1e-6)
    found = ltdr.partial_dependence(model, X, 0 if kind == "array" else "z1", 2, values=0, cause="b")
    close(found, ltdr.partial_dependence(Rates(), DATA[Z], "z1", 2, values=0, cause="b"))


def test_partial_dependence_of_a_cause_and_the_plots():
    asked = (Rates(), DATA[Z], "z1", [3, 2, 0.5]), {"values": [0, 1], "given": 1, "cause": "a"}
    table = ltdr.partial_dependence(*asked[0], **asked[1])
    totals = {v: 0.2 * np.exp(v) + 0.2 * np.exp(v / 2 + DATA.z2) for v in (0, 1)}
    truth = [np.mean(0.2 * np.exp(v) / s * (1 - np.exp(-s * t))) for v, s in totals.items() for t in (2, 1, 0)]
    close(table.incidence, truth)
    ax = ltdr.plot_partial_dependence(*asked[0], **asked[1], ax=offscreen_axes()[1])
    close(ax.lines[0].get_ydata(), truth[::3])
    assert ax.get_ylabel() == "Predicted incidence of a"
    ax = ltdr.plot_calibration(Rates(), DATA[Z], DATA, cause="b", ax=offscreen_axes()[1])
    table = ltdr.calibration(Rates(), DATA[Z], DATA, cause="b")
    close(ax.lines[0].get_xydata(), table[["predicted", "observed"]])
    times = DATA.exit[(DATA.event == "b") & (DATA.exit > table.given[0])]
    close(table.time, np.quantile(times, 0.5, method="inverted_cdf"))


def altered(change):
    model = Rates()
    model.predict_incidence = lambda X, times, given=None: change(Rates().predict_incidence(X, times, given))
    return model


def test_refusals():
    deaf, without = Rates(), Rates()
    deaf.predict_incidence, without.causes_ = lambda X, times, given=None: Rates().predict_incidence(X, times), ()
    for model, y, message in [
        (without, DATA, "model of all the causes"),
        (altered(lambda table: table.to_numpy()), DATA, "must give a DataFrame"),
        (altered(lambda table: table.iloc[:, ::-1]), DATA, "must give a DataFrame"),
        (altered(lambda table: 3 * table), DATA, "add up to at most 1"),
        (altered(lambda table: table[["b"]]), DATA, "no cause 'a'"),
        (altered(lambda table: table.drop(index=2).reindex(table.index)), DATA, f"no prediction for.*{DATA.index[2]}"),
        (deaf, DATA, "only the events after given"),
        (Rates(), DATA.assign(event=DATA.event.replace("b", "lost")), "holds 'lost'"),
    ]:
        with pytest.raises(ltdr.DataError, match=message):
            ltdr.brier_score(model, DATA[Z], y, cause="a")


def test_the_auc_allows_for_entry_that_depends_on_being_blank():
    """Those with a blank are frail and enter late. The Monte Carlo error is about 0.005."""
    rng, n = np.random.default_rng(0), 30_000
    z1, blank = rng.uniform(-1, 1, n), rng.random(n) < 0.4
    time = rng.exponential(5 * np.exp(-np.where(blank, 1.8, z1)))
    entry = 3 * rng.random(n) ** np.where(blank, 0.7, 3)
    full = pd.DataFrame({"z1": np.where(blank, np.nan, z1), "entry": entry, "exit": 1 + time, "event": 1})
    seen = full[full.exit > full.entry]
    model = Fixed([1, 2, 3], lambda X, t: np.exp(-np.exp(X[["z1"]].fillna(0).to_numpy()) * t))
    truth = roc_auc_score(full.exit <= 3, full.z1.fillna(0))
    close(ltdr.auc(model, seen[["z1"]], seen, times=3).auc, truth, 0.015)
    known = seen.dropna()
    assert abs(ltdr.auc(model, known[["z1"]], known, times=3).auc[0] - truth) > 0.03


@pytest.mark.parametrize("dtype", ["float64", "Float64", "object"])
def test_blanks_of_every_kind_in_the_auc(dtype):
    data = ltdr.simulate("cox", 400, 0).observed
    known, site = data.index % 5 > 0, pd.Series(np.resize(list("xyz"), 400))
    X = data[Z].assign(site=site, kind=pd.Categorical(site[::-1].sort_values(ignore_index=True)), one=1.0)
    blanks = X.where(pd.Series(known), axis=0).astype({"z1": dtype}).assign(nothing=np.nan)
    by_hand = X.drop(columns="one").assign(blank=1 * ~known)
    by_hand.loc[~known, [*Z, "site", "kind"]] = [0.0, 0.0, "x", "x"]
    with warnings.catch_warnings():
        warnings.simplefilter("error", FutureWarning)
        close(ltdr.auc(data.z1, blanks, data), ltdr.auc(data.z1, by_hand, data), 1e-6)
    for model in (ltdr.Cox().fit(data[Z], data), quick_fit(data)):
        with pytest.raises(ltdr.DataError, match="missing"):
            ltdr.auc(model, blanks, data)


@pytest.mark.parametrize("dtype", ["float64", "Float64"])
def test_partial_dependence_on_a_covariate_with_blanks(dtype):
    X, y = DATA[Z].mask(np.arange(2 * len(DATA)).reshape(-1, 2) % 7 == 0).astype(dtype), DATA.assign(event=1)
    model = make_pipeline(SimpleImputer(strategy="constant", fill_value=0.5), ltdr.Cox()).fit(X, y)
    table = ltdr.partial_dependence(model, X, "z1", 2)
    assert len(table) == 20 and table.notna().all(axis=None)
    ax = ltdr.plot_partial_dependence(model, X, "z1", 2, values=[1, None, 0.5], ax=offscreen_axes()[1])
    assert ax.lines[0].get_xdata().tolist() == [0.5, 1] and ax.lines[1].get_label() == "2, if missing"
    close(ax.lines[1].get_ydata(), ax.lines[0].get_ydata()[0])
