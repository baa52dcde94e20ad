"""What the outcome and the entry time say about a covariate.

Among those who are seen, Cox models make the log density of a covariate about linear in these terms, and in their
products with the other covariates. The usual imputation model has only those of the event, and leaves a bias.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..data.outcome import Outcome
from ..data.risk_sets import product_limit_hazard
from ..support.arrays import Bools, Floats, Ints, running_total

EVENT, HAZARD, ENTRY_HAZARD, EARLIEST = "event_indicator", "event_hazard", "entry_hazard", "earliest_entry"


def _hazard_at_exit(outcome: Outcome, event: Bools) -> Floats:
    """The Nelson-Aalen estimate with delayed entry, for these of the events."""
    times, first, last = outcome.intervals
    return running_total(product_limit_hazard(first, last, event, np.ones(len(outcome)), len(times))[0])[last]


def outcome_terms(outcome: Outcome, cause: Ints | None, names: Sequence[Hashable]) -> pd.DataFrame:
    """With competing causes, each has its own indicator and hazard, whose names end in its own."""
    events = {"": outcome.event} if cause is None else {f"_{name}": cause == k for k, name in enumerate(names)}
    columns: dict[str, Floats] = {}
    for ending, event in events.items():
        own = event & outcome.event
        columns |= {EVENT + ending: 1.0 * own, HAZARD + ending: _hazard_at_exit(outcome, own)}
    backwards = outcome.reversed()
    return pd.DataFrame(
        columns | {ENTRY_HAZARD: _hazard_at_exit(backwards, backwards.event), EARLIEST: 1.0 * ~backwards.event}
    )
