import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone

import ltdr_bridge as ltdr
from ltdr_bridge.learners.curves import Curves
from tests.support import Z, close, cohort, random_cohort


def slow_likelihood(beta, data, weights, ties):
    """The log likelihood and the hazard increments at z = 0, one risk set at a time."""
    risk = weights * np.exp(data[Z].to_numpy() @ beta)
    total, hazards = (weights * data.event) @ (data[Z].to_numpy() @ beta), []
    for _, rows in data.groupby("site"):
        inside = data.index.isin(rows.index)
        for t in np.unique(rows.exit[rows.event == 1]):
            at_risk = inside & (data.entry < t) & (t <= data.exit)
            dying = at_risk & (data.exit == t) & (data.event == 1)
            gone = np.arange(dying.sum()) / dying.sum() * (ties == "efron")
            sums = risk[at_risk].sum() - gone * risk[dying].sum()
            total -= weights[dying].mean() * np.log(sums).sum()
            hazards.append(weights[dying].mean() * (1 / sums).sum())
    return total, np.array(hazards)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("sites", [1, 3])
@pytest.mark.parametrize("penalty", [0, 5])
def test_maximises_the_written_out_likelihood(ties, sites, penalty):
    data = random_cohort(3, 90, tied=True).assign(site=np.arange(90) % sites)
    weights = np.random.default_rng(0).uniform(0.2, 3, 90)
    model = ltdr.Cox(ties=ties, strata="site", penalty=penalty).fit(data[[*Z, "site"]], data, weights)

    def objective(move):
        beta = model.coef_ + move
        return slow_likelihood(beta, data, weights, ties)[0] - penalty / 2 * (beta**2 @ data[Z].var())

    steps = 1e-4 * np.eye(2)
    close([(objective(h) - objective(-h)) / 2e-4 for h in steps], 0, 1e-6)
    curvature = [
        [objective(a + b) - objective(a - b) - objective(b - a) + objective(-a - b) for a in steps] for b in steps
    ]
    close(model.covariance_, np.linalg.inv(-np.array(curvature) / 4e-8), 1e-6)
    value, hazards = slow_likelihood(model.coef_, data, weights, ties)
    close(model.log_likelihood_, value, 1e-9)
    baseline = model.baseline_hazard()
    close(baseline.groupby("stratum").cumulative_hazard.transform(lambda h: np.diff(h, prepend=0)), hazards)
    own = baseline[baseline.stratum == str(data.site[1])]
    expected = np.exp(-own.cumulative_hazard * np.exp(data.loc[1, Z] @ model.coef_))
    close(model.predict_survival(data.head(3), own.time)[1], expected)


def test_three_rows_by_hand():
    """The likelihood r / (2r + 1) * 1 / (r + 1) peaks at r = 1 / sqrt(2)."""
    y = {"entry": [0, 0, 0], "exit": [1, 2, 3], "event": [1, 1, 0]}
    close(ltdr.Cox().fit([[1], [0], [1]], y).coef_, [-np.log(2) / 2])


@given(st.integers(0, 10**6), st.sampled_from([ltdr.Cox(ties="breslow"), ltdr.ProductLimit()]))
def test_a_whole_weight_is_that_many_rows(seed, model):
    data = random_cohort(seed, tied=True)
    counts = np.random.default_rng(seed).integers(0, 4, len(data))
    repeated = data.loc[data.index.repeat(counts)]
    weighted = clone(model).fit(data[Z], data, counts).predict_survival(data, [1, 2, 4])
    close(weighted, clone(model).fit(repeated[Z], repeated).predict_survival(data, [1, 2, 4]))


def test_a_subject_of_enormous_risk_leaves_no_rounding_behind():
    data = cohort()
    outlier = pd.DataFrame({"entry": [0], "exit": [0.5], "event": [1], "z1": [0], "z2": [60]})
    both = pd.concat([data, outlier])
    close(ltdr.Cox().fit(both[Z], both).coef_, ltdr.Cox().fit(data[Z], data).coef_, 1e-7)


def test_step_halving_rescues_an_overshooting_newton_step():
    rng = np.random.default_rng(0)
    x = np.arange(400) < 6
    data = pd.DataFrame(
        {"entry": 0, "exit": rng.exponential(np.exp(-3.0 * x)), "event": 1, "z1": x * 1.0, "z2": 0, "site": 0}
    )
    model = ltdr.Cox().fit(data[["z1"]], data)
    values = [slow_likelihood([model.coef_[0] + h, 0], data, np.ones(400), "efron")[0] for h in (-1e-3, 0, 1e-3)]
    assert model.converged_ and np.argmax(values) == 1


def test_separation_and_slow_convergence_are_reported():
    data = cohort().assign(lucky=lambda d: (d.event == 0) & (d.z1 > 0.5))
    with pytest.warns(ltdr.LTDRWarning, match="separates.*'lucky'"):
        ltdr.Cox().fit(data[["z2", "lucky"]], data)
    assert ltdr.Cox(penalty=1).fit(data[["z2", "lucky"]], data).converged_
    with pytest.warns(ltdr.LTDRWarning, match="did not converge in 1 steps"):
        ltdr.Cox(max_iter=1).fit(data[Z], data)


def test_a_covariate_fixed_within_strata_is_held_at_zero():
    data = cohort().assign(site=lambda d: d.z2)
    with pytest.warns(ltdr.LTDRWarning, match="no information on 'z2'"):
        model = ltdr.Cox(strata="site").fit(data[[*Z, "site"]], data)
    close(model.coef_, [*ltdr.Cox(strata="site").fit(data[["z1", "site"]], data).coef_, 0])


def test_categories_keep_their_training_codes():
    data = cohort().assign(arm=lambda d: np.resize(["b", "a", "c"], len(d)))
    model = ltdr.Cox().fit(data[["arm"]], data)
    dummies = pd.get_dummies(data.arm, drop_first=True)
    assert model.terms_ == ["arm[b]", "arm[c]"]
    close(
        model.predict_survival(data.iloc[[2]], 3),
        ltdr.Cox().fit(dummies, data).predict_survival(dummies, 3)[[2]],
    )
    with pytest.raises(ltdr.DataError, match="'arm' has the category 'd'.*not seen in training"):
        model.predict_survival(pd.DataFrame({"arm": ["d"]}), 3)


@pytest.mark.parametrize("model", [ltdr.Cox(), ltdr.Cox(strata="z2"), ltdr.ProductLimit()])
def test_shortcuts_agree_with_the_full_table(model):
    data = cohort()
    curves = clone(model).fit(data[Z], data)
    curves = curves.curves_for(curves.read_rows(data))
    steps, ratios = curves.steps_at(data.exit.to_numpy()), np.tile([0.13, 0.81], (len(data), 1))
    np.testing.assert_array_equal(curves.crossings(steps, ratios), Curves.crossings(curves, steps, ratios))
    close(curves.each(steps[:, None]), Curves.each(curves, steps[:, None]))


@pytest.mark.parametrize("spread", [0.01, 1, 8])
def test_the_chebyshev_basis_is_exact_to_rounding(spread):
    from ltdr_bridge.learners.curves import ProportionalCurves

    steps, rows = np.arange(201), slice(0, 500)
    curves = ProportionalCurves(np.arange(200.0), np.geomspace(1e-5, 1e4, 200), np.linspace(-spread, spread, 500))
    basis = curves.basis()
    assert basis.size < 500
    close(
        basis.loadings(rows) @ basis.curves.table(slice(0, basis.size), steps),
        curves.table(rows, steps),
        1e-13,
    )


def test_pickles_carry_a_format_version():
    data = cohort()
    model = ltdr.Cox().fit(data[Z], data)
    close(pickle.loads(pickle.dumps(model)).predict_survival(data, 3), model.predict_survival(data, 3), 0)
    with pytest.raises(ltdr.DataError, match="newer ltdr_bridge"):
        ltdr.Cox().__setstate__({**model.__getstate__(), "format_version": 99})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: ltdr.Cox(ties="exact").fit(d[Z], d), "ties must be"),
        (lambda d: ltdr.Cox(penalty=-1).fit(d[Z], d), "penalty must be"),
        (lambda d: ltdr.Cox().fit(d[Z], d, -d.exit), "sample_weight is negative"),
        (lambda d: ltdr.Cox().fit(d[Z].head(), d), "5 rows but y has 300"),
        (lambda d: ltdr.Cox().fit(d[Z], d.assign(exit=d.entry)), "not after entry in 300 rows"),
        (lambda d: ltdr.Cox().fit(d[Z], d.exit), "y must hold entry, exit and event"),
        (lambda d: ltdr.Cox().predict_survival(d, 3), "not fitted"),
        (lambda d: ltdr.Cox().fit(d[Z], d).predict_survival(d.assign(z1=np.nan), 3), "'z1' is missing"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ltdr.DataError, match=message):
        call(cohort())
