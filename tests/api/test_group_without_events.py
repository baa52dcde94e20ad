import numpy as np
import pytest

import ltdr_bridge as ltdr
from tests.support import DATA, close

FILE = DATA / "cases" / "group_without_events.csv"


@pytest.mark.parametrize("bootstrap", [0, 5])
def test_the_other_groups_are_estimated(bootstrap):
    with pytest.warns(ltdr.LTDRWarning) as caught:
        fit = ltdr.fit(ltdr.read_cohort(FILE), event="event", by="group", bootstrap=bootstrap, random_state=1)
    assert any("rare" in str(w.message) and "no events" in str(w.message) for w in caught)
    table = fit.survival([70]).set_index("group")
    close(table.estimate["common"], 0.558, 5e-4)
    assert table.estimate["rare"] == 1 and np.isnan(table.lower["rare"]) and table.se["common"] > 0
    assert np.isnan(fit.survival_difference([70]).p).all()
    assert "rare" in str(fit)


def test_no_events_in_any_group_is_an_error():
    with pytest.raises(ltdr.DataError, match="no events in column 'event'"):
        ltdr.fit(ltdr.read_cohort(FILE).assign(event=0), event="event", by="group")
