"""Tables for a paper, the methods paragraph, and the layout of the report."""

import html
import pickle
import re
import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.report.text import as_html
from tests.by_hand import ByHand, row
from tests.support import cohort, quick_fit

DATA = cohort().assign(arm=np.resize(["a", "b"], 300))
AWKWARD = ["=1+1", "[5% & $x_1^2$] #{~}", r"\input{x} <b>", "a--b ≥ β\x0b"]


def test_estimates_stand_with_their_limits_and_level():
    fit = quick_fit(DATA, methods="product_limit", level=0.8)
    estimate, _, lower, upper = row(*ByHand(DATA).survival(3), 0.8)
    table = ltdr.paper_table(fit.survival(3))
    assert table.to_dict("list") == {
        "Time": ["3"],
        "Estimate (80% CI)": [f"{estimate:.3f} ({lower:.3f} to {upper:.3f})"],
    }
    shown = ltdr.paper_table(fit.survival([2, 3]).tail(1), percent=True, digits=0)["Estimate, % (80% CI)"][0]
    assert shown == f"{100 * estimate:.0f} ({100 * lower:.0f} to {100 * upper:.0f})"
    assert "Estimate (80% band)" in ltdr.paper_table(fit.band())
    cut = quick_fit(DATA.assign(event=DATA.event * (DATA.exit < 3)))
    assert ltdr.paper_table(cut.quantile(0.99)).iloc[0, 1].startswith("not reached")


def test_signs_and_p_values():
    given = pd.DataFrame({"estimate": [-0.0001, -1.26], "lower": [-0.3, -1.5], "upper": [0.3, -1], "p": [0.999, 1e-9]})
    assert ltdr.paper_table(given).to_numpy().tolist() == [
        ["0.00 (−0.30 to 0.30)", ">0.99"],
        ["−1.26 (−1.50 to −1.00)", "<0.001"],
    ]


def test_a_ratio_is_never_paired_with_the_limits_of_its_logarithm():
    fit, X = quick_fit(DATA, by="arm"), DATA[["z1", "z2"]]
    regression, cox = fit.regression(["arm", "z1"], "hazard", 4), ltdr.Cox().fit(X, DATA).coefficients()
    for table in (regression, cox):
        last = table.iloc[-1]
        expected = np.exp(last.coef + np.array([0, -1.96, 1.96]) * last.se)
        cell = ltdr.paper_table(table, digits=3).filter(like="Hazard ratio").iloc[-1, 0]
        np.testing.assert_allclose(np.array(re.findall(r"[\d.]+", cell), dtype=float), expected, atol=1e-3)
    assert ltdr.paper_table(regression).iloc[0].tolist() == ["arm[a] (reference)", "1", ""]
    for ratios in (regression, fit.hazard_ratio(), fit.compare("risk", 3, ratio=True), fit.rmst_difference(3)):
        with pytest.raises(ltdr.DataError, match="percent"):
            ltdr.paper_table(ratios, percent=True)
    with pytest.raises(ltdr.DataError, match="those of the hazard ratio"):
        ltdr.paper_table(cox[["coef", "lower", "upper"]])


def test_rows_keep_their_subjects_and_methods():
    fit, rows = quick_fit(DATA, methods=["dr", "naive"]), DATA.loc[[5, 100]]
    predicted = fit.predict_survival(rows, [3])
    shown = [f"{100 * value:.1f}" for value in predicted[3]]
    assert ltdr.paper_table(predicted, percent=True).to_dict("list") == {"Row": ["5", "100"], "Time 3, %": shown}
    assert list(ltdr.paper_table(fit.predict_incidence(rows, [3]))) == ["Row", "event at time 3"]
    assert list(ltdr.paper_table(fit.survival(3).tail(1)).iloc[0, :2]) == ["naive", "3"]


def test_the_description_has_a_column_for_each_group():
    table = ltdr.paper_table(quick_fit(DATA, by="arm").describe()).set_index("Characteristic")
    own = DATA[DATA.arm == "b"]
    assert list(table) == [f"{who}, {kind}" for who in ("All", "arm = a", "arm = b") for kind in ("seen", "population")]
    assert table.loc["z1, mean (SD)", "arm = b, seen"].replace("−", "-") == f"{own.z1.mean():.2f} ({own.z1.std():.2f})"
    assert table.loc["z2: 0.5", "arm = b, seen"] == f"{(own.z2 > 0).sum()} ({(own.z2 > 0).mean():.1%})"


def test_labels_stay_text_in_every_file(tmp_path):
    table = pd.DataFrame({"Label": AWKWARD, "50% <i>": "x"})
    for suffix in ("docx", "tex", "html", "csv"):
        assert ltdr.paper_table(table, tmp_path / f"t.{suffix}").equals(table)
    expected = [*AWKWARD[:3], "a--b ≥ β"]
    document = ElementTree.fromstring(zipfile.ZipFile(tmp_path / "t.docx").read("word/document.xml"))
    assert [node.text for node in document.iterfind(".//{*}t")][2::2] == expected
    cells = re.findall(r"<td>([^<]*)</td>", (tmp_path / "t.html").read_text(encoding="utf-8"))
    assert list(map(html.unescape, cells[::2])) == expected
    assert list(pd.read_csv(tmp_path / "t.csv").Label) == ["'=1+1", *expected[1:]]
    assert (tmp_path / "t.tex").read_text(encoding="utf-8").splitlines()[5:8] == [
        r"{[}5\% \& \$x\_1\textasciicircum{}2\$] \#\{\textasciitilde{}\} & x \\",
        r"\textbackslash{}input\{x\} \textless{}b\textgreater{} & x \\",
        r"a-{}-b $\geq$ $\beta$ & x \\",
    ]
    with pytest.raises(ltdr.DataError, match=r"\.docx, \.tex"):
        ltdr.paper_table(table, tmp_path / "t.doc")


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {},
            ["doubly robust", "Cox model on z1 and z2", "influence curve", "only after entry", "2208.06836"],
            ["bootstrap", "forest", "imputed 3"],
        ),
        (
            {"methods": "product_limit", "event": None},
            ["Kaplan-Meier", "unrelated to the event"],
            ["Cox", "censoring", "[1]"],
        ),
        (
            {"bootstrap": 7, "interval": "percentile", "level": 0.9},
            ["90% confidence intervals are percentile intervals from 7 bootstrap"],
            ["influence"],
        ),
        (
            {"event_model": ltdr.RelativeRiskForest(3), "folds": 2},
            ["event time by a relative risk forest [2] (n_estimators=3)", "2 folds", "[2] Yao"],
            [],
        ),
        (
            {"treatment": "arm", "target": "b", "treatment_covariates": "z2"},
            ["population of the group arm = b", "regression on z2.", "confounder"],
            ["separately"],
        ),
        (
            {"by": "arm", "start": 2, "sample_weight": "w", "cluster": "family"},
            ["separately by arm", "at time 2.", "weights (w) and clusters (family)"],
            ["confounder"],
        ),
        (
            {"covariates": "bs(gappy, df=3)", "missing": "impute", "imputations": 3},
            ["on bs(gappy, df=3)", "gappy (30)", "imputed 3 times", "t intervals"],
            ["exclusion"],
        ),
        (
            {"population": "enrolled", "censoring": "before_entry"},
            ["those who enrolled", "could precede entry"],
            ["source population"],
        ),
        (
            {"methods": ["product_limit", "dr"], "treatment": "arm"},
            ["unrelated to the event"],
            ["augmented", "given the", "source"],
        ),
        ({"methods": "reg_t1", "trim": 0}, ["No confidence intervals"], ["Wald", "bounded"]),
    ],
)
def test_the_paragraph_says_what_was_done(options, said, unsaid):
    data = DATA.assign(w=1 + DATA.index % 3, family=DATA.index // 4, gappy=DATA.z1.mask(DATA.index % 10 == 0))
    text = quick_fit(data, random_state=77, **options).methods_paragraph()
    assert [part for part in (*said, f"ltdr_bridge {ltdr.__version__}", "seed 77") if part not in text] == []
    assert [part for part in unsaid if part in text] == []


def test_the_paragraph_names_the_version_that_made_the_fit(monkeypatch):
    stored = pickle.dumps(quick_fit(DATA, by="arm"))
    monkeypatch.setattr("ltdr_bridge.results.record.__version__", "9.9")
    for fit in (pickle.loads(stored), pickle.loads(stored).groups["a"]):
        assert f"ltdr_bridge {ltdr.__version__}" in fit.methods_paragraph()


def test_the_report_has_contents_and_folds_what_passed_and_a_verdict_names_its_group(tmp_path):
    data = DATA.assign(event=DATA.event * ((DATA.exit < 3.5) | (DATA.arm == "a")))
    fit = quick_fit(data, by="arm", methods="ipw_q", start=1)
    fit.to_html(tmp_path / "a.html", [3])
    page, checks = (tmp_path / "a.html").read_text(encoding="utf-8"), fit.diagnostics().values()
    sections = re.findall(r'<h2 id="(\w+)"', page)
    assert re.findall(r'<li><a href="#(\w+)"', page) == sections and sections[:2] == ["answer", "limits"]
    answer, limits = page.split("<h2")[1:3]
    assert (
        f">{100 * fit.survival(3).estimate[1]:.0f}" in answer or f">{100 * fit.survival(3).estimate[1]:.1f}" in answer
    )
    grave = re.findall(r"<li>(.*?)</li>", limits.split("</div>")[0])
    assert "can make this answer wrong" in answer and grave and all(item.startswith("arm = ") for item in grave)
    folded = set(map(html.unescape, re.findall("<summary>(.*?)</summary>", page)[1:]))
    assert folded == {check.title for check in checks if not check.flagged}
    assert html.escape(fit.methods_paragraph().split("\n")[0]) in page


def test_numbers_are_shown_without_their_noise():
    table = pd.DataFrame({"end": [992 / 12, 2008.125], "after": [-8.9e-16, 0], "gap": [-1e-7, 1.0], "p": [3e-17, 0.5]})
    cells = re.findall("<td>(.*?)</td>", as_html(table))
    assert cells == ["82.667", "0.0000", "0.0000", "&lt;0.0001", "2008.125", "0.0000", "1.0000", "0.5"]


def test_a_notebook_gets_the_curve_and_opens_no_window():
    import matplotlib.pyplot as plt

    shown = quick_fit(DATA, by="arm")._repr_html_()
    assert shown.index("image/svg") < shown.index("<details>") < shown.index("Differences") and not plt.get_fignums()
