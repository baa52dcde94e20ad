"""Balance, the overlap of the arms, and what the summary says of a treatment."""

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.diagnostics.treatment import about_treatment
from ltdr_bridge.errors import collected_warnings
from ltdr_bridge.results.internals import views_of
from tests.support import Z, close, cohort, quick_fit

DATA = cohort("treated")


def warnings_of(data, **options):
    fit = quick_fit(data, treatment="arm", **options)
    with collected_warnings() as messages:
        about_treatment([view.fitted for view in views_of(fit)])
    return " ".join(messages)


@pytest.mark.parametrize("target", [None, 1])
def test_balance_and_overlap_by_hand(target):
    """The propensity of one binary covariate is each arm's share of the weights W at its two values."""
    data = DATA.assign(high=1 * (DATA.z1 > 0))
    fit = quick_fit(data, treatment="arm", target=target, treatment_covariates="high")
    data["W"] = fit.weights
    chance = (data.W * data.arm).groupby(data.high).transform("sum") / data.groupby("high").W.transform("sum")
    data["after"] = data.W * (chance if target else 1) / np.where(data.arm, chance, 1 - chance)
    checks, arms = fit.diagnostics(draws=100), [own for _, own in data.groupby("arm")]
    table = checks["balance"].table.set_index("term")
    for term in ("high", *Z):
        before, after = ([np.average(own[term], weights=own[w]) for own in arms] for w in ("W", "after"))
        variances = [np.average((a[term] - m) ** 2, weights=a.W.clip(0)) for a, m in zip(arms, before, strict=True)]
        expected = np.diff([before, after])[:, 0] / np.sqrt(np.mean(variances))
        close(table.loc[term, ["before", "after"]].astype(float), expected, 1e-7)
        means = ["reference_mean_before", "mean_before", "reference_mean_after", "mean_after"]
        close(table.loc[term, means].astype(float), [*before, *after], 1e-7)
    assert abs(table.after["high"]) < 1e-7 and checks["balance"].flagged and "all in z2" in checks["balance"].reading
    overlap = checks["propensity"].table
    close(overlap.effective_size, [own.after.sum() ** 2 / (own.after**2).sum() for own in arms], 1e-5)
    close(overlap["min"], [1 - chance.max(), chance.min()], 1e-7)
    assert [name for name in checks if "/" not in name] == ["balance", "propensity"]


def test_three_arms_and_categories_have_every_pair_and_a_plot():
    data = DATA.assign(arm=np.resize(["a", "b", "c"], len(DATA)), site=pd.qcut(DATA.z2, 3, list("xyz")))
    checks = quick_fit(data, treatment="arm", covariates=["z1", "site"]).diagnostics(draws=100)
    assert len(checks["balance"].table) == 4 * 3 and not checks["propensity"].flagged
    assert checks["balance"].plot().has_data() and checks["propensity"].plot().has_data()


def test_poor_overlap_and_separation_are_named():
    assert not warnings_of(DATA)
    noise = np.random.default_rng(0).normal(size=len(DATA))
    assert "overlap poorly" in warnings_of(DATA.assign(x=3 * DATA.arm + noise), treatment_covariates="x")
    assert "'x' separates the arms" in warnings_of(DATA.assign(x=20 * DATA.arm + noise), treatment_covariates="x")
    # Only the controls have a second site, which matters unless the treated are the target.
    sites = DATA.assign(site=np.where((DATA.arm == 0) & (noise > 0), "far", "near"))
    assert "'site' separates" in warnings_of(sites, treatment_covariates="site")
    assert not warnings_of(sites, treatment_covariates="site", target=1)


def test_the_summary_says_what_is_adjusted_and_for_whom():
    def summary(**options):
        return " ".join(quick_fit(data, **options).summary().split())

    data = ltdr.simulate("external_control", 400, random_state=0).observed
    text = summary(treatment="arm", target=1, methods=["dr", "naive"])
    for words in ("treatment is fixed at time 0", "people with arm = 1", "logistic regression on 'z1', 'z2'"):
        assert words in text
    assert "(adjusted, except for naive)" in text and "not causal" not in text
    for options in ({"by": "arm"}, {"treatment": "arm", "methods": "naive"}, {"treatment": "arm", "covariates": None}):
        assert "descriptive, not causal" in (text := summary(**options)) and "Assumptions" not in text
