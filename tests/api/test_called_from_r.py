"""What reticulate and rpy2 make of R's values, when they convert them themselves."""

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.support import Z, close, cohort, estimates, quick_fit


@pytest.mark.parametrize("dtype", ["int32", "int64"])
@pytest.mark.parametrize("column", ["count", "arm", "event"])
def test_the_marker_of_a_missing_integer_is_missing(column, dtype):
    data = cohort().assign(count=np.arange(300) % 7, arm=np.arange(300) % 2)
    marked = data.assign(**{column: data[column].mask(data.index < 20, -(2**31)).astype(dtype)})
    options = {"covariates": [*Z, "count"], "by": "arm"}
    with pytest.raises(ltdr.DataError, match=f"'{column}' is missing"):
        quick_fit(marked, **options)
    close(estimates(quick_fit(marked, **options, invalid="drop")), estimates(quick_fit(data[20:], **options)))
    assert marked[column].dtype == dtype


def test_whole_floats_are_counts():
    def run(kind):
        forest = ltdr.RelativeRiskForest(kind(3), max_features=kind(2), min_samples_leaf=kind(9), n_periods=kind(2))
        counts = {"bootstrap": kind(3), "folds": kind(2), "n_jobs": kind(1), "random_state": kind(7)}
        return quick_fit(cohort(), event_model=forest, **counts).survival(3)

    pd.testing.assert_frame_equal(run(float), run(int))
    with pytest.raises(ltdr.DataError, match="whole number"):
        quick_fit(cohort(), bootstrap=50.5)
