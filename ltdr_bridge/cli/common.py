"""From parsed flags to a table and keywords, and from results to the output."""

from __future__ import annotations

import inspect
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ..api.fitting import fit
from ..data.columns import find_column, loose, matching_columns
from ..data.examples import load_channing
from ..errors import DataError
from ..intake.dates import holds_dates
from ..io import read_cohort
from ..io.tidy import CodeColumn, as_list
from ..report.files import as_csv, as_json, check_destination, picture_format, write_whole
from ..results.fit import Fit
from ..results.internals import note_source
from .classifiers import classifier

_CHANNING = {"event": "died", "covariates": "sex", "start": 816.0, "invalid": "drop"}
_COLUMN_LISTS = ("covariates", "event_covariates", "entry_covariates", "censoring_covariates", "treatment_covariates")
_CODES = ("id", "cluster", "sample_strata", "by", "treatment")
_PLOTS = ("plot", "plot_difference", "plot_sensitivity", "plot_forest")


def keywords_of(function: Callable[..., Any], options: Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(options).items() if name in inspect.signature(function).parameters}


def _covariates(text: str, data: pd.DataFrame) -> str | list[str]:
    """A list if there are commas outside brackets; else one column, or a formula. Quote a name with commas."""
    if matching_columns(data.columns, text):
        return [text]
    parts = [p.strip() for p in re.findall(r"""(?:"[^"]*"|`[^`]*`|\((?:[^()]|\([^()]*\))*\)|[^,])+""", text)]
    if len(parts) == 1 and not parts[0].startswith('"'):
        return parts[0]
    return [part.removeprefix('"').removesuffix('"') for part in parts if part]


def rejoined(parts: list[str], known: Iterable[object]) -> list[str]:
    """The `parts` of a list, put together again where the commas belong to one of the `known` names or labels."""
    whole = {loose(label): str(label) for label in known if "," in str(label)}
    found, start = [], 0
    while start < len(parts):
        end = next((k for k in range(len(parts), start + 1, -1) if loose(",".join(parts[start:k])) in whole), None)
        found.append(parts[start] if end is None else whole[loose(",".join(parts[start:end]))])
        start = end or start + 1
    return found


def _causes(parts: list[str], cells: list[str]) -> list[str] | dict[str, list[str]]:
    """Codes, or codes by name from items such as death=2. The event column's `cells` may hold commas and = too."""
    names = {part.partition("=")[0] for part in parts if "=" in part}
    parts = rejoined(parts, [*cells, *(f"{name}={cell}" for name in names for cell in cells)])
    codes = {cell.strip().casefold() for cell in cells}
    bare = [part for part in parts if "=" not in part or part.casefold() in codes]
    if len(bare) == len(parts) == len(set(parts)) and all(parts):
        return parts
    named: dict[str, list[str]] = {}
    for part in parts:
        name, _, code = (piece.strip() for piece in part.partition("="))
        if bare or not name or not code:
            raise DataError(
                f"--causes cannot read {','.join(parts)!r}. List each code once, as in 1,2, or give every code a "
                "name, as in dementia=1,death=2,death=3. A name cannot contain a comma."
            )
        named.setdefault(name, []).append(code)
    return named


def check_outputs(options: Namespace, source: str | None = None) -> None:
    names = ("output", *_PLOTS, "report", "save", "pseudo_values")
    paths = [path for name in names if (path := getattr(options, name, None))]
    for path in paths:
        check_destination(path, source)
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise DataError("Two outputs have the same file name. Give each its own.")
    for name in _PLOTS:
        if path := getattr(options, name, None):
            picture_format(path)


def load(options: Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table, with its rows numbered from 1, and the keywords of `fit`.

    The terms of --regression need the table's names to be read, so they are replaced in `options` here.
    """
    if (options.file is None) == (options.example is None):
        raise DataError("Give either a file or --example channing.")
    check_outputs(options, "/dev/stdin" if options.file == "-" else options.file)
    keywords = keywords_of(fit, options)
    if "treatment_model" in keywords:
        keywords["treatment_model"] = classifier(keywords["treatment_model"])
    if options.example:
        data, keywords = load_channing(), _CHANNING | keywords
    else:
        reading = {k: v for k, v in keywords_of(read_cohort, options).items() if k not in keywords}
        given = [keywords[name] for name in _CODES if keywords.get(name) is not None]
        codes = [CodeColumn(name) for text in given for name in (text, *text.split(","))]
        reading["categorical"] = [*as_list(reading.get("categorical")), *codes]
        data = read_cohort(options.file, **reading)
    if isinstance(data.index, pd.RangeIndex):
        data.index += 1
    for name in _COLUMN_LISTS:
        if name in keywords:
            keywords[name] = _covariates(keywords[name], data)
    if "regression" in options:
        options.regression = _covariates(options.regression, data)
    for name in ("entry", "exit", "cluster", "by"):
        if name in keywords and not matching_columns(data.columns, keywords[name]):
            if name == "entry" and holds_dates(pd.Series([keywords[name]])):  # such as January 1, 2008
                continue
            names = rejoined([part.strip() for part in keywords[name].split(",")], data.columns)
            keywords[name] = names if len(names) > 1 else names[0]
    for name, read in (("event_value", rejoined), ("causes", _causes)):
        if name in keywords and keywords.get("event") is not None:
            cells = find_column(data, keywords["event"], "event").dropna().astype(str).unique()
            keywords[name] = read(keywords[name], list(cells))
    if "causes" in keywords and keywords.get("event") is None:
        keywords["causes"] = _causes(keywords["causes"], list(map(str, data.columns)))
    return data, keywords


def fit_from(options: Namespace, **defaults: Any) -> Fit:
    data, keywords = load(options)
    result = fit(data, **defaults | keywords)
    reading = {k: v for k, v in keywords_of(read_cohort, options).items() if k not in ("study_end", "causes")}
    note_source(result, {"file": options.file or options.example, **reading})
    return result


def emit(options: Namespace, text: Callable[[], str], table: pd.DataFrame, content: dict[str, Any]) -> None:
    """Write the form that --format asks for."""
    forms = {"table": lambda: f"{text()}\n", "csv": lambda: as_csv(table), "json": lambda: as_json(content)}
    output = forms[options.format]()
    if options.output:
        write_whole(options.output, output.encode())
    else:
        sys.stdout.write(output)
