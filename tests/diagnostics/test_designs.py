"""The checks with causes, sampling weights, clusters and the enrolled population."""

import numpy as np
import pandas as pd

from tests.support import close, cohort, quick_fit

DATA = cohort("two_causes")


def test_each_cause_has_the_checks_of_its_own_event_model():
    checks = quick_fit(DATA, causes={"x": 1, "y": 2}).diagnostics(draws=100)
    for name, code in (("x", 1), ("y", 2)):
        alone = quick_fit(DATA, event_value=code).diagnostics(draws=100)
        close(checks[f"event_schoenfeld/{name}"].table.chisq, alone["event_schoenfeld"].table.chisq)
        assert f"cause '{name}'" in checks[f"event_schoenfeld/{name}"].reading


def test_with_one_cause_the_entry_test_allows_for_imputation_as_without_causes():
    data = cohort("short_follow_up")
    plain, one = (quick_fit(data, **options).diagnostics(draws=100) for options in ({}, {"causes": [1]}))
    close(one["entry_schoenfeld"].table.chisq, plain["entry_schoenfeld"].table.chisq, 1e-6)


def test_copies_within_a_cluster_add_no_evidence():
    def checks(data):
        return quick_fit(data, causes=[1, 2], sample_weight="w", cluster="family").diagnostics(draws=100)

    once, twice = checks(DATA), checks(pd.concat([DATA, DATA], ignore_index=True))
    close(twice["quasi_independence"].table.p, once["quasi_independence"].table.p)
    for name in ("event_coefficients/1", "event_coefficients/2"):  # Efron's rule sees the copies as ties
        np.testing.assert_allclose(twice[name].table.se, once[name].table.se, rtol=0.02)


def test_a_failed_event_model_is_grave_for_the_enrolled_alone():
    rng = np.random.default_rng(0)
    z = np.resize([0, 1], 800)
    data = pd.DataFrame({"z": z, "entry": rng.random(800), "exit": 2 * rng.weibull(1 + 3 * z), "event": 1})
    for population in ("source", "enrolled"):
        fit = quick_fit(
            data[data.exit > data.entry], covariates="z", entry_model="product_limit", population=population
        )
        check = fit.diagnostics(draws=100)["event_schoenfeld"]
        assert check.flagged and check.grave == ("good event model" in check.reading) == (population == "enrolled")


def test_uneven_sampling_weights_are_not_blamed_on_truncation():
    data = cohort("uncensored").assign(w=np.where(np.arange(300) % 15 == 0, 100, 1))
    fit = quick_fit(data, methods="product_limit", covariates=None, sample_weight="w")
    assert fit.effective_sample_size < 45 and not fit.diagnostics()["weights"].flagged
