"""Are enough people at risk where a curve begins, and which start would suit every curve?

Across a stretch with few at risk, a curve stays flat and has no error unless one of the few has the event. Neither the
influence curve nor resampling can see that. The start is *thin* if the variance that such a stretch should add to the
cumulative hazard exceeds the variance that the first half of the events show outside it.

Only times, events of any cause and sampling weights are used, so a start can be chosen before any model is fitted.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from ..data.cohort import Cohort
from ..data.outcome import Outcome
from ..errors import DataError, coded
from ..support.arrays import Bools, Floats, Ints

FEW = 10
_AMPLE = 30  # intervals from a start with barely more than a few at risk are still too narrow
_EVENTS_FOR_RATE = 20
_EARLY_SHARE = 0.25  # a gap in the risk set belongs to the start if more than this share enter after it


def _next(holds: Bools, positions: Ints) -> Ints:
    """The first position from each of `positions` on that `holds`, or else the last of all."""
    found = np.append(np.flatnonzero(holds), len(holds) - 1)
    return found[np.searchsorted(found, positions)]


def _so_far(steps: Floats) -> Floats:
    return np.append(0, np.cumsum(steps))


def as_typed(start: float) -> str:
    """The shortest text that is read back as the same number."""
    return np.format_float_positional(start + 0.0, trim="-")


class RiskSet:
    """Who is at risk just after each time of a cohort's clock. Its methods judge many starts at once."""

    def __init__(self, outcome: Outcome, weights: Floats | None) -> None:
        self.clock, self.tolerance, self.count = outcome.clock, outcome.tolerance, outcome.at_risk_after()
        self.first_entry = float(outcome.entry.min())
        weights = np.ones(len(outcome)) if weights is None else weights

        def by_time(ranks: Ints, values: Floats | Bools | None = None) -> Floats:
            return np.bincount(ranks, values, len(self.clock)).astype(np.float64)

        def at_risk(values: Floats) -> Floats:
            total = np.cumsum(by_time(outcome.entry_rank, values) - by_time(outcome.exit_rank, values))
            return np.maximum(total, self.count * values.min()) * (self.count > 0)

        self.weight, squares = at_risk(weights), at_risk(weights**2)
        size = np.divide(self.weight**2, squares, out=np.zeros(len(squares)), where=squares > 0)
        self.size = np.round(np.clip(size, self.count > 0, self.count), 6)  # Kish's effective number
        self.entering, self.leaving = by_time(outcome.entry_rank), by_time(outcome.exit_rank)
        self.events, self.event_weight, self.event_squares = (
            by_time(outcome.exit_rank, outcome.event * weights**power) for power in range(3)
        )

    @classmethod
    def of(cls, cohort: Cohort) -> RiskSet:
        return cls(cohort.sample.outcome, cohort.sample.weights)

    def position(self, starts: Floats) -> Ints:
        return np.maximum(np.searchsorted(self.clock, starts + self.tolerance, side="right") - 1, 0)

    def origin(self, start: float) -> float:
        """Where the curve begins: at the start or, if nobody is at risk then, at the next entry."""
        return max(start, float(self.clock[_next(self.count > 0, self.position(np.array([start])))[0]]))

    def _peak(self, at: Ints) -> Ints:
        """From there on the risk set only dwindles, which is no fault of the start."""
        return _next(self.count == np.maximum.accumulate(self.count[::-1])[::-1], at)

    def filled(self, start: float, size: float) -> float:
        """When `size` are first at risk, or else as many as there will ever be."""
        at = self.position(np.array([start]))
        return max(start, float(self.clock[min(_next(self.size >= size, at)[0], self._peak(at)[0])]))

    def first_event(self, after: float) -> float:
        return float(self.clock[(self.events > 0) & (self.clock > after + self.tolerance)].min(initial=np.inf))

    def thin(self, starts: Floats) -> Bools:
        """The few add the variance that the early event rate predicts, or that of their own events if it is more."""
        at, events, widths = self.position(starts), np.cumsum(self.events), np.diff(self.clock)
        left = events[-1] - events[at]

        def event_number(number: Floats) -> Ints:
            return np.maximum(np.searchsorted(events, events[at] + number), at)

        def integral(values: Floats, end: Ints) -> Floats:
            total = _so_far(values * widths)
            return np.maximum(total[end] - np.interp(starts, self.clock, total), 0)

        def summed(values: Floats, end: Ints) -> Floats:
            total = _so_far(values)
            return total[end] - total[at]

        weight, size = self.weight[:-1], self.size[:-1]
        few, span = (size > 0) & (size < FEW), event_number(np.minimum(left, _EVENTS_FOR_RATE))
        exposure, end = integral(weight, span), np.minimum(span, self._peak(at))
        rate = summed(self.event_weight[1:], span) / np.where(exposure > 0, exposure, np.inf)
        variance = self.event_squares[1:] / np.where(weight > 0, weight, np.inf) ** 2
        expected = rate * integral(few / np.maximum(size, 1), end)
        shown = summed(variance * ~few, event_number(np.ceil(left / 2)))
        return (end > at) & (np.maximum(expected, summed(variance * few, end)) > shown)

    @cached_property
    def _yet_to_enter(self) -> Floats:
        """At each time where everybody at risk leaves, how many enter then or later. It is 0 at other times."""
        emptied = (self.leaving > 0) & (self.count == self.entering)
        emptied &= (self.entering == 0) | (self.events == self.leaving)
        return emptied * np.cumsum(self.entering[::-1])[::-1]

    def gap(self, starts: Floats) -> tuple[Floats, Floats, Bools]:
        """When the risk set next empties, how many have yet to enter then, and whether they are many."""
        at = self.position(starts)
        gap = _next(self._yet_to_enter > 0, np.minimum(at + 1, len(self.clock) - 1))
        followed = self.leaving.sum() - np.cumsum(self.leaving)[at]
        return self.clock[gap], self._yet_to_enter[gap], self._yet_to_enter[gap] > _EARLY_SHARE * followed

    def faulty(self, starts: Floats) -> Bools:
        return self.thin(starts) | self.gap(starts)[2]

    def suits(self, starts: Floats, wanted: int) -> Bools:
        """Whether a start can be advised: it has no fault, enough at risk, and events after it if there are any."""
        at, events = self.position(starts), np.cumsum(self.events)
        needed = np.clip(self.size.max() / 2, FEW, wanted)
        enough = (self.size[at] >= needed) & (starts >= self.first_entry - self.tolerance)
        return enough & ((events[at] < events[-1]) | (events[-1] == 0)) & ~self.faulty(starts)


def _rounded_up(times: Floats, decimals: int, tolerance: float) -> Floats:
    if decimals < 0:
        return np.unique(np.ceil((times - tolerance / 2) / 10.0**-decimals)) * 10.0**-decimals
    return np.unique(np.ceil((times - tolerance / 2) * 10.0**decimals)) / 10.0**decimals


def safer_start(sets: Sequence[RiskSet], after: float = -np.inf) -> float | None:
    """The first start that suits every curve, beyond `after` if there is one. It is rounded before it is judged."""
    times = np.concatenate([own.clock[own.size >= FEW] for own in sets])
    if not len(times):
        return None
    exits = np.concatenate([own.clock[own.leaving > 0] for own in sets])
    magnitude = int(np.floor(np.log10(np.median(exits) - min(own.first_entry for own in sets))))
    for wanted, digits in product((_AMPLE, FEW), (3, 6)):
        starts = _rounded_up(times, digits - magnitude, min(own.tolerance for own in sets))
        for own in sets:
            starts = starts[own.suits(starts, wanted)]
        if len(starts):
            return float(starts[np.argmax(starts > after)]) + 0.0
    return None


def _no_start(sets: Sequence[RiskSet]) -> str:
    if len(sets) == 1:
        return (
            f"No start is sound, because the number at risk (allowing for any weights) does not reach {FEW} and stay "
            "there while events occur. The cohort is too small for its spread of entry times."
        )
    return (
        f"No start is sound for every group, because they do not all reach {FEW} at risk (allowing for any weights) "
        "and stay there while events occur. Merge or leave out the small groups, or fit each group's rows on their own."
    )


class Starts:
    """What is wrong with the start of curves that are shown together. Every message names the same remedy."""

    def __init__(self, cohorts: Sequence[Cohort], start: float | None) -> None:
        self.sets = [RiskSet.of(cohort) for cohort in cohorts]
        self.origins = [own.origin(own.first_entry if start is None else start) for own in self.sets]

    @cached_property
    def _advice(self) -> str:
        if (start := safer_start(self.sets, min(self.origins))) is None:
            if len(self.sets) == 1:
                return "No start is sound, because the cohort is too small for its spread of entry times."
            return "No start is sound for every group. Merge or leave out the small groups."
        shared = " in every group" * (len(self.sets) > 1)
        return f"Estimate survival from a time with enough at risk{shared}: use start={as_typed(start)}."

    def about_risk_set(self, number: int) -> list[str]:
        """Whether this curve's start is thin, and whether everybody at risk leaves while others have yet to enter."""
        own, origin = self.sets[number], self.origins[number]
        if np.isinf(own.first_event(origin)):
            return []
        (time,), (later,), (early,) = own.gap(np.array([origin]))
        if early:
            text = (
                f"The risk set empties at time {time:g}, before {later:,.0f} of the subjects enter. The curve cannot "
                f"be carried across that point, and may fall to 0 there. {self._advice}"
            )
            return [coded(text, "empty-risk-set")]
        messages = [coded(self._thin_text(own, origin), "thin-start")] if own.thin(np.array([origin]))[0] else []
        if later:
            text = (
                f"The risk set empties at time {time:g}, before the last {later:,.0f} to enter. The curve is not "
                "reliable beyond that time. Leave out those late entrants, or use a later start."
            )
            messages.append(coded(text, "empty-risk-set"))
        return messages

    def _thin_text(self, own: RiskSet, origin: float) -> str:
        first = _next(own.size < FEW, own.position(np.array([origin])))
        last = _next(own.size >= FEW, first)[0]
        until = f"to {own.clock[last]:g}" if own.size[last] >= FEW else "on"
        weighted = ", once their unequal weights are allowed for" * bool(own.count[first[0] : last].max() >= FEW)
        return (
            f"The curve has a thin start: fewer than {FEW} subjects are at risk from time "
            f"{max(origin, own.clock[first[0]]):g} {until}{weighted}. If none of so few has the event, the whole curve "
            f"is too high and its intervals are too narrow; if one does, it falls too far. {self._advice}"
        )

    def _begins(self, own: RiskSet, origin: float) -> float:
        """A handful of early entrants do not make a beginning, even where they are too briefly alone to be thin."""
        return own.filled(origin, FEW if own.thin(np.array([origin]))[0] else FEW / 2)

    def about_unequal_starts(self) -> list[str]:
        """Whether one curve is already falling before another has begun, in name or in effect."""
        curves = list(zip(self.sets, self.origins, strict=True))
        latest, first = max(self.origins), min(own.first_event(origin) for own, origin in curves)
        begins = f"one begins at {latest:g}"
        if first > latest:
            latest = max(self._begins(own, origin) for own, origin in curves)
            first = min(own.first_event(max(own.filled(at, FEW), self._begins(own, at))) for own, at in curves)
            begins = f"one has so few at risk that in effect it begins at {latest:g}"
        if first > latest:
            return []
        text = (
            f"The groups' curves are conditional on survival to different times: {begins}, but another has events "
            f"from {first:g}. That alone can make them differ. {self._advice}"
        )
        return [coded(text, "unequal-starts")]


def automatic_start(cohorts: Sequence[Cohort]) -> float:
    """The time by which every curve has an entrant if that is sound, and else the first start that suits them all."""
    common = max(float(cohort.sample.outcome.entry.min()) for cohort in cohorts)
    starts, at = Starts(cohorts, common), np.array([common])
    lasting = all(cohort.sample.outcome.beyond(common).sum() > 1 for cohort in cohorts) and all(
        own.origin(common) <= common + own.tolerance and (own.first_event(common) < np.inf or not own.events.any())
        for own in starts.sets
    )
    if lasting and not any(own.faulty(at)[0] for own in starts.sets) and not starts.about_unequal_starts():
        return common
    if (start := safer_start(starts.sets)) is None:
        raise DataError(f"{_no_start(starts.sets)} To fit the data as they are, leave the start out or give a number.")
    return start
