"""The terms and the chained equations, against known distributions."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import ltdr_bridge as ltdr
from ltdr_bridge.data.columns import design_from_frame
from ltdr_bridge.data.design import Design
from ltdr_bridge.missing.chains import Chains
from ltdr_bridge.missing.draws import Choosing, Matching
from tests.support import close


def test_the_terms_by_hand():
    """Forwards, 1 of 3 and 1 of 2 at risk have an event. Backwards, 1 of 2 enter at time 3 and 1 of 3 at time 1."""
    data = pd.DataFrame({"entry": [0, 0, 1, 3, 5], "exit": [2, 2.5, 4, 6, 5], "event": [1, 0, 2, 0, 1]}, list("abcde"))
    found = ltdr.imputation_terms(data, event="event", event_value=[1, 2])
    expected = [[1, 1 / 3, 5 / 6, 1], [0, 1 / 3, 5 / 6, 1], [1, 5 / 6, 5 / 6, 0], [0, 5 / 6, 1 / 2, 0]]
    close(found.loc[list("abcd")], expected)
    assert found.loc["e"].isna().all() and list(found)[::2] == ["event_indicator", "entry_hazard"]
    by_cause = ltdr.imputation_terms(data, event="event", causes={"a": 1, "b": 2}).dropna()
    close(by_cause[["event_hazard_a", "event_hazard_b"]].T, [[1 / 3] * 4, [0, 0, 1 / 2, 1 / 2]])
    with pytest.raises(ltdr.DataError, match="takes no 'covariates'"):
        ltdr.imputation_terms(data, event="event", covariates=["z"])


def test_matching_draws_from_the_conditional_distribution_and_varies_like_a_posterior():
    rng = np.random.default_rng(0)
    seen, blank = np.column_stack((np.ones(2000), rng.normal(size=2000))), np.tile([1.0, 0.0], (4000, 1))
    blank[:, 1] = rng.uniform(0, 1, 4000)
    values = 3 + 2 * seen[:, 1] + rng.normal(size=2000)
    errors = values[Matching(values).donors(seen, blank, rng)] - 3 - 2 * blank[:, 1]
    assert abs(errors.mean()) < 0.12 and abs(errors.std() - 1) < 0.08
    # With 50 rows and a residual SD of 1, the drawn mean at x = 0 has an SD of about 0.14.
    model, same = Matching(values[:50]), np.tile([1.0, 0.0], (1, 1))
    assert len({int(model.donors(seen[:50], same, rng)[0]) for _ in range(300)}) > 5


def test_every_row_of_a_tie_can_be_a_donor():
    rng, seen = np.random.default_rng(0), np.column_stack((np.ones(200), np.arange(200) % 2))
    donors = Matching(10 * seen[:, 1] + rng.random(200)).donors(seen, np.ones((2000, 2)), rng)
    assert set(donors) == set(range(1, 200, 2))


def test_categories_follow_their_multinomial_chances():
    rng = np.random.default_rng(0)
    seen, slopes = np.column_stack((np.ones(6000), rng.normal(size=6000))), np.array([[0, 0.5, -1], [0, -1, 1.5]])
    values = 10.0 * (seen @ slopes + rng.gumbel(size=(6000, 3))).argmax(axis=1)
    model = Choosing(values)
    shares = (
        np.array(
            [np.bincount(values[model.donors(seen, np.ones((5000, 2)), rng)].astype(int) // 10) for _ in range(30)]
        )
        / 5000
    )
    close(shares.mean(axis=0), softmax(slopes.sum(axis=0)), 0.03)
    assert shares[:, 0].std() > 1.3 * np.sqrt(0.25 / 5000)  # more than the draws alone would vary


def test_columns_that_are_missing_together_keep_their_relation():
    rng = np.random.default_rng(0)
    a = rng.normal(size=3000)
    whole = pd.DataFrame(
        {"a": a, "b": 0.8 * a + 0.6 * rng.normal(size=3000), "c": np.where(a + rng.logistic(size=3000) > 0, "y", "n")}
    )
    blank = whole.mask(rng.random((3000, 3)) < 0.4)
    outcome = pd.DataFrame({"event_indicator": rng.integers(2, size=3000), "event_hazard": rng.random(3000)})
    drawn = Chains(design_from_frame(blank), Design.empty(3000), np.empty((3000, 0)), outcome).draw(rng)
    filled = pd.DataFrame({name: blank[name].to_numpy()[rows] for name, rows in drawn.items()})
    assert filled.mask(blank.isna()).equals(blank) and filled.notna().all(axis=None)
    both = blank.a.isna() & blank.b.isna()
    close(*(own[both].assign(c=own.c == "y").corr() for own in (filled, whole)), 0.1)
