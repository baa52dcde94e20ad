"""Reaching R from the tests. In CI a missing R is a failure; elsewhere it is a skip that says why."""

import os
from functools import cache

import pytest

from ltdr_bridge import BackendError
from ltdr_bridge.backends.r import session
from ltdr_bridge.r import from_r, to_r


@cache
def _problem(package):
    try:
        session.require(package)
    except BackendError as error:
        return str(error)
    return None


def need(package):
    if problem := _problem(package):
        if os.environ.get("CI") and package != "LTRCforests":
            pytest.fail(problem)
        pytest.skip(f"needs R with {package}: {problem}")


def run_r(code, **objects):
    """The value of `code`, where survival's names and `objects` are visible. DataFrames are converted."""
    with session.r_session() as (r, _):
        scope = r.baseenv["new.env"](parent=r.baseenv["asNamespace"]("survival"))
        for name, value in objects.items():
            scope[name] = value if isinstance(value, r.Sexp) else to_r(value)
        return r.baseenv["eval"](r.parse(code), scope)


def numbers(code, **objects):
    return from_r(run_r(f"as.numeric({{{code}}})", **objects)).to_numpy()


def is_true(code, **objects):
    return from_r(run_r(f"isTRUE({{{code}}})", **objects))[0]


def real_cohort(name):
    """A data set of R's, with the options of its analysis."""
    if name == "channing":
        need("boot")
        data = from_r(run_r("boot::channing")).rename(columns={"cens": "event"})
        return data.query("exit > entry"), {"covariates": ["sex"], "start": 816}
    if name in ("TRACE", "DMlate"):
        package = "timereg" if name == "TRACE" else "Epi"
        need(package)
        data = from_r(run_r(f'utils::data({name}, package = "{package}", envir = environment()); {name}'))
        if name == "TRACE":
            return data.assign(entry=data.age, exit=data.age + data.time, event=data.status != 0), {}
        data = data.assign(entry=data.dodm - data.dobth, exit=data.dox - data.dobth, event=data.dodth.notna())
        return data.query("exit > entry"), {}
    data = from_r(run_r(f"survival::{name}"))
    if name == "nafld1":
        data = data.assign(entry=data.age, exit=data.age + data.futime / 365.25, event=data.status)
        return data.dropna(subset="bmi"), {}
    if name == "flchain":
        data = data.assign(entry=data.age, exit=data.age + data.futime / 365.25, event=data.death)
        return data.query("exit > entry"), {"covariates": ["sex", "mgus"]}
    if name == "mgus2":
        data = data.assign(entry=data.age, exit=data.age + data.futime / 12, event=data.death)
        return data.dropna(subset="hgb"), {"covariates": ["sex", "hgb"], "start": 60}
    return data.assign(exit=data.futime, event=data.death).query("exit > entry"), {"covariates": ["year"]}
