"""The names and colours of the curves in a plot, and the names of its axes."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data.columns import listing
from ..errors import DataError
from ..report.plots import Look
from .views import ONLY_CAUSE, View


class Item(NamedTuple):
    """A group, a subgroup, a method or a cause. The user may call it by its `label` or by its `title`."""

    kind: str
    label: Hashable
    title: str


def group_items(view: View) -> tuple[Item, ...]:
    if view.subgroup is None:
        return (Item("group", view.label, view.title),) * bool(view.title)
    return Item("subgroup", *view.subgroup), Item("group", view.label, view.title[len(view.subgroup[1]) + 2 :])


def cause_item(cause: Hashable) -> Item:
    return Item("cause", cause, cause if isinstance(cause, str) else f"cause {cause}")


def curve_items(view: View, columns: Mapping[str, Hashable]) -> dict[str, tuple[Item, ...]]:
    """What tells a curve from the others, in the order in which they get the colour."""
    cause = columns.get("cause", ONLY_CAUSE)
    return {
        "group": group_items(view),
        "cause": (cause_item(cause),) * (view.competing and "cause" in columns),
        "method": (Item("method", columns["method"], str(columns["method"])),),
    }


def _by_item(option: str, given: Any, items: Sequence[Item], coloured: Sequence[tuple[Item, ...]]) -> dict[Any, Any]:
    """A dict names any of the `items`. A list has an entry for each colour."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        values = list(given) if hasattr(given, "__iter__") and not isinstance(given, str) else [given]
        if len(values) != len(coloured):
            titles = listing((", ".join(item.title for item in own) for own in coloured), 12)
            raise DataError(f"{option} needs one entry for each of {titles}, but it has {len(values)}.")
        return dict(zip(coloured, values, strict=True))
    found: dict[Any, Any] = {}
    for key, value in given.items():
        meant = [item for item in items if item.title == key]
        meant = meant or [item for item in items if item.label == key or str(item.label) == key]
        if len(meant) != 1:
            choices = listing((item.title for item in meant or items), 12)
            fault = "could mean several things" if meant else "is not in this plot"
            raise DataError(f"The key {key!r} of {option} {fault}. Choose from {choices}.")
        found[(meant[0],)] = value
    return found


class Naming:
    """Colour goes to the groups, or else to the causes or the methods. Dashes tell the rest apart."""

    def __init__(
        self, curves: Sequence[Mapping[str, tuple[Item, ...]]], labels: Any, colors: Any, in_panels: str = ""
    ) -> None:
        from matplotlib.colors import is_color_like

        values = {kind: list(dict.fromkeys(curve[kind] for curve in curves)) for kind in curves[0]}
        kinds = [kind for kind, own in values.items() if own[0] and kind != in_panels]
        self._varying = [kind for kind in kinds if len(values[kind]) > 1] or kinds[:1]
        self._hues = values[self._varying[0]]
        self._patterns = list(dict.fromkeys(map(self._rest, curves)))
        items = list(dict.fromkeys(item for own in values.values() for part in own for item in part))
        self._labels = _by_item("labels", labels, items, self._hues)
        self._colours = _by_item("colors", colors, list(dict.fromkeys(sum(self._hues, ()))), self._hues)
        if unknown := [colour for colour in self._colours.values() if not is_color_like(colour)]:
            raise DataError(f"colors holds {listing(unknown)}, which matplotlib does not know as a colour.")

    def _rest(self, curve: Mapping[str, tuple[Item, ...]]) -> tuple[Item, ...]:
        return tuple(item for kind in self._varying[1:] for item in curve[kind])

    def name(self, items: tuple[Item, ...]) -> str:
        if items in self._labels:
            return str(self._labels[items])
        return ", ".join(str(self._labels.get((item,), item.title)) for item in items)

    def label(self, curve: Mapping[str, tuple[Item, ...]]) -> str:
        return ", ".join(self.name(curve[kind]) for kind in self._varying)

    def look(self, curve: Mapping[str, tuple[Item, ...]]) -> Look:
        own, rest = curve[self._varying[0]], self._rest(curve)
        given = [self._colours[key] for key in (own, *((item,) for item in own[::-1])) if key in self._colours]
        pattern = (self._patterns.index(rest), self.name(rest)) if rest else None
        return Look(self._hues.index(own), self.name(own), pattern, given[0] if given else None)


def unit_of(time_label: str) -> str:
    """Such as "years", or empty if the unit is not known."""
    found = re.match(r"(?:\w+ \()?(days|weeks|months|years)\b", time_label, re.I)
    return found[1].lower() if found else ""


def moment(time_label: str, time: float, digits: int = 6) -> str:
    """Such as "age 50 years", "2 years since diagnosis" or "time 3"."""
    number, unit = np.format_float_positional(float(f"{time:.{digits}g}"), trim="-"), unit_of(time_label)
    since = time_label[time_label.index(" since ") :] if " since " in time_label else ""
    unit = unit[:-1] if number == "1" else unit
    if time_label.startswith("Age"):
        return f"age {number} {unit}".strip()
    return (f"{number} {unit}" if unit else f"time {number}") + since


def begins_at_zero(views: Sequence[View]) -> bool:
    """As far as a plot or a sentence can tell."""
    spans = [view.fitted.span for view in views]
    return max(abs(span.origin) for span in spans) <= 0.002 * max(span.horizon for span in spans)


def origin_of(views: Sequence[View]) -> str:
    """The time on which the curves are conditional."""
    label, origins = views[0].fitted.cohort.time_label, sorted({view.fitted.span.origin for view in views})
    if len(origins) == 1 and not (origins[0] and begins_at_zero(views) and views[0].fitted.cohort.start is None):
        return moment(label, origins[0], 4)
    whose = "the" if len(origins) == 1 else "their group's"
    return f"{whose} earliest entry, which was by {moment(label, origins[-1], 2 if begins_at_zero(views) else 4)}"


def from_origin(views: Sequence[View], what: str) -> str:
    """The name of an axis: `what`, with the time on which it is conditional."""
    origins = {view.fitted.span.origin for view in views}
    if begins_at_zero(views):
        return what
    if len(origins) > 1:
        return f"{what} from each group's first entry"
    return f"{what} from {moment(views[0].fitted.cohort.time_label.partition(' since ')[0], origins.pop(), 4)}"
