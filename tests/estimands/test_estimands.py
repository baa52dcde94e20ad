import numpy as np
import pytest

import ltdr_bridge as ltdr
from tests.support import Fixed, close, cohort, estimates, quick_fit, random_cohort

WITH_ERRORS = ["dr", "dr_published", "ipw_q", "cw", "product_limit", "naive"]
COLUMNS = ["estimate", "se", "lower", "upper"]


@pytest.mark.parametrize("bootstrap", [0, 20])
def test_survival_and_rmst_are_means(bootstrap):
    fit = quick_fit(cohort(), methods=WITH_ERRORS, bootstrap=bootstrap, random_state=0)
    close(fit.mean(lambda t: t > 3)[COLUMNS], fit.survival(3)[COLUMNS])
    close(fit.mean(lambda t: min(t, 4))[COLUMNS], fit.rmst(4)[COLUMNS])


def test_without_truncation_the_estimands_are_those_of_the_sample():
    data = random_cohort(0, 101, censored=False).assign(entry=0)
    fit = quick_fit(data, methods="product_limit")
    mean = fit.mean(lambda t: t)
    close([mean.estimate[0], mean.se[0]], [data.exit.mean(), data.exit.std(ddof=0) / np.sqrt(101)])
    close(fit.quantile(0.5).estimate, data.exit.median())
    share = (data.exit > 3).mean()
    se = np.sqrt(share * (1 - share) / 101)
    table = quick_fit(data, methods="product_limit", level=0.9, interval="normal").survival(3)
    close(table[COLUMNS].iloc[0], [share, se, share - 1.6448536270 * se, share + 1.6448536270 * se])


def test_the_limits_of_a_quantile_are_where_the_limits_of_the_curve_cross():
    fit = quick_fit(cohort(), monotone=True)
    curve, median = fit.survival(), fit.quantile(0.5).iloc[0]
    for column in ("lower", "estimate", "upper"):
        assert median[column] == curve.time[curve[column] <= 0.5].min()


def test_monotone_is_the_isotonic_projection_and_intervals_stay_in_range():
    from sklearn.isotonic import IsotonicRegression

    data = cohort("short_follow_up")
    times = np.unique(data.exit[data.event == 1])
    wrong = Fixed(times[::30], lambda X, t: np.exp(-np.outer(np.exp(2 * X.z1), t) / 3))
    raw = estimates(quick_fit(data, event_model=wrong), times)
    fit = quick_fit(data, event_model=wrong, monotone=True)
    assert (np.diff(raw) > 0).any()
    close(
        estimates(fit, times),
        IsotonicRegression(increasing=False, y_min=0, y_max=1).fit_transform(times, raw),
    )
    assert fit.survival().lower.min() == 0 and fit.survival().upper.max() == 1


def test_questions_beyond_the_data_are_answered_with_a_warning():
    fit = quick_fit(cohort().assign(event=lambda d: d.event * (d.exit < 3.5), exit=lambda d: d.exit.clip(upper=4.6)))
    with pytest.warns(ltdr.LTDRWarning, match="Time 50 is beyond the data, which end at 4.6"):
        close(estimates(fit, [50]), estimates(fit, [4.6]))
    with pytest.warns(ltdr.LTDRWarning, match="before the data begin"):
        close(fit.survival(-1)[COLUMNS].iloc[0], [1, 0, 1, 1])
    with pytest.warns(ltdr.LTDRWarning, match="0.9 quantile of dr lies beyond the data"):
        assert np.isnan(fit.quantile(0.9).estimate[0])
    with pytest.warns(ltdr.LTDRWarning, match=f"leaves {estimates(fit, [4.6])[0]:.1%} of the population alive"):
        close(fit.mean(lambda t: t).estimate, fit.rmst(4.6).estimate)
    assert "beyond the data" not in " ".join(fit.warnings) + fit.summary()
    assert "beyond the data" in fit.summary([50])


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.survival([np.nan]),
        lambda fit: fit.survival("soon"),
        lambda fit: fit.rmst(np.inf),
        lambda fit: fit.quantile(50),
        lambda fit: fit.mean(3),
        lambda fit: fit.mean(lambda t: np.log(t - 3)),
    ],
)
def test_bad_questions(ask):
    with pytest.raises(ltdr.DataError):
        ask(quick_fit(cohort()))


def test_a_replicate_of_zero_leaves_a_ratio_its_error_by_the_delta_method():
    from ltdr_bridge.inference.quantity import Quantity

    rows = np.array([[0.0, 0.1], [0.2, 0.2], [0.4, 0.4]])
    found = Quantity.of(np.array([0.2, 0.2]), None, rows - 0.2, 10, np.arange(3)).logged()
    np.testing.assert_allclose(found.se, [0.2 / 0.2, np.log(2)])
