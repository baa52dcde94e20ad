"""Treatment comparisons and the sensitivity shift, against the independent R implementation and R's own models."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.backends.r.requirements import SCRIPTS
from ltdr_bridge.r import from_r
from ltdr_bridge.results.internals import views_of
from tests.backends.support import need, run_r
from tests.estimators.test_extension_values import EXPECTED, PLAIN, TIMES, matches
from tests.parity.test_plain_r_extensions import DESIGN, arguments, surveyed
from tests.support import close, cohort, quick_fit

pytestmark = pytest.mark.usefixtures("r")
TARGETS = [("treated_difference", {}), ("treated_difference_target_1", {"target": 1})]
SHIFTS = EXPECTED["short_follow_up_sensitivity_shift"]


def output(data, folder, **options):
    need("jsonlite")
    code = """for (script in words$word[1:3]) sys.source(script, environment())
      tryCatch(as.character(estimate_file(words$word[-(1:3)])), error = conditionMessage)"""
    scripts = [str(SCRIPTS / name) for name in ("estimators.R", "comparisons.R", "estimate.R")]
    return from_r(run_r(code, words=pd.DataFrame({"word": scripts + arguments(data, folder, **options)})))[0]


def tables(printed):
    assert printed.startswith("{"), printed
    return {name: pd.DataFrame(rows) for name, rows in json.loads(printed).items() if name != "format_version"}


@pytest.mark.parametrize(("key", "target"), TARGETS)
def test_plain_r_gives_the_reference_differences(key, target, tmp_path):
    found = tables(output(cohort("treated"), tmp_path, treatment="arm", trim=1e-9, **target))
    matches(found["survival_difference"].query("method == 'dr'"), EXPECTED[key])


def test_the_script_gives_the_reference_shifts(tmp_path):
    need("jsonlite")
    words = arguments(cohort("short_follow_up"), tmp_path, trim=1e-9, hazard_ratios=list(SHIFTS))
    done = subprocess.run(["Rscript", SCRIPTS / "estimate.R", *words], capture_output=True, text=True, check=True)
    close(tables(done.stdout)["sensitivity"]["shift"], np.ravel(list(SHIFTS.values())), 1e-6)


@pytest.mark.parametrize("backend", ["r", "lifelines"])
def test_the_backends_give_the_reference_values(backend):
    for key, target in TARGETS:
        fit = ltdr.fit(cohort("treated"), treatment="arm", trim=1e-9, backend=backend, **PLAIN, **target)
        matches(fit.survival_difference(TIMES), EXPECTED[key])
    fit = ltdr.fit(cohort("short_follow_up"), trim=1e-9, backend=backend, **PLAIN)
    shifted = fit.sensitivity(TIMES, [float(ratio) for ratio in SHIFTS], bootstrap=0).estimate.to_numpy()
    close(shifted.reshape(len(SHIFTS), -1) - fit.survival(TIMES).estimate.to_numpy(), list(SHIFTS.values()), 1e-6)


def with_arms(name, labels="ab", causes=False):
    """A surveyed cohort whose arms depend on z1."""
    data = surveyed(name, 120)
    arm = pd.qcut(data.z1 + np.random.default_rng(1).normal(size=len(data)), len(labels), list(labels)).astype(str)
    return data.assign(arm=arm, event=data.event if causes else 1 * (data.event > 0))


def from_zero(data):
    return data.assign(entry=data.entry.where(data.arm == "a", 0))


def uncensored(data):
    return data.assign(event=data.event.where(data.arm == "a", 1))


def some_weights_of_zero(data):
    return data.assign(w=data.w.where(data.family > 0, 0))


CASES = {
    "ties": (lambda: with_arms("whole_units"), {}),
    "ties_and_start": (lambda: with_arms("whole_units"), {"start": 1, "target": "a"}),
    "start_and_binding_trim": (lambda: with_arms("dropout"), {"start": 1.7, "trim": 0.4}),
    "three_arms": (lambda: with_arms("short_follow_up", "abc"), {"target": "c", "treatment_covariates": ["z1"]}),
    "an_arm_from_zero": (lambda: from_zero(with_arms("dropout")), {"target": "b"}),
    "an_arm_without_censoring": (
        lambda: uncensored(with_arms("early_dropout")),
        {"censoring": "before_entry", "start": 1.7},
    ),
    "causes_weights_and_clusters": (
        lambda: with_arms("dropout", causes=True),
        {"causes": {"stroke": [1], "other": [2, 3]}, "start": 1.2, **DESIGN},
    ),
    "weights_of_zero": (
        lambda: some_weights_of_zero(with_arms("dropout")),
        {"sample_weight": "w", "cluster": "family"},
    ),
    "no_treatment_covariates": (lambda: with_arms("whole_units"), {"treatment_covariates": []}),
    "enrolled": (lambda: with_arms("short_follow_up"), {"population": "enrolled", "start": 1.7}),
}


def assert_same(ours, theirs, values):
    keys = [key for key in ("group", "reference", "method", "cause", "hazard_ratio", "time") if key in theirs]
    ours, theirs = ours.sort_values(keys), theirs.sort_values(keys)
    assert ours[keys].to_numpy().tolist() == theirs[keys].to_numpy().tolist()
    close(ours[values], theirs[values], 1e-7)


@pytest.mark.parametrize("case", CASES)
def test_python_agrees_with_plain_r(case, tmp_path):
    make, options = CASES[case]
    data, options = make(), {"treatment": "arm", **options}
    ratios = {} if "population" in options else {"hazard_ratios": {"a": [0.5, 2], "b": [1.5]}}
    found = tables(output(data, tmp_path, reference="b", **options, **ratios))
    fit = quick_fit(data, methods=["dr", "product_limit", "naive"], exact=True, **options)
    for name in ("survival", *["incidence"] * ("causes" in options)):
        assert_same(getattr(fit, name)(TIMES), found[name], ["estimate", "se"])
        assert_same(fit.compare(name, TIMES, "b"), found[f"{name}_difference"], ["estimate", "se"])
    if ratios:
        assert_same(fit.sensitivity(TIMES, **ratios, bootstrap=0), found["sensitivity"], ["estimate"])


def test_the_shift_of_one_cohort_with_weights_and_a_start(tmp_path):
    data, options = with_arms("early_dropout"), {"censoring": "before_entry", "start": 1.7, "trim": 0.4, **DESIGN}
    theirs = tables(output(data, tmp_path, hazard_ratios=[0.5, 2], **options))["sensitivity"]
    ours = quick_fit(data, exact=True, **options).sensitivity(TIMES, [0.5, 2], bootstrap=0)
    assert_same(ours, theirs, ["estimate"])


@pytest.mark.parametrize(("name", "censoring"), [("short_follow_up", "after_entry"), ("early_dropout", "before_entry")])
def test_the_shift_where_the_trim_binds(name, censoring, tmp_path):
    data, options = cohort(name).head(150), {"trim": 0.4, "censoring": censoring}
    fit, theirs = quick_fit(data, **options), tables(output(data, tmp_path, hazard_ratios=[0.5, 2], **options))
    assert fit.share_restored > 0.03
    close(fit.sensitivity(TIMES, [0.5, 2], bootstrap=0).estimate, theirs["sensitivity"].estimate, 1e-7)


def test_the_propensities_are_those_of_multinom():
    need("nnet")
    data = with_arms("dropout", "abc")
    code = """model <- nnet::multinom(factor(arm) ~ z1 + z2, d, weights = w,
        reltol = 1e-16, maxit = 1000, trace = FALSE)
      as.numeric(t(stats::fitted(model)))"""
    theirs = np.clip(np.asarray(from_r(run_r(code, d=data))).reshape(-1, 3), 0.01, 0.99)
    close(propensities(data, 3), theirs, 1e-6)


def propensities(data, n_arms):
    fit = quick_fit(data, treatment="arm", methods="product_limit", sample_weight="w")
    found = views_of(fit)[0].fitted.weightings["product_limit"].propensity
    assert found.shape == (len(data), n_arms)
    return found


GLM = """control <- stats::glm.control(1e-14)
  p <- stats::fitted(stats::glm(arm == "b" ~ z1 + z2, stats::quasibinomial(), d, weights = w, control = control))
"""


def test_the_propensities_are_those_of_glm():
    data = with_arms("dropout")
    close(propensities(data, 2)[:, 1], from_r(run_r(GLM + "unname(p)", d=data)), 1e-8)


@pytest.mark.parametrize("name", ["dropout", "whole_units"])
@pytest.mark.parametrize("target", [None, "b"])
def test_the_weighted_product_limit_is_that_of_glm_and_survfit(name, target):
    data = with_arms(name)
    code = f"""{GLM}
      d$total <- d$w * {"p" if target else "1"} / ifelse(d$arm == "b", p, 1 - p)
      d$id <- seq_len(nrow(d))
      curves <- survival::survfit(survival::Surv(entry, exit, event) ~ arm, d, weights = total, id = id, robust = TRUE)
      found <- summary(curves, times = c(2, 3, 4))
      data.frame(estimate = found$surv, se = found$std.err)"""
    fit = quick_fit(data, treatment="arm", target=target, methods="product_limit", sample_weight="w")
    close(fit.survival([2, 3, 4])[["estimate", "se"]], from_r(run_r(code, d=data)), 1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "a"}, "--target needs --treatment"),
        ({"treatment": "drug"}, "there is no column drug"),
        ({"treatment": "z1"}, "cannot be a covariate"),
        ({"treatment": "same"}, "at least two arms"),
        ({"treatment": "gaps"}, "the treatment is missing in"),
        ({"treatment": "event"}, "no events in the arm 0"),
        ({"treatment": "arm", "target": "c"}, "the target must be one of the arms a, b"),
        ({"treatment": "arm", "reference": "c"}, "the reference must be one of the arms a, b"),
        ({"treatment": "arm", "treatment_covariates": ["gaps"]}, "gaps is missing in"),
        ({"hazard_ratios": [0, 1]}, "between 0.01 and 100"),
        ({"hazard_ratios": {"a": [2]}}, "need a treatment"),
        ({"hazard_ratios": [2], "population": "enrolled"}, "needs the source population"),
    ],
)
def test_bad_input_is_refused(options, message, tmp_path):
    data = with_arms("dropout").head(40).assign(same=1, gaps=lambda d: d.arm.where(d.z1 > 0))
    assert message in output(data, tmp_path, **options)
