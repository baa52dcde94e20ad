import inspect
import io
import json
import subprocess
import sys

import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.support import DATA, EXPECTED, close, cohort, quick_fit

FILE = DATA / "cohorts" / "dropout.csv"
FLAGS = ["--event", "event", "--covariates", "z1,z2", "--no-monotone", "--bootstrap", "0", "--times", "2,3,4"]


@pytest.mark.parametrize("separator", [",", "\t"])
def test_json(ltdr_command, tmp_path, separator):
    cohort().to_csv(tmp_path / "cohort.txt", sep=separator, index=False)
    status, out, err = ltdr_command("estimate", tmp_path / "cohort.txt", *FLAGS, "--format", "json")
    content = json.loads(out)
    assert (status, err, content["n_subjects"], content["format_version"]) == (0, "", 300, 1)
    close([row["estimate"] for row in content["survival"]], EXPECTED["dropout"]["dr"], 1e-7)


def test_csv_with_a_formula_a_seed_and_other_estimands(ltdr_command):
    formula = "C(z2) + bs(z1, df=4)"
    extra = ["--covariates", formula, "--bootstrap", 5, "--seed", 3, "--rmst", 4, "--quantiles", 0.5]
    table = pd.read_csv(io.StringIO(ltdr_command("estimate", FILE, *FLAGS, *extra, "--format", "csv")[1]))
    fit = quick_fit(cohort(), covariates=formula, bootstrap=5, random_state=3)
    close(table.upper, [*fit.survival([2, 3, 4]).upper, *fit.rmst(4).upper, *fit.quantile(0.5).upper])
    assert list(table.estimand) == ["survival"] * 3 + ["rmst", "quantiles"]


def test_missing_numbers_are_null_in_json(ltdr_command):
    _, out, err = ltdr_command("estimate", FILE, *FLAGS, "--methods", "reg_t1", "--format", "json")
    assert json.loads(out)["survival"][0]["se"] is None and "Use --bootstrap 200" in err


def test_the_example_with_a_plot(ltdr_command, tmp_path):
    status, out, err = ltdr_command("estimate", "--example", "channing", "--no-monotone", "--plot", tmp_path / "c.png")
    assert status == 0 and "0.5807" in out and "Dropped 5 rows (57, 352" in err and "Warning" not in out
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either a file or --example"),
        (["nowhere.csv"], "nowhere.csv"),
        ([FILE, "--event", "evnt"], "Did you mean 'event'"),
        ([FILE, "--event", "z1"], "with --event-value."),
        ([FILE, "--times", "soon"], "expected numbers"),
        ([FILE, "--bootstrap", "many"], "bootstrap must be"),
        ([FILE, "--plot", "curve.doc"], "must end in .png"),
        ([FILE, "--output", "no/such/folder.txt"], "does not exist"),
        (["--example", "channing", "--invalid", "raise"], "with --invalid drop"),
    ],
)
def test_bad_input_exits_with_2(ltdr_command, arguments, message):
    status, out, err = ltdr_command("estimate", *arguments)
    assert (status, out) == (2, "") and message in err and "Traceback" not in err


def test_every_keyword_is_a_flag(ltdr_command):
    text = ltdr_command("estimate", "--help")[1]
    assert [
        name
        for name in [
            *list(inspect.signature(ltdr.fit).parameters)[1:],
            *list(inspect.signature(ltdr.read_cohort).parameters)[1:],
        ]
        if f"--{name.replace('_', '-')}" not in text
    ] == []


def test_help_does_not_import_pandas():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "ltdr_bridge", "--help"], capture_output=True, text=True
    )
    assert run.returncode == 0 and "estimate" in run.stdout and "pandas" not in run.stderr and "numpy" not in run.stderr
