"""Reading a cohort from a file, as researchers have them."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pandas as pd

from ..data.columns import find_column, matching_columns
from ..errors import BackendError, DataError, labelled
from ..intake.declared import with_declared
from ..intake.events import as_events, marks_censoring
from ..intake.times import Times, read_clock, read_outcomes
from ..options import Options, checked_options
from ..support.arrays import Floats
from ..support.checks import check_choice, check_count
from .binary import Labels, read_feather, read_parquet, read_statistical
from .delimited import read_delimited
from .margins import trim_margins, with_row_names
from .r_data import read_r_data
from .source import check_shape, kind_of, read_bytes
from .surv_text import split_intervals
from .tidy import CodeColumn, as_list, declared_cells, declared_spellings, tidy
from .workbook import read_workbook

_WORKBOOKS = ("xlsx", "xls")
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


def _read_binary(
    content: bytes, kind: str, sheet: str | int | None, header_row: int | None, encoding: str | None
) -> tuple[pd.DataFrame, Labels]:
    try:
        if kind in _WORKBOOKS:
            return read_workbook(content, kind, sheet, header_row), {}
        if kind == "parquet":
            return read_parquet(content), {}
        if kind == "feather":
            return read_feather(content), {}
        if kind in ("rds", "rdata"):
            return read_r_data(content, kind, sheet, encoding)
        return read_statistical(content, kind, encoding)
    except (DataError, BackendError, MemoryError):
        raise
    except Exception as error:  # each library has exceptions of its own for a damaged file
        is_unicode = kind in (*_WORKBOOKS, "parquet", "feather")
        hint = "" if is_unicode else " If its text is not UTF-8, name its code page with encoding=."
        raise DataError(
            f"It looks like a .{kind} file, but cannot be read ({type(error).__name__}: {error}).{hint}"
        ) from None


@contextmanager
def _within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise DataError("There is not enough memory to read it. Export only the columns you need.") from None


def _add_column(frame: pd.DataFrame, name: str, values: Any, keyword: str, replaces: Any) -> None:
    if name in frame and name not in as_list(replaces):
        raise DataError(f"{keyword} would replace the file's own column {name!r}. Give {keyword}= to fit instead.")
    frame[name] = values


def _put_times(frame: pd.DataFrame, times: Times, options: Options) -> None:
    if matching_columns(frame.columns, options.entry):
        frame[times.entry_name] = times.entry
    else:
        _add_column(frame, "entry", times.entry, "entry", options.entry)
    if options.follow_up is not None:
        _add_column(frame, "exit", times.exit, "follow_up", times.exit_name)
    elif options.causes and options.event is None:
        _add_column(frame, "exit", times.exit, "causes", options.exit or "exit")
    else:
        frame[times.exit_name] = times.exit


def _put_events(frame: pd.DataFrame, name: Hashable, events: Floats) -> None:
    status = pd.Series(events, index=frame.index).map({1: "event", 0: "censored"})
    frame[name] = (
        pd.Categorical(status, ["censored", "event"])
        if marks_censoring(name)
        else (status == "event").astype("Int64").mask(status.isna())
    )
    frame.attrs.get("value_codes", {}).pop(name, None)


def _put_outcomes(frame: pd.DataFrame, options: Options) -> None:
    """The close of the study changes both times and events, and so do causes that are dates."""
    if options.event is None and options.causes is None:
        raise DataError("study_end censors some subjects, so give event= too.")
    times = read_outcomes(frame, options)
    _put_times(frame, times, options)
    if times.cause is None:
        _put_events(frame, times.event_name, times.event)
        return
    labels = pd.Series([*options.cause_names, "censored"], dtype=object).to_numpy()
    cause = pd.Series(labels[np.where(times.event == 1, times.cause, -1)], frame.index).mask(np.isnan(times.event))
    _add_column(frame, "cause", cause, "causes", times.event_name)
    frame.attrs.get("value_codes", {}).pop("cause", None)


def read_cohort(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    na_values: Any = None,
    categorical: Any = None,
    entry: Hashable | list[Hashable] = "entry",
    exit: Hashable | list[Hashable] | None = None,
    follow_up: Hashable | None = None,
    origin: Any = None,
    unit: str | None = None,
    date_order: str | None = None,
    event: Hashable | None = None,
    event_value: object = None,
    follow_up_unit: str | None = None,
    start: float | str | None = None,
    study_end: Any = None,
    causes: Any = None,
) -> pd.DataFrame:
    """Read delimited text, Excel, Parquet, Feather, or a file of SAS, Stata, SPSS or R. "-" is standard input.

    The layout is detected. Where the file is ambiguous, a DataError names the option that settles it.

    Parameters
    ----------
    sheet : name, or number from 1
        The worksheet, or the data frame of an .RData file.
    encoding, delimiter, decimal, header_row
        Override the detection. `header_row` counts lines from 1.
    na_values : a code, a list of codes, or a dict of them by column
        Missing values besides the usual spellings. In a list, "bmi=-99" is a code for that column only.
    categorical : column names
        Read these as categories, exactly as spelled, even if they are numbers.
    entry, exit, follow_up, follow_up_unit, origin, unit, date_order, start
        As in `fit`. With `origin` or `follow_up`, entry and exit come back as times; `follow_up`
        adds a column named exit, and a date or list as `entry` one named entry.
        `start` only allows entries before the origin.
    event, event_value
        As in `fit`. That column comes back as 1 and 0 or, if it is called CNSR or the like, as
        "event" and "censored".
    study_end, causes
        As in `fit`. `causes` adds a column named cause, which holds the name of a cause or "censored". Causes that
        are columns of dates also add one named exit.

    Returns
    -------
    DataFrame

    Examples
    --------
    ltdr.load_channing().to_csv("channing.csv", index=False)
    ltdr.read_cohort("channing.csv", categorical="sex")
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if header_row is not None:
        check_count("header_row", header_row, 1)
    delimiter = _NAMED_DELIMITERS.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n'):
        raise DataError(f'delimiter must be one ASCII character, "tab" or "space"; not {delimiter!r}.')

    codes = [name for name in as_list(categorical) if isinstance(name, CodeColumn)]
    categorical = [name for name in as_list(categorical) if not isinstance(name, CodeColumn)]

    name = "Standard input" if path == "-" else os.fspath(path) if isinstance(path, str | os.PathLike) else "The file"
    with labelled(name), _within_memory():
        content = read_bytes(path)
        if not content or content.isspace():
            raise DataError("It is empty.")
        kind, labels, marks = kind_of(content), Labels(), set[str]()
        if sheet is not None and kind not in (*_WORKBOOKS, "rds", "rdata"):
            raise DataError("It holds one table, so sheet= does not apply.")
        if kind == "text":
            frame, marks, kept = read_delimited(
                content, encoding, delimiter, decimal, header_row, categorical, codes, declared_spellings(na_values)
            )
            categorical += kept
        else:
            frame, labels = _read_binary(content, kind, sheet, header_row, encoding)
        check_shape(*frame.shape)
        is_sheet = kind in ("text", *_WORKBOOKS)
        if is_sheet:
            frame = split_intervals(trim_margins(frame))
        raw, frame = frame, tidy(frame, labels, marks, decimal, na_values, categorical, typed=kind != "text")
        declared = declared_cells(raw, frame, na_values)
        if is_sheet:
            frame = with_row_names(frame)
        frame = with_declared(frame, declared)

    options = checked_options(
        entry=entry,
        exit=exit,
        follow_up=follow_up,
        follow_up_unit=follow_up_unit,
        origin=origin,
        unit=unit,
        date_order=date_order,
        start=None if isinstance(start, str) else start,
        study_end=study_end,
        event=event,
        event_value=event_value,
        causes=causes,
    )
    if study_end is not None or causes is not None:
        _put_outcomes(frame, options)
        return frame
    if event is not None:
        column = find_column(frame, event, "event")
        _put_events(frame, column.name, as_events(column, event_value))
    elif event_value is not None:
        raise DataError("event_value needs an event column: give event= too.")
    if any(option is not None for option in (origin, follow_up, follow_up_unit, unit, date_order)):
        _put_times(frame, read_clock(frame, options), options)
    return frame
