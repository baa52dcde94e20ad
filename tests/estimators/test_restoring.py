"""A trim that binds on late entries must leave the population whole."""

import pickle

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.results.internals import views_of
from tests import populations as pop
from tests.support import Fixed, close, estimates, quick_fit

# Few live to enter at 5. The trim is above their chance of that, but below anybody's chance of being observed.
LATE = {0: {0: 8, 1: 2, 5: 2}, 1: {0: 6, 1: 1, 5: 5}}
WRONG = {0: {1: 1, 2: 4, 3: 3, 4: 1, 6: 1}, 1: {1: 2, 2: 2, 3: 5, 4: 10, 6: 1}}
TRIM, TIMES = 0.24, [2, 3, 4]
CENSORING = pytest.mark.parametrize("censoring", ["none", "after_entry", "before_entry"])
STARTS = pytest.mark.parametrize("start", [None, 0.5, 1])


def fitted(data, censoring, event_model, **options):
    models = {"event_model": event_model, "entry_model": pop.known(LATE, -1)}
    return quick_fit(data, covariates=["z"], censoring=pop.censoring_option(censoring), trim=TRIM, **models | options)


@CENSORING
@STARTS
@pytest.mark.parametrize("event", [pop.EVENT, WRONG], ids=["right", "wrong"])
def test_a_right_entry_model_gives_the_truth(censoring, start, event):
    fit = fitted(pop.whole_population(censoring, LATE), censoring, pop.known(event), start=start)
    close(estimates(fit, TIMES), pop.true_survival(TIMES, start))
    assert fit.share_restored > 0.01 or (start == 1 and event is pop.EVENT)


def test_the_share_restored_by_hand():
    """Of those with z = 1, five in twelve would enter at 5, where S is 1/6. Nobody else is thinned."""
    fit = fitted(pop.whole_population("none", LATE), "none", pop.known(pop.EVENT))
    close(fit.share_restored, 5 / 12 * (1 - 1 / 6 / TRIM) / 2)
    close(fit.share_truncated, 1 - (8 + 2 * 5 / 6 + 2 * 2 / 6 + 6 + 4 / 6 + 5 / 6) / 24)
    assert "Share restored 6.4%, after a trim at 0.24" in " ".join(fit.summary().split())
    assert any("6% of the population" in text and "entry model" in text for text in fit.warnings)


@CENSORING
@STARTS
def test_incidence(censoring, start):
    data = pop.competing_population(censoring, LATE)
    fit = fitted(data, censoring, pop.known(WRONG), causes=[1, 2], start=start)
    close(fit.incidence(TIMES).estimate, pop.true_incidence(TIMES, start))
    assert fit.share_restored > 0.1


@CENSORING
@pytest.mark.parametrize(("start", "target"), [(None, None), (1, 1)])
def test_treatments(censoring, start, target):
    everybody = pop.two_arms([censoring] * 2, (LATE, LATE))
    options = {"treatment": "arm", "target": target, "sample_weight": "w", "event_value": [1, 2], "start": start}
    fit = fitted(pop.seen(everybody), censoring, pop.known(WRONG), **options)
    close(estimates(fit, TIMES), 1 - pop.true_risks(everybody, TIMES, start, target).ravel(), 1e-8)
    assert fit.share_restored > 0.1


def test_a_prevalent_cohort_with_steady_incidence():
    """Without restoring, the curve is 0.05 too high. The mean of these five has a standard error of 0.009."""
    drawn = [ltdr.simulate("length_biased", 6000, seed) for seed in range(5)]
    fits = [quick_fit(one.observed) for one in drawn]
    close(np.mean([estimates(fit, [3]) for fit in fits]), drawn[0].truth, 0.02)
    assert min(fit.share_restored for fit in fits) > 0.1


def test_the_sensitivity_shift_counts_the_restored_as_late_entrants():
    """The hazard before entry is doubled. Leaving the restored out of the shift gives a curve 0.08 too high."""
    errors = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        z1, z2 = rng.uniform(-1, 1, 40_000), rng.integers(2, size=40_000) - 0.5
        entry = 20 * rng.random(40_000) ** np.exp(-0.4 * (z1 + z2))
        spent = rng.exponential(size=40_000) * 8 * np.exp(-0.6 * (z1 + z2))
        time = np.where(spent < 2 * entry**1.5, spent / 2, spent - entry**1.5) ** (2 / 3)
        data = pd.DataFrame({"entry": entry, "exit": np.minimum(time, entry + 5), "event": time < entry + 5})
        fit = quick_fit(data.assign(z1=z1, z2=z2).query("entry + 1e-6 < exit"))
        errors.append(fit.sensitivity(3, [2], bootstrap=0).estimate[0] - np.mean(time > 3))
    assert abs(np.mean(errors)) < 0.04


def test_pooled_times_restore_the_same_share():
    data = ltdr.simulate("length_biased", 2500, 0).observed
    exact, near = (quick_fit(data, exact=flag) for flag in (True, False))
    close(near.share_restored, exact.share_restored, 0.002)
    close((estimates(near) - estimates(exact)) / estimates(exact, column="se"), 0, 0.03)


def curve(X, times):
    return np.where(X[["z"]] == 1, 0.04, 1.0) * np.ones(len(times))


def test_an_automatic_trim_is_raised_when_one_subject_outweighs_the_rest():
    """The first subject outlives a time at which the models give them almost no chance of being alive or observed."""
    data = pd.DataFrame({"entry": [0] + [1.5] * 399, "exit": np.linspace(5, 6, 400), "event": 1})
    data["z"] = 1.0 * (data.index == 0)

    models = {"event_model": Fixed([1], curve), "entry_model": Fixed([-1.5], curve), "covariates": ["z"]}
    fit = quick_fit(data, **models)
    assert views_of(fit)[0].fitted.lead.trim_factor == 4 and "raised the trim 4-fold" in " ".join(fit.warnings)
    by_hand = quick_fit(data, **models, trim=4 / np.sqrt(400))
    for own in (fit, pickle.loads(pickle.dumps(fit))):
        close(own.rmst(5.5)[["estimate", "se"]], by_hand.rmst(5.5)[["estimate", "se"]])


def test_a_wrong_entry_model_that_restores_too_many_is_called_out():
    """Entry is exponential, which no Cox model in reversed time can follow. The curve is 0.02 too low."""
    rng = np.random.default_rng(0)
    z = rng.uniform(-1, 1, 12_000) ** 2
    time, entry = rng.exponential(np.exp(1 - 2 * z)), rng.exponential(np.exp(1 - 4 * z)) * (rng.random(12_000) < 0.8)
    fit = quick_fit(pd.DataFrame({"entry": entry, "exit": time, "event": 1, "z": z})[entry < time], covariates=["z"])
    check = fit.diagnostics(draws=100)["entry_schoenfeld"]
    assert "needs that model to be about right" in " ".join(fit.warnings)
    assert check.flagged and "rest on this model alone" in check.reading
