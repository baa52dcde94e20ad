"""Reading the event column, without ever guessing which code means an event."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import is_temporal, listing, loose, where
from ..errors import DataError, warn
from ..support.arrays import Bools, Floats
from .dates import holds_dates
from .patterns import Key, lacks_its_dot, pattern
from .wording import says_unknown, senses, words

_MEANING: dict[Key, float] = {
    **dict.fromkeys((1.0, "true", "t", "yes", "y", "dead", "died", "deceased", "event"), 1.0),
    **dict.fromkeys((0.0, "false", "f", "no", "n", "alive", "living", "censored"), 0.0),
}
_SELF_EXPLAINING = {"dead", "died", "deceased", "event", "alive", "living", "censored"}
_UNKNOWN_NUMBERS = (8, 9, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 7777, 8888, 9999)
_NO_CAUSE = ("none", "notapplicable", "-")
_NO_DATE = re.compile(r"(?<!\d)(9999|8888|0000|2999)")


class Events(NamedTuple):
    """1, 0 or NaN for each row, and in words which cells counted as events and which as censored."""

    values: Floats
    description: str


def _key(value: object) -> Key:
    """A code, freed from its spelling: 1, 1.0, "1" and True agree, as do "Dead" and " dead"."""
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return {"true": 1.0, "false": 0.0}.get(loose(value), loose(value))


def _shown(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _bare(label: object, code: object) -> object:
    """A label that several codes share is read with its code after it, as in "Dead (2)"."""
    parts = re.fullmatch(r"(.+) \(([^()]*)\)", str(label))
    return parts[1] if parts and _key(parts[2]) == _key(code) else label


class Codes:
    """The distinct cells of a column: as `found`, as `labels`, and as the `keys` of those and of their `raw` codes."""

    def __init__(self, column: pd.Series) -> None:
        try:
            self.rows, found = pd.factorize(column)
        except TypeError:
            raise DataError(f"Column {column.name!r} holds values that are neither numbers nor labels.") from None
        behind = column.attrs.get("value_codes", {}).get(column.name, {})
        self.name, self.index, self.found = column.name, column.index, list(found)
        self.labels = [_bare(value, behind[value]) if value in behind else value for value in self.found]
        self.keys = [_key(label) for label in self.labels]
        self.raw = [_key(behind.get(value, value)) for value in self.found]
        self.filled = np.array([key != "" for key in self.keys], dtype=bool)

    def listing(self, chosen: Bools | None = None) -> str:
        return listing((_shown(v) for j, v in enumerate(self.found) if chosen is None or chosen[j]), 10)

    def per_row(self, chosen: Bools) -> Bools:
        return np.append(chosen, False)[self.rows]

    def named(self, chosen: Bools) -> str:
        return f"{self.listing(chosen)} in {where(self.index, self.per_row(chosen))}"

    def having(self, wanted: object) -> Bools:
        """The codes that `wanted` names. Text is matched as spelled first, which keeps "01" apart from "1"."""
        found = [isinstance(wanted, str) and isinstance(v, str) and loose(v) == loose(wanted) for v in self.found]
        for keys in (self.keys, self.raw):
            found = found if any(found) else [key == _key(wanted) for key in keys]
        if not any(found) and (covers := pattern(wanted)):
            found = [
                covers(key, str(_shown(label))) or (raw != key and covers(raw, str(_shown(raw))))
                for label, key, raw in zip(self.labels, self.keys, self.raw, strict=True)
            ]
            missed = [not own and lacks_its_dot(key, covers) for own, key in zip(found, self.keys, strict=True)]
            if any(missed):
                warn(
                    f"The range {wanted!r} does not include {self.named(np.array(missed))}. If these are ICD-9 codes "
                    "without their dot, as 4109 is 410.9, they belong to it: keep only the first three digits.",
                    "event-coding",
                )
        return np.array(found, dtype=bool)

    def matching(self, wanted: object, keyword: str) -> Bools:
        chosen = np.zeros(len(self.found), dtype=bool)
        for value in wanted if isinstance(wanted, list | tuple | set | np.ndarray) else [wanted]:
            if not (own := self.having(value)).any():
                raise DataError(
                    f"There are no events with {keyword}={value!r}: column {self.name!r} holds {self.listing()}."
                )
            chosen |= own
        return chosen

    def mean_no_event(self) -> Bools:
        return np.array(
            [
                _MEANING.get(key) == 0 or key in _NO_CAUSE or senses(label) == {0.0}
                for label, key in zip(self.labels, self.keys, strict=True)
            ],
            dtype=bool,
        )

    def look_unknown(self) -> Bools:
        """A number does if it is negative, or is a customary code such as 9 that stands apart from the real codes."""
        real = set(self.keys) - set(_UNKNOWN_NUMBERS)
        return self.filled & np.array(
            [
                says_unknown(label)
                if isinstance(key, str)
                else key < 0 or (key in _UNKNOWN_NUMBERS and not real & {key - 1, key - 2})
                for label, key in zip(self.labels, self.keys, strict=True)
            ],
            dtype=bool,
        )


def marks_censoring(name: object) -> bool:
    """Whether 1 or "yes" in a column of this name may well mean "no event"."""
    return 0.0 in senses(name)


def matches(column: pd.Series, codes: object, keyword: str = "event_value") -> Bools:
    """The rows whose value or label is one of `codes`. A code that no row has is an error, which names `keyword`."""
    own = Codes(column)
    return own.per_row(own.matching(codes, keyword))


def _stated(codes: Codes, event_value: object) -> Bools:
    chosen = codes.matching(event_value, "event_value")
    if "cnsr" in loose(codes.name) and 0.0 in codes.raw and not chosen[codes.raw.index(0.0)]:
        warn(
            f"In CDISC data {codes.name!r} is 0 for an event, but event_value={event_value!r} says otherwise.",
            "event-coding",
        )
    return chosen


def _by_convention(codes: Codes) -> Bools:
    """Labels of our vocabulary decide. Otherwise 0/1 codes do, unless the words of a label contradict them."""
    keys = codes.keys
    if not set(keys) - {""} <= set(_MEANING) and set(codes.raw) - {""} <= {0.0, 1.0}:
        for label, key, code in zip(codes.labels, keys, codes.raw, strict=True):
            said = {_MEANING[key]} if key in _MEANING else senses(label)
            if said and code not in said:
                raise DataError(
                    f"In event column {codes.name!r} the code {_shown(code)} is labelled {label!r}, so 1 may not mean "
                    f"an event. State which of {codes.listing()} means an event with event_value=."
                )
        keys = codes.raw
    other = codes.filled & np.array([key not in _MEANING for key in keys], dtype=bool)
    if other.any():
        blanks = (
            ' If every filled cell is an event, as with a date or cause of death, say blank_event="censored".'
            if not codes.per_row(codes.filled).all()
            else ""
        )
        raise DataError(
            f"Event column {codes.name!r} must be 0/1 or boolean, but holds {codes.listing()}, with other codes in "
            f"{where(codes.index, codes.per_row(other))}. State the code that means an event with event_value=.{blanks}"
        )
    if not set(keys) - {""} <= _SELF_EXPLAINING:
        _check_name(codes)
    return np.array([_MEANING.get(key) == 1 for key in keys], dtype=bool)


def _check_name(codes: Codes) -> None:
    if marks_censoring(codes.name):
        raise DataError(
            f"The name of event column {codes.name!r} suggests that it marks censoring or being alive, like CDISC's "
            f"CNSR, where 0 means an event. State which of {codes.listing()} means an event with event_value=."
        )
    if "cens" in words(codes.name):
        warn(
            f"Event column {codes.name!r} is read with 1 as the event, though its name may mean that 1 is censored. "
            "State the code that means an event with event_value=.",
            "event-coding",
        )


def _every_filled_cell(codes: Codes) -> Bools:
    """For dates or causes of death. A cell that speaks against an event is an error."""
    _check_name(codes)
    no_date = [
        bool(_NO_DATE.search(key)) if isinstance(key, str) else key in (99991231, 99999999) for key in codes.keys
    ]
    against = codes.mean_no_event() | np.array(no_date, dtype=bool)
    if against.any():
        raise DataError(
            f'With blank_event="censored" every filled cell of {codes.name!r} would be an event, but it holds '
            f"{codes.named(against)}. Empty those cells, or state the codes that mean an event with event_value=."
        )
    is_status = set(codes.keys) == {1.0, 2.0} or any(key in _SELF_EXPLAINING for key in codes.keys)
    if is_status or codes.per_row(codes.filled).all() or codes.look_unknown()[[*map(_is_number, codes.keys)]].any():
        warn(
            f"Every filled cell of {codes.name!r} counts as an event. If some of its codes do not mean one, "
            "state those that do with event_value=.",
            "event-coding",
        )
    return codes.filled


def _is_number(key: Key) -> bool:
    return isinstance(key, float)


def _censored(codes: Codes, chosen: Bools, values: Floats) -> list[str]:
    has_blanks = bool((values[~codes.per_row(codes.filled)] == 0).any())
    return [*filter(None, [codes.listing(codes.filled & ~chosen)]), *["blank"] * has_blanks]


def events_of(codes: Codes, chosen: Bools, blank_is_censored: bool, blank: Bools, event: str = "") -> Events:
    """With the `chosen` codes as events. `event` describes them, if a list of them would not."""
    values = codes.per_row(chosen).astype(np.float64)
    if not blank_is_censored:
        values[blank] = np.nan
    others, event = " or ".join(_censored(codes, chosen, values)), event or f"is {codes.listing(chosen) or 1}"
    return Events(values, f"{codes.name!r} {event}; " + (f"censored if {others}" if others else "nobody is censored"))


def read_events(
    column: pd.Series, event_value: object = None, blank_event: str = "invalid", suggest_causes: bool = False
) -> Events:
    """A column read with value labels answers to its labels and to the codes behind them."""
    codes, blank_is_censored, event = Codes(column), blank_event == "censored", ""
    is_flag = set(codes.keys) - {""} <= set(_MEANING) or set(codes.raw) - {""} <= {0.0, 1.0}
    if event_value is None and blank_is_censored and not is_flag:
        chosen = _every_filled_cell(codes)
        is_date = is_temporal(column) or holds_dates(column)
        event = "holds a date" if is_date else "is filled in" if chosen.sum() > 10 else ""
    else:
        chosen = _by_convention(codes) if event_value is None else _stated(codes, event_value)
    if (doubtful := codes.look_unknown() & ~chosen).any():
        warn(
            f"Event column {codes.name!r} has {codes.named(doubtful)}, which counts as censored. If it means that the "
            "outcome is unknown, correct it or declare it as missing (na_values= in read_cohort). If it is an event "
            "of unknown cause, keep it, and list it in event_value= or causes=.",
            "event-coding",
        )
    # Beside a stated event code, empty text is one of the other codes.
    blank = codes.rows < 0 if event_value is not None else ~codes.per_row(codes.filled)
    events = events_of(codes, chosen, blank_is_censored, blank, event)
    censored, rivals = _censored(codes, chosen, events.values), codes.filled & ~chosen & ~doubtful
    several = rivals.sum() + ("blank" in censored) > 1 and (rivals & ~codes.mean_no_event()).any()
    if suggest_causes and several and not marks_censoring(codes.name):
        warn(
            f"In {codes.name!r}, {' or '.join(censored)} all count as censored. If one of them is a competing event, "
            "such as death from another cause, one minus this curve overstates the risk. List the competing codes "
            "with causes=.",
            "event-coding",
        )
    return events


def as_events(column: pd.Series, event_value: object = None) -> Floats:
    """1 for an event, 0 for a censoring, NaN where the column is missing."""
    return read_events(column, event_value).values
