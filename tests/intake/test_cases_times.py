"""Exits from several columns, units of follow-up, and dates that are partial, compact, shifted or on one day."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.intake.times import read_outcomes
from ltdr_bridge.options import Options
from tests.support import close, estimates

CASES = Path(__file__).parents[1] / "data" / "cases"
DATES = {"origin": "dob", "entry": "enrolled", "exit": "last_seen"}
OTHERS = {"origin": "born", "entry": "enrolled", "exit": "last", "event": "event"}
AGES = (70, 75, 80, 85)
REF = pd.read_csv(CASES / "ref_dates.csv", parse_dates=list(DATES.values()))


def case(name):
    return ltdr.read_cohort(CASES / f"{name}.csv")


def fit(data, **options):
    return ltdr.fit(data, **{"event": "died", "methods": "product_limit", "bootstrap": 0} | options)


def ages(dates=REF):
    entry, exit = ((dates[name] - dates.dob).dt.days / 365.25 for name in ("enrolled", "last_seen"))
    return pd.DataFrame({"entry": entry, "exit": exit, "died": dates.died})


def agrees(result, table):
    """With a product-limit estimate worked out by hand."""
    entry, exit, died = table.entry.round(9), table.exit.round(9), table.died == 1
    steps = {t: 1 - (died & (exit == t)).sum() / ((entry < t) & (exit >= t)).sum() for t in exit[died]}
    close(estimates(result, AGES), [np.prod([step for t, step in steps.items() if t <= age]) for age in AGES])


def said(result):
    return " ".join(result.warnings)


def outcomes(columns, **options):
    return read_outcomes(pd.DataFrame(columns), Options(**options))


@pytest.mark.parametrize(
    "options",
    [
        {"exit": ["death_date", "last_contact"]},
        {"exit": ["death_date", "last_contact"], "event": "death_date", "blank_event": "censored"},
        *({"exit": "death_date", "study_end": end} for end in ("study_end", "2019-12-31", 20191231, "31/12/2019")),
    ],
)
def test_the_living_have_no_date_of_death(options):
    result = fit(case("death_date_empty"), **DATES | options)
    agrees(result, ages())
    assert result.warnings == fit(case("ref_dates"), **DATES).warnings


def test_missing_exits_lead_to_the_options_and_not_to_a_drop():
    options = Options(**DATES | {"exit": "death_date"}, event="died")
    advice = read_outcomes(case("death_date_empty"), options).advice
    assert "exit=" in advice and "study_end=" in advice and "drop" not in advice


@pytest.mark.parametrize("end", [5, "5", "end"])
def test_study_end_censors_later_exits_and_gives_no_time_to_an_event(end):
    columns = {"entry": 1, "exit": [4, 5, 6, 7, None, None], "died": [1, 1, 1, 0, 0, 1], "end": 5}
    times = outcomes(columns, event="died", study_end=end)
    np.testing.assert_array_equal(times.exit, [4, 5, 5, 5, 5, np.nan])
    assert times.event.tolist() == [1, 1, 0, 0, 0, 1] and "1 event after study_end" in times.event_description


def test_study_end_among_dates():
    columns = {"entry": "2000-01-01", "exit": ["2000-01-11 18:00", "2000-01-12 00:00"], "died": 1}
    for end in ("2000-01-11", 10.75):
        times = outcomes(columns, event="died", origin="2000-01-01", unit="days", study_end=end)
        assert times.event.tolist() == [1, 0] and times.exit[0] == 10.75
    with pytest.raises(ltdr.DataError, match="not after the entry of any"):
        fit(REF, **DATES, study_end=10)


def test_a_tuple_that_labels_a_column_is_one_column():
    assert outcomes({"entry": [0], ("a", "b"): [3], "a": [1], "b": [2]}, exit=("a", "b")).exit == [3]


def test_exit_columns_in_the_wrong_order_are_reported():
    columns = {"entry": 0, "seen": [1, 2], "death": [3, None], "died": [1, 0]}
    with pytest.warns(ltdr.LTDRWarning, match="order of the exit columns"):
        outcomes(columns, exit=("seen", "death"), event="died")


@pytest.mark.parametrize(
    ("name", "entry", "length", "event"),
    [
        ("survey_months", "RIDAGEYR", "PERMTH_INT", "MORTSTAT"),
        ("registry_months", "Age at diagnosis", "Survival months", "Vital status recode (study cutoff used)"),
    ],
)
def test_follow_up_in_months(name, entry, length, event):
    data, options = case(name), {"entry": entry, "follow_up": length, "event": event}
    result = fit(data, **options, unit="years", follow_up_unit="months")
    agrees(result, pd.DataFrame({"entry": data[entry], "exit": data[entry] + data[length] / 12, "died": REF.died}))
    assert "unit" not in said(result)
    assert 'follow_up_unit="months"' in said(fit(data, **options))
    assert "taken to be in years" in said(fit(data, **options, follow_up_unit="months"))


def test_a_unit_in_the_name_of_follow_up_is_noticed():
    with pytest.warns(ltdr.LTDRWarning, match='follow_up_unit="weeks"'):
        outcomes({"age": [5, 6], "fu_weeks": [3, 9]}, entry="age", follow_up="fu_weeks")


def test_many_exits_before_entry_suggest_follow_up():
    assert "follow_up=" in outcomes(ages().eval("exit = exit - entry")).advice
    assert outcomes(case("ref_ages")).advice == ""


def test_day_numbers_alone_and_with_follow_up():
    data = case("day_numbers_early").eval("length = last_seen - enrolled")
    result = fit(data, **DATES)
    agrees(result, ages())
    assert "counts of days" in said(result)
    options = DATES | {"exit": None, "follow_up": "length"}
    agrees(fit(data, **options, follow_up_unit="days"), ages())
    with pytest.raises(ltdr.DataError, match="follow_up_unit="):
        fit(data, **options)


def mid_month(dates):
    return dates + pd.to_timedelta(dates.dt.days_in_month // 2 + 1 - dates.dt.day, "D")


@pytest.mark.parametrize(
    ("name", "middles"),
    [
        ("dob_year", {"dob": pd.to_datetime(REF.dob.dt.year.astype(str) + "-07-02")}),
        ("dob_year_month", {"dob": mid_month(REF.dob)}),
        ("all_yyyymm", {name: mid_month(REF[name]) for name in DATES.values()}),
    ],
)
def test_partial_dates_are_taken_at_mid_period(name, middles):
    result = fit(case(name), **DATES)
    agrees(result, ages(REF.assign(**middles)))
    assert "middle of its year or month" in said(result)


@pytest.mark.parametrize("month", ["2001-04", "04/2001", "Apr 2001", "APR2001", "2001m4", 200104, pd.Period("2001-04")])
def test_spellings_of_a_month(month):
    assert outcomes({"entry": [month], "exit": "2002-01-01"}, origin="2001-04-01", unit="days").entry == [15]


def test_partial_dates_keep_their_order():
    columns = {
        "born": "2001",
        "entry": ["2001-01-11", "2002-04-21", "2002-04"],
        "exit": ["2003", "2002-04", "2002-04-05"],
    }
    times = outcomes(columns, origin="born", unit="days")
    close([times.entry[0], *(times.exit - times.entry)[1:]], [5, 5, 2])


def test_compact_dates_with_the_year_last():
    agrees(fit(case("ddmmyyyy"), **DATES), ages())
    agrees(fit(REF.assign(**{n: REF[n].dt.strftime("%m%d%Y").astype(int) for n in DATES.values()}), **DATES), ages())


def test_deaths_on_the_day_of_entry_are_kept():
    result = fit(case("same_day_deaths"), **OTHERS)
    close(estimates(result, [70]), 0.5048, 5e-5)
    assert "end of that day" in said(result)


def test_enrolment_before_the_origin_needs_a_start():
    data, options = case("enrolled_before_origin"), OTHERS | {"origin": "diagnosed"}
    close(estimates(fit(data, **options, start=0), [3]), 0.4242, 5e-5)
    with pytest.raises(ltdr.DataError, match="before the origin.*start=0"):
        fit(data, **options)


def test_shifted_dates():
    close(estimates(fit(case("dates_after_2199"), **OTHERS), [70]), 0.5705, 5e-5)


@pytest.mark.parametrize(
    "stored", [np.float32, lambda x: float(np.float32(x)), lambda x: float(f"{np.float32(x):.8g}")]
)
def test_single_precision_times_are_their_decimals(stored):
    decimals = [51.2, 56.3, 68.8, 79.6]
    assert outcomes({"entry": 0, "exit": list(map(stored, decimals))}).exit.tolist() == decimals


def test_double_precision_times_are_untouched():
    assert outcomes(ages()).exit.tolist() == ages().exit.tolist()


def test_binary_fractions_are_not_mistaken_for_single_precision():
    entry = np.arange(1, 200) * 37 / 4096
    data = pd.DataFrame({"entry": entry, "exit": entry + 1 / 1024})
    times = read_outcomes(data, Options())
    assert times.entry.tolist() == entry.tolist() and times.exit.tolist() == data.exit.tolist()


def test_the_reader_converts_follow_up_in_its_own_unit(tmp_path):
    (tmp_path / "a.csv").write_text("entry,months\n60,18\n70,6\n")
    data = ltdr.read_cohort(tmp_path / "a.csv", follow_up="months", unit="years", follow_up_unit="months")
    close(data.exit, [61.5, 70.5])
