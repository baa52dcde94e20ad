import io
import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.estimators import doubly_robust
from ltdr_bridge.parallel.executor import SERIAL
from ltdr_bridge.simulation.designs import DESIGNS
from ltdr_bridge.simulation.draw import truths
from ltdr_bridge.simulation.runner import run_study
from ltdr_bridge.simulation.study import Arm, Study, Task
from ltdr_bridge.simulation.tables import beside_the_paper, summarise_study
from tests.support import DATA, ROOT, close, until

# The paper's true values, from 10^7 draws, and its shares truncated.
PAPER = {
    **{
        f"scenario{k}": pair
        for k, pair in enumerate(
            [(0.2370, 0.55)] * 2 + [(0.2370, 0.66), (0.2441, 0.55), (0.0976, 0.75), (0.2441, 0.55), (0.0976, 0.85)], 1
        )
    },
    "cox": (0.5755, 0.295),
    "censored_before_entry": (0.6245, 0.295),
    "censored_after_entry": (0.5755, 0.295),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_designs(design):
    observed, full, truth, time, _ = drawn = ltdr.simulate(design, 30000, 0)
    assert len(observed) == full.observed.sum() == 30000 and (observed.entry < observed.exit).all()
    alive = full.event_time[full.event_time > (drawn.start or 0)]
    close((alive > time).mean(), truth, 4 * np.sqrt(truth * (1 - truth) / len(alive)))
    if design in PAPER:
        close(truth, PAPER[design][0], 5e-4)
        close(1 - full.observed.mean(), PAPER[design][1], 0.02)
    pd.testing.assert_frame_equal(ltdr.simulate(design, 50, 1).observed, ltdr.simulate(design, 50, 1).observed)


def bias_with_a_wrong_event_model():
    study = Study((Arm("scenario5", "cox1", "cox1", ("dr",)),), sizes=(600,), datasets=40, bootstrap=0)
    return summarise_study(run_study(study, SERIAL)).bias[0]


def test_the_augmentation_term_rescues_a_wrong_event_model(monkeypatch):
    """The paper has -0.002 with it, and -0.029 for the regression estimator that is left without it."""
    assert abs(bias_with_a_wrong_event_model()) < 0.01
    whole = doubly_robust._subject_terms
    monkeypatch.setattr(
        doubly_robust, "_subject_terms", lambda t, *rest: whole(t._replace(observed=t.observed + np.inf), *rest)
    )
    assert abs(bias_with_a_wrong_event_model()) > 0.02


def test_the_table_by_hand():
    truth = ltdr.simulate("cox", 10).truth
    names = {"method": "dr_published", "models": "cox1-cox1"}
    records = [
        {"estimate": truth + 0.03, "se": 0.01, "boot_se": 0.02, "normal": [truth - 0.01, truth + 0.07]},
        {"estimate": truth - 0.01, "se": 0.03},
        {"error": "no luck"},
    ]
    with pytest.warns(ltdr.LTDRWarning, match="1 of 3 fits failed.*no luck"):
        table = summarise_study({Task("cox", 1000, k): [names | record] for k, record in enumerate(records)})
    row = beside_the_paper(table).iloc[0]
    close(
        row[["failed", "bias", "sd", "bias_mcse", "se", "coverage", "boot_coverage"]].astype(float),
        [1, 0.01, 0.02 * 2**0.5, 0.02, 0.02, 0.5, 1],
    )
    close([row.paper_bias, row.bias_z], [-0.0016, 0.0116 / np.sqrt(0.02**2 + 0.021**2 / 500)])
    assert row.gaps == "sd"
    close(row.rmse, np.sqrt((0.03**2 + 0.01**2) / 2))
    assert list(table)[-2:] == ["boot_coverage_mcse", "rmse"] and list(row.index)[-2:] == ["gaps", "rmse"]


STUDY = [
    "simulate",
    "--designs",
    "cox,early_dropout",
    "--models",
    "cox1-cox2",
    "--n",
    "60",
    "--bootstrap",
    "5",
    "--format",
    "csv",
]


def test_a_killed_run_resumes_to_the_same_numbers(ltdr_command, tmp_path):
    saved, flags = tmp_path / "study.jsonl", [*STUDY, "--datasets", "60"]
    run = subprocess.Popen(
        [sys.executable, "-m", "ltdr_bridge", *flags, "--save", saved], cwd=ROOT, stdout=subprocess.DEVNULL
    )
    until(lambda: saved.exists() and saved.read_bytes().count(b"\n") > 5)
    run.kill()
    run.wait()
    saved.write_bytes(saved.read_bytes()[:-7])
    assert saved.read_bytes().count(b"\n") < 121
    assert ltdr_command(*flags, "--save", saved, "--n-jobs", 2)[:2] == ltdr_command(*flags)[:2]

    before = saved.read_bytes()
    status, _, err = ltdr_command(*flags, "--save", saved, "--seed", 1)
    assert (
        status == 2 and "other settings (seed)" in err and saved.read_bytes() == before and before.count(b"\n") == 121
    )


@pytest.mark.parametrize(
    ("content", "message"), [("entry,exit", "not a saved study"), ('{"format_version": 9, "settings": {}}\n', "newer")]
)
def test_other_files_are_left_alone(ltdr_command, tmp_path, content, message):
    (tmp_path / "a").write_text(content)
    status, _, err = ltdr_command(*STUDY, "--save", tmp_path / "a")
    assert status == 2 and message in err and (tmp_path / "a").read_text() == content


def test_a_study_saved_in_format_1_still_opens(ltdr_command, tmp_path):
    saved = shutil.copy(DATA / "study_format_1.jsonl", tmp_path)
    lines = [json.loads(line) for line in (DATA / "study_format_1.jsonl").read_text().splitlines()[1:]]
    table = pd.read_csv(io.StringIO(ltdr_command(*STUDY, "--datasets", 2, "--save", saved)[1]))
    close(table.boot_se[0], np.mean([line["records"][0]["boot_se"] for line in lines if line["task"][0] == "cox"]))


@pytest.mark.parametrize(
    ("preset", "rows"), [("scenarios", 42), ("uncensored", 17), ("before_entry", 17), ("after_entry", 13)]
)
def test_each_preset_has_every_row_of_its_published_table(ltdr_command, tmp_path, preset, rows):
    flags = ["--datasets", 2, "--bootstrap", 2, "--format", "csv", "--plot", tmp_path / "a.png"]
    table = pd.read_csv(io.StringIO(ltdr_command("simulate", "--preset", preset, *flags)[1]))
    assert len(table) == table.bias_z.notna().sum() == rows and (tmp_path / "a.png").exists()


@pytest.mark.parametrize(
    "flags", [[], ["--preset", "nine"], ["--designs", "cox", "--models", "cox1"], ["--designs", "cox", "--n", "3"]]
)
def test_bad_studies(ltdr_command, flags):
    assert ltdr_command("simulate", *flags)[0] == 2


def test_the_true_incidences_are_those_of_the_population():
    full = ltdr.simulate("two_causes", 60000, 0).full
    shares = [((full.event_time <= 3) & (full.cause == cause)).mean() for cause in (1, 2)]
    close(list(truths("two_causes").values()), shares, 0.006)
    close(list(truths("two_causes").values()), [0.245, 0.205], 1e-3)


def test_families_are_alike_and_sampled_by_their_frailty():
    drawn = ltdr.simulate("families", 30000, 0)
    full, alive = drawn.full, drawn.full.event_time > 3
    close(alive.mean(), drawn.truth, 0.01)
    assert alive.groupby(full.family).mean().var() > 1.5 * alive.var() / 4
    early = full[full.entry < 1]
    seen = early[early.observed]
    close(np.average(seen.event_time > 3, weights=seen.weight), (early.event_time > 3).mean(), 0.025)
    assert (seen.event_time > 3).mean() < (early.event_time > 3).mean() - 0.05


def test_the_enrolled_truth_is_that_of_new_lives_with_the_covariates_of_those_seen():
    drawn = ltdr.simulate("enrolled", 60000, 0)
    close(np.exp(-4 * np.exp(0.3 * drawn.observed.z1 + 0.5 * drawn.observed.z2 - 2)).mean(), drawn.truth, 0.0015)


def test_a_study_reports_each_target_and_rival():
    arms = tuple(Arm(design, "cox1", "cox1", ("dr",)) for design in ("two_causes", "families"))
    table = summarise_study(run_study(Study(arms, sizes=(400,), datasets=6, bootstrap=4), SERIAL))
    assert table.target.tolist() == ["cause 1", "cause 2", "", "", ""] and table.bootstrapped.tolist() == [
        6,
        6,
        6,
        0,
        0,
    ]
    assert (table.bias.abs() < 0.05).tolist() == [True, True, True, True, False]


def test_the_true_effects_are_those_of_the_population():
    close(truths("treated")["difference"], -0.116504, 1e-6)
    full = ltdr.simulate("external_control", 100000, 0).full
    odds = np.where(full.arm == 1, 1, np.exp(full.z1 - full.z2))
    alive = [np.average((full.event_time > 3)[full.arm == arm], weights=odds[full.arm == arm]) for arm in (0, 1)]
    close(truths("external_control")["difference"], alive[1] - alive[0], 0.012)
    assert (full.entry[full.arm == 1] == 0).all() and not full.observed[full.arm == 0].all()


@pytest.mark.parametrize(("design", "side"), [("lower_before_entry", 1), ("higher_before_entry", -1)])
def test_the_truth_with_another_hazard_before_entry(design, side):
    drawn = ltdr.simulate(design, 60000, 0)
    close((drawn.full.event_time > 3).mean(), drawn.truth, 0.007)
    assert side * (drawn.truth - 0.5755) > 0.03
