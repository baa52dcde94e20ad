"""Bands and plots of differences, and how a sensitivity analysis is shown."""

import numpy as np
import pytest
from scipy import stats

import ltdr_bridge as ltdr
from ltdr_bridge.report.style import offscreen_axes
from tests.support import close, cohort, quick_fit

DATA = cohort("treated")


@pytest.mark.parametrize("options", [{"treatment": "arm"}, {"by": "arm"}, {"treatment": "arm", "bootstrap": 20}])
def test_a_band_widens_the_pointwise_intervals_by_one_factor(options):
    fit = quick_fit(DATA, **options, random_state=0)
    band = fit.difference_band(reference=1)
    pointwise = fit.survival_difference(band.time, reference=1)
    assert list(band) == list(pointwise)[:-1]
    close(band[["estimate", "se"]], pointwise[["estimate", "se"]])
    widths = (band.upper - band.estimate) / band.se
    assert np.ptp(widths) < 1e-9 and 2.3 < widths[0] < stats.norm.isf(0.025 / len(band))


def test_the_width_is_that_of_the_normal_maximum():
    """With two event times and no censoring, the groups' curves are multinomial shares."""
    data = DATA.assign(entry=0, exit=np.digitize(DATA.exit, np.quantile(DATA.exit, [0.3, 0.6])) + 1, event=1)
    band = quick_fit(data, by="arm", methods="naive", covariates=None, random_state=0).difference_band(
        1, 2, draws=10**5
    )
    covariance = sum(np.cov([own.exit > 1, own.exit > 2], ddof=0) / len(own) for _, own in data.groupby("arm"))
    margin = (band.upper - band.estimate).to_numpy()
    inside = stats.multivariate_normal(cov=covariance).cdf(margin, lower_limit=-margin)
    assert inside == pytest.approx(0.95, abs=0.003)


def test_the_plot_shows_the_difference_and_its_band():
    fit = quick_fit(cohort("two_causes"), causes=[1, 2], treatment="z2", covariates="z1", random_state=0)
    lines = fit.plot_difference(offscreen_axes()[1], band=True, incidence=True).lines
    close(lines[3].get_ydata(), fit.incidence_difference(lines[3].get_xdata()).query("cause == 2").estimate)
    close(lines[4].get_ydata(), fit.difference_band(incidence=True).query("cause == 2").lower)


def test_sensitivity_is_drawn_against_the_ratio_that_varies_and_reaches_the_report(tmp_path):
    fit = quick_fit(DATA, treatment="arm")
    for difference in (False, True):
        table = fit.sensitivity(3, {0: [2, 1, 0.5]}, difference=difference, bootstrap=0)
        line = fit.plot_sensitivity(table, offscreen_axes()[1]).lines[not difference]
        close(line.get_xydata(), np.column_stack(([0.5, 1, 2], table.query("group == 1").estimate[::-1])))
    assert f"{table.estimate[0]:.4f}" in fit.summary(sensitivity=table).split("Sensitivity of")[1]
    fit.to_html(tmp_path / "a.html", sensitivity=table)
    page = (tmp_path / "a.html").read_text()
    assert all(text in page for text in ('alt="Sensitivity to', 'alt="Differences in', "<th>tipping_ratio"))
    with pytest.raises(ltdr.DataError, match="table that sensitivity returned"):
        fit.summary(sensitivity=[0.5, 2])
    with pytest.raises(ltdr.DataError, match="needs groups"):
        quick_fit(DATA).difference_band()
