"""What must hold exactly, whatever the data."""

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.sampled import METHODS, SURVEY, TIMES, answers, competing, families, fitted_of
from tests.support import close, quick_fit

SETTINGS = {
    "plain": {},
    "start": {"start": 1.0},
    "before_entry": {"censoring": "before_entry"},
    "enrolled": {"population": "enrolled", "start": 1.0},
    "pooled": {"exact": False},
    "survey": {"folds": 3, **SURVEY},
}
EVERY_SETTING = pytest.mark.parametrize("options", SETTINGS.values(), ids=SETTINGS)


def tied(data):
    return data.assign(entry=np.floor(data.entry * 4) / 4, exit=np.ceil(data.exit * 4) / 4)


@EVERY_SETTING
@pytest.mark.parametrize("prepare", [pd.DataFrame.copy, tied])
def test_each_subjects_terms_add_up_to_their_weight(prepare, options):
    blocks = list(fitted_of(competing(prepare(families()), **options)).scores("dr").blocks())
    assert sum(len(rows) for rows, _, _ in blocks) == 400
    for _, numerators, weights in blocks:
        close(numerators.sum(axis=1) - weights[:, None], 0, 1e-9)


@EVERY_SETTING
@pytest.mark.parametrize("monotone", [False, True])
def test_one_cause_gives_one_minus_survival(monotone, options):
    options = {"methods": METHODS, "monotone": monotone} | options
    found = competing(families(), causes={"any": [1, 2]}, **options).incidence(TIMES)
    plain = quick_fit(families(), event_value=[1, 2], **options).survival(TIMES)
    close(found[["estimate", "lower", "upper"]], 1 - plain[["estimate", "upper", "lower"]], 1e-8)


@pytest.mark.parametrize("method", ["dr", "product_limit"])
def test_aalen_johansen_with_ties_by_hand(method):
    # At risk at times 1, 2 and 3: 5, 5 and 3. Those who enter at a time are not at risk then.
    rows = [(0, 1, 1), (0, 1, 2), (0, 2, 1), (0, 2, 0), (0, 4, 1), (1, 2, 2), (1, 3, 2), (2, 4, 2)]
    models = {"event_model": "product_limit", "entry_model": "product_limit", "covariates": None, "trim": 0}
    fit = competing(pd.DataFrame(rows, columns=["entry", "exit", "event"]), methods=method, **models)
    close(fit.survival([1, 2, 3]).estimate, [3 / 5, 9 / 25, 6 / 25])
    close(fit.incidence([1, 2, 3]).estimate, [1 / 5, 8 / 25, 8 / 25, 1 / 5, 8 / 25, 11 / 25])
    close(fit.time_lost([3.5]).estimate, [1 / 5 + 1.5 * 8 / 25, 1 / 5 + 8 / 25 + 0.5 * 11 / 25])


@EVERY_SETTING
def test_monotone_incidences_rise_and_add_up_with_survival(options):
    fit = competing(families().head(120), monotone=True, **options)
    survival = fit.survival()
    incidence = fit.incidence(survival.time).estimate.to_numpy().reshape(2, -1)
    assert np.diff(incidence).min() >= 0 and incidence.min() >= 0 and survival.estimate.min() >= 0
    close(incidence.sum(axis=0) + survival.estimate, 1)


@EVERY_SETTING
def test_time_lost_is_the_area_and_the_rest_is_the_restricted_mean(options):
    fit = competing(families(), **options)
    areas = [own.estimate @ np.diff(np.minimum([*own.time, 4], 4)) for _, own in fit.incidence().groupby("cause")]
    close(fit.time_lost([4]).estimate, areas)
    close(fit.rmst([4]).estimate + sum(areas), 4)


@EVERY_SETTING
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_the_weights_changes_nothing(scale, options):
    data, options = families(), {"sample_weight": "w", "methods": METHODS} | options
    close(answers(competing(data.assign(w=data.w * scale), **options)), answers(competing(data, **options)), 1e-8)


@pytest.mark.parametrize("name", ["plain", "start", "before_entry", "enrolled"])
def test_whole_weights_and_copies_within_a_cluster_are_repeated_rows(name):
    data, cox = tied(families()).assign(k=np.resize([1, 3, 2, 1, 1], 400)), ltdr.Cox(ties="breslow")
    options = {"event_model": cox, "entry_model": cox, "trim": 0.01, "methods": METHODS, "cluster": "family"}
    options |= SETTINGS[name]
    weighted = answers(competing(data, sample_weight="k", **options))
    close(answers(competing(data.loc[data.index.repeat(data.k)], **options)), weighted, 1e-7)
    close(answers(competing(pd.concat([data, data]), sample_weight="k", **options)), weighted, 1e-7)


@pytest.mark.parametrize("name", ["plain", "start", "enrolled", "pooled"])
def test_clusters_of_one_are_no_clusters(name):
    data, options = families().assign(own=np.arange(400)[::-1]), {"methods": METHODS} | SETTINGS[name]
    close(answers(competing(data, cluster="own", **options)), answers(competing(data, **options)))


def test_rows_of_weight_zero_are_left_out():
    data = families().assign(fold=lambda d: d.family % 3)
    data.loc[::7, "w"] = 0
    kept, options = data[data.w > 0], {"sample_weight": "w", "cluster": "family", "methods": METHODS, "by": "arm"}
    fit = competing(data, folds=data.fold.to_numpy(), **options)
    close(answers(fit), answers(competing(kept, folds="fold", **options)))
    assert "sampling weight is 0" in " ".join(fit.warnings)


@pytest.mark.parametrize("population", ["source", "enrolled"])
def test_pooled_times_are_close_to_exact(population):
    rng = np.random.default_rng(0)
    data = families().sample(2500, replace=True, random_state=0)
    data = data.assign(exit=data.exit + rng.random(2500) / 10, family=np.arange(2500) // 3)
    exact, pooled = (competing(data, exact=exact, population=population, **SURVEY) for exact in (True, False))
    assert pooled.approximate and not exact.approximate
    exact, pooled = answers(exact), answers(pooled)
    close((pooled - exact) / exact[:, 1:], 0, 0.05)
