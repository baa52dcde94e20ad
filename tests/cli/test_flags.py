"""Each flag changes the result, and changes it as its keyword does."""

import inspect
import json
import re
import shlex
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import tqdm
from sklearn.ensemble import GradientBoostingClassifier, RandomForestClassifier

import ltdr_bridge as ltdr
from tests.simulation.test_rehearsal import READINGS
from tests.support import CHANNING, cohort, random_cohort

DATA = cohort().assign(
    arm=np.resize(["a", "b"], 300),
    site=np.resize([1, 2, 7], 300),
    lone=lambda d: (d.site == 7).astype(int),
    later=lambda d: (d.entry + d.exit * 0.1).clip(upper=d.exit - 0.001),
    longer=lambda d: d.exit + 0.5,
    length=lambda d: (d.exit - d.entry) * 2,
    other=lambda d: d.event * (d.index % 5 > 0),
    blanks=lambda d: d.event.where(d.event == 1),
    gappy=lambda d: d.z1.mask(d.index == 7),
)
DATES = pd.DataFrame(
    {
        "born": [f"0{1 + k % 7}/0{1 + k % 9}/1990" for k in range(40)],
        "entry": [f"0{1 + k % 5}/0{1 + k % 8}/1991" for k in range(40)],
        "exit": [f"0{1 + k % 9}/0{1 + k % 4}/{1992 + k % 6}" for k in range(40)],
        "event": 1,
    }
)
SMALL = DATA[["entry", "exit", "event", "site"]].head(60)
WRITERS = {
    "plain": lambda path: DATA.to_csv(path, index=False),
    "large": lambda path: random_cohort(0, 700, censored=False).to_csv(path, index=False),
    "early": lambda path: cohort("early_dropout").to_csv(path, index=False),
    "episodes": lambda path: pd.concat([DATA.assign(exit=DATA.later, event=0), DATA.assign(entry=DATA.later)]).to_csv(
        path, index_label="who"
    ),
    "dates": lambda path: DATES.to_csv(path, index=False),
    "czech": lambda path: SMALL.assign(site=["č", "ř"] * 30).to_csv(path, index=False, encoding="cp1250"),
    "tildes": lambda path: SMALL.to_csv(path, index=False, sep="~"),
    "commas": lambda path: path.write_text("entry;exit;event\n" + "".join(f"1,000;{k},125;1\n" for k in range(2, 30))),
    "two_headers": lambda path: path.write_text("a,b,c,d\n" + SMALL.to_csv(index=False)),
    "sheets": lambda path: write_sheets(path),
}
BASE = {"event": "event", "bootstrap": 0, "random_state": 1}
DR = {"covariates": "z1"}
PLAIN = {"methods": "product_limit"}
RISING = {"covariates": "z1 + z2", "methods": "dr_published", "censoring": "before_entry"}
TREATED = DR | {"treatment": "arm"}
FOREST = RandomForestClassifier(n_estimators=200, min_samples_leaf=25)
BOOSTING = GradientBoostingClassifier(learning_rate=0.05, max_depth=2, min_samples_leaf=25)
DATED = PLAIN | {"origin": "born", "date_order": "dmy"}

# The flag, the keywords that it stands for, the other keywords of the run, and the file.
CASES = [
    ("--sheet second", {"sheet": "second"}, PLAIN, "sheets"),
    ("--encoding cp1250", {"encoding": "cp1250"}, PLAIN | {"by": "site"}, "czech"),
    ("--delimiter ~", {"delimiter": "~"}, PLAIN, "tildes"),
    ("--decimal ,", {"decimal": ","}, PLAIN, "commas"),
    ("--header-row 2", {"header_row": 2}, PLAIN, "two_headers"),
    ("--na-values 7,-99", {"na_values": ["7", "-99"]}, {"covariates": "site", "invalid": "drop"}, "plain"),
    ("--categorical site", {"categorical": ["site"]}, {"covariates": "site"}, "plain"),
    ("--entry later", {"entry": "later"}, PLAIN, "plain"),
    ("--exit longer", {"exit": "longer"}, PLAIN, "plain"),
    ("--follow-up length", {"follow_up": "length"}, PLAIN, "plain"),
    (
        "--follow-up-unit months",
        {"follow_up_unit": "months"},
        PLAIN | {"follow_up": "length", "unit": "years"},
        "plain",
    ),
    ("--study-end 3", {"study_end": 3}, PLAIN | {"invalid": "drop"}, "plain"),
    ("--origin born", {"origin": "born"}, DATED | {"origin": "1990-01-01"}, "dates"),
    ("--unit months", {"unit": "months"}, DATED, "dates"),
    ("--date-order mdy", {"date_order": "mdy"}, DATED, "dates"),
    ("--event other", {"event": "other"}, PLAIN, "plain"),
    ("--no-event", {"event": None}, PLAIN, "plain"),
    ("--event-value 1,7", {"event_value": [1, 7]}, PLAIN | {"event": "site"}, "plain"),
    ("--blank-event censored", {"blank_event": "censored"}, PLAIN | {"event": "blanks"}, "plain"),
    ("--causes 1,7", {"causes": [1, 7]}, DR | {"event": "site"}, "plain"),
    ("--causes a=1,b=2,b=7", {"causes": {"a": 1, "b": [2, 7]}}, DR | {"event": "site"}, "plain"),
    ("--sample-weight site", {"sample_weight": "site"}, DR, "plain"),
    ("--cluster site", {"cluster": "site"}, DR, "plain"),
    ("--cluster site,arm", {"cluster": ["site", "arm"]}, DR | {"cluster": "site"}, "plain"),
    ("--sample-strata site", {"sample_strata": "site"}, DR, "plain"),
    (
        "--single-cluster adjust",
        {"single_cluster": "adjust"},
        DR | {"cluster": "site", "sample_strata": "lone"},
        "plain",
    ),
    ("--frequency site", {"frequency": "site"}, DR, "plain"),
    ("--population enrolled", {"population": "enrolled"}, DR, "plain"),
    ("--treatment arm", {"treatment": "arm"}, DR, "plain"),
    ("--target 7", {"target": 7}, DR | {"treatment": "site"}, "plain"),
    ("--treatment-covariates z2,site", {"treatment_covariates": ["z2", "site"]}, TREATED, "plain"),
    ("--treatment-model forest", {"treatment_model": FOREST}, TREATED | {"folds": 2}, "plain"),
    ("--treatment-model boosting", {"treatment_model": BOOSTING}, TREATED | {"folds": 2}, "plain"),
    ("--id who", {"id": "who"}, DR, "episodes"),
    ("--covariates z1,z2", {"covariates": ["z1", "z2"]}, DR, "plain"),
    ("--event-covariates z2,site", {"event_covariates": ["z2", "site"]}, DR, "plain"),
    ("--entry-covariates z2,site", {"entry_covariates": ["z2", "site"]}, DR, "plain"),
    (
        "--censoring-covariates z2,site",
        {"censoring_covariates": ["z2", "site"]},
        DR | {"censoring_model": "cox"},
        "plain",
    ),
    ("--by arm", {"by": "arm"}, PLAIN, "plain"),
    ("--invalid drop", {"invalid": "drop"}, {"covariates": "gappy"}, "plain"),
    ("--missing impute", {"missing": "impute"}, {"covariates": "gappy", "invalid": "drop", "imputations": 2}, "plain"),
    ("--imputations 3", {"imputations": 3}, {"covariates": "gappy", "missing": "impute", "imputations": 2}, "plain"),
    ("--censoring before_entry", {"censoring": "before_entry"}, DR, "plain"),
    ("--methods naive,product_limit", {"methods": ["naive", "product_limit"]}, PLAIN, "plain"),
    ("--event-model product_limit", {"event_model": "product_limit"}, DR, "plain"),
    ("--entry-model product_limit", {"entry_model": "product_limit"}, DR, "plain"),
    ("--censoring-model cox", {"censoring_model": "cox"}, DR, "plain"),
    ("--folds 2", {"folds": 2}, DR, "plain"),
    ("--folds site", {"folds": "site"}, DR, "plain"),
    ("--start 2.5", {"start": 2.5}, PLAIN, "plain"),
    ("--trim 0.4", {"trim": 0.4}, DR, "plain"),
    ("--monotone", {"monotone": True}, RISING | {"monotone": False}, "early"),
    ("--no-monotone", {"monotone": False}, RISING, "early"),
    ("--exact", {"exact": True}, DR | {"exact": False}, "large"),
    ("--no-exact", {"exact": False}, DR, "large"),
    ("--seed 2", {"random_state": 2}, PLAIN | {"bootstrap": 3}, "plain"),
    ("--random-state 2", {"random_state": 2}, PLAIN | {"bootstrap": 3}, "plain"),
    ("--backend lifelines", {"backend": "lifelines"}, DR | {"censoring": "before_entry"}, "plain"),
    ("--bootstrap 3", {"bootstrap": 3}, PLAIN, "plain"),
    ("--interval logit", {"interval": "logit"}, PLAIN, "plain"),
    ("--interval percentile", {"interval": "percentile"}, PLAIN | {"bootstrap": 3}, "plain"),
    ("--level 0.8", {"level": 0.8}, PLAIN, "plain"),
]
STUDY = "--designs cox --n 60 --datasets 2 --bootstrap 2 --seed 1 --format csv"
STUDY_CASES = [
    *("--designs short_follow_up", "--models cox2-cox1", "--methods naive", "--n 70", "--datasets 3"),
    *("--bootstrap 3", "--bootstrap-datasets 1", "--seed 2", "--censoring-model cox"),
]
# With these the preset real_outcomes reads its table. tests/simulation/test_rehearsal.py has a case for each.
TABLE_FLAGS = [*(flag for flag, *_ in READINGS), "--data", "--time"]
# These have tests of their own: below, in test_output.py, test_treatment.py, test_regression.py or test_simulation.py.
OTHERS = {
    *("--example", "--n-jobs", "--scheduler", "--progress", "--no-progress", "--tolerance", "--repeats"),
    *("--times", "--rmst", "--quantiles", "--band", "--reference", "--strata"),
    *("--ratio", "--hazard-ratios", "--plot-difference", "--plot-sensitivity"),
    *("--regression", "--regression-outcome", "--regression-time", "--regression-link"),
    *("--plot-forest", "--hazard-ratio-end", "--pseudo-values"),
    *("--format", "--output", "--plot", "--report", "--preset", "--save", "--show-subjects", "--help"),
}
ATTRIBUTES = [
    *("n_subjects", "n_events", "n_dropped", "n_before_start", "n_trimmed", "conditional_on", "share_truncated"),
    *("effective_sample_size", "reach", "n_bootstrap", "n_bootstrap_failed", "approximate", "seed"),
]
READING = set(inspect.signature(ltdr.read_cohort).parameters) - set(inspect.signature(ltdr.fit).parameters)


def write_sheets(path):
    with open(path, "wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        SMALL.head(40).to_excel(book, sheet_name="first", index=False)
        SMALL.to_excel(book, sheet_name="second", index=False)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flags")
    for name, write in WRITERS.items():
        write(folder / name)
    return folder


def as_flags(keywords):
    flags = []
    for name, value in keywords.items():
        flag = name.replace("_", "-")
        flags += [f"--no-{flag}"] if value is False else [f"--{flag}", value]
    return flags


def fit_file(path, keywords):
    data = ltdr.read_cohort(path, **{name: value for name, value in keywords.items() if name in READING})
    data.index += 1  # the commands count rows from 1
    return ltdr.fit(data, **{name: value for name, value in keywords.items() if name not in READING})


def assert_same_table(rows, table):
    pd.testing.assert_frame_equal(pd.DataFrame(rows), table, check_dtype=False, rtol=0, atol=1e-12)


def assert_same_fit(content, fit):
    assert {name: content[name] for name in ATTRIBUTES} == {
        name: None if pd.isna(value := getattr(fit, name)) else value for name in ATTRIBUTES
    }
    assert [own["group"] for own in content.get("groups", [])] == list(fit.groups)
    for own in content.get("groups", []):
        assert_same_fit(own, fit.groups[own["group"]])


@pytest.mark.parametrize(("flag", "keywords", "others", "file"), CASES, ids=[case[0] for case in CASES])
def test_a_flag_of_estimate_does_what_its_keyword_does(ltdr_command, files, flag, keywords, others, file):
    kept = {name: value for name, value in (BASE | others).items() if name not in keywords}
    status, out, err = ltdr_command("estimate", files / file, *as_flags(kept), *shlex.split(flag), "--format", "json")
    assert status == 0, err
    content, fit = json.loads(out), fit_file(files / file, kept | keywords)
    assert_same_table(content["survival"], fit.survival())
    assert_same_fit(content, fit)
    try:
        without = fit_file(files / file, BASE | others)
    except ltdr.DataError:
        return  # the file cannot be used without the flag
    assert not without.survival().equals(fit.survival())


CHECKED = ("--by", "--censoring", "--covariates", "--start", "--trim", "--seed", "--sample-weight", "--cluster")
CHECKED += ("--treatment", "--target")


@pytest.mark.parametrize(("flag", "keywords", "others", "file"), [c for c in CASES if c[0].split()[0] in CHECKED])
def test_diagnose_checks_the_fit_that_the_flags_describe(ltdr_command, files, flag, keywords, others, file):
    flags = [*as_flags(BASE | others), *shlex.split(flag), "--format", "json"]
    found = json.loads(ltdr_command("diagnose", files / file, *flags)[1])["checks"]
    checks = fit_file(files / file, BASE | others | keywords).diagnostics()
    assert list(found) == list(checks)
    for name, check in checks.items():
        assert_same_table(found[name]["table"], check.table)
        assert (found[name]["reading"], found[name]["flagged"]) == (check.reading, check.flagged)


def test_the_example_and_a_flag_that_overrides_it(ltdr_command):
    flags = [*as_flags(PLAIN), "--bootstrap", 0, "--seed", 1, "--start", 900, "--level", 0.8, "--format", "json"]
    content = json.loads(ltdr_command("estimate", "--example", "channing", *flags)[1])
    fit = ltdr.fit(ltdr.load_channing(), **BASE | CHANNING | PLAIN | {"start": 900, "level": 0.8})
    assert_same_table(content["survival"], fit.survival())
    assert content["intervals"].startswith("80% normal") and len(content["warnings"]) == len(fit.warnings) > 0


def test_flags_that_change_how_it_runs_and_no_number(ltdr_command, files, monkeypatch):
    def run(*flags):
        return ltdr_command("estimate", files / "plain", *as_flags(BASE | PLAIN | {"bootstrap": 3}), *flags)

    assert "Bootstrap" in run("--progress")[2] and "Bootstrap" not in run()[2]
    with monkeypatch.context() as patch:
        patch.setattr(sys.stderr, "isatty", lambda: True)
        patch.setattr(tqdm, "tqdm", lambda bar=tqdm.tqdm, **options: bar(**options | {"delay": 0}))
        assert "Bootstrap" in run()[2] and "Bootstrap" not in run("--no-progress")[2]
    status, _, err = run("--n-jobs", 0)
    assert status == 2 and "jobs" in err

    addresses = []

    class Client:
        def __init__(self, address, **_):
            addresses.append(address)
            raise KeyboardInterrupt

    monkeypatch.setitem(sys.modules, "distributed", SimpleNamespace(Client=Client))
    assert run("--scheduler", "inproc://stand-in")[0] == 130 and addresses == ["inproc://stand-in"]


def test_show_subjects_names_rows_in_the_report(ltdr_command, files, tmp_path):
    flags = [*as_flags(BASE), "--covariates", "gappy", "--invalid", "drop", "--report", tmp_path / "report.html"]
    for extra in ([], ["--show-subjects"]):
        assert ltdr_command("estimate", files / "plain", *flags, *extra)[0] == 0
        assert ("Dropped 1 row (8)" in (tmp_path / "report.html").read_text(encoding="utf-8")) == bool(extra)


def test_the_flags_of_crosscheck(ltdr_command, files, r):
    flags = ["--event", "event", "--covariates", "z1", "--times", "2,3", "--tolerance", 0.01, "--format", "json"]
    found = pd.DataFrame(json.loads(ltdr_command("crosscheck", files / "plain", *flags)[1])["differences"])
    expected = ltdr.crosscheck(DATA, event="event", covariates="z1", times=[2, 3], tolerance=0.01).table
    assert_same_table(found, expected)
    status, _, err = ltdr_command("crosscheck", files / "plain", *flags, "--repeats", 2)
    assert status == 2 and "repeats" in err


@pytest.mark.parametrize("flag", STUDY_CASES)
def test_a_flag_of_simulate_changes_the_study(ltdr_command, flag):
    base = [*STUDY.split(), *(["--designs", "short_follow_up"] if "censoring" in flag else [])]
    before, after = ltdr_command("simulate", *base), ltdr_command("simulate", *base, *flag.split())
    assert before[0] == after[0] == 0 and before[1] != after[1]


def test_monotone_is_part_of_a_study(ltdr_command, tmp_path):
    """It seldom moves the one time that a study looks at, but a study saved with it cannot resume without it."""
    flags = [*STUDY.split(), "--save", tmp_path / "study"]
    assert [ltdr_command("simulate", *flags, f)[0] for f in ("--monotone", "--monotone", "--no-monotone")] == [0, 0, 2]


@pytest.mark.parametrize("command", ["estimate", "diagnose", "crosscheck", "simulate"])
def test_no_flag_is_left_out(ltdr_command, command):
    offered = set(re.findall(r"--[a-z][a-z-]*", ltdr_command(command, "--help")[1]))
    cases = (
        [*STUDY_CASES, *TABLE_FLAGS, "--monotone", "--no-monotone"]
        if command == "simulate"
        else [case[0] for case in CASES]
    )
    tested = {flag.split()[0] for flag in cases}
    assert len(offered) > 10 and offered - tested - OTHERS == set()
