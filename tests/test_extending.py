"""A method and a learner from outside the package, through the seams of docs/developing.md alone."""

import pickle

import numpy as np
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.estimators.method import METHODS, Method, register
from ltdr_bridge.estimators.scores import Block, RatioScores
from tests.stored.own_learners import OwnLearner
from tests.support import Z, close, cohort, estimates, quick_fit


class PlugIn(RatioScores):
    """The event model's curves, averaged with the weights 1 / S(entry)."""

    def __init__(self, inputs):
        self.inputs, self.times = inputs, inputs.outcome.intervals.times

    def blocks(self):
        for rows, models in self.inputs.parts():
            weights = 1 / models.survival(self.inputs.outcome.entry[rows, None])[:, 0]
            survival = models.survival_table(self.times)(slice(0, len(rows)))
            yield Block(rows, (survival * weights[:, None])[:, None, :], weights)


class Flexible(OwnLearner):
    flexible = True


@pytest.fixture
def plug_in():
    yield register(Method("plug_in", PlugIn, models=("event",))).name
    del METHODS["plug_in"]


def test_a_toy_method_gets_every_estimand_and_both_kinds_of_error(plug_in):
    data = cohort("uncensored")
    cox = ltdr.Cox().fit(data[Z], data)
    weights, at_3 = 1 / np.diag(cox.predict_survival(data, data.entry)), cox.predict_survival(data, 3)[:, 0]
    expected = np.average(at_3, weights=weights)
    fit = pickle.loads(pickle.dumps(quick_fit(data, methods=[plug_in, "naive"])))
    for table in (fit.survival(3), fit.mean(lambda t: t > 3)):
        close(
            table[["estimate", "se"]].iloc[0], [expected, np.linalg.norm(weights * (at_3 - expected)) / weights.sum()]
        )
    assert list(fit.models) == ["event"] and "event_schoenfeld" in fit.diagnostics(draws=100)
    both = quick_fit(data, methods=[plug_in, "reg_t2"], bootstrap=20, folds=2, n_jobs=2).survival(3)
    close(both.se[0], both.se[1], 1e-4)  # they differ only by the mass left after the last event
    assert plug_in not in quick_fit(data, methods="all").methods


def test_a_toy_learner_asks_for_cross_fitting():
    flexible = quick_fit(cohort(), event_model=Flexible(), bootstrap="auto")
    assert (len(flexible.models["event"]), flexible.n_bootstrap) == (10, 0)
    close(estimates(flexible), estimates(quick_fit(cohort(), event_model=ltdr.Cox(ties="breslow"), folds=10)))
    assert len(quick_fit(cohort(), event_model=OwnLearner()).models["event"]) == 1


def test_the_other_tags():
    class Unweighted(OwnLearner):
        takes_weights = False

    class Pooled(OwnLearner):
        uses_covariates = False

    with pytest.raises(ltdr.DataError, match="entry model with case weights"):
        quick_fit(cohort(), entry_model=Unweighted(), methods="ipw_q")
    assert quick_fit(cohort(), event_model=Pooled()).models["event"][0].cox.terms_ == []
