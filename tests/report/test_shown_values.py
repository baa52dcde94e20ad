"""The attributes of a fit, its summary, its plot and the tables of its checks, against slow calculations."""

import re

import numpy as np
import pytest

import ltdr_bridge as ltdr
from tests.by_hand import ByHand, row
from tests.support import close, cohort, quick_fit, random_cohort

DATA = cohort().assign(arm=np.resize(["a", "b"], 300)).set_axis([f"p{k}" for k in range(300)])
SLOW = ByHand(DATA)


def product_limit(data=DATA, **options):
    return quick_fit(data, **{"covariates": None, "methods": "product_limit"} | options)


def effective_size(weights):
    return weights.sum() ** 2 / (weights**2).sum()


def reach_after_entry(data):
    """The mean of event / K(follow-up -), where an event tied with a censoring leaves first."""
    lengths, seen = (data.exit - data.entry).to_numpy(), data.event.to_numpy() == 1
    losses = np.unique(lengths[~seen])
    lost = np.array([np.sum(lengths[~seen] == t) for t in losses])
    staying = np.array([np.sum(lengths > t) for t in losses])
    return sum(1 / np.prod((staying / (staying + lost))[losses < t]) for t in lengths[seen]) / len(data)


def test_counts_and_weights_with_a_start_and_invalid_rows():
    data = DATA.assign(exit=DATA.exit.mask(np.arange(300) < 3))
    fit = product_limit(data, start=2, invalid="drop", methods=["product_limit", "naive"], bootstrap=3, random_state=5)
    used, early = data[data.exit > 2], (data.exit <= 2).sum()
    weights = ByHand(used.assign(entry=used.entry.clip(lower=2))).weights
    assert (fit.n_subjects, fit.n_events, fit.n_dropped, fit.n_before_start) == (len(used), used.event.sum(), 3, early)
    assert (fit.n_trimmed, fit.n_bootstrap, fit.n_bootstrap_failed, fit.seed, fit.conditional_on) == (0, 3, 0, 5, 2)
    assert (fit.methods, fit.approximate, fit.groups) == (("product_limit", "naive"), False, {})
    assert list(fit.weights.index) == list(used.index)
    close(fit.weights, weights)
    share = 1 - len(used) / weights.sum()
    close([fit.share_truncated, fit.effective_sample_size], [share, effective_size(weights)])
    facts = dict(re.findall(r"^(\S.*?)  +(.*)$", fit.summary(), re.MULTILINE))
    assert (facts["Subjects"], facts["Events"]) == (str(len(used)), str(used.event.sum()))
    assert re.findall(r"\d+", facts["Rows dropped"]) == ["3", str(early)]
    assert facts["Share truncated"].startswith(f"{share:.1%}")
    assert facts["Effective sample size"].startswith(f"{effective_size(weights):.0f} ")


def test_the_attributes_of_a_grouped_fit():
    data = cohort("short_follow_up").assign(arm=[None] * 2 + ["a", "b"] * 149)
    data.loc[5, "exit"] = np.nan
    fit = product_limit(data, by="arm", invalid="drop", bootstrap=2, random_state=5)
    used = data.dropna()
    parts = [rows for _, rows in used.groupby("arm")]
    weights = np.concatenate([ByHand(rows).weights for rows in parts])
    assert (fit.n_subjects, fit.n_events, fit.n_dropped) == (297, used.event.sum(), 3)
    assert (list(fit.groups), fit.n_bootstrap, fit.seed, fit.models) == (["a", "b"], 2, 5, {})
    close(fit.weights[[label for rows in parts for label in rows.index]], weights)
    close([fit.share_truncated, fit.effective_sample_size], [1 - 297 / weights.sum(), effective_size(weights)])
    close([fit.conditional_on, fit.reach], [max(r.entry.min() for r in parts), min(map(reach_after_entry, parts))])


def test_the_trimmed_are_those_whose_chance_of_entering_in_time_is_below_the_floor():
    data = cohort("uncensored")
    entries, counts = np.unique(data.entry, return_counts=True)
    factors = 1 - counts / np.array([np.sum((data.entry <= q) & (q < data.exit)) for q in entries])
    chances = np.array([np.prod(factors[entries >= time]) for time in data.exit])
    fit = product_limit(data, methods="ipw_q", entry_model="product_limit", trim=0.6)
    assert 0 < fit.n_trimmed == np.sum(chances < 0.6)
    assert f"{fit.n_trimmed} subjects, at 0.6" in fit.summary()
    assert fit.diagnostics()["weights"].table.trimmed[0] == fit.n_trimmed


def test_reach_under_each_kind_of_censoring():
    data = cohort("short_follow_up")
    cut = data.assign(event=data.event * (data.exit < 3.5))
    cases = [
        (product_limit(data), reach_after_entry(data)),
        (product_limit(cut, censoring="before_entry"), 1 - ByHand(cut).survival(np.inf)[0]),
    ]
    for fit, expected in cases:
        assert expected < 0.9 and f"{expected:.0%}" in fit.summary()
        close([fit.reach, fit.diagnostics()["follow_up"].table.reach[0]], expected)
    assert product_limit(data, event=None).reach == 1


def test_the_plot_draws_the_limits_and_the_band():
    fit = product_limit(level=0.8)
    ax = fit.plot(band=True)
    corners = ax.collections[0].get_paths()[0].vertices
    before, after = (row(*SLOW.survival(time), 0.8)[2:] for time in SLOW.times[99:101])
    close(np.unique(corners[corners[:, 0] == SLOW.times[100], 1]), np.sort([*before, *after]))
    close(np.transpose([line.get_ydata() for line in ax.lines[1:]]), fit.band()[["lower", "upper"]])
    bare = fit.plot(intervals=False, at_risk=False)
    assert (len(bare.lines), len(bare.collections), len(bare.artists)) == (1, 0, 0)


def test_the_tables_of_weights_numbers_at_risk_and_follow_up():
    checks = product_limit().diagnostics("arm")
    expected = [*np.quantile(SLOW.weights, [0, 0.01, 0.25, 0.5, 0.75, 0.99, 1]), effective_size(SLOW.weights), 0]
    close(checks["weights"].table[["min", "1%", "25%", "median", "75%", "99%", "max"]], [expected[:7]])
    close(checks["weights"].table[["effective_size", "trimmed"]], [expected[7:]])
    assert len(checks["at_risk"].table) > 3
    for line in checks["at_risk"].table.itertuples():
        entered, left = DATA.entry < line.time, DATA.exit < line.time
        counts = [entered & ~left, entered, left & (DATA.event == 1), left & (DATA.event == 0)]
        assert [line.at_risk, line.entered, line.events, line.censored] == [count.sum() for count in counts]
    lengths = DATA.exit - DATA.entry
    found = checks["follow_up"].table[["censored", "median_follow_up", "longest_follow_up"]]
    close(found, [[88, lengths.median(), lengths.max()]])
    assert list(checks["quasi_independence"].table.subjects) == [300, 150, 150, 300]


def test_the_table_of_influence():
    check = product_limit().diagnostics()["influence"]
    moves = -SLOW.influence(SLOW.areas(float(re.search(r"mean to (\S+)", check.reading)[1])))
    top = np.argsort(-np.abs(moves))[:8]
    assert list(check.table.row) == list(DATA.index[top])
    close(check.table[["entry", "exit", "event"]], DATA.iloc[top][["entry", "exit", "event"]])
    expected = np.transpose([SLOW.weights, moves, moves / np.linalg.norm(moves)])[top]
    close(check.table[["weight", "rmst_change", "in_standard_errors"]], expected)


def test_the_table_of_coefficients_is_that_of_lifelines():
    from lifelines import CoxPHFitter

    data = random_cohort(0, 80)
    theirs = CoxPHFitter().fit(data, "exit", "event", entry_col="entry", fit_options={"precision": 1e-12}).summary
    table = quick_fit(data).diagnostics(draws=100)["event_coefficients"].table
    close(table[["coef", "se", "z", "p"]], theirs[["coef", "se(coef)", "z", "p"]], 1e-4)


def test_each_group_has_its_own_checks():
    checks = product_limit(by="arm").diagnostics("z2")
    for arm, rows in DATA.groupby("arm"):
        close(checks[f"{arm}/weights"].table["max"], ByHand(rows).weights.max())
        assert list(checks[f"{arm}/quasi_independence"].table.subjects) == [150, *rows.groupby("z2").size(), 150]


def test_a_summary_shows_the_warnings_of_its_further_tables_and_refuses_a_reference_without_groups():
    data = DATA.assign(event=DATA.event * (DATA.exit < 3.5))
    for by in (None, "arm"):
        assert "0.99 quantile" in " ".join(product_limit(data, by=by).summary(quantiles=0.99).split())
    with pytest.raises(ltdr.DataError, match="needs groups"):
        product_limit().summary(reference="a")
