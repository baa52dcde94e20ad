import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.support import Fixed, close, cohort, estimates, quick_fit


def spoiled(column, value, rows=(3, 7)):
    data = cohort()
    data[column] = data[column].astype(object if isinstance(value, str) else float)
    data.loc[list(rows), column] = value
    return data


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (cohort(), {"entry": "entyr"}, "no column 'entyr'.*Did you mean 'entry'"),
        (cohort(), {"covariates": "z1 + zz2"}, "no column 'zz2'.*Did you mean 'z2'"),
        (cohort(), {"covariates": "z1 + ("}, "Cannot read the formula"),
        (cohort(), {"covariates": "exit ~ z1"}, "right-hand side"),
        (cohort(), {"covariates": "log(z1)"}, r"'log\(z1\)' is missing or infinite"),
        (cohort(), {"covariates": ["z1", "exit"]}, "'exit' is the entry, exit or event"),
        (spoiled("z1", np.nan), {}, r"'z1' is missing or infinite in 2 rows \(3, 7\).*invalid=\"drop\""),
        (spoiled("z1", np.nan), {"covariates": "bs(z1, df=4)"}, r"'z1' is missing or infinite in 2 rows"),
        (spoiled("exit", np.inf), {}, r"'exit' is missing or infinite in 2 rows \(3, 7\)"),
        (spoiled("event", np.nan), {}, "'event' is missing"),
        (spoiled("exit", 0), {}, r"not after entry \('entry'\) in 2 rows \(3, 7\)"),
        (spoiled("z1", "high"), {}, r"'z1' should hold numbers, but has 'high' in 2 rows \(3, 7\)"),
        (spoiled("z1", "high"), {"covariates": "z1 + z2"}, "'z1' should hold numbers"),
        (cohort().assign(event=0), {}, "no events in column 'event'"),
        (cohort().eval("event = event + 1"), {}, "must be 0/1 or boolean.*event_value"),
        (cohort(), {"event_value": 5}, "no events with event_value=5"),
        (cohort().assign(z2=4), {}, "'z2' is constant"),
        (cohort().assign(z2="a"), {}, "'z2' is constant"),
        (
            cohort().eval("z3 = z1 - 2 * z2"),
            {"covariates": ["z1", "z2", "z3"]},
            "'z3' is collinear with 'z1', 'z2'",
        ),
        (cohort().head(0), {}, "no rows"),
        (cohort().to_numpy(), {}, "must be a pandas DataFrame"),
        (pd.concat([cohort(), cohort().z1], axis=1), {}, "matches 2 columns"),
        (cohort(), {"start": 99}, "Nobody is under observation after start=99"),
        (cohort(), {"methods": "ipw"}, "Did you mean 'ipw_q'"),
        (cohort(), {"level": 95}, "level must lie between"),
        (cohort(), {"trim": 1.5}, "trim must be"),
        (cohort(), {"bootstrap": 1}, "at least 2"),
        (cohort(), {"interval": "percentile"}, "needs bootstrap replicates"),
        (cohort(), {"folds": 1}, "folds must be"),
        (cohort(), {"folds": [0, 1]}, "a label for each of the 300 rows"),
        (cohort(), {"n_jobs": 0}, "n_jobs must be"),
        (cohort(), {"event_model": ltdr.Cox}, r"write Cox\(\)"),
        (cohort(), {"censoring_covariates": ["z1"]}, "ignores covariates"),
        (cohort(), {"event_model": Fixed([1, 2], lambda X, t: t / 2)}, "never rise"),
    ],
)
def test_errors_name_the_cause(data, options, message):
    with pytest.raises(ltdr.DataError, match=message):
        quick_fit(data, **options)


def test_dropped_rows_are_counted_and_the_frame_is_left_alone():
    data = spoiled("z1", np.nan)
    data.loc[9, "exit"] = 0
    before = data.copy()
    with pytest.warns(ltdr.LTDRWarning, match=r"Dropped 3 rows \(3, 7, 9\)"):
        fit = quick_fit(data, invalid="drop", start=1)
    pd.testing.assert_frame_equal(data, before)
    assert fit.n_dropped == 3
    close(estimates(fit), estimates(quick_fit(data.drop([3, 7, 9]), start=1)), 0)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda d: d.assign(event=d.event + 1), {"event_value": 2}),
        (lambda d: d.assign(event=d.event * (1 + d.index % 2)), {"event_value": [1, 2]}),
        (lambda d: d.assign(event=d.event == 1), {}),
        (lambda d: d.convert_dtypes(), {}),
        (lambda d: d.convert_dtypes(), {"covariates": "z1 + z2"}),
        (lambda d: d.set_axis([0] * len(d)), {"covariates": "z1 + z2"}),
        (lambda d: d.assign(z2=np.where(d.z2 > 0, "m", "f")), {}),
        (lambda d: d.assign(z2=pd.Categorical(d.z2, [9, 0.5, -0.5])), {}),
        (lambda d: d.assign(z2=pd.Categorical(d.z2, [9, 0.5, -0.5])), {"covariates": "z1 + z2"}),
        (lambda d: d, {"covariates": "~ 0 + C(z2) + z1"}),
        (lambda d: d, {"covariates": "center(z1) + I(np.exp(z2))"}),
        (lambda d: d.rename(columns={"z1": "age (y)"}), {"covariates": "scale(`age (y)`) + z2"}),
        (lambda d: d, {"covariates": None, "event_covariates": "z1 + z2", "entry_covariates": ["z2", "z1"]}),
    ],
)
def test_other_spellings_of_one_cohort_agree(change, options):
    close(estimates(quick_fit(change(cohort()), **options)), estimates(quick_fit(cohort())))


def test_a_column_name_is_never_evaluated():
    name = "I(1 / 0) + exit"
    fit = quick_fit(cohort().rename(columns={"z1": name}), covariates=name)
    close(estimates(fit), estimates(quick_fit(cohort(), covariates=["z1"])), 0)


def warnings_of(data, **options):
    with pytest.warns(ltdr.LTDRWarning) as caught:
        fit = quick_fit(data, **options)
    assert fit.warnings == [str(warning.message) for warning in caught]
    assert caught[0].filename.endswith("support.py")
    return " ".join(fit.warnings)


def test_a_sound_cohort_gives_no_warning():
    assert quick_fit(cohort("short_follow_up")).warnings == []


def test_an_emptied_risk_set_gives_the_time_and_a_start_that_works():
    men = ltdr.load_channing().query("sex == 'Male' and exit > entry")
    options = {"event": "died", "covariates": None, "methods": "product_limit"}
    text = warnings_of(men, **options)
    assert "empties at time 781" in text
    assert quick_fit(men, **options, start=float(text.split("start=")[1].split(".")[0])).warnings == []


def test_statistical_doubts():
    assert "too short for dr_published" in warnings_of(cohort("short_follow_up"), methods=["dr", "dr_published"])
    assert "effective sample size is small" in warnings_of(cohort().head(15))
    assert "no influence-curve standard error for reg_t1" in warnings_of(cohort("uncensored"), methods="reg_t1")
    separated = cohort().assign(z2=lambda d: (d.event == 0) & (d.z1 > 0.5))
    assert "The event model: The Cox fit separates" in warnings_of(separated)
    with pytest.warns(ltdr.LTDRWarning, match="every exit counts as an event"):
        ltdr.fit(cohort(), bootstrap=0)
