"""Pooling the events and risk sets of a row's leaves into one hazard, at every event time or in bins of them.

Each leaf counts equally, and gets `smoothing` extra subjects who are always at risk. Their hazard is the baseline times
the row's relative risk. With several periods that risk changes over time, in straight lines between knots.
"""

import numpy as np

from ...support.arrays import Bools, Floats, Ints, kernel, running_total

# A binned leaf's row holds the events in each bin, then the risk sets, then these totals.
_PRIOR, _OBSERVED, _EXPECTED, _TOTALS = -3, -2, -1, 3
# At each knot, each leaf gets this many events at the row's overall relative risk.
_PRIOR_EVENTS = 0.3


def among_knots(widths: Floats, periods: int) -> Floats:
    """Where bins with these numbers of event times lie. There are knots at the ends and the middle of each period."""
    if periods == 1:
        return np.empty(0)
    return (running_total(widths)[1:] - widths / 2) * (2 * periods / max(widths.sum(), 1))


@kernel
def _relative_risks(
    events: Floats, at_risk: Floats, expected: Floats, position: Floats, risk: float, prior: float, risks: Floats
) -> None:
    """Fill `risks`. In each bin, `expected` is the baseline's number of events for one subject at risk."""
    if not len(position) or risk == 0 or prior == 0:
        risks[:] = risk
        return
    knots = np.full((int(position[-1]) + 2, 2), _PRIOR_EVENTS * prior)
    t = 0
    for k in range(len(knots) - 1):
        seen = due = seen_later = due_later = 0.0
        while t < len(position) and position[t] < k + 1:
            share, own = position[t] - k, at_risk[t] * expected[t]
            seen, seen_later = seen + events[t], seen_later + share * events[t]
            due, due_later = due + own, due_later + share * own
            t += 1
        knots[k, 0] += seen - seen_later
        knots[k, 1] += risk * max(due - due_later, 0.0)
        knots[k + 1, 0] += seen_later
        knots[k + 1, 1] += risk * max(due_later, 0.0)
    t = 0
    for k in range(len(knots) - 1):
        before, after = risk * knots[k, 0] / knots[k, 1], risk * knots[k + 1, 0] / knots[k + 1, 1]
        while t < len(position) and position[t] < k + 1:
            risks[t] = before + (position[t] - k) * (after - before)
            t += 1


@kernel
def _chance(events: float, at_risk: float, baseline: float, risk: float, extra: float) -> float:
    """Of surviving one event time. The relative risk multiplies the odds of the baseline, which keeps it below 1."""
    whole = max(1 - baseline + risk * baseline, 1e-100)
    return 1 - (events * whole + extra * risk * baseline) / (max(at_risk + extra, 1e-100) * whole)


@kernel
def pooled_curves(
    leaves: Ints, starts: Ints, members: Ints, first: Ints, last: Ints, event: Bools, weights: Floats,
    sums: Floats, baseline: Floats, smoothing: float, position: Floats, steps: Ints, as_hazard: bool,
    least_chance: float,
) -> Floats:  # fmt: skip
    size = len(baseline)
    result = np.empty((len(leaves), len(steps)))
    at_risk, events, curve = np.zeros(size + 1), np.zeros(size + 1), np.ones(size + 1)
    falls, risks = np.zeros(size + 1), np.empty(size)
    for i in range(len(leaves)):
        prior = observed = expected = 0.0
        for leaf in leaves[i]:
            if leaf < 0:
                continue
            scale = 1 / sums[leaf, 0]
            prior += 1 / sums[leaf, 1]
            observed += scale * sums[leaf, 2]
            expected += scale * sums[leaf, 3]
            for k in range(starts[leaf], starts[leaf + 1]):
                row = members[k]
                share = weights[row] * scale
                at_risk[first[row]] += share
                at_risk[last[row]] -= share
                events[last[row]] += share * event[row]
        for t in range(1, size):
            at_risk[t] += at_risk[t - 1]
        _relative_risks(events[1:], at_risk, baseline, position, observed / max(expected, 1e-300), prior, risks)
        for t in range(size):
            curve[t + 1] = max(_chance(events[t + 1], at_risk[t], baseline[t], risks[t], smoothing * prior), 0.0)
            at_risk[t], events[t + 1] = 0.0, 0.0
        # After a fall to 0 the product starts afresh, and `falls` counts how often it has.
        for t in range(size):
            product = curve[t] * curve[t + 1]
            curve[t + 1], falls[t + 1] = (product, falls[t]) if product > least_chance else (1.0, falls[t] + 1)
        for j in range(len(steps)):
            value, count = curve[steps[j]], falls[steps[j]]
            value = -np.log(value) - count * np.log(least_chance) if as_hazard else value * (count == 0)
            result[i, j] = value if prior else np.nan
    return result


@kernel
def binned_sums(starts: Ints, members: Ints, packed: Floats, size: int) -> Floats:
    """A member counts in a bin's risk set by the share of the bin that it is at risk for."""
    table = np.empty((len(starts) - 1, 2 * size + _TOTALS), dtype=np.float32)
    events, change = np.empty(size), np.empty(size + 2)
    for leaf in range(len(table)):
        events[:], change[:] = 0.0, 0.0
        total = subjects = observed = expected = 0.0
        for k in range(starts[leaf], starts[leaf + 1]):
            row = members[k]
            begin, end, weight, event = packed[row, 0], packed[row, 1], packed[row, 2], packed[row, 4]
            first, last = int(begin), int(end)
            change[first] -= weight * (first + 1 - begin)
            change[first + 1] -= weight * (begin - first)
            change[last] += weight * (last + 1 - end)
            change[last + 1] += weight * (end - last)
            events[max(last - (end == last), 0)] += event
            total, subjects = total + weight, subjects + packed[row, 3]
            observed, expected = observed + event, expected + packed[row, 5]
        at_risk, scale = change[size + 1], 1 / total
        for b in range(size - 1, -1, -1):
            at_risk += change[b + 1]
            table[leaf, b], table[leaf, size + b] = events[b] * scale, max(at_risk, 0.0) * scale
        table[leaf, _PRIOR], table[leaf, _OBSERVED] = 1 / subjects, observed * scale
        table[leaf, _EXPECTED] = expected * scale
    return table


@kernel
def pooled_chances(
    leaves: Ints, table: Floats, widths: Floats, baseline: Floats, smoothing: float, position: Floats, least: float
) -> Floats:
    """The chance of surviving one event time of each bin."""
    size, expected = len(widths), baseline * widths
    result, sums, risks = np.empty((len(leaves), size)), np.empty(table.shape[1], dtype=np.float32), np.empty(size)
    for i in np.argsort(leaves[:, 0]):  # neighbours share leaves, which then stay in the cache
        sums[:] = 0
        for leaf in leaves[i]:
            if leaf >= 0:
                own = table[leaf]
                for j in range(len(sums)):
                    sums[j] += own[j]
        events, at_risk, chances, prior = sums[:size], sums[size:], result[i], sums[_PRIOR]
        risk = sums[_OBSERVED] / max(sums[_EXPECTED], 1e-300)
        _relative_risks(events, at_risk, expected, position, risk, prior, risks)
        for b in range(size):
            chance = _chance(events[b] / widths[b], at_risk[b], baseline[b], risks[b], smoothing * prior)
            chances[b] = chance if chance > 1e-6 else least  # less is the rounding of single precision
        if prior == 0:
            chances[:] = np.nan
    return result
