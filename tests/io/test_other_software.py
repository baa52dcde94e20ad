"""Fixed-width text, R's lists and zstd, polars' wide integers, and outputs that cannot be written."""

import errno
import gzip
import io
import os
import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.data.frames import as_pandas
from ltdr_bridge.io import source
from ltdr_bridge.report.files import write_whole
from tests.support import DATA, close, cohort, estimates, quick_fit

CASES = DATA / "cases"
ESTIMATE = ("estimate", "--example", "channing", "--methods", "product_limit", "--bootstrap", 0)


def test_a_fixed_width_file_is_named_and_the_advice_reads_it():
    path = CASES / "linked_mortality_fixed_width.dat"
    with pytest.raises(ltdr.DataError, match="fixed-width.*pandas.read_fwf"):
        ltdr.read_cohort(path)
    table = pd.read_fwf(path, colspecs=[(0, 6), (14, 15), (15, 16)], names=["id", "eligible", "dead"])
    assert len(table) == 60 and list(table.dead[:3]) == [1, 1, 0]


@pytest.mark.parametrize(
    ("line", "fixed"), [("{0:05}0451M0723", True), ("{0:<6}  45.1  {0}", True), ("{0:03},45.1,72.3", False)]
)
def test_other_files_without_names(line, fixed):
    with pytest.raises(ltdr.DataError, match="read_fwf" if fixed else "If there is none, add one"):
        ltdr.read_cohort(io.StringIO("\n".join(map(line.format, range(30)))))


def test_a_list_of_tables():
    path = CASES / "list_of_tables.rda"
    with pytest.raises(ltdr.DataError, match="'patients', 'samples'. Choose one with sheet="):
        ltdr.read_cohort(path)
    assert ltdr.read_cohort(path, sheet="patients").shape == (60, 3)
    assert list(ltdr.read_cohort(path, sheet=2)) == ["sex", "z"]


def test_zstd(monkeypatch):
    path = CASES / "list_of_tables.rda"
    packed = pa.compress(gzip.decompress(path.read_bytes()), "zstd", asbytes=True)
    pd.testing.assert_frame_equal(ltdr.read_cohort(io.BytesIO(packed), sheet=1), ltdr.read_cohort(path, sheet=1))
    with pytest.raises(ltdr.DataError, match="cut short"):
        ltdr.read_cohort(io.BytesIO(packed[:-9]))
    monkeypatch.setattr(source, "MAX_UNPACKED", 100)
    with pytest.raises(ltdr.DataError, match="unpacks to more"):
        ltdr.read_cohort(io.BytesIO(packed))


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this polars has no Int128")
def test_wide_integers_of_polars():
    data = cohort("treated")
    keys = pl.Series([2**100 + k for k in range(len(data))], dtype=pl.Int128)
    table = pl.from_pandas(data).with_columns(pl.col("event").cast(pl.Int128), key=keys)
    assert list(as_pandas(table)["key"]) == list(keys)
    close(estimates(quick_fit(table), [2, 3]), estimates(quick_fit(data), [2, 3]), 0)


def test_a_read_only_file_is_kept(tmp_path):
    (path := tmp_path / "kept.csv").write_text("old")
    path.chmod(0o444)
    with pytest.raises(ltdr.DataError, match="read-only"):
        write_whole(path, b"new")
    assert path.read_text() == "old"


@pytest.mark.parametrize("flag", ["--output", "--plot", "--report"])
def test_bad_destinations_are_refused(flag, tmp_path, ltdr_command):
    (tmp_path / "closed").mkdir(0o555)
    (tmp_path / "loop.png").symlink_to("loop.png")
    causes = {"x" * 300 + ".png": os.strerror(errno.ENAMETOOLONG), "loop.png": os.strerror(errno.ELOOP)}
    for name, cause in (causes | {"closed/a.png": "may not write"}).items():
        status, _, errors = ltdr_command(*ESTIMATE, flag, tmp_path / name)
        assert status == 2 and cause in errors


def no_space(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_disk(tmp_path, monkeypatch, ltdr_command):
    monkeypatch.setattr(os, "fsync", no_space)
    status, _, errors = ltdr_command(*ESTIMATE, "--output", tmp_path / "a.txt")
    assert status == 2 and "No space" in errors and not list(tmp_path.iterdir())
    monkeypatch.setattr(sys, "stdout", type("Full", (io.StringIO,), {"write": no_space})())
    status, _, errors = ltdr_command(*ESTIMATE)
    assert status == 1 and "No space" in errors
