"""Hazard ratios, regressions and pseudo-values, in `estimate` and `crosscheck`."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.backends.r import learners
from ltdr_bridge.cross_check import _curve_rows, _random_rows
from tests.support import DATA, Z, close, cohort, quick_fit

EXPECTED = json.loads((DATA / "cohorts" / "expected_regression.json").read_text())
ARM = EXPECTED["treated"]["arm_hazard_to_4"]
TREATED = cohort("treated")
BASE = "--event event --covariates z1,z2 --no-monotone --trim 1e-9 --seed 0"


@pytest.fixture
def run(ltdr_command, tmp_path, monkeypatch):
    (tmp_path / "out").mkdir()
    monkeypatch.chdir(tmp_path / "out")

    def command(flags, data=TREATED, status=0, name="estimate"):
        data.to_csv("../cohort.csv", index=False)
        flags = f"{BASE} {'--bootstrap 0' * (name == 'estimate')} {flags}"
        found, out, err = ltdr_command(name, "../cohort.csv", *shlex.split(flags))
        assert found == status, err
        return err if status == 2 else out

    return command


def both_forms(run, flags, name, data=TREATED):
    yield pd.DataFrame(json.loads(run(f"{flags} --format json", data))[name])
    yield pd.read_csv(io.StringIO(run(f"{flags} --format csv", data))).query("estimand == @name")


@pytest.mark.parametrize(
    ("key", "flags", "about"),
    [
        ("z1_z2_hazard_to_4", "z1,z2", ["hazard", 4, "log"]),
        ("z2_rmst_to_4_identity", "z2 --regression-outcome rmst", ["rmst", 4, "identity"]),
        ("z1_z2_risk_at_3_logit", "'z1 + z2' --regression-outcome risk --regression-link logit", ["risk", 3, "logit"]),
    ],
)
def test_a_regression_gives_the_reference_values(run, key, flags, about):
    flags = f"--regression {flags} --regression-time {about[1]}"
    for table in both_forms(run, flags, "regression", cohort("biomarker")):
        close(table.coef, EXPECTED["biomarker"][key]["estimate"], 1e-6)
        close(table.se, EXPECTED["biomarker"][key]["influence_se"], 1e-6)
        assert table[["outcome", "time", "link"]].iloc[-1].tolist() == about


@pytest.mark.parametrize(("reference", "sign"), [(0, 1), (1, -1)])
def test_the_hazard_ratio_follows_its_end_in_every_form(run, tmp_path, reference, sign):
    flags, ratio = f"--treatment arm --hazard-ratio-end 4 --reference {reference}", np.exp(sign * ARM["estimate"][0])
    for table in both_forms(run, flags, "hazard_ratio"):
        close(table[["end", "estimate"]], [[4, ratio]], 1e-6)
    assert f"{ratio:.4f}" in run(f"{flags} --report r.html")
    assert f"{ratio:.4f}" in (tmp_path / "out" / "r.html").read_text(encoding="utf-8")


def test_groups_have_hazard_ratios_unasked_but_the_plain_csv_is_unchanged(run):
    for table in both_forms(run, "--by arm --ratio", "hazard_ratio"):
        close(table.estimate, quick_fit(TREATED, by="arm", trim=1e-9).hazard_ratio().estimate)
    assert "hazard_ratio" not in run("--by arm --format csv")


def test_effects_by_subgroup_reach_every_output(run, tmp_path):
    flags = "--treatment arm --regression 'arm * z2' --regression-time 4"
    expected = quick_fit(TREATED, treatment="arm", trim=1e-9).regression("arm * z2", "hazard", 4)
    for table in both_forms(run, flags, "regression_effects"):
        close(table.ratio, expected.effects.ratio)
    for table in both_forms(run, flags, "regression_tests"):
        close(table.p, expected.tests.p)
    assert str(expected.summary()) in run(f"{flags} --plot-forest f.svg --report r.html")
    page, plot = ((tmp_path / "out" / name).read_text(encoding="utf-8") for name in ("r.html", "f.svg"))
    assert 'alt="Forest plot' in page and 'alt="Effects of the treatment' in page
    for ratio in expected.effects.ratio:
        assert f"{ratio:.4f}" in page and f"{ratio:#.3g} (" in plot


def test_pseudo_values_of_complete_data_are_indicators_and_text_is_inert(run):
    data = TREATED.assign(entry=0.0, event=1, site=np.resize(["=1+1", "b"], len(TREATED)))
    run("--by site --times 2,3 --pseudo-values p.csv", data)
    table = pd.read_csv("p.csv")
    subjects = data.iloc[table.row - 1]
    assert len(table) == 2 * len(data) and list(table.group) == list(subjects.site.replace("=1+1", "'=1+1"))
    close(table.W, 1)
    close(table.N, subjects.exit.to_numpy() > table.time)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--regression z1", "needs --regression-time"),
        ("--regression '' --regression-time 3", "--regression is empty"),
        ("--regression-link log", "--regression-link needs a regression"),
        ("--plot-forest f.png", "--plot-forest needs a regression"),
        ("--regression z1 --regression-time nan", "--regression-time: expected one finite"),
        ("--regression z1 --regression-time 3 --regression-link logit", "--regression-link, for the outcome hazard"),
        ("--regression z2 --regression-time 3 --covariates z1", "it to --covariates"),
        ("--regression z1 --regression-time 3 --plot-forest f.doc", "must end in .png"),
        ("--regression 1 --regression-time 3 --regression-outcome risk --plot-forest f.png", "--plot-forest cannot"),
        ("--hazard-ratio-end 3", "--hazard-ratio-end needs groups"),
        ("--by arm --hazard-ratio-end 0.001", "--hazard-ratio-end cannot"),
        ("--methods naive", "--methods dr"),
        ("--pseudo-values ../cohort.csv", "is the input file"),
        ("--pseudo-values o.txt", "the same file name"),
    ],
)
def test_a_bad_request_names_its_flag_and_writes_nothing(run, tmp_path, flags, message):
    assert message in run(f"--plot c.png --report r.html --output o.txt --pseudo-values p.csv {flags}", status=2)
    assert list((tmp_path / "out").iterdir()) == []


def test_the_crosscheck_compares_hazard_ratios_and_coefficients(run, r, monkeypatch):
    asked = {"terms": ["arm"], "outcome": "hazard", "time": 4}
    result = ltdr.crosscheck(TREATED, event="event", covariates=Z, treatment="arm", trim=1e-9, regression=asked)
    close(result.r.regression(**asked).coef, ARM["estimate"], 1e-6)
    added = {name for name in result.table.quantity if "hazard ratio" in name or "regression" in name}
    assert result.passed and len(added) == 4
    honest = learners.Cox.fit_design
    monkeypatch.setattr(
        learners.Cox, "fit_design", lambda self, x, y, _: honest(self, x, y, 1.0 + np.arange(len(y)) % 3)
    )
    out = run("--treatment arm --regression arm --regression-time 4 --format json", status=1, name="crosscheck")
    assert added <= {row["quantity"] for row in json.loads(out)["differences"] if not row["passed"]}


def test_random_fits_are_judged_on_hazard_ratios_and_coefficients():
    asked = {"terms": ["arm"], "outcome": "risk", "time": 3}
    same, swapped = (quick_fit(data, treatment="arm") for data in (TREATED, TREATED.assign(arm=1 - TREATED.arm)))
    for other in (same, swapped):
        rows = [row for row in _random_rows([(same, other)] * 3, [3], 1e-7, asked) if "survival" not in row[1]]
        assert [gap <= limit for *_, gap, limit in rows] == [other is same] * 3


def test_a_hazard_ratio_on_one_side_only_is_a_disagreement():
    def refuse(**_):
        raise ltdr.DataError("A group has no events.")

    one, other = quick_fit(TREATED, treatment="arm"), quick_fit(TREATED, treatment="arm")
    one.hazard_ratio = refuse
    with pytest.warns(UserWarning, match="no hazard ratio"):
        failed = [name for _, name, gap, limit in _curve_rows(one, other, [3], 1e-7) if gap > limit]
    assert len(failed) == 2 and all("hazard ratio" in name for name in failed)


@pytest.mark.parametrize("asked", ["z1", {"terms": "z1"}, {"terms": "z1", "outcome": "risk", "time": 3, "lnk": "log"}])
def test_the_crosscheck_refuses_a_malformed_regression(asked):
    with pytest.raises(ltdr.DataError, match="regression must be a dict"):
        ltdr.crosscheck(TREATED, event="event", regression=asked)


def test_a_group_of_several_columns_stays_in_one_cell(run, tmp_path):
    out = run(
        "--by arm,site --times 3 --ratio --format csv --pseudo-values p.csv", TREATED.assign(site=TREATED.index % 2)
    )
    for text in (out, (tmp_path / "out" / "p.csv").read_text()):
        assert set(pd.read_csv(io.StringIO(text)).group.dropna()) == {"(0, 0)", "(0, 1)", "(1, 0)", "(1, 1)"}
