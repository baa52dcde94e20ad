"""Drawing a cohort from a design."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..support.checks import check_choice, check_count, check_seed
from .designs import DESIGNS, population_of, true_value
from .extended import EXTENDED, TIME

# A design's position seeds its data sets in a study, so new ones go last.
_LAST = ("length_biased", "thin_start", "one_closing_date", "biomarker")
NAMES = (*(name for name in DESIGNS if name not in _LAST), *EXTENDED, *_LAST)


class _Drawn(NamedTuple):
    observed: pd.DataFrame
    full: pd.DataFrame
    truth: float
    time: float
    censoring: str


class Simulation(_Drawn):
    """`truth` is P(T > `time`) in the population, given T > `start` if that is not None.

    `censoring` and `start` are the values to give to `fit`, and `options` any other keywords that it needs. The tuple
    unpacks without the last two.
    """

    start: float | None = None
    options: Mapping[str, Any] = MappingProxyType({})


@cache
def truths(design: str) -> Mapping[str, float]:
    """The true value of each of the design's targets. The only one of most designs has an empty name."""
    return EXTENDED[design].truths() if design in EXTENDED else {"": true_value(design)}


def _as_seen(rows: pd.DataFrame) -> pd.DataFrame:
    observed = rows.drop(columns=["event_time", "censoring_time", "observed", "cause"], errors="ignore")
    observed.insert(1, "exit", np.minimum(rows["event_time"], rows["censoring_time"]))
    observed.insert(2, "event", (rows["event_time"] <= rows["censoring_time"]).astype(int) * rows.get("cause", 1))
    return observed


def simulate(design: str, n: int = 1000, random_state: Any = None) -> Simulation:
    """Simulate a left-truncated cohort whose true curve is known.

    Parameters
    ----------
    design : str
        One of the designs of the validation page, such as "cox" or "short_follow_up".
    n : int
        People are drawn until this many are observed.
    random_state : int

    Returns
    -------
    A named tuple
        `observed` has the columns entry, exit, event, z1 and z2. `full` holds everybody drawn, with their event_time
        and censoring_time, and whether they were observed. `truth` is the population's survival at `time`.
        `censoring`, and the attribute `start`, are the values to give to `fit`. A design such as "two_causes" has
        further columns, and its attribute `options` holds the keywords of `fit` that use them; `truth` is then the
        first of its targets.

    Examples
    --------
    drawn = ltdr.simulate("short_follow_up", 500, random_state=0)
    ltdr.fit(drawn.observed, event="event", covariates=["z1", "z2"], bootstrap=0).survival(drawn.time)
    """
    check_choice("design", design, NAMES)
    check_count("n", n, 1)
    rng, extended = np.random.default_rng(check_seed(random_state)), EXTENDED.get(design)
    draw = partial(population_of, DESIGNS[design]) if extended is None else extended.population
    batches, seen = [], 0
    while seen < n:
        batches.append(draw(n + 100, rng))
        seen += batches[-1]["observed"].sum()
    full = pd.concat(batches, ignore_index=True)
    full = full.iloc[: np.flatnonzero(full["observed"])[n - 1] + 1].copy()
    if "family" in full:
        full["family"] = pd.factorize(full["family"])[0]
    observed, truth = _as_seen(full[full["observed"]].reset_index(drop=True)), next(iter(truths(design).values()))
    if extended is None:
        result = Simulation(observed, full, truth, DESIGNS[design].target, DESIGNS[design].censoring)
        result.start = DESIGNS[design].start
    else:
        result = Simulation(observed, full, truth, TIME, "after_entry")
        result.options = dict(extended.options)
    return result
