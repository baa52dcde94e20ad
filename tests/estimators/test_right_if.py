"""Each row of the manual's "Right if" table, on whole populations, and where it says that a method fails."""

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests import populations as pop
from tests.support import close, estimates, quick_fit

TIMES = [3, 4]
pytestmark = pytest.mark.parametrize("start", [None, 1.5, 2])
TIES = pytest.mark.parametrize("entry", [pop.ENTRY, pop.MOSTLY_AT_ZERO], ids=["few_at_zero", "most_at_zero"])


def error(method, censoring, entry, start, event_model, entry_model):
    models = {"event_model": event_model, "entry_model": entry_model}
    data, design = pop.whole_population(censoring, entry), pop.censoring_option(censoring)
    fit = quick_fit(data, covariates=["z"], censoring=design, methods=method, start=start, trim=0, **models)
    return np.abs(estimates(fit, TIMES) - pop.true_survival(TIMES, start)).max(), " ".join(fit.warnings)


def with_right_event(method, censoring, entry, start):
    return error(method, censoring, entry, start, pop.Saturated(), pop.known(pop.WRONG_ENTRY, -1))


def with_right_entry(method, censoring, entry, start):
    return error(method, censoring, entry, start, pop.known(pop.WRONG_EVENT), pop.Saturated())


@TIES
@pytest.mark.parametrize("censoring", pop.CENSORING)
def test_dr(censoring, entry, start):
    wrong = pop.known(pop.WRONG_EVENT)
    assert with_right_event("dr", censoring, entry, start)[0] < 1e-10
    assert error("dr", censoring, entry, start, wrong, pop.known(entry, -1))[0] < 1e-10
    assert error("dr", censoring, entry, start, wrong, pop.known(pop.WRONG_ENTRY, -1))[0] > 1e-3
    # Under short follow-up the entry model is fitted to exits imputed from the wrong event model.
    assert (with_right_entry("dr", censoring, entry, start)[0] < 1e-10) == (censoring != "short_follow_up")


@TIES
@pytest.mark.parametrize("censoring", pop.CENSORING)
@pytest.mark.parametrize("method", ["dr_published", "ipw_q", "cw"])
def test_methods_that_a_right_entry_model_protects(method, censoring, entry, start):
    found, warnings = with_right_entry(method, censoring, entry, start)
    if censoring == "short_follow_up" or (method, censoring) == ("cw", "after_entry"):
        assert found > 1e-3 and ("cw is biased" if method == "cw" else f"too short for {method}") in warnings
    else:
        assert found < 1e-10 and "biased" not in warnings


@TIES
@pytest.mark.parametrize("censoring", pop.CENSORING)
@pytest.mark.parametrize("method", ["dr_published", "reg_t1", "reg_t2"])
def test_methods_that_a_right_event_model_protects(method, censoring, entry, start):
    found, warnings = with_right_event(method, censoring, entry, start)
    if censoring in ("none", "after_entry"):
        assert found < 1e-10 and 'use methods="dr"' not in warnings
    else:
        assert 'use methods="dr"' in warnings


@pytest.mark.parametrize("censoring", pop.CENSORING)
def test_product_limit_and_naive(censoring, start):
    def found(method, entry):
        return error(method, censoring, entry, start, "cox", "cox")[0]

    assert found("product_limit", pop.SAME_ENTRY) < 1e-10 and found("product_limit", pop.MOSTLY_AT_ZERO) > 1e-3
    assert found("naive", pop.SAME_ENTRY) > 1e-3
    at_zero = pop.whole_population(censoring, {0: {0: 1}, 1: {0: 1}})
    fit = quick_fit(
        at_zero, covariates=["z"], methods=["naive", "dr"], start=start, event_model=pop.Saturated(), trim=0
    )
    close(estimates(fit, TIMES[:1]), np.tile(pop.true_survival(TIMES[:1], start), 2))


@pytest.mark.parametrize("event", [0, 1])
@pytest.mark.parametrize("censoring", ["after_entry", "before_entry"])
@pytest.mark.parametrize("model", [ltdr.ProductLimit(), ltdr.RelativeRiskForest(2, max_samples=1.0, smoothing=0)])
def test_a_risk_set_that_empties_before_the_start_does_no_harm(model, censoring, event, start):
    alone = pd.DataFrame({"z": [0], "entry": [-2], "exit": [-1], "event": [event == 1]})
    data = pd.concat([alone, pop.whole_population(censoring, pop.SAME_ENTRY)], ignore_index=True)
    options = {"event_model": model, "entry_model": "product_limit", "folds": None, "trim": 1e-9, "start": start or 0}
    fit = quick_fit(data, covariates=None, censoring=censoring, **options)
    close(estimates(fit, TIMES), pop.true_survival(TIMES, start), 1e-8)
