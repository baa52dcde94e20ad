"""The cross-check with competing causes, sampling designs and the enrolled population."""

import json

import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.backends.r import learners
from ltdr_bridge.cross_check import _random_rows
from tests.support import DATA as FOLDER
from tests.support import Z, close, cohort

pytestmark = pytest.mark.usefixtures("r")
EXPECTED = json.loads((FOLDER / "cohorts" / "expected_extensions.json").read_text())
DATA = cohort("two_causes").assign(region=lambda d: d.family % 4)
BASE = {"event": "event", "covariates": Z, "causes": {"a_1": 1, "b": 2}, "random_state": 1}
DESIGN = {"sample_weight": "w", "cluster": "family"}


def failures(result):
    return {(row.part, row.quantity) for row in result.table.itertuples() if not row.passed}


def test_both_sides_give_the_reference_values():
    result = ltdr.crosscheck(DATA, **BASE, **DESIGN, monotone=False, trim=1e-9)
    assert failures(result) == set()
    assert {"event model of a_1", "event model of b"} <= set(result.table.part)
    assert {"incidence of a_1", "standard error of the incidence of b"} <= set(result.table.quantity)
    expected = EXPECTED["two_causes_weighted_by_w_clustered_by_family"]["cause_2"]
    for fit in (result.native, result.r):
        close(fit.incidence([2, 3, 4]).query("cause == 'b'").estimate, expected["estimate"], 1e-6)
        close(fit.incidence([2, 3, 4]).query("cause == 'b'").se, expected["influence_se"], 1e-6)


@pytest.mark.parametrize(
    "options",
    [{"sample_strata": "region"}, {"population": "enrolled"}, {"folds": 2, "censoring_model": "cox"}],
    ids=str,
)
def test_both_sides_follow_the_options(options):
    result = ltdr.crosscheck(DATA, **BASE, **DESIGN, **options)
    assert failures(result) == set()
    expected, without = (ltdr.fit(DATA, **BASE, **DESIGN, **own, bootstrap=0).incidence(3).se for own in (options, {}))
    close(result.r.incidence(3).se, expected, 1e-7)
    assert (expected - without).abs().max() > 1e-5


def test_it_fails_if_r_ignores_the_weights(monkeypatch, ltdr_command):
    flags = [
        "--event",
        "event",
        "--covariates",
        "z1,z2",
        "--causes",
        "a=1,b=2",
        "--sample-weight",
        "w",
        "--cluster",
        "family",
    ]
    file = FOLDER / "cohorts" / "two_causes.csv"
    assert ltdr_command("crosscheck", file, *flags)[0] == 0
    honest = learners.Cox.fit_design
    monkeypatch.setattr(
        learners.Cox, "fit_design", lambda self, design, outcome, _: honest(self, design, outcome, None)
    )
    status, out, _ = ltdr_command("crosscheck", file, *flags, "--format", "json")
    failed = {(row["part"], row["quantity"]) for row in json.loads(out)["differences"] if not row["passed"]}
    assert status == 1
    assert {
        ("event model of a", "coefficients"),
        ("event model of b", "coefficients"),
        ("dr", "incidence of b"),
    } <= failed


def test_it_fails_if_the_causes_are_swapped_though_survival_agrees(monkeypatch):
    def swapping(data, **options):
        swap = isinstance(options["event_model"], learners.Cox)
        return ltdr.fit(data.replace({"event": {1: 2, 2: 1}}) if swap else data, **options)

    monkeypatch.setattr("ltdr_bridge.cross_check.fit", swapping)
    failed = failures(ltdr.crosscheck(DATA, **BASE))
    assert {("dr", "incidence of a_1"), ("dr", "incidence of b")} <= failed and ("dr", "survival") not in failed


def test_random_fits_are_judged_on_each_incidence():
    def rows(causes):
        sides = BASE, BASE | {"causes": causes}
        runs = [
            tuple(ltdr.fit(DATA, **own | {"random_state": seed}, folds=2, bootstrap=0) for own in sides)
            for seed in range(5)
        ]
        return {quantity: gap <= limit for _, quantity, gap, limit in _random_rows(runs, [2], 1e-7)}

    names = [f"{curve} at 2, mean of 5 seeds" for curve in ("survival", "incidence of a_1", "incidence of b")]
    assert rows(BASE["causes"]) == dict.fromkeys(names, True)
    assert rows({"a_1": 2, "b": 1}) == dict(zip(names, [True, False, False], strict=True))


@pytest.mark.parametrize("option", ["sample_weight", "cluster", "sample_strata"])
def test_a_forest_with_a_sampling_design_is_refused(option):
    with pytest.raises(ltdr.DataError, match=f"cannot be cross-checked with {option}"):
        ltdr.crosscheck(DATA, **BASE, event_model=ltdr.RelativeRiskForest(), **{option: "family"})
