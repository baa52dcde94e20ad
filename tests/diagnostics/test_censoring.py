"""The check of the kind of censoring, and K within groups of entry times."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.results.internals import views_of
from tests import populations as pop
from tests.support import Z, close, estimates, quick_fit, registry


def about_censoring(fit):
    return [text for text in fit.warnings if "censoring=" in text]


@pytest.mark.parametrize(
    ("design", "right", "wrong"),
    [("one_closing_date", "before_entry", "after_entry"), ("short_follow_up", "after_entry", "before_entry")],
)
def test_the_wrong_kind_is_told_the_right_one(design, right, wrong):
    data = ltdr.simulate(design, 1000, 0).observed
    fit = quick_fit(data, censoring=wrong)
    assert f'support censoring="{right}"' in about_censoring(fit)[0] and fit.diagnostics(draws=100)["censoring"].flagged
    fit = quick_fit(data, censoring=right)
    assert not about_censoring(fit) and not fit.diagnostics(draws=100)["censoring"].flagged


def test_dropout_that_the_covariates_explain_is_no_evidence_of_the_other_kind():
    fit = quick_fit(ltdr.simulate("informative_dropout", 4000, 0).observed)
    check = fit.diagnostics(draws=100)["censoring"]
    assert check.table.p[0] < 0.001 and not about_censoring(fit) and 'censoring_model="cox"' in check.reading


def test_a_registry_gets_groups_unless_its_learner_is_given():
    data = registry(600)
    grouped, given = quick_fit(data), quick_fit(data, censoring_model=ltdr.ProductLimit())
    assert "within 5 groups of entry time" in grouped.summary() and not about_censoring(grouped)
    assert "groups of entry" not in given.summary() and "does not allow for that" in about_censoring(given)[0]
    close(grouped.models["censoring"][0].survival_, given.models["censoring"][0].survival_)
    assert 'use censoring="after_entry"' in about_censoring(quick_fit(data, censoring="before_entry"))[0]
    close(pickle.loads(pickle.dumps(grouped)).rmst(5).se, grouped.rmst(5).se)


def test_the_published_methods_keep_one_censoring_curve():
    data, published = registry(400), ["dr_published", "ipw_q", "reg_t1", "reg_t2", "cw"]
    together = estimates(quick_fit(data, methods=["dr", *published]))[3:]
    close(together, estimates(quick_fit(data, methods=published, censoring_model=ltdr.ProductLimit())))


@pytest.mark.parametrize("start", [None, 1.5])
def test_with_a_wrong_event_model_the_groups_give_the_truth(start):
    """Those who enter at 0 are often lost early, and the others seldom."""
    rows = []
    for z in (0, 1):
        for (t, a), (q, b) in itertools.product(pop.EVENT[z].items(), pop.ENTRY[z].items()):
            for c, d in ({1: 3, 2: 3, 9: 2} if q == 0 else {2: 1, 9: 7}).items():
                rows += [(z, q, min(t, q + c), t <= q + c)] * (3 * a * b * d * (q < t))
    data = pd.DataFrame(rows, columns=["z", "entry", "exit", "event"])
    options = {"covariates": ["z"], "event_model": pop.known(pop.WRONG_EVENT), "trim": 0, "start": start}
    truth = pop.true_survival([2, 3, 4], start)
    close(estimates(quick_fit(data, **options, entry_model=pop.Saturated())), truth)
    pooled = quick_fit(data, **options, entry_model=pop.Saturated(), censoring_model=ltdr.ProductLimit())
    assert np.abs(estimates(pooled) - truth).max() > 0.005


@pytest.mark.parametrize("options", [{}, {"start": 1.0}, {"population": "enrolled"}, {"folds": 5}])
def test_replicates_and_pooled_times_use_the_groups(options):
    data = registry(1500)
    exact, near = (quick_fit(data, exact=flag, bootstrap=12, **options) for flag in (True, False))
    assert views_of(near)[0].fitted.estimation.plan.entry_groups
    errors = estimates(exact, [2, 5, 8], "se")
    close((estimates(near, [2, 5, 8]) - estimates(exact, [2, 5, 8])) / errors, 0, 0.05)
    close(estimates(near, [2, 5, 8], "se") / errors, 1, 0.03)


def test_the_score_test_is_that_of_coxph(r):
    from rpy2 import robjects

    data = ltdr.simulate("early_dropout", 400, 0).observed.assign(
        w=np.arange(400) % 3 + 1.0, family=np.arange(400) % 70
    )
    robjects.globalenv["cohort"] = ltdr.r.to_r(data)
    test = """survival::coxph(survival::Surv({}, 1 - event) ~ entry, cohort, weights = w, cluster = family,
                              ties = "breslow", iter.max = 0)$rscore"""
    table = quick_fit(data, sample_weight="w", cluster="family").diagnostics(draws=100)["censoring"].table
    close(table.z**2, [robjects.r(test.format(times))[0] for times in ("exit - entry", "entry, exit")], 1e-8)


def test_the_crosscheck_covers_the_groups(r):
    check = ltdr.crosscheck(registry(300), event="event", covariates=Z)
    assert (
        check.passed
        and "censoring/5" in check.r.models
        and type(check.r.models["censoring/1"][0]).__module__.endswith(".r")
    )


def test_the_danish_diabetes_register(r):
    """Open from 2002 to 2009. With one censoring curve, the influence error is nearly twice the bootstrap's."""
    from rpy2 import robjects

    raw = ltdr.r.from_r(robjects.r('local({data(DMlate, package = "Epi", envir = environment()); DMlate})'))
    data = raw.assign(age=raw.dodm - raw.dobth, entry=2002 - raw.dodm, exit=np.minimum(raw.dox, 2009) - raw.dodm)
    data = data.assign(event=raw.dodth.notna() & (raw.dox <= 2009)).query("exit > entry")
    clipped, options = data.assign(entry=data.entry.clip(lower=0)).query("exit > entry"), {"covariates": ["age", "sex"]}
    plain, resampled = (quick_fit(clipped, **options, bootstrap=count) for count in (0, 200))
    close(estimates(plain, [13], "se") / estimates(resampled, [13], "se"), 1, 0.15)
    # Those diagnosed after the register closed end before the start. They were not truncated, and are not subjects.
    started = quick_fit(data, **options, start=0)
    assert started.effective_sample_size < started.n_subjects == len(clipped)
    close(started.share_truncated, (raw.dox <= 2002).mean(), 0.02)
