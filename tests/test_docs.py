"""The examples of each page run in order, in an empty folder. Blocks marked `sh` or `r` are only shown."""

import inspect
import re
import shlex
import subprocess

import pytest

import ltdr_bridge as ltdr
from tests.backends.support import need
from tests.reference_page import PAGE, reference
from tests.support import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def examples(page):
    return re.findall(r"^```(python|bash|text)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys, ltdr_command):
    if page.name in ("r.md", "reference.md"):
        need("survival")
    if page.name == "tutorial.md":
        need("survival")
        subprocess.run(["Rscript", "-e", 'write.csv(survival::flchain, "flchain.csv")'], cwd=tmp_path, check=True)
    monkeypatch.chdir(tmp_path)
    names, printed = {}, None
    for kind, code in examples(page):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif kind == "bash":
            for line in code.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                status, printed, errors = ltdr_command(*arguments)
                assert (program, status) == ("ltdr", 0), errors
        elif printed is not None:
            for line in code.splitlines():
                assert " ".join(line.removesuffix("...").split()) in " ".join(printed.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_nav_lists_every_page_once():
    nav = (ROOT / "mkdocs.yml").read_text(encoding="utf-8").partition("\nnav:")[2]
    listed = re.findall(r"^ *- .*?(\S+\.md)$", nav, re.M)
    assert sorted(listed) == sorted(page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md"))


def test_the_reference_is_that_of_the_docstrings():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run: python -m tests.reference_page"


@pytest.mark.parametrize("function", [ltdr.fit, ltdr.read_cohort])
def test_every_keyword_is_documented(function):
    heads = " ".join(re.findall(r"^\w[^:\n]*", inspect.getdoc(function).split("Parameters")[1], re.M))
    assert set(list(inspect.signature(function).parameters)[1:]) <= set(re.findall(r"\w+", heads))
