"""Competing causes, sampling designs and the population, through `ltdr estimate`."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.cli import for_terminal
from tests.support import DATA as FOLDER
from tests.support import close, cohort

EXPECTED = json.loads((FOLDER / "cohorts" / "expected_extensions.json").read_text())
LABELS = {0: "alive", 1: "Heart, acute", 2: "age>=65"}
DATA = cohort("two_causes").assign(arm=lambda d: np.resize(["a", "b"], len(d)), label=lambda d: d.event.map(LABELS))
QUICK = ["--methods", "product_limit", "--bootstrap", 0, "--seed", 1]
ASKED = ["--by", "arm", "--reference", "b", "--times", "2,3", "--rmst", 4, "--band", "--quantiles", 0.3]


@pytest.fixture
def estimate(ltdr_command, tmp_path):
    def run(*flags, data=DATA, event="event", status=0):
        data.to_csv(tmp_path / "cohort.csv", index=False)
        found, out, err = ltdr_command("estimate", tmp_path / "cohort.csv", "--event", event, *flags)
        assert found == status, err
        return err if status else json.loads(out) if "json" in flags else out

    return run


def test_json_holds_the_reference_values_and_the_design(estimate):
    flags = (
        "--covariates z1,z2 --bootstrap 0 --no-monotone --trim 1e-9 --times 2,3,4 --sample-weight w --cluster family"
    )
    content = estimate(*flags.split(), "--causes", "1,2", "--format", "json")
    expected, found = EXPECTED["two_causes_weighted_by_w_clustered_by_family"], pd.DataFrame(content["incidence"])
    for cause in "12":
        close(found[found.cause == cause].estimate, expected[f"cause_{cause}"]["estimate"], 1e-6)
        close(found[found.cause == cause].se, expected[f"cause_{cause}"]["influence_se"], 1e-6)
    assert content["sampling"] == {"sample_weight": "w", "cluster": ["family"], "sample_strata": None}
    assert content["causes"] == [{"cause": "1", "codes": ["1"]}, {"cause": "2", "codes": ["2"]}]
    assert content["population"] == "source"
    assert (
        estimate("--bootstrap", 0, "--covariates", "z1", "--causes", 1, "--population", "enrolled", "--format", "json")[
            "population"
        ]
        == "enrolled"
    )


def test_every_form_holds_every_table(estimate):
    flags = [*QUICK, *ASKED, "--causes", "x=1,y=2"]
    keywords = {"methods": "product_limit", "bootstrap": 0, "random_state": 1, "by": "arm"}
    fit = ltdr.fit(DATA, event="event", causes={"x": 1, "y": 2}, **keywords)
    expected = {
        "survival_difference": fit.survival_difference([2, 3], "b"),
        "incidence": fit.incidence([2, 3]),
        "incidence_band": fit.band(incidence=True),
        "incidence_difference": fit.incidence_difference([2, 3], "b"),
        "time_lost": fit.time_lost(4),
        "time_lost_difference": fit.compare("time_lost", 4, "b"),
        "equality_test": fit.equality_test(),
        "incidence_equality_test": fit.equality_test(incidence=True),
    }
    content, csv = estimate(*flags, "--format", "json"), pd.read_csv(io.StringIO(estimate(*flags, "--format", "csv")))
    for name, table in expected.items():
        for found in (pd.DataFrame(content[name]), csv.loc[csv.estimand == name, table.columns]):
            pd.testing.assert_frame_equal(found.reset_index(drop=True), table, check_dtype=False, rtol=1e-9)
    text = estimate(*flags)
    assert all(title in text for title in ("Cumulative incidence", "Time lost", "Test of equal incidence"))


def test_the_csv_of_a_plain_run_keeps_its_rows_and_columns(estimate):
    flags = [*QUICK, *ASKED, "--event-value", "1,2", "--format"]
    csv = pd.read_csv(io.StringIO(estimate(*flags, "csv")))
    assert list(csv) == [
        "estimand",
        "group",
        "method",
        "time",
        "estimate",
        "se",
        "lower",
        "upper",
        "reference",
        "quantile",
    ]
    assert " ".join(csv.estimand.unique()) == "survival band survival_difference rmst rmst_difference quantiles"
    assert "equality_test" in estimate(*flags, "json")
    assert "equality_test" in estimate(*flags, "csv", "--population", "source")


def test_groups_that_cannot_be_tested_keep_their_curves(estimate):
    data = pd.DataFrame({"entry": 0, "exit": [*range(1, 21), *range(31, 51)], "arm": ["a"] * 20 + ["b"] * 20})
    data["event"] = (data.exit >= 20).astype(int)
    content = estimate(*QUICK, "--by", "arm", "--times", 10, "--format", "json", data=data)
    assert "equality_test" not in content and len(content["survival"]) == 2
    assert any("no test of equal curves" in message for message in content["warnings"])


@pytest.mark.parametrize(
    ("causes", "names"),
    [
        ("Heart, acute,age>=65", ["Heart, acute", "age>=65"]),
        ("heart=Heart, acute,old=age>=65", ["heart", "old"]),
        ("01=Heart,acute, 1e3 = age>=65", ["01", "1e3"]),
    ],
)
def test_labels_stay_text(estimate, causes, names):
    flags = [*QUICK, "--times", 3, "--format", "json", "--causes"]
    found, coded = estimate(*flags, causes, event="label")["incidence"], estimate(*flags, "1,2")["incidence"]
    assert found == [row | {"cause": name} for row, name in zip(coded, names, strict=True)]


def test_a_cause_is_no_formula_in_a_spreadsheet(estimate):
    csv = pd.read_csv(io.StringIO(estimate(*QUICK, "--times", 3, "--format", "csv", "--causes", "@SUM(A1)=1,b=2")))
    assert list(csv.cause.dropna()) == ["'@SUM(A1)", "b"]


@pytest.mark.parametrize("extra", [[], ["--band"], ["--by", "arm"]])
def test_the_plot_shows_the_causes(estimate, tmp_path, extra):
    estimate(*QUICK, *extra, "--causes", "dementia=1,death=2", "--plot", tmp_path / "plot.svg")
    assert "dementia" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        *((f"--causes {text}", "--causes cannot read") for text in ("a=1,2", "1,1", "a=", "=1", "1,")),
        ("--causes 1,9", "--causes"),
        ("--causes a=1,b=1", "belongs to both 'a' and 'b'"),
        ("--causes 1,2 --event-value 1", "--causes names the codes of the event column, so give --event and leave --e"),
        ("--causes 1,2 --methods cw", "--causes"),
        ("--event-value 1 --methods cw --sample-weight w", "--sample-weight"),
        ("--event-value 1 --methods cw --cluster family", "--cluster"),
        ("--event-value 1 --methods cw --population enrolled", "--population"),
        *((f"--causes 1,2 {flag} nowhere", flag) for flag in ("--sample-weight", "--cluster", "--sample-strata")),
    ],
)
def test_errors_name_flags(estimate, flags, said):
    assert said in estimate(*QUICK, *flags.split(), status=2)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Use na_values={'bmi': [-99, -98]} in read_cohort.", "Use --na-values bmi=-99,bmi=-98."),
        ('Use na_values={"body mass": -9}.', 'Use --na-values "body mass=-9".'),
        ("Use na_values={column: code}.", "Use --na-values column=code."),
        ('Use causes={"a": 1, "b": [2, 3]}.', "Use --causes a=1,b=2,b=3."),
        ('population="enrolled" is steadier', "--population enrolled is steadier"),
        ("One cluster, of the population, has two causes.", "One cluster, of the population, has two causes."),
    ],
)
def test_advice_is_given_as_flags(message, expected):
    assert for_terminal(message) == expected
