"""Delimited text. The first lines decide how it is laid out; pandas' C parser then reads the rest."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ..data.columns import is_text, listing, matching_columns
from ..errors import DataError, warn
from .layout import Layout, find_layout, is_blank, read_header
from .numbers import MISSING, proven_marks, readings, same_number
from .source import check_shape
from .surv_text import quote_intervals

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
_FIXED_WIDTH = (
    "It looks like a fixed-width file, whose fields are known by their positions. Read it with pandas.read_fwf, giving "
    "colspecs and names from its codebook, since guessed positions join fields that touch."
)
_COMMENT = re.compile(r'\s*$|"?#(?!"?[,;|\t]"?\w)')  # a lone # may be the name of a column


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
        warn("The file is UTF-8 but for some bytes, which were read as Western European Windows text.", "file-encoding")
        return text.translate({0xDC00 + byte: _WESTERN[byte] for byte in range(128, 256)}).encode()
    text = codecs.charmap_decode(content, "strict", _WESTERN)[0]
    if "\0" not in text:
        example = re.search(r"\w{0,12}[^\0-\x7f]\w{0,12}", text)
        warn(
            f"The file is not UTF-8, and was read as Western European Windows text, as in {example and example[0]!r}. "
            'If that looks wrong, name its code page, such as encoding="cp1250".',
            "file-encoding",
        )
    return text.encode()


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


class _Head(NamedTuple):
    """The first `rows`, and the line on which each `ends`."""

    delimiter: str
    layout: Layout
    rows: list[list[str]]
    ends: list[int]
    lines_above: int = 0
    missing: tuple[str, ...] = MISSING


def _try(lines: list[str], delimiter: str, header_row: int | None, comments: int) -> _Head | None:
    skipped = comments if header_row is None else header_row - 1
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
    return _Head(delimiter, layout, rows, ends)


def _looks_fixed_width(lines: Iterable[str]) -> bool:
    """Whether the lines have no separator but spaces, and are of one length or padded into line."""
    rows = [line.rstrip("\n") for line in itertools.islice(lines, _HEAD_LINES) if line.strip()]
    if len(rows) < 3 or any(all(mark in row for row in rows[len(rows) // 2 :]) for mark in _DELIMITERS[:-1]):
        return False
    one_length = len(set(map(len, rows[1:]))) == 1 and len(rows[-1]) > 8
    padded = 2 * sum(bool(re.search(r"\S  +\S", row)) for row in rows) > len(rows)
    return (one_length or padded) and all(re.search(r"\d", row) for row in rows[len(rows) // 2 :])


def _sniff(lines: list[str], delimiter: str | None, header_row: int | None, comments: int) -> _Head:
    if delimiter is None and lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I | re.S)):
        delimiter = declared[1]
    for skipped in dict.fromkeys((comments, max(comments - 1, 0), 0)):  # the last comment may be the header
        heads = [h for d in ([delimiter] if delimiter else _DELIMITERS) if (h := _try(lines, d, header_row, skipped))]
        if any(head.layout.typed for head in heads):
            break
    if not heads:
        remedy = (
            "If there is one, give its line with header_row= and the separator with delimiter=. If there is none, add "
            "one to the file."
        )
        raise DataError(
            f"No row of column names above a table was found. {_FIXED_WIDTH if _looks_fixed_width(lines) else remedy}"
        )
    # A real separator beats spaces, which also split titles, labels, dates and grouped numbers.
    return max(heads, key=lambda h: (h.delimiter != " " and h.layout.typed > 0, h.layout.typed, h.layout.evenness))


def _check_widths(body: bytes, head: _Head, width: int) -> None:
    """The slow look, for a file whose last column has gaps or that the fast parser refused."""
    reader, short = _reader(_lines(body), head.delimiter), []
    hint = f" {_FIXED_WIDTH}" * (head.delimiter == " " and _looks_fixed_width(_lines(body)))
    try:
        for row in reader:
            line = head.lines_above + reader.line_num
            if not all(map(is_blank, row[width:])):
                raise DataError(
                    f"Line {line} has {len(row)} fields, but the table has {width} columns. A value that holds the "
                    f"separator {head.delimiter!r} must be in quotes.{hint}"
                )
            if len(row) < width and sum(not is_blank(cell) for cell in row) > 1:
                short.append(line)
    except csv.Error as error:
        raise DataError(f"Line {head.lines_above + reader.line_num} has an unclosed quote ({error}).") from None
    if short:
        warn(
            f"{len(short):,} {'line' if len(short) == 1 else 'lines'} ({listing(short)}) had fewer than {width} "
            "fields. The last columns are taken as missing there. Check those lines: if a field was left out "
            f"earlier in a line, the values after it are in the wrong columns.{hint}",
            "file-layout",
        )


def _parse(body: bytes, head: _Head, width: int, **options: Any) -> pd.DataFrame:
    separator = r"\s+" if head.delimiter == " " else head.delimiter
    options |= {"sep": separator, "names": range(width), "header": None, "index_col": False, "skipinitialspace": True}
    options |= {"keep_default_na": False, "na_values": head.missing}
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # such columns are tidied cell by cell
        try:
            return pd.read_csv(io.BytesIO(body), **options)
        except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
            if "out of memory" in str(error):
                raise MemoryError from None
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


def _warn_of_merged_codes(frame: pd.DataFrame, names: list[str], rows: list[list[str]]) -> None:
    for j, name in enumerate(names[:200]):
        cells = {row[j].strip() for row in rows if j < len(row)}
        if frame[j].dtype.kind in "if" and 2 * len(cells) <= len(rows) and (alike := same_number(cells)):
            warn(
                f"Column {name!r} has {listing(alike)}, which are read as the same number. If they are different "
                "codes, name the column in categorical=.",
                "category-labels",
            )


def _merging_codes(body: bytes, head: _Head, names: list[str], places: list[int]) -> list[str]:
    """The names of the columns at `places` in which different spellings would be read as one number."""
    found = []
    for j, column in _parse(body, head, len(names), usecols=places, dtype=str).items() if places else ():
        if alike := same_number({cell.strip().replace(",", ".") for cell in column.dropna().unique()}):
            found.append(names[j])
            warn(
                f"Column {names[j]!r} has {listing(alike)}, which are kept apart as different codes.", "category-labels"
            )
    return found


def read_delimited(
    content: bytes,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    header_row: int | None,
    categorical: Sequence[Hashable],
    codes: Sequence[Hashable] = (),
    declared: Collection[str] = (),
) -> tuple[pd.DataFrame, set[str], list[str]]:
    """The table, the decimal marks that its text is known to use, and the columns of `codes` that are kept as text.

    Cells that are `declared` missing stay as they are, so that they can be told from blanks.
    """
    content = _as_utf8(content, encoding).rstrip(b"\x1a\0")
    if b"\0" in content:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise DataError(
            f"It is not text (line {line} has a NUL byte), and not a file of Excel, Parquet, Feather, SAS, Stata, "
            "SPSS or R either. Export the table as CSV."
        )
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = quote_intervals(content)
    comments = sum(1 for _ in itertools.takewhile(_COMMENT.match, itertools.islice(_lines(content), 100_000)))
    lines = list(itertools.islice(_lines(content), _HEAD_LINES + (header_row or comments)))
    head = _sniff(lines, delimiter, header_row, comments)
    (names, last), width = read_header(head.rows, head.layout, header_row is not None), head.layout.width
    head = head._replace(lines_above=head.ends[last], missing=tuple(x for x in MISSING if x not in declared))
    rows = [row for row in head.rows[last + 1 :] if not all(map(is_blank, row))]
    body = content[len("".join(lines[: head.lines_above]).encode()) :]
    if not rows:
        raise DataError("It has column names but no rows.")
    has_row_names = len(names) == width - 1 and (body.startswith(b'"1"') or not all(is_blank(row[-1]) for row in rows))
    if has_row_names and not body.startswith(b'"'):
        warn(
            f"The rows have {width} fields, but there are only {width - 1} column names. The first field is taken as "
            "a row name, as R writes it. If that is wrong, every column is shifted: add the missing name to the file.",
            "file-layout",
        )
    names = [""] * has_row_names + names
    check_shape(len(body) // max(sum(map(len, lines[-10:])) // len(lines[-10:]), 1), len(names))

    marks = {decimal} if decimal else proven_marks(readings(cell) for row in rows for cell in row[:200])
    mark = "," if marks == {","} and head.delimiter != "," else "."
    spelled = {match for name in categorical for match in matching_columns(names, name)}
    coded = {match for name in codes for match in matching_columns(names, name)} - spelled
    kept = _merging_codes(body, head, names, [j for j, name in enumerate(names) if name in coded])
    spelled.update(kept)
    frame = _parse(body, head, len(names), decimal=mark, dtype={j: str for j, n in enumerate(names) if n in spelled})
    _warn_of_merged_codes(frame, names, rows)
    if marks != {mark} and (head.delimiter != "," or marks):
        # 1.234 may be a grouped thousand, so fractions are read again as text and judged in full.
        unsure = [j for j, column in frame.select_dtypes(float).items() if (column.fillna(0) % 1 != 0).any()]
        if unsure:
            frame[unsure] = _parse(body, head, len(names), usecols=unsure, dtype=str)
    if frame.iloc[:, -1].isna().any():
        _check_widths(body, head, len(names))
    if b'"' in body:
        _check_quotes(frame, head.delimiter)
    return frame.set_axis(names, axis=1), marks, kept
