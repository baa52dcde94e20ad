"""Reading a cohort from a file."""

import sys

import pandas as pd

from ...errors import DataError


def read_cohort(path: str) -> pd.DataFrame:
    """A CSV or TSV file with a header row."""
    try:
        return pd.read_csv(sys.stdin if path == "-" else path, sep=None, engine="python", encoding="utf-8-sig")
    except Exception as error:
        raise DataError(f"Cannot read {path}: {error}") from None
