"""R's forests where LTRCforests would crash, and where the training rows lack a category."""

import contextlib
import pickle

import numpy as np
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge import r as bridge
from ltdr_bridge.backends.r import session
from tests.backends.support import run_r
from tests.support import Z, cohort, estimates, quick_fit

REFUSAL = r"0\.7\.0 crashes.*0\.8\.5.*native forest"


@contextlib.contextmanager
def versions(r, package):
    """Our scripts see these versions of R and of LTRCforests."""
    with session.r_session() as (_, scripts):
        scripts["getRversion"] = run_r(f'function() R_system_version("{r}")')
        scripts["getNamespaceVersion"] = run_r(f'function(name) c(version = "{package}")')
    try:
        yield
    finally:
        run_r('rm("getRversion", "getNamespaceVersion", envir = scripts)', scripts=scripts)


@pytest.mark.parametrize("package", ["0.7.0", "0.8.5", "0.10.0"])
@pytest.mark.parametrize("version", ["4.2.2", "4.3.3", "4.4.3", "4.5.0", "4.5.2", "4.6.0"])
def test_only_the_old_package_on_a_new_r_is_refused(r, version, package):
    crashes = package == "0.7.0" and version in ("4.5.0", "4.5.2", "4.6.0")
    outcome = pytest.raises(ltdr.BackendError, match=REFUSAL) if crashes else contextlib.nullcontext()
    with versions(version, package), outcome:
        assert session.call("refuse_crashing_ltrcrrf") is None


def test_every_way_into_ltrcrrf_is_guarded(r):
    rows = {"columns": [np.arange(3.0)], "levels": np.array([0])}
    outcome = {"entry": np.zeros(3), "exit": np.ones(3), "event": np.ones(3)}
    growth = {"trees": 1, "mtry": 1, "node_size": 1, "replace": False, "share": 0.5, "cuts": 1}
    model = run_r('structure(list(), class = "ltrcrrf")')
    for function, arguments in {
        "fit_forest": {"kind": "ltrcrrf", **outcome, **growth},
        "forest_leaves": {"model": model},
        "forest_curves": {"model": model, "times": np.ones(1)},
    }.items():
        with versions("4.5.0", "0.7.0"), pytest.raises(ltdr.BackendError, match=REFUSAL):
            session.call(function, **rows, **arguments)


def test_a_fit_a_pickled_forest_and_the_doctors_trial_are_refused_but_not_cif(ltrcforests):
    data = cohort()
    stored = pickle.dumps(bridge.RelativeRiskForest(2).fit(data[Z], data))
    with versions("4.6.0", "0.7.0"):
        for use in (
            lambda: quick_fit(data, backend="r", event_model="forest"),
            lambda: pickle.loads(stored).predict_survival(data[Z], [2]),
            lambda: session.call("try_package", name="LTRCforests"),
        ):
            with pytest.raises(ltdr.BackendError, match=REFUSAL):
                use()
        forest = bridge.ConditionalInferenceForest(2).fit(data[Z], data)
        assert forest.predict_survival(data[Z], [2]).shape == (len(data), 1)


def grown_without(kind, absent, groups):
    """Trees on one categorical covariate. Category 3 lives far longer than the rest, and is the smaller side."""
    codes = np.array([code for code in groups if code != absent] * 30, dtype=float)
    exit = 1 + np.arange(len(codes)) / len(codes) + 10 * (codes == 3)
    outcome = {"entry": np.zeros(len(codes)), "exit": exit, "event": np.ones(len(codes))}
    growth = {"trees": 4, "mtry": 1, "node_size": 5, "replace": False, "share": 0.632, "cuts": 10}
    levels = np.array([len(groups)])
    return codes, session.call("fit_forest", kind=kind, columns=[codes], levels=levels, **outcome, **growth)


@pytest.mark.parametrize("absent", [0, 2, 11])
@pytest.mark.parametrize("kind", ["ltrccif", "ltrcrrf"])
def test_an_absent_category_gets_a_leaf_and_moves_no_other(ltrcforests, kind, absent):
    codes, found = grown_without(kind, absent, range(12))

    def leaves(values):
        arguments = {"columns": [np.array(values, dtype=float)], "levels": np.array([12])}
        return session.call("forest_leaves", model=found["model"], **arguments).reshape(4, -1)

    trained, new = found["leaves"].reshape(4, -1), leaves([*[absent] * 9, *codes])
    np.testing.assert_array_equal(new[:, 9:], trained)
    assert (new[:, :9] == leaves([absent])).all() and (trained == new[:, :1]).any(axis=1).all()
    if kind == "ltrccif":
        assert (new[:, :1] != leaves([3])).all()


@pytest.mark.parametrize("forest", [bridge.ConditionalInferenceForest, bridge.RelativeRiskForest])
def test_a_category_of_one_subject_can_be_cross_fitted(ltrcforests, forest):
    data = cohort().assign(site=lambda d: ["rare", *np.resize(["x", "y"], len(d) - 1)])
    fit = quick_fit(
        data, covariates=[*Z, "site"], event_model=forest(5), entry_model=forest(5), folds=2, trim=0.1, random_state=0
    )
    assert np.isfinite(estimates(fit)).all()
