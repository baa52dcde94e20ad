"""Text is read alike in each dtype that can hold it, and pandas 3's default is one of them."""

import numpy as np
import pandas as pd
import pyarrow
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.data.covariates import parse_terms

TEXT_TYPES = [None, object, "string[python]", "string[pyarrow]", pd.ArrowDtype(pyarrow.string())]


@pytest.mark.parametrize("dtype", TEXT_TYPES, ids=str)
def test_codes_written_as_text_are_categories_in_a_formula(dtype):
    data = pd.DataFrame({"site": pd.Series(["01", "1", "02", "01", "A"], dtype=dtype)})
    design = parse_terms(data, "C(site)").design(data)
    assert design.names == ("C(site)[T.02]", "C(site)[T.1]", "C(site)[T.A]")
    np.testing.assert_array_equal(design.values, [[0, 0, 0], [0, 1, 0], [1, 0, 0], [0, 0, 0], [0, 0, 1]])


@pytest.mark.parametrize("dtype", TEXT_TYPES, ids=str)
def test_numbers_stored_as_text_are_read_as_numbers(dtype, tmp_path):
    pd.DataFrame({"age": pd.Series(["61.5", " 70", None], dtype=dtype), "n": [1, 2, 3]}).to_parquet(
        tmp_path / "a.parquet"
    )
    np.testing.assert_array_equal(ltdr.read_cohort(tmp_path / "a.parquet").age.to_numpy(), [61.5, 70, np.nan])


@pytest.mark.filterwarnings("error")
def test_reading_text_raises_no_warning(tmp_path):
    (tmp_path / "a.csv").write_text('age,sex,note\n61,F,"two\nlines"\n70,M,none given\n')
    assert ltdr.read_cohort(tmp_path / "a.csv").note.tolist() == ["two\nlines", "none given"]


def test_row_numbers_above_a_note_are_numbers(tmp_path):
    (tmp_path / "a.csv").write_text(",age,sex\n1,61,F\n2,70,M\nExported from the registry,,\n")
    assert ltdr.read_cohort(tmp_path / "a.csv").index.tolist() == [1, 2]
