import io

import numpy as np
import pandas as pd
import pytest
from scipy import special

import ltdr_bridge as ltdr
from tests.support import close, cohort, estimates, quick_fit, random_cohort


def critical_value(band):
    widths = (special.logit(band.upper) - special.logit(band.estimate)) * band.estimate * (1 - band.estimate) / band.se
    close(widths, widths.iloc[0], 1e-6)
    return widths.iloc[0]


@pytest.mark.parametrize(
    "options",
    [{"methods": "dr"}, {"methods": "dr_published"}, {"methods": "naive"}, {"bootstrap": 2000, "methods": "naive"}],
)
def test_without_truncation_the_band_is_that_of_a_brownian_bridge(options):
    data = random_cohort(0, 300, censored=False).assign(entry=0)
    fit = quick_fit(data, covariates=None, event_model="product_limit", random_state=0, **options)
    band = fit.band(*np.sort(data.exit)[[59, 239]], draws=4000)
    steps = np.cumsum(np.random.default_rng(1).normal(size=(20000, 300)), axis=1) / np.sqrt(300)
    share = np.arange(60, 241) / 300
    bridge = (steps[:, 59:240] - share * steps[:, -1:]) / np.sqrt(share * (1 - share))
    close(critical_value(band), np.quantile(np.abs(bridge).max(axis=1), 0.95), 0.1)


def test_a_band_at_one_time_is_a_pointwise_interval():
    close(critical_value(quick_fit(cohort(), random_state=0).band(3, 3, draws=20000)), 1.96, 0.04)
    with pytest.raises(ltdr.DataError, match="must not be after"):
        quick_fit(cohort()).band(4, 3)


GROUPS = cohort().assign(arm=lambda d: np.where(d.z2 > 0, "high", "low"))


@pytest.mark.parametrize("covariates", [["z1"], ["z1", "arm"], "z1 + C(arm)"])
def test_groups_are_separate_fits(covariates):
    folds = np.arange(300) % 3
    options = {"start": 1.5, "interval": "normal"}
    fit = quick_fit(GROUPS, by="arm", covariates=covariates, folds=folds, **options)
    high, low = (
        quick_fit(GROUPS[rows], covariates=["z1"], folds=folds[rows], **options)
        for rows in (GROUPS.z2 > 0, GROUPS.z2 < 0)
    )
    close(estimates(fit), [*estimates(high), *estimates(low)])
    assert fit.survival(3).group.tolist() == ["high", "low"] and fit.n_subjects == high.n_subjects + low.n_subjects
    for name in ("survival", "rmst"):
        a, b = getattr(high, name)(3).iloc[0], getattr(low, name)(3).iloc[0]
        row = getattr(fit, f"{name}_difference")(3, reference="low").iloc[0]
        gap, se = a.estimate - b.estimate, np.hypot(a.se, b.se)
        close([row.estimate, row.se, row.lower], [gap, se, gap - 1.959963985 * se], 1e-8)


def test_group_problems_name_the_group():
    with pytest.warns(ltdr.LTDRWarning, match="conditional on survival to different times.*start=2"):
        quick_fit(GROUPS.query("arm == 'low' or entry > 2"), by="arm", covariates=["z1"])
    with pytest.warns(ltdr.LTDRWarning, match="arm = high: 'z2' does not vary in this group"):
        quick_fit(GROUPS, by="arm")
    with pytest.raises(ltdr.DataError, match=r"'arm' is missing in 1 row \(4\)"):
        quick_fit(GROUPS.assign(arm=GROUPS.arm.mask(GROUPS.index == 4)), by="arm")
    with pytest.raises(ltdr.DataError, match="needs groups"):
        quick_fit(GROUPS).rmst_difference(3)


def test_the_command_with_hostile_labels(ltdr_command, tmp_path):
    labels = {"high": "=HYPERLINK(1)", "low": "<script>$\\frac{$"}
    GROUPS.assign(arm=GROUPS.arm.map(labels)).rename(columns={"z1": "<b>$x^$"}).to_csv(tmp_path / "a.csv", index=False)
    flags = [
        "--event",
        "event",
        "--covariates",
        "<b>$x^$",
        "--by",
        "arm",
        "--times",
        3,
        "--rmst",
        4,
        "--bootstrap",
        0,
        "--seed",
        77,
    ]
    status, out, _ = ltdr_command(
        "estimate", tmp_path / "a.csv", *flags, "--format", "csv", "--band", "--report", tmp_path / "a.html"
    )
    table, page = pd.read_csv(io.StringIO(out)), (tmp_path / "a.html").read_text(encoding="utf-8")
    assert status == 0 and set(table.group) == {"'=HYPERLINK(1)", labels["low"]}
    assert set(table.estimand) == {"survival", "band", "survival_difference", "rmst", "rmst_difference"}
    assert "<script" not in page and "<b>" not in page and "&lt;b&gt;$x^$" in page
    assert page.count('src="data:image/svg+xml') == page.count("src=") == 31
    assert page.count("href") == page.count('href="#')
    assert all(part in page for part in (">77<", ltdr.__version__, "a.csv", f"{table.estimate[0]:.4f}"))
