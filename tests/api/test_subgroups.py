"""Groups of several columns, treatments within groups, and groups that are too sparse."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.estimators.doubly_robust import DoublyRobust
from ltdr_bridge.estimators.method import METHODS, Method
from tests.by_hand import COLUMNS
from tests.support import Z, close, cohort, quick_fit

DATA = cohort("treated").assign(sex=np.resize(["F", "M"], 500), site=np.resize(["a", "a", "b", "b"], 500))


def test_treatments_within_groups_are_those_of_each_group_alone(tmp_path):
    fit = pickle.loads(pickle.dumps(quick_fit(DATA, by="sex", treatment="arm", target=1, start=1.2)))
    for sex, rows in DATA.groupby("sex"):
        alone, chosen = quick_fit(rows, treatment="arm", target=1, start=1.2), f"subgroup == '{sex}'"
        for ask in (
            lambda f: f.survival(3),
            lambda f: f.compare("rmst", 4, ratio=True, given=1.2),
            lambda f: f.sensitivity(3, {0: [0.5, 2]}, difference=True, bootstrap=0),
        ):
            close(ask(fit).query(chosen)[COLUMNS].fillna(9), ask(alone)[COLUMNS].fillna(9))
            close(ask(fit.groups[sex])[COLUMNS].fillna(9), ask(alone)[COLUMNS].fillna(9))
        close(fit.equality_test().query(chosen).p, alone.equality_test().p)
        close(fit.predict_survival(DATA, 3).loc[rows.index], alone.predict_survival(rows, 3))
        assert list(fit.groups[sex].groups) == [0, 1]
    assert fit.n_subjects == (DATA.exit > 1.2).sum() and {"F/balance", "M/1/weights"} <= set(fit.diagnostics(draws=100))
    fit.to_html(tmp_path / "a.html", band=True, sensitivity=fit.sensitivity(3, [0.5, 2], bootstrap=0))
    assert "sex = M, arm = 1" in (tmp_path / "a.html").read_text("utf-8")


def test_several_columns(ltdr_command, tmp_path):
    fit = quick_fit(DATA, by=["sex", "site"], covariates=[*Z, "sex"])
    assert list(fit.groups) == [("F", "a"), ("F", "b"), ("M", "a"), ("M", "b")] and "sex = M, site = b" in str(fit)
    assert not [text for text in fit.warnings if "constant-in-group" in text]
    joined = DATA.assign(both=DATA.sex + DATA.site)
    same = quick_fit(joined, by="both")
    close(fit.survival_difference(3, ("M", "a"))[COLUMNS], same.survival_difference(3, "Ma")[COLUMNS])
    close(fit.predict_survival(DATA, 3), same.predict_survival(joined, 3))
    DATA.to_csv(tmp_path / "a.csv", index=False)
    flags = "--event event --covariates z1,z2 --by sex,site --times 3 --bootstrap 0 --no-monotone --format json"
    printed = json.loads(ltdr_command("estimate", tmp_path / "a.csv", *flags.split())[1])
    close([row["estimate"] for row in printed["survival"]], fit.survival(3).estimate, 1e-9)
    assert printed["survival"][1]["group"] == ["F", "b"]


@pytest.mark.parametrize("covariates", [["z1", "parity", "kind"], "z1 + parity + C(kind)"])
@pytest.mark.parametrize("model", ["cox", "weibull", "spline", ltdr.RelativeRiskForest(3)])
def test_a_covariate_that_is_constant_in_one_group_is_left_out_there(covariates, model):
    data = DATA.assign(parity=(DATA.sex == "F") * (DATA.index % 3), kind=DATA.site.where(DATA.sex == "F", "a"))
    options = {"by": "sex", "event_model": model, "folds": None}
    fit = quick_fit(data, covariates=covariates, **options)
    assert [text[:26] for text in fit.warnings if "constant-in-group" in text] == ["sex = M: 'kind', 'parity' "]
    without = quick_fit(data, covariates=["z1"], **options)
    close(fit.groups["M"].survival(3)[COLUMNS], without.groups["M"].survival(3)[COLUMNS])
    men = data.query("sex == 'M'")
    close(fit.predict_survival(men, 3), without.predict_survival(men, 3))


@pytest.mark.parametrize("size", [1, 2, 4])
@pytest.mark.parametrize("model", ["cox", "weibull", "spline", "stack", ltdr.RelativeRiskForest(3)])
def test_one_sparse_group_never_stops_the_others(size, model):
    few, options = DATA.query("event == 1").head(size).assign(sex="X"), {"by": "sex", "event_model": model, "folds": 2}
    fit, without = (quick_fit(pd.concat([DATA, *more], ignore_index=True), **options) for more in ([few], []))
    close(fit.survival(3)[COLUMNS][:2], without.survival(3)[COLUMNS])
    assert fit.n_subjects + fit.n_dropped == 500 + size
    assert any(text.startswith("sex = X") for text in fit.warnings)
    assert ("X" not in fit.groups) == any("group-left-out" in text for text in fit.warnings)


def test_bad_rows_and_bad_options_still_stop_every_group():
    with pytest.raises(ltdr.DataError, match="sex = M: Column 'z1' is missing"):
        quick_fit(DATA.assign(z1=DATA.z1.mask(DATA.index == 1)), by="sex")
    with pytest.raises(ltdr.DataError, match="folds must be"):
        quick_fit(DATA, by="sex", folds=1)


def test_a_method_that_cannot_standardise_is_refused(monkeypatch):
    monkeypatch.setitem(METHODS, "own", Method("own", DoublyRobust, ("event", "entry"), extensions=("treatment",)))
    with pytest.raises(ltdr.DataError, match="own cannot be used with treatment="):
        quick_fit(DATA, treatment="arm", methods="own")


def test_each_fold_of_a_resample_starts_from_its_own_model(monkeypatch):
    parents, fit_design = [], ltdr.SplineCox.fit_design
    monkeypatch.setattr(ltdr.SplineCox, "fit_design", lambda s, *a: parents.append(s._parent) or fit_design(s, *a))
    fit = quick_fit(DATA, event_model="spline", folds=3, bootstrap=2)
    assert parents == [None] * 3 + fit.models["event"] * 2


def test_subgroups_spell_their_arms_alike():
    spelt = np.where(DATA.arm == 1, np.where(DATA.sex == "M", "Drug", "drug"), "control")
    table = quick_fit(DATA.assign(arm=spelt), by="sex", treatment="arm").survival_difference(3)
    assert table.group.nunique() == table.reference.nunique() == 1


def test_a_subgroup_that_is_left_out_moves_no_start_and_is_counted():
    late = DATA.query("entry > 1.5").assign(sex="X", event=lambda d: d.event * d.arm)
    options = {"by": "sex", "treatment": "arm", "start": "auto"}
    fit = quick_fit(pd.concat([DATA, late], ignore_index=True), **options)
    assert fit.conditional_on == quick_fit(DATA, **options).conditional_on
    assert f"{len(late)} rows were dropped that are in none of these groups" in fit.summary()


def test_empty_text_is_no_group():
    with pytest.raises(ltdr.DataError, match="'sex' is missing in 9 rows"):
        quick_fit(DATA.assign(sex=DATA.sex.mask(DATA.index < 9, " ")), by="sex")
