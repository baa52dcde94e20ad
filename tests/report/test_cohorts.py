"""What a fit shows of causes, groups, sampling designs and the enrolled population."""

import re
import warnings

import numpy as np
import pytest

import ltdr_bridge as ltdr
from tests.support import close, cohort, quick_fit

DATA = cohort("two_causes").assign(arm=np.resize(["a", "b"], 400))
OUTCOMES = ["induced abortion", "live birth", "spontaneous abortion"]


def pregnancies():
    options = {"event": "outcome", "causes": OUTCOMES, "by": "group", "methods": "product_limit", "bootstrap": 0}
    return ltdr.fit(ltdr.load_pregnancies(), **options)


def words(text):
    return " ".join(text.split())


def test_the_pregnancy_cohort_gives_the_incidences_of_etm():
    table = pregnancies().incidence(43).set_index(["group", "cause"]).estimate
    close(table["control"][OUTCOMES], [0.04015931, 0.79905931, 0.16078139], 5e-9)
    close(table["exposed"][OUTCOMES], [0.2851118, 0.3525651, 0.3623231], 5e-8)


def test_only_a_curve_that_has_not_reached_zero_warns_of_times_beyond_the_data():
    ended = pregnancies()
    with warnings.catch_warnings():
        warnings.simplefilter("error", ltdr.LTDRWarning)
        ended.incidence(50), ended.survival(50), ended.time_lost(50), ended.incidence_difference(50)
    cut = quick_fit(DATA.assign(event=DATA.event * (DATA.exit < 4)), causes=[1, 2])
    for ask in (cut.incidence, cut.time_lost, cut.survival):
        with pytest.warns(ltdr.LTDRWarning, match="Time 50 is beyond the data.*understates incidence"):
            ask(50)


def test_a_grouped_summary_says_each_thing_once():
    summary = pregnancies().summary()
    headings = re.findall(r"^(.+)\n-+$", summary, re.MULTILINE)
    assert headings[0] == "Survival under left truncation" and len(set(headings)) == len(headings) == 8
    assert summary.count("Whose curve") == summary.count("Intervals") == 1
    assert "group = control 1,013 1,013" in words(summary) and "group = exposed 173 173" in words(summary)
    assert "group = exposed: induced abortion (38), live birth (92), spontaneous abortion (43)" in words(summary)


def test_the_summary_says_whose_curve_it_is():
    source, enrolled = (words(quick_fit(DATA, causes=[1, 2], population=p).summary()) for p in ("source", "enrolled"))
    assert "Whose curve everybody" in source and "good event model" not in source
    assert "those who enrolled" in enrolled and "good event model" in enrolled and "Share truncated" not in enrolled


def test_the_share_truncated_with_weights_is_that_of_repeated_rows():
    data = DATA.assign(copies=np.where(DATA.exit < 2, 4, 1))
    options = {"causes": [1, 2], "covariates": None, "methods": "product_limit", "start": 2}
    repeated = quick_fit(data.loc[data.index.repeat(data.copies)].reset_index(drop=True), **options)
    assert repeated.share_truncated > 0.05
    close(quick_fit(data, sample_weight="copies", **options).share_truncated, repeated.share_truncated)


def test_the_stack_reaches_the_last_incidences_and_a_group_keeps_its_colour():
    fit = pregnancies()
    layers = [layer.get_paths()[0].vertices for layer in fit.groups["exposed"].plot_incidence().collections]
    close([corners[corners[:, 0] > 42, 1].max() for corners in layers], [0.2851118, 0.6376769, 1], 1e-7)
    lines = fit.plot_incidence().lines
    colours = [line.get_color() for line in lines]
    assert colours == [colours[0]] * 3 + [colours[3]] * 3 and colours[0] != colours[3]
    assert [line.get_linestyle() for line in lines] == ["-", "--", "-."] * 2


def test_the_names_of_causes_stay_text(tmp_path):
    names = ["_a $\\nothing$", '<b>"x']
    design = {"sample_weight": "w", "cluster": "family", "by": "arm", "start": 1}
    fit = quick_fit(DATA, causes=dict(zip(names, [1, 2], strict=True)), **design)
    fit.to_html(tmp_path / "page.html")  # matplotlib would fail on the first name if it read it as mathematics
    for page in ((tmp_path / "page.html").read_text(encoding="utf-8"), fit._repr_html_()):
        assert "<b>" not in page and "&lt;b&gt;" in page
    legend = fit.groups["a"].plot_incidence().get_legend()
    assert [text.get_text().replace("\\$", "$") for text in legend.texts] == names[::-1]
