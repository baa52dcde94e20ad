"""Event columns that are blank for the censored, and the exits and codes beside them."""

import io

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.cli import main
from ltdr_bridge.cli.common import load
from ltdr_bridge.cli.parser import build_parser

pytestmark = pytest.mark.filterwarnings("ignore::ltdr_bridge.LTDRWarning")
NAN = np.nan
AGES = pd.DataFrame({"entry": 60.0, "onset_age": [62, 64, NAN, NAN], "exit": [70.0, 71, 72, 73]})
DATED = {"origin": "1900-01-01"}


def fit(data, **keywords):
    return ltdr.fit(data, **{"methods": "product_limit", "bootstrap": 0, "blank_event": "censored"} | keywords)


def said(result, text):
    return any(text in message for message in result.warnings)


def at(result, time):
    return result.survival([time])["estimate"].iloc[0]


def dated(ages):
    return ages.map(lambda age: None if np.isnan(age) else f"{1900 + int(age)}-01-01")


@pytest.mark.parametrize(("data", "clock"), [(AGES, {}), (dated(AGES), DATED)])
def test_event_times_before_the_exit_are_refused(data, clock):
    with pytest.raises(ltdr.DataError, match=r'exit=\["onset_age", "exit"\]'):
        fit(data, event="onset_age", **clock)
    assert at(fit(data, event="onset_age", exit=["onset_age", "exit"], **clock), 65) == pytest.approx(0.5)


def test_codes_of_causes_are_not_taken_for_times():
    assert at(fit(AGES.assign(entry=0, c=[3, 4, NAN, NAN]), event="c"), 71.5) == pytest.approx(0.5)


@pytest.mark.parametrize("code", ["unknown", "9", "NA"])
def test_a_declared_cell_is_not_blank(code, tmp_path, capsys):
    path = tmp_path / "a.csv"
    path.write_text(f"entry,s,exit\n0,1,1\n0,{code},2\n0,1,3\n0,,4\n0,,5\n")
    data = ltdr.read_cohort(path, na_values=code)
    with pytest.raises(ltdr.DataError, match=r"declared missing in 1 row \(1\)"):
        fit(data, event="s")
    assert at(fit(data, event="s", invalid="drop"), 3.5) == pytest.approx(2 / 4)
    assert at(fit(data.iloc[[4, 2, 1, 0]], event="s", invalid="drop"), 3.5) == pytest.approx(1 / 3)
    with pytest.raises(ltdr.DataError, match="cannot be told"):
        fit(data.iloc[1:].reset_index(drop=True), event="s")
    assert main(["estimate", str(path), "--event", "s", "--blank-event", "censored", "--na-values", code]) == 2
    assert "declared missing in 1 row (2)" in capsys.readouterr().err


def test_a_death_without_a_cause_is_named():
    data = AGES.assign(dodth=[62, 64, 66, NAN], cause=["heart", "cancer", None, None])
    assert said(fit(data, exit=["dodth", "exit"], event="cause"), "'dodth' in 1 row (2)")
    assert not said(fit(data.drop(index=2), exit=["dodth", "exit"], event="cause"), "is blank")


@pytest.mark.parametrize(("entry", "warns"), [(448, True), (60, False), (1990, False)])
def test_an_entry_is_judged_by_its_unit(entry, warns):
    data = pd.DataFrame({"entry": entry, "t": [12, 24, 36]})
    assert said(fit(data, follow_up="t", unit="years", follow_up_unit="months"), "over 125 years") == warns


@pytest.mark.parametrize("flag", ["--id", "--cluster", "--sample-strata", "--by", "--treatment"])
def test_commands_keep_codes_apart(flag, tmp_path):
    path = tmp_path / "a.csv"
    for codes, expected in (("1.1 1.10 1.2", ["1.1", "1.10", "1.2"]), ("10 2 1.5", [10, 2, 1.5])):
        path.write_text("entry,exit,g\n" + "".join(f"0,{k + 1},{code}\n" for k, code in enumerate(codes.split())))
        assert load(build_parser().parse_args(["estimate", str(path), flag, "g"]))[0]["g"].tolist() == expected


def test_a_blank_study_end_spoils_only_its_row():
    data = dated(AGES.assign(end=[80, 80, 80, NAN]))
    keywords = {"exit": "onset_age", "event": "onset_age", "study_end": "end", **DATED}
    with pytest.raises(ltdr.DataError, match=r"missing or infinite in 1 row \(3\)"):
        fit(data, **keywords)
    assert at(fit(data, invalid="drop", **keywords), 65) == pytest.approx(1 / 3)


def test_dropping_late_entrants_claims_no_bias():
    data = AGES.assign(entry=[60, 60, 60, 72.5], died=[1, 1, 0, 1])
    result = fit(data, event="died", study_end=72.2, invalid="drop")
    assert said(result, "1 row (3) that entered at or after study_end")
    assert not said(result, "too low")
    assert not said(result, 'invalid="drop"')


def test_exit_columns_are_judged_by_cause():
    data = AGES.assign(death_age=[70, NAN, 72, NAN], c=[1, 1, 2, NAN])
    keywords = {"event": "c", "causes": [1, 2]}
    assert not said(fit(data, exit=["onset_age", "death_age", "exit"], **keywords), "another column")
    assert said(fit(data, exit=["death_age", "onset_age", "exit"], **keywords), "'onset_age' seems to hold")


def test_a_code_of_no_cause_is_named():
    assert said(fit(AGES.assign(c=[1, 2, 3, NAN]), event="c", causes=[1, 2]), "3 in 1 row (2), which belongs to no")
    assert not said(fit(AGES.assign(c=[1, 2, 0, NAN]), event="c", causes=[1, 2]), "belongs to no")


def test_one_date_is_not_called_a_column():
    with pytest.raises(ltdr.DataError, match=r"^study_end \('01/02/2005'\).*day first"):
        fit(dated(AGES), study_end="01/02/2005", **DATED)


def test_a_placeholder_date_stands_for_the_blank():
    text = "entry,death\n1960-01-01,1962-01-01\n1960-01-01,9999-12-31\n"
    data = ltdr.read_cohort(io.StringIO(text), na_values="9999-12-31")
    assert at(fit(data, exit="death", event="death", study_end="1970-01-01", **DATED), 65) == pytest.approx(0.5)
