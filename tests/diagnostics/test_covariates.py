"""Far values and too few events."""

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.diagnostics import covariates
from ltdr_bridge.errors import collected_warnings
from ltdr_bridge.report.page import Page, without_subjects
from ltdr_bridge.results.internals import views_of
from tests.support import Z, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::ltdr_bridge.LTDRWarning")


def messages(data, **options):
    with collected_warnings():
        fit = quick_fit(data, **options)
    with collected_warnings() as found:
        for view in views_of(fit):
            covariates.about_covariates(view.fitted)
    return found


def heights(n=600, seed=0):
    """Height, in metres, bears on the event, entry, censoring and the arm. Row labels are not positions."""
    rng = np.random.default_rng(seed)
    z, size = rng.normal(size=4 * n), 4 * n
    time, entry = 1 + rng.exponential(3 * np.exp(-0.5 * z)), 3 * rng.random(size) ** np.exp(0.5 * z)
    end = entry + rng.exponential(8 * np.exp(0.6 * z))
    data = pd.DataFrame({"entry": entry, "exit": np.minimum(time, end), "event": time <= end, "height": 1.7 + 0.09 * z})
    data = data.assign(other=rng.normal(size=size), arm=(rng.logistic(size=size) < z).astype(int))
    return data[time > entry].head(n).set_axis([f"p{k}" for k in range(n)])


def mistyped(data, rows, factor=100):
    return data.assign(height=data.height * np.where(data.index.isin(rows), factor, 1))


def long_lived(data, count=1):
    """Uncensored, and followed long enough for their value to count."""
    return list((data.exit - data.entry)[data.event].nlargest(count).index.sort_values(key=data.index.get_indexer))


@pytest.mark.parametrize(
    ("unit", "factor", "count", "terms"),
    [
        (1, 100, 1, ["height", "other"]),
        (100, 0.01, 1, ["height", "other"]),
        (1, 100, 4, ["height", "other"]),
        (1, 100, 1, "~ log(height) + other"),
        (1, 100, 1, "~ scale(height) * other"),
    ],
)
def test_a_value_in_another_unit_is_named_by_column_and_row(unit, factor, count, terms):
    data = heights().eval(f"height = height * {unit}")
    rows = long_lived(data, count)
    assert messages(data, covariates=terms) == []
    [message] = messages(mistyped(data, rows, factor), covariates=terms)
    assert message.startswith("Column 'height' is far") and f"({', '.join(map(repr, rows))})" in message


def test_a_value_that_only_a_formula_makes_far_is_named_by_its_term():
    data = heights().eval("dose = 1 / (height - 1.2)")
    [row] = long_lived(data)
    data.loc[row, "dose"] = 0.01
    [message] = messages(data, covariates="~ I(1 / dose)")
    assert message.startswith("The term 'I(1 / dose)'") and repr(row) in message


@pytest.mark.parametrize(
    ("role", "options"),
    [
        ("event", {}),
        ("event", {"event_model": "weibull"}),
        ("event", {"backend": "lifelines"}),
        ("event", {"event_model": ltdr.Cox(strata="arm"), "folds": 3, "sample_weight": "weight"}),
        ("entry", {}),
        ("entry", {"censoring": "before_entry"}),
        ("censoring", {"censoring_model": "cox"}),
        ("treatment", {"treatment": "arm"}),
    ],
)
def test_each_model_that_is_misled_is_named(role, options):
    data = heights().assign(weight=np.resize([1.0, 2.0], 600))
    # A value that agrees with a model's slope leaves it alone, so this one goes against it.
    uncensored = data[data.event]
    row = {
        "event": long_lived(data)[0],
        "entry": uncensored.entry.idxmax(),
        "censoring": (data.exit - data.entry)[~data.event].idxmin(),
        "treatment": data.index[data.arm == 0][0],
    }[role]
    options = {"covariates": ["other"], f"{role}_covariates": ["height"], **options}
    assert messages(data, **options) == []
    [message] = messages(mistyped(data, [row]), **options)
    assert f"1 row ({row!r}), which changes the {role} model for" in message


def test_a_far_value_is_let_be_if_it_moves_nothing():
    data = heights()
    [row] = long_lived(data)
    assert messages(mistyped(data, [row]), covariates=["height"], event_model="spline", entry_model="spline") == []
    data.loc[row, "other"] = 500
    assert messages(data, covariates=["height", "other"]) == []


def test_skewed_covariates_draw_no_warning():
    for seed in range(5):
        data, rng = heights(seed=seed), np.random.default_rng(seed + 100)
        data = data.assign(
            marker=np.exp((data.height - 1.7) / 0.09 * 0.5),
            laboratory=rng.lognormal(0, 1.5, 600),
            visits=rng.negative_binomial(0.3, 0.1, 600),
            rare=np.arange(600) < 4,
        )
        assert messages(data, covariates=["marker", "laboratory", "visits", "rare"]) == []


def test_nothing_is_fitted_again_when_nothing_is_far(monkeypatch):
    monkeypatch.setattr(covariates, "training_rows", None)
    monkeypatch.setattr(covariates, "propensities", None)
    assert messages(heights(), covariates=["height", "other"], treatment="arm") == []


def test_a_report_without_subjects_has_neither_the_row_nor_the_value():
    data = heights()
    found = messages(mistyped(data, long_lived(data)), covariates=["height"])
    [shown] = without_subjects(Page(found, [], {}, [], [], [], [], [])).warnings
    assert "'height'" in shown and [character for character in shown if character.isdigit()] == ["1"]


@pytest.mark.parametrize("role", ["event", "entry"])
def test_small_strata(role):
    data = ltdr.simulate("cox", 1000, random_state=0).observed
    options = {f"{role}_model": ltdr.Cox(strata="site")}
    [message] = messages(data.assign(site=np.arange(1000) // 5), **options)
    assert f"200 strata in the {role} model" in message
    assert messages(data.assign(site=np.arange(1000) // 250), **options) == []
    assert messages(data.assign(site=np.minimum(np.arange(1000) // 5, 4)), **options) == []


def test_many_coefficients():
    data = ltdr.simulate("cox", 120, random_state=0).observed.assign(site=[f"s{k % 30}" for k in range(120)])
    [message] = messages(data, covariates=[*Z, "site"])
    assert "the event and entry models (31 coefficients)" in message
    assert messages(data) == []
    ridge = ltdr.Cox(penalty=700)
    assert messages(data, covariates=[*Z, "site"], event_model=ridge, entry_model=ridge) == []


def test_causes_groups_and_dropped_rows_keep_the_right_label():
    data = heights(1200)
    [row] = long_lived(data)
    data = mistyped(data, [row]).assign(event=data.event * np.resize([1, 2], 1200))
    data.iloc[:3, data.columns.get_loc("other")] = np.nan
    [message] = messages(data, covariates="~ height + other", causes=[1, 2], by="arm", invalid="drop")
    assert f"1 row ({row!r})" in message
