"""The tables that a summary shows on request, below that of survival."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..learners.inputs import read_times
from .text import Block, Heading

if TYPE_CHECKING:
    from .result import Fit


def _band_at(fit: Fit, times: Any) -> pd.DataFrame:
    """The whole band has a row for every event time; this is its two ends, and the `times` between them."""
    asked = fit._default_times() if times is None else read_times(times)
    whole, parts = fit.band(), []
    for _, own in whole.groupby(["group", "method"] if fit.groups else "method", sort=False):
        steps = own["time"].to_numpy()
        at = np.union1d(steps[[0, -1]], asked[(asked > steps[0]) & (asked < steps[-1])])
        parts.append(own.iloc[np.searchsorted(steps, at, side="right") - 1].assign(time=at))
    return pd.concat(parts, ignore_index=True)


def extras(fit: Fit, times: Any, rmst: Any, quantiles: Any, band: bool, reference: Hashable | None) -> list[Block]:
    blocks: list[Block] = []
    if band:
        blocks += [Heading("Simultaneous band, from its first time to its last"), _band_at(fit, times)]
    if rmst is not None:
        blocks += [Heading("Restricted mean"), fit.rmst(rmst)]
    if rmst is not None and fit.groups:
        blocks += [Heading("Differences in the restricted mean"), fit.rmst_difference(rmst, reference)]
    if quantiles is not None:
        blocks += [Heading("Quantiles"), fit.quantile(quantiles)]
    return blocks
