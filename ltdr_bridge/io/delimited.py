"""Delimited text. The first lines decide how it is laid out; pandas' C parser then reads the rest."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from ..data.columns import is_text, listing
from ..errors import DataError, warn
from .layout import Layout, column_names, find_layout, is_blank
from .numbers import MISSING, proven_marks, readings
from .source import check_shape

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN: Any = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEAD_LINES = 200


def _as_utf8(content: bytes, encoding: str | None) -> bytes:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    start = content[:4000]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding is None and content.isascii():
        return content
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff").encode()
    except LookupError:
        raise DataError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeError as error:
        if encoding:
            raise DataError(f"It is not valid {encoding} ({error}). State the right one with encoding=.") from None
    text = content.decode("utf-8", "surrogateescape")
    if len(re.findall("[\udc80-\udcff]", text)) < len(re.findall("[^\0-\x7f\udc80-\udcff]", text)):
        warn("The file is UTF-8 but for some bytes, which were read as Western European Windows text.")
        return text.translate({0xDC00 + byte: _WESTERN[byte] for byte in range(128, 256)}).encode()
    text = codecs.charmap_decode(content, "strict", _WESTERN)[0]
    if "\0" not in text:
        example = re.search(r"\w{0,12}[^\0-\x7f]\w{0,12}", text)
        warn(
            f"The file is not UTF-8, and was read as Western European Windows text, as in {example and example[0]!r}. "
            'If that looks wrong, name its code page, such as encoding="cp1250".'
        )
    return text.encode()


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


class _Head(NamedTuple):
    delimiter: str
    layout: Layout
    names: list[str]
    body: list[list[str]]
    lines_above: int


def _try(lines: list[str], delimiter: str, header_row: int | None) -> _Head | None:
    skipped = 0 if header_row is None else header_row - 1
    reader, rows, ends = _reader(lines[skipped:], delimiter), [], []
    try:
        for row in reader:
            check_shape(1, len(row) if delimiter != " " else 0)
            rows.append(row)
            ends.append(skipped + reader.line_num)
    except csv.Error:
        pass  # the rows so far still show the layout
    layout = find_layout(rows, None if header_row is None else 0)
    if layout is None or layout.width < 2:
        return None
    body = [row for row in rows[layout.header + 1 :] if not all(map(is_blank, row))]
    return _Head(delimiter, layout, column_names(rows[layout.header]), body, ends[layout.header])


def _sniff(lines: list[str], delimiter: str | None, header_row: int | None) -> _Head:
    if delimiter is None and lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I | re.S)):
        delimiter = declared[1]
    heads = [head for d in ([delimiter] if delimiter else _DELIMITERS) if (head := _try(lines, d, header_row))]
    if not heads:
        raise DataError(
            "No row of column names above a table was found. If there is one, give its line with header_row= and "
            "the separator with delimiter=."
        )
    # A real separator beats spaces, which also split titles, labels, dates and grouped numbers.
    return max(heads, key=lambda h: (h.delimiter != " " and h.layout.typed > 0, h.layout.typed, h.layout.evenness))


def _check_widths(body: bytes, head: _Head, width: int) -> None:
    """The slow look, for a file whose last column has gaps or that the fast parser refused."""
    reader, short = _reader(_lines(body), head.delimiter), []
    try:
        for row in reader:
            line = head.lines_above + reader.line_num
            if not all(map(is_blank, row[width:])):
                raise DataError(
                    f"Line {line} has {len(row)} fields, but the table has {width} columns. A value that holds the "
                    f"separator {head.delimiter!r} must be in quotes."
                )
            if len(row) < width and sum(not is_blank(cell) for cell in row) > 1:
                short.append(line)
    except csv.Error as error:
        raise DataError(f"Line {head.lines_above + reader.line_num} has an unclosed quote ({error}).") from None
    if short:
        warn(
            f"{len(short):,} lines ({listing(short)}) have fewer than {width} fields. Their last columns are taken as "
            "missing; if a value is missing earlier in the line, the others are in the wrong columns."
        )


def _parse(body: bytes, head: _Head, width: int, **options: Any) -> pd.DataFrame:
    separator = r"\s+" if head.delimiter == " " else head.delimiter
    options |= {"sep": separator, "names": range(width), "header": None, "index_col": False, "skipinitialspace": True}
    options |= {"keep_default_na": False, "na_values": MISSING}
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # such columns are tidied cell by cell
        try:
            return pd.read_csv(io.BytesIO(body), **options)
        except (pd.errors.ParserError, pd.errors.ParserWarning):
            _check_widths(body, head, width)
        try:  # only empty fields are left over
            return pd.read_csv(io.BytesIO(body), **{"usecols": range(width), **options})
        except pd.errors.ParserError as error:
            raise DataError(f"It has an unclosed quote or a broken line ({str(error).strip()}).") from None


def _check_quotes(frame: pd.DataFrame, delimiter: str) -> None:
    """A stray quote swallows the rows up to the next one, into one cell."""
    for _, column in frame.items():
        for cell in column.unique() if is_text(column) else ():
            if isinstance(cell, str) and "\n" in cell:
                lines = cell.splitlines()
                if max(a.count(delimiter) for a in [lines[0] + lines[-1], *lines]) >= frame.shape[1] - 1 and re.search(
                    rf"\d[{re.escape(delimiter)}] ?-?\d", cell
                ):
                    raise DataError(
                        f"A stray quote joins several rows into the cell {listing([cell])}. Remove or double it."
                    )


def read_delimited(
    content: bytes, encoding: str | None, delimiter: str | None, decimal: str | None, header_row: int | None
) -> tuple[pd.DataFrame, set[str]]:
    """The table, and the decimal marks that its text is known to use."""
    content = _as_utf8(content, encoding).rstrip(b"\x1a\0")
    if b"\0" in content:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise DataError(f"It is not text (line {line} has a NUL byte), nor xlsx, Parquet, SAS, Stata, SPSS or R data.")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = list(itertools.islice(_lines(content), _HEAD_LINES + (header_row or 0)))
    head = _sniff(lines, delimiter, header_row)
    names, width = head.names, head.layout.width
    body = content[len("".join(lines[: head.lines_above]).encode()) :]
    if not head.body:
        raise DataError("It has column names but no rows.")
    has_row_names = len(names) == width - 1 and (
        body.startswith(b'"1"') or not all(is_blank(row[-1]) for row in head.body)
    )
    names = [""] * has_row_names + names
    check_shape(len(body) // max(sum(map(len, lines[-10:])) // len(lines[-10:]), 1), len(names))

    marks = {decimal} if decimal else proven_marks(readings(cell) for row in head.body for cell in row[:200])
    mark = "," if marks == {","} and head.delimiter != "," else "."
    frame = _parse(body, head, len(names), decimal=mark)
    if marks != {mark} and (head.delimiter != "," or marks):
        # 1.234 may be a grouped thousand, so fractions are read again as text and judged in full.
        unsure = [j for j, column in frame.select_dtypes(float).items() if (column.fillna(0) % 1 != 0).any()]
        if unsure:
            frame[unsure] = _parse(body, head, len(names), usecols=unsure, dtype=str)
    if frame.iloc[:, -1].isna().any():
        _check_widths(body, head, len(names))
    if b'"' in body:
        _check_quotes(frame, head.delimiter)
    return frame.set_axis(names, axis=1), marks
