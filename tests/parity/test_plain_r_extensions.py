"""Causes, sampling designs and the enrolled population, against the independent R implementation."""

import json

import numpy as np
import pandas as pd
import pytest

from ltdr_bridge.backends.r.requirements import SCRIPTS
from ltdr_bridge.r import from_r
from tests.backends.support import need, run_r
from tests.estimators.test_extension_values import EXPECTED, TIMES
from tests.support import Z, close, cohort, quick_fit

pytestmark = pytest.mark.usefixtures("r")
DESIGN = {"sample_weight": "w", "cluster": "family", "sample_strata": "region"}


def surveyed(name, n=150):
    """Part of a cohort, with two or three causes, weights, and families numbered afresh in each region."""
    data, rng = cohort(name).head(n), np.random.default_rng(0)
    return data.assign(
        event=(data.event > 0) * rng.integers(1, 4, n),
        w=rng.uniform(0.3, 3, n),
        family=rng.integers(8, size=n),
        region=rng.choice(["north", "south", "west"], n),
    )


def arguments(data, folder, **options):
    data.to_csv(folder / "cohort.csv", index=False)
    words = []
    for name, value in {"event": "event", "covariates": Z, "times": TIMES, **options}.items():
        if isinstance(value, dict):
            value = [f"{label}={code}" for label, codes in value.items() for code in codes]
        words += ["--" + name.replace("_", "-"), ",".join(map(str, value)) if isinstance(value, list) else value]
    return [str(word) for word in (folder / "cohort.csv", *words)]


def output(data, folder, **options):
    """What estimate.R prints, or its error. The embedded R runs it, which saves starting another."""
    need("jsonlite")
    code = """for (script in words$word[1:2]) sys.source(script, environment())
      tryCatch(as.character(estimate_file(words$word[-(1:2)])), error = conditionMessage)"""
    words = [str(SCRIPTS / "estimators.R"), str(SCRIPTS / "estimate.R"), *arguments(data, folder, **options)]
    return from_r(run_r(code, words=pd.DataFrame({"word": words})))[0]


def tables(data, folder, **options):
    printed = json.loads(output(data, folder, **options))
    return {name: pd.DataFrame(rows) for name, rows in printed.items() if name != "format_version"}


@pytest.mark.parametrize(
    ("key", "sampling"),
    [("two_causes", {}), ("two_causes_weighted_by_w_clustered_by_family", {"sample_weight": "w", "cluster": "family"})],
)
def test_the_reference_values_of_two_causes(key, sampling, tmp_path):
    found = tables(cohort("two_causes"), tmp_path, causes=[1, 2], trim=1e-9, **sampling)
    table = pd.concat([found["survival"], found["incidence"]]).query("method == 'dr'")
    curves = [EXPECTED[key][name] for name in ("survival", "cause_1", "cause_2")]
    close(table.estimate, np.ravel([curve["estimate"] for curve in curves]), 1e-6)
    close(table.se, np.ravel([curve["influence_se"] for curve in curves]), 1e-6)


def test_the_reference_values_of_the_enrolled_population(tmp_path):
    table = tables(cohort("short_follow_up"), tmp_path, population="enrolled")["survival"].query("method == 'dr'")
    close(table.estimate, EXPECTED["short_follow_up_enrolled"]["estimate"], 1e-6)
    close(table.se, EXPECTED["short_follow_up_enrolled"]["influence_se"], 1e-6)


CASES = {
    "ties": ("whole_units", {}),
    "ties_and_start": ("whole_units", {"start": 1}),
    "imputed_exits": ("short_follow_up", {}),
    "start_and_binding_trim": ("dropout", {"start": 1.7, "trim": 0.4}),
    "censored_before_entry": ("early_dropout", {"censoring": "before_entry", "start": 1.7}),
    "enrolled_ties": ("whole_units", {"population": "enrolled"}),
    "enrolled_ties_and_start": ("whole_units", {"population": "enrolled", "start": 1}),
    "enrolled_start": ("short_follow_up", {"population": "enrolled", "start": 1.7}),
    "enrolled_before_entry": ("early_dropout", {"population": "enrolled", "censoring": "before_entry"}),
    "enrolled_before_entry_start": (
        "early_dropout",
        {"population": "enrolled", "censoring": "before_entry", "start": 1.7},
    ),
}


def assert_agree(data, folder, **options):
    found = tables(data, folder, **options)
    fit = quick_fit(data, methods=["dr", "product_limit", "naive"], exact=True, **options)
    assert set(found) == {"survival", *["incidence"] * ("causes" in options)}
    for name, theirs in found.items():
        keys = [key for key in ("method", "cause", "time") if key in theirs]
        ours, theirs = getattr(fit, name)(TIMES).sort_values(keys), theirs.sort_values(keys)
        assert ours[keys].to_numpy().tolist() == theirs[keys].to_numpy().tolist()
        close(ours[["estimate", "se"]], theirs[["estimate", "se"]], 1e-7)


@pytest.mark.parametrize("case", CASES)
def test_causes_in_a_stratified_sample_of_clusters(case, tmp_path):
    name, options = CASES[case]
    assert_agree(surveyed(name), tmp_path, causes={"stroke": [1], "other": [2, 3]}, **DESIGN, **options)


@pytest.mark.parametrize("options", [{"cluster": ["region", "family"]}, {"sample_strata": "region"}, DESIGN], ids=str)
def test_one_cause_with_some_weights_of_zero(options, tmp_path):
    data = surveyed("dropout").assign(event=lambda d: 1 * (d.event > 0))
    data.loc[(data.family == 0) & (data.region == "west"), "w"] = 0
    assert_agree(data, tmp_path, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_weight": "z1"}, "weight is missing, infinite or negative in"),
        ({"cluster": "region", "sample_strata": "region"}, "has only one cluster"),
        ({"cluster": "town"}, "there is no column town"),
        ({"causes": [1, 7]}, "no row has the cause 7"),
        ({"causes": {"a": [1], "b": [1, 2]}}, "given twice"),
    ],
)
def test_bad_input_is_refused(options, message, tmp_path):
    assert message in output(surveyed("dropout"), tmp_path, **{"causes": [1, 2], **options})
