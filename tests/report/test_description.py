"""The description of the cohort and the flow of its rows."""

import pickle

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.backends.support import numbers, real_cohort
from tests.report.drawn import counts_under
from tests.support import Z, close, cohort, quick_fit

DATA = cohort().assign(arm=np.resize(["a", "b"], 300), site=np.resize(["x", "y", "z", "x", "x"], 300))


def cell(table, variable, statistic, level=None, group="All"):
    rows = table[(table.group == group) & table.variable.str.startswith(variable) & (table.statistic == statistic)]
    return rows[rows.level.isna() if level is None else rows.level == level].iloc[0]


@pytest.mark.parametrize("start", [None, 2])
def test_person_time_events_and_rates_are_those_of_pyears(r, start):
    table = quick_fit(DATA, by="arm", unit="years", start=start).describe()
    code = f"""p <- pyears(Surv(exit - entry, event) ~ tcut(entry, c(-1, {start or -0.5}, 99)) + arm, d, scale = 1)
        c(p$pyears[2, ], p$event[2, ], p$n[2, ])"""
    theirs = numbers(code, d=DATA).reshape(3, 2)
    for group, (years, events, n) in {
        "All": theirs.sum(axis=1),
        "arm = a": theirs[:, 0],
        "arm = b": theirs[:, 1],
    }.items():
        asked = [("Person-years", "total"), ("Events", "number"), ("Subjects", "number"), ("Events per 1,000", "rate")]
        close([cell(table, *own, group=group).seen for own in asked], [years, events, n, 1000 * events / years], 1e-8)


def test_what_was_seen_by_hand():
    data = DATA.assign(bmi=DATA.z1.mask(DATA.index % 7 == 0), cause=DATA.event * (1 + DATA.index % 2))
    fit = quick_fit(data, event="cause", causes={"one": 1, "two": 2}, start=2, covariates="z1 + C(z2) + site")
    table, own = fit.describe(["z1", "site", "bmi"]), data[data.exit > 2]
    close([cell(table, "z1", name).seen for name in ("mean", "sd")], [own.z1.mean(), own.z1.std()])
    close([cell(table, "site", name, "y").seen for name in ("count", "share")], (own.site == "y").agg(["sum", "mean"]))
    close([cell(table, "bmi", name).seen for name in ("mean", "missing")], [own.bmi.mean(), own.bmi.isna().sum()])
    for name, values in (("Time of entry", own.entry), ("Follow-up after", own.exit - own.entry.clip(lower=2))):
        close([cell(table, name, q).seen for q in ("q1", "median", "q3")], np.percentile(values, [25, 50, 75]))
    assert cell(table, "Events", "number", "two").seen == (own.cause == 2).sum()
    assert np.isnan(cell(table, "bmi", "mean").population)  # the weights say nothing of a column that no model has
    assert list(pickle.loads(pickle.dumps(fit)).describe().variable.unique()[1:4]) == ["z1", "z2", "site"]
    with pytest.raises(ltdr.DataError, match="saved"):
        pickle.loads(pickle.dumps(fit)).describe("bmi")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"start": 2.5},
        {"by": "z2", "covariates": ["z1"]},
        {"treatment": "z2", "covariates": ["z1"]},
        {"sample_weight": "w"},
        {"missing": "impute", "imputations": 2},
    ],
)
def test_the_population_is_the_one_before_truncation(options):
    rng, n = np.random.default_rng(0), 160_000  # the mean of z1 then has a standard error of 0.003
    z1, z2 = rng.uniform(-1, 1, n), rng.integers(2, size=n)
    time = 1 + np.sqrt(rng.exponential(size=n) / np.exp(z1 + 0.8 * z2 - 2.4))
    entry = 4 * rng.random(n) ** np.exp(0.8 - 0.7 * z1 - 0.7 * z2)
    end = np.minimum(time, entry + rng.uniform(1, 4, n))
    everybody = pd.DataFrame({"entry": entry, "exit": end, "event": end == time, "z1": z1, "z2": z2, "w": 1.0})
    data, alive = everybody[entry < time], everybody[time > options.get("start", 0)]
    if "sample_weight" in options:
        data = data.assign(w=np.where(data.z1 > 0, 1, 3))[(data.z1 > 0) | (rng.random(len(data)) < 1 / 3)]
    if "missing" in options:
        data = data.assign(z1=data.z1.mask((data.exit < 2.5) & (rng.random(len(data)) < 0.5)))
    table = quick_fit(data, **options).describe()
    assert cell(table, "Subjects", "number").seen < 0.8 * len(alive)
    close([cell(table, "z1", name).population for name in ("mean", "sd")], [alive.z1.mean(), alive.z1.std()], 0.012)
    close(cell(table, "Subjects", "number").population / len(alive), 1, 0.02)
    if "covariates" in options:
        close(cell(table, "z1", "mean", group="z2 = 1").population, alive.z1[alive.z2 == 1].mean(), 0.02)
    else:
        close(cell(table, "z2", "share", 1).population, alive.z2.mean(), 0.012)
    if "missing" in options:
        close([cell(table, "z1", name).seen for name in ("mean", "missing")], [data.z1.mean(), data.z1.isna().sum()])


def test_a_tiny_group_shows_no_values_and_only_dr_gives_a_population():
    data = DATA.assign(arm=np.where(DATA.index < 4, "few", "many"))
    table = quick_fit(data, by="arm", methods="product_limit").describe(Z)
    few = table[(table.group == "arm = few") & table.statistic.isin(["mean", "sd", "q1", "median", "q3"])]
    assert len(few) == 8 and few.seen.isna().all() and table.population.isna().all()


def test_the_flow_counts_each_row_once():
    data = DATA.assign(w=1.0, arm=DATA.arm.mask(DATA.index < 2), z1=DATA.z1.mask(DATA.index < 12))
    data.loc[2:4, "exit"], data.loc[5:8, "exit"], data.loc[299, "w"] = np.nan, data.entry[5:9], 0
    data.loc[12, "arm"], early = "alone", (data.exit[13:299] <= 2).sum()
    fit = quick_fit(data, by="arm", invalid="drop", start=2, sample_weight="w")
    expected = {
        "Sampling weight of 0": 1,
        "Missing arm": 2,
        "Missing time or outcome": 3,
        "Exit not after entry": 4,
        "Missing z1": 3,
        "In a group that could not be fitted": 1,
        "Not followed beyond the start": early,
    }
    flow = pickle.loads(pickle.dumps(fit)).flow()
    assert dict(zip(flow.step[1:-1], -flow.change[1:-1], strict=True)) == expected
    assert list(flow.remaining[[0, 7, 8]]) == [300, 286 - early, 286 - early] and fit.n_subjects == 286 - early
    assert "from 300 records" in fit.methods_paragraph() and "missing z1 (3)" in fit.methods_paragraph()
    own = fit.groups["a"].flow()
    assert own.remaining.iloc[-2] == fit.groups["a"].n_subjects and own.remaining[0] == (data.arm == "a").sum()


def test_episodes_and_gaps_count_as_subjects():
    data, third = DATA.assign(id=DATA.index), (DATA.exit - DATA.entry) / 3
    gap = third * (DATA.index < 50)
    rows = pd.concat([data.assign(exit=DATA.entry + third, event=0), data.assign(entry=DATA.entry + third + gap)])
    fit = quick_fit(rows, id="id", methods="product_limit", covariates=None)
    assert list(fit.flow().remaining) == [600, 350, 300, 300] and "exclusion" not in fit.methods_paragraph()
    found = [cell(fit.describe(), *own).seen for own in (("Subjects", "number"), ("Follow-up", "median"))]
    close(found, [300, (3 * third - gap).median()])
    assert cell(fit.describe("site"), "site", "count", "x").seen == 180
    shown = counts_under(fit.plot(counts=["entries", "censored"], risk_times=[99]))
    assert (shown["Entered so far", ""][99], shown["Censored so far", ""][99]) == (300, (DATA.event == 0).sum())
    late = quick_fit(rows, id="id", methods="product_limit", covariates=None, start=3).flow()
    assert late.change.iloc[-2] == -(DATA.exit <= 3).sum()


def test_unstable_weights_describe_no_population(r):
    data = real_cohort("mgus2")[0].dropna(subset="creat")
    fit = quick_fit(data, covariates=["sex", "hgb", "creat"], start=65)
    with pytest.warns(ltdr.LTDRWarning, match="population is not described"):
        assert fit.describe().population.isna().all()  # it would have -23% women
