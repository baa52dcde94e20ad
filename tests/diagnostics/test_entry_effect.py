"""The test of whether entry predicts the hazard."""

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.support import close, cohort, quick_fit

ANY = {"event_value": [1, 2]}


@pytest.mark.parametrize(
    ("options", "name", "expected"),
    [
        (ANY, "", [0.0419663288, 0.08413420589]),
        (ANY | {"covariates": None, "methods": "product_limit"}, "", [0.09824028488, 0.08240394727]),
        (ANY | {"event_model": ltdr.Cox(strata="z2", ties="breslow")}, "", [0.0420105614, 0.08447159444]),
        ({"causes": [1, 2], "sample_weight": "w", "cluster": "family"}, "/2", [0.04978622948, 0.1516353132]),
        (ANY | {"sample_weight": "w"}, "", [0.05381335776, 0.09136224777]),
    ],
)
def test_matches_coxph(options, name, expected):
    """The coefficient and error of q = entry in R's coxph(Surv(entry, exit, event) ~ z1 + z2 + q), and its variants."""
    table = quick_fit(cohort("two_causes"), **options).diagnostics(draws=100)["entry_effect" + name].table
    close(table.loc[0, ["coef", "se"]].astype(float), expected, 1e-6)


def test_dependence_is_flagged_until_its_covariate_is_given():
    rng = np.random.default_rng(0)
    z = rng.normal(size=1500)
    data = pd.DataFrame({"z": z, "entry": rng.random(1500) ** np.exp(-z), "exit": rng.exponential(2 * np.exp(-z))})
    data = data.query("entry + 1e-6 < exit").assign(event=1)
    without, given = (quick_fit(data, covariates=c).diagnostics(draws=100)["entry_effect"] for c in (None, "z"))
    assert without.grave and "higher hazard" in without.reading and not given.flagged


def test_says_why_it_cannot_test():
    data = cohort()
    for rows, reason in ((data.assign(entry=0), "same time"), (data.assign(z1=2 * data.entry), "does not vary")):
        check = quick_fit(rows, entry_model="product_limit").diagnostics(draws=100)["entry_effect"]
        assert reason in check.reading and not check.flagged and check.table.p.isna().all()
