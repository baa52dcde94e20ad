"""The few replicates of a large cohort, and the sizes that a fit reports."""

import pickle

import numpy as np
import pytest
from scipy import stats

import ltdr_bridge as ltdr
from ltdr_bridge.engine import choices
from tests import populations as pop
from tests.support import close, quick_fit

T = stats.t(29)


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(choices, "BOOTSTRAP_UP_TO", 200)


def test_a_large_cohort_gets_t_limits_from_thirty_replicates():
    fit = quick_fit(ltdr.simulate("short_follow_up", 20_001, 0).observed, bootstrap="auto")
    assert fit.n_bootstrap == 30 and "95% t, from 30 bootstrap replicates" in fit.summary()
    for table in (fit.survival([2, 3]), pickle.loads(pickle.dumps(fit)).rmst(3)):
        close(table.upper - table.estimate, T.ppf(0.975) * table.se)


@pytest.mark.parametrize("grouping", ["by", "treatment"])
def test_the_p_value_and_the_bands_allow_for_them_too(large, grouping):
    data = ltdr.simulate("treated", 800, 0).observed
    few, many = (quick_fit(data, bootstrap=count, **{grouping: "arm"}) for count in ("auto", 400))
    row = few.survival_difference(3).iloc[0]
    close([row.upper - row.estimate, row.p], [T.ppf(0.975) * row.se, 2 * T.sf(abs(row.estimate / row.se))])
    for band in (ltdr.Fit.band, ltdr.Fit.difference_band):
        widths = [np.median((table.upper - table.lower) / table.se) for table in (band(few), band(many))]
        assert 1 < widths[0] / widths[1] < 1.2


def test_slow_replicates_stop_at_a_size(large, monkeypatch):
    data, slow = ltdr.simulate("cox", 300, 0).observed, {"event_model": ltdr.Cox(strata="z2"), "bootstrap": "auto"}
    assert quick_fit(data, **slow).n_bootstrap == 30
    assert quick_fit(data, bootstrap="auto", methods="product_limit").n_bootstrap == 0
    monkeypatch.setattr(choices, "SLOW_REPLICATES_UP_TO", 200)
    assert (quick_fit(data, **slow).n_bootstrap, quick_fit(data, bootstrap="auto").n_bootstrap) == (0, 30)


def test_an_arm_is_worth_what_its_inverse_propensities_leave():
    everybody = pop.seen(pop.two_arms(["none"] * 2, (pop.AT_ZERO, pop.AT_ZERO)), one_by_one=True)
    fit = quick_fit(everybody, covariates=["z"], treatment="arm", event_value=[1, 2])
    for arm, rows in everybody.groupby("arm"):
        weights = rows.z.map(everybody.z.value_counts() / rows.z.value_counts())
        close(fit.groups[arm].effective_sample_size, weights.sum() ** 2 / (weights**2).sum(), 1e-5)


@pytest.mark.parametrize("censoring", ["after_entry", "short_follow_up"])
def test_those_censored_before_the_start_were_not_truncated(censoring):
    """Only those who enter at 3 can be missed: of the people alive at 2.5, they are the ones who die at 3."""
    models = {"event_model": pop.known(pop.EVENT), "entry_model": pop.known(pop.ENTRY, -1)}
    fit = quick_fit(pop.whole_population(censoring), covariates=["z"], start=2.5, trim=0, **models)
    close(fit.share_truncated, (2 / 4 + 1 / 4) / (4 + 3))
    close(fit.effective_sample_size, fit.weights.sum() ** 2 / (fit.weights**2).sum())
