"""The curves and counts of the figures, and that ordinary matplotlib calls work on them."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.backends.support import numbers
from tests.report.drawn import counts_under, texts_of
from tests.support import close, cohort, quick_fit

DATA = cohort().assign(arm=np.resize(["a", "b"], 300))
CAUSES = cohort("two_causes").assign(arm=lambda data: np.resize([1, 2], len(data)))


def plain(data=DATA, **options):
    return quick_fit(data, **{"covariates": None, "methods": "product_limit"} | options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


@pytest.mark.parametrize("name", ["dropout", "whole_units"])
def test_the_counts_and_the_risk_are_those_of_survfit(r, name):
    data, times = cohort(name).assign(arm=lambda data: np.resize(["a", "b"], len(data))), [2, 3, 4]
    ax = plain(data, by="arm").plot(risk=True, risk_times=times, counts=["events", "censored", "entries"])
    shown = counts_under(ax)
    for (arm, own), line in zip(data.groupby("arm"), ax.lines, strict=True):
        code = "s <- survfit(Surv(entry, exit, event) ~ 1, d); u <- summary(s, times = 2:4)"
        theirs = numbers(f"{code}; c(cumsum(u$n.event), cumsum(u$n.censor), 1 - u$surv)", d=own).reshape(3, 3)
        # survfit counts those at risk at its own times, so a censoring is put at each tick and then taken off.
        marked = pd.concat([own, pd.DataFrame({"entry": -1.0, "exit": times, "event": 0})], ignore_index=True)
        at_risk = numbers(f"{code}; u$n.risk - 3:1", d=marked[["entry", "exit", "event"]])
        expected = {"Number at risk": at_risk, "Events so far": theirs[0], "Censored so far": theirs[1]}
        expected["Entered so far"] = [(own.entry < time).sum() for time in times]
        for heading, counts in expected.items():
            assert shown[heading, f"arm = {arm}"] == dict(zip(times, counts, strict=True))
        close(line.get_ydata()[np.searchsorted(line.get_xdata(), times, side="right") - 1], theirs[2])


@pytest.mark.parametrize("layout", [None, "tight", "constrained"])
def test_the_numbers_at_risk_follow_the_axis(layout):
    ax = plain(start=1.5).plot(plt.subplots(layout=layout)[1])
    ax.set_xlim(0, 3)
    ax.set_xticks([0, 1.5, 2, 3])
    expected = {time: ((DATA.entry < time) & (DATA.exit >= time)).sum() for time in (1.5, 2, 3)}
    assert counts_under(ax) == {("Number at risk", ""): expected}  # nothing is said of the time before the start
    ax.set_xlim(1.8, 2.5)
    assert counts_under(pickle.loads(pickle.dumps(ax))) == {("Number at risk", ""): {2: expected[2]}}


def test_a_tick_with_rounding_noise_counts_as_the_time_in_the_data():
    data = pd.DataFrame({"entry": [0, 0, 0, 0.3], "exit": [0.3, 0.3, 1, 1], "event": 1})
    assert counts_under(plain(data).plot(risk_times=[0.1 * 3]))["Number at risk", ""] == {0.3: 3}


def test_a_legend_of_names_names_the_curves():
    ax = plain(by="arm").plot(band=True, censor_marks=True)
    curves = [line for line in ax.lines if line.get_label().startswith("arm")]
    handles = ax.legend(["first", "second"]).legend_handles
    assert [(own.get_color(), own.get_linewidth()) for own in handles] == [(own.get_color(), 1.6) for own in curves]
    assert [text.get_text() for text in ax.legend(loc="lower left").texts] == ["arm = a", "arm = b"]


def test_groups_have_colours_and_symbols_and_methods_have_dashes():
    data = DATA.assign(six=np.arange(300) % 6)
    ax = plain(data, by="six", methods=["product_limit", "naive"]).plot()
    looks = np.array([(line.get_color(), line.get_marker(), line.get_linestyle()) for line in ax.lines]).reshape(
        6, 2, 3
    )
    assert (looks[:, 0, :2] == looks[:, 1, :2]).all() and (looks[:, :, 2] == ["-", "--"]).all()
    assert len(set(looks[:, 0, 0])) == len(set(looks[:, 0, 1])) == len(ax.collections) == 6
    assert legend(ax) == [*(f"six = {k}" for k in range(6)), "product_limit", "naive"]


def test_two_fits_on_one_axes_get_their_own_colours_and_rows():
    ax = plain(DATA[DATA.arm == "a"]).plot(labels=["first"], risk_times=[2])
    plain(DATA[DATA.arm == "b"]).plot(ax, labels=["second"])
    assert legend(ax) == ["first", "second"] and ax.lines[0].get_color() != ax.lines[1].get_color()
    together = counts_under(plain(by="arm").plot(labels=["first", "second"], risk_times=[2]))
    assert counts_under(ax) == together


def test_labels_and_colours_go_to_the_groups_that_they_name():
    long = "Chemotherapy at $5 or $x^$, followed by maintenance immunotherapy as chosen by the treating physician"
    fit = plain(by="arm")
    ax = fit.plot(labels={"b": long, "arm = a": "_A"}, colors={"b": "red"}, risk_times=[2])
    assert list(counts_under(ax)) == [("Number at risk", "_A"), ("Number at risk", long)]
    assert legend(ax)[0] == "_A" and ax.lines[1].get_color() == "red" != ax.lines[0].get_color()
    ax = fit.plot_difference(labels={"a": "A", "b": "B"}, colors=["k", "red"], time_range=(2, 3))
    assert (legend(ax), ax.lines[0].get_color(), ax.get_xlim()) == (["B less A"], "red", (2, 3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {1: "x"}}, "could mean several things.*'arm = 1', 'cause 1'"),
        ({"labels": {"arm": "x"}}, "not in this plot"),
        ({"colors": ["k"]}, "one entry for each of 'arm = 1', 'arm = 2'"),
        ({"colors": ["k", "blurple"]}, "'blurple'"),
        ({"time_range": (3, 1)}, "time_range must be"),
        ({"counts": "deaths"}, "counts must be one of events"),
        ({"panels": True, "ax": [1]}, "2 axes"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ltdr.DataError, match=message):
        plain(CAUSES, by="arm", causes=[1, 2]).plot_incidence(**options)


def test_censoring_is_marked_on_the_curve_and_only_when_asked():
    fit = plain()
    assert len(fit.plot().lines) == 1
    times, heights = fit.plot(censor_marks=True).lines[1].get_data()
    close(times, np.sort(DATA.exit[DATA.event == 0]))
    close(heights, fit.survival(times).estimate)


def test_each_panel_has_the_curves_and_the_events_of_its_cause():
    fit = plain(CAUSES, by="arm", causes={"relapse": 1, "death": 2})
    axes = fit.plot_incidence(panels=True, time_range=(1, 3), labels={"death": "Died"})
    assert [ax.get_title("left") for ax in axes] == ["relapse", "Died"] and axes[0].get_ylim() == axes[1].get_ylim()
    top = fit.incidence(3).upper.max()
    assert top < axes[0].get_ylim()[1] < 1.1 * top
    alone = [plt.subplots(layout="constrained")[1] for _ in range(2)]
    fit.plot_incidence(alone, panels=True, counts="events", risk_times=[3])
    for code, cause, ax in zip((1, 2), ("relapse", "death"), alone, strict=True):
        table = fit.incidence()[lambda rows, cause=cause: rows.cause == cause]
        for arm, line in zip((1, 2), ax.lines, strict=True):
            own = CAUSES[CAUSES.arm == arm]
            assert counts_under(ax)["Events so far", f"arm = {arm}"] == {
                3: ((own.event == code) & (own.exit <= 3)).sum()
            }
            close(line.get_ydata(), table.estimate[table.group == arm])


@pytest.mark.parametrize(
    ("entry", "options", "names"),
    [
        ("AgeAtEntry", {"unit": "years", "start": 2}, ("Age (years)", "Survival from age 2 years")),
        ("stage_entry", {"unit": "months", "start": 1}, ("Time (months)", "Survival from 1 month")),
        ("entry", {"start": 0}, ("Time", "Survival")),
        ("entry", {"origin": "date_of_birth"}, ("Age", "Survival")),
        ("entry", {"origin": "first_birth"}, ("Time since first_birth", "Survival")),
    ],
)
def test_the_axes_have_sensible_names(entry, options, names):
    data = DATA.assign(entry=DATA.entry.mask(DATA.entry < 0.5, 0), date_of_birth=0.0, first_birth=0.0)
    ax = plain(data.rename(columns={"entry": entry}), entry=entry, **options).plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == names and names[0] in [text for *_, text in texts_of(ax.figure)]


def test_later_calls_keep_the_table_on_the_page_and_the_scale_right():
    figure, axes = plt.subplots(1, 2, sharey=True)
    plain().plot(axes[0], risk_times=[2], at_risk=False)
    plain(event=None).plot(axes[1], risk=True, time_range=(0, 2), risk_times=[1], censor_marks=True)
    axes[0].xaxis.set_visible(False)
    figure.tight_layout()
    twin = axes[1].twinx()
    assert counts_under(axes[1]) == {("Number at risk", ""): {1: ((DATA.entry < 1) & (DATA.exit >= 1)).sum()}}
    assert axes[0].get_ylim()[1] >= 1 and twin.bbox.bounds == axes[1].bbox.bounds
    ax = plain().plot(intervals=False)
    ax.set_yscale("log")
    assert 1e-4 < ax.get_ylim()[0] < 0.1


def test_groups_drawn_one_by_one_keep_their_names_and_claim_no_common_start():
    ax = plain(by="arm", start=1).groups["a"].plot()
    plain(by="arm", start=2).groups["b"].plot(ax)
    assert (legend(ax), ax.get_ylabel()) == (["arm = a", "arm = b"], "Survival")
