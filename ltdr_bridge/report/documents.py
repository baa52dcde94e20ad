"""A table of text as a file for a word processor, LaTeX, a browser or a spreadsheet."""

from __future__ import annotations

import io
import os
import re
import zipfile
from collections.abc import Sequence
from html import escape
from pathlib import Path

import pandas as pd

from ..errors import DataError
from .files import as_csv, write_whole
from .text import printable

Rows = Sequence[Sequence[str]]  # the first holds the headings

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # after the end of a row, this and the star would be read as its options
    "*": "{*}",
    "\N{MINUS SIGN}": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "∞": r"$\infty$",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi _ pi rho _ sigma tau upsilon phi"
_GREEK += " chi psi omega"
_LATEX |= {chr(ord("α") + k): f"$\\{name}$" for k, name in enumerate(_GREEK.split()) if name != "_"}
_OFFICE = "http://schemas.openxmlformats.org"
_PARTS = {
    "[Content_Types].xml": f'<Types xmlns="{_OFFICE}/package/2006/content-types">'
    '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    '<Override PartName="/word/document.xml" '
    'ContentType="application/vnd.openxmlformats-officedocument.wordprocessingml.document.main+xml"/></Types>',
    "_rels/.rels": f'<Relationships xmlns="{_OFFICE}/package/2006/relationships"><Relationship Id="rId1" '
    f'Type="{_OFFICE}/officeDocument/2006/relationships/officeDocument" Target="word/document.xml"/></Relationships>',
}


def _latex(rows: Rows) -> bytes:
    """A tabular that needs no package."""

    def cell(text: str) -> str:
        return re.sub(r"([-',])(?=\1)", r"\1{}", "".join(_LATEX.get(character, character) for character in text))

    head, *body = (" & ".join(map(cell, row)) + r" \\" for row in rows)
    columns = "l" + "c" * (len(rows[0]) - 1)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
    return "\n".join(lines).encode()


def _html(rows: Rows) -> bytes:
    def line(row: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in row) + "</tr>\n"

    style = (
        "table{border-collapse:collapse;border-block:1px solid}th{border-bottom:1px solid}"
        "th,td{padding:.2em .7em;text-align:center}tr>:first-child{text-align:left}"
    )
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>Table</title><style>{style}</style>\n'
        f"<table><thead>{line(rows[0], 'th')}</thead>\n{''.join(line(row, 'td') for row in rows[1:])}</table></html>\n"
    ).encode()


def _docx(rows: Rows) -> bytes:
    """With the three rules of a journal's table, on a page that lies on its side if the table is wide."""
    lengths = [
        max(max(len(row[k]) for row in rows[1:]), *map(len, f"{head} .".split())) for k, head in enumerate(rows[0])
    ]
    widths = [300 + 112 * min(length, 40) for length in lengths]  # in twentieths of a point
    page = (16838, 11906, "landscape") if sum(widths) > 9900 else (11906, 16838, "portrait")
    widths = [int(width * min(1, (page[0] - 2000) / sum(widths))) for width in widths]
    rule = '<w:{} w:val="single" w:sz="6" w:space="0" w:color="000000"/>'.format

    def cell(text: str, column: int, is_head: bool) -> str:
        border = f"<w:tcBorders>{rule('bottom')}</w:tcBorders>" * is_head
        return (
            f'<w:tc><w:tcPr><w:tcW w:w="{widths[column]}" w:type="dxa"/>{border}</w:tcPr><w:p><w:pPr>'
            f'<w:spacing w:before="30" w:after="30"/><w:jc w:val="{"center" if column else "left"}"/></w:pPr>'
            f'<w:r><w:rPr>{"<w:b/>" * is_head}<w:sz w:val="20"/></w:rPr>'
            f'<w:t xml:space="preserve">{escape(text)}</w:t></w:r></w:p></w:tc>'
        )

    body = "".join(
        f"<w:tr>{'<w:trPr><w:tblHeader/></w:trPr>' * (number == 0)}"
        f"{''.join(cell(text, k, number == 0) for k, text in enumerate(row))}</w:tr>"
        for number, row in enumerate(rows)
    )
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    document = (
        f'<w:document xmlns:w="{_OFFICE}/wordprocessingml/2006/main"><w:body><w:tbl><w:tblPr>'
        f'<w:tblW w:w="{sum(widths)}" w:type="dxa"/><w:tblBorders>{rule("top")}{rule("bottom")}</w:tblBorders>'
        f'</w:tblPr><w:tblGrid>{grid}</w:tblGrid>{body}</w:tbl><w:p/><w:sectPr><w:pgSz w:w="{page[0]}" '
        f'w:h="{page[1]}" w:orient="{page[2]}"/><w:pgMar w:top="1000" w:right="1000" w:bottom="1000" w:left="1000" '
        'w:header="500" w:footer="500" w:gutter="0"/></w:sectPr></w:body></w:document>'
    )
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in (_PARTS | {"word/document.xml": document}).items():
            archive.writestr(zipfile.ZipInfo(name), f'<?xml version="1.0" encoding="UTF-8"?>{content}')
    return buffer.getvalue()


def _csv(rows: Rows) -> bytes:
    """Without the mark at its start, Excel would misread the minus signs."""
    return as_csv(pd.DataFrame(list(rows[1:]), columns=list(rows[0]))).encode("utf-8-sig")


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    writers = {".docx": _docx, ".tex": _latex, ".html": _html, ".csv": _csv}
    if (suffix := Path(path).suffix.lower()) not in writers:
        raise DataError(f"The name of a table must end in {', '.join(writers)}; not {path}.")
    rows = [table.columns, *table.itertuples(index=False)]
    plain = [
        [re.sub(r"[\ud800-\udfff\ufffe\uffff]", "?", printable(" ".join(str(text).split()))) for text in row]
        for row in rows
    ]
    write_whole(path, writers[suffix](plain))
