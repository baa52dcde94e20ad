"""Every method, against the R backend and against the independent R implementation."""

import json
import subprocess

import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge import r as bridge
from ltdr_bridge.backends.r.requirements import SCRIPTS
from tests.backends.support import need, real_cohort
from tests.support import DATA, EXPECTED, Z, close, cohort, estimates, quick_fit, registry

pytestmark = pytest.mark.usefixtures("r")


def rscript(*arguments, script="estimate.R"):
    need("jsonlite")
    return subprocess.run(["Rscript", SCRIPTS / script, *map(str, arguments)], capture_output=True, text=True)


def in_plain_r(path, times, **options):
    flags = {"event": "event", "times": times, **options}
    words = [w for k, v in flags.items() for w in (f"--{k}", ",".join(map(str, v)) if isinstance(v, list) else v)]
    done = rscript(path, *words)
    assert done.returncode == 0, done.stderr
    return pd.DataFrame(json.loads(done.stdout)["survival"])


def assert_all_agree(data, path, times, **options):
    table = in_plain_r(path, times, **options)
    native = quick_fit(data, methods="all", exact=True, **options).survival(times)
    close(native.estimate, table.estimate, 1e-7)
    close(native.se[table.se.notna()], table.se.dropna(), 1e-7)
    close(native.estimate, estimates(quick_fit(data, methods="all", exact=True, backend="r", **options), times), 1e-7)
    return table.set_index("method")


@pytest.mark.parametrize("name", EXPECTED)
def test_simulated_cohorts(name):
    expected = EXPECTED[name]
    path = DATA / "cohorts" / f"{name}.csv"
    table = assert_all_agree(cohort(name), path, [2, 3, 4], covariates=Z, censoring=expected["censoring"])
    for method in set(table.index) & set(expected):
        close(table.estimate[method], expected[method], 1e-7)
    close(table.se["dr"], expected["dr_influence_se"], 1e-7)
    trimmed = in_plain_r(path, [2, 3, 4], covariates=Z, censoring=expected["censoring"], trim=0.3)
    close(trimmed.estimate[:3], expected["dr_trim_0.3"], 1e-7)
    later = assert_all_agree(
        cohort(name), path, [3, 4], covariates=Z, censoring=expected["censoring"], start=2, trim=1e-9
    )
    if expected["censoring"] == "after_entry":
        close(later.estimate["dr"], expected["dr_start_2_trim_1e-9_at_3_4"], 1e-7)


@pytest.mark.parametrize("options", [{}, {"start": 1, "trim": 0.2}])
@pytest.mark.parametrize("design", ["length_biased", "registry"])
def test_restoring_and_groups_of_entry_times(design, options, tmp_path):
    data = registry(200) if design == "registry" else ltdr.simulate(design, 200, 0).observed
    data.round(10).to_csv(tmp_path / "cohort.csv", index=False)
    assert_all_agree(data.round(10), tmp_path / "cohort.csv", [2, 3, 5], covariates=Z, **options)


def test_channing_in_plain_r(tmp_path):
    real_cohort("channing")[0].to_csv(tmp_path / "cohort.csv", index=False)
    table = in_plain_r(tmp_path / "cohort.csv", [900, 1000, 1100], covariates="sex", start=816, trim=1e-9)
    close(table.estimate[:3], [0.849596, 0.581102, 0.199585], 1e-6)


def test_a_trim_that_binds_beside_a_start_and_censoring_before_entry():
    path = DATA / "cohorts" / "early_dropout.csv"
    assert_all_agree(cohort("early_dropout"), path, [3, 4], covariates=Z, censoring="before_entry", start=1.7, trim=0.4)


@pytest.mark.parametrize(
    ("name", "times"), [("channing", [900, 1000, 1100]), ("flchain", [60, 75, 90]), ("myeloma", [365, 1000, 3000])]
)
def test_real_cohorts(name, times, tmp_path):
    data, options = real_cohort(name)
    data = data.iloc[:: len(data) // 700 + 1]  # the plain R code is quadratic
    data.to_csv(tmp_path / "cohort.csv", index=False)
    assert_all_agree(data, tmp_path / "cohort.csv", times, **options)


def test_the_r_script_refuses_bad_input():
    done = rscript(DATA / "cohorts" / "dropout.csv", "--event", "z1", "--times", "3")
    assert done.returncode == 2 and "not 0 or 1 in 300 rows" in done.stderr


def test_the_installer_finds_what_is_there():
    assert "Nothing is missing" in rscript("--dry-run", script="install.R").stdout


def test_mixed_cross_fitted_and_bootstrapped():
    options = {"folds": 2, "bootstrap": 3, "random_state": 0, "exact": True}
    mixed = quick_fit(cohort(), entry_model=bridge.Cox(), censoring_model=bridge.Cox(), **options)
    native = quick_fit(cohort(), censoring_model="cox", **options)
    close(mixed.survival([2, 3]).iloc[:, 2:], native.survival([2, 3]).iloc[:, 2:], 1e-7)


def test_crosscheck_passes_and_can_fail(ltdr_command, monkeypatch):
    result = ltdr.crosscheck(
        cohort(), event="event", covariates=["z1"], event_model=ltdr.Cox(strata="z2"), methods="all"
    )
    assert result.passed and {"coefficients", "baseline hazard", "survival"} <= set(result.table.quantity)
    status, out, _ = ltdr_command("crosscheck", "--example", "channing")
    assert status == 0 and "The backends agree" in out

    honest = ltdr.Cox.set_baselines
    monkeypatch.setattr(ltdr.Cox, "set_baselines", lambda self, t, s, h: honest(self, t, s, h * (1 + 1e-5)))
    status, out, _ = ltdr_command("crosscheck", "--example", "channing", "--format", "json")
    failed = {row["quantity"] for row in json.loads(out)["differences"] if not row["passed"]}
    assert status == 1 and "baseline hazard" in failed and "coefficients" not in failed


def test_crosscheck_refuses_a_model_without_a_twin():
    with pytest.raises(ltdr.DataError, match="no counterpart"):
        ltdr.crosscheck(cohort(), event="event", covariates=Z, event_model=ltdr.Cox(penalty=1))
