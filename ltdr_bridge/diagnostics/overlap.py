"""Did everybody have a fair chance of being seen, and who carries the estimate?"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..data.design import Design
from ..doubts import about_risk_set, has_heavy_weights, overlap_text, safer_start, weights_remedy
from ..errors import collected_warnings
from ..estimators.curve import read_steps
from ..learners.product_limit import ProductLimit
from ..nuisance.fitting import distributions
from ..plan import ENOUGH_REACH, PUBLISHED, role_of
from ..report.summary import round_times
from ..stability import TRIM_FACTOR, probe_times
from . import drawing
from .check import Check

if TYPE_CHECKING:
    from ..report.result import Fit

_RARE = 0.01
_QUANTILES = {"min": 0, "1%": 0.01, "25%": 0.25, "median": 0.5, "75%": 0.75, "99%": 0.99, "max": 1}
_CHANCES = {"event": "eta1: alive to enter", "entry": "eta2: entered in time", "censoring": "eta3: not censored"}


def overlap(fit: Fit) -> Check:
    """The paper's three probabilities, among the uncensored, from the models of the first method."""
    analysis, outcome = fit._analysis, fit._cohort.sample.outcome
    counted = outcome.all_events().event if analysis.plan.censoring == "before_entry" else outcome.event
    first_exit, last_entry = outcome.exit[counted].min(), outcome.entry[counted].max()
    found = np.empty((len(outcome), 3))
    for rows, models in fit._folds:
        own = analysis.sample.take(rows)
        curves = distributions(
            models, own, analysis.plan, float(outcome.entry.min()), published="dr" not in fit.methods
        )
        entry, exit = own.outcome.entry, own.outcome.exit
        found[rows, 0] = curves.survival(np.minimum(exit, last_entry)[:, None])[:, 0]
        found[rows, 1] = curves.entry_cdf(np.maximum(entry, first_exit))
        found[rows, 2] = curves.uncensored_before_exit(entry, exit)
    used = set(map(role_of, analysis.plan.learners))
    chances = pd.DataFrame(found[outcome.event], columns=list(_CHANCES.values()))[
        [v for k, v in _CHANCES.items() if k in used]
    ]
    table = pd.DataFrame(
        {"probability": chances.columns, **{k: chances.quantile(q).to_numpy() for k, q in list(_QUANTILES.items())[:4]}}
    )
    table[f"below {_RARE}"] = (chances < _RARE).sum().to_numpy()
    rare = int((chances < _RARE).any(axis=1).sum())
    reading = f"All the probabilities stay away from 0; the smallest is {chances.min(axis=None):.2g}."
    if rare:
        reading = (
            f"For {rare:,} uncensored subjects a probability is below {_RARE} (the smallest is "
            f"{chances.min(axis=None):.2g}), so the estimate leans on the models for people like them."
        )
    return Check("Overlap", reading, rare > 0, table, partial(drawing.chances, chances))


def weights(fit: Fit) -> Check:
    values, size = fit.weights.to_numpy(), fit.effective_sample_size
    table = pd.DataFrame([{name: np.quantile(values, q) for name, q in _QUANTILES.items()}])
    table = table.assign(effective_size=size, trimmed=fit.n_trimmed)
    reading = f"The {fit.n_subjects:,} subjects count for {size:,.0f} of equal weight; {fit.n_trimmed:,} were trimmed."
    curve = fit._inference[fit.methods[0]].curve
    if fit.methods[0] == "dr" and fit._stability:
        heavy = fit._stability.unstable
    else:
        heavy = has_heavy_weights(fit._cohort.followed, curve)
    if heavy:
        reading += f" That is few. {weights_remedy(fit._cohort.sample.outcome, curve.weights)}"
    return Check(f"Weights of {fit.methods[0]}", reading, heavy, table, partial(drawing.weights, values))


def trim(fit: Fit) -> Check | None:
    """The estimates of dr from the same models, over a range of trims."""
    if fit._stability is None:
        return None
    curve, found = fit._inference["dr"].curve, fit._stability
    assert curve.trimming is not None and curve.trim is not None
    times = probe_times(fit._cohort.followed)[::2]
    trims = np.minimum(curve.trimming.automatic * TRIM_FACTOR ** np.arange(-2.0, 3), 0.5)
    rows = []
    for value in np.union1d(trims, [curve.trim]):
        other = curve if value == curve.trim else curve.trimming.curve_at(value)
        assert other.se is not None and other.trimmed is not None
        estimates = read_steps(other.times, other.reported(fit._analysis.plan.monotone), times)
        columns = {"time": times, "estimate": estimates, "se": read_steps(other.times, other.se, times, 0.0)}
        rows.append(pd.DataFrame({"trim": value, "trimmed": int(other.trimmed.sum()), **columns}))
    table = pd.concat(rows).sort_values(["time", "trim"], ignore_index=True)
    reading = (
        f"The curve hardly depends on the trim: one {TRIM_FACTOR:g} times the automatic trim moves it by at most "
        f"{found.shift_with_trim:.2f} standard errors."
    )
    if found.poor_overlap:
        reading = overlap_text(fit._cohort.sample.outcome, curve, found)
    return Check(
        "Dependence on the trim", reading, found.poor_overlap, table, partial(drawing.trims, table, curve.trim)
    )


def influence(fit: Fit) -> Check | None:
    """By the change in the restricted mean, which sums up the curve, if a subject were left out."""
    inference = next((i for i in fit._inference.values() if i.curve.influence is not None), None)
    if inference is None or inference.curve.influence is None:
        return None
    outcome, curve, limit = fit._cohort.sample.outcome, inference.curve, fit._default_times()[-1]
    moves = -inference.curve.influence.of(curve.onto_knots(inference.restricted_mean(limit).coefficients))
    error = max(float(np.linalg.norm(moves)), 1e-300)
    top = np.argsort(-np.abs(moves), kind="stable")[:8]
    columns = {
        "entry": outcome.entry,
        "exit": outcome.exit,
        "event": outcome.event.astype(int),
        "weight": curve.weights,
    }
    columns |= {"rmst_change": moves, "in_standard_errors": moves / error}
    table = pd.DataFrame(
        {"row": list(fit._cohort.labels[top]), **{name: values[top] for name, values in columns.items()}}
    )
    largest = abs(moves[top[0]]) / error
    reading = (
        f"Leaving out row {table['row'].tolist()[0]!r} would move the restricted mean to {limit:g} by about "
        f"{largest:.2f} standard errors, {'so check that row' if largest > 0.5 else 'and no other row by more'}."
    )
    draw = partial(
        drawing.bars, list(table["row"]), moves[top], f"Change in the restricted mean to {limit:g} if left out"
    )
    return Check(f"Most influential subjects for {inference.method}", reading, largest > 0.5, table, draw)


def at_risk(fit: Fit) -> Check:
    outcome = fit._cohort.followed
    times = round_times(fit.conditional_on, fit._horizon, 10)
    so_far = {"entered": outcome.entry, "events": outcome.exit[outcome.event], "censored": outcome.exit[~outcome.event]}
    table = pd.DataFrame({"time": times, "at_risk": outcome.at_risk(times)})
    table = table.assign(**{name: np.searchsorted(np.sort(values), times) for name, values in so_far.items()})
    counts, first = outcome.at_risk_after(), outcome.intervals.times[:1]
    at_first = int(outcome.at_risk(first)[0])
    with collected_warnings() as gaps:
        about_risk_set(outcome)
    reading = f"{at_first:,} were at risk at the first event (time {first[0]:g}), and at most {counts.max():,} at once."
    start = safer_start(outcome, first[0])
    thin = at_first < 10 and start is not None
    if thin:
        reading += f" Events among so few swing the whole curve; compare with start={start:g}."
    draw = partial(drawing.steps, outcome.clock, counts * 1.0, (fit._cohort.time_label, "Number at risk"))
    return Check("Number at risk", gaps[0] if gaps else reading, bool(gaps) or thin, table, draw)


def follow_up(fit: Fit) -> Check:
    outcome, plan = fit._cohort.sample.outcome, fit._analysis.plan
    lengths = outcome.since_entry()
    table = pd.DataFrame([{"censored": int((~outcome.event).sum()), "median_follow_up": np.median(lengths.exit)}])
    table = table.assign(longest_follow_up=lengths.exit.max(), reach=fit.reach)
    short = fit.reach < ENOUGH_REACH
    reading = f"Follow-up could have seen {min(fit.reach, 1):.0%} of the events, "
    reading += (
        "too few for the published methods; dr allows for it" if short else "enough for the published methods too"
    )
    reading += ", leaning more on the event model." if short and plan.impute else "."
    lost = ProductLimit()._train(Design.empty(len(outcome)), lengths.censoring(), None)
    times = np.concatenate(([0], lost.times_, [lengths.exit.max()]))
    values = np.append(1, lost.survival_)[np.minimum(np.arange(len(times)), len(lost.times_))]
    draw = partial(drawing.steps, times, values, ("Time since entry", "Chance of still being followed"))
    return Check("Reach of follow-up", reading, short and bool(set(fit.methods) & set(PUBLISHED)), table, draw)
