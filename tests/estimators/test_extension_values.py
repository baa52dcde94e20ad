"""Values from a dense, literal implementation of the formulas in docs/methods.md."""

import json

import pytest

import ltdr_bridge as ltdr
from tests.support import DATA, close, cohort

EXPECTED = json.loads((DATA / "cohorts" / "expected_extensions.json").read_text())
TIMES = EXPECTED["times"]
PLAIN = {"event": "event", "covariates": ["z1", "z2"], "bootstrap": 0, "monotone": False}


def matches(table, expected):
    close(table.estimate, expected["estimate"], 1e-6)
    close(table.se, expected["influence_se"], 1e-6)


@pytest.mark.parametrize(
    ("key", "sampling"),
    [("two_causes", {}), ("two_causes_weighted_by_w_clustered_by_family", {"sample_weight": "w", "cluster": "family"})],
)
def test_two_causes(key, sampling):
    fit = ltdr.fit(cohort("two_causes"), causes=[1, 2], trim=1e-9, **PLAIN, **sampling)
    matches(fit.survival(TIMES), EXPECTED[key]["survival"])
    for cause, table in fit.incidence(TIMES).groupby("cause"):
        matches(table, EXPECTED[key][f"cause_{cause}"])
    assert fit.incidence(TIMES).cause.unique().tolist() == [1, 2]


def test_the_enrolled_population():
    fit = ltdr.fit(cohort("short_follow_up"), population="enrolled", **PLAIN)
    matches(fit.survival(TIMES), EXPECTED["short_follow_up_enrolled"])


@pytest.mark.parametrize(("key", "target"), [("treated_difference", None), ("treated_difference_target_1", 1)])
def test_a_treatment_difference(key, target):
    fit = ltdr.fit(cohort("treated"), treatment="arm", target=target, trim=1e-9, **PLAIN)
    matches(fit.survival_difference(TIMES), EXPECTED[key])


def test_the_shift_under_other_hazards_before_entry():
    fit = ltdr.fit(cohort("short_follow_up"), trim=1e-9, **PLAIN)
    table = fit.sensitivity(TIMES, [0.5, 1, 2], bootstrap=0).pivot(
        index="time", columns="hazard_ratio", values="estimate"
    )
    close(table[1], fit.survival(TIMES).estimate)
    for ratio, shift in EXPECTED["short_follow_up_sensitivity_shift"].items():
        close(table[float(ratio)] - table[1], shift, 1e-6)
