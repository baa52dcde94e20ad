"""Each form of one small cohort must give the clean file's estimate, or an error that says what to do."""

import bz2
import gzip
import io
import lzma
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.io import source
from ltdr_bridge.report.files import as_csv, write_whole
from tests.support import DATA, close, estimates, quick_fit

FORMATS = DATA / "formats"
DATED = pd.read_csv(FORMATS / "clean.csv", parse_dates=["born", "entered", "left"])
DAYS = {"entry": (DATED.entered - DATED.born).dt.days, "exit": (DATED.left - DATED.born).dt.days}
CLEAN = pd.DataFrame({**DAYS, "died": DATED.died, "dose": DATED.dose, "arm": DATED.arm})
DATES = {"entry": "entered", "exit": "left", "origin": "born", "unit": "days"}
TEXT = CLEAN.to_csv(index=False)


def curve(data, **options):
    return estimates(quick_fit(data, **{"event": "died", "covariates": ["dose", "arm"], **options}), [2000, 3000, 4000])


def read(content, **options):
    return ltdr.read_cohort(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def same(data, **options):
    close(curve(data, **options), curve(CLEAN))


def written(separator=",", **columns):
    return CLEAN.assign(**columns).to_csv(index=False, sep=separator)


def grouped(pattern, comma=",", point="."):
    def spell(x):
        return pattern.format(x).translate({ord(","): comma, ord("."): point})

    return {
        "entry": CLEAN.entry.map(spell),
        "exit": CLEAN.exit.map(spell),
        "dose": CLEAN.dose.map(lambda x: str(x).replace(".", point)),
    }


TEXT_FORMS = {
    **{
        name: TEXT.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1250")
    },
    "decomposed accent": TEXT.replace("é", "e\u0301", 1),
    "one byte of another code page": TEXT.encode().replace("é".encode(), b"\xe9", 1),
    "wide digits": TEXT.replace("7", "７"),
    "tabs": written("\t"),
    "pipes": written("|"),
    "semicolons": written(";"),
    "decimal commas": written(";").replace(".", ","),
    "quoted decimal commas": written(**grouped("{}", point=",")),
    "thousands with commas": written(**grouped("{:,}")),
    "thousands with points": written(";", **grouped("{:,}", ".", ",")),
    "thousands with spaces": written(";", **grouped("{:,.1f}", "\u00a0", ",")),
    "aligned": CLEAN.to_string(index=False),
    "excel's sep line": "sep=;\n" + written(";"),
    "title rows": "Cohort export, second wave\nPrinted:,2024-01-31,,,\n\n" + TEXT,
    "blank rows": "\n\n" + TEXT.replace("\n", "\n\n,,,,\n", 3) + " \n",
    "a note below": TEXT + "\nSource: the registry\n",
    "spaces": TEXT.replace(",", " , "),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "trailing separators under the header": TEXT.replace("\n", ",\n").replace(",\n", "\n", 1),
    "pandas' index": CLEAN.to_csv(),
    "all quoted": CLEAN.assign(note='a "b",\nc').to_csv(index=False, quoting=1),
    "gzip": gzip.compress(TEXT.encode()),
    **{f"bzip2 -{level}": bz2.compress(TEXT.encode(), level) for level in (1, 6, 9)},
    "xz": lzma.compress(TEXT.encode()),
    "header spelling": TEXT.replace("entry,exit,died", " Entry ,EXIT,Died", 1),
    "label spelling": TEXT.replace("placebo", "Placebo ", 3),
    "a category called None": TEXT.replace("placebo", "None"),
    **{
        f"{yes}/{no}": written(died=CLEAN.died.map({1: yes, 0: no}))
        for yes, no in [("TRUE", "false"), ("Yes", "NO"), ("Dead", "alive")]
    },
}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text(form):
    same(read(TEXT_FORMS[form]))


BINARY = [
    "cohort.rds",
    "haven_tibble.rds",
    "cohort.dta",
    "stata_12.dta",
    "cohort.sav",
    "cohort.xpt",
    "cohort.sas7bdat",
    "sheet.xlsx",
]


@pytest.mark.parametrize("name", ["clean.csv", "write_table.txt", "write_csv2.csv", *BINARY])
def test_files_from_r_haven_and_libreoffice(name):
    data = ltdr.read_cohort(FORMATS / name)
    same(data, **DATES)
    assert (data.dose == 0).tolist() == (CLEAN.dose == 0).tolist()


def test_r_classes_and_the_choice_of_a_table():
    with pytest.raises(ltdr.DataError, match="'cohort', 'other'. Choose one with sheet="):
        ltdr.read_cohort(FORMATS / "two_tables.RData")
    data = ltdr.read_cohort(FORMATS / "two_tables.RData", sheet="cohort")
    same(data, entry="y.start", exit="y.stop", event="y.status")
    same(data, entry="seen", follow_up="followed", origin="born", unit="days")
    assert list(data.arm.cat.categories) == ["traité", "placebo"]
    assert data.note.isna().tolist()[:2] == [True, False] and data.grade.isna().tolist()[:2] == [False, True]


@pytest.mark.parametrize("name", ["cohort.dta", "cohort.sav", "haven_tibble.rds"])
def test_value_labels(name):
    with pytest.warns(ltdr.LTDRWarning, match="'score' has labels for only some values.*Refused"):
        data = ltdr.read_cohort(FORMATS / name)
    assert list(data.arm.cat.categories) == ["traité", "placebo"] and data.score.dtype.kind in "if"
    same(data, **DATES, event_value="relapse")
    same(data, **DATES, event_value=1)
    assert ltdr.read_cohort(FORMATS / name, na_values={"score": -9}).score.isna().sum() == 1


def test_parquet_and_workbooks(tmp_path):
    DATED.to_parquet(tmp_path / "a.parquet")
    same(ltdr.read_cohort(tmp_path / "a.parquet"), **DATES)
    for copies in (1, 2):
        with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
            pd.DataFrame({"About": ["Read me"], "Who": ["us"]}).to_excel(book, sheet_name="Notes", index=False)
            for k in range(copies):
                (CLEAN.astype(str) if k else CLEAN).to_excel(
                    book, sheet_name=f"Wave {k}", index=False, startrow=2, startcol=1
                )
        if copies == 1:
            same(ltdr.read_cohort(tmp_path / "a.xlsx"))
    with pytest.raises(ltdr.DataError, match="'Wave 0', 'Wave 1'. Choose"):
        ltdr.read_cohort(tmp_path / "a.xlsx")
    same(ltdr.read_cohort(tmp_path / "a.xlsx", sheet="wave 1"))
    same(ltdr.read_cohort(tmp_path / "a.xlsx", sheet=2))


def test_standard_input_and_flags():
    flags = (
        "--event died --covariates dose,arm --entry entered --exit left --origin born --unit days --na-values -99,-98"
    )
    command = [
        sys.executable,
        "-m",
        "ltdr_bridge",
        "estimate",
        "-",
        *flags.split(),
        "--format",
        "csv",
        "--times",
        "2000,3000,4000",
    ]
    done = subprocess.run(
        [*command, "--bootstrap", "0", "--no-monotone"],
        input=(FORMATS / "cohort.sav").read_bytes(),
        capture_output=True,
    )
    close(pd.read_csv(io.BytesIO(done.stdout)).estimate, curve(CLEAN))


def dated(pattern, data=DATED):
    return data.assign(**{name: data[name].dt.strftime(pattern) for name in ("born", "entered", "left")})


@pytest.mark.parametrize(
    "pattern", ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%Y-%m-%dT08:30:00Z"]
)
def test_dates(pattern):
    content = dated(pattern).to_csv(index=False)
    same(read(content), **DATES)
    same(read(content, **DATES), entry="entered", exit="left")


def test_units_a_fixed_origin_and_follow_up():
    years = quick_fit(DATED, event="died", covariates=["dose", "arm"], **{**DATES, "unit": None})
    close(estimates(years, np.array([2000, 3000, 4000]) / 365.25), curve(CLEAN))
    assert "age in years" in years.summary()
    shifted = {name: pd.Timestamp("2001-02-03") + pd.to_timedelta(CLEAN[name], "D") for name in DAYS}
    same(CLEAN.assign(**shifted), origin="2001-02-03", unit="days")
    lengths = CLEAN.assign(length=CLEAN.exit - CLEAN.entry).drop(columns="exit")
    same(lengths, follow_up="length")
    same(read(lengths.to_csv(), follow_up="length"))


def test_day_and_month_are_never_guessed():
    early = DATED.assign(
        **{name: DATED[name].map(lambda d: d.replace(day=d.day % 12 + 1)) for name in ("born", "entered", "left")}
    )
    early = early[(early.left > early.entered) & (early.entered >= early.born)]
    with pytest.raises(ltdr.DataError, match='day first or month first.*date_order="dmy"'):
        curve(dated("%m/%d/%Y", early), **DATES)
    close(curve(dated("%m/%d/%Y", early), **DATES, date_order="mdy"), curve(early, **DATES))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("31/12/9999", "implausible dates"),
        ("43831", "not dates.*Excel serial"),
        ("12/31/1970", "month-first dates among the opposite"),
        ("1970-01-02", "another format"),
        ("30/02/1970", "do not exist"),
        ("13/02/70", "two digits"),
    ],
)
def test_bad_dates_are_reported_by_row(value, message):
    data = dated("%d/%m/%Y")
    data.loc[7, "left"] = value
    with pytest.raises(ltdr.DataError, match=message) as caught:
        curve(read(data.to_csv(index=False)), **DATES)
    assert "'left'" in str(caught.value) and "1 row (7)" in str(caught.value)


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%Y%m%d"])
def test_dates_need_an_origin(pattern):
    with pytest.raises(ltdr.DataError, match="holds dates.*origin="):
        curve(read(dated(pattern).to_csv()), entry="entered", exit="left")


def test_cnsr_is_never_guessed():
    content = written(CNSR=1 - CLEAN.died)
    with pytest.raises(ltdr.DataError, match="0 means an event"):
        curve(read(content), event="CNSR")
    same(read(content), event="CNSR", event_value=0)
    same(read(content, event="CNSR", event_value=0), event="CNSR")
    with pytest.warns(ltdr.LTDRWarning, match="is 0 for an event"):
        curve(read(content), event="CNSR", event_value=1)


@pytest.mark.parametrize("code", ["", "NA", ".", " N/A ", ".a", "-99", "-99.0", "Unknown"])
def test_missing_values(code):
    data = read(written(dose=[code, *CLEAN.dose[1:]]), na_values=[-99, "unknown"])
    close(curve(data, invalid="drop"), curve(CLEAN[1:]))


def test_an_undeclared_code_a_stray_word_and_spellings_are_reported():
    with pytest.warns(ltdr.LTDRWarning, match=r"'dose' has -99 in 1 row \(0\)"):
        curve(read(written(dose=[-99, *CLEAN.dose[1:]])))
    with pytest.raises(ltdr.DataError, match=r"'dose' should hold numbers, but has 'high' in 1 row \(0\)"):
        curve(read(written(";", dose=["high", *CLEAN.dose[1:]]).replace(".", ",")))
    with pytest.warns(ltdr.LTDRWarning, match="differ only in case or spaces.*count as one"):
        assert read(TEXT_FORMS["label spelling"]).arm.nunique() == 2
    assert read(TEXT_FORMS["label spelling"], categorical="arm").arm.nunique() == 3
    with pytest.raises(ltdr.DataError, match="matches 2 columns"):
        curve(read(written(DOSE=1, Dose=2).replace("dose", "other")))


@pytest.mark.parametrize(("comma", "decimal"), [(",", "."), (".", ",")])
def test_a_mark_that_may_be_either_needs_the_option(comma, decimal):
    content = CLEAN.assign(**grouped("{:,}", comma)).drop(columns="dose").to_csv(index=False, sep=";")
    with pytest.raises(ltdr.DataError, match="does not show which it uses"):
        read(content)
    assert read(content, decimal=decimal).exit.tolist() == CLEAN.exit.tolist()


def zipped(name, content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


BROKEN = {
    "empty": b"",
    "no rows": "entry,exit\n",
    "No row of column names": TEXT.split("\n", 1)[1],
    "Line 42 has 6 fields": TEXT + "1,2,0,0,5,placebo\n",
    "stray quote": TEXT.replace("placebo", '"placebo', 2),
    "unclosed quote": TEXT + '1,2,0,0,"placebo\n',
    "pickle": pickle.dumps(CLEAN),
    "damaged or cut short": gzip.compress(TEXT.encode())[:-20],
    "not an .xlsx": zipped("mimetype", TEXT),
    "not text": bytes(range(256)) * 9,
    "cannot be read": (FORMATS / "cohort.sav").read_bytes()[:300],
    "60,000 columns": "a," * 59_999 + "a\n" + "1," * 59_999 + "1\n",
}


@pytest.mark.parametrize("message", BROKEN)
def test_broken_files(message):
    with pytest.raises(ltdr.DataError, match=message):
        read(BROKEN[message])


def test_short_lines_are_reported():
    with pytest.warns(ltdr.LTDRWarning, match=r"1 line \(42\) had fewer than 5 fields"):
        read(TEXT + "1,2,0\n")


@pytest.mark.parametrize("pack", [lambda b: b, gzip.compress, lambda b: zipped("xl/workbook.xml", b)])
def test_the_size_limit_holds_after_unpacking(pack, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 10_000)
    with pytest.raises(ltdr.DataError, match="larger than the limit"):
        read(pack(TEXT.encode() * 50))


def test_too_many_categories():
    many = pd.concat([CLEAN] * 60, ignore_index=True).assign(arm=lambda d: "site " + (d.index % 1100).astype(str))
    with pytest.raises(ltdr.DataError, match="1,100 categories"):
        curve(many)


def test_output_never_replaces_the_input_or_stops_half_way(ltdr_command, tmp_path, monkeypatch):
    (tmp_path / "in.csv").write_text(TEXT, encoding="utf-8")
    (tmp_path / "link.csv").symlink_to(tmp_path / "in.csv")
    status, _, err = ltdr_command("estimate", tmp_path / "in.csv", "--event", "died", "--output", tmp_path / "link.csv")
    assert status == 2 and "is the input file" in err

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(ltdr.DataError, match="No space left"):
        write_whole(tmp_path / "in.csv", b"new")
    assert (tmp_path / "in.csv").read_text(encoding="utf-8") == TEXT and len(list(tmp_path.iterdir())) == 2


def test_csv_text_cannot_become_a_formula():
    table = pd.DataFrame({"=name": ["=1+1", "+a", "-a", "@a", " =a", "a;=b"], "x": -1.5})
    back = pd.read_csv(io.StringIO(as_csv(table)))
    assert back["'=name"].tolist() == ["'=1+1", "'+a", "'-a", "'@a", "' =a", "a;=b"] and (back.x == -1.5).all()


def test_serial_dates_throughout_are_days():
    serials = DATED.assign(
        **{name: (DATED[name] - pd.Timestamp("1899-12-30")).dt.days for name in ("born", "entered", "left")}
    )
    with pytest.warns(ltdr.LTDRWarning, match="counts of days"):
        same(serials, **DATES)


def test_a_lone_category_is_reported():
    with pytest.warns(ltdr.LTDRWarning, match=r"'placebo.' in only 1 row \(0\)"):
        curve(read(TEXT.replace("placebo", "placebo.", 1)))
