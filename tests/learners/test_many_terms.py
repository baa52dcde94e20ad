"""A Cox model with a sparse matrix of terms, against R and against the same model with a plain one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.data.columns import design_from_frame
from ltdr_bridge.data.model_matrix import ModelMatrix
from ltdr_bridge.data.outcome import Outcome
from ltdr_bridge.diagnostics import residuals
from ltdr_bridge.learners.cox.refit import RiskRows
from ltdr_bridge.quick.refitting import NotQuick, Refitter
from tests.backends.support import numbers, run_r
from tests.support import close, quick_fit, random_cohort

TERMS = ["z1", "site", "z2"]


def cohort(n=700, tied=False, sites=24):
    rng = np.random.default_rng(1)
    site = [f"s{k:02}" for k in rng.integers(sites, size=n)]
    return random_cohort(1, n, tied).assign(site=site, arm=rng.choice(["a", "b"], n), w=rng.uniform(0.3, 3, n))


def arrays(data):
    return design_from_frame(data[TERMS]), Outcome.from_times(
        *(data[c].to_numpy() for c in ("entry", "exit")), data.event.to_numpy(bool)
    )


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("strata", [None, "arm"])
def test_it_agrees_with_r(tied, ties, strata, r):
    data = cohort(tied=tied)
    formula = "Surv(entry, exit, event) ~ z1 + site + z2" + " + strata(arm)" * bool(strata)
    model = run_r(
        f'coxph({formula}, d, weights = w, ties = "{ties}", id = seq_along(w), model = TRUE, eps = 1e-11)',
        d=data,
    )
    X = data[TERMS + ["arm"] * bool(strata)]
    ours = ltdr.Cox(ties=ties, strata=strata).fit(X, data, data.w)
    assert ours.centred_rows(ours.read_rows(X))[0].is_sparse
    close(ours.coef_, numbers("coef(m)", m=model), 1e-8)
    close(ours.covariance_.ravel(), numbers("m$naive.var", m=model), 1e-8)
    close(ours.coefficients().se, numbers("sqrt(diag(m$var))", m=model), 1e-8)
    hazard = numbers("basehaz(m, centered = FALSE)$hazard[survfit(m)$n.event > 0]", m=model)
    close(ours.baseline_hazard().cumulative_hazard, hazard, 1e-7)


def test_an_enormous_risk_leaves_no_trace_in_the_information():
    data = cohort(tied=True)
    data.loc[data.exit.idxmin(), "z1"] = 60.0
    design, outcome = arrays(data)
    model = ltdr.Cox().train_on(design, outcome, None)
    likelihood, coefficients = model.likelihood_of(design, outcome, None), np.append(1.0, model.coef_[1:])
    x, expected = likelihood.x.columns(), 0.0
    for t in range(len(likelihood.times)):
        at_risk = (likelihood.first <= t) & (t < likelihood.last)
        risk = np.exp(x @ coefficients)[at_risk]
        for _ in range((outcome.event & (likelihood.last == t + 1)).sum()):
            expected += np.cov(x[at_risk].T, aweights=risk, ddof=0)
    close(replace(likelihood, efron=False).at(coefficients).information, expected, 1e-8)


@pytest.mark.parametrize("covariates", [TERMS, "z1 + C(site) + z2"])
def test_a_whole_fit_is_the_same_as_with_plain_arrays(covariates, monkeypatch):
    def answers():
        fit = quick_fit(cohort(), covariates=covariates, sample_weight="w", censoring="after_entry")
        return np.concatenate((fit.survival().estimate, fit.survival().se, fit.models["entry"][0].coefficients().se))

    found = answers()
    monkeypatch.setattr("ltdr_bridge.data.design.FEWEST_SPARSE_TERMS", 1000)
    close(found, answers(), 1e-9)


def test_a_term_that_follows_from_the_sites_is_refused():
    data = cohort()
    with pytest.raises(ltdr.DataError, match=r"'north' is collinear with 'site\[s03\]', 'site\[s07\]' in"):
        ltdr.Cox().fit(data[TERMS].assign(north=1.0 * data.site.isin(["s03", "s07"])), data)


def test_repeated_rows_of_a_wide_design_are_not_copied():
    design = arrays(cohort())[0].numeric()
    rows = np.random.default_rng(0).integers(len(design), size=2000)
    repeated, values = design.take(rows), design.values[rows]
    close(repeated.centred(repeated.term_means()).columns(), values - values.mean(axis=0), 1e-12)
    assert "values" not in vars(repeated)
    np.testing.assert_array_equal(repeated.values, values)


def test_products_allow_for_the_offset():
    design, rng = arrays(cohort())[0], np.random.default_rng(0)
    centre, scale, weights = rng.normal(size=25), rng.uniform(1, 2, 25), rng.normal(size=len(design))
    ours, plain = design.centred(centre).divided(scale), ModelMatrix.plain((design.numeric().values - centre) / scale)
    close(ours @ scale, plain @ scale, 1e-11)
    close(ours.sums(weights), plain.sums(weights), 1e-10)
    close(ours.squares(), plain.squares(), 1e-9)


def refitted(data, counts):
    design, outcome = arrays(data)
    weights, (times, first, last) = data.w.to_numpy(), outcome.intervals
    refitter, rows = Refitter(ltdr.Cox().train_on(design, outcome, weights), design), np.flatnonzero(counts)
    at_risk = RiskRows(np.arange(len(rows)), first[rows], last[rows], outcome.event[rows], weights[rows], counts[rows])
    return refitter, refitter.refitted(rows, at_risk, times)


@pytest.mark.parametrize(("n", "sites"), [(2000, 24), (21_000, 3)])
@pytest.mark.parametrize("tied", [False, True])
def test_steps_by_the_score_reach_the_fit_of_the_resample(n, sites, tied):
    data, drawn = cohort(n, tied, sites), np.random.default_rng(2).integers(n, size=n)
    refitter, found = refitted(data, np.bincount(drawn, minlength=n))
    assert refitter.borrows
    resample = data.iloc[drawn].reset_index(drop=True)
    exact = ltdr.Cox().fit(resample[TERMS], resample, resample.w)
    moved = (exact.coef_ - refitter.model.coef_) * refitter.scale
    assert np.linalg.norm(found.coefficients - exact.coef_ * refitter.scale) < 0.05 * np.linalg.norm(moved)
    _, outcome = arrays(data)
    risks, time = np.exp(refitter.x.take(np.arange(50), 0) @ found.coefficients), data.exit.median()
    hazard = found.hazard[np.searchsorted(outcome.intervals.times, time, side="right")]
    close(np.exp(-risks * hazard), exact.predict_survival(data[TERMS].head(50), [time])[:, 0], 0.005)


@pytest.mark.parametrize(("n", "sites"), [(2000, 24), (21_000, 3)])
def test_a_resample_without_an_outlier_does_not_borrow_its_information(n, sites):
    data = cohort(n, False, sites)
    outlier = (data.exit - data.entry).idxmax()
    data.loc[outlier, "z1"] = -1e4 if ltdr.Cox().fit(data[TERMS], data).coef_[0] < 0 else 1e4
    refitter, found = refitted(data, 1 * (data.index != outlier))
    rest = data.drop(index=outlier)
    close(found.coefficients / refitter.scale, ltdr.Cox().fit(rest[TERMS], rest, rest.w).coef_, 0.005)


def test_a_resample_that_separates_is_left_to_the_general_route():
    data = cohort()
    with pytest.raises(NotQuick):
        refitted(data, np.where((data.site == "s05") & data.event.astype(bool), 0, 1))


def test_the_checks_of_a_large_model_leave_out_rare_categories_and_say_so(monkeypatch):
    fit = quick_fit(cohort(), covariates=TERMS, sample_weight="w")
    whole = fit.diagnostics(draws=100)
    monkeypatch.setattr(residuals, "_MOST_WORK", 0)
    fit = quick_fit(cohort(), covariates=TERMS, sample_weight="w")
    part = fit.diagnostics(draws=100)
    pd.testing.assert_frame_equal(part["event_coefficients"].table, whole["event_coefficients"].table)
    ours, full = (found["event_schoenfeld"].table.set_index("term").chisq for found in (part, whole))
    assert list(ours.index) == ["z1", "z2", "GLOBAL"]
    close(np.sqrt(ours[:2]), np.sqrt(full[["z1", "z2"]]), 0.3)
    assert "23 terms for rare categories were not tested" in part["entry_residuals"].reading
    assert "not tested" not in whole["entry_residuals"].reading
