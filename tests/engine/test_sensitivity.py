"""Another hazard before entry, on whole populations in which the true ratio is known."""

import pickle

import numpy as np
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.results.sensitivity import tipping_ratio
from tests import populations as pop
from tests.support import close, cohort, quick_fit

TIMES = [2.5, 3, 4]
RATIOS = (2, 0.5)
STARTS = pytest.mark.parametrize("start", [None, 1.5, 2])
CENSORING = pytest.mark.parametrize("censoring", ["none", "after_entry", "before_entry"])


def fitted(everybody, censoring, **options):
    options = {"event_value": [1, 2]} | options if "causes" not in options else options
    models = {"event_model": pop.Saturated(), "censoring": pop.censoring_option(censoring)}
    return quick_fit(pop.seen(everybody), covariates=["z"], sample_weight="w", trim=0, **models, **options)


def own_survival(everybody, arm, start):
    return 1 - pop.true_risks(everybody[everybody.arm == arm], TIMES, start)[0]


@CENSORING
@pytest.mark.parametrize(("start", "causes"), [(None, {}), (1.5, {"causes": [1, 2]}), (2, {})])
def test_the_true_ratio_gives_the_true_curve(start, censoring, causes):
    everybody = pop.two_arms([censoring] * 2, ratios=RATIOS)
    for arm, ratio in enumerate(RATIOS):
        fit = fitted(everybody[everybody.arm == arm], censoring, start=start, **causes)
        true, assumed = fit.sensitivity(TIMES, [ratio, 1], bootstrap=0).estimate.to_numpy().reshape(2, -1)
        close(true, own_survival(everybody, arm, start))
        assert np.abs(true - assumed).max() > 0.01


@STARTS
def test_each_group_has_its_own_ratio(start):
    everybody = pop.two_arms(["after_entry"] * 2, ratios=RATIOS)
    fit, ratios = fitted(everybody, "after_entry", by="arm", start=start), {1: 0.5, 0: 2}
    truth = np.array([own_survival(everybody, arm, start) for arm in (0, 1)])
    close(fit.sensitivity(TIMES, ratios, bootstrap=0).estimate, truth.ravel())
    close(fit.sensitivity(TIMES, ratios, reference=1, bootstrap=0).estimate, truth[0] - truth[1])


@CENSORING
@pytest.mark.parametrize(
    ("start", "target", "entry"), [(None, None, pop.ENTRY), (1.5, 0, pop.ENTRY), (2, 1, pop.AT_ZERO)]
)
def test_each_arm_has_its_own_ratio(start, censoring, target, entry):
    everybody = pop.two_arms([censoring] * 2, (pop.ENTRY, entry), RATIOS)
    fit, ratios = fitted(everybody, censoring, treatment="arm", target=target, start=start), {0: [2, 1], 1: [0.5, 1]}
    truth = 1 - pop.true_risks(everybody, TIMES, start, target)
    close(fit.sensitivity(TIMES, ratios, bootstrap=0).query("hazard_ratio != 1").estimate, truth.ravel(), 1e-8)
    true, assumed = fit.sensitivity(TIMES, ratios, difference=True, bootstrap=0).estimate.to_numpy().reshape(2, -1)
    close(true, truth[1] - truth[0], 1e-8)
    assert np.abs(true - assumed).max() > 0.01


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"by": "arm", "start": 1.5},
        {"treatment": "arm", "interval": "percentile", "monotone": True},
        {"treatment": "arm", "target": 1, "folds": 2, "interval": "logit", "cluster": "family"},
    ],
)
def test_the_ratio_one_is_the_fit_with_its_interval(options):
    columns, data = ["estimate", "se", "lower", "upper"], cohort("treated").assign(family=np.arange(500) % 60)
    fit = quick_fit(data, bootstrap=5, exact=True, **options)
    for own in (fit, pickle.loads(pickle.dumps(fit))):
        table = own.sensitivity(TIMES, [2, 1], bootstrap=5).query("hazard_ratio == 1")
        close(table[columns], fit.survival(TIMES)[columns], 1e-6)
    if "treatment" in options:
        table = fit.sensitivity(TIMES, 1, difference=True, bootstrap=5)
        close(table[[*columns, "p"]], fit.survival_difference(TIMES)[[*columns, "p"]], 1e-6)


@pytest.mark.parametrize(
    ("lower", "expected"),
    [
        ([5, 4, 3, 1, -1], 2**1.5),
        ([-3, -1, 3, 1, -1], 2**-0.75),
        ([-11, -12, -13, -14, -15], np.nan),
        ([-7, -11, -13, -14, -15], 2**-1.25),
        ([5, 4, -1, 4, 5], 1),
        ([5, 4, np.nan, 4, 5], np.nan),
    ],
)
def test_the_tipping_ratio_is_interpolated_on_the_log_scale(lower, expected):
    order, lower = [3, 0, 2, 4, 1], np.array(lower, dtype=float)
    found = tipping_ratio(np.array([0.25, 0.5, 1, 2, 4])[order], lower[order], lower[order] + 10)
    np.testing.assert_allclose(found, expected)


def test_the_interval_touches_zero_at_the_tipping_ratio():
    fit, ratios = quick_fit(cohort("treated"), treatment="arm"), np.geomspace(0.1, 10, 40)
    table = fit.sensitivity(4, {1: ratios}, difference=True, bootstrap=10)
    tipping = table.tipping_ratio[0]
    assert 0.1 < tipping < 1 and (table.reference_hazard_ratio == 1).all()
    close(
        fit.sensitivity(4, {1: tipping}, difference=True, bootstrap=10)[["lower", "upper"]].abs().min(axis=1), 0, 1e-3
    )


@pytest.mark.parametrize(
    ("options", "asked", "message"),
    [
        *(({}, {"hazard_ratios": bad}, "hazard_ratios") for bad in (0, [-1], [np.nan], [], "high", None, {0: 2})),
        *(({}, {"bootstrap": bad}, "bootstrap") for bad in (1, -1, 2.5, "auto", None)),
        ({}, {"times": "late"}, "times"),
        ({}, {"difference": True}, "needs groups"),
        ({"methods": "naive"}, {}, 'methods="dr"'),
        ({"population": "enrolled"}, {}, 'population="source"'),
        ({"by": "arm"}, {"hazard_ratios": {2: 2}}, "one of the groups"),
        ({"by": "arm"}, {"hazard_ratios": {None: 2}}, "one of the groups"),
        ({"by": "arm"}, {"hazard_ratios": {}}, "hazard_ratios"),
        ({"by": "arm"}, {"hazard_ratios": {1: 2, "1": 3}}, "twice"),
        ({"by": "arm"}, {"hazard_ratios": {0: [1, 2], 1: [1, 2, 3]}}, "as long as"),
    ],
)
def test_bad_input_is_named(options, asked, message):
    with pytest.raises(ltdr.DataError, match=message):
        quick_fit(cohort("treated"), **options).sensitivity(**{"times": 3, "bootstrap": 0} | asked)


def test_a_time_beyond_the_data_gets_a_warning():
    data = cohort("treated").query("entry < 4")
    data = data.assign(exit=data.exit.clip(upper=4), event=data.event * (data.exit < 4))
    fit = quick_fit(data, treatment="arm", start=1.5)
    with pytest.warns(ltdr.LTDRWarning, match="before the data begin"):
        fit.sensitivity(1, bootstrap=0)
    with pytest.warns(ltdr.LTDRWarning, match="Time 99 is beyond the data"):
        fit.sensitivity(99, bootstrap=0)


def test_different_lists_have_no_tipping_ratio_and_a_third_arm_is_told_apart():
    data = ltdr.simulate("treated", 600, 3).observed
    data["arm"] += (data.arm == 1) & (data.index % 2 == 0)
    fit = ltdr.fit(data, event="event", covariates=["z1", "z2"], treatment="arm", bootstrap=0)
    with pytest.warns(ltdr.LTDRWarning, match="no tipping_ratio"):
        assert "tipping_ratio" not in fit.sensitivity(3, {0: [1, 2, 1], 1: [1, 1, 2]}, difference=True, bootstrap=0)
    assert fit.sensitivity(3, {2: [0.5, 2]}, difference=True, bootstrap=0).scenario.tolist() == [1, 2, 1, 2]


def test_a_ratio_that_moves_the_curve_below_zero_is_warned_of():
    data = ltdr.simulate("scenario4", 300, 0).observed
    fit = ltdr.fit(data, event="event", covariates=["z1", "z2"], monotone=False, bootstrap=0)
    with pytest.warns(ltdr.LTDRWarning, match="hazard ratio of 20 moves a curve below 0"):
        assert fit.sensitivity(np.arange(5.5, 8, 0.25), [1, 20], bootstrap=0).estimate.min() < 0
