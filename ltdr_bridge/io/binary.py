"""Parquet, and the files of SAS, Stata and SPSS, through the libraries that know them."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .source import check_shape, check_size, library

Labels = dict[Hashable, Mapping[Any, str]]

_READSTAT = {"sav": "read_sav", "dta": "read_dta", "xpt": "read_xport", "sas7bdat": "read_sas7bdat"}


def read_parquet(content: bytes) -> pd.DataFrame:
    file = library("pyarrow.parquet").ParquetFile(io.BytesIO(content))
    check_shape(file.metadata.num_rows, file.metadata.num_columns)
    check_size(sum(file.metadata.row_group(k).total_byte_size for k in range(file.num_row_groups)))
    return file.read().to_pandas()


def read_statistical(content: bytes, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Labels]:
    """Values declared missing in the file come out as missing. pandas would misread SAS transport zeros."""
    read = getattr(library("pyreadstat"), _READSTAT[kind])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"cohort.{kind}"
        path.write_bytes(content)
        _, about = read(str(path), metadataonly=True, encoding=encoding)
        check_shape(about.number_rows or 0, about.number_columns)
        frame, about = read(str(path), encoding=encoding)
    return frame, dict(about.variable_value_labels)
