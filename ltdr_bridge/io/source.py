"""A file's bytes, unpacked and within the limits, and what kind of file they are."""

from __future__ import annotations

import bz2
import gzip
import importlib
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from ..data.columns import listing
from ..errors import BackendError, DataError, warn

MAX_BYTES = 2 << 30
MAX_UNPACKED = 1 << 30
MAX_COLUMNS = 50_000
MAX_CELLS = 500_000_000

_PACKERS: dict[bytes, Any] = {
    b"\x28\xb5\x2f\xfd": lambda file: library("pyarrow").input_stream(file, compression="zstd"),
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
}
_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"ARROW1\0\0": "feather",
    b"FEA1\0\0\0\0": "feather",
    b"PAR1": "parquet",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xpt",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"X\n\x00\x00\x00": "rds",
    b"A\n2\n": "rds",
    b"A\n3\n": "rds",
    **dict.fromkeys((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"), "rdata"),
}
_TABLE_NAME = re.compile(r".*\.(csv|tsv|tab|txt|dat|xlsx?|parquet|feather|arrow|dta|z?sav|xpt|sas7bdat|rds|rda|rdata)")
_DESCRIPTION = re.compile(r"read_?me|licen[cs]e|codebook|dictionary|citation|manifest")
_REFUSED = {
    b"%PDF": "a PDF. Export the table as CSV",
    **{
        bytes([0x80, n]): "a Python pickle, which is never opened because it can run code. Save it as Parquet or CSV"
        for n in range(2, 6)
    },
}


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"It is larger than the limit of {MAX_BYTES / 2**30:g} GiB, unpacked. Export only the columns you need."
        )


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(f"It has {columns:,} columns; the limit is {MAX_COLUMNS:,}. Export only those you need.")
    if rows * columns > MAX_CELLS:
        raise DataError(f"It has over {MAX_CELLS:,} cells, which is the limit. Export only the columns you need.")


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise BackendError(
            f'This kind of file needs {name} ({error}). In a clone of ltdr_bridge: pip install ".[io]"'
        ) from None


def _drain(stream: IO[Any], packed: bool = False) -> bytes:
    whole = io.BytesIO()
    while part := stream.read(1 << 24):
        whole.write(part.encode() if isinstance(part, str) else part)
        check_size(whole.tell())
        if packed and whole.tell() > MAX_UNPACKED:
            raise DataError(
                f"It unpacks to more than {MAX_UNPACKED / 2**30:g} GiB, which is the limit for a compressed file. "
                "Unpack it first, or export only the columns you need."
            )
    return whole.getvalue()


def _from_zip(content: bytes) -> bytes:
    """The one table of a zip archive. An .xlsx workbook is a zip archive too, and stays whole."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            return content
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise DataError("It is an office document, but not an .xlsx or .xls workbook. Save it as .xlsx or CSV.")
        files = [name for name in names if not name.endswith("/") and not re.search(r"(^|/)(\.\w|__MACOSX)", name)]
        tables = [name for name in files if _TABLE_NAME.fullmatch(name.lower())] or files
        tables = [name for name in tables if not _DESCRIPTION.search(Path(name).name.lower())] or tables
        if len(tables) != 1:
            held = f"several files ({listing(tables, 10)})" if tables else "no file"
            raise DataError(f"It is a zip archive of {held}. Unpack it, and give the file that holds the cohort.")
        if archive.getinfo(tables[0]).flag_bits & 1:
            raise DataError("It is a zip archive with a password. Unpack it first.")
        if len(files) > 1:
            warn(f"The zip archive holds {len(files)} files. The table was read from {tables[0]!r}.", "file-layout")
        return _drain(archive.open(tables[0]), packed=True)


def _unpacked(content: bytes) -> bytes:
    try:
        if content.startswith(b"PK\x03\x04"):
            content = _from_zip(content)
        for signature, unpack in _PACKERS.items():
            if content.startswith(signature):
                return _drain(unpack(io.BytesIO(content)), packed=True)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(f"It is compressed, but damaged or cut short ({error}).") from None
    except NotImplementedError:
        raise DataError("It is a zip archive whose kind of compression cannot be read. Unpack it first.") from None
    return content


def read_bytes(source: str | os.PathLike[str] | IO[Any]) -> bytes:
    """A path is always a local file, never a URL. "-" is standard input."""
    if hasattr(source, "read"):
        return _unpacked(_drain(source))  # type: ignore[arg-type]
    if source == "-":
        return _unpacked(_drain(getattr(sys.stdin, "buffer", sys.stdin)))
    path = Path(source).expanduser()
    try:
        check_size(path.stat().st_size)
        with open(path, "rb") as file:
            return _unpacked(file.read() if path.is_file() else _drain(file))
    except OSError as error:
        raise DataError(f"{error.strerror}.") from None


def kind_of(content: bytes) -> str:
    """By the content, since names mislead: a ".xls" export is often tab-separated text."""
    for signature, what in _REFUSED.items():
        if content.startswith(signature):
            raise DataError(f"It is {what}.")
    if len(content) > 3 and 102 <= content[0] <= 115 and content[1] in (1, 2) and content[2] == 1:
        return "dta"  # before Stata 13
    return next((kind for signature, kind in _SIGNATURES.items() if content.startswith(signature)), "text")
