"""Limits and p of comparisons, and questions that are conditional on a time."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ltdr_bridge as ltdr
from tests import populations as pop
from tests.by_hand import COLUMNS
from tests.support import close, cohort, quick_fit

TREATED = ltdr.simulate("treated", 200, 2).observed


@given(
    st.integers(0, 10**6),
    st.sampled_from([{"by": "arm"}, {"treatment": "arm"}, {"by": "arm", "cluster": "family"}]),
    st.sampled_from([(0, "normal"), (0, "logit"), (15, "normal"), (15, "logit"), (15, "percentile")]),
    st.sampled_from([0.5, 0.8, 0.95]),
    st.booleans(),
)
def test_limits_and_p_always_agree(seed, grouping, errors, level, ratio):
    data = ltdr.simulate("treated", 150, seed).observed.assign(family=np.arange(150) % 40)
    fit = quick_fit(data, **grouping, bootstrap=errors[0], interval=errors[1], level=level, monotone=True)
    times = np.linspace(1.2, 7, 12)
    tables = [fit.compare(name, times, ratio=ratio) for name in ("survival", "rmst", "risk", "time_lost")]
    tables += [
        fit.compare("quantile", [0.2, 0.4, 0.6], ratio=ratio),
        fit.compare("rmst", times[4:], given=2, ratio=ratio),
    ]
    table = pd.concat(tables).dropna(subset="p")
    assert len(table) > 20
    assert (((table.lower > ratio) | (table.upper < ratio)) == (table.p < 1 - level)).all()
    assert ratio or (tables[0][["lower", "upper"]].abs() <= 1).all(axis=None)


def test_clusters_of_one_row_change_nothing():
    plain, clustered = (
        quick_fit(TREATED.assign(row=range(200)), by="arm", monotone=True, **more) for more in ({}, {"cluster": "row"})
    )
    for estimand, at in (("survival", 5.5), ("rmst", 4), ("quantile", 0.3)):
        for ratio in (False, True):
            close(*(fit.compare(estimand, at, ratio=ratio)[[*COLUMNS, "p"]] for fit in (plain, clustered)))
    own, base = plain.survival(5.5).iloc[::-1].itertuples()
    margin = 1.959964 * np.hypot(own.se / own.estimate, base.se / base.estimate)
    expected = own.estimate / base.estimate * np.exp([-margin, margin])
    close(plain.compare("survival", 5.5, ratio=True).loc[0, ["lower", "upper"]].astype(float), expected, 1e-6)


def test_quantiles_in_whole_years_have_no_p():
    data = ltdr.simulate("whole_units", 1000, 0).observed.assign(half=np.arange(1000) % 2)
    with pytest.warns(ltdr.LTDRWarning, match="few large steps.*no-comparison"):
        table = quick_fit(data, by="half").compare("quantile", 0.45)
    assert table.estimate.notna().all() and table[["se", "lower", "upper", "p"]].isna().all(axis=None)


def test_a_replicate_that_never_reaches_a_quantile_costs_it_no_error():
    data = cohort("treated").assign(event=lambda d: d.event * (d.exit < 5), exit=lambda d: d.exit.clip(upper=5))
    fit = quick_fit(data, treatment="arm", bootstrap=200, monotone=True)
    last = fit.survival(5)
    share = 1 - (last.upper.max() + 0.005)
    assert max(view.fitted.bootstrap.curves["dr"][:, 0, -1].max() for view in fit._views) > 1 - share
    assert np.isfinite(fit.compare("quantile", share)[[*COLUMNS, "p"]]).all(axis=None)


def test_a_ratio_to_no_risk_says_why_it_has_no_limits():
    with pytest.warns(ltdr.LTDRWarning, match="ratio at time 1.0.* one of the estimates is 0"):
        table = quick_fit(TREATED, treatment="arm", monotone=True).compare("risk", [1.001, 3], ratio=True)
    assert list(table.p.isna()) == [True, False]


def test_the_test_of_equal_curves_can_be_quoted():
    fit = quick_fit(TREATED, by="arm", bootstrap=20)
    with pytest.warns(ltdr.LTDRWarning, match="small-groups"):
        row = fit.equality_test().iloc[0]
    assert (row.df, row.df2) == (3, 2 * 19 - 2) and "chisq" not in fit.summary() and "df2" in fit.summary()
    close(row.p, stats.f.sf(row.f, row.df, row.df2))


def test_a_question_leaves_the_fit_as_it_was(tmp_path):
    data = cohort("short_follow_up")
    fit = quick_fit(data.assign(event=data.event * (data.exit < 4)))  # a curve that reaches 0 draws no warning
    before = list(fit.warnings), str(fit)
    fit.survival(999), fit.summary([999]), fit.to_html(tmp_path / "a.html", [999])
    assert (fit.warnings, str(fit)) == before and "Time 999 is beyond" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.parametrize("bootstrap", [0, 10])
@pytest.mark.parametrize(
    "options", [{}, {"cluster": "family", "sample_weight": "w"}, {"by": "z2", "covariates": ["z1"]}]
)
def test_given_is_the_fit_with_that_start(options, bootstrap):
    settings = {"causes": [1, 2], "trim": 0, "methods": ["dr", "product_limit"], "exact": True, **options}
    whole, later = (quick_fit(cohort("two_causes"), **settings, bootstrap=bootstrap, start=s) for s in (None, 2))
    for name in ("survival", "incidence", "time_lost"):
        close(getattr(whole, name)([3, 4], given=2)[COLUMNS], getattr(later, name)([3, 4])[COLUMNS], 1e-7)
    close(whole.rmst([3, 4], given=2)[COLUMNS], later.rmst([3, 4])[COLUMNS] - [2, 0, 2, 2], 1e-7)
    if "by" in options:
        close(whole.compare("risk", 3, given=2, ratio=True).p, later.compare("risk", 3, ratio=True).p, 1e-6)


def test_life_expectancy_by_age_in_a_whole_population():
    models = {"event_model": pop.known(pop.EVENT), "entry_model": pop.known(pop.WRONG_ENTRY, -1)}
    fit = quick_fit(pop.whole_population("after_entry"), covariates=["z"], trim=0, **models)
    ages = np.repeat(*np.transpose([item for law in pop.EVENT.values() for item in law.items()]))
    table = fit.rmst(6, given=[1, 2.5, 4])
    assert list(table.given) == [1, 2.5, 4]
    close(table.estimate, [(ages[ages > age] - age).mean() for age in (1, 2.5, 4)])
    curve = fit.survival(given=2.5)
    close(curve.estimate, [np.mean(ages[ages > 2.5] > time) for time in curve.time])
    close(fit.incidence(4, given=1).estimate, np.mean(ages[ages > 1] <= 4))
    with pytest.warns(ltdr.LTDRWarning, match="reached 0 by given=6"):
        assert fit.survival(6, given=6).estimate.isna().all()
    with pytest.warns(ltdr.LTDRWarning, match="Time 2 is before given=4"):
        close(fit.survival(2, given=4)[COLUMNS], [[1, 0, 1, 1]])


def test_a_ratio_of_means_says_that_it_counts_from_zero():
    fit = quick_fit(TREATED, by="arm", start=2)
    with pytest.warns(ltdr.LTDRWarning, match="count from time 0.*given=2"):
        from_zero = fit.compare("rmst", 5, ratio=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ltdr.LTDRWarning)
        lived = fit.compare("rmst", 5, ratio=True, given=2)
    base, own = fit.rmst(5).estimate
    close([from_zero.estimate[0], lived.estimate[0]], [own / base, (own - 2) / (base - 2)])


@pytest.mark.parametrize("bootstrap", [0, 10])
def test_one_cause_has_a_risk(bootstrap):
    plain, as_cause = (quick_fit(TREATED, by="arm", bootstrap=bootstrap, **more) for more in ({}, {"causes": [1]}))
    for name in ("incidence", "time_lost"):
        close(getattr(plain, name)(3)[COLUMNS], getattr(as_cause, name)(3)[COLUMNS], 1e-6)
    close(plain.compare("risk", 3, ratio=True).p, as_cause.compare("incidence", 3, ratio=True).p, 1e-6)
    assert plain.plot_incidence(band=True).has_data()
