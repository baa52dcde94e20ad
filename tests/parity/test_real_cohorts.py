"""Real cohorts, most of them on the age scale, give a curve and the right warnings."""

import numpy as np
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.nuisance import imputation
from ltdr_bridge.results.internals import views_of
from tests.backends.support import real_cohort
from tests.support import quick_fit

pytestmark = pytest.mark.usefixtures("r")
# For each: the covariates, and those that may be named as the cause of instability.
CASES = [
    ("flchain", ["sex"], None),
    ("flchain", ["sex", "kappa", "lambda"], ["kappa", "lambda"]),
    ("mgus2", ["sex", "hgb"], ["hgb"]),
    ("nafld1", ["male", "bmi"], None),
    ("myeloma", ["year"], None),
    ("TRACE", ["sex", "chf", "diabetes", "wmi", "vf"], ["chf", "diabetes", "wmi", "vf"]),
    ("DMlate", ["sex"], None),
]


@pytest.mark.parametrize("model", ["cox", "forest"])
@pytest.mark.parametrize(("name", "covariates", "causes"), CASES)
def test_a_curve_and_the_right_warnings(name, covariates, causes, model):
    data, _ = real_cohort(name)
    learner = ltdr.RelativeRiskForest(25) if model == "forest" else model
    options = {"event_model": learner, "entry_model": learner, "methods": ["dr", "product_limit"], "monotone": True}
    fit = quick_fit(data, covariates=covariates, **options)
    times = np.quantile(data.exit[data.event == 1], [0.25, 0.5, 0.75])
    table, unstable = fit.survival(times), [message for message in fit.warnings if "unstable" in message]
    dr, plain = table[:3].reset_index(), table[3:].reset_index()
    assert (np.diff(dr.estimate) <= 0).all() and dr.estimate.between(0, 1).all() and (dr.se > 0).all()
    if name == "mgus2" and not unstable:
        assert "entered too late" in " ".join(fit.warnings) and "too narrow" in " ".join(fit.warnings)
    elif causes:
        assert any(f"most of all in {cause!r}" in unstable[0] for cause in causes) and "too narrow" in unstable[0]
    else:
        assert not unstable and not [message for message in fit.warnings if "event model alone" in message]
        assert (np.abs(dr.estimate - plain.estimate) < 3 * dr.se).all() and (dr.se < 2 * plain.se).all()


def test_flchain_weights_stay_bounded_and_a_large_trim_is_called_out(monkeypatch):
    """A dense implementation, with evenly spaced imputation and one K, has weights from -169 to 767 before rho."""
    monkeypatch.setattr(imputation, "_WITH_TAIL", imputation._EVENLY_SPACED)
    data, covariates = real_cohort("flchain")[0], ["sex", "kappa", "lambda"]
    fit = quick_fit(data, covariates=covariates, censoring_model=ltdr.ProductLimit())
    weights = fit.weights / views_of(fit)[0].fitted.scores("dr").restoring
    np.testing.assert_allclose([weights.min(), weights.max()], [-169, 767], rtol=0.02)
    assert "leans more on the entry model" in " ".join(quick_fit(data, covariates=covariates, trim=0.05).warnings)
