"""The penalised spline model, against a slow likelihood and against known hazards."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import ltdr_bridge as ltdr
from tests.support import Z, close, cohort, quick_fit, random_cohort

Y = ["entry", "exit", "event"]
TIMES = np.array([0.3, 0.8, 1.5])
GRID = pd.DataFrame([(a, b) for a in np.linspace(-0.9, 0.9, 7) for b in (-0.8, 0, 0.8)], columns=Z)
# The log hazard before time 0.6, and after it.
TRUTHS = {
    "linear": lambda a, b: (0.7 * a - 0.5 * b,) * 2,
    "wave": lambda a, b: (np.sin(4 * a) - 0.5 * b,) * 2,
    "product": lambda a, b: (1.5 * a * b,) * 2,
    "crossing": lambda a, b: (1.2 * a, -1.2 * a),
    "all": lambda a, b: (a**2 + a * b + b - 0.5, a**2 + a * b - b - 0.5),
}


def true_curves(name, rows):
    early, late = (np.exp(np.asarray(rate))[:, None] for rate in TRUTHS[name](rows.z1, rows.z2))
    return np.exp(-early * np.minimum(TIMES, 0.6) - late * np.maximum(TIMES - 0.6, 0))


def drawn(name, n=8000, seed=0):
    """Entry depends on z1, and a third of the people are never seen."""
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-1, 1, (2, n))
    (early, late), budget = np.exp(TRUTHS[name](a, b)), rng.exponential(size=n)
    time = np.where(budget < 0.6 * early, budget / early, 0.6 + (budget - 0.6 * early) / late)
    entry = rng.exponential(0.6 * np.exp(0.5 * a)) * (rng.random(n) < 0.8)
    end = entry + rng.uniform(0.5, 3, n)
    data = pd.DataFrame({"entry": entry, "exit": np.minimum(time, end), "event": time < end, "z1": a, "z2": b})
    return data[entry < time].reset_index(drop=True)


def error(model, name, data, weights=None):
    found = model.fit(data[Z], data[Y], weights).predict_survival(GRID, TIMES)
    return np.sqrt(np.mean((found - true_curves(name, GRID)) ** 2))


@pytest.mark.parametrize("name", TRUTHS)
def test_it_finds_known_curves_that_a_cox_model_misses(name):
    data = drawn(name)
    assert error(ltdr.SplineCox(), name, data) < 0.025
    assert (error(ltdr.Cox(), name, data) > 0.06) == (name != "linear")


@pytest.mark.parametrize(("name", "option"), [("product", "interactions"), ("crossing", "time_varying")])
def test_an_option_removes_its_own_kind_of_term_alone(name, option):
    without = ltdr.SplineCox(**{option: False})
    assert error(without, name, drawn(name)) > 0.06
    other = {"product": "crossing", "crossing": "product"}[name]
    assert error(without, other, drawn(other)) < 0.025


def test_weights_undo_sampling_that_depends_on_the_outcome():
    data = drawn("all", 20000)
    chance = np.where(data.event & (data.z1 > 0), 0.3, 1)
    kept = np.random.default_rng(1).random(len(data)) < chance
    assert error(ltdr.SplineCox(), "all", data[kept], 1 / chance[kept]) < 0.025
    assert error(ltdr.SplineCox(), "all", data[kept]) > 0.06


def test_the_penalty_spends_freedom_only_where_the_truth_needs_it():
    def used(name):
        sets = [drawn(name, 4000, seed) for seed in range(8)]
        return pd.DataFrame([ltdr.SplineCox().fit(d[Z], d[Y]).degrees_of_freedom_ for d in sets]).mean()

    linear = used("linear")
    assert used("wave").smooth > 5 > 2.5 > linear.smooth
    assert used("crossing").time > 4 > 2.5 > linear.time


def test_it_maximises_the_penalised_likelihood_of_its_periods():
    data = random_cohort(3, 400)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(data))
    model = ltdr.SplineCox(penalty=3).fit(data[["z2"]], data[Y], weights)
    x, deaths = (data.z2.to_numpy() - data.z2.mean()) / 0.5, data[data.event == 1].sort_values("exit").index
    times, passed = data.exit[deaths].to_numpy(), np.cumsum(weights[deaths])
    period = np.searchsorted([times[passed >= share * passed[-1]][0] for share in (0.25, 0.5, 0.75)], times)
    at_risk = (data.entry.to_numpy() < times[:, None]) & (times[:, None] <= data.exit.to_numpy())

    def totals(effects):
        return (at_risk * weights * np.exp(np.outer(effects[period], x))).sum(axis=1)

    def loss(effects):
        fit = weights[deaths] @ (effects[period] * x[deaths] - np.log(totals(effects)))
        return (0.25 * effects.mean() ** 2 + 3 * (np.diff(effects) ** 2).sum()) / 2 - fit

    effects = minimize(loss, np.zeros(4), tol=1e-10).x
    jumps = weights[deaths] / totals(effects) * np.exp(np.outer(x[:2], effects[period]))
    close(model.predict_survival(data[["z2"]].head(2), times), np.exp(-np.cumsum(jumps, axis=1)), 1e-4)


def test_one_absurd_value_moves_little_and_gets_a_possible_curve():
    data = drawn("linear", 1500)
    spoilt = data.assign(z1=data.z1.mask(data.index == data.exit.idxmax(), 1e6))
    clean, found = (ltdr.SplineCox().fit(d[Z], d[Y]) for d in (data, spoilt))
    close(found.predict_survival(GRID, TIMES), clean.predict_survival(GRID, TIMES), 0.05)
    assert error(ltdr.Cox(), "linear", spoilt) > 0.1
    beyond = clean.predict_survival(pd.DataFrame({"z1": [data.z1.max(), 1e9], "z2": 0}), TIMES)
    close(beyond[0], beyond[1])


def test_units_category_order_and_the_scale_of_weights_change_nothing():
    data = drawn("all", 900).assign(site=lambda d: np.array(["a", "b", "c"])[d.index % 3])
    weights, names = 1.0 + data.index.to_numpy() % 4, [*Z, "site"]
    other = data.assign(z1=50 - 1e4 * data.z1, site=pd.Categorical(data.site, ["c", "a", "b"]))
    first = ltdr.SplineCox().fit(data[names], data[Y], weights).predict_survival(data[names], TIMES)
    close(ltdr.SplineCox().fit(other[names], other[Y], 37 * weights).predict_survival(other[names], TIMES), first, 1e-6)


def test_among_many_covariates_the_strong_ones_interact():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.choice([-1.0, 1.0], (3000, 14)), columns=list("abcdefghijklmn"))
    rate = np.exp(0.5 * X.m + 0.5 * X.n + 0.6 * X.m * X.n)
    y = pd.DataFrame({"entry": 0.0, "exit": rng.exponential(1 / rate), "event": 1})
    found = ltdr.SplineCox().fit(X, y).predict_survival(X, [0.5])[:, 0]
    assert np.sqrt(np.mean((found - np.exp(-0.5 * rate)) ** 2)) < 0.05


def test_no_replicate_fails_with_a_skewed_covariate_in_folds():
    options = {"covariates": ["marker", "z2"], "event_model": "spline", "entry_model": "spline", "folds": 3}
    cohorts = (ltdr.simulate("short_follow_up", 300, seed).observed for seed in range(5))
    fits = [quick_fit(data.assign(marker=np.exp(6 * data.z1)), **options, bootstrap=12) for data in cohorts]
    assert not any(fit.n_bootstrap_failed for fit in fits)
    assert 0.02 < np.median([fit.survival([3]).se[0] for fit in fits]) < 0.08  # the estimates' SD is 0.047


@pytest.mark.parametrize(
    ("options", "message"),
    [({"penalty": 0}, "positive"), ({"penalty": "best"}, '"auto"'), ({"interactions": "no"}, "interactions")],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(ltdr.DataError, match=message):
        ltdr.SplineCox(**options).fit(cohort()[Z], cohort()[Y])


def test_a_rare_exposure_keeps_its_dose_response_when_the_others_have_traces():
    rng, n, doses = np.random.default_rng(0), 20000, np.array([2, 10, 20, 35])
    x = np.where(rng.random(n) < 0.08, rng.uniform(0, 40, n), rng.uniform(0, 0.01, n))
    data = pd.DataFrame({"x": x, "entry": rng.random(n), "exit": rng.exponential(10 * np.exp(-0.05 * x)), "event": 1})
    data = data[data.entry < data.exit]
    found = ltdr.SplineCox().fit(data[["x"]], data.drop(columns="x")).predict_survival(pd.DataFrame({"x": doses}), [3])
    close(found[:, 0], np.exp(-0.3 * np.exp(0.05 * doses)), 0.06)


@pytest.mark.parametrize("learner", [ltdr.SplineCox(), ltdr.Stack(["cox", "product_limit"], folds=2)])
def test_a_prediction_far_outside_the_data_warns(learner):
    data, far = cohort(), pd.DataFrame({"z1": [0, 1.05, 50], "z2": 0.5})
    alone = learner.fit(data[["z1", "z2"]], data[["entry", "exit", "event"]])
    for model in (alone, quick_fit(data, event_model=learner, folds=2)):
        with pytest.warns(ltdr.LTDRWarning, match="In 1 of 3 rows, 'z1' is far outside the range"):
            model.predict_survival(far, [3])
