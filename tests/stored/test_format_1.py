"""Fits of every kind, pickled by version 0.1.0 together with what they answered then."""

import lzma
import pickle

import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.stored.answers import answers, predictions
from tests.support import DATA, close

KINDS = sorted(path.name.split(".")[0] for path in (DATA / "format_1").glob("*.xz"))


def stored(kind):
    return pickle.loads(lzma.decompress((DATA / "format_1" / f"{kind}.pickle.xz").read_bytes()))


def assert_answers(fit, expected):
    found = answers(fit)
    assert list(found) == list(expected)
    for name, values in expected.items():
        close(pd.DataFrame(found[name]).fillna(-9), pd.DataFrame(values).fillna(-9), 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_it_opens_whole_and_can_be_saved_again(kind):
    record = stored(kind)
    fit = pickle.loads(record["fit"])
    assert isinstance(fit, ltdr.Fit) and fit.warnings == record["warnings"]
    assert_answers(pickle.loads(pickle.dumps(fit)), record["answers"])
    assert_answers(fit, record["answers"])
    if record["rows"]:
        for found, expected in zip(predictions(fit, pd.DataFrame(record["rows"])), record["predictions"], strict=True):
            close(found, expected)
    assert "Subjects" in fit.summary() and fit.plot().has_data() and len(fit.diagnostics(draws=100)) > 3
    assert "ltdr_bridge 0.1.0" in fit.methods_paragraph() and fit.describe().seen[0] == fit.flow().remaining.iloc[-1]


def test_its_other_columns_still_serve_as_strata_in_the_report(tmp_path):
    pickle.loads(stored("default")["fit"]).to_html(tmp_path / "a.html", strata="site")
    assert "site = 2" in (tmp_path / "a.html").read_text(encoding="utf-8")
