import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import ltdr_bridge as ltdr
from ltdr_bridge import RelativeRiskForest as Forest
from ltdr_bridge.simulation.draw import simulate
from tests.support import DATA, Z, close, cohort, quick_fit, random_cohort

TRAIN = pd.read_csv(DATA / "forest" / "train.csv")
TIMES = np.array([0.5, 1.5, 2.5, 3.5, 4.5])
RULES = ["hazard", "survival"]


def recorded(seed):
    table = pd.read_csv(DATA / "forest" / f"ltrcrrf_seed{seed}.csv")
    return table[Z], table.columns[2:].astype(float).to_numpy(), table.iloc[:, 2:].to_numpy()


@pytest.mark.parametrize("seed", [1, 2])
def test_follows_ltrcforests(seed):
    X, times, expected = recorded(seed)
    forest = Forest(1000, max_features=2, aggregate="survival", random_state=0).fit(TRAIN[Z], TRAIN)
    assert np.abs(forest.predict_survival(X, times) - expected).mean() < 0.006


def test_error_against_the_true_curves():
    X, times, _ = recorded(1)
    truth = np.exp(-np.outer(np.exp(0.3 * X.z1 + 0.5 * X.z2 - 2), np.maximum(times - 1, 0) ** 2))
    assert (
        np.sqrt(np.mean((Forest(random_state=0).fit(TRAIN[Z], TRAIN).predict_survival(X, times) - truth) ** 2)) < 0.05
    )


def leaves_of(forest, X):
    """For each row of X, the training rows in its leaf of each tree."""
    ensemble = forest._ensemble
    starts, members = ensemble.leaves.starts, ensemble.leaves.members
    return [
        [members[starts[k] : starts[k + 1]] for k in row] for row in ensemble.trees.apply(forest.read_rows(X).values)
    ]


def slow_curve(data, weights, leaves, aggregate, smoothing):
    times = np.unique(data.exit[data.event == 1])
    at_risk = (data.entry.to_numpy()[:, None] < times) & (times <= data.exit.to_numpy()[:, None])
    dying = (data.exit.to_numpy()[:, None] == times) * data.event.to_numpy()[:, None]
    counts = np.array(
        [[weights[rows] @ part[rows] / weights[rows].sum() for part in (dying, at_risk)] for rows in leaves]
    )
    if aggregate == "survival":
        curve = np.cumprod(1 - counts[:, 0] / np.maximum(counts[:, 1], 1e-99), axis=1).mean(axis=0)
    else:
        base = weights @ dying / (weights @ at_risk)
        exposure = at_risk @ base
        risk = counts[:, 0].sum() / sum(np.average(exposure[rows], weights=weights[rows]) for rows in leaves)
        extra = sum(smoothing / len(rows) for rows in leaves)
        events, size = counts.sum(axis=0)
        curve = np.cumprod(
            1 - (events + extra * risk * base / (1 - base + risk * base)) / np.maximum(size + extra, 1e-99)
        )
    return np.append(1, curve)[np.searchsorted(times, TIMES, side="right")]


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(RULES), st.sampled_from([0, 4]), st.booleans())
def test_curves_match_a_slow_version(seed, tied, aggregate, smoothing, replace):
    data, weights = random_cohort(seed, 90, tied), np.random.default_rng(seed).uniform(0.2, 3, 90)
    options = {"aggregate": aggregate, "smoothing": smoothing, "bootstrap": replace, "min_samples_leaf": 4}
    forest = Forest(5, **options, random_state=seed).fit(data[Z], data, weights)
    expected = [slow_curve(data, weights, leaves, aggregate, smoothing) for leaves in leaves_of(forest, data.head(4))]
    close(forest.predict_survival(data.head(4), TIMES), expected)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_stump_takes_the_best_split_of_events_over_exposure(weighted):
    rng = np.random.default_rng(0)
    data = cohort().assign(step=lambda d: np.round(d.z1 * 3), arm=rng.choice(list("abcd"), 300))
    weights = rng.exponential(size=300) ** 2 if weighted else np.ones(300)
    stump = Forest(1, max_depth=1, max_samples=1.0, n_cuts=500, min_samples_leaf=1, n_periods=1, random_state=0)
    pooled = ltdr.ProductLimit().fit(None, data, weights)
    hazard = np.cumsum(1 - pooled.survival_ / np.append(1, pooled.survival_[:-1]))
    knots = [data.entry.min(), *pooled.times_[:-1], data.exit.max()], [0, *hazard]
    events, exposure = weights * data.event, weights * (np.interp(data.exit, *knots) - np.interp(data.entry, *knots))

    def score(left):
        return sum(events[side].sum() * np.log(events[side].sum() / exposure[side].sum()) for side in (left, ~left))

    candidates = {
        "step": [data.step <= cut for cut in range(-3, 3)],
        "arm": [data.arm.isin(list(group)) for group in ("a", "b", "c", "d", "ab", "ac", "ad")],
    }
    for name, splits in candidates.items():
        leaf = leaves_of(stump.fit(data[[name]], data, weights), data.head(1))[0][0]
        close(score(data.index.isin(leaf)), max(map(score, splits)))


@pytest.mark.parametrize("aggregate", RULES)
def test_invariances(aggregate):
    data, weights = cohort(), np.random.default_rng(0).integers(0, 3, 300)

    def curves(X=data[Z], weights=weights, **options):
        forest = Forest(20, aggregate=aggregate, random_state=3, **options)
        return forest.fit(X, data, weights).predict_survival(X, TIMES)

    close(curves(n_jobs=3), curves(), 0)
    close(curves(weights=weights * 4), curves())
    close(curves(X=np.exp(data[Z] * 3)), curves(), 0)
    repeated = data.loc[data.index.repeat(weights)]
    close(
        curves(max_depth=0, max_samples=1.0)[:1], ltdr.ProductLimit().fit(None, repeated).predict_survival(None, TIMES)
    )


def test_every_training_row_reaches_the_leaf_that_holds_it():
    data = cohort().assign(arm=np.random.default_rng(0).integers(40, size=300)).astype({"arm": "category"})
    forest = Forest(5, max_samples=1.0, min_samples_leaf=3, random_state=0).fit(data[["arm", "z1"]], data)
    assert all(row in leaf and len(leaf) >= 3 for row, leaves in enumerate(leaves_of(forest, data)) for leaf in leaves)
    with pytest.raises(ltdr.DataError, match="'arm' has the category 77"):
        forest.predict_survival(data.assign(arm=77), 3)


def switching_cohort(n=3000):
    """The hazard is 0.2 until a treatment starts, and 0.8 from then on."""
    rng = np.random.default_rng(0)
    entry, switch, wait = (
        rng.uniform(0, 0.5, n) * (rng.random(n) < 0.7),
        rng.uniform(0.5, 4, n),
        rng.exponential(size=n),
    )
    early = entry + wait / 0.2
    exit = np.where(early < switch, early, switch + (wait - 0.2 * (switch - entry)) / 0.8)
    before = pd.DataFrame(
        {"id": range(n), "entry": entry, "exit": np.minimum(exit, switch), "event": exit < switch, "on": 0}
    )
    after = pd.DataFrame({"id": range(n), "entry": switch, "exit": exit, "event": True, "on": 1})[exit > switch]
    return pd.concat([after, before], ignore_index=True)


def test_time_varying_covariates():
    data = switching_cohort()
    forest = Forest(30, random_state=0).fit(data[["on"]], data)
    assert (pd.DataFrame(forest._ensemble.in_bag()).groupby(data.id).nunique() == 1).all(axis=None)
    path = pd.DataFrame({"id": ["late", "never", "late"], "entry": [2, 1, 0], "exit": [2.5, 2, 2], "on": [1, 0, 0]})
    curves = forest.predict_path(path, path, [1, 2, 3])
    close(curves.loc[["late", "never"]], np.exp(-np.array([[0.2, 0.4, 1.2], [0, 0.2, 0.4]])), 0.03)
    off, on = forest.predict_survival(pd.DataFrame({"on": [0, 1]}), [2, 3])
    close(curves.loc["late", 3], off[0] * on[1] / on[0])
    few = data[data.id < 600]
    split, flat = (Forest(30, max_depth=depth, random_state=0).fit(few[["on"]], few) for depth in (None, 0))
    assert split.brier_score() < flat.brier_score()
    with pytest.raises(ltdr.DataError, match="overlap"):
        forest.fit(data[["on"]], data.assign(id=data.id // 2))


def test_out_of_bag_predictions_use_only_the_other_trees():
    data, weights = cohort(), np.ones(300)
    weights[[1, 2]] = 0
    forest = Forest(30, random_state=0).fit(data[Z], data, weights)
    kept = data[weights > 0].reset_index(drop=True)
    others = [leaf for leaf in leaves_of(forest, kept.iloc[[3]])[0] if 3 not in leaf]
    found = forest.predict_oob(TIMES)
    close(found[5], slow_curve(kept, np.ones(298), others, "hazard", forest.smoothing))
    close(found[1:3], forest.predict_survival(data, TIMES)[1:3])
    with pytest.warns(ltdr.LTDRWarning, match="in every tree's sample"):
        Forest(1).fit(data[Z], data).predict_oob(3)


def test_brier_score_by_hand():
    """The curve is 1/2 from time 2 and 1/4 from time 3. One of four followed for 1 is lost then, so K(1) = 3/4."""
    forest = Forest(1, max_samples=1.0).fit(None, {"entry": [0] * 4, "exit": [2, 2, 3, 9], "event": [1, 1, 1, 0]})
    y = pd.DataFrame({"entry": [0, 0, 2.5, 0, 5], "exit": [1, 2, 6, 0.5, 7], "event": [0, 1, 1, 1, 1]})
    weights, errors = np.array([4 / 3, 4 / 3, 1]), np.array([1 / 4, 1 - 1 / 2, 1 / 4]) ** 2
    close(forest.brier_score(y, y, times=4), weights @ errors / weights.sum())


@pytest.mark.parametrize("design", ["short_follow_up", "early_dropout"])
def test_censoring_does_not_move_the_brier_score(design):
    simulation = simulate(design, 20000, 0)
    seen = simulation.full.query("observed").assign(exit=lambda d: d.event_time, event=1)
    forest = Forest(10, random_state=0).fit(TRAIN[Z], TRAIN)
    censored = forest.brier_score(simulation.observed, simulation.observed, times=2.7, censoring=simulation.censoring)
    close(censored, forest.brier_score(seen, seen, times=2.7), 0.005)


def test_tuning_and_importance_find_the_signal():
    data = TRAIN.assign(noise=np.random.default_rng(0).random(1000))
    X = data[["z2", "noise"]]
    forest = Forest(40, random_state=0).tune(X, data, max_features=[2], min_samples_leaf=[1, 60, 1000])
    assert forest.min_samples_leaf == 60 and forest.brier_score() == forest.tuning_.brier_score.min()
    importance = forest.permutation_importance().set_index("covariate").importance
    assert importance["z2"] > 5 * abs(importance["noise"])
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(forest)).tuning_, forest.tuning_)


def test_scikit_learn():
    search = GridSearchCV(Forest(20, random_state=0), {"max_depth": [0, 2]}, cv=3, error_score="raise")
    assert search.fit(TRAIN[Z], TRAIN[["entry", "exit", "event"]]).best_params_ == {"max_depth": 2}
    assert not hasattr(clone(search.best_estimator_), "times_")


def test_size_grows_with_rows_times_trees():
    data = simulate("cox", 8000, 0).observed
    assert len(pickle.dumps(Forest(50).fit(data[Z], data))) < 8 * 8000 * 50


def test_models_pickled_in_format_1_still_open():
    stored = pickle.loads((DATA / "learners_format_1.pickle").read_bytes())
    assert len(stored) == 4
    for model, curves in stored:
        close(model.predict_survival(cohort().head(3), TIMES), curves, 1e-12)


@pytest.mark.parametrize("design", ["cox", "censored_before_entry", "censored_after_entry", "short_follow_up"])
def test_forests_in_fit(design):
    data, _, truth, time, censoring = simulate(design, 600, 0)
    fit = quick_fit(
        data, event_model="forest", entry_model="forest", censoring=censoring, bootstrap="auto", random_state=0
    )
    row = fit.survival(time).iloc[0]
    assert (len(fit.models["entry"]), fit.n_bootstrap) == (10, 0) and abs(row.estimate - truth) < 3 * row.se < 0.12


def test_forests_on_the_command_line_are_seeded_for_any_number_of_workers(ltdr_command):
    flags = [
        "--event-model",
        "forest",
        "--entry-model",
        "forest",
        "--censoring-model",
        "forest",
        "--seed",
        1,
        "--folds",
        3,
    ]
    runs = [
        ltdr_command("estimate", "--example", "channing", *flags, "--format", "json", "--n-jobs", k)[1] for k in (1, 2)
    ]
    assert runs[0] == runs[1] and json.loads(runs[0])["n_bootstrap"] == 0


@pytest.mark.parametrize(
    "options",
    [{"n_estimators": 0}, {"max_features": 1.5}, {"aggregate": "mean"}, {"max_samples": 2}, {"smoothing": -1}],
)
def test_bad_parameters_are_named(options):
    with pytest.raises(ltdr.DataError, match=next(iter(options))):
        Forest(**options).fit(TRAIN[Z], TRAIN)


def test_rows_that_share_a_curve_get_the_one_they_would_alone():
    data = cohort().round({"z1": 0})
    forest = Forest(10, random_state=0).fit(data[Z], data)
    alone = [forest.predict_survival(data.iloc[[row]], TIMES)[0] for row in range(8)]
    close(forest.predict_survival(data, TIMES)[:8], alone, 0)
