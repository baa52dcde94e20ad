"""Every column of every table of a fit, against R, a closed form or a slow calculation."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ltdr_bridge as ltdr
from tests.by_hand import COLUMNS, ByHand, difference, row, z_of
from tests.support import close, cohort, quick_fit, random_cohort

DATA = cohort().assign(arm=np.resize(["a", "b", "c"], 300))
SLOW = ByHand(DATA)
ARMS = {arm: DATA[DATA.arm == arm] for arm in "abc"}
KINDS = [("normal", 0.95), ("normal", 0.8), ("logit", 0.95), ("logit", 0.8)]

# survival 3.5.3: survfit(Surv(entry, exit, event) ~ 1, id = 1:300, robust = TRUE, conf.int = 0.8), at times 2, 3, 4.
R_SURVIVAL = [[0.895202673626, 0.0248668469289], [0.615767305993, 0.0352848707271], [0.267740991055, 0.0293916617844]]
R_LIMITS = {
    "normal": [[0.863334527015, 0.927070820238], [0.570547924673, 0.660986687313], [0.230074060882, 0.305407921229]],
    "logit": [[0.858796508828, 0.923063229653], [0.569668184109, 0.659876546387], [0.231788851856, 0.307040762440]],
}
R_QUANTILES = [[2.625, 2.38842773438, 2.71777343750], [3.33496093750, 3.19189453125, 3.46997070312]]


def product_limit(data=DATA, **options):
    return quick_fit(data, covariates=None, methods="product_limit", **options)


def discounted(time):
    return 2 + 3 * np.exp(-min(time, 4))


@pytest.mark.parametrize("interval", ["normal", "logit"])
def test_survival_quantiles_and_the_restricted_mean_match_r(interval):
    fit = product_limit(interval=interval, level=0.8)
    close(fit.survival([2, 3, 4])[COLUMNS], np.hstack([R_SURVIVAL, R_LIMITS[interval]]))
    close(fit.quantile([0.25, 0.5])[["estimate", "lower", "upper"]], R_QUANTILES)
    close(fit.rmst(4).estimate, 3.1731555361799)


@pytest.mark.parametrize(("interval", "level"), KINDS)
def test_each_estimand_with_each_interval(interval, level):
    fit, first = product_limit(interval=interval, level=level), DATA.entry.min()
    times = [4, SLOW.times[50], 2]
    close(fit.survival(times)[COLUMNS], [row(*SLOW.survival(t), level, interval) for t in times])
    close(fit.rmst(times)[COLUMNS], [row(*SLOW.rmst(t), level, interval, first, t) for t in times])
    close(fit.quantile([0.7, 0.25])[COLUMNS], [SLOW.quantile(q, level, interval) for q in (0.7, 0.25)])
    close(fit.quantile()[COLUMNS], [SLOW.quantile(0.5, level, interval)])
    expected = row(*SLOW.mean(discounted), level, interval, discounted(4), discounted(first))
    close(fit.mean(discounted)[COLUMNS], [expected])
    assert list(fit.survival(times).time) == list(fit.rmst(times).time) == times
    assert list(fit.quantile([0.7, 0.25])["quantile"]) == [0.7, 0.25]


def test_the_whole_curve_runs_from_the_first_entry_through_each_event_to_the_last_exit():
    times = np.unique([DATA.entry.min(), *SLOW.times, DATA.exit.max()])
    table = product_limit().survival()
    close(table.time, times)
    close(table[COLUMNS], [row(*SLOW.survival(t)) for t in times], 1e-7)


def test_a_quantile_is_the_first_time_that_the_share_is_reached():
    data = pd.DataFrame({"entry": 0, "exit": np.arange(1.0, 11), "event": 1})
    close(product_limit(data).quantile([0.1, 0.3, 0.5, 0.51, 0.7]).estimate, [1, 3, 5, 6, 7])


def test_survivors_count_at_infinity_where_nu_is_finite_there():
    data = DATA.assign(event=DATA.event * (DATA.exit < 4))

    def nu(time):
        return np.exp(-time)

    close(product_limit(data).mean(nu)[["estimate", "se"]], [ByHand(data).mean(nu)])


COMPLETE = random_cohort(0, 100, censored=False).assign(entry=0)


def test_bootstrap_intervals_are_those_of_resampling_a_mean():
    """The tolerances are about three Monte Carlo errors of 1,000 replicates."""
    fit = product_limit(COMPLETE, bootstrap=1000, interval="percentile", level=0.8)
    share = (COMPLETE.exit > 3).mean()
    found = fit.survival(3).iloc[0]
    assert found.se == pytest.approx(np.sqrt(share * (1 - share) / 100), rel=0.07)
    close([found.lower, found.upper], stats.binom.ppf([0.1, 0.9], 100, share) / 100, 0.0111)
    lived = np.minimum(COMPLETE.exit, 4)
    means, found = np.random.default_rng(0).choice(lived, (20000, 100)).mean(axis=1), fit.rmst(4).iloc[0]
    assert found.se == pytest.approx(means.std(), rel=0.07)
    close([found.lower, found.upper], np.quantile(means, [0.1, 0.9]), 0.17 * means.std())


@pytest.mark.parametrize("level", [0.95, 0.6])
def test_two_replicates_fix_the_error_and_the_width_of_each_kind_of_interval(level):
    """Two values a distance d apart have the standard deviation d / sqrt(2), and percentiles level * d apart."""
    fits = {k: product_limit(bootstrap=2, interval=k, level=level) for k in ("percentile", "normal", "logit")}
    for name, low, high in (("survival", 0, 1), ("rmst", DATA.entry.min(), 3)):
        spread = getattr(fits["percentile"], name)(3).iloc[0]
        se = (spread.upper - spread.lower) / level / np.sqrt(2)
        assert se > 0
        for kind in ("normal", "logit"):
            expected = row(getattr(SLOW, name)(3)[0], se, level, kind, low, high)
            close(getattr(fits[kind], name)(3)[COLUMNS], [expected])


@pytest.mark.parametrize("level", [0.95, 0.7])
def test_both_limits_of_a_band_at_each_level(level):
    band = product_limit(level=level).band(2, 4, draws=4000)
    times = np.unique([2, *SLOW.times[(SLOW.times > 2) & (SLOW.times < 4)], 4])
    estimate, se = np.transpose([SLOW.survival(t) for t in times])
    close(band[["time", "estimate", "se"]], np.transpose([times, estimate, se]))
    influence = SLOW.influence(SLOW.curves[:, np.searchsorted(SLOW.times, times, side="right")])
    largest = np.abs(np.random.default_rng(1).normal(size=(10000, 300)) @ influence / se).max(axis=1)
    for limit, sign in ((band.lower, -1), (band.upper, 1)):
        widths = sign * (special.logit(limit) - special.logit(estimate)) * estimate * (1 - estimate) / se
        close(widths, widths[0], 1e-8)
        close(widths[0], np.quantile(largest, level), 0.1)


def test_a_band_spans_the_middle_of_the_event_times_and_is_never_narrower_than_the_intervals():
    fit = product_limit()
    close(fit.band().time.iloc[[0, -1]], np.sort(DATA.exit[DATA.event == 1])[[11, 200]])  # 5% and 95% of 0..211
    assert fit.band().equals(fit.band()) and not fit.band().equals(fit.band(draws=200))
    # Two replicates are each 0.71 standard deviations from their mean, far less than z.
    few = product_limit(bootstrap=2, interval="logit")
    close(few.band(3, 3)[COLUMNS], few.survival(3)[COLUMNS])


@pytest.mark.parametrize(("interval", "level"), KINDS[1:3])
def test_each_table_of_a_grouped_fit(interval, level):
    fit = product_limit(by="arm", interval=interval, level=level)
    slow = {arm: ByHand(rows) for arm, rows in ARMS.items()}
    first = {arm: rows.entry.min() for arm, rows in ARMS.items()}
    expected = {
        "survival": lambda arm, t: row(*slow[arm].survival(t), level, interval),
        "rmst": lambda arm, t: row(*slow[arm].rmst(t), level, interval, first[arm], t),
    }
    for name, of in expected.items():
        table = getattr(fit, name)([3, 4])
        assert list(table.group) == list("aabbcc")
        close(table[COLUMNS], [of(arm, t) for arm in "abc" for t in (3, 4)])
        for reference, base, others in ((None, "a", "bc"), ("b", "b", "ac")):
            table = getattr(fit, f"{name}_difference")([3, 4], reference)
            keys = [[arm, base, t] for arm in others for t in (3, 4)]
            assert table[["group", "reference", "time"]].to_numpy().tolist() == keys
            close(table[COLUMNS], [difference(of(arm, t), of(base, t), level) for arm, _, t in keys])
    quantiles = [slow[arm].quantile(q, level, interval) for arm in "abc" for q in (0.4, 0.7)]
    close(fit.quantile([0.4, 0.7])[COLUMNS], quantiles)
    means = [row(*slow[a].mean(discounted), level, interval, discounted(4), discounted(first[a])) for a in "abc"]
    close(fit.mean(discounted)[COLUMNS], means)
    own = pd.concat([part.band(2.5, 4, draws=200) for part in fit.groups.values()])
    close(fit.band(2.5, 4, draws=200)[["time", *COLUMNS]], own[["time", *COLUMNS]])


def test_a_difference_of_two_shares_has_the_textbook_interval():
    data = COMPLETE.assign(arm=np.arange(100) % 2)
    p0, p1 = (data.exit > 3).groupby(data.arm).mean()
    gap, se = p0 - p1, np.sqrt((p0 * (1 - p0) + p1 * (1 - p1)) / 50)
    fit = product_limit(data, by="arm", level=0.9)
    for reference in (1, "1"):
        close(fit.survival_difference(3, reference)[COLUMNS], [[gap, se, gap - z_of(0.9) * se, gap + z_of(0.9) * se]])
    with pytest.raises(ltdr.DataError, match="reference must be one of"):
        fit.survival_difference(3, 2)
