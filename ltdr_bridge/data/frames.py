"""The tables of other libraries, and Arrow-backed pandas frames, as ordinary pandas frames."""

from __future__ import annotations

import importlib.util
from typing import Any

import pandas as pd

_NA_OF_R = -(2**31)  # what reticulate and rpy2 make of a missing integer


def _from_arrow(column: pd.Series) -> Any:
    import pyarrow as pa

    values = pa.array(column.array)
    if pa.types.is_dictionary(values.type):  # pandas has no unsigned category codes
        values = values.cast(pa.dictionary(pa.int32(), values.type.value_type, values.type.ordered))
    elif pa.types.is_decimal(values.type):
        values = values.cast(pa.string()).cast(pa.float64())
    return values.to_pandas(date_as_object=False).array


def _through_arrow(frame: Any) -> pd.DataFrame:
    """A column of a type that Arrow lacks, such as polars' Int128, goes through Python's own values."""
    try:
        return frame.to_arrow().to_pandas(types_mapper=pd.ArrowDtype)
    except (ValueError, TypeError, NotImplementedError):
        if len(names := frame.columns) > 1:
            return pd.concat([_through_arrow(frame[:, [j]]) for j in range(len(names))], axis=1)
        return pd.Series(frame.get_column(names[0]).to_list(), dtype=object).infer_objects().to_frame(names[0])


def _replaced(table: pd.DataFrame, position: int, values: Any) -> pd.DataFrame:
    table = table.copy(deep=False)
    table.isetitem(position, values)
    return table


def as_pandas(table: Any) -> Any:
    """`table` as a pandas frame without Arrow dtypes or R's marker of NA. What is no table comes back as it is."""
    if not isinstance(table, pd.DataFrame):
        if type(table).__module__.partition(".")[0] in ("builtins", "numpy", "pandas"):
            return table
        import narwhals.stable.v1 as nw

        frame = nw.from_native(table, pass_through=True)
        if isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        if not isinstance(frame, nw.DataFrame):
            return table
        if importlib.util.find_spec("pyarrow") is None:
            labels = [name for name, dtype in frame.schema.items() if dtype in (nw.Categorical, nw.Enum)]
            return pd.DataFrame(frame.to_dict(as_series=False)).astype(dict.fromkeys(labels, "category"))
        table = _through_arrow(frame)
    for j, dtype in enumerate(table.dtypes):
        if isinstance(dtype, pd.ArrowDtype):
            table = _replaced(table, j, _from_arrow(table.iloc[:, j]))
        elif dtype.kind == "i" and dtype.itemsize >= 4 and (marked := table.iloc[:, j].isin([_NA_OF_R])).any():
            table = _replaced(table, j, table.iloc[:, j].astype("Int64").mask(marked.to_numpy(dtype=bool)).array)
    return table
