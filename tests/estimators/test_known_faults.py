"""Large simulated cohorts with a start or with tied entries, and what a fit says of poor overlap."""

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests import populations as pop
from tests.support import DATA, Z, close, cohort, estimates, quick_fit


@pytest.mark.parametrize(
    ("design", "truth", "event_covariates"), [("two_groups", 0.7906, Z), ("two_groups_tied", 0.5600, [])]
)
def test_two_groups(design, truth, event_covariates):
    """The truths are (e^-0.25 + e^-1.5) / (e^-0.15 + e^-0.9) and (e^-0.2 + e^-1.2) / 2."""
    drawn = ltdr.simulate(design, 100_000, 0)
    row = quick_fit(drawn.observed, start=drawn.start, event_covariates=event_covariates).survival(drawn.time).iloc[0]
    close(drawn.truth, truth, 1e-4)
    assert abs(row.estimate - truth) < 3 * row.se < 0.015


def test_ties_at_the_earliest_entry_neither_shrink_nor_flag_the_entry_model():
    fit = quick_fit(ltdr.simulate("two_groups_tied", 4000, 0).observed, covariates=["z2"])
    checks = fit.diagnostics(draws=200)
    row = checks["entry_coefficients"].table.iloc[0]
    assert abs(row.coef - np.log(0.6 / 2)) < 3 * row.se < 0.2
    assert min(checks[f"entry_{name}"].table.p.iloc[-1] for name in ("residuals", "schoenfeld")) > 0.01


def test_start_keeps_the_meaning_of_the_counts():
    data = cohort("short_follow_up")
    fit, later = quick_fit(data, start=2.5), data[data.exit > 2.5]
    assert (fit.n_subjects, fit.n_events, fit.conditional_on) == (len(later), later.event.sum(), 2.5)
    assert fit.n_before_start == len(data) - len(later) and fit.weights.index.equals(later.index)


def test_a_generator_serves_every_model():
    close(estimates(quick_fit(cohort(), covariates=(name for name in Z))), estimates(quick_fit(cohort())), 0)


BIRTH_YEAR = pd.read_csv(DATA / "cases" / "birth_year_covariate.csv")


def test_a_covariate_that_fixes_the_entry_is_named_and_the_intervals_are_called_too_narrow():
    (message,) = quick_fit(BIRTH_YEAR, covariates=["z", "x", "birth_year"]).warnings
    assert "'birth_year', which nearly fixes" in message and "intervals are too narrow" in message
    resampled = quick_fit(BIRTH_YEAR, covariates=["z", "x", "birth_year"], bootstrap=5)
    assert "'birth_year'" in resampled.warnings[0] and "too narrow" not in resampled.warnings[0]
    assert quick_fit(BIRTH_YEAR, covariates=["z", "x"]).warnings == []


def test_a_cohort_too_large_for_the_default_bootstrap_is_resampled_if_its_overlap_is_poor(monkeypatch):
    monkeypatch.setattr("ltdr_bridge.engine.choices.BOOTSTRAP_UP_TO", 100)
    monkeypatch.setattr("ltdr_bridge.engine.choices.SLOW_REPLICATES_UP_TO", 100)
    counts = [
        quick_fit(BIRTH_YEAR, covariates=names, bootstrap="auto", exact=True).n_bootstrap
        for names in (["z"], ["birth_year"])
    ]
    assert counts == [0, 30]


def test_the_trim_check_shows_what_each_trim_gives():
    table = quick_fit(cohort(), trim=0.3).diagnostics(draws=100)["trim"].table
    assert 0.3 in set(table.trim) and table.trim.nunique() == 6
    for trim, rows in table.groupby("trim"):
        fit = quick_fit(cohort(), trim=trim)
        close(rows[["estimate", "se"]], fit.survival(rows.time)[["estimate", "se"]])
        assert (rows.trimmed == fit.n_trimmed).all()


def test_a_large_tie_just_after_the_earliest_entry_gets_a_warning():
    data = ltdr.simulate("two_groups_tied", 600, 0).observed.assign(site=lambda d: d.z1 > 0)
    one_early = data.assign(entry=data.entry.mask(data.index == data.entry.idxmin(), -0.01))
    by_site = data.assign(entry=data.entry + data.site, exit=data.exit + data.site)
    assert "Such a tie shrinks" in quick_fit(one_early).warnings[0]
    assert "in their stratum" in quick_fit(by_site, entry_model=ltdr.Cox(strata="site")).warnings[0]
    assert quick_fit(data).warnings == quick_fit(cohort("whole_units")).warnings == []


@pytest.mark.parametrize(("role", "event"), [("event", True), ("censoring", False)])
def test_a_learner_whose_curves_are_0_at_the_start_is_refused(role, event):
    early = pd.DataFrame({"z": [0, 1], "entry": -2, "exit": -1, "event": event})
    data = pd.concat([early, pop.whole_population("before_entry")], ignore_index=True)
    with pytest.raises(ltdr.DataError, match=f"{role} model's curves have fallen to 0 by start=1"):
        quick_fit(data, covariates=["z"], start=1, censoring="before_entry", **{f"{role}_model": pop.Saturated()})


def test_groups_with_one_start_are_not_said_to_differ_in_it():
    assert not [m for m in quick_fit(cohort(), covariates=["z1"], by="z2", start=2).warnings if "different times" in m]
