"""Registry and biobank extracts, and where the advice about them leads. The values of the files are from R."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.support import DATA, close

pytestmark = pytest.mark.filterwarnings("ignore::ltdr_bridge.LTDRWarning")
CASES = DATA / "cases"
BIOBANK = {"origin": "born", "entry": "recruited", "study_end": "2022-10-31"}
DATED = ["dementia_date", "death_date"]
PERIOD = {"origin": "diagnosed", "exit": "last", "event": "dead"}
LINKED = {"entry": "age", "unit": "years", "follow_up": "permth_int", "follow_up_unit": "months", "event": "mortstat"}
YEARS = {"origin": "BIRTHYR", "entry": "YEAR", "exit": "MORTDODY", "start": 60}
ICD10 = {0: "alive", 410: "I21.9", 414: "I259", 434: "I63", 151: "C16.0", 162: "C34", 185: "C61"}


def read(name):
    return ltdr.read_cohort(CASES / f"{name}.csv")


def fit(data, **options):
    return ltdr.fit(read(data) if isinstance(data, str) else data, methods="product_limit", bootstrap=0, **options)


def said(result):
    return " ".join(result.warnings)


def has_risks(result, expected):
    close(result.incidence(80).estimate[: len(expected)], expected, 5e-5)


def survives(result, time, expected):
    close(result.survival(time).estimate, expected, 5e-5)


def icd10():
    data = read("code_range_for_cause")
    return data.assign(icd=data.icd.map(ICD10))


@pytest.mark.parametrize("rest", ["*", ..., [250, range(400, 500), 999]])
def test_unlisted_deaths(rest):
    causes = {"lung": 162, "nasal": 160}
    message = said(fit("unlisted_deaths_numeric", event="icd", causes=causes))
    assert all(code in message for code in ("250", "410", "434", "491", '"*"'))
    result = fit("unlisted_deaths_numeric", event="icd", causes=causes | {"other": rest})
    has_risks(pickle.loads(pickle.dumps(result)), [0.2649, 0.1215])
    assert not result.warnings


def test_a_censoring_code_other_than_0():
    data = read("unlisted_deaths_numeric").replace({"icd": {0: 1}})
    assert "list the codes of that cause" in said(fit(data, event="icd", causes={"lung": 162, "other": "*"}))
    result = fit(data, event="icd", causes={"lung": 162, "nasal": 160, "other": "200-999"})
    has_risks(result, [0.2649, 0.1215])
    assert not result.warnings


@pytest.mark.parametrize(
    ("codes", "heart", "cancer"),
    [
        ({}, range(390, 460), range(140, 240)),
        ({}, list(range(390, 460)), np.arange(140, 240)),
        ({434: 459.9, 151: 140}, "390-459", "140-239"),
        ({}, "4*", "*"),
        (ICD10, "I*", "C00-C97"),
        (ICD10, ["I20-25", "I60-99"], "C00-97"),
        (ICD10, ["I20-I25", "i6*", "I99"], ["C16.0", "C34-C61"]),
    ],
)
def test_ranges_and_prefixes(codes, heart, cancer):
    data = read("code_range_for_cause")
    data["icd"] = [codes.get(code, code) for code in data.icd]
    result = fit(data, event="icd", causes={"heart": heart, "cancer": cancer})
    has_risks(result, [0.4585, 0.3362])
    assert not result.warnings


@pytest.mark.parametrize(
    ("causes", "message"),
    [
        ({"a": ["I2", "I63"], "b": "*"}, r'write "I2\*"'),
        ({"a": "I*", "b": "I20-I25"}, "belongs to both"),
        ({"a": "I25-20"}, "ends before it begins"),
        ({"a": "J*"}, "'a', which has no events"),
        ({"a": "*", "b": ...}, "Only one"),
        ({"a": ["I*", "suicde"], "b": "*"}, "Did you mean 'suicide'"),
    ],
)
def test_causes_that_are_refused(causes, message):
    with pytest.raises(ltdr.DataError, match=message):
        fit(icd10().replace({"icd": {"C61": "suicide"}}), event="icd", causes=causes)


@pytest.mark.parametrize("heart", ["390-459", range(390, 460)])
def test_a_range_warns_of_codes_without_their_dot(heart):
    result = fit(read("code_range_for_cause").replace({"icd": {434: 4349}}), event="icd", causes={"a": heart, "b": "*"})
    assert any("4349" in message and "first three digits" in message for message in result.warnings)


def test_a_label_that_looks_like_a_range_is_a_label():
    data = read("code_range_for_cause")
    data["icd"] = data.icd.astype(str).replace({"151": "400-500"})
    assert fit(data, event="icd", causes=["400-500"]).n_events == 11
    assert fit("code_range_for_cause", event="icd", event_value=range(390, 460)).n_events == 69


def test_competing_dates():
    first = {"exit": DATED, "event": "dementia_date", "blank_event": "censored"}
    assert f"causes={json.dumps(DATED)}" in said(fit("competing_date_columns", **BIOBANK, **first))
    for kept in ({}, first):
        result = fit("competing_date_columns", **BIOBANK, **kept, causes=DATED)
        has_risks(result, [0.3616])
        assert not result.warnings
    close(fit("competing_date_columns", **BIOBANK, causes=DATED[::-1]).incidence(80).estimate[1], 0.3616, 5e-5)


def test_prevalent_cases():
    data = read("competing_date_columns")
    data = pd.concat([data, data.head(60).assign(dementia_date="2001-01-01")], ignore_index=True)
    with pytest.raises(ltdr.DataError, match=r'prevalent cases.*invalid="drop"'):
        fit(data, **BIOBANK, causes=DATED)
    result = fit(data, **BIOBANK, causes=DATED, invalid="drop")
    has_risks(result, [0.3616])
    assert result.n_dropped == 60 and "too high" not in said(result)


def test_times_as_causes_with_a_tie_and_an_exit():
    nan = np.nan
    data = pd.DataFrame({"entry": 0, "a": [1, nan, nan, 5], "b": [1, 2, nan, 4], "exit": [9, 9, 3, 9]})
    close(fit(data, causes=["a", "b"]).incidence(4).estimate, [0.25, 0.75])
    with pytest.raises(ltdr.DataError, match="holds 0 and 1"):
        fit(data.assign(a=[0, 1, 0, 1]), causes=["a", "b"])


@pytest.mark.parametrize("code", [9999, 8888, 9998])
def test_placeholder_years(code):
    data, status = read("death_year_9999").replace(9999, code), {"event": "MORTSTAT", "event_value": 1}
    with pytest.raises(ltdr.DataError, match=f"{code}.*study_end="):
        fit(data, **YEARS, **status, invalid="drop")
    for event in (status, {"event": "MORTDODY", "blank_event": "censored"}):
        survives(fit(data, **YEARS, **event, study_end=2019), 85, 0.1182)
    data.loc[1, "MORTDODY"] = code
    with pytest.raises(ltdr.DataError, match="An event needs a time"):
        fit(data, **YEARS, **status, study_end=2019)


@pytest.mark.parametrize("closing", [{}, {"study_end": 200}])
def test_not_eligible_for_linkage(closing):
    with pytest.raises(ltdr.DataError, match=r'never have been followed.*invalid="drop"'):
        fit("not_eligible_for_linkage", **LINKED, **closing)
    result = fit("not_eligible_for_linkage", **LINKED, **closing, invalid="drop")
    survives(result, 80, 0.1464)
    assert "would bias" not in said(result) and "too low" not in said(result)


def test_the_unlinked_are_not_quietly_survivors_nor_the_survivors_unlinked():
    data = read("not_eligible_for_linkage")
    assert "never followed" in said(fit(data, **LINKED, study_end=90, blank_event="censored"))
    with pytest.raises(ltdr.DataError, match="remove every survivor"):
        fit(data[data.mortstat != 0], **LINKED)


@pytest.mark.parametrize("entry", ["2008-01-01", 2008, pd.Timestamp("2008-01-01"), ["diagnosed", "2008-01-01"]])
def test_period_analysis(entry):
    data = read("period_analysis")
    result = fit(data, **PERIOD, entry=entry)
    survives(pickle.loads(pickle.dumps(result)), 5, 0.4611)
    assert "rows-dropped" not in said(result)
    assert result.n_dropped == (pd.to_datetime(data["last"]) < "2008-01-01").sum()


def test_a_column_of_one_date_raises_no_alarm():
    result = fit("period_analysis", **PERIOD, entry="window", start=0, invalid="drop")
    survives(result, 5, 0.4611)
    assert "truncation" in said(result) and "too high" not in said(result) and "follow_up" not in said(result)
    survives(fit("period_analysis", **PERIOD, entry=["window", "diagnosed"]), 5, 0.4611)


def test_an_exit_before_the_origin_is_still_a_fault():
    data = read("period_analysis").astype({"last": str})
    data.loc[2, "last"] = "1999-01-01"
    with pytest.raises(ltdr.DataError, match=r"not after entry .* 1 row \(2\)"):
        fit(data, **PERIOD, entry="2008-01-01")


def test_episodes_before_the_opening():
    data = read("period_analysis").reset_index(names="id")
    first, last = pd.to_datetime(data.diagnosed), pd.to_datetime(data["last"])
    middle = first + (last - first) / 2
    parts = [data.assign(begin=first, last=middle, dead=0), data.assign(begin=middle, last=last)]
    result = fit(pd.concat(parts, ignore_index=True), **PERIOD, entry=["begin", "2008-01-01"], id="id")
    survives(result, 5, 0.4611)
    assert result.n_dropped == (last < "2008-01-01").sum()


def test_read_cohort_takes_a_calendar_entry():
    data = ltdr.read_cohort(CASES / "period_analysis.csv", **PERIOD, entry=["diagnosed", "2008-01-01"])
    survives(fit(data, exit="last", event="dead", invalid="drop"), 5, 0.4611)


@pytest.mark.parametrize(
    ("name", "flags", "table", "expected"),
    [
        ("code_range_for_cause", "--event icd --causes heart=390-459,other=* --times 80", "incidence", 0.4585),
        (
            "competing_date_columns",
            "--origin born --entry recruited --study-end 2022-10-31 --causes dementia_date,death_date --times 80",
            "incidence",
            0.3616,
        ),
        (
            "period_analysis",
            "--origin diagnosed --entry diagnosed,2008-01-01 --exit last --event dead --times 5",
            "survival",
            0.4611,
        ),
    ],
)
def test_the_command_line(ltdr_command, name, flags, table, expected):
    rest = f"{flags} --methods product_limit --bootstrap 0 --format json".split()
    status, out, errors = ltdr_command("estimate", CASES / f"{name}.csv", *rest)
    assert status == 0, errors
    close(json.loads(out)[table][0]["estimate"], expected, 5e-5)


def test_read_cohort_takes_causes_and_the_close_of_the_study():
    causes = {"dementia": "dementia_date", "death": "death_date"}
    data = ltdr.read_cohort(CASES / "competing_date_columns.csv", **BIOBANK, causes=causes)
    has_risks(fit(data, entry="recruited", event="cause", causes=list(causes)), [0.3616])
    data = ltdr.read_cohort(CASES / "code_range_for_cause.csv", event="icd", causes={"a": range(390, 460), "b": "*"})
    has_risks(fit(data, event="cause", causes=["a", "b"]), [0.4585, 0.3362])
    data = ltdr.read_cohort(CASES / "death_year_9999.csv", **YEARS, event="MORTSTAT", event_value=1, study_end=2019)
    survives(fit(data, entry="YEAR", exit="MORTDODY", event="MORTSTAT", start=60), 85, 0.1182)


def test_an_event_of_unknown_cause_is_not_sent_to_be_dropped():
    data = read("unlisted_deaths_numeric")
    data["icd"] = data.icd.map({0: 0, 162: 1}).fillna(99)
    assert "unknown cause, keep it" in said(fit(data, event="icd", event_value=1))
    has_risks(fit(data, event="icd", causes=[1, 99]), [0.2649])


@pytest.mark.parametrize("length", [0, -5])
def test_prevalent_cases_among_plain_numbers(length):
    data = read("unlisted_deaths_numeric").eval("length = exit - entry")
    data = pd.concat([data, data.head(90).assign(length=length, exit=50 + length, icd=162)], ignore_index=True)
    options = {"event": "icd", "causes": {"lung": 162, "other": "*"}} | ({} if length else {"follow_up": "length"})
    with pytest.raises(ltdr.DataError, match=r'before entry.*invalid="drop"'):
        fit(data, **options)
    result = fit(data, **options, invalid="drop")
    has_risks(result, [0.2649])
    assert "likely to be too high" not in said(result)


def test_a_placeholder_date_for_the_living(tmp_path):
    read("competing_date_columns").astype(object).fillna("9999-12-31").to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ltdr.DataError, match=r"na_values=.*study_end="):
        fit(ltdr.read_cohort(tmp_path / "a.csv"), **BIOBANK, causes=DATED)
    has_risks(fit(ltdr.read_cohort(tmp_path / "a.csv", na_values="9999-12-31"), **BIOBANK, causes=DATED), [0.3616])
