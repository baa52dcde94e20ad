"""Step curves with shaded intervals and a table of the number at risk."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..support.arrays import Floats, evenly_spaced
from .legends import UNLISTED, add_legend
from .style import COLOURS, DASHES, MARKERS, Counters, literal, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HATCHES = ("", "//", "..", "\\\\", "xx", "--", "oo", "||")


class Look(NamedTuple):
    """The number of a line's colour, and what that stands for. `pattern` is the same for its dashes.

    Without a `pattern` the dashes go with the colour, so that the lines stay apart in grey. With one, symbols do that.
    """

    hue: int
    name: str
    pattern: tuple[int, str] | None = None
    colour: Any = None  # the user's own


class Line(NamedTuple):
    label: str
    times: Floats
    values: Floats
    limits: tuple[Floats, Floats] | None = None
    band: Floats | None = None  # columns of time, lower and upper
    look: Look | None = None  # by default, it has a colour and dashes of its own
    stepped: bool = True  # or else its times are only some of those at which it moves
    marks: tuple[Floats, Floats] | None = None  # of censoring


class Frame(NamedTuple):
    """The names of the axes, and what is shown along that of time."""

    xlabel: str
    ylabel: str
    time_range: tuple[float, float] | None = None
    ticks: Floats | None = None
    counters: Counters | None = None


def _set_frame(ax: Axes, frame: Frame, name: str) -> None:
    ax.set(xlabel=literal(frame.xlabel), ylabel=literal(frame.ylabel))
    ax.margins(x=0.02)
    if frame.ticks is not None:
        ax.set_xticks(frame.ticks)
    if frame.time_range is not None:
        ax.set_xlim(*frame.time_range)
    if frame.counters:
        from .risk_table import add_risk_table

        add_risk_table(ax, frame.counters, name)


def _shown(line: Line, frame: Frame) -> Floats:
    """Its values and limits within the range of time."""
    low, high = frame.time_range or (-np.inf, np.inf)
    first, last = np.searchsorted(line.times, [low, high], side="right")
    parts = [values[max(first - 1, 0) : last] for values in (line.values, *(line.limits or ()))]
    if line.band is not None:
        parts.append(line.band[(line.band[:, 0] >= low) & (line.band[:, 0] <= high), 1:].ravel())
    values = np.concatenate(parts)
    return np.asarray(values[np.isfinite(values)])


def _fit_heights(ax: Axes, lines: Sequence[Line], frame: Frame, kind: str) -> None:
    """Survival gets the whole scale. A risk may be small, so it gets as much as it needs within the range of time."""
    anchors, margin = [0.0, 1.0 * (kind == "survival")], 0.02 if kind == "survival" else 0.04
    ax.update_datalim([(lines[0].times[0], height) for height in anchors])
    ax.margins(y=margin)
    others = [own for own in ax.get_shared_y_axes().get_siblings(ax) if own is not ax]
    if frame.time_range is None or kind == "survival" or others:
        return
    values = np.concatenate([anchors, *(_shown(line, frame) for line in lines)])
    room = margin * (np.ptp(values) or 1.0)
    ends = [values.min() - room, values.max() + room, *(() if ax.get_autoscaley_on() else ax.get_ylim())]
    ax.set_ylim(min(ends), max(ends))


def _style(look: Look, taken: int) -> dict[str, Any]:
    hue = look.hue + taken
    style = {"color": COLOURS[hue % len(COLOURS)] if look.colour is None else look.colour, "linewidth": 1.6}
    if look.pattern is None:  # past the last colour, the pairs of colour and dashes shift, and so stay distinct
        return style | {"linestyle": DASHES[(hue + hue // len(COLOURS)) % len(DASHES)]}
    marker = MARKERS[(hue + hue // len(COLOURS)) % len(MARKERS)]
    return style | {"linestyle": DASHES[look.pattern[0] % len(DASHES)], "marker": marker, "markersize": 5.5}


def _key(looks: Sequence[Look]) -> list[tuple[Any, str]]:
    """An entry for each colour and for each kind of dashes, in place of one for each pair."""
    from matplotlib.lines import Line2D

    colours = {look.hue: (_style(look, 0) | {"linestyle": "-"}, look.name) for look in looks}
    patterns = dict(look.pattern for look in looks if look.pattern)
    dashes = [({"color": "0.2", "linestyle": DASHES[k % len(DASHES)]}, name) for k, name in patterns.items()]
    return [(Line2D([], [], **style), literal(name)) for style, name in (*colours.values(), *dashes)]


def draw_curves(lines: Sequence[Line], frame: Frame, ax: Axes | None, kind: str | None, legend: bool = True) -> Axes:
    """The `kind` of values, "survival", "risk" or "difference", decides their scale."""
    ax = new_axes(ax)
    earlier = [line for line in ax.lines if not str(line.get_label()).startswith("_")]
    taken = len({str(line.get_color()) for line in earlier})
    looks = [line.look or Look(number, line.label) for number, line in enumerate(lines)]
    shaded, drawn = sum(line.limits is not None for line in lines), list[Any]()
    for line, look in zip(lines, looks, strict=True):
        style: dict[str, Any] = _style(look, taken) | {"drawstyle": "steps-post" if line.stepped else "default"}
        if look.pattern is not None:
            low, high = np.clip(frame.time_range or (-np.inf, np.inf), line.times[0], line.times[-1])
            at = low + (high - low) * (np.arange(6) + 0.2 + 0.6 * (0.38 * len(drawn) % 1)) / 6
            style["markevery"] = np.unique(np.searchsorted(line.times, at).clip(max=len(line.times) - 1)).tolist()
        drawn += ax.plot(line.times, line.values, label=literal(line.label), **style)
        extra: dict[str, Any] = {"color": style["color"], "label": UNLISTED}
        if line.limits is not None:
            shade: dict[str, Any] = {"alpha": 0.18 if shaded <= 3 else 0.08, "step": "post" if line.stepped else None}
            ax.fill_between(line.times, line.limits[0], line.limits[1], linewidth=0, **shade, **extra)
        if line.band is not None:
            ax.plot(line.band[:, 0], line.band[:, 1:], linewidth=0.6, drawstyle=style["drawstyle"], **extra)
        if line.marks is not None:
            ax.plot(*line.marks, "|", markersize=6, markeredgewidth=0.9, **extra)
    if kind is not None:
        _fit_heights(ax, lines, frame, kind)
    if earlier and ax.get_ylabel() != literal(frame.ylabel):  # the fits may begin at different times
        frame = frame._replace(ylabel=frame.ylabel.partition(" from ")[0])
    _set_frame(ax, frame, lines[0].label)
    entries = [(line, str(line.get_label())) for line in (*earlier, *drawn)]
    if legend:
        add_legend(ax, _key(looks) if looks[0].pattern and not earlier else entries)
    return ax


def draw_differences(lines: Sequence[Line], frame: Frame, ax: Axes | None) -> Axes:
    ax = draw_curves(lines, frame, ax, "difference")
    ax.axhline(0, color="0.4", linewidth=0.8, zorder=1, label=UNLISTED)
    return ax


def draw_sensitivity(lines: Sequence[Line], differences: bool, ax: Axes | None) -> Axes:
    """Each line's `times` are hazard ratios."""
    labels = "Hazard before entry over hazard after entry", "Difference in survival" if differences else "Survival"
    ax = draw_curves(lines, Frame(*labels), ax, None)
    for line in ax.lines[-len(lines) :]:
        line.set(marker="o", markersize=3)
    ratios = np.unique(np.concatenate([line.times for line in lines]))
    ticks = ratios[evenly_spaced(len(ratios), 9)]
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.axvline(1, color="0.75", linewidth=0.8, zorder=1, label=UNLISTED)
    if differences:
        ax.axhline(0, color="0.4", linewidth=0.8, zorder=1, label=UNLISTED)
    return ax


def draw_stack(lines: Sequence[Line], frame: Frame, ax: Axes | None, title: str) -> Axes:
    """Curves on the same times, as shaded layers. They run on a little, so that a jump at the last time shows."""
    ax, names = new_axes(ax), [literal(line.label) for line in lines]
    times = np.append(lines[0].times, lines[0].times[-1] + 0.015 * np.ptp(lines[0].times))
    heights = [np.append(line.values, line.values[-1]) for line in lines]
    colours = [_style(line.look or Look(k, ""), 0)["color"] for k, line in enumerate(lines)]
    layers = ax.stackplot(times, heights, labels=names, colors=colours, step="post", edgecolor="white", linewidth=0.6)
    for layer, hatch in zip(layers, _HATCHES, strict=False):  # so that they stay apart in grey
        layer.set_hatch(hatch)
    ax.set_ylim(0, 1.02 * (_shown(Line("", times, np.sum(heights, axis=0)), frame).max(initial=0) or 1))
    _set_frame(ax, frame, title)
    entries = list(zip(layers, names, strict=True))[::-1]
    add_legend(ax, entries, loc="upper left", frameon=True, framealpha=0.9, edgecolor="none", handleheight=1.2)
    if title:
        ax.set_title(literal(title), loc="left", fontsize="medium", weight="bold", wrap=True)
    return ax
