"""Values from a dense, literal implementation, and from the paper's application."""

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests import slow
from tests.support import CHANNING, EXPECTED, Fixed, close, cohort, estimates, quick_fit


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("method", ["dr", "dr_published", "ipw_q", "reg_t1", "reg_t2", "product_limit"])
def test_reference_cohorts(name, method):
    expected = EXPECTED[name]
    fit = quick_fit(cohort(name), censoring=expected["censoring"], methods=method)
    close(estimates(fit), expected[method], 1e-7)
    if method == "dr":
        close(estimates(fit, column="se"), expected["dr_influence_se"], 1e-7)


@pytest.mark.parametrize("name", EXPECTED)
def test_reference_cohorts_with_a_trim_that_binds_and_with_a_start(name):
    expected, censoring = EXPECTED[name], EXPECTED[name]["censoring"]
    close(estimates(quick_fit(cohort(name), censoring=censoring, trim=0.3)), expected["dr_trim_0.3"], 1e-7)
    if censoring == "after_entry":
        later = quick_fit(cohort(name), start=2, trim=1e-9)
        close(estimates(later, [3, 4]), expected["dr_start_2_trim_1e-9_at_3_4"], 1e-7)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_method_does_not_depend_on_its_company(name):
    options = {"censoring": EXPECTED[name]["censoring"]}
    together = quick_fit(cohort(name), methods="all", **options)
    alone = [estimates(quick_fit(cohort(name), methods=method, **options)) for method in together.methods]
    close(estimates(together), np.concatenate(alone), 0)


class EveryEntryAnEvent(ltdr.Cox):
    """truncAIPW's entry model, in which the earliest entries are events too."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y.assign(event=1), sample_weight)


def test_sandwich_error_of_ipw_matches_truncaipw():
    fit = quick_fit(cohort("whole_units"), methods="ipw_q", entry_model=EveryEntryAnEvent())
    close(estimates(fit, [3], "se"), EXPECTED["whole_units"]["truncAIPW_at_3"]["SE_IPW.Q"], 1e-9)


def test_channing():
    fit = quick_fit(ltdr.load_channing(), **CHANNING, methods=["dr", "product_limit"], trim=1e-9)
    close(estimates(fit, [900, 1000, 1100]), [0.849596, 0.581102, 0.199585, 0.848992, 0.582457, 0.197406], 5e-7)
    assert (fit.n_subjects, fit.n_dropped, fit.n_before_start, fit.conditional_on) == (451, 5, 6, 816)


CNS = {
    "dr_published": [0.706120, 0.585301, 0.305857, 0.185621],
    "ipw_q": [0.731436, 0.634733, 0.346891, 0.213091],
    "reg_t1": [0.705430, 0.570263, 0.312407, 0.188932],
    "reg_t2": [0.726010, 0.592500, 0.333562, 0.171935],
    "cw": [0.830269, 0.741791, 0.398326, 0.244687],
    "product_limit": [0.605108, 0.476238, 0.258779, 0.158965],
    "naive": [0.854231, 0.742575, 0.448178, 0.275310],
    "dr": [0.628697, 0.524285, 0.282974, 0.173753],
}


def test_cns_lymphoma(cns):
    data = cns.drop(cns[cns.chemo].OS.idxmin())  # as the paper's scripts do
    columns = {"entry": "PFS", "exit": "OS", "event": "death", "covariates": ["chemo", "radiation"]}
    fit = quick_fit(data, **columns, censoring="before_entry", methods=list(CNS))
    close(estimates(fit, [36, 60, 120, 180]), np.concatenate(list(CNS.values())), 5e-7)


@pytest.mark.parametrize(
    ("name", "censoring_model", "cross_fitted"),
    [
        ("dropout", ltdr.Cox, False),
        ("dropout", ltdr.ProductLimit, True),
        ("short_follow_up", ltdr.Cox, True),
        ("early_dropout", ltdr.Cox, True),
    ],
)
@pytest.mark.parametrize("tied", [False, True])
def test_censoring_models_and_folds_match_the_slow_sums(name, censoring_model, cross_fitted, tied):
    data, censoring = cohort(name).head(120), EXPECTED[name]["censoring"]
    if tied:
        data = data.assign(entry=np.floor(data.entry * 4) / 4, exit=np.ceil(data.exit * 4) / 4)
    folds = np.arange(len(data)) % 3 if cross_fitted else None
    fit = quick_fit(data, censoring=censoring, censoring_model=censoring_model(), folds=folds, trim=0.1)
    times = np.array([2.0, 3.0, 4.0])
    weights, terms = slow.terms(data, times, censoring, censoring_model, fit.reach < 0.95, folds, 0.1)
    curve = terms.sum(axis=0) / weights.sum()
    influence = (terms - np.outer(weights, curve)) / weights.sum()
    close(estimates(fit), curve)
    close(estimates(fit, column="se"), np.linalg.norm(influence, axis=0))
    contrast = fit.mean(lambda t: 2 * (t > 2) - 3 * (t > 4))
    close(contrast.se, np.linalg.norm(influence @ [2, 0, -3]))
    close(fit.effective_sample_size, weights.sum() ** 2 / (weights**2).sum(), 1e-8)
    close(fit.share_truncated, 1 - len(data) / weights.sum())


def test_weights_that_add_up_to_less_than_nothing_are_refused():
    """Each subject outlives a time at which the model gives S = 0.01 and G = 0.01, so W is about -10,000."""
    data = pd.DataFrame({"entry": [0, 0, 0.5], "exit": [5, 6, 7], "event": 1})
    models = {"event_model": Fixed([1], lambda X, t: 0.01), "entry_model": Fixed([-2], lambda X, t: 0.01)}
    with pytest.raises(ltdr.DataError, match="do not add up to a positive number"):
        quick_fit(data, covariates=None, trim=0, **models)


@pytest.mark.parametrize(("model", "folds"), [("cox", None), ("forest", None), ("forest", 5), ("cox", 5)])
def test_a_censoring_curve_that_ends_at_zero_does_not_swamp_the_published_methods(model, folds):
    data, _, truth, time, censoring = ltdr.simulate("censored_before_entry", 1000, 0)
    longest = data.exit.nlargest(2).index
    data.loc[longest, "event"] = [0, 0] if folds is None else [1, 0]
    labels = folds and data.exit.rank().to_numpy() % folds
    fit = quick_fit(data, censoring=censoring, event_model=model, folds=labels, methods=["dr_published", "reg_t2"])
    close(estimates(fit, [time]), truth, 0.07)  # three times the SD of these estimators
