import numpy as np
import pytest

import ltdr_bridge as ltdr
from tests.backends.support import need, numbers, real_cohort
from tests.parity.test_cox import CONTROL, cohort
from tests.support import close, quick_fit
from tests.support import cohort as reference_cohort

pytestmark = pytest.mark.usefixtures("r")


@pytest.mark.parametrize("times", ["continuous", "tied"])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("strata", [None, "site"])
def test_schoenfeld_matches_cox_zph(times, ties, strata):
    data, model = cohort(times), ltdr.Cox(ties=ties, strata=strata)
    options = {"covariates": ["z1", "arm"], "event_model": model, "entry_model": model, "censoring": "before_entry"}
    checks = quick_fit(data, **options).diagnostics(draws=100)
    for role, response in (("event", "entry, exit, event"), ("entry", "-exit, -entry, entry > min(entry)")):
        formula = f"Surv({response}) ~ z1 + arm" + " + strata(site)" * bool(strata)
        expected = numbers(f't(cox.zph(coxph({formula}, d, ties = "{ties}", model = TRUE, {CONTROL}))$table)', d=data)
        close(checks[f"{role}_schoenfeld"].table[["chisq", "df", "p"]].to_numpy().ravel(), expected, 1e-6)


def test_a_weighted_entry_model_has_sandwich_errors():
    data = reference_cohort()
    fit, seen = quick_fit(data), data[data.event == 1]
    seen = seen.assign(w=1 / fit.models["censoring"][0].predict_survival(None, seen.exit - seen.entry - 1e-6)[0])
    model = (
        f"coxph(Surv(-exit, -entry, entry > min(entry)) ~ z1 + z2, d, weights = w, cluster = seq_along(w), {CONTROL})"
    )
    close(fit.diagnostics()["entry_coefficients"].table.se, numbers(f"sqrt(diag(vcov({model})))", d=seen), 1e-8)


def test_cumulative_residuals_agree_with_timereg():
    need("timereg")
    data = ltdr.simulate("cox", 400, 0).observed
    checks = quick_fit(data, random_state=0).diagnostics(draws=4000)
    for role, rows in (("event", data), ("entry", data.assign(entry=20 - data.exit, exit=20 - data.entry))):
        code = """prop <- timereg::prop; set.seed(1)
          timereg::cox.aalen(Surv(entry, exit, event) ~ prop(z1) + prop(z2), d,
                             n.sim = 4000, max.timepoint.sim = NULL)$pval.Prop"""
        theirs = numbers(code, d=rows)
        error = np.sqrt(2 * theirs * (1 - theirs) / 4000)
        assert (np.abs(checks[f"{role}_residuals"].table.p[:2] - theirs) < 3.5 * error).all()


def test_mgus2_says_that_a_few_old_entrants_carry_the_weight():
    data, options = real_cohort("mgus2")
    fit = quick_fit(data, **options)
    opening, checks = " ".join(fit.summary().split("Subjects")[0].split()), fit.diagnostics(draws=100)
    assert fit.n_subjects == 1276 and "17% of the population would have entered too late" in opening
    assert 'population="enrolled"' in opening and "too narrow" in opening and checks["trim"].flagged
