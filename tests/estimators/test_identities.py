"""Equalities that follow from the algebra, whatever the data."""

import numpy as np
import pandas as pd
from hypothesis import given, reject
from hypothesis import strategies as st

import ltdr_bridge as ltdr
from tests.support import Fixed, close, estimates, quick_fit, random_cohort

SEEDS = st.integers(0, 10**6)
TIMES = np.linspace(0.3, 4.9, 9)
DESIGNS = st.sampled_from(["after_entry", "before_entry"])
FLAT = Fixed([], lambda X, times: 1.0)


def halves(fit, column="estimate"):
    return estimates(fit, TIMES, column).reshape(2, -1)


@given(SEEDS, st.booleans(), st.sampled_from([None, 3]))
def test_dr_is_the_published_estimator_without_censoring_or_trim(seed, tied, folds):
    data = random_cohort(seed, tied=tied, censored=False)
    try:
        fit = quick_fit(data, methods=["dr", "dr_published"], trim=0, folds=folds, random_state=seed)
    except ltdr.DataError as error:  # without a trim, one held-out subject can outweigh all the others
        assert folds and "do not add up" in str(error)
        reject()
    close(*halves(fit), 1e-8)


@given(SEEDS, st.booleans(), st.booleans(), DESIGNS)
def test_dr_is_the_product_limit_curve_without_covariates(seed, tied, censored, censoring):
    data = random_cohort(seed, tied=tied, censored=censored)
    models = {"event_model": "product_limit", "entry_model": "product_limit"}
    fit = quick_fit(data, covariates=None, methods=["dr", "product_limit"], trim=0, censoring=censoring, **models)
    close(*halves(fit))


@given(SEEDS, st.booleans(), st.booleans(), DESIGNS)
def test_degenerate_models_leave_the_singly_robust_estimators(seed, tied, censored, censoring):
    data = random_cohort(seed, tied=tied, censored=censored)
    close(*halves(quick_fit(data, methods=["dr_published", "ipw_q"], event_model=FLAT, censoring=censoring)))
    close(*halves(quick_fit(data, methods=["dr_published", "reg_t1"], entry_model=FLAT, censoring=censoring)))


@given(SEEDS, st.booleans(), DESIGNS, st.sampled_from([1e-9, 0.1, 365.25]), st.sampled_from([-7.3, 0, 2000.1]))
def test_order_units_origin_and_scale_change_nothing(seed, tied, censoring, unit, shift):
    data = random_cohort(seed, tied=tied)
    other = data.sample(frac=1, random_state=seed)
    other = other.assign(entry=(other.entry + shift) * unit, exit=(other.exit + shift) * unit, z1=other.z1 * 1e6 + 3e6)
    before, after = (quick_fit(rows, methods="all", censoring=censoring) for rows in (data, other))
    close(estimates(after, (TIMES + shift) * unit), estimates(before, TIMES), 1e-7)


def test_rounding_noise_counts_as_a_tie():
    data = random_cohort(1, 200, tied=True)
    noise = np.random.default_rng(0).normal(0, 1e-12, (200, 2))
    noisy = data.assign(entry=data.entry + noise[:, 0], exit=data.exit + noise[:, 1])
    close(estimates(quick_fit(noisy, methods="all")), estimates(quick_fit(data, methods="all")))


@given(SEEDS, st.booleans(), st.booleans(), DESIGNS)
def test_start_gives_the_ratio_of_the_curve_to_its_value_there(seed, tied, censored, censoring):
    data, times = random_cohort(seed, tied=tied, censored=censored), [1.5, 2.2, 3.1]
    whole, later = (quick_fit(data, methods="all", censoring=censoring, trim=0, start=s) for s in (None, 1.5))
    curves = estimates(whole, times).reshape(-1, 3)
    close(estimates(later, times), (curves / curves[:, :1]).ravel(), 1e-7)


def test_the_error_with_a_start_is_that_of_the_ratio():
    data = random_cohort(2, 200)
    whole, later = quick_fit(data, trim=0), quick_fit(data, trim=0, start=1.5)
    at_start, at_3 = estimates(whole, [1.5, 3])
    linearised = whole.mean(lambda t: ((t > 3) - at_3 / at_start * (t > 1.5)) / at_start)
    close(later.survival(3).se, linearised.se)


def test_ten_rows_by_hand():
    """Six enter at 0 and four at 1; the events are at 1, 2 and 3.

    time  at risk  events  hazard  S
      1      6       2      1/3   2/3
      2      8       4      1/2   1/3
      3      4       4       1     0

    In reversed time, 4 of the 8 with exit > 1 entered at 1, so G(0) = 1/2 and G(1) = 1.
    Only time 1 has G(t-) < 1, where d = (event - 1/3) / (2/3 * 1/2) is 2 or -1, and W = 1 + d / 2.
    """
    data = pd.DataFrame({"entry": [0] * 6 + [1] * 4, "exit": [1, 1, 2, 2, 3, 3, 2, 2, 3, 3]})
    models = {"event_model": "product_limit", "entry_model": "product_limit"}
    fit = ltdr.fit(data, event=None, methods="all", bootstrap=0, trim=0, **models)
    close(fit.models["event"][0].survival_, [2 / 3, 1 / 3, 0])
    close(fit.models["entry"][0].predict_survival(None, [-1, 0]), [[1 / 2, 1 / 2]])
    close(fit.weights, [2, 2, 0.5, 0.5, 0.5, 0.5, 1.5, 1.5, 1.5, 1.5])
    close([fit.share_truncated, fit.effective_sample_size], [1 - 10 / 12, 12**2 / 18])
    close(estimates(fit, [1, 2, 3]), [2 / 3, 1 / 3, 0] * 7 + [0.8, 0.4, 0])
    # N(1) is 0 for the first two and 1 for the rest, so N - 2W/3 is -4/3, 2/3 and 0.
    close(estimates(fit, [1], "se")[:2], np.sqrt(2 * 16 / 9 + 4 * 4 / 9) / 12)
    close(fit.rmst(2.5).estimate[0], 1 + 2 / 3 + 0.5 / 3)
    close(fit.mean(lambda t: t**2).estimate[0], (1 + 4 + 9) / 3)
    close(fit.quantile([1 / 3, 0.5, 0.9]).estimate[:3], [1, 2, 3])
    # The automatic trim: 1 / S(entry) sums to 6 + 4 * 1.5.
    automatic = ltdr.fit(data, event=None, bootstrap=0, **models)
    assert f"at {10 / 12 / np.sqrt(10):.3g}" in automatic.summary()
