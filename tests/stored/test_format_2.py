"""What a saved fit names and holds, and that nothing done after a fit changes it."""

import io
import lzma
import pickle

import lifelines
import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ltdr_bridge as ltdr
from tests.backends.support import need
from tests.stored.answers import answers, recomputed
from tests.stored.own_learners import OwnLearner
from tests.stored.test_format_1 import assert_answers
from tests.support import DATA as FILES
from tests.support import Z, close, cohort, quick_fit

DATA = cohort("short_follow_up").assign(
    site=np.resize(["north", "south"], 300), name=[f"Secret {k}" for k in range(300)], ward="Hidden ward"
)
DATA = DATA.assign(cause=DATA.event * (1 + DATA.index % 3 // 2), w=1 + DATA.index % 5, family=DATA.index % 60)
DATA.index = [f"MRN({k:04})'" for k in range(300)]
KINDS = {
    "all": {"methods": "all", "bootstrap": 3, "start": 1.5},
    "groups": {"by": "site", "start": 1},
    "forests": {"event_model": ltdr.RelativeRiskForest(3), "entry_model": "forest", "folds": 2},
    "formula": {"covariates": "bs(z1, df=4) + site", "event_model": ltdr.Cox(strata="z2")},
    "own": {"event_model": OwnLearner(), "entry_model": make_pipeline(StandardScaler(), ltdr.Cox())},
    "lifelines": {"backend": "lifelines", "event_model": ltdr.Lifelines(lifelines.WeibullAFTFitter())},
    "causes": {"event": "cause", "causes": {"a": 1, "b": 2}, "by": "site", "bootstrap": 3, "methods": ["dr", "naive"]},
    "survey": {"sample_weight": "w", "cluster": "family", "sample_strata": "site", "population": "enrolled"},
    "treatment": {"treatment": "site", "target": "north", "methods": ["dr", "product_limit"], "start": 1},
    "spline": {"event_model": "spline", "covariates": [*Z, "site"], "folds": None},
    "stack": {"entry_model": ltdr.Stack(["cox", "spline", ltdr.RelativeRiskForest(3), OwnLearner()]), "folds": 3},
    "r": {"backend": "r"},
    "r_forest": {"backend": "r", "event_model": "forest", "folds": 2},
}


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        if module.startswith("ltdr_bridge"):
            assert name in {"ltdr_bridge": ltdr, "ltdr_bridge.r": ltdr.r}[module].__all__
        return super().find_class(module, name)


@pytest.mark.parametrize("kind", KINDS)
def test_it_names_public_classes_only_and_answers_as_before(kind):
    if kind.startswith("r"):
        need("LTRCforests" if kind == "r_forest" else "survival")
    fit = quick_fit(DATA, **KINDS[kind])
    fit.note = "the user's own"
    again = PublicOnly(io.BytesIO(pickle.dumps(fit))).load()
    assert (again.summary(), again.note) == (fit.summary(), fit.note)
    assert_answers(again, answers(fit))


@pytest.mark.parametrize("kind", [*(kind for kind in KINDS if not kind.startswith("r")), "pooled", "binned"])
def test_a_fit_saved_in_this_format_still_opens(kind):
    name = "stacks" if kind in ("spline", "stack") else "fits"
    record = pickle.loads(lzma.decompress((FILES / f"{name}_format_2.pickle.xz").read_bytes()))[kind]
    fit = pickle.loads(record["fit"])
    assert_answers(fit, record["answers"])
    assert "ltdr_bridge 0.2.0" in fit.methods_paragraph() and fit.describe().seen[0] == fit.n_subjects
    if record["time_lost"]:
        close(fit.time_lost(3)[["estimate", "se"]], record["time_lost"], 1e-9)


PREVALENT = pickle.loads(lzma.decompress((FILES / "prevalent_format_2.pickle.xz").read_bytes()))


@pytest.mark.parametrize("kind", PREVALENT)
def test_a_saved_fit_keeps_the_rules_that_it_was_made_with(kind):
    """In these cohorts the trim binds, or another rule that has since been corrected matters."""
    record = PREVALENT[kind]
    fit = pickle.loads(record["fit"])
    assert fit.warnings == record["warnings"]
    for opened in (pickle.loads(pickle.dumps(fit)), fit):
        assert_answers(opened, record["answers"])
        found = recomputed(opened)
        for name, expected in record["recomputed"].items():
            # A band takes the square root of a singular covariance, and so of its rounding error.
            np.testing.assert_allclose(
                found[name], expected, rtol=1e-7, atol=1e-7 if "band" in name else 1e-9, err_msg=name
            )


def test_an_approximate_fit_is_read_again_on_its_own_cells():
    fit = quick_fit(ltdr.simulate("short_follow_up", 2500, 0).observed, start=1.5)
    assert fit.approximate
    assert_answers(pickle.loads(pickle.dumps(fit)), answers(fit))


def test_it_holds_only_the_columns_and_rows_used():
    data = DATA.assign(
        z1=DATA.z1.mask(DATA.index == DATA.index[5], 123.456), exit=DATA.exit.mask(DATA.index == DATA.index[5])
    )
    fit = quick_fit(data, invalid="drop")
    content = pickle.dumps(fit)
    assert not [part for part in (b"Secret", b"Hidden", b"north", np.float64(123.456).tobytes()) if part in content]
    with pytest.raises(ltdr.DataError, match="no column 'site'.*a saved one only those"):
        pickle.loads(content).diagnostics("site")
    table = fit.diagnostics("site", draws=100)["quasi_independence"].table
    assert pickle.loads(pickle.dumps(fit)).diagnostics("site", draws=100)["quasi_independence"].table.equals(table)


def test_editing_the_inputs_afterwards_changes_nothing(tmp_path):
    data, names, model = DATA.copy(), list(Z), ltdr.Cox()
    fit = quick_fit(data, covariates=names, event_model=model)
    fit.to_html(tmp_path / "before.html", strata="site")
    names.pop()
    model.set_params(penalty=9)
    data.loc[:, ["site", "z1", "exit"]] = ["north", 0.0, 9.0]
    fit.to_html(tmp_path / "after.html", strata="site")
    assert (tmp_path / "before.html").read_bytes() == (tmp_path / "after.html").read_bytes()


@pytest.mark.parametrize("by", [None, "site"])
def test_the_report_leaves_out_single_subjects_unless_asked(tmp_path, by):
    fit = quick_fit(
        DATA.assign(exit=DATA.exit.mask(DATA.index == DATA.index[5])), invalid="drop", by=by, methods="naive"
    )
    exits = [f"{c.table.exit[0]:.4f}" for name, c in fit.diagnostics().items() if name.endswith("influence")]
    for shown in (False, True):
        fit.to_html(tmp_path / "a.html", show_subjects=shown)
        page = (tmp_path / "a.html").read_text(encoding="utf-8")
        assert "Dropped 1 row" in page and [part in page for part in ("MRN(0005", "MRN(", exits[0])] == [shown] * 3


def test_the_report_opens_with_what_matters_most(tmp_path):
    def opening(**options):
        quick_fit(DATA, **options).to_html(tmp_path / "a.html")
        return (tmp_path / "a.html").read_text(encoding="utf-8").split('<h2 id="cohort">')[0]

    assert "No check found a problem" in opening()
    assert (
        "too few for the published methods" in opening(methods="ipw_q").split("What matters most")[1].split("</div>")[0]
    )
