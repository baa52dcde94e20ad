"""The default bootstrap beside exact=True, which fits every resample in full and sums over every event time."""

import numpy as np
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.engine import estimation
from ltdr_bridge.learners.cox.refit import RiskRows, refit
from ltdr_bridge.results.internals import views_of
from tests.support import close, cohort, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::ltdr_bridge.LTDRWarning")
# The design, further keywords, and whether the quick route serves them.
CASES = [
    ("cox", {"methods": ["naive", "dr", "product_limit"]}, True),
    ("short_follow_up", {"monotone": True}, True),
    ("short_follow_up", {"start": 2.0, "trim": 0.2, "event_model": ltdr.Cox(ties="breslow")}, True),
    ("censored_after_entry", {"entry_covariates": []}, True),
    ("early_dropout", {"start": 1.5, "event_covariates": []}, True),
    ("two_groups_tied_short", {}, True),
    ("two_causes", {"start": 1.5}, True),
    ("two_causes", {"population": "enrolled"}, True),
    ("families", {"sample_strata": "z2"}, True),
    ("treated", {"methods": ["dr", "product_limit"], "start": 1.5}, True),
    ("external_control", {"event": "cause", "causes": [1, 2]}, True),
    ("short_follow_up", {"folds": 2}, False),
    ("short_follow_up", {"event_model": ltdr.Cox(strata="z2")}, False),
    ("informative_dropout", {"censoring_model": "cox"}, False),
]


def fit(design, n=700, **options):
    drawn = ltdr.simulate(design, n, 0)
    data = drawn.observed.assign(cause=lambda d: d.event * (1 + d.index % 2))
    return quick_fit(data, **{"censoring": drawn.censoring, "bootstrap": 8, **drawn.options} | options)


@pytest.mark.parametrize(("design", "options", "quick"), CASES)
def test_each_replicate_is_near_the_exact_one(design, options, quick, monkeypatch):
    exact, refits, whole = fit(design, exact=True, **options), [], estimation.fit_models
    monkeypatch.setattr(estimation, "fit_models", lambda plan, *a: refits.append(plan.learners) or whole(plan, *a))
    near = fit(design, **options)
    assert (sum(map(bool, refits)) == len(views_of(near))) == quick
    assert "replicates of dr pool" in " ".join(str(near).split()) and "pool" not in str(exact)
    for ours, theirs in zip(views_of(near), views_of(exact), strict=True):
        for method in near.methods:
            found, expected = (view.fitted.bootstrap.curves[method] for view in (ours, theirs))
            gaps, spread = found - expected, expected.std(axis=0).max()
            # What the replicates share does not reach the standard error; the rest does.
            assert np.abs(gaps - gaps.mean(axis=0)).max() < 0.1 * spread and np.abs(gaps).max() < 0.2 * spread
            assert method == "dr" or not gaps.any()


@pytest.mark.parametrize(("n", "seed"), [(700, 0), (400, 1), (400, 3)])  # the last two have a jumpy tail
def test_the_standard_errors_are_within_two_percent(n, seed):
    data = ltdr.simulate("short_follow_up", n, seed).observed
    exact, near = (quick_fit(data, bootstrap=100, exact=flag).survival() for flag in (True, "auto"))
    inside = exact.estimate.between(0.01, 0.99)
    close(near.estimate, exact.estimate)
    close(near.se[inside] / exact.se[inside], 1, 0.02)


def test_threads_and_percentiles_change_no_number():
    assert fit("two_causes", n_jobs=2).incidence().equals(fit("two_causes").incidence())
    close(*(fit("cox", interval="percentile", exact=flag).survival().lower for flag in (True, "auto")))


def test_a_difficult_resample_takes_the_general_route():
    data = ltdr.simulate("cox", 400, 0).observed.assign(rare=lambda d: 1.0 * d.index.isin([3, 50, 70]))
    near, exact = (quick_fit(data, covariates=["z1", "rare"], bootstrap=60, exact=flag) for flag in ("auto", True))
    assert near.warnings == exact.warnings and any("replicates gave a warning" in text for text in near.warnings)
    close(near.survival([3]).se / exact.survival([3]).se, 1, 0.02)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_a_refit_is_the_cox_fit_to_repeated_rows(ties):
    data, rng = cohort().assign(exit=lambda d: np.ceil(d.exit * 5) / 5), np.random.default_rng(0)
    copies, weights = rng.integers(1, 4, len(data)), rng.uniform(0.5, 2, len(data))
    rows = data.loc[data.index.repeat(copies)].reset_index(drop=True)
    full = ltdr.Cox(ties=ties).fit(rows[["z1", "z2"]], rows, np.repeat(weights, copies))
    first, last = (np.searchsorted(full.times_, data[name], side="right") for name in ("entry", "exit"))
    at_risk = RiskRows(np.arange(len(data)), first, last, data.event.to_numpy() == 1, weights, copies)
    x = np.ascontiguousarray(data[["z1", "z2"]])
    worked, coefficients, hazard = refit(x, at_risk, len(full.times_), np.zeros(2), ties == "efron")
    assert worked
    close(coefficients, full.coef_, 2e-4)
    close(hazard[1:] / full.baseline_hazard().cumulative_hazard, 1, 5e-4)
