"""Rubin's rules, against R's mice and plain arithmetic on the single fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ltdr_bridge as ltdr
from tests.support import Z, close, cohort, quick_fit

M, DATA = 5, ltdr.simulate("treated", 400, 0).observed


def tables(data=DATA):
    rng = np.random.default_rng(0)
    return [
        data.assign(z1=data.z1.mask(np.arange(len(data)) % 2 == 0, rng.uniform(-1, 1, len(data)))) for _ in range(M)
    ]


@pytest.fixture(scope="module", params=[0, 6], ids=["influence", "bootstrap"])
def fits(request):
    return [quick_fit(own, treatment="arm", bootstrap=request.param, random_state=k) for k, own in enumerate(tables())]


def on_log_scale(table):
    return table.assign(se=table.se / table.estimate, **np.log(table[["estimate", "lower", "upper"]]))


QUESTIONS = {
    "survival": lambda fit: fit.survival([2, 4]),
    "incidence": lambda fit: fit.incidence(3),
    "given": lambda fit: fit.rmst(4, given=2),
    "mean": lambda fit: fit.mean(lambda t: t > 3),
    "difference": lambda fit: fit.compare("rmst", 4),
    "ratio": lambda fit: on_log_scale(fit.compare("risk", 3, ratio=True)),
    "hazard_ratio": lambda fit: on_log_scale(fit.hazard_ratio(4)),
    "regression": lambda fit: pd.DataFrame(fit.regression(["arm", "z1"], "hazard", 4)).rename(
        columns={"coef": "estimate"}
    ),
}


def single(fits, question):
    each = [QUESTIONS[question](fit) for fit in fits]
    return np.array([own.estimate for own in each]), np.array([own.se**2 for own in each])


def by_hand(estimates, variances, complete):
    ratio = (1 + 1 / M) * estimates.var(axis=0, ddof=1) / variances.mean(axis=0)
    observed = (complete + 1) / (complete + 3) * complete / (1 + ratio)
    df = 1 / (1 / ((M - 1) * (1 + 1 / ratio) ** 2) + 1 / observed)
    return (
        estimates.mean(axis=0),
        np.sqrt(variances.mean(axis=0) * (1 + ratio)),
        df,
        (ratio + 2 / (df + 3)) / (ratio + 1),
    )


@pytest.mark.parametrize("question", QUESTIONS)
def test_every_table_follows_rubins_rules(fits, question):
    found = QUESTIONS[question](ltdr.pool(fits))
    mean, se, df, fmi = by_hand(*single(fits, question), M * 5 if fits[0].n_bootstrap else 399)
    close(found[["estimate", "se", "df", "fmi"]].T, [mean, se, df, fmi], 1e-6)
    close(found.lower, mean - stats.t.ppf(0.975, df) * se, 1e-7)
    if "p" in found:
        close(found.p, 2 * stats.t.sf(abs(mean / se), df), 1e-7)


def test_it_matches_mice(r):
    import rpy2.robjects as ro

    fits = [quick_fit(own, treatment="arm", random_state=0) for own in tables()]
    pool = ro.r("function(q, u) with(mice::pool.scalar(q, u, n = 400, k = 1), c(qbar, sqrt(t), df, fmi))")
    for question, ask in QUESTIONS.items():
        estimates, variances = single(fits, question)
        theirs = [
            list(pool(ro.FloatVector(q), ro.FloatVector(u))) for q, u in zip(estimates.T, variances.T, strict=True)
        ]
        close(ask(ltdr.pool(fits))[["estimate", "se", "df", "fmi"]], theirs, 1e-6)


def test_sensitivity_and_predictions_are_pooled_with_shared_replicates(fits):
    pooled, new = ltdr.pool(fits), DATA.head(2)
    for ask in (
        lambda fit, size: fit.sensitivity([3], [0.5], difference=True, bootstrap=size),
        lambda fit, size: fit.predict_survival(new, [3], intervals=True, bootstrap=size),
    ):
        each = [ask(fit, 3) for fit in fits]
        mean, se, _, _ = by_hand(np.array([own.estimate for own in each]), np.array([own.se**2 for own in each]), 10)
        close(ask(pooled, 3 * M)[["estimate", "se"]].T, [mean, se], 1e-8)
    close(pooled.predict_survival(new, 3), np.mean([fit.predict_survival(new, 3) for fit in fits], axis=0))
    close(pooled.weights, np.mean([fit.weights for fit in fits], axis=0))
    close(pooled.pseudo_values(3).query("imputation == 4").N, fits[3].pseudo_values(3).N)


def test_curves_bands_and_tests_agree_with_one_another(fits):
    pooled = ltdr.pool(fits)
    curve, band, gaps = pooled.survival(), pooled.band(2, 5), pooled.difference_band(2, 5)
    close(curve.estimate, np.mean([fit.survival().estimate for fit in fits], axis=0))
    median, own = pooled.quantile().estimate[0], curve[curve.group == 0]
    assert median == own.time[own.estimate <= 0.5].iloc[0]
    pointwise = pooled.survival_difference(gaps.time)
    close(gaps[["estimate", "se"]], pointwise[["estimate", "se"]], 1e-8)
    widths = (gaps.upper - gaps.lower) / (pointwise.upper - pointwise.lower), (band.upper - band.lower) / band.se / 3.92
    assert all(own.between(1.15, 2).all() for own in widths)
    # A joint test of one coefficient is its t test.
    table = pooled.regression("arm * z1", "risk", 3)
    close(
        table.tests.set_index("term").loc["interaction", ["p", "df2"]].astype(float),
        table.iloc[-1][["p", "df"]].astype(float),
        1e-6,
    )
    assert pooled.equality_test().df[0] == 3


def test_identical_tables_add_no_variance():
    fit = quick_fit(cohort())
    with pytest.warns(ltdr.LTDRWarning, match="nothing seems to have been imputed"):
        pooled = ltdr.pool([fit, fit, fit])
    close(pooled.rmst(3)[["estimate", "se"]], fit.rmst(3)[["estimate", "se"]])
    close(pooled.survival([-1, 3])[["estimate", "se"]], fit.survival([-1, 3])[["estimate", "se"]])


def test_what_cannot_be_pooled_is_refused():
    data = cohort()
    first, second = (quick_fit(own) for own in tables(data)[:2])
    others = {
        "differ in 'covariates'": ltdr.fit(data, event="event", covariates=Z[:1], bootstrap=0),
        "entry times": quick_fit(data[::-1]),
        "events": quick_fit(data.assign(event=np.where(data.index == 0, 1 - data.event, data.event))),
        "already pooled": ltdr.pool([first, second]),
        "at least two results": data,
    }
    for message, other in others.items():
        with pytest.raises(ltdr.DataError, match=message):
            ltdr.pool([first, other])


def test_a_category_that_one_table_loses_is_named():
    data = cohort().assign(site=np.resize(["a", "b"], 300))
    early = data.query("event == 1 and exit < 3").index[:8]
    fits = [
        quick_fit(own, covariates=[*Z, "site"])
        for own in (data.assign(site=data.site.mask(data.index.isin(early), "c")), data)
    ]
    with pytest.warns(ltdr.LTDRWarning, match=r"Only some of the imputations have 'site\[c\]'"):
        pooled = ltdr.pool(fits)
    with pytest.raises(ltdr.DataError, match="imputation 2, which may have lost a rare category"):
        pooled.regression(["site"], "risk", 3)
    with pytest.raises(ltdr.DataError, match=r"In imputation 2: .*'c'"):
        pooled.predict_survival(data.head(1).assign(site="c"), 3)
