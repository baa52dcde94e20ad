"""Fits and a forest that version 0.3.0 saved."""

import lzma
import pickle

import pandas as pd
import pytest

from tests.stored.test_format_1 import assert_answers
from tests.support import DATA, Z, close

STORED = pickle.loads(lzma.decompress((DATA / "fits_format_3.pickle.xz").read_bytes()))


@pytest.mark.parametrize("kind", ["default", "imputed", "forests", "causes"])
def test_a_fit_keeps_its_answers_and_its_record(kind):
    fit = pickle.loads(STORED[kind]["fit"])
    assert_answers(fit, STORED[kind]["answers"])
    assert fit.flow().remaining.tolist() == STORED[kind]["flow"] and "ltdr_bridge 0.3.0" in fit.methods_paragraph()


def test_a_forest_keeps_its_causes_and_its_way_with_blanks():
    record = STORED["forest alone"]
    rows = pd.DataFrame(record["rows"], columns=Z)
    close(pickle.loads(record["forest"]).predict_incidence(rows, [2, 3]), record["incidence"])
