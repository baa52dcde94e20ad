import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.diagnostics.residuals import Residuals
from ltdr_bridge.results.internals import views_of
from tests.support import close, quick_fit, random_cohort


def residuals_of(data, weights=None, **form):
    sample = views_of(quick_fit(data, event_model=ltdr.Cox(**form)))[0].fitted.cohort.sample
    model, design = ltdr.Cox(**form), sample.designs["event"]
    model.train_on(design, sample.outcome, weights)
    return Residuals(model, design, sample.outcome, weights)


def drifting_residuals(seed, n, drift):
    """The hazard is proportional in z2 if `drift` is 0."""
    rng = np.random.default_rng(seed)
    z1, z2, entry = rng.uniform(-1, 1, n), rng.choice([-0.5, 0.5], n), rng.uniform(0, 1, n)
    shape = np.exp(drift * z2)
    exit = (entry**shape + rng.exponential(np.exp(-0.5 * z1))) ** (1 / shape)
    columns = {"entry": entry, "exit": np.minimum(exit, entry + 2), "event": exit < entry + 2, "z1": z1, "z2": z2}
    return residuals_of(pd.DataFrame(columns))


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("form", [{}, {"strata": "z2"}, {"ties": "breslow"}])
def test_pools_give_the_paths_of_subjects_who_share_multipliers(tied, form):
    rng, n = np.random.default_rng(0), 200
    residuals = residuals_of(random_cohort(0, n, tied), rng.uniform(0.5, 2, n), **form)
    times, terms = residuals.likelihood.times, residuals.x.shape[1]
    residuals.allow_for(rng.normal(size=(n, 3)), rng.normal(size=(len(times), terms, 3)))
    cell, moves = np.unique(times, return_inverse=True)[1] // 3, rng.normal(size=(n, terms))
    pools, signs, multipliers = rng.permutation(n) % 30, rng.choice([-1.0, 1.0], n), rng.normal(size=(30, 5))
    expected = residuals.steps_by_subject(cell, moves)(multipliers[pools] * signs[:, None])
    close(residuals.steps_by_pool(cell, moves, pools, signs)(multipliers), expected, 1e-8)


@pytest.mark.parametrize("drift", [0, 0.1, 0.4])
def test_pooling_keeps_the_p_values(drift):
    residuals = drifting_residuals(0, 3000, drift)
    exact, pooled = (residuals.cumulative_tests(np.random.default_rng(0), 1000, flag).p for flag in (True, False))
    # The paths are read at other times, and both p-values are simulated.
    close(np.arcsin(np.sqrt(pooled)), np.arcsin(np.sqrt(exact)), 0.15)


def test_only_an_approximate_fit_pools(monkeypatch):
    asked, original = [], Residuals.cumulative_tests

    def recorded(self, rng, draws, exact):
        asked.append(exact)
        return original(self, rng, draws, exact)

    monkeypatch.setattr(Residuals, "cumulative_tests", recorded)
    data = ltdr.simulate("cox", 2100, 0).observed
    for exact in (True, "auto"):
        quick_fit(data, exact=exact).diagnostics(draws=100)
    assert asked == [True, True, False, False]
