"""Every warning has a code, the manual explains each code, and a code reaches the reader once and whole."""

import ast
import html
import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.cli import for_terminal
from ltdr_bridge.errors import split_code
from ltdr_bridge.report.page import Page, without_subjects
from tests.support import DATA, ROOT, quick_fit
from tests.thin_starts import three_early

PAGE = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
HEADINGS = re.findall(r"^## (.*)", PAGE, re.M)
# These calls only hand on a code that they were given.
RELAYS = {
    ("errors.py", "warnings.warn"),
    ("errors.py", "coded"),
    ("report/page.py", "coded"),
    ("results/pooling.py", "coded"),
}


def code_arguments():
    """The place of each call that makes a warning, and its code as a node, or None."""
    package = ROOT / "ltdr_bridge"
    for path in sorted(package.rglob("*.py")):
        file = path.relative_to(package).as_posix()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            name = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
            if name.split(".")[-1] in ("warn", "coded") and (file, name) not in RELAYS:
                given = [*node.args[1:], *(word.value for word in node.keywords if word.arg == "code")]
                yield f"{file}:{node.lineno}", given[0] if given else None


def is_code(node):
    if isinstance(node, ast.Attribute):
        return node.attr == "code"
    return isinstance(node, ast.Constant) and bool(re.fullmatch(r"[a-z]+(-[a-z]+)*", str(node.value)))


def test_every_warning_has_a_code():
    assert [place for place, node in code_arguments() if not is_code(node)] == []


def test_the_manual_has_a_section_for_each_code_and_no_other():
    assert {node.value for _, node in code_arguments() if isinstance(node, ast.Constant)} == set(HEADINGS)


def test_the_sections_are_in_alphabetical_order():
    assert sorted(set(HEADINGS)) == HEADINGS


def test_the_command_line_rewrites_options_but_no_code():
    for code in HEADINGS:
        assert for_terminal(f"Use start=3. [{code}]") == f"Use --start 3. [{code}]"


@pytest.mark.parametrize(
    ("labels", "rest"), [("(4, 'Ann (2)') without a group.", " without a group."), ("(O'Neil) without a group.", "")]
)
def test_hiding_the_subjects_keeps_the_code(labels, rest):
    page = Page([f"Dropped 2 rows {labels} [rows-dropped]", f"Dropped 2 rows {labels}"], [], {}, [], [], [], [], [])
    assert without_subjects(page).warnings == [f"Dropped 2 rows{rest} [rows-dropped]", f"Dropped 2 rows{rest}"]


def test_the_filter_in_the_manual_silences_one_code_and_the_fit_keeps_it():
    data = three_early(300, 0)
    data.loc[data.index[-1], "exit"] = np.nan
    pattern = re.search(r'filterwarnings\("ignore", r"(.*?)"', PAGE)[1].replace("same-day-exit", "thin-start")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", pattern, ltdr.LTDRWarning)
        fit = quick_fit(data, covariates=[], invalid="drop")
    kept = {split_code(message)[1] for message in fit.warnings}
    assert kept >= {"thin-start", "rows-dropped"}
    assert {item.message.code for item in caught if item.category is ltdr.LTDRWarning} == kept - {"thin-start"}


@pytest.mark.parametrize(("code", "check"), [("thin-start", "at_risk"), ("poor-overlap", "trim")])
def test_a_warning_that_is_also_a_reading_is_short_and_has_its_code_once(code, check, tmp_path):
    if code == "thin-start":
        fit = quick_fit(three_early(300, 0), covariates=[])
    else:
        fit = quick_fit(pd.read_csv(DATA / "cases" / "birth_year_covariate.csv"), covariates=["z", "x", "birth_year"])
    (text,) = [text for text, own in map(split_code, fit.warnings) if own == code]
    reading = fit.diagnostics(draws=100)[check].reading
    assert len(text.split()) <= 75 and reading in text and code not in text
    fit.to_html(tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert page.count(f"[{code}]") == 1 and page.split('<h2 id="cohort">')[0].count(reading) == 1


def test_codes_reach_standard_error_and_json(tmp_path, ltdr_command):
    three_early(300, 0).to_csv(tmp_path / "cohort.csv", index=False)
    status, printed, errors = ltdr_command(
        "estimate", tmp_path / "cohort.csv", "--event", "event", "--bootstrap", 0, "--format", "json"
    )
    assert status == 0, errors
    assert errors.count("[thin-start]") == 1
    assert "thin-start" in [split_code(message)[1] for message in json.loads(printed)["warnings"]]
