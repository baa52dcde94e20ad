"""The errors of Cox coefficients under stratified sampling, against survey's svycoxph."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.backends.support import numbers
from tests.support import close, quick_fit, random_cohort


def survey(tied):
    rng, n = np.random.default_rng(3), 400
    data = random_cohort(3, n, tied).assign(layer=rng.integers(6, size=n), w=rng.uniform(0.3, 3, n))
    data["unit"] = data.layer * 10 + rng.integers(2 + data.layer)
    # The first group has nobody in some of the clusters.
    return data.assign(group=np.where((data.unit % 10 == 1) | (rng.random(n) < 0.3), "b", "a"))


def svycoxph(data, ids="~unit", weights="~w", terms="z1 + z2", rows="TRUE"):
    code = f"""design <- subset(survey::svydesign({ids}, strata = ~layer, weights = {weights}, data = d), {rows})
      sqrt(diag(vcov(survey::svycoxph(Surv(entry, exit, event) ~ {terms}, design))))"""
    return numbers(code, d=data.assign(one=1.0))


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("cluster", ["unit", None])
@pytest.mark.parametrize("weight", ["w", None])
def test_models_and_diagnostics(tied, cluster, weight, r):
    data, design = survey(tied), (f"~{cluster or 1}", f"~{weight or 'one'}")
    fit = quick_fit(data, sample_weight=weight, cluster=cluster, sample_strata="layer")
    expected = svycoxph(data, *design)
    for own in (fit, pickle.loads(pickle.dumps(fit))):
        close(own.models["event"][0].coefficients().se, expected, 1e-8)
        checks = own.diagnostics(draws=100)
        close(checks["event_coefficients"].table.se, expected, 1e-8)
    close(checks["entry_effect"].table.se, svycoxph(data.assign(e=data.entry), *design, "z1 + z2 + e")[-1:], 1e-8)


def test_a_group_counts_the_clusters_that_it_misses(r):
    data = survey(False)
    fit = quick_fit(data, sample_weight="w", cluster="unit", sample_strata="layer", by="group")
    close(fit.groups["a"].models["event"][0].coefficients().se, svycoxph(data, rows='group == "a"'), 1e-8)


def test_nhanes(r):
    if not (path := os.environ.get("LTDR_NHANES_DATA")):
        pytest.skip("needs the NHANES 2003 to 2006 mortality file, whose path goes in LTDR_NHANES_DATA")
    raw = pd.read_csv(path)
    data = pd.DataFrame({"entry": raw.RIDAGEMN, "exit": raw.RIDAGEMN + raw.permth_int, "event": raw.mortstat})
    data = data.assign(sex=raw.Gender, w=raw.WTINT2YR, layer=raw.SDMVSTRA, unit=raw.SDMVSTRA * 10 + raw.SDMVPSU)
    data = data.dropna().query("exit > entry")
    design = {"sample_weight": "w", "cluster": "unit", "sample_strata": "layer"}
    fit = ltdr.fit(data, event="event", covariates=["sex"], start=600, bootstrap=0, **design)
    close(fit.models["event"][0].coefficients().se, svycoxph(data, terms="sex"), 1e-8)
