"""Parquet, Feather, and the files of SAS, Stata and SPSS, through the libraries that know them."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.frames import as_pandas
from .date_formats import as_dates
from .source import check_shape, check_size, library

Labels = dict[Hashable, Mapping[Any, str]]

_READSTAT = {"sav": "read_sav", "dta": "read_dta", "xpt": "read_xport", "sas7bdat": "read_sas7bdat"}


def _as_decimals(column: pd.Series) -> pd.Series:
    """Single-precision numbers as their shortest decimals: 68.8, not 68.80000305. Whole numbers are exact already."""
    distinct, places = np.unique(column.to_numpy(dtype=np.float32, na_value=np.nan), return_inverse=True)
    values = np.where(distinct == np.floor(distinct), distinct, distinct.astype(str).astype(np.float64))
    return pd.Series(values[places], index=column.index, name=column.name)


def _from_arrow(table: Any) -> pd.DataFrame:
    """Without the columns of lists or records."""
    is_nested = library("pyarrow.types").is_nested
    table = table.select([j for j, field in enumerate(table.schema) if not is_nested(field.type)])
    try:
        frame = as_pandas(table.to_pandas())
    except (TypeError, ValueError, NotImplementedError):  # pandas cannot rebuild every dtype that it records
        frame = as_pandas(table.replace_schema_metadata())
    for j, dtype in enumerate(frame.dtypes):
        if str(dtype).lower() == "float32":
            frame.isetitem(j, _as_decimals(frame.iloc[:, j]))
    return frame


def read_parquet(content: bytes) -> pd.DataFrame:
    file = library("pyarrow.parquet").ParquetFile(io.BytesIO(content))
    check_shape(file.metadata.num_rows, file.metadata.num_columns)
    check_size(sum(file.metadata.row_group(k).total_byte_size for k in range(file.num_row_groups)))
    return _from_arrow(file.read())


def read_feather(content: bytes) -> pd.DataFrame:
    if content.startswith(b"FEA1"):
        return _from_arrow(library("pyarrow.feather").read_table(io.BytesIO(content)))
    arrow = library("pyarrow")
    file, batches, size = arrow.ipc.open_file(io.BytesIO(content)), [], 0
    for k in range(file.num_record_batches):
        batches.append(file.get_batch(k))
        size += batches[-1].nbytes
        check_size(size)
    return _from_arrow(arrow.Table.from_batches(batches, file.schema))


def read_statistical(content: bytes, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Labels]:
    """Values declared missing in the file come out as missing. pandas would misread SAS transport zeros."""
    read = getattr(library("pyreadstat"), _READSTAT[kind])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"cohort.{kind}"
        path.write_bytes(content)
        _, about = read(str(path), metadataonly=True, encoding=encoding)
        check_shape(about.number_rows or 0, about.number_columns)
        frame, about = read(str(path), encoding=encoding, disable_datetime_conversion=True)
    labels = dict(about.variable_value_labels)
    for name in frame.columns:
        dates = as_dates(frame[name], kind, about.original_variable_types.get(name) or "", labels.get(name, {}))
        if dates is not None:
            frame[name] = dates
            labels.pop(name, None)
        elif about.readstat_variable_types.get(name) == "float":
            frame[name] = _as_decimals(frame[name])
    return frame, labels
