"""Tables, layouts and date formats that are easy to misread. Most files hold the 80 people of ref_ages.csv."""

import gzip
import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyarrow.parquet
import pyreadstat
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.io import source
from ltdr_bridge.io.date_formats import as_dates
from tests.support import DATA, close, estimates, quick_fit

CASES = DATA / "cases"
AGES = pd.read_csv(CASES / "ref_ages.csv")
DATES = ["dob", "enrolled", "last_seen"]
DATED = pd.read_csv(CASES / "ref_dates.csv", parse_dates=DATES)
CLOCK = {"origin": "dob", "entry": "enrolled", "exit": "last_seen"}
TEXT = AGES.to_csv(index=False)
HEADER, BODY = TEXT.split("\n", 1)


def curve(data, **options):
    return estimates(quick_fit(data, **{"event": "died", "covariates": ["sex", "bmi"], **options}), [70, 75, 80])


def read(content, **options):
    return ltdr.read_cohort(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def product_limit(data, time, **options):
    return ltdr.fit(data, methods="product_limit", bootstrap=0, **options).survival([time]).estimate.item()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("xl_vertical_merge.xlsx", "Two rows are taken as the header"),
        ("xl_units_row.xlsx", "taken as units"),
        ("xl_footnotes.xlsx", "taken as a note"),
        ("stray_XFD30000.xlsx", "taken as a stray cell"),
    ],
)
def test_sheets_with_more_than_the_table(name, message):
    with pytest.warns(ltdr.LTDRWarning, match=message):
        pd.testing.assert_frame_equal(ltdr.read_cohort(CASES / name), AGES)


@pytest.mark.parametrize(
    "name", ["ref_ages.csv", "one_csv.zip", "old.xls", "cohort.feather", "stata_tc_custom.dta", "stata_mixed_td.dta"]
)
def test_ordinary_files_are_read_without_a_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ltdr.LTDRWarning)
        data = ltdr.read_cohort(CASES / name)
    expected, options = (DATED, CLOCK) if "dob" in data else (AGES, {})
    close(curve(data, **options), curve(expected, **options))


LAYOUTS = {
    "comments": '# a "cohort, of, 80, people, in, all\n' * 300 + TEXT,
    "units": f"{HEADER}\n,years,years,0/1,,kg/m2\n{BODY}",
    "two headers": f"id,Age,,died,sex,bmi\n,entry,exit,,,\n{BODY}",
    "groups above": f"id,Age,,Outcome,,\n,entry,exit,died,sex,bmi\n{BODY}",
    "totals": TEXT + "Total,,,50,,\nMean,66.1,77.2,0.6,,26\n\nSource: registry, 2024\nUnpublished\n",
    "unlabelled totals": TEXT + f",{AGES.entry.sum()},{AGES.exit.sum()},{AGES.died.sum()},,\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_text_with_more_than_the_table(layout):
    pd.testing.assert_frame_equal(read(LAYOUTS[layout]), AGES, check_dtype=False)


@pytest.mark.parametrize("first", ["#", "#id"])
def test_a_header_may_begin_with_a_hash(first):
    pd.testing.assert_frame_equal(read("# a note\n" + first + TEXT[2:]), AGES.rename(columns={"id": first}))


def test_values_from_survfit():
    data = ltdr.read_cohort(CASES / "hash_comment_header.txt")
    close(product_limit(data, 70, event="OS_STATUS", event_value="1:DECEASED"), 0.5705, 5e-5)
    data = ltdr.read_cohort(CASES / "stata_float_times.dta")
    assert data.entry[0] == 51.2
    close(product_limit(data, 68.8, event="event"), 0.5954, 5e-5)


def test_two_codes_with_one_label():
    data = ltdr.read_cohort(CASES / "duplicate_event_labels.dta")
    for codes in ([1, 2], "Dead"):
        close(product_limit(data, 70, event="status", event_value=codes), 0.5705, 5e-5)
    masked = ltdr.read_cohort(CASES / "duplicate_event_labels.dta", na_values="status=dead")
    assert masked.status.isna().tolist() == (data.status != "Alive").tolist()


def test_a_subject_whose_name_looks_like_a_note_is_kept():
    assert len(read(TEXT + "Site 2: extra,60,70,1,male,25\n")) == 81


def test_days_hidden_by_a_monthly_format_are_kept():
    found = ltdr.read_cohort(CASES / "spss_MOYR8.sav")
    assert all(found[name].tolist() == pd.to_datetime(DATED[name]).tolist() for name in DATES)


def test_monthly_dates_are_taken_at_mid_month():
    with pytest.warns(ltdr.LTDRWarning, match="middle of its month"):
        data = ltdr.read_cohort(CASES / "stata_tm.dta")
    for column in DATES:
        first = DATED[column].dt.to_period("M").dt.start_time
        assert data[column].tolist() == (first + pd.to_timedelta(first.dt.days_in_month * 12, "h")).tolist()


@pytest.mark.parametrize(
    ("kind", "display", "value", "expected"),
    [
        ("dta", "%dD_m_Y", 366, "1961-01-01"),
        ("dta", "%-tdCCYY", -1, "1959-12-31"),
        ("dta", "%tC", 3_600_000, "1960-01-01 01:00"),
        ("dta", "%tw", 53, "1961-01-11 12:00"),
        ("dta", "%tq", 4, "1961-02-15"),
        ("dta", "%th", 3, "1961-10-01"),
        ("dta", "%ty", 2001, "2001-07-02 12:00"),
        ("xpt", "E8601DA10.", 366, "1961-01-01"),
        ("xpt", "DATEAMPM22.2", 3600, "1960-01-01 01:00"),
        ("sas7bdat", "MONYY7", 366, "1961-01-16 12:00"),
        ("sas7bdat", "MONYY7", 370, "1961-01-05"),
        ("sav", "EDATE10", 86400, "1582-10-15"),
    ],
)
def test_date_families(kind, display, value, expected):
    dates = as_dates(pd.Series([value, np.nan]), kind, display, {})
    assert dates[0] == pd.Timestamp(expected) and pd.isna(dates[1])


def test_a_bad_date_stops_only_a_fit_that_uses_it(tmp_path):
    days = DATED.assign(**{name: (DATED[name] - pd.Timestamp("1960")).dt.days for name in DATES})
    days["other"] = [1e12, *days.last_seen[1:]]
    pyreadstat.write_dta(days, str(tmp_path / "a.dta"), variable_format=dict.fromkeys([*DATES, "other"], "%td"))
    data = ltdr.read_cohort(tmp_path / "a.dta")
    close(curve(data, **CLOCK), curve(DATED, **CLOCK))
    with pytest.raises(ltdr.DataError, match="'other'"):
        curve(data, **CLOCK | {"exit": "other"})


@pytest.mark.parametrize("maker", ["polars", "lazy", "pyarrow", "pandas"])
def test_arrow_tables_go_straight_in(maker):
    path = CASES / "polars.parquet"
    table = {
        "polars": lambda: pytest.importorskip("polars").read_parquet(path),
        "lazy": lambda: pytest.importorskip("polars").scan_parquet(path),
        "pyarrow": lambda: pyarrow.parquet.read_table(path),
        "pandas": lambda: pd.read_parquet(path, dtype_backend="pyarrow"),
    }[maker]()
    close(curve(table, **CLOCK), curve(DATED, **CLOCK))


def test_learners_take_arrow_tables():
    X, y = AGES[["sex", "bmi"]], AGES[["entry", "exit", "died"]].rename(columns={"died": "event"})
    model = ltdr.Cox().fit(pyarrow.table(X), pyarrow.table(y))
    close(model.score(pyarrow.table(X[["bmi", "sex"]]), pyarrow.table(y)), ltdr.Cox().fit(X, y).score(X, y))


def test_lists_and_models_beside_the_table():
    pd.testing.assert_frame_equal(read(AGES.assign(visits=[[1, 2]] * 80).to_parquet()), AGES)
    pytest.importorskip(
        "rdata", "1.1", reason="rdata before 1.1, which Python 3.10 needs, cannot pass over a saved model"
    )
    data, clean = ltdr.read_cohort(DATA / "formats/with_models.RData"), pd.read_csv(DATA / "formats/clean.csv")
    assert data.to_dict("list") == clean.to_dict("list")


def test_a_surv_column_from_write_csv():
    data = ltdr.read_cohort(CASES / "surv_write_csv_norn.csv")
    close(curve(data, entry="y.start", exit="y.stop", event="y.status"), curve(AGES))
    assert read(AGES.assign(band="(50,60]").to_csv(index=False)).shape == (80, 7)


def test_codes_stay_as_spelled():
    path = CASES / "codes_as_spelled.csv"
    spelled = pd.read_csv(path, dtype=str).site
    assert ltdr.read_cohort(path, categorical="site").site.tolist() == spelled.tolist()
    with pytest.warns(ltdr.LTDRWarning, match="'1.1', '1.10', which are read as the same number"):
        ltdr.read_cohort(path)
    for codes in (spelled.tolist(), ["01", "1"] * 40):
        site = read(AGES.assign(site=codes).to_parquet()).site
        assert site.dtype == "category" and site.tolist() == codes


def test_missing_codes_by_column():
    data = read("a,b,c\n-99,-99,1\n-1,2,-1\n3,4,5\n", na_values=["B=-99", "-1"])
    assert data.isna().to_numpy().tolist() == [[False, True, False], [True, False, True], [False] * 3]
    with pytest.warns(ltdr.LTDRWarning, match="no column 'bim'"):
        read(TEXT, na_values=["bim=-99"])


def test_archives(monkeypatch):
    def zipped(*names):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            for name in names:
                archive.writestr(name, TEXT)
        return buffer.getvalue()

    pd.testing.assert_frame_equal(read(zipped("README.txt", "d/a.csv", "__MACOSX/d/._a.csv")), AGES)
    with pytest.raises(ltdr.DataError, match="several files.*'a.csv', 'b.csv'"):
        read(zipped("a.csv", "b.csv"))
    monkeypatch.setattr(source, "MAX_UNPACKED", 1000)
    for packed in (zipped("a.csv"), gzip.compress(TEXT.encode())):
        with pytest.raises(ltdr.DataError, match="limit for a compressed file"):
            read(packed)
