"""Errors, resamples and comparisons under a sampling design."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ltdr_bridge as ltdr
from ltdr_bridge.engine.analysis import Analysis
from tests.sampled import METHODS, SURVEY, TIMES, answers, competing, families, fitted_of
from tests.support import close, random_cohort

DESIGNS = pytest.mark.parametrize("design", [{"cluster": "family"}, SURVEY], ids=["clusters", "strata"])


def is_constant_within(values, cluster):
    return (pd.DataFrame(values).groupby(np.asarray(cluster)).nunique() == 1).all(axis=None)


def test_folds_and_the_samples_of_a_forest_take_whole_clusters():
    data = families()
    fitted = fitted_of(competing(data, event_model=ltdr.RelativeRiskForest(4), **SURVEY))
    assert is_constant_within(fitted.estimation.folds, data.family) and len(fitted.folds) > 1
    for rows, models in fitted.folds:
        (ensemble,) = (part for part in vars(models["event/1"]).values() if hasattr(part, "in_bag"))
        assert is_constant_within(ensemble.in_bag(), data.family.drop(rows)) and not ensemble.in_bag().all()


@DESIGNS
def test_resamples_take_whole_clusters_and_rescale_within_strata(design):
    data = families().assign(w=lambda d: d.w / d.w.mean())
    estimation = fitted_of(competing(data, methods="product_limit", **design)).estimation
    sizes = data.groupby("region").family.nunique()
    for number in range(3):
        drawn = Analysis(estimation, (estimation.plan,)).resampled(number).whole
        copies = data.exit.map(dict(zip(drawn.sample.outcome.exit, drawn.survey.row_weights, strict=True))).fillna(0)
        if design is SURVEY:
            copies = copies / data.w * data.region.map((sizes - 1) / sizes)
        close(copies, copies.round())
        assert is_constant_within(copies.round(), data.family)
        counts = copies.groupby([data.region, data.family]).first().groupby("region").sum()
        close(*((counts, sizes - 1) if design is SURVEY else (counts.sum(), sizes.sum())))


@DESIGNS
def test_multipliers_and_resamples_give_the_errors_of_the_influence_curve(design):
    # The two agree only where no subject has much weight. Strata of two show a lack of rescaling most.
    data = pd.concat([random_cohort(1, 300)] * 2, ignore_index=True)
    family = data.index % 300
    data = data.assign(family=family, region=family // 2, w=1 + family % 3, event=data.event * (1 + family % 5 % 2))
    design = {"methods": METHODS, "start": 1.0, **design}
    fit = competing(data, **design)
    for method in METHODS:
        curve = list(fitted_of(fit).estimates[method].curves.values())[1]
        knots = np.searchsorted(curve.times, TIMES)
        draws = fitted_of(fit)._influence(method).draws(1, np.random.default_rng(0), 1500, knots)
        close(draws.std(axis=0) / curve.se[knots], 1, 0.07)  # 4 Monte Carlo errors
    resampled = competing(data, bootstrap=150, **design)
    close(answers(resampled, ["se"]) / answers(fit, ["se"]), 1, 0.23)  # likewise


def uncensored():
    """With entry at 0 and no censoring, incidence is a weighted share."""
    return families().assign(entry=0.0, event=lambda d: d.event.clip(lower=1))


def covariance_of_means(data, outcomes, design):
    """The weighted means of some columns in arm a and then b, and their covariance, as in a survey textbook."""
    weights, means, influences = data.w if "sample_weight" in design else 1.0, [], []
    for arm in "ab":
        share = weights * (data.arm == arm) / (weights * (data.arm == arm)).sum()
        means += [share @ y for y in outcomes]
        influences += [share * (y - share @ y) for y in outcomes]
    totals = pd.concat(influences, axis=1, ignore_index=True).groupby(data.family if design else data.index).sum()
    if "sample_strata" in design:
        strata = totals.groupby(totals.index % 4)
        size = strata.transform("size")
        totals = (totals - strata.transform("mean")).mul(np.sqrt(size / (size - 1)), axis=0)
    return np.array(means), (totals.T @ totals).to_numpy()


@pytest.mark.parametrize("design", [{}, {"cluster": "family"}, SURVEY], ids=["independent", "clusters", "strata"])
@pytest.mark.parametrize("method", METHODS)
def test_comparisons_by_hand(method, design):
    data = uncensored()
    fit = competing(data, by="arm", methods=method, covariates=None, event_model="product_limit", trim=0, **design)
    outcomes = {
        "survival": 1.0 * (data.exit > 3),
        "rmst": data.exit.clip(upper=3),
        "incidence": 1.0 * (data.exit <= 3) * (data.event == 2),
        "time_lost": (3 - data.exit).clip(lower=0) * (data.event == 2),
    }
    for estimand, y in outcomes.items():
        (a, b), covariance = covariance_of_means(data, [y], design)
        for ratio, gap, slope in ((False, b - a, np.array([-1, 1])), (True, np.log(b / a), np.array([-1 / a, 1 / b]))):
            row, se = fit.compare(estimand, 3, ratio=ratio).iloc[-1], np.sqrt(slope @ covariance @ slope)
            expected = (b / a, se * b / a) if ratio else (gap, se)
            close([row.estimate, row.se, row.p], [*expected, 2 * stats.norm.sf(abs(gap) / se)], 1e-8)

    row = fit.equality_test(4).iloc[0]
    cuts = [0, *np.quantile(data.exit[data.exit < 4], [1 / 3, 2 / 3], method="lower"), 4]
    means, covariance = covariance_of_means(data, [data.exit.clip(*cuts[k : k + 2]) for k in range(3)], design)
    contrast = np.hstack((-np.eye(3), np.eye(3)))
    chisq = contrast @ means @ np.linalg.solve(contrast @ covariance @ contrast.T, contrast @ means)
    freedom = data.family.nunique() - (4 if design is SURVEY else 1) if design else len(data) - 2
    p = stats.f.sf(chisq * (freedom - 2) / freedom / 3, 3, freedom - 2)
    close([row.chisq, row.df, row.p], [chisq, 3, p], 1e-7)


@pytest.mark.parametrize("bootstrap", [0, 10])
def test_groups_that_copy_each_other_within_clusters_differ_by_nothing(bootstrap):
    data = pd.concat([families().assign(arm=arm) for arm in "ab"], ignore_index=True)
    fit = competing(data, by="arm", bootstrap=bootstrap, **SURVEY)
    for estimand, at in (("incidence", 3), ("rmst", 3), ("quantile", 0.5)):
        close(fit.compare(estimand, at)[["estimate", "se"]], 0, 1e-8)
    assert fit.incidence([3]).se.min() > 0.01


@pytest.mark.parametrize("bootstrap", [0, 40])
def test_bands_of_incidence_hold_the_pointwise_intervals(bootstrap):
    fit = competing(families(), bootstrap=bootstrap, monotone=True, interval="logit", **SURVEY)
    for cause, band in fit.band(2, 4, incidence=True).groupby("cause"):
        own = fit.incidence(band.time).query(f"cause == {cause}")
        close(band.estimate, own.estimate)
        assert (band.lower.to_numpy() < own.lower).all() and (band.upper.to_numpy() > own.upper).all()
        critical = (special.logit(band.upper) - special.logit(band.lower)) / 2 / band.se
        critical *= band.estimate * (1 - band.estimate)
        assert np.ptp(critical) < 1e-8 and critical.max() < stats.norm.isf(0.025 / len(band))  # Bonferroni's


def test_workers_and_pickles_change_nothing():
    options = {"by": "arm", "bootstrap": 4, "folds": 2, **SURVEY}
    close(answers(competing(families(), n_jobs=2, **options)), answers(competing(families(), **options)), 0)
    for extra in ({}, {"bootstrap": 0, "population": "enrolled", "exact": False}):
        fit = competing(families(), **options | extra)
        loaded = pickle.loads(pickle.dumps(fit))
        close(answers(loaded), answers(fit))
        pd.testing.assert_frame_equal(loaded.compare("time_lost", 3), fit.compare("time_lost", 3))
        pd.testing.assert_frame_equal(loaded.band(incidence=True), fit.band(incidence=True))


def test_comparisons_beyond_the_data_warn_and_no_times_give_no_rows():
    fit = competing(families(), by="arm", **SURVEY)
    with pytest.warns(ltdr.LTDRWarning, match="arm"):
        fit.equality_test(1000)
    assert fit.compare("rmst", []).empty and fit.compare("incidence", []).empty
