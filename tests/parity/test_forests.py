"""Our curves from R's trees against `predictProb`, live and as recorded.

`python -m tests.parity.test_forests` records the fixtures again; that needs LTRCforests.
"""

import json

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge import r as bridge
from ltdr_bridge.backends.r import forests, session
from ltdr_bridge.backends.r.learners import covariate_arguments
from tests.support import DATA, Z, close, cohort, estimates, quick_fit

RECORDED = DATA / "forest" / "ltrcforests_trees.json"
TIMES = np.array([0.4, 1.3, 2.0, 2.6, 3.0, 4.1, 9.0])
CASES = {
    "ltrcrrf": (lambda: bridge.RelativeRiskForest(6, random_state=1), "dropout", 1),
    "ltrcrrf_tied_with_replacement": (
        lambda: bridge.RelativeRiskForest(6, bootstrap=True, random_state=1),
        "whole_units",
        1,
    ),
    "ltrcrrf_reversed": (lambda: bridge.RelativeRiskForest(6, min_samples_split=10, random_state=1), "uncensored", -1),
    "ltrccif": (lambda: bridge.ConditionalInferenceForest(4, random_state=1), "dropout", 1),
    "ltrccif_reversed": (
        lambda: bridge.ConditionalInferenceForest(4, min_samples_split=18, random_state=1),
        "whole_units",
        -1,
    ),
}


def grown(case):
    """The fitted forest, new rows, and times."""
    make, name, direction = CASES[case]
    data = cohort(name).head(125).assign(arm=lambda d: np.resize(["b", "a", "c"], len(d)))
    if direction < 0:
        data = data.assign(entry=-data.exit, exit=-data.entry)
    train = data.head(120)
    return (
        make().fit(train[[*Z, "arm"]], train),
        data.tail(5),
        np.sort(direction * TIMES[: -1 if direction < 0 else None]),
    )


def predict_prob(forest, rows, times):
    arguments = covariate_arguments(forest.read_rows(rows))
    found = session.call("forest_curves", model=forest._kept.get(), times=times + forest._shift, **arguments)
    return found.reshape(len(rows), -1)


@pytest.mark.parametrize("case", CASES)
def test_curves_equal_predict_prob(case, ltrcforests):
    forest, rows, times = grown(case)
    close(forest.predict_survival(rows, times), predict_prob(forest, rows, times), 1e-10)
    assert tuple(forest.r_model_.rclass) == (case.split("_")[0],)


@pytest.mark.parametrize("case", CASES)
def test_curves_equal_the_recorded_predict_prob(case, monkeypatch):
    record = json.loads(RECORDED.read_text())["cases"][case]
    trees = {name: np.array(record[name]) for name in ("leaves", "in_bag")}
    monkeypatch.setattr("ltdr_bridge.backends.r.learners.require", lambda package: None)
    monkeypatch.setattr("ltdr_bridge.backends.r.learners.call", lambda *_, **__: {"model": "recorded", **trees})
    monkeypatch.setattr(forests, "call", lambda *_, **__: np.array(record["new_leaves"]))
    forest, rows, times = grown(case)
    close(forest.predict_survival(rows, times), record["curves"], 1e-10)


def test_the_papers_forest_is_one_call(ltrcforests):
    fit = quick_fit(
        cohort("uncensored"), backend="r", event_model="forest", entry_model="forest", methods="dr_published"
    )
    model = fit.models["entry"][0].r_model_
    assert (len(fit.models["entry"]), model.rx2("ntree")[0], model.rx2("mtry")[0]) == (10, 100, 2)
    assert "at 0.05" in fit.summary()
    close(estimates(fit), estimates(quick_fit(cohort("uncensored"))), 0.04)


def test_seeded_in_any_number_of_processes(ltrcforests, capfd):
    def run(**options):
        models = {"event_model": bridge.ConditionalInferenceForest(3), "entry_model": bridge.RelativeRiskForest(5)}
        return quick_fit(cohort(), **models, trim=0.1, folds=2, bootstrap=2, **options).survival([2, 3])

    first = run(random_state=1)
    pd.testing.assert_frame_equal(run(random_state=1, n_jobs=2), first, check_exact=True)
    assert not run(random_state=2).equals(first)
    assert capfd.readouterr() == ("", "")


def test_published_methods_refuse_an_entry_model_without_weights(ltrcforests):
    with pytest.raises(ValueError, match="need an entry model with case weights"):
        quick_fit(cohort(), entry_model=bridge.RelativeRiskForest(), methods="ipw_q")


def test_crosscheck_judges_forests_by_their_monte_carlo_error(ltrcforests, monkeypatch):
    def check():
        options = {"event": "event", "covariates": Z, "methods": "reg_t2", "folds": 2, "random_state": 0}
        return ltdr.crosscheck(cohort("uncensored"), event_model=ltdr.RelativeRiskForest(50), times=[2, 3], **options)

    assert check().passed
    honest = forests._Forest._leaf_numbers
    monkeypatch.setattr(forests._Forest, "_leaf_numbers", lambda self, rows: np.ones_like(honest(self, rows)))
    assert not check().passed


def record():
    adopt, cases = forests._Forest._adopt, {}
    for case in CASES:

        def spy(self, outcome, leaves, in_bag, case=case):
            cases[case] = {"leaves": leaves.ravel().tolist(), "in_bag": in_bag.ravel().tolist()}
            adopt(self, outcome, leaves, in_bag)

        forests._Forest._adopt = spy
        forest, rows, times = grown(case)
        cases[case]["new_leaves"] = forest._leaf_numbers(forest.read_rows(rows)).ravel().tolist()
        cases[case]["curves"] = predict_prob(forest, rows, times).tolist()
    RECORDED.write_text(
        json.dumps({"LTRCforests": session.require("LTRCforests"), "cases": cases}, separators=",:") + "\n"
    )


if __name__ == "__main__":
    record()
