"""What a fit says about itself."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import listing
from ..engine.fitted import Fitted
from ..errors import DataError
from ..nuisance.plan import role_of
from ..report.text import Block, Facts, Heading
from ..support.arrays import Floats
from ..support.checks import check_times
from . import questions
from .contrasts import contrasts, equality
from .views import Question, View, default_times, table_of

TITLE = Heading("Survival under left truncation")


def counts(fitted: Fitted) -> dict[str, int]:
    cohort = fitted.cohort
    return {
        "n_subjects": len(cohort.followed),
        "n_events": int(cohort.followed.event.sum()),
        "n_dropped": cohort.n_invalid,
        "n_before_start": cohort.n_before_start,
        "n_trimmed": fitted.lead.n_trimmed,
        "n_bootstrap_failed": 0 if fitted.bootstrap is None else fitted.bootstrap.failed,
    }


def share_truncated(cohorts: Sequence[Fitted]) -> float:
    seen = sum(len(fitted.cohort.followed) for fitted in cohorts)
    return max(0.0, float(1 - seen / sum(fitted.lead.weights.sum() for fitted in cohorts)))


def interval_kind(fitted: Fitted) -> str:
    level, kind, resampled = f"{100 * fitted.options.level:g}%", fitted.options.interval, fitted.bootstrap
    if resampled is None or not resampled.curves:
        return f"{level} {kind.replace('percentile', 'normal')}, from the influence curve"
    failed = f" ({resampled.failed} more failed)" if resampled.failed else ""
    return f"{level} {kind}, from {resampled.requested - resampled.failed} bootstrap replicates{failed}"


def _models(fitted: Fitted) -> list[tuple[str, str]]:
    rows = {}
    for name, learner in fitted.estimation.plan.learners.items():
        names = fitted.cohort.sample.designs[role_of(name)].names
        rows[f"{role_of(name).capitalize()} model"] = f"{learner!r}" + (f" on {listing(names, 12)}" if names else "")
    if fitted.estimation.folds is not None and rows:
        rows["Cross-fitting"] = f"{len(fitted.folds)} folds"
    return list(rows.items())


def _design(fitted: Fitted) -> list[tuple[str, str]]:
    options, sample = fitted.options, fitted.cohort.sample
    whose = "everybody alive at that time, with those who died before they would have entered"
    if options.population == "enrolled":
        whose = "people with the covariates of those who enrolled, as if they had been followed from that time"
    rows = [("Whose curve", whose)]
    if sample.cause is not None:
        events = np.bincount(
            sample.cause[sample.outcome.beyond(fitted.cohort.start)] + 1, minlength=sample.n_causes + 1
        )
        rows.append(
            ("Causes", "; ".join(f"{name}: {n:,}" for name, n in zip(options.cause_names, events[1:], strict=True)))
        )
    parts = [f"weights {options.sample_weight!r}"] * (sample.weights is not None)
    if options.cluster is not None and sample.outcome.cluster is not None:
        parts.append(f"{len(np.unique(sample.outcome.cluster)):,} clusters")
    if options.sample_strata is not None:
        parts.append(f"{len(fitted.estimation.design.stratum_sizes):,} strata of {options.sample_strata!r}")
    return rows + [("Sampling", ", ".join(parts))] * bool(parts)


def _facts(fitted: Fitted) -> Facts:
    censoring, label, n = fitted.estimation.plan.censoring, fitted.cohort.time_label, counts(fitted)
    by = f" (by {fitted.methods[0]})" if len(fitted.methods) > 1 else ""
    dropped = f"{n['n_dropped']:,} invalid"
    if fitted.options.start is not None:
        dropped += f", {n['n_before_start']:,} not followed beyond the start"
    clock = f" ({label[0].lower()}{label[1:]})" if label != "Time" else ""
    rows = [
        ("Subjects", f"{n['n_subjects']:,}"),
        ("Events", f"{n['n_events']:,}"),
        *([("Counted as an event", fitted.cohort.event_description)] if fitted.cohort.event_description else []),
        ("Rows dropped", dropped),
        ("Conditional on", f"survival to {fitted.span.origin:g}{clock}"),
        ("Share truncated", f"{share_truncated([fitted]):.1%}{by}"),
        ("Effective sample size", f"{fitted.lead.effective_sample_size:,.0f}{by}"),
    ]
    if fitted.options.population == "enrolled":
        rows = [row for row in rows if row[0] != "Share truncated"]
    rows += _design(fitted)
    if fitted.lead.trim is not None:
        rows.append(("Trimmed", f"{n['n_trimmed']:,} subjects, at {fitted.lead.trim:.3g}{by}"))
    reach = f"; follow-up could have seen {min(fitted.reach, 1):.0%} of events" if censoring != "none" else ""
    rows += [("Censoring", censoring.replace("_", " ") + reach), *_models(fitted), ("Intervals", interval_kind(fitted))]
    return Facts(rows)


def _notes(fitted: Fitted) -> list[str]:
    found = []
    if fitted.estimation.plan.impute:
        found.append(
            "Note: to fit the entry model, the event times of the censored were imputed from the event model. dr is "
            "therefore only partly protected against a wrong event model."
        )
    if fitted.options.population == "enrolled" and fitted.estimation.plan.learners:
        found.append("Note: the curve of the enrolled is right only if the event model is about right.")
    if fitted.estimation.plan.learners and not fitted.resampled:
        found.append(
            "Note: the intervals come from the influence curve, and can be too narrow if one of the models is wrong. "
            "Those of the bootstrap allow for that."
        )
    if fitted.approximate:
        found.append("Note: dr approximates, by pooling neighbouring event times; exact=True turns that off.")
    return found


class Request(NamedTuple):
    """The arguments of `Fit.summary`."""

    times: Any = None
    rmst: Any = None
    quantiles: Any = None
    band: bool = False
    reference: Hashable | None = None


def _band_at(views: Sequence[View], times: Floats, incidence: bool) -> pd.DataFrame:
    """The whole band has a row for every event time; this is its two ends, and the `times` between them."""
    whole, parts = table_of(views, questions.band(None, None, 1000).of_incidence(incidence)), []
    for _, own in whole.groupby(list(whole.columns[: whole.columns.get_loc("time")]), sort=False):
        steps = own["time"].to_numpy()
        at = np.union1d(steps[[0, -1]], times[(times > steps[0]) & (times < steps[-1])])
        parts.append(own.iloc[np.searchsorted(steps, at, side="right") - 1].assign(time=at))
    return pd.concat(parts, ignore_index=True)


def _compared(views: Sequence[View], question: Question, what: str, reference: Hashable | None) -> list[Block]:
    if len(views) < 2 and reference is None:
        return []
    return [Heading(f"Differences in {what}"), contrasts(views, question, reference)]


def _equality(views: Sequence[View], incidence: bool) -> list[Block]:
    try:
        return [Heading("Test of equal curves"), equality(views, None, incidence)] if len(views) > 1 else []
    except DataError as error:
        return [str(error)]


def summary_blocks(views: Sequence[View], request: Request) -> list[Block]:
    """All but the warnings, which belong under TITLE."""
    times = default_times(views) if request.times is None else check_times(request.times)
    survival, grouped, competing = questions.values(times), len(views) > 1, bool(views[0].fitted.options.causes)
    blocks: list[Block] = []
    if grouped:
        blocks += [block for view in views for block in (Heading(view.title), _facts(view.fitted))]
    blocks += [TITLE, *([] if grouped else [_facts(views[0].fitted)])]
    blocks += [*[Heading("Freedom from every cause")] * competing, table_of(views, survival)]
    blocks += _compared(views, survival, "survival (descriptive, not causal)", request.reference) + _equality(
        views, False
    )
    if competing:
        blocks += [Heading("Cumulative incidence"), table_of(views, survival.of_incidence())]
        blocks += _compared(views, survival.of_incidence(), "incidence", request.reference) + _equality(views, True)
    blocks += dict.fromkeys(note for view in views for note in _notes(view.fitted))
    for incidence in (False, True)[: 1 + competing] if request.band else ():
        title = f"Simultaneous band{' of incidence' * incidence}, from its first time to its last"
        blocks += [Heading(title), _band_at(views, times, incidence)]
    for incidence in (False, True)[: 1 + competing] if request.rmst is not None else ():
        areas, what = questions.areas(request.rmst).of_incidence(incidence), ("restricted mean", "time lost")[incidence]
        blocks += [Heading(what.capitalize()), table_of(views, areas)]
        blocks += _compared(views, areas, f"the {what}", request.reference)
    if request.quantiles is not None:
        blocks += [Heading("Quantiles"), table_of(views, questions.quantiles(request.quantiles))]
    return blocks
