"""Reading the event column, without ever guessing which code means an event."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..support.arrays import Floats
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


def marks_censoring(name: object) -> bool:
    plain = loose(name).replace("_", "").replace(".", "")
    return plain in _CENSORING_FLAGS or "cnsr" in plain


def as_events(column: pd.Series, event_value: object = None) -> Floats:
    """1 for an event, 0 for a censoring, NaN where the column is missing.

    A column read with value labels answers to its labels and to the codes behind them.
    """
    codes, found = pd.factorize(column)
    keys = [_key(value) for value in found]
    behind = column.attrs.get("value_codes", {}).get(column.name, {})
    raw = [_key(behind.get(value, value)) for value in found]
    if event_value is not None:
        meaning = np.zeros(len(keys))
        for value in event_value if isinstance(event_value, list | tuple | set) else [event_value]:
            matches = [key == _key(value) for key in (keys if _key(value) in keys else raw)]
            if not any(matches):
                raise DataError(
                    f"There are no events with event_value={value!r}: column {column.name!r} holds "
                    f"{listing(found, 10)}."
                )
            meaning[matches] = 1
        if "cnsr" in loose(column.name) and 0.0 in raw and not meaning[raw.index(0.0)]:
            warn(f"In CDISC data {column.name!r} is 0 for an event, but event_value={event_value!r} says otherwise.")
        return np.append(meaning, np.nan)[codes]

    # Labels of our vocabulary decide. Otherwise 0/1 codes do, unless a label that we know contradicts them.
    contradicted = any(_MEANING.get(key, code) != code for key, code in zip(keys, raw, strict=True))
    if not set(keys) <= set(_MEANING) and set(raw) <= {0.0, 1.0} and not contradicted:
        keys = raw
    unknown = np.array([key not in _MEANING for key in keys] + [False])[codes]
    if unknown.any():
        raise DataError(
            f"Event column {column.name!r} must be 0/1 or boolean, but holds {listing(found, 10)}, with other "
            f"codes in {where(column.index, unknown)}. State the code that means an event with event_value=."
        )
    if marks_censoring(column.name) and not set(keys) <= _SELF_EXPLAINING:
        raise DataError(
            f"The name of event column {column.name!r} suggests that it marks censoring, as in CDISC's CNSR, "
            f"where 0 means an event. State which of {listing(found)} means an event with event_value=."
        )
    return np.array([*(_MEANING[key] for key in keys), np.nan])[codes]
