"""missing="impute", from the table to the report."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.benchmarks.imputation import blanked, graded
from tests.missing.test_pooling import tables
from tests.support import Z, close, cohort, quick_fit


def imputed(data, **options):
    return quick_fit(data, **{"missing": "impute", "imputations": 3, "random_state": 0, **options})


def with_blanks(data=None):
    data = cohort() if data is None else data
    return data.assign(z1=data.z1.mask(np.arange(len(data)) % 4 == 0))


@pytest.mark.parametrize("columns", [["z1"], Z, ["grade"]])
def test_it_recovers_the_curve_of_the_complete_table(columns):
    data = graded(0, 20_000)[0] if "grade" in columns else ltdr.simulate("biomarker", 20_000, 0).observed
    options, blank = {"covariates": ["grade", "z2"] if "grade" in columns else Z}, blanked(data, columns, 0)
    whole = quick_fit(data, **options).survival(3).estimate[0]
    with pytest.warns(ltdr.LTDRWarning, match=r"dropped for a blank covariate had .* too high .*informative-blanks"):
        assert quick_fit(blank, **options, invalid="drop").survival(3).estimate[0] > whole + 0.05
    close(imputed(blank, **options).survival(3).estimate[0], whole, 0.006)


def test_nothing_missing_gives_the_plain_fit():
    plain, asked = quick_fit(cohort(), bootstrap=5, random_state=0), imputed(cohort(), bootstrap=5)
    pd.testing.assert_frame_equal(plain.survival(), asked.survival())
    assert asked.n_imputations == 0


def test_one_seed_gives_one_result_for_any_workers_and_after_pickling():
    data = with_blanks()
    before, fit = data.copy(), imputed(data, bootstrap=10)
    for other in (imputed(data, bootstrap=10, n_jobs=2), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(other.rmst(3), fit.rmst(3))
        assert other.summary() == fit.summary()
    assert (fit.n_bootstrap, fit.n_imputations, fit.seed, fit.n_subjects) == (12, 3, 0, 300) and data.equals(before)
    assert imputed(data, random_state=1).rmst(3).estimate[0] != fit.rmst(3).estimate[0]


@pytest.mark.parametrize("design", ["two_causes", "families", "treated"])
def test_it_goes_with_the_other_options(design, tmp_path):
    drawn = ltdr.simulate(design, 1500, 0)
    data = drawn.observed.assign(half=np.arange(len(drawn.observed)) % 2).set_axis(np.arange(len(drawn.observed)) // 2)
    options = {
        **drawn.options,
        "by": "half",
        "start": "auto",
        "covariates": "bs(z1, df=3) + " + ("z2" if design == "treated" else "C(z2)"),
        "interval": "logit",
    }
    blank = data.mask((np.random.default_rng(0).random((len(data), 1)) < 0.2) & data.columns.isin(Z))
    fit, whole = imputed(blank, **options), quick_fit(data, **options)
    assert (abs(fit.incidence(3).estimate - whole.incidence(3).estimate) < whole.incidence(3).se).all()
    assert fit.groups[1].n_imputations == 3 and fit.conditional_on == whole.conditional_on
    assert f"'z1' in {blank.z1[blank.half == 1].isna().sum()} rows" in fit.groups[1].summary()
    if design == "treated":
        fit.to_html(tmp_path / "report.html", band=True)
        assert "Imputed beside observed values" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("kind", ["Int64", "boolean", "category", "string", "object"])
def test_a_column_keeps_its_type_and_takes_observed_values(kind):
    data = cohort()
    column = (data.z2 > 0).astype(kind if kind in ("Int64", "boolean") else str).astype(kind).mask(data.index % 5 == 0)
    fit = imputed(data.assign(z2=column))
    for fitted in fit._views[0].every:
        own = fitted.cohort.columns.table.z2
        assert own.dtype == column.dtype and own.notna().all() and own[column.notna()].equals(column.dropna())


def test_other_faults_are_still_refused_or_dropped():
    data = with_blanks()
    data.loc[0, "exit"], data.loc[1, "z1"] = np.nan, np.inf
    with pytest.raises(
        ltdr.DataError, match=r"'exit' is missing or infinite in 1 row.*'z1' is missing or infinite in 1 row"
    ):
        imputed(data)
    fit = imputed(data, invalid="drop")
    assert fit.n_dropped == 2 and "'z1' in 74 rows (25%)" in fit.summary() and "missing at random" in fit.summary()
    with pytest.raises(ltdr.DataError, match=r'invalid="drop".*missing="impute"'):
        quick_fit(with_blanks())
    with pytest.raises(ltdr.DataError, match="Percentile limits cannot be pooled"):
        imputed(with_blanks(), interval="percentile", bootstrap=20)


def test_blanks_at_random_draw_no_warning_about_their_outcomes():
    assert not any("informative-blanks" in message for message in quick_fit(with_blanks(), invalid="drop").warnings)


def test_too_little_to_impute_from():
    data = cohort().assign(half=np.arange(300) % 2)
    for kept, message in ((0, "none"), (6, "6")):
        with pytest.raises(ltdr.DataError, match=f"'z1' is filled in for {message} of the 300 rows"):
            imputed(data.assign(z1=data.z1.where(data.index < kept)))
    doubts = {
        "missing in 90% of the rows": data.z1.where(data.index < 30),
        "missing in every row with half = 1": data.z1.where(data.half == 0),
        "fewer than 5 rows of 'c'": pd.Series(np.where(data.index < 3, "c", np.where(data.z1 > 0, "a", "b"))).mask(
            data.index > 280
        ),
    }
    for message, column in doubts.items():
        with pytest.warns(ltdr.LTDRWarning, match=message):
            imputed(data.assign(z1=column), by="half")


def test_the_diagnostics_show_the_spread_and_the_values():
    data = cohort()
    each = tables(data)
    fits = [quick_fit(own) for own in each]
    checks = ltdr.pool(fits).diagnostics(draws=100)
    spread, values = checks["imputations"].table, checks["imputed_values"].table.iloc[0]
    close(spread.highest, np.max([fit.survival(spread.time).estimate for fit in fits], axis=0))
    close([values.mean_observed, values.mean_imputed], [data.z1[1::2].mean(), np.mean([own.z1[::2] for own in each])])
    assert values.imputed == 150 and "first imputation" in checks["overlap"].title


def test_a_stacked_table_on_the_command_line(ltdr_command, tmp_path):
    each = tables(cohort())
    stack = pd.concat([with_blanks(), *each], keys=range(6), names=[".imp"]).reset_index(level=0)
    stack.to_csv(path := tmp_path / "long.csv", index=False)
    flags = ["--event", "event", "--covariates", "z1,z2", "--bootstrap", 0, "--times", 3, "--format", "json"]
    found = json.loads(ltdr_command("estimate", path, *flags, "--imputations", ".imp")[1])
    expected = ltdr.pool(map(quick_fit, each)).survival(3).iloc[0]
    close(*([own[name] for name in ("estimate", "se", "df", "fmi")] for own in (found["survival"][0], expected)), 1e-7)
    assert found["n_imputations"] == 5 and found["imputed"] == [{"column": "z1", "rows": 150}]
    with_blanks().to_csv(path, index=False)
    assert "--missing impute" in ltdr_command("estimate", path, *flags)[2]
    found = json.loads(ltdr_command("estimate", path, *flags, "--missing", "impute", "--imputations", 2)[1])
    assert (found["n_imputations"], found["n_subjects"]) == (2, 300)
    with pytest.raises(ltdr.DataError, match="at least two tables, each with all the subjects"):
        quick_fit(stack[:-1], imputations=".imp")


@pytest.mark.parametrize("only_weight", [0, 0.2])
def test_related_confounders_that_are_blank_together_leave_no_false_effect(only_weight):
    rng, n = np.random.default_rng(0), 12_000
    x, height, entry = rng.normal(size=n), rng.normal(1.7, 0.09, n), rng.random(n)
    time, bmi = 5 * np.sqrt(rng.exponential(size=n) / np.exp(0.8 * x)), 26 * np.exp(0.15 * x)
    data = pd.DataFrame({"entry": entry, "exit": time, "event": 1, "bmi": bmi, "height": height})
    data = data.assign(weight=(bmi * height**2).round(), arm=rng.random(n) < 1 / (1 + np.exp(-x)))[time > entry]
    chance = rng.random(len(data))
    blank = data.assign(bmi=data.bmi.mask(chance < 0.4), weight=data.weight.mask(chance < 0.4 + only_weight))
    fit = imputed(blank, covariates=["bmi", "height", "weight"], treatment="arm")
    close(fit.survival_difference(4).estimate[0], 0, 0.03)  # from a random start it is about -0.1


def test_empty_text_is_imputed_and_a_mark_of_missing_is_questioned():
    data = graded(0, 400)[0]
    rows, options = np.arange(400) % 5 == 0, {"covariates": ["grade", "z2"]}
    expected = imputed(data.assign(grade=data.grade.mask(rows)), **options).survival(3)
    for grade in (data.grade.mask(rows, ""), data.grade.mask(rows, " ").astype("category")):
        pd.testing.assert_frame_equal(imputed(data.assign(grade=grade), **options).survival(3), expected)
    with pytest.warns(ltdr.LTDRWarning, match="'NA', which counts as a category"):
        imputed(data.assign(grade=data.grade.mask(rows, "NA")), **options)


def test_a_stack_that_would_lose_subjects_or_was_never_imputed():
    data, some = with_blanks(), cohort().iloc[::4]
    with pytest.raises(ltdr.DataError, match="each with all the subjects.*300, 75, 75"):
        quick_fit(pd.concat([data.assign(m=0), some.assign(m=1), some.assign(m=2)]), imputations="m")
    with pytest.warns(ltdr.LTDRWarning, match="nothing seems to have been imputed"):
        fit = quick_fit(pd.concat([data.assign(m=1), data.assign(m=2)]), imputations="m", invalid="drop")
    assert any("nothing seems" in message for message in fit.warnings)
    with pytest.warns(ltdr.LTDRWarning, match="imputations=5 has no effect"):
        quick_fit(data, imputations=5, invalid="drop")
