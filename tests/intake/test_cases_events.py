"""Who died, how many people there are, and which cells are codes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.cli import for_terminal
from ltdr_bridge.data.codes import negative_codes
from ltdr_bridge.intake.events import matches, read_events
from tests.support import cohort

CASES = Path(__file__).parents[1] / "data" / "cases"
TIMES = [70, 75, 80, 85]
ADJUSTED = {"covariates": ["sex", "bmi"]}
pytestmark = pytest.mark.filterwarnings("ignore::ltdr_bridge.LTDRWarning")


def read(name):
    return ltdr.read_cohort(CASES / name)


def fit(data, **keywords):
    return ltdr.fit(read(data) if isinstance(data, str) else data, **{"event": "died", "bootstrap": 0} | keywords)


def said(result, text):
    return any(text in message for message in result.warnings)


def assert_is_reference(result, **keywords):
    expected = fit("ref_ages.csv", **ADJUSTED | keywords)
    pd.testing.assert_frame_equal(result.survival(TIMES), expected.survival(TIMES), atol=1e-9)
    assert (result.n_subjects, result.warnings) == (80, expected.warnings)


@pytest.mark.parametrize(
    ("name", "event", "advice", "line"),
    [
        ("event_blank_for_living.csv", "died", {"blank_event": "censored"}, "'died' is 1; censored if blank"),
        ("cause_blank_for_living.csv", "cause", {"blank_event": "censored"}, "'cancer', 'cvd'; censored if blank"),
        ("flag_is_alive.csv", "is_alive", {"event_value": "no"}, "'is_alive' is 'no'; censored if 'yes'"),
        ("vital_phrase.dta", "vital_status", {"event_value": 0}, "is 'Patient died'; censored if 'Alive at"),
    ],
)
def test_the_advice_leads_to_the_right_curve(name, event, advice, line):
    with pytest.raises(ltdr.DataError, match=f"{next(iter(advice))}=") as error:
        fit(name, event=event)
    assert "drop" not in str(error.value)
    result = fit(name, event=event, **ADJUSTED, **advice)
    assert_is_reference(result)
    assert line in " ".join(str(result.summary()).split())


def test_a_date_of_death_as_the_event():
    data = read("ref_dates.csv")
    found = read_events(data.last_seen.where(data.died == 1), None, "censored")
    assert found.values.tolist() == data.died.tolist() and "holds a date" in found.description


@pytest.mark.parametrize("cell", ["Alive", "none", "0", "9999-12-31", "lost to follow-up"])
def test_a_filled_cell_that_is_no_event_is_refused(cell):
    with pytest.raises(ltdr.DataError, match="every filled cell"):
        read_events(pd.Series(["cancer", None, cell], name="cause"), None, "censored")


@pytest.mark.parametrize("name", ["stillAlive", "ALIVE_2020", "event_free", "not_dead", "was censored", "os_cnsr"])
def test_names_that_say_one_is_alive(name):
    with pytest.raises(ltdr.DataError, match="event_value="):
        read_events(pd.Series([0, 1], name=name))


@pytest.mark.parametrize("name", ["status", "survival_status", "uncensored", "not_alive", "died_by_2020"])
def test_names_that_do_not(name):
    assert read_events(pd.Series([0, 1], name=name)).values.tolist() == [0, 1]


@pytest.mark.parametrize(("cells", "named"), [([2, 1, 9], "9 in 1 row"), (["2", "a", "Not known"], "'Not known' in")])
def test_an_unknown_outcome_that_counts_as_censored_is_named(cells, named):
    with pytest.warns(ltdr.LTDRWarning, match=named):
        assert read_events(pd.Series(cells, name="status"), 2).values.tolist() == [1, 0, 0]


def test_text_codes_match_as_spelled():
    assert matches(pd.Series(["1.1", "1.10", None]), "1.10").tolist() == [False, True, False]


@pytest.mark.parametrize("event_value", [None, "Dead", [1, 2]])
def test_two_codes_with_one_label(event_value):
    result = fit("duplicate_event_labels.dta", event="status", event_value=event_value, methods="product_limit")
    assert result.survival([70])["estimate"].item() == pytest.approx(0.5705, abs=5e-5)


def test_a_label_with_a_comma(ltdr_command):
    label = "Trachea, Mediastinum and Other Respiratory Organs"
    flags = ["estimate", CASES / "label_with_comma.txt", "--event", "cod", "--bootstrap", 0, "--format", "json"]
    for value, count in ((label, 28), (f"Diseases of Heart,{label}", 59)):
        assert json.loads(ltdr_command(*flags, "--event-value", value)[1])["n_events"] == count


def test_every_drop_counts_its_outcomes():
    data = read("ref_ages.csv")
    rows = [*data.index[data.died == 0][:10], data.index[data.died == 1][0]]
    data.loc[rows, "sex"] = None
    for keywords in (ADJUSTED, {"by": "sex"}):
        with pytest.raises(ltdr.DataError, match=r"would remove 1 event and 10 censored.*48% of the censored.*too low"):
            fit(data, **keywords)
        assert said(fit(data, invalid="drop", **keywords), "removed 1 event and 10 censored")
    assert said(fit("event_blank_for_living.csv", invalid="drop"), "21 with a blank event. No row that remains")


def test_episodes_are_joined_in_any_order():
    data = read("split_rows.csv")
    assert said(fit(data), "'id' looks like an identifier, but has only 80 different values in 201 rows")
    assert_is_reference(fit(data, id="id", **ADJUSTED))
    shuffled = fit(data.sample(frac=1, random_state=0), id="id", **ADJUSTED)
    pd.testing.assert_frame_equal(shuffled.survival(TIMES), fit("ref_ages.csv", **ADJUSTED).survival(TIMES), atol=1e-7)


def test_episodes_with_groups_and_folds():
    data, own = read("split_rows.csv"), {"by": "sex", "covariates": "bmi"}
    result = fit(data, id="id", folds=(data.id % 2).to_numpy(), **own)
    assert_is_reference(result, folds=np.arange(1, 81) % 2, **own)
    with pytest.raises(ltdr.DataError, match="'folds' differs"):
        fit(data, id="id", folds=np.arange(201) % 2, **own)


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("entry", 76, "gap"),
        ("exit", 81, "overlaps"),
        ("died", 1, "after the subject's event"),
        ("bmi", 20, "'bmi' differs"),
        ("exit", np.nan, "is missing"),
        ("id", np.nan, "'id' is missing"),
    ],
)
def test_other_repeats_are_refused_with_the_cause(column, value, cause):
    data = read("split_rows.csv").astype({"id": float})
    data.loc[1, column] = value
    with pytest.raises(ltdr.DataError, match=cause):
        fit(data, id="id", **ADJUSTED)


def test_an_unusable_episode_drops_its_whole_subject():
    data = read("split_rows.csv")
    data.loc[1, "exit"] = np.nan
    result = fit(data, id="id", invalid="drop")
    assert result.n_subjects == 79 and said(result, "removed 1 event and 0 censored")


def test_episodes_after_the_end_of_the_study():
    own = {"study_end": 84, **ADJUSTED}
    assert_is_reference(fit("split_rows.csv", id="id", **own), **own)


def test_a_row_for_each_visit():
    data, own = read("repeated_subject_rows.csv"), {"event": "event", "methods": "product_limit"}
    assert said(fit(data, **own), "'record_id' looks like an identifier")
    assert said(fit(data[["entry", "exit", "event"]], **own), "exact copies of earlier rows in 238 rows")
    with pytest.raises(ltdr.DataError, match=r"'record_id'.*Keep one row for each subject"):
        fit(data, id="record_id", **own)
    result = fit(data.drop_duplicates("record_id"), id="record_id", **own)
    assert result.survival([70])["estimate"].item() == pytest.approx(0.5705, abs=5e-5)


def test_clusters_and_coarse_times_are_no_repeats():
    rng = np.random.default_rng(0)
    weeks = pd.DataFrame({"entry": rng.integers(4, 20, 2000), "event": rng.random(2000) < 0.2})
    weeks["exit"] = np.where(weeks.event, weeks.entry + rng.integers(1, 8, 2000), 40)
    clusters = cohort().assign(**dict.fromkeys(["family", "household_id", "ward_id"], np.arange(300) // 3))
    for data in (weeks, clusters, cohort("whole_units"), ltdr.load_channing().rename(columns={"died": "event"})):
        assert not said(fit(data, event="event", methods="naive", invalid="drop"), "separate subject")


def test_negative_codes():
    own = {"entry": "21022-0.0", "exit": "exit_age", "covariates": ["1160-0.0", "20116-0.0"]}
    result = fit("negative_codes.csv", **own)
    assert said(result, "'1160-0.0' has -3, -1 in 5 rows") and said(result, "'20116-0.0' has -3 in 9 rows")
    rng = np.random.default_rng(0)
    for values in ([-1, 1, 1] * 9, [-1, 0, 1, 2] * 9, rng.normal(4, 2, 500).round(), rng.normal(2, 1, 500)):
        assert negative_codes(np.array(values, dtype=float)) == []


@pytest.mark.parametrize(
    ("name", "keywords", "bound"),
    [
        ("lab_mostly_lt.csv", {"covariates": "trop"}, "'<0.01' in 54 rows"),
        ("age_90plus.csv", {}, r"'90\+' in 6 rows"),
        ("age_90plus.csv", {"entry": "exit", "exit": "entry"}, r"'90\+' in 6 rows"),
    ],
)
def test_bounds_are_named(name, keywords, bound):
    with pytest.raises(ltdr.DataError, match=f"bounds such as {bound}") as error:
        fit(name, **keywords)
    assert "na_values" not in str(error.value)


def test_classes_with_open_ends_are_categories():
    data = read("ref_ages.csv")
    for labels in (["<50", "50-59", "60+"], ["0", "1+", "2+"]):
        assert fit(data.assign(band=np.resize(labels, 80)), covariates="band").n_subjects == 80


@pytest.mark.parametrize("formula", ["C(code)", "C(code + 1)", "C(a):C(b)"])
def test_a_formula_keeps_to_the_limit_on_categories(formula):
    code = np.arange(5000)
    data = pd.DataFrame(
        {"entry": code / 9, "exit": code + 1, "died": 1, "code": code, "a": code % 100, "b": code // 100}
    )
    with pytest.raises(ltdr.DataError, match="5,000 categories"):
        fit(data, covariates=formula)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("declare it (na_values= in read_cohort).", "declare it (--na-values)."),
        ("with event_value='a b': column 'id=3'", "with --event-value \"a b\": column 'id=3'"),
        ('say exit=["a", "b"] or blank_event="censored".', "say --exit a,b or --blank-event censored."),
        ("Give exit or follow_up, not both.", "Give --exit or --follow-up, not both."),
        ("by needs 2 groups, or Cox(strata=1)", "--by needs 2 groups, or Cox(strata=1)"),
    ],
)
def test_the_command_names_flags(message, expected):
    assert for_terminal(message) == expected
