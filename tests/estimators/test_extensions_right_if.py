"""Double robustness of incidence, and the curve of the enrolled, on whole populations."""

import numpy as np
import pytest

from tests import populations as pop
from tests.sampled import competing
from tests.support import close

TIMES = [3, 4]
pytestmark = [
    pytest.mark.parametrize(("start", "weighted"), [(None, True), (1.5, True), (2, False)]),
    pytest.mark.parametrize("censoring", pop.CENSORING),
]
WRONG_EVENT, WRONG_ENTRY = pop.known(pop.WRONG_EVENT), pop.known(pop.WRONG_ENTRY, -1)


def incidence(censoring, weighted, event_model, entry_model, **options):
    data = pop.competing_population(censoring)
    if weighted:  # cause 1 and late entry are oversampled
        times = 1 + (data.event == 1) + (data.entry > 1)
        data, options["sample_weight"] = data.assign(w=1 / times).loc[data.index.repeat(times)], "w"
    options |= {"event_model": event_model, "entry_model": entry_model, "censoring": pop.censoring_option(censoring)}
    return competing(data, covariates=["z"], trim=0, **options).incidence(TIMES).estimate.to_numpy()


def test_incidence_is_right_if_either_model_is(weighted, censoring, start):
    def error(*models):
        return np.abs(incidence(censoring, weighted, *models, start=start) - pop.true_incidence(TIMES, start)).max()

    assert error(pop.Saturated(), WRONG_ENTRY) < 1e-10
    assert error(WRONG_EVENT, pop.known(pop.ENTRY, -1)) < 1e-10
    assert error(WRONG_EVENT, WRONG_ENTRY) > 1e-3
    if censoring != "short_follow_up":  # where the entry model is fitted to exits imputed from the wrong event model
        assert error(WRONG_EVENT, pop.Saturated()) < 1e-10


def test_the_enrolled_need_the_event_model(weighted, censoring, start):
    data, options = pop.competing_population(censoring), {"start": start, "population": "enrolled"}
    truth = pop.true_incidence(TIMES, start, np.bincount(data.z[data.exit > (start or 0)]))
    close(incidence(censoring, weighted, pop.Saturated(), WRONG_ENTRY, **options), truth)
    assert np.abs(truth - pop.true_incidence(TIMES, start)).max() > 1e-4
    assert np.abs(incidence(censoring, weighted, WRONG_EVENT, WRONG_ENTRY, **options) - truth).max() > 1e-3
