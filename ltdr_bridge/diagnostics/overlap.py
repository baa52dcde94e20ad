"""Did everybody have a fair chance of being seen, and who carries the estimate?"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.design import Design
from ..engine.fitted import Fitted
from ..engine.overlap import TRIM_FACTOR, probe_times
from ..errors import split_code
from ..estimands.curve import read_steps, reported
from ..estimands.linear import area_to
from ..estimators.builtin import SHORT_FOLLOW_UP
from ..estimators.doubly_robust import DoublyRobust
from ..inference.estimate import effective_size, estimate_from
from ..learners.product_limit import ProductLimit
from ..nuisance.plan import ENOUGH_REACH, role_of
from ..support.arrays import round_times
from .finding import Finding, Picture
from .start import Starts
from .warnings import has_heavy_weights, overlap_text, weights_remedy

_RARE = 0.01
_QUANTILES = {"min": 0, "1%": 0.01, "25%": 0.25, "median": 0.5, "75%": 0.75, "99%": 0.99, "max": 1}
_CHANCES = {"event": "eta1: alive to enter", "entry": "eta2: entered in time", "censoring": "eta3: not censored"}


def overlap(fitted: Fitted) -> Finding:
    """The paper's three probabilities, among the uncensored, from the models of the first method."""
    estimation, outcome = fitted.estimation, fitted.cohort.sample.outcome
    counted = outcome.all_events().event if estimation.plan.censoring == "before_entry" else outcome.event
    first_exit, last_entry = outcome.exit[counted].min(), outcome.entry[counted].max()
    found = np.empty((len(outcome), 3))
    published = all(method.published for method in estimation.methods if method.models)
    for rows, curves in estimation.inputs(fitted.folds).parts(published):
        entry, exit = outcome.entry[rows], outcome.exit[rows]
        found[rows, 0] = curves.survival(np.minimum(exit, last_entry)[:, None])[:, 0]
        found[rows, 1] = curves.entry_cdf(np.maximum(entry, first_exit))
        found[rows, 2] = curves.uncensored_before_exit(entry, exit)
    used = set(map(role_of, estimation.plan.learners))
    if fitted.options.population == "enrolled":  # nobody is weighted for being alive to enter
        used.discard("event")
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
    return Finding("Overlap", reading, rare > 0, table, Picture.of("chances", chances))


def weights(fitted: Fitted) -> Finding:
    name, estimate, cohort = fitted.methods[0], fitted.lead, fitted.cohort
    values = estimate.weights[cohort.sample.outcome.beyond(cohort.start)]
    size = effective_size(fitted.unadjusted().counted_weights)
    trimmed = estimate.n_trimmed
    table = pd.DataFrame([{label: np.quantile(values, q) for label, q in _QUANTILES.items()}])
    table = table.assign(effective_size=size, trimmed=trimmed)
    reading = f"The {len(values):,} subjects count for {size:,.0f} of equal weight; {trimmed:,} were trimmed."
    if estimate.restored >= 0.0005:
        reading += f" That thinned out {estimate.restored:.1%} of the population, who were restored."
    own_check = fitted.overlap is not None and fitted.overlap.method == name
    heavy = fitted.overlap.unstable if fitted.overlap and own_check else has_heavy_weights(fitted, estimate)
    if heavy:
        reading += f" That is few. {weights_remedy(cohort.sample.outcome, estimate.weights)}"
    return Finding(f"Weights of {name}", reading, heavy, table, Picture.of("weights", values), heavy and not own_check)


def trim(fitted: Fitted) -> Finding | None:
    """The estimates from the same models, over a range of trims."""
    found = fitted.overlap
    if found is None or not isinstance(scores := fitted.scores(found.method), DoublyRobust):
        return None
    used, times, rows = fitted.estimates[found.method], probe_times(fitted.cohort.followed)[::2], []
    times = times.round(2 - int(np.floor(np.log10(fitted.span.horizon - fitted.span.origin))))
    for value in np.union1d(np.minimum(scores.automatic * TRIM_FACTOR ** np.arange(-2.0, 3), 0.5), [scores.trim]):
        other = used if value == scores.trim else estimate_from(scores.with_trim(value), fitted.estimation.survey)
        shown = next(iter(reported(other.curves, fitted.options.monotone).values()))
        columns = {"estimate": read_steps(other.first.times, shown, times, 1.0), "se": other.first.se_at(times)}
        rows.append(pd.DataFrame({"trim": value, "trimmed": other.n_trimmed, "time": times, **columns}))
    table = pd.concat(rows).sort_values(["time", "trim"], ignore_index=True)
    reading = (
        f"The curve hardly depends on the trim: one {TRIM_FACTOR:g} times the automatic trim moves it by at most "
        f"{found.shift_with_trim:.2f} standard errors."
    )
    if found.poor:
        reading = overlap_text(fitted, found)
    return Finding(
        "Dependence on the trim", reading, found.poor, table, Picture.of("trims", table, scores.trim), found.poor
    )


def influence(fitted: Fitted) -> Finding | None:
    """By the change in the restricted mean, which sums up the curve, if a subject were left out."""
    name = next((name for name, estimate in fitted.estimates.items() if estimate.has_errors), None)
    if name is None:
        return None
    outcome, limit, estimate = fitted.cohort.sample.outcome, fitted.default_times[-1], fitted.estimates[name]
    curve = fitted.unadjusted().curve(name, next(iter(estimate.curves)))
    found = curve.influences([area_to(curve.curve, curve.span, limit)])
    assert found is not None
    moves, error = -found[:, 0], max(float(np.linalg.norm(curve.survey.unit_totals(found))), 1e-300)
    top = np.argsort(-np.abs(moves), kind="stable")[:8]
    own = {"entry": outcome.entry, "exit": outcome.exit, "event": outcome.event.astype(int), "weight": estimate.weights}
    changes = {"rmst_change": moves[top], "in_standard_errors": moves[top] / error}
    table = pd.DataFrame({"row": list(fitted.cohort.labels[top]), **{k: v[top] for k, v in own.items()}, **changes})
    largest = abs(moves[top[0]]) / error

    def finding(who: str, shown: pd.DataFrame) -> Finding:
        reading = (
            f"Leaving out {who} would move the restricted mean to {limit:g} by about {largest:.2f} standard errors, "
            f"{'so check that row' if largest > 0.5 else 'and no other row by more'}."
        )
        label = f"Change in the restricted mean to {limit:g} if left out"
        picture = Picture.of("bars", list(shown.iloc[:, 0]), moves[top], label, shown.columns[0].capitalize())
        return Finding(f"Most influential subjects for {name}", reading, bool(largest > 0.5), shown, picture)

    anonymous = finding("the most influential subject", pd.DataFrame({"rank": np.arange(len(top)) + 1, **changes}))
    return replace(finding(f"row {table['row'].tolist()[0]!r}", table), anonymous=anonymous)


def at_risk(fitted: Fitted, doubts: list[str] | None = None) -> Finding:
    """`doubts` are the warnings about its risk set, if it is one of several curves that need a common start."""
    outcome = fitted.cohort.followed
    times = round_times(fitted.span.origin, fitted.span.horizon, 10)
    so_far = {"entered": outcome.entry, "events": outcome.exit[outcome.event], "censored": outcome.exit[~outcome.event]}
    table = pd.DataFrame({"time": times, "at_risk": outcome.at_risk(times)})
    table = table.assign(**{name: np.searchsorted(np.sort(values), times) for name, values in so_far.items()})
    counts, first = outcome.at_risk_after(), outcome.intervals.times[:1]
    at_first = int(outcome.at_risk(first)[0])
    if doubts is None:
        doubts = Starts([fitted.cohort], fitted.cohort.start).about_risk_set(0)
    reading = f"{at_first:,} were at risk at the first event (time {first[0]:g}), and at most {counts.max():,} at once."
    draw = Picture.of("steps", outcome.clock, counts * 1.0, (fitted.cohort.time_label, "Number at risk"))
    if doubts:
        reading = split_code(doubts[0])[0]
    return Finding("Number at risk", reading, bool(doubts), table, draw, bool(doubts))


def follow_up(fitted: Fitted) -> Finding:
    outcome, plan = fitted.cohort.sample.outcome, fitted.estimation.plan
    lengths = outcome.since_entry()
    table = pd.DataFrame([{"censored": int((~outcome.event).sum()), "median_follow_up": np.median(lengths.exit)}])
    table = table.assign(longest_follow_up=lengths.exit.max(), reach=fitted.reach)
    short = fitted.reach < ENOUGH_REACH
    reading = f"Follow-up could have seen {min(fitted.reach, 1):.0%} of the events, "
    reading += (
        "too few for the published methods; dr allows for it" if short else "enough for the published methods too"
    )
    reading += ", leaning more on the event model." if short and plan.impute else "."
    lost = ProductLimit().train_on(Design.empty(len(outcome)), lengths.censoring(), fitted.cohort.sample.weights)
    times = np.concatenate(([0], lost.times_, [lengths.exit.max()]))
    values = np.append(1, lost.survival_)[np.minimum(np.arange(len(times)), len(lost.times_))]
    draw = Picture.of("steps", times, values, ("Time since entry", "Chance of still being followed"))
    flagged = short and any(SHORT_FOLLOW_UP in method.caveats for method in fitted.estimation.methods)
    return Finding("Reach of follow-up", reading, flagged, table, draw, flagged)
