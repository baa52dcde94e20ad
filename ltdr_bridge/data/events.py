"""Reading the event column, without ever guessing which code means an event."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._arrays import Floats
from ..errors import DataError
from .columns import listing, loose, where

_MEANING: dict[float | str, float] = {
    **dict.fromkeys((1.0, "true", "t", "yes", "y", "dead", "died", "deceased", "event"), 1.0),
    **dict.fromkeys((0.0, "false", "f", "no", "n", "alive", "living", "censored"), 0.0),
}
# Columns with these names flag censoring, so 1 or "yes" may well mean "no event".
_CENSORING_FLAGS = ("cnsr", "censor", "censored", "censoring", "iscensored", "alive", "survived")
_SELF_EXPLAINING = {"dead", "died", "deceased", "event", "alive", "living", "censored"}


def _key(value: object) -> float | str:
    """A code, freed from its spelling: 1, 1.0, "1" and True agree, as do "Dead" and " dead"."""
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return {"true": 1.0, "false": 0.0}.get(loose(value), loose(value))


def as_events(column: pd.Series, event_value: object = None, check_name: bool = True) -> Floats:
    """1 for an event, 0 for a censoring, NaN where the column is missing."""
    codes, found = pd.factorize(column)
    keys = [_key(value) for value in found]
    if event_value is not None:
        wanted = list(event_value) if isinstance(event_value, list | tuple | set) else [event_value]
        for value in wanted:
            if _key(value) not in keys:
                raise DataError(
                    f"There are no events with event_value={value!r}: column {column.name!r} holds "
                    f"{listing(found, 10)}."
                )
        meaning = [float(key in map(_key, wanted)) for key in keys]
        return np.array([*meaning, np.nan])[codes]

    unknown = np.array([key not in _MEANING for key in keys] + [False])[codes]
    if unknown.any():
        raise DataError(
            f"Event column {column.name!r} must be 0/1 or boolean, but holds {listing(found, 10)}, with other "
            f"codes in {where(column.index, unknown)}. State the code that means an event with event_value=."
        )
    name = loose(column.name).replace("_", "").replace(".", "")
    flags_censoring = name in _CENSORING_FLAGS or name.endswith("cnsr")
    if check_name and flags_censoring and not set(keys) <= _SELF_EXPLAINING:
        raise DataError(
            f"The name of event column {column.name!r} suggests that it marks censoring, as in CDISC's CNSR, "
            f"where 0 means an event. State which of {listing(found)} means an event with event_value=."
        )
    return np.array([*(_MEANING[key] for key in keys), np.nan])[codes]
