"""Treatments, ratios and sensitivity, through the commands and the cross-check."""

import io
import json
import sys

import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.backends.r import learners
from ltdr_bridge.simulation.presets import PRESETS
from tests.support import cohort

CONTROL, DRUG = "usual care, dose=0", "=drug"
NUMBERED = cohort("treated").head(400)
DATA = NUMBERED.assign(arm=lambda d: d.arm.map({0: CONTROL, 1: DRUG}))
BASE = {"event": "event", "covariates": ["z1", "z2"], "treatment": "arm", "random_state": 1}
ARMS = ["--treatment", "arm", "--bootstrap", 0]


@pytest.fixture
def run(ltdr_command, tmp_path):
    def command(*flags, name="estimate", data=DATA, status=0):
        data.to_csv(tmp_path / "cohort.csv", index=False)
        common = ["--event", "event", "--covariates", "z1,z2", "--seed", 1]
        found, out, err = ltdr_command(name, tmp_path / "cohort.csv", *common, *flags)
        assert found == status, err
        return err if status == 2 or not out else json.loads(out) if "json" in flags else out

    return command


def same(rows, table):
    pd.testing.assert_frame_equal(pd.DataFrame(rows), table, check_dtype=False, rtol=1e-9)


def test_every_form_holds_the_comparisons(run):
    flags = [*ARMS, "--bootstrap", 4, "--target", DRUG, "--reference", CONTROL, "--times", "2,3", "--rmst", 3]
    flags += ["--quantiles", 0.3, "--ratio", "--hazard-ratios", f"{CONTROL}=0.5,{CONTROL}=2"]
    fit, by_arm = ltdr.fit(DATA, **BASE, target=DRUG, bootstrap=4), {CONTROL: [0.5, 2]}
    expected = {
        "sensitivity": fit.sensitivity([2, 3], by_arm, bootstrap=4),
        "sensitivity_difference": fit.sensitivity([2, 3], by_arm, reference=CONTROL, bootstrap=4),
    }
    for name, at in (("survival", [2, 3]), ("rmst", 3), ("quantile", 0.3)):
        expected[f"{name}_difference"] = fit.compare(name, at, CONTROL)
        expected[f"{name}_ratio"] = fit.compare(name, at, CONTROL, ratio=True)
    content, text = run(*flags, "--format", "json"), run(*flags)
    csv = pd.read_csv(io.StringIO(run(*flags, "--format", "csv")))
    assert set(csv.group.dropna()) == {CONTROL, f"'{DRUG}"}
    for name, table in expected.items():
        same(content[name], table)
        same(csv.loc[csv.estimand == name, ["estimate", "se"]].reset_index(drop=True), table[["estimate", "se"]])
    assert text.count("Ratios of") == 3 and "tipping_ratio" in text and text.count("Differences in quantiles") == 1
    about = {"column": "arm", "arms": [DRUG, CONTROL], "target": DRUG, "model": "logistic", "covariates": ["z1", "z2"]}
    assert content["treatment"] == about


def test_numbered_arms_keep_their_labels_in_csv(run):
    out = run(*ARMS, "--times", 2, "--hazard-ratios", "0=2", "--format", "csv", data=NUMBERED)
    csv = pd.read_csv(io.StringIO(out), dtype=str)
    assert set(csv.group.dropna()) == {"0", "1"} and set(csv.reference.dropna()) == {"0"}


def test_sensitivity_of_one_curve_without_replicates(run):
    content = run("--bootstrap", 0, "--times", 2, "--hazard-ratios", "0.5,1,2", "--format", "json")
    low, middle, high = (row["estimate"] for row in content["sensitivity"])
    assert low > middle > high and middle == pytest.approx(content["survival"][0]["estimate"])
    assert content["treatment"] is None and any("no intervals" in message for message in content["warnings"])


def test_the_band_and_the_plots_of_a_difference(run, tmp_path):
    plots = ["--plot-difference", tmp_path / "d.svg", "--plot-sensitivity", tmp_path / "s.svg"]
    plots += ["--report", tmp_path / "report.html"]
    content = run(*ARMS, "--band", "--reference", CONTROL, "--hazard-ratios", "0.5,2", *plots, "--format", "json")
    same(content["difference_band"], ltdr.fit(DATA, **BASE, bootstrap=0).difference_band(reference=CONTROL))
    text = run(*ARMS, "--band", "--reference", CONTROL, "--times", 3).partition("band of the difference")[2]
    assert text.count(DRUG) == 3  # the two ends, and time 3
    assert "difference" in (tmp_path / "d.svg").read_text().lower()
    assert "hazard" in (tmp_path / "s.svg").read_text().lower()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Sensitivity of differences" in page and "band of the difference" in page


def test_the_report_shows_the_ratios(run, tmp_path):
    run(*ARMS, "--times", 3, "--ratio", "--report", tmp_path / "report.html")
    drug, control = ltdr.fit(DATA, **BASE, bootstrap=0).survival(3).estimate
    assert f"{control / drug:.4f}" in (tmp_path / "report.html").read_text("utf-8").partition("Ratios of survival")[2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ratio", "--ratio needs groups: give --by or --treatment"),
        ("--plot-difference d.png", "--plot-difference needs groups"),
        ("--plot-sensitivity s.png", "--hazard-ratios"),
        ("--treatment arm --plot-difference d.txt", "must end in"),
        ("--treatment arm --plot d.png --plot-difference d.png", "same file name"),
        ("--target 1", "--target needs a column of treatments: give --treatment too"),
        ("--treatment-model forest", "--treatment-model needs"),
        ("--treatment arm --by arm", "can be the treatment or by, but not both"),
        ("--treatment arm --target 5", "--target must be one of the arms"),
        ("--hazard-ratios 0,1", "--hazard-ratios must lie between"),
        ("--hazard-ratios a=2", "--hazard-ratios by group needs groups"),
        ("--treatment arm --hazard-ratios a=2", "--hazard-ratios must be one of the groups"),
        ("--treatment arm --hazard-ratios a=2,3", "control=0.5,control=2"),
        ("--methods naive --hazard-ratios 2", "--methods dr"),
    ],
)
def test_messages_name_the_flags(run, flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert message in run("--bootstrap", 0, *flags.split(), status=2)


def test_a_classifier_without_scikit_learn(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.ensemble", None)
    assert "pip install scikit-learn" in run(*ARMS, "--treatment-model", "forest", status=1)


def test_the_help_lists_every_preset(ltdr_command):
    listed = ltdr_command("simulate", "--help")[1].rpartition("--preset")[2].partition("--designs")[0]
    assert set(PRESETS) <= set(listed.replace(",", " ").replace(";", " ").split())


def failures(result):
    return {(row.part, row.quantity) for row in result.table.itertuples() if not row.passed}


def test_the_crosscheck_fails_only_for_the_arm_that_r_gets_wrong(run, r, monkeypatch):
    assert run("--treatment", "arm", "--format", "json", name="crosscheck")["passed"]
    honest, size = learners.Cox.fit_design, (NUMBERED.arm == 1).sum()

    def faulty(self, design, outcome, weights):
        if len(outcome) == size:
            weights = 1.0 + (outcome.entry > outcome.entry.mean())
        return honest(self, design, outcome, weights)

    monkeypatch.setattr(learners.Cox, "fit_design", faulty)
    failed = failures(ltdr.crosscheck(NUMBERED, **BASE))
    wrong = ("propensities", "survival (arm = 1)", "standard error (arm = 1)", "difference in survival (arm = 1)")
    assert {("event model (arm = 1)", "coefficients"), *(("dr", quantity) for quantity in wrong)} <= failed
    assert ("event model (arm = 0)", "coefficients") not in failed


@pytest.mark.parametrize("model", ["logistic", "classifier"])
def test_the_crosscheck_sees_another_adjustment_though_the_models_agree(r, monkeypatch, model):
    from sklearn.tree import DecisionTreeClassifier

    options = BASE | {"times": [2], "repeats": 6}
    if model == "classifier":
        options |= {"treatment_model": DecisionTreeClassifier(min_samples_leaf=50), "folds": "half"}
    data = NUMBERED.assign(half=NUMBERED.index % 2)
    assert ltdr.crosscheck(data, **options).passed

    def retargeted(data, **own):
        return ltdr.fit(data, **own, target=1 if isinstance(own["event_model"], learners.Cox) else None)

    monkeypatch.setattr("ltdr_bridge.cross_check.fit", retargeted)
    assert {part for part, _ in failures(ltdr.crosscheck(data, **options))} == {"dr"}
