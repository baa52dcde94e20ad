"""A file's bytes, unpacked and within the limits, and what kind of file they are."""

from __future__ import annotations

import bz2
import gzip
import importlib
import io
import lzma
import os
import sys
import zlib
from pathlib import Path
from typing import IO, Any

from ..errors import BackendError, DataError

MAX_BYTES = 2 << 30
MAX_COLUMNS = 50_000
MAX_CELLS = 500_000_000

_PACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
}
_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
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
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook. Save it as .xlsx or CSV",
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


def _drain(stream: IO[Any]) -> bytes:
    parts, size = [], 0
    while part := stream.read(1 << 24):
        parts.append(part.encode() if isinstance(part, str) else part)
        size += len(part)
        check_size(size)
    return b"".join(parts)


def _unpacked(content: bytes) -> bytes:
    for signature, unpack in _PACKERS.items():
        if content.startswith(signature):
            try:
                return _drain(unpack(io.BytesIO(content)))
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise DataError(f"It is compressed, but damaged or cut short ({error}).") from None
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
