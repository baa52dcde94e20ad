"""Covariates that change over time: the forest beside LTRCforests, a known truth and its stored predecessors."""

import lzma
import pickle

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge import RelativeRiskForest as Forest
from tests.benchmarks.forest_accuracy import UNSEARCHED, error_on_new_rows, ours
from tests.benchmarks.forest_designs import Changing
from tests.support import DATA, close

VISITS, X = pd.read_csv(DATA / "forest" / "visits.csv"), ["x1", "x2", "x3"]


def test_paths_follow_ltrcforests():
    runs = pd.read_csv(DATA / "forest" / "ltrcrrf_paths.csv").set_index(["seed", "id"])
    new = VISITS[VISITS.id.isin(runs.index.unique("id"))]
    forest = Forest(600, max_features=2, aggregate="survival", random_state=0).fit(VISITS[X], VISITS)
    found = forest.predict_path(new, new, runs.columns.astype(float)).to_numpy()
    between_seeds = (runs.loc[1] - runs.loc[2]).abs().to_numpy().mean()
    assert np.abs(found - runs.groupby("id").mean().to_numpy()).mean() < 1.5 * between_seeds


def test_one_row_from_the_beginning_gets_the_forests_curve():
    forest = Forest(10, aggregate="survival", random_state=0).fit(VISITS[X], VISITS)
    new, times = VISITS.head(20).drop(columns="id").assign(entry=0), [6, 0, 2.5, 99]
    close(forest.predict_path(new, new, times), forest.predict_survival(new, times))


def test_the_default_is_nearer_the_truth():
    case = Changing(lambda X, t: 0.04 * np.exp(1.5 * X.x1 + 0.5 * X.x3), 3).draw(400, 1)
    errors = [error_on_new_rows(case, ours(Forest(50, aggregate=a, random_state=0))) for a in ("hazard", "survival")]
    assert errors[0] < min(errors[1], 0.1)


@pytest.mark.parametrize("aggregate", ["hazard", "survival"])
def test_a_stored_forest_predicts_as_before(aggregate):
    stored = pickle.loads(lzma.decompress((DATA / "forest_paths_format_2.pickle.xz").read_bytes()))
    (forest, expected), rows = stored[aggregate], VISITS.head(400)
    close(forest.predict_path(rows.head(30), rows.head(30), [3.5, 5.5]), expected, 1e-12)
    with pytest.raises(ltdr.DataError, match="'x1' is missing"):
        forest.predict_survival(rows.assign(x1=np.nan), 2)
    if aggregate == "hazard":
        again = Forest(8, **UNSEARCHED, random_state=0).fit(rows[X], rows)
        close(again.predict_path(rows.head(30), rows.head(30), [3.5, 5.5]), expected, 1e-12)
        assert forest.unfitted_copy().get_params() == again.get_params()


def test_a_leaf_whose_curve_has_ended_counts_half_and_warns():
    """The one who is at risk at time 1 dies. Of the two who come later, one dies at time 3."""
    y = pd.DataFrame({"entry": [0, 2, 2], "exit": [1, 3, 4], "event": [1, 1, 0]})
    forest = Forest(1, max_samples=1.0, aggregate="survival").fit(None, y)
    with pytest.warns(ltdr.LTDRWarning, match="many trees have reached 0"):
        close(forest.predict_path(y[1:2], y[1:2], [2, 2.5, 3]), [[1, 0.5, 0.25]])
