import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ltdr_bridge as ltdr
from ltdr_bridge.cli import build_parser
from ltdr_bridge.cli.simulate import _study
from ltdr_bridge.simulation import rehearsal, study
from ltdr_bridge.simulation.source import read_source
from ltdr_bridge.simulation.study import Task
from tests.support import close


def people(size, seed=0):
    rng = np.random.default_rng(seed)
    age, male = rng.uniform(-1, 1, size), rng.integers(2, size=size)
    death, lost = rng.exponential(5 * np.exp(-age - male)), rng.uniform(0, 20, size)
    days = np.ceil(365.25 * np.minimum(death, lost))
    columns = {"days": days, "died": (death <= lost).astype(int), "age": age.round(3)}
    return pd.DataFrame(columns | {"sex": np.where(male, "muž", "žena")})


TABLE = people(300)
COLUMNS = {"exit": "days", "event": "died", "covariates": ["age", "sex"]}
FLAGS = {"--exit": "days", "--event": "died", "--covariates": "age,sex", "--time": 1000}
QUICK = ["--n", 150, "--datasets", 3, "--bootstrap", 0, "--models", "cox"]


@pytest.fixture
def command(tmp_path):
    def words(table=TABLE, without=(), **writing):
        path = tmp_path / "cohort.csv"
        path.write_bytes(table) if isinstance(table, bytes) else table.to_csv(path, index=False, **writing)
        flags = [word for flag, value in FLAGS.items() if flag not in without for word in (flag, str(value))]
        return ["simulate", "--preset", "real_outcomes", "--data", str(path), *flags]

    return words


def study_of(*words):
    return _study(build_parser().parse_args(list(map(str, words))))


def test_the_truth_and_the_score_are_those_of_lifelines():
    from lifelines import CoxPHFitter, KaplanMeierFitter

    time = TABLE.days[TABLE.died == 1].iloc[0]  # an event at the very time counts
    source, coded = read_source(TABLE, time, **COLUMNS), pd.get_dummies(TABLE, drop_first=True)
    close(source.truth, KaplanMeierFitter().fit(TABLE.days, TABLE.died).predict(time), 1e-12)
    close(source.risk, stats.zscore(CoxPHFitter().fit(coded, "days", "died").predict_log_partial_hazard(coded)), 1e-4)


def test_the_draws_are_those_of_a_plain_loop():
    source, rng, rows = read_source(TABLE, 1000, **COLUMNS), np.random.default_rng(1), []
    subjects = TABLE.assign(r=source.risk).to_dict("records")
    while len(rows) < 30000:
        one = subjects[rng.integers(300)]
        entry = 0 if rng.random() < 0.1 else min(1200, -np.log(rng.random()) * 500 * np.exp(-0.6 * one["r"]))
        if entry < one["days"]:
            rows.append(one | {"entry": entry, "exit": one["days"]})
    plain, drawn = pd.DataFrame(rows), source.draw(30000, 0)
    assert len(drawn) == 30000 and drawn.entry.max() == 1200 and (drawn.entry < drawn.exit).all()
    close((drawn.entry == 0).mean(), (plain.entry == 0).mean(), 0.011)
    for sex in ("muž", "žena"):
        for column in ("entry", "exit", "age"):
            assert stats.ks_2samp(drawn[column][drawn.sex == sex], plain[column][plain.sex == sex]).pvalue > 1e-3
    assert set(zip(drawn.exit, drawn.event, drawn.age, drawn.sex, strict=True)) <= set(TABLE.itertuples(index=False))


def test_dr_finds_a_known_truth_that_the_product_limit_misses():
    source = read_source(people(40000), 1461, **COLUMNS)
    ages = np.linspace(-1, 1, 2001)
    truth = np.mean([np.exp(-0.8 * np.exp(ages + male)) for male in (0, 1)])
    close(source.truth, truth, 0.008)
    fit = ltdr.fit(source.draw(15000, 0), **source.keywords, methods=["dr", "product_limit"], bootstrap=0)
    dr, product_limit = fit.survival([1461]).estimate
    assert abs(dr - truth) < 0.015 and product_limit < truth - 0.03


def test_an_exit_at_the_latest_entry_and_covariates_named_like_the_times():
    table = TABLE.assign(days=(TABLE.days / 365).round(1) + 0.1).round({"days": 1})
    table = table.assign(days=table.days.mask(table.days.between(3, 6), 3.6)).rename(columns={"age": "Exit"})
    source = read_source(table, 3, **COLUMNS | {"covariates": ["Exit", "sex"]})
    drawn = source.draw(1000, 0)
    assert drawn.Exit.isin(table.Exit).all()
    assert ltdr.fit(drawn, **source.keywords, bootstrap=0).n_subjects == 1000


def workbook():
    with pd.ExcelWriter(content := io.BytesIO(), engine="openpyxl") as book:
        TABLE.head(50).to_excel(book, sheet_name="first", index=False)
        TABLE.to_excel(book, sheet_name="second", index=False)
    return content.getvalue()


def dated(start, form="%Y-%m-%d"):
    start = pd.Series(pd.to_datetime(start), index=TABLE.index)
    end = start + pd.to_timedelta(TABLE.days, unit="D")
    return TABLE.assign(began=start.dt.strftime(form), days=end.dt.strftime(form))


def with_extra(**cells):
    return pd.concat([TABLE, TABLE.head(1).assign(**cells)])


HALVES = [TABLE.assign(entry=0, days=TABLE.days / 2, died=0), TABLE.assign(entry=TABLE.days / 2)]
# Flags, the table that they turn into TABLE, and the usual flags that they replace.
READINGS = [
    ("--sheet second", workbook, ()),
    ("--encoding utf-16-le", lambda: TABLE.to_csv(index=False).encode("utf-16-le"), ()),
    ("--delimiter ~", lambda: TABLE.to_csv(index=False, sep="~").encode(), ()),
    ("--decimal ,", lambda: TABLE.to_csv(index=False, sep=";", decimal=",").encode(), ()),
    ("--header-row 2", lambda: f"a,b,c,d\n{TABLE.to_csv(index=False)}".encode(), ()),
    ("--na-values -99 --invalid drop", lambda: with_extra(age=-99), ()),
    ("--invalid drop", lambda: with_extra(days=0), ()),
    ("--categorical sex", lambda: TABLE.assign(sex=np.where(TABLE.sex == "muž", 1, 2)), ()),
    ("--entry zero", lambda: TABLE.assign(zero=0, entry=1), ()),
    ("--exit last,days", lambda: TABLE.assign(last=TABLE.days.where(TABLE.died == 1)), ()),
    ("--follow-up days", lambda: TABLE, ["--exit"]),
    ("--follow-up-unit weeks --follow-up days --unit days", lambda: TABLE.assign(days=TABLE.days / 7), ["--exit"]),
    ("--study-end end", lambda: TABLE.assign(end=TABLE.days, days=TABLE.days.where(TABLE.died == 1)), ()),
    ("--id who", lambda: pd.concat(HALVES).rename_axis("who").reset_index(), ()),
    ("--blank-event censored", lambda: TABLE.assign(died=TABLE.died.where(TABLE.died == 1)), ()),
    ("--origin began --unit days", lambda: dated("2001-02-03"), ()),
    ("--unit days --origin 2001-02-03", lambda: dated("2001-02-03"), ()),
    ("--date-order dmy --origin began --unit days", lambda: dated("2001-02-03", "%d/%m/%Y"), ()),
    ("--event dead", lambda: TABLE.assign(dead=TABLE.died, died=1), ()),
    ("--event-value 2", lambda: TABLE.assign(died=TABLE.died + 1), ()),
    ("--covariates 'I(2 * age) + C(sex)'", lambda: TABLE, ()),
    ("--no-event", lambda: TABLE, ()),
]


@pytest.mark.filterwarnings("ignore::ltdr_bridge.LTDRWarning")
@pytest.mark.parametrize(("flags", "table", "without"), READINGS, ids=[case[0] for case in READINGS])
def test_the_table_is_read_as_for_estimate(command, flags, table, without):
    source = study_of(*command(table(), without), *shlex.split(flags)).source
    expected = read_source(TABLE.assign(died=1) if flags == "--no-event" else TABLE, 1000, **COLUMNS)
    close([*source.exit, *source.risk, source.truth], [*expected.exit, *expected.risk, expected.truth], 1e-6)
    assert ltdr.fit(source.draw(100, 0), **source.keywords, bootstrap=0).n_subjects == 100


def test_the_defaults_and_what_a_data_set_depends_on(command):
    usual, task = study_of(*command()), Task("real_outcomes", 100, 1)
    assert (usual.sizes, usual.datasets) == ((1500,), 200)
    assert [arm.event for arm in usual.arms if arm.methods == ("dr",)] == ["cox", "forest", "stack"]
    assert usual.dataset(task).equals(study_of(*command(), "--models", "spline", "--datasets", 5).dataset(task))
    assert not usual.dataset(task).equals(usual.dataset(task._replace(number=2)))
    assert not usual.dataset(task).equals(study_of(*command(), "--seed", 1).dataset(task))


def test_the_table_is_that_of_the_fits(ltdr_command, command, tmp_path):
    words = [*command(), *QUICK, "--bootstrap", 3, "--datasets", 12]
    content = json.loads(ltdr_command(*words, "--format", "json", "--plot", tmp_path / "a.svg")[1])
    run, row, truth = study_of(*words), content["results"][1], content["truth"]
    records = [run.records(task)[1] for task in run.tasks()]
    fits = [ltdr.fit(run.dataset(task), **run.source.keywords, bootstrap=0) for task in run.tasks()]
    errors = np.array([fit.survival([1000]).estimate[0] for fit in fits]) - truth
    close([row["bias"], row["rmse"]], [errors.mean(), np.sqrt(np.mean(errors**2))], 1e-10)
    assert row["coverage"] == np.mean([one["normal"][0] <= truth <= one["normal"][1] for one in records])
    assert "Root mean squared error" in (tmp_path / "a.svg").read_text()
    assert f"{row['rmse']:.4f}" in ltdr_command(*words)[1]


def test_coverage_is_that_of_the_default_interval(command):
    run = study_of(*command())
    missed = {"method": "dr", "estimate": run.source.truth + 0.1, "se": 0.01}
    records = [missed | {"models": "cox", "boot_se": 0.1, "normal": [0, 1]}, missed | {"models": "forest"}]
    assert run.summary({Task("real_outcomes", 100, k): records for k in range(2)}).coverage.tolist() == [1, 0]


def test_other_models_change_no_row(ltdr_command, command):
    words = [*command(), *QUICK, "--datasets", 2, "--bootstrap", 3, "--format", "csv"]
    one, both = (pd.read_csv(io.StringIO(ltdr_command(*words, "--models", m)[1])) for m in ("cox", "forest,cox"))
    pd.testing.assert_frame_equal(one, both.drop(index=1).reset_index(drop=True))
    assert both.bootstrapped.tolist() == [2, 0, 2] and both.coverage.notna().all()


def test_resuming(ltdr_command, command, tmp_path):
    saved = tmp_path / "study"
    flags = [*QUICK, "--format", "csv", "--save", saved]
    whole, content = ltdr_command(*command(), *flags), saved.read_bytes()
    saved.write_bytes(content[:-20])
    assert ltdr_command(*command(TABLE.assign(unused=1)), *flags) == whole and saved.read_bytes() == content
    for column, value in (("days", 7), ("died", 1 - TABLE.died[0]), ("age", 0.5)):
        other = TABLE.assign(**{column: TABLE[column].mask(TABLE.index == 0, value)})
        assert "another table" in ltdr_command(*command(other), *flags)[2]
    assert "another table" in ltdr_command(*command(), *flags, "--covariates", "age * sex")[2]
    assert "other settings (time)" in ltdr_command(*command(), *flags, "--time", 900)[2]
    assert saved.read_bytes() == content


def test_nothing_of_the_subjects_is_saved(ltdr_command, command, tmp_path, monkeypatch):
    def refuse(data, **_):
        raise ltdr.DataError(f"No luck with {data.age[0]} and Smith.")

    monkeypatch.setattr(rehearsal, "fit", refuse)
    assert "Smith" in ltdr_command(*command(), *QUICK, "--save", tmp_path / "study")[2]
    text = (tmp_path / "study").read_text()
    assert "Smith" not in text and len(text) < 2000


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (TABLE.assign(entry=TABLE.days / 2), "", "not at time 0 in 300 rows"),
        (TABLE.assign(began=(TABLE.index == 4) / 2), "--entry began", "not at time 0 in 1 row (5)"),
        (TABLE, "--time 99999", "beyond follow-up"),
        (TABLE, "--time 0.5", "no events by --time 0.5"),
        (TABLE, "--follow-up-unit days", "which unit --time is in"),
        (TABLE, "--time 0", "above 0"),
        (TABLE, "--time nan", "finite"),
        (TABLE, f"--no-event --time {TABLE.days.max()}", "Nobody survives"),
        (TABLE.assign(died=0), "", "no events"),
        (TABLE, "--covariates 1", "no covariates"),
        (TABLE.assign(age=1), "", "'age' is constant"),
        (with_extra(age=np.nan), "", "--invalid drop"),
        (TABLE, "--models cox1-cox1", "--models must be one of cox, spline, forest, stack"),
        (TABLE, "--methods naive", "takes no --methods"),
        (TABLE, "--preset beyond", "--data is about a table of your own"),
        (TABLE, "--save {}/cohort.csv", "is the input file"),
    ],
)
def test_bad_input(ltdr_command, command, tmp_path, table, flags, message):
    status, _, err = ltdr_command(*command(table), *QUICK, *(word.format(tmp_path) for word in flags.split()))
    assert status == 2 and message in err


@pytest.mark.parametrize("flag", ["--time", "--covariates"])
def test_flags_that_are_needed(ltdr_command, command, flag):
    status, _, err = ltdr_command(*command(without=[flag]))
    assert status == 2 and f"needs {flag}" in err


@pytest.mark.parametrize("name", ["spline", "stack"])
def test_flexible_models_reach_fit_without_a_bootstrap(ltdr_command, command, monkeypatch, name):
    calls = []

    def note(data, **given):
        calls.append([given.get(f"{role}_model") for role in ("event", "entry", "censoring")] + [given["bootstrap"]])
        raise ltdr.DataError("Noted.")

    monkeypatch.setattr(study, "fit", note)
    monkeypatch.setattr(rehearsal, "fit", note)
    small = ["--n", 50, "--datasets", 2]
    ltdr_command("simulate", "--designs", "cox", "--models", f"{name}-cox1,cox1-{name}", *small)
    ltdr_command("simulate", "--designs", "cox", "--censoring-model", name, *small)
    ltdr_command(*command(), "--models", name, *small)
    assert calls == [
        *[[name, "cox", "product_limit", 0], ["cox", name, "product_limit", 0]] * 2,
        *[["cox", "cox", name, 0]] * 2,
        *[["cox", "cox", None, 100], [name, name, None, 0]] * 2,
    ]
