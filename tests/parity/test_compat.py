"""Against the recorded output of truncAIPW 1.0.1."""

import numpy as np
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.compat import F_est, G_est, truncAIPW, truncAIPW_cen1, truncAIPW_cen2
from ltdr_bridge.simulation.draw import simulate
from tests.support import EXPECTED, Z, close, cohort


def padded(times):
    return [max(times.min() - 1e-10, 0), *sorted(times), times.max() + 1e-10]


def censoring_curve(entry, exit, event):
    curve = ltdr.ProductLimit().fit(None, {"entry": entry, "exit": exit, "event": 1 - event})
    return lambda times: curve.predict_survival(None, times)[0]


def as_in_its_examples(data, censoring, nu=lambda t: t > 3, trim=1e-7):
    data, u, v = data.assign(one=1), padded(data.exit), padded(data.entry)
    if censoring == "before_entry" or data.event.all():
        F, G = (
            F_est(data, data, u, "Cox", "exit", "entry", "one", Z),
            G_est(data, data, v, "Cox", "exit", "entry", "one", Z),
        )
        if data.event.all():
            return truncAIPW(data, nu, F, G, "exit", "entry", trim)
        return truncAIPW_cen1(
            data, nu, F, G, censoring_curve(data.entry, data.exit, data.event), "exit", "entry", "event", trim
        )
    seen, length = data.event == 1, data.exit - data.entry
    wd = np.zeros(len(data))
    wd[seen] = 1 / censoring_curve(0, length, data.event)(length[seen])
    F = F_est(data, data, u, "Cox", "exit", "entry", "event", Z)
    G = G_est(data[seen], data, v, "Cox", "exit", "entry", "event", Z, weights=wd[seen])
    return truncAIPW_cen2(data, nu, F, G, wd, "exit", "entry", "event", trim)


@pytest.mark.parametrize("name", EXPECTED)
def test_recorded_values(name):
    found, expected = as_in_its_examples(cohort(name), EXPECTED[name]["censoring"]), EXPECTED[name]["truncAIPW_at_3"]
    assert list(found) == list(expected)
    close(list(found.values()), list(expected.values()), 1e-8)


@pytest.mark.parametrize(
    ("name", "message"), [("whole_units", "tied with entries"), ("short_follow_up", "badly biased")]
)
def test_known_biases_are_not_given_quietly(name, message):
    with pytest.warns(ltdr.LTDRWarning, match=message):
        as_in_its_examples(cohort(name), "after_entry")


def test_a_trim_that_binds():
    """truncAIPW 1.0.1 gives these for this cohort, with nu = min(t, 4) and trim = 0.3."""
    data = simulate("cox", 120, 1).observed.round(6)
    found = as_in_its_examples(data, "after_entry", lambda t: np.minimum(t, 4), 0.3)
    close(list(found.values())[:4], [3.0343632131311, 3.0654460810217, 3.1272180151404, 3.0577968642541], 1e-8)


def test_bad_input():
    data = cohort("uncensored")
    F = F_est(data, None, [3, 2], "Cox", "exit", "entry", "event", Z)
    with pytest.raises(ltdr.DataError, match="ascending"):
        truncAIPW(data, float, F, F, "exit", "entry")
    with pytest.raises(ltdr.DataError, match='Only model="Cox"'):
        F_est(data, data, [2], "spline", "exit", "entry", "event", Z)
