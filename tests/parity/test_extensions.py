"""Causes, sampling designs and the enrolled population, against each backend, `survfit` and the survey package."""

import os

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge import r as bridge
from ltdr_bridge.backends.r import learners
from tests.backends.support import need, numbers
from tests.estimators.test_extension_values import EXPECTED, TIMES
from tests.parity.test_plain_r_extensions import DESIGN, surveyed
from tests.support import Z, close, cohort, quick_fit

CLUSTERED = {"sample_weight": "w", "cluster": "family"}
CAUSES = [1, 2, 3]


@pytest.mark.parametrize(("backend", "tolerance"), [("r", 1e-6), ("lifelines", 1e-5)])
@pytest.mark.parametrize(
    ("key", "name", "options"),
    [
        ("two_causes", "two_causes", {"causes": [1, 2], "trim": 1e-9}),
        ("two_causes_weighted_by_w_clustered_by_family", "two_causes", {"causes": [1, 2], "trim": 1e-9, **CLUSTERED}),
        ("short_follow_up_enrolled", "short_follow_up", {"population": "enrolled"}),
    ],
)
def test_the_reference_values(key, name, options, backend, tolerance):
    need("survival") if backend == "r" else pytest.importorskip("lifelines")
    fit = quick_fit(cohort(name), backend=backend, **options)
    table, curves = fit.survival(TIMES), [EXPECTED[key]]
    if "causes" in options:
        table = pd.concat([table, fit.incidence(TIMES)])
        curves = [EXPECTED[key][curve] for curve in ("survival", "cause_1", "cause_2")]
    close(table.estimate, np.ravel([curve["estimate"] for curve in curves]), tolerance)
    close(table.se, np.ravel([curve["influence_se"] for curve in curves]), tolerance)


def as_survfit_sees(data, method, start, sampling):
    """With a row number, a weight and a unit for everybody, and with entry as the method reads it."""
    data = data.assign(id=np.arange(len(data)), entry=data.entry if method == "product_limit" else -1.0)
    data = data.assign(w=data.w if "sample_weight" in sampling else 1.0, unit=data[sampling.get("cluster", "id")])
    return data if start is None else data[data.exit > start].assign(entry=lambda d: d.entry.clip(lower=start))


def all_curves(fit, times):
    return pd.concat([fit.survival(times), fit.incidence(times)])


# In survival 3.5-3 a multi-state `survfit` ignores `cluster`. So `refit` gives its curves and the time lost for any
# weights, and `slopes` each unit's influence on them, by a numerical derivative.
JACKKNIFE = """
  refit <- function(weight) {
    d$weight <- weight
    f <- survfit(Surv(entry, exit, factor(event, 0:3)) ~ 1, d, weights = weight, id = id, se.fit = FALSE)
    p <- rbind(c(1, 0, 0, 0), f$pstate)
    area <- sapply(2:4, function(u) colSums(p * diff(pmin(c(0, f$time, Inf), u))))
    c(p[findInterval(2:4, f$time) + 1, ], t(area[-1, ]))
  }
  slopes <- function(unit) t(sapply(unique(unit), function(k) {
    (refit(d$w * (1 + 1e-4 * (unit == k))) - refit(d$w * (1 - 1e-4 * (unit == k)))) / 2e-4
  }))
"""


@pytest.mark.parametrize("name", ["dropout", "whole_units"])
@pytest.mark.parametrize("start", [None, 1])
@pytest.mark.parametrize("method", ["product_limit", "naive"])
def test_aalen_johansen_and_time_lost_with_weights_and_clusters(name, start, method, r):
    data = surveyed(name)
    fit = quick_fit(data, methods=method, causes=CAUSES, start=start, **CLUSTERED)
    code = JACKKNIFE + "c(refit(d$w), sqrt(colSums(slopes(d$unit)^2)))"
    estimate, se = numbers(code, d=as_survfit_sees(data, method, start, CLUSTERED)).reshape(2, -1)
    table = pd.concat([all_curves(fit, TIMES), fit.time_lost(TIMES)])
    close(table.estimate, estimate)
    close(table.se, se, 1e-7)


@pytest.mark.parametrize("name", ["dropout", "whole_units"])
@pytest.mark.parametrize("method", ["product_limit", "naive"])
@pytest.mark.parametrize("sampling", [{}, {"sample_weight": "w"}], ids=["plain", "weighted"])
def test_aalen_johansen_has_the_errors_that_survfit_prints(name, method, sampling, r):
    data = surveyed(name)
    code = """f <- survfit(Surv(entry, exit, factor(event, 0:3)) ~ 1, d, weights = w, id = id, conf.type = "none")
      with(summary(f, times = 2:4), c(pstate, std.err))"""
    table = all_curves(quick_fit(data, methods=method, causes=CAUSES, **sampling), TIMES)
    close(np.append(table.estimate, table.se), numbers(code, d=as_survfit_sees(data, method, None, sampling)))


@pytest.mark.parametrize("name", ["dropout", "whole_units"])
@pytest.mark.parametrize("method", ["product_limit", "naive"])
@pytest.mark.parametrize("sampling", [{"sample_weight": "w"}, {"cluster": "family"}, CLUSTERED], ids="+".join)
def test_survival_has_the_robust_errors_that_survfit_prints(name, method, sampling, r):
    data = surveyed(name).assign(event=lambda d: 1 * (d.event > 0))
    code = """f <- survfit(Surv(entry, exit, event) ~ 1, d, weights = w, cluster = unit, robust = TRUE)
      at <- findInterval(2:4, f$time)
      c(f$surv[at], f$std.err[at])"""
    table = quick_fit(data, methods=method, **sampling).survival(TIMES)
    close(np.append(table.estimate, table.se), numbers(code, d=as_survfit_sees(data, method, None, sampling)))


@pytest.mark.parametrize("name", ["uncensored", "whole_units"])
@pytest.mark.parametrize("method", ["dr", "product_limit"])
@pytest.mark.parametrize("clustered", [True, False])
def test_without_truncation_or_censoring_the_curves_are_survey_means(name, method, clustered):
    need("survey")
    data = surveyed(name).query("event > 0").assign(entry=0.0)
    models = {"covariates": [], "event_model": ltdr.ProductLimit(), "entry_model": ltdr.ProductLimit()}
    design = DESIGN | {"cluster": "family" if clustered else None}
    table = all_curves(quick_fit(data, methods=method, causes=CAUSES, **models, **design), TIMES)
    code = f"""design <- survey::svydesign(~{"family" if clustered else 1}, strata = ~region, weights = ~w,
        data = d, nest = TRUE)
      ended <- outer(d$exit, 2:4, "<=")
      m <- survey::svymean(cbind(1 - ended, ended * (d$event == 1), ended * (d$event == 2), ended * (d$event == 3)),
        design)
      c(stats::coef(m), survey::SE(m))"""
    close(np.append(table.estimate, table.se), numbers(code, d=data))


@pytest.mark.parametrize("name", ["dropout", "whole_units"])
def test_stratified_errors_are_those_of_a_survey_total_of_the_influences(name):
    need("survey")
    data = surveyed(name)
    fit = quick_fit(data, methods="product_limit", causes=CAUSES, **DESIGN)
    code = """unit <- paste(d$region, d$family)
      units <- d[!duplicated(unit), ]
      design <- survey::svydesign(~1, strata = ~region, weights = rep(1, nrow(units)), data = units)
      survey::SE(survey::svytotal(slopes(unit), design))"""
    expected = numbers(JACKKNIFE + code, d=as_survfit_sees(data, "product_limit", None, DESIGN))
    close(pd.concat([all_curves(fit, TIMES), fit.time_lost(TIMES)]).se, expected, 1e-7)


def test_nhanes():
    if not (path := os.environ.get("LTDR_NHANES_DATA")):
        pytest.skip("needs the NHANES 2003 to 2006 mortality file, whose path goes in LTDR_NHANES_DATA")
    data, times = pd.read_csv(path), [840, 960, 1080]
    options = {"entry": "RIDAGEMN", "follow_up": "permth_int", "event": "mortstat", "start": 600, "invalid": "drop"}
    options |= {"methods": "product_limit", "bootstrap": 0}
    table = ltdr.fit(data, sample_weight="WTINT2YR", cluster=["SDMVSTRA", "SDMVPSU"], **options).survival(times)
    close(table.estimate, [0.8428546, 0.6247145, 0.2766037], 5e-8)
    close(table.se, [0.01134828, 0.01515849, 0.01533904], 5e-9)
    close(ltdr.fit(data, **options).survival(times).estimate, [0.805, 0.586, 0.244], 5e-4)


@pytest.mark.parametrize("backend", ["native", "r", "lifelines"])
@pytest.mark.parametrize("name", ["dropout", "whole_units"])
def test_weights_and_clusters_reach_the_cox_model(name, backend, r):
    if backend == "lifelines":
        pytest.importorskip("lifelines")
    data = surveyed(name).assign(event=lambda d: 1 * (d.event > 0))
    model = quick_fit(data, backend=backend, **CLUSTERED).models["event"][0]
    code = """m <- coxph(Surv(entry, exit, event) ~ z1 + z2, d, weights = w, cluster = family)
      c(m$coefficients, sqrt(diag(m$var)))"""
    table = model.coefficients()
    close(np.append(table.coef, table.se), numbers(code, d=data), 1e-6)


@pytest.mark.parametrize("forest", [bridge.RelativeRiskForest, bridge.ConditionalInferenceForest])
@pytest.mark.parametrize("role", ["event_model", "entry_model", "censoring_model"])
@pytest.mark.parametrize(
    ("option", "message"),
    [("sample_weight", "takes no case weights"), ("sample_strata", "takes no case weights"), ("cluster", "clusters")],
)
def test_the_r_forests_refuse_a_sampling_design(forest, role, option, message, monkeypatch):
    monkeypatch.setattr(learners, "require", lambda package: None)  # the refusal comes before any call to R
    with pytest.raises(ltdr.DataError, match=message):
        quick_fit(surveyed("dropout"), causes=CAUSES, covariates=Z, **{role: forest(2), option: DESIGN[option]})
