"""The warning of a thin start, its advice, and start="auto"."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.data.outcome import Outcome
from ltdr_bridge.diagnostics.start import RiskSet
from tests.support import close, cohort, estimates, quick_fit
from tests.thin_starts import about_starts, advised, null_trial, three_early

PLAIN = {"methods": "product_limit", "covariates": None}


def slowly_thin(data, start):
    """The rule, one stretch and one event at a time."""
    data = data[data.exit > start]
    entry, exit, event, w = (
        np.maximum(data.entry.to_numpy(), start),
        *(data[c].to_numpy() for c in ("exit", "event", "w")),
    )
    deaths, knots = np.sort(exit[event]), np.unique([*entry, *exit])
    if not len(deaths):
        return False
    span, half = deaths[:20][-1], deaths[(len(deaths) - 1) // 2]
    rate = w[event & (exit <= span)].sum() / (w @ np.maximum(np.minimum(exit, span) - entry, 0))
    present = [w[(entry <= t) & (exit > t)] for t in knots]
    peak = knots[np.argmax([len(own) for own in present])]
    expected = observed = shown = 0
    for a, b, own in zip(knots, knots[1:], present, strict=False):
        if len(own):
            size, variance = own.sum() ** 2 / (own @ own), (w[event & (exit == b)] ** 2).sum() / own.sum() ** 2
            if size >= 10 - 1e-9:
                shown += variance * (b <= half)
            elif b <= min(span, peak):
                expected, observed = expected + rate * (b - a) / size, observed + variance
    return max(expected, observed) > shown


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("tied", [False, True])
def test_the_rule_is_that_of_a_slow_calculation(weighted, tied):
    verdicts = []
    for seed, n in enumerate([25, 60, 100, 200] * 3):
        rng = np.random.default_rng(seed)
        data = ltdr.simulate("thin_start", n, seed).observed.assign(w=rng.lognormal(0, 0.7 * weighted, n))
        data = data.assign(event=data.event == 1)
        if tied:
            data = data.assign(entry=np.floor(data.entry * 4) / 4, exit=np.ceil(data.exit * 4) / 4)
        outcome = Outcome.from_times(*(data[name].to_numpy() for name in ("entry", "exit", "event")))
        starts = data.entry.min() + np.arange(24) / 16
        expected = [slowly_thin(data, start) for start in starts]
        assert RiskSet(outcome, data.w.to_numpy()).thin(starts).tolist() == expected
        verdicts += expected
    assert 0.1 < np.mean(verdicts) < 0.9


@pytest.mark.parametrize(
    ("design", "n", "least", "most"), [("thin_start", 500, 34, 40), ("cox", 300, 0, 2), ("short_follow_up", 300, 0, 2)]
)
def test_how_many_of_forty_cohorts_are_warned(design, n, least, most):
    fits = [quick_fit(ltdr.simulate(design, n, seed).observed, **PLAIN) for seed in range(40)]
    assert least <= sum(bool(about_starts(fit)) for fit in fits) <= most


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1, 1990), (1e-6, 0), (86400, 1.6e9), (1, -30), (365.25, 0)])
@pytest.mark.parametrize("grouping", [{}, {"by": "z2"}, {"treatment": "z2"}])
def test_the_one_printed_start_mends_every_curve_and_is_the_automatic_one(scale, shift, grouping):
    for seed in range(3):
        data = ltdr.simulate("thin_start", 400, seed).observed
        data.loc[data.groupby("z2").entry.idxmin(), "entry"] = 0
        data = data.assign(entry=data.entry * scale + shift, exit=data.exit * scale + shift)
        options = {"covariates": ["z1"], **grouping}
        (start,) = advised(quick_fit(data, **options).warnings)
        pasted, automatic = (quick_fit(data, start=given, **options) for given in (start, "auto"))
        assert about_starts(pasted) == [] and pasted.warnings == automatic.warnings
        assert automatic.conditional_on == start
        pd.testing.assert_frame_equal(automatic.survival(), pasted.survival())
        groups = [rows for _, rows in data.groupby("z2")] if grouping else [data]
        fewest = [min(((g.entry <= t) & (g.exit > t)).sum() for g in groups) for t in (start - 0.011 * scale, start)]
        assert fewest[0] < 30 <= fewest[1]


def test_ten_at_risk_will_do_where_the_groups_never_have_thirty_together():
    exits = np.append(np.linspace(1, 4, 88), np.linspace(6, 9, 12))
    data = pd.DataFrame({"entry": np.repeat([0.0, 5.0], 100), "exit": np.append(exits, exits + 5), "event": 1})
    assert quick_fit(data.assign(g=data.entry), by="g", start="auto", **PLAIN).conditional_on == 5
    data.loc[100:104, "entry"] = 4.5
    fit = quick_fit(data.assign(g=data.index // 100), by="g", **PLAIN)
    assert advised(fit.warnings) == {5}


def test_a_start_of_ones_own_can_be_thin_too():
    data = three_early(300, 0)
    (text,) = about_starts(quick_fit(data, start=0.25))
    assert "from time 0.25 to 1" in text and 1 <= advised([text]).pop() < 1.01


@pytest.mark.parametrize("keyword", ["by", "treatment"])
@pytest.mark.parametrize("early", [0, 3])
def test_early_controls_do_not_hide_unequal_starts(keyword, early):
    data = null_trial(300, 0, early)
    fit = quick_fit(data, **{keyword: "arm"})
    assert sum("different times" in text for text in fit.warnings) == 1
    assert any(text.startswith("arm = control: The curve has a thin") for text in fit.warnings) == bool(early)
    assert [len(about_starts(group)) for group in fit.groups.values()] == [bool(early), 0]
    (start,) = advised(fit.warnings)
    assert about_starts(quick_fit(data, start=start, **{keyword: "arm"})) == []


def test_early_controls_too_briefly_alone_to_be_thin_do_not_hide_them_either():
    data = null_trial(300, 0).query("arm == 'treated' or index < 30")
    data = data.assign(entry=np.where((data.arm == "control") & (data.entry > 0), 0.1, 0))
    (text,) = about_starts(quick_fit(data, by="arm", **PLAIN))
    assert "in effect it begins at 0.1," in text


def test_weights_can_make_a_start_thin_and_their_scale_cannot():
    data = three_early(400, 0, early=14).assign(w=1e-3)
    assert about_starts(quick_fit(data, sample_weight="w", **PLAIN)) == []
    data.loc[data.query("entry == 0").exit.idxmax(), "w"] = 0.02
    (text,) = about_starts(quick_fit(data, sample_weight="w", **PLAIN))
    assert "unequal weights" in text
    assert about_starts(quick_fit(data, sample_weight="w", start=advised([text]).pop(), **PLAIN)) == []


def test_every_cause_counts_and_invalid_rows_do_not():
    data = three_early(300, 1)
    start = quick_fit(data, start="auto").conditional_on
    invalid = data.tail(30).assign(entry=0.0, z1=np.nan, event=0)
    data = pd.concat([data.assign(event=data.event * (1 + data.index % 2)), invalid], ignore_index=True)
    options = {"causes": [1, 2], "invalid": "drop"}
    assert advised(quick_fit(data, **options).warnings) == {start}
    assert quick_fit(data, start="auto", **options).conditional_on == start > 1


@pytest.mark.parametrize("data", [cohort(), cohort("whole_units"), cohort().head(8).assign(entry=0.0)])
def test_auto_changes_nothing_where_the_earliest_entry_is_sound(data):
    options = {"methods": "all", "covariates": ["z1"], "bootstrap": 5}
    plain, automatic = quick_fit(data, **options), quick_fit(data, start="auto", **options)
    assert about_starts(plain) == [] and automatic.warnings == plain.warnings
    assert automatic.conditional_on == plain.conditional_on == data.entry.min()
    pd.testing.assert_frame_equal(automatic.survival(), plain.survival(), rtol=1e-12)


def test_no_start_is_named_or_chosen_where_none_is_sound():
    first = cohort().assign(era="first")
    apart = pd.concat([first, first.assign(era="second", entry=first.entry + 50, exit=first.exit + 50)])
    sparse = pd.DataFrame({"entry": np.arange(30.0), "exit": np.arange(30) + 0.5 + np.arange(30) % 4, "event": 1})
    for data, options in ((apart.reset_index(), {"by": "era"}), (sparse, {})):
        texts = about_starts(quick_fit(data, **PLAIN, **options))
        assert texts and all("No start is sound" in text for text in texts) and not advised(texts)
        with pytest.raises(ltdr.DataError, match="No start is sound"):
            quick_fit(data, start="auto", **PLAIN, **options)


def test_auto_passes_a_risk_set_that_empties_after_a_sound_beginning():
    first = cohort().head(100)
    data = pd.concat([first, cohort().assign(entry=lambda d: d.entry + 50, exit=lambda d: d.exit + 50)])
    fit = quick_fit(data.reset_index(), start="auto", **PLAIN)
    assert fit.conditional_on > 50 and about_starts(fit) == []


def test_the_check_of_the_number_at_risk_repeats_the_warning():
    data = pd.concat([three_early(200, 0).assign(g="a"), three_early(200, 1).eval("exit = exit + 1").assign(g="b")])
    data = data.reset_index().assign(entry=lambda d: d.entry + (d.g == "b"))
    for rows, options, name in ((data.query("g == 'a'"), {}, "at_risk"), (data, {"by": "g"}, "a/at_risk")):
        fit = quick_fit(rows, **PLAIN, **options)
        check = fit.diagnostics()[name]
        assert check.flagged and check.reading in about_starts(fit)[0]
        assert not quick_fit(rows, start="auto", **PLAIN, **options).diagnostics()[name].flagged


def test_the_choice_is_reported_and_stored(tmp_path, ltdr_command):
    data, path, report = null_trial(200, 0), tmp_path / "trial.csv", tmp_path / "report.html"
    fit = pickle.loads(pickle.dumps(quick_fit(data, treatment="arm", start="auto")))
    assert f"The start, {fit.conditional_on}, was chosen automatically" in str(fit.summary())
    assert "automatically" not in str(quick_fit(data, start=1.5).summary())
    data.to_csv(path, index=False)
    flags = ("estimate", path, "--event", "event", "--covariates", "z1,z2", "--treatment", "arm", "--bootstrap", 0)
    assert f"use --start {fit.conditional_on}." in ltdr_command(*flags)[2]
    status, output, _ = ltdr_command(*flags, "--start", "auto", "--format", "json", "--report", report)
    assert status == 0 and json.loads(output)["conditional_on"] == fit.conditional_on
    assert f"{fit.conditional_on} (chosen automatically)" in report.read_text(encoding="utf-8")
    status, _, errors = ltdr_command(*flags, "--start", "early")
    assert status == 2 and '--start must be a finite number or "auto"' in errors


def test_crosscheck_takes_auto(r):
    data = three_early(200, 0)
    result = ltdr.crosscheck(data, event="event", covariates=["z1", "z2"], start="auto")
    assert result.passed and result.r.conditional_on > 1
    close(estimates(result.native), estimates(quick_fit(data, start=result.r.conditional_on, monotone=True)))
