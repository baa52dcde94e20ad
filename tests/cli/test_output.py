"""What the commands print and write: each form holds what was asked for, once, with the right numbers."""

import base64
import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.by_hand import COLUMNS, ByHand, difference, row
from tests.support import CHANNING, close, cohort

DATA = cohort().assign(arm=np.resize(["a", "b"], 300)).set_axis(range(1, 301))  # as the commands count rows
SLOW = {arm: ByHand(rows) for arm, rows in DATA.groupby("arm")}
KEYWORDS = {"event": "event", "methods": "product_limit", "bootstrap": 0, "level": 0.8, "random_state": 1}
FLAGS = ["--event", "event", "--methods", "product_limit", "--bootstrap", 0, "--level", 0.8, "--seed", 1]
ASKED = ["--by", "arm", "--reference", "b", "--times", "2.75,3.25", "--rmst", 4, "--quantiles", 0.4, "--band"]


@pytest.fixture
def file(tmp_path):
    DATA.to_csv(tmp_path / "cohort.csv", index=False)
    return tmp_path / "cohort.csv"


def expected_tables(whole_band):
    """Rows of the time or share, the estimate, se, lower and upper."""
    survival = {(arm, t): row(*SLOW[arm].survival(t), 0.8) for arm in "ab" for t in (2.75, 3.25)}
    rmst = {arm: row(*SLOW[arm].rmst(4), 0.8, high=4) for arm in "ab"}
    band = []
    for _, own in ltdr.fit(DATA, by="arm", **KEYWORDS).band().groupby("group"):
        times = own.time if whole_band else [own.time.min(), 2.75, 3.25, own.time.max()]
        band += [[t, *own[own.time <= t][COLUMNS].iloc[-1]] for t in times]
    return {
        "survival": [[t, *values] for (_, t), values in survival.items()],
        "survival_difference": [[t, *difference(survival["a", t], survival["b", t], 0.8)] for t in (2.75, 3.25)],
        "band": band,
        "rmst": [[4, *rmst[arm]] for arm in "ab"],
        "rmst_difference": [[4, *difference(rmst["a"], rmst["b"], 0.8)]],
        "quantiles": [[0.4, *SLOW[arm].quantile(0.4, 0.8)] for arm in "ab"],
    }


def printed_rows(text):
    """The numbers of each row of estimates, in text or in a page."""
    if text.startswith("<!doctype"):
        rows = re.findall(r"<tr>(.*?)</tr>", text, re.DOTALL)
        text = "\n".join(" ".join(re.findall(r"<td>(.*?)</td>", cells)) for cells in rows)
    # A difference ends in a p-value. The test of equal curves is left out by its whole degrees of freedom.
    pattern = r"product_limit +(-?[\d.]+)" + r" +(-?\d+\.\d+)" * 4 + r"(?: +\S+)?$"
    return np.array(re.findall(pattern, text, re.MULTILINE), dtype=float)


def first_picture(page):
    return base64.b64decode(re.search(r'base64,([^"]+)', page)[1])


@pytest.mark.parametrize("form", ["json", "csv"])
def test_the_values_in_json_and_csv(ltdr_command, file, form):
    out = ltdr_command("estimate", file, *FLAGS, *ASKED, "--format", form)[1]
    for name, expected in expected_tables(whole_band=True).items():
        if form == "json":
            table = pd.DataFrame(json.loads(out)[name])
        else:
            table = pd.read_csv(io.StringIO(out)).query("estimand == @name")
        close(table[["quantile" if name == "quantiles" else "time", *COLUMNS]], expected)
        assert "difference" not in name or set(table.group + table.reference) == {"ab"}


def test_the_text_and_the_report_show_each_table_once(ltdr_command, file, tmp_path):
    out = ltdr_command("estimate", file, *FLAGS, *ASKED, "--report", tmp_path / "a.html")[1]
    expected = np.concatenate(list(expected_tables(whole_band=False).values()))
    for text in (out, (tmp_path / "a.html").read_text(encoding="utf-8")):
        rows = np.delete(printed_rows(text), 6, axis=0)  # the hazard ratio, which has its own tests
        # Four times of the band of the difference follow the bands, and the difference in the quantile comes last.
        band = len(expected) - 5 + np.arange(4)
        close(np.delete(rows, [*band, -1], axis=0), expected, 5.1e-5)
        close(rows[-1, 1], SLOW["a"].quantile(0.4, 0.8)[0] - SLOW["b"].quantile(0.4, 0.8)[0], 5.1e-5)
        close(rows[band[1], 1], SLOW["a"].survival(2.75)[0] - SLOW["b"].survival(2.75)[0], 5.1e-5)
        assert text.count("Differences in survival") == 1


def test_the_report_of_one_cohort_by_default_and_on_request(ltdr_command, file, tmp_path):
    slow, fit, path = ByHand(DATA), ltdr.fit(DATA, **KEYWORDS), tmp_path / "a.html"
    fit.to_html(path, [3, 2], strata="arm")
    plain = path.read_text(encoding="utf-8")
    survival = [[t, *row(*slow.survival(t), 0.8)] for t in (3, 2)]
    further = [[3, *row(*slow.rmst(3), 0.8, high=3)], [0.5, *slow.quantile(0.5, 0.8)]]
    close(printed_rows(plain), survival + further, 5.1e-5)
    assert "arm = b" in plain

    asked = ["--times", "3,2", "--rmst", 4, "--quantiles", 0.25, "--band"]
    out = ltdr_command("estimate", file, *FLAGS, *asked, "--report", path)[1]
    page = path.read_text(encoding="utf-8")
    further = [[4, *row(*slow.rmst(4), 0.8, high=4)], [0.25, *slow.quantile(0.25, 0.8)]]
    for text in (out, page):
        close(printed_rows(text)[[0, 1, -2, -1]], survival + further, 5.1e-5)
    assert out.strip() == fit.summary([3, 2], rmst=4, quantiles=0.25, band=True)
    assert first_picture(page) != first_picture(plain)


def test_the_plot_gains_the_band_and_output_replaces_printing(ltdr_command, file, tmp_path):
    printed = ltdr_command("estimate", file, *FLAGS, "--plot", tmp_path / "a.png")[1]
    ltdr_command("estimate", file, *FLAGS, "--plot", tmp_path / "b.png", "--band")
    assert (tmp_path / "a.png").read_bytes() != (tmp_path / "b.png").read_bytes()
    assert ltdr_command("estimate", file, *FLAGS, "--output", tmp_path / "a.txt")[:2] == (0, "")
    assert (tmp_path / "a.txt").read_text() == printed


@pytest.mark.parametrize("flags", [["--reference", "a"], ["--by", "arm", "--reference", "c"], ["--quantiles", 50]])
@pytest.mark.parametrize("form", ["table", "json"])
def test_a_bad_request_writes_nothing(ltdr_command, file, tmp_path, flags, form):
    status, out, _ = ltdr_command("estimate", file, *FLAGS, *flags, "--format", form, "--plot", tmp_path / "a.png")
    assert (status, out) == (2, "") and not (tmp_path / "a.png").exists()


def test_a_warning_is_printed_once(ltdr_command, file, tmp_path):
    err = ltdr_command("estimate", file, *FLAGS, "--times=-99", "--rmst=-99", "--report", tmp_path / "a.html")[2]
    assert "-99" in err and len(set(err.splitlines())) == len(err.splitlines())


def test_each_form_of_the_checks(ltdr_command, file, tmp_path):
    checks, flags = ltdr.fit(DATA, **KEYWORDS).diagnostics(["arm"]), [*FLAGS, "--strata", "arm"]
    out = ltdr_command("diagnose", file, *flags, "--report", tmp_path / "a.html")[1]
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert out.strip() == checks.summary().strip() and "arm = b" in out and "arm = b" in page
    close(printed_rows(page)[-1], [0.5, *ByHand(DATA).quantile(0.5, 0.8)], 5.1e-5)
    checks = ltdr.fit(ltdr.load_channing().set_axis(range(1, 463)), **KEYWORDS | CHANNING | {"start": 0}).diagnostics()
    flags = ["--example", "channing", *FLAGS, "--event", "died", "--start", 0, "--format", "csv"]
    table = pd.read_csv(io.StringIO(ltdr_command("diagnose", *flags)[1]))
    assert table.to_numpy().tolist() == [[name, check.flagged, check.reading] for name, check in checks.items()]
    assert set(table.flagged) == {True, False}
