import datetime as dt
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ltdr_bridge import DataError
from ltdr_bridge.r import from_r, to_r
from tests.backends.support import is_true, run_r
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("r")
TEXT = st.sampled_from(["NA", "", "if", "age (y)", "`); stop('x')", "é日本😀"]) | st.text(
    st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=6
)
MOMENTS = st.datetimes(dt.datetime(1902, 1, 1), dt.datetime(2200, 1, 1))
ZONES = st.sampled_from(["UTC", "America/New_York", "Asia/Kathmandu", dt.timezone(dt.timedelta(hours=-3, minutes=-30))])
KINDS = {
    "float64": st.floats(),
    "float32": st.floats(width=32),
    "Float64": st.none() | st.floats(allow_nan=False),
    "int8": st.integers(-128, 127),
    "int64": st.sampled_from([-(2**31), 2**31]) | st.integers(-(2**53), 2**53),
    "uint64": st.integers(0, 2**53),
    "Int64": st.none() | st.integers(-(2**53), 2**53),
    "UInt8": st.none() | st.integers(0, 255),
    "bool": st.booleans(),
    "boolean": st.none() | st.booleans(),
    "object": st.none() | TEXT,
    "string": st.none() | TEXT,
    "str": st.none() | TEXT,
    "datetime64[us]": st.none() | MOMENTS,
    "datetime64[ns]": st.none() | MOMENTS,
    "datetime64[s]": st.none() | st.datetimes().map(lambda t: t.replace(microsecond=0)),
    "timedelta64[ns]": st.none() | st.timedeltas(dt.timedelta(-40000), dt.timedelta(40000)),
}


@st.composite
def columns(draw, size):
    def values(each):
        return draw(st.lists(each, min_size=size, max_size=size))

    kind = draw(st.sampled_from([*KINDS, "date", "zoned", "factor"]))
    if kind == "date":
        return pd.Series(values(st.none() | st.dates()), dtype=object)
    if kind == "zoned":
        return pd.Series(values(st.none() | MOMENTS), dtype="M8[ns]").dt.tz_localize("UTC").dt.tz_convert(draw(ZONES))
    if kind == "factor":
        levels = draw(
            st.lists(
                draw(st.sampled_from([TEXT, st.integers(-9, 9), st.booleans()])), unique=True, min_size=1, max_size=4
            )
        )
        return pd.Series(
            pd.Categorical.from_codes(values(st.integers(-1, len(levels) - 1)), levels, draw(st.booleans()))
        )
    return pd.Series(values(KINDS[kind]), dtype=kind)


@st.composite
def frames(draw):
    size = draw(st.integers(0, 4))
    names = draw(st.lists(TEXT, unique=True, max_size=4))
    frame = pd.DataFrame(dict(enumerate(draw(columns(size)) for _ in names)), index=pd.RangeIndex(size))
    frame.columns = pd.Index(names, dtype=draw(st.sampled_from([object, "str"])))
    labels = draw(st.sampled_from([None, TEXT, st.integers(-5, 10**12)]))
    if labels is not None and size:
        frame.index = pd.Index(draw(st.lists(labels, unique=True, min_size=size, max_size=size)), name="who")
    return frame


@settings(max_examples=300)
@given(frames())
def test_a_round_trip_changes_nothing(frame):
    before = frame.copy()
    pd.testing.assert_frame_equal(from_r(to_r(frame)), before, check_exact=True)
    pd.testing.assert_frame_equal(frame, before)


IN_R = """data.frame(
  int = c(1L, NA), `age (y)` = c(0.1, NA), `if` = c(TRUE, NA), text = c("NA", NA), word = c("\\u00e9\\u65e5", ""),
  grade = factor(c("low", NA), c("low", "high", "NA"), ordered = TRUE), day = as.Date(c("1890-02-28", NA)),
  moment = as.POSIXct(c("2021-11-07 00:30:00", NA), tz = "America/New_York"),
  span = as.difftime(c(90, NA), units = "secs"), row.names = c("a", "b"), check.names = FALSE)"""
IN_PANDAS = pd.DataFrame(
    {
        "int": pd.array([1, None], dtype="Int64"),
        "age (y)": [0.1, np.nan],
        "if": pd.array([True, None], dtype="boolean"),
        "text": ["NA", None],
        "word": ["é日", ""],
        "grade": pd.Categorical(["low", None], ["low", "high", "NA"], ordered=True),
        "day": [dt.date(1890, 2, 28), None],
        "moment": pd.to_datetime(["2021-11-07 00:30", None]).tz_localize("America/New_York").as_unit("ns"),
        "span": pd.to_timedelta([90, None], unit="s").as_unit("ns"),
    },
    index=["a", "b"],
)


def test_each_side_gets_what_it_would_have_written_itself():
    pd.testing.assert_frame_equal(from_r(run_r(IN_R)), IN_PANDAS)
    assert is_true(f'attr(d, "pandas_dtypes") <- NULL; identical(d, {IN_R})', d=IN_PANDAS)


@pytest.mark.parametrize("environment", [{"TZ": "Pacific/Chatham"}, {"TZ": "America/St_Johns", "LC_ALL": "C"}])
def test_under_another_zone_and_locale(environment):
    code = "from tests.backends.test_convert import *"
    code += "; test_each_side_gets_what_it_would_have_written_itself(); test_times()"
    subprocess.run([sys.executable, "-c", code], env=os.environ | environment, cwd=ROOT, check=True)


def test_times():
    naive = pd.Series(pd.to_datetime(["2021-03-14 02:30"]))
    assert is_true('format(x) == "2021-03-14 02:30:00"', x=naive)
    assert is_true('format(x, "%H:%M %z") == "02:30 +0545"', x=pd.Series([pd.Timestamp("2021-03-14 02:30+05:45")]))
    assert from_r(run_r(".POSIXct(86400)"))[0] == pd.Timestamp("1970-01-02", tz="UTC")
    assert from_r(run_r('as.difftime(1.5, units = "weeks")'))[0] == pd.Timedelta(days=10.5)


def test_surv_columns_tibbles_and_integer64():
    original = run_r("d <- data.frame(a = 1:2); d$y <- Surv(c(0, 1), c(2, 3), c(1, NA)); d")
    frame = from_r(original)
    assert frame.fillna(-1).to_dict("list") == {"a": [1, 2], "y.start": [0, 1], "y.stop": [2, 3], "y.status": [1, -1]}
    assert is_true("identical(a$y, b$y)", a=original, b=frame)
    assert from_r(run_r("Surv(c(5, 6), c(0, 1))")).to_dict("list") == {"time": [5, 6], "status": [0, 1]}
    tibble = run_r('structure(list(a = 1:2), class = c("tbl_df", "tbl", "data.frame"), row.names = c(NA, -2L))')
    pd.testing.assert_frame_equal(from_r(tibble), pd.DataFrame({"a": [1, 2]}))
    assert from_r(run_r('structure(c(2, -0), class = "integer64")')).tolist() == [2**62, pd.NA]


def test_what_r_changed_is_not_forced_back():
    sent = pd.DataFrame({"a": np.array([1, 2], dtype="int8"), "b": [True, False], "c": [1, 2], "e": [1.5, 2.5]})
    back = from_r(run_r("d$a <- d$a * 200L; d$b <- d$b + 1; d$c <- d$c / 4; d$e <- format(d$e); d", d=sent))
    assert back.to_dict("list") == {"a": [200, 400], "b": [2, 1], "c": [0.25, 0.5], "e": ["1.5", "2.5"]}


@pytest.mark.parametrize(
    "values",
    [
        [2**53 + 1],
        np.array([2**64 - 1], dtype="uint64"),
        ["a\0b"],
        ["a", 1],
        [1j],
        [pd.Timestamp("2020-01-01 00:00:00.000000001")],
    ],
)
def test_what_r_cannot_hold_is_refused_by_name(values):
    with pytest.raises(DataError, match="Column 'odd one'"):
        to_r(pd.DataFrame({"odd one": values}))


def test_other_refusals():
    with pytest.raises(DataError, match="Column 'a' is a list"):
        from_r(run_r("data.frame(a = I(list(1, 2:3)))"))
    with pytest.raises(DataError, match="row names must be distinct"):
        to_r(pd.DataFrame({"a": [1, 2]}, index=[7, 7]))
