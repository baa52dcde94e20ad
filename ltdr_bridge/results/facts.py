"""What a fit says about itself: its counts, its models and its notes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..data.columns import listing
from ..diagnostics.warnings import followed_weights
from ..engine.fitted import Fitted
from ..inference.estimate import effective_size
from ..learners.stack.model import Stack
from ..nuisance.plan import role_of
from ..report.text import Block, Facts
from .adjustment import treatment_facts
from .views import View, by_imputation

_IN_GROUP_TABLE = ("Subjects", "Events", "Share truncated", "Effective sample size")
_COUNTED = ("Events by cause", "Sampling", "Rows dropped", "Trimmed", "Share restored")


def counts(fitted: Fitted) -> dict[str, int]:
    cohort = fitted.cohort
    return {
        "n_subjects": cohort.sample.outcome.take(cohort.sample.outcome.beyond(cohort.start)).n_subjects,
        "n_events": int(cohort.followed.event.sum()),
        "n_dropped": cohort.n_invalid,
        "n_before_start": cohort.n_before_start,
        "n_trimmed": fitted.lead.n_trimmed,
        "n_bootstrap_failed": 0 if fitted.bootstrap is None else fitted.bootstrap.failed,
    }


def relative_scales(cohorts: Sequence[Fitted]) -> list[float]:
    """Each group's sampling weights have a mean of 1. These factors put them on one scale."""
    samples = [fitted.cohort.sample for fitted in cohorts]
    overall = np.average([sample.mean_weight for sample in samples], weights=[len(s.outcome) for s in samples])
    return [float(sample.mean_weight / overall) for sample in samples]


def share_truncated(cohorts: Sequence[Fitted]) -> float:
    """NaN for the enrolled population, whose weights say nothing of the people who were not seen."""
    if cohorts[0].options.population == "enrolled":
        return np.nan
    each = [(f.lead.seen or followed_weights(f).sum(), f.lead.weights.sum()) for f in cohorts]
    seen, everybody = np.dot(relative_scales(cohorts), each)
    return max(0.0, float(1 - seen / everybody))


def share_restored(cohorts: Sequence[Fitted]) -> float:
    people = np.multiply(relative_scales(cohorts), [fitted.lead.weights.sum() for fitted in cohorts])
    return float(np.average([fitted.lead.restored for fitted in cohorts], weights=people))


def effective_sample_size(cohorts: Sequence[Fitted]) -> float:
    scaled = (scale * fitted.counted_weights for fitted, scale in zip(cohorts, relative_scales(cohorts), strict=True))
    return effective_size(np.concatenate(list(scaled)))


def replicates_of(view: View) -> tuple[int, int]:
    """Those asked for and those that failed, in all the imputations."""
    each = [fitted.bootstrap for fitted in view.every if fitted.bootstrap is not None]
    return sum(own.requested for own in each), sum(own.failed for own in each)


def mean_over_imputations(views: Sequence[View], figure: Callable[[Sequence[Fitted]], float]) -> float:
    return float(np.mean([figure([view.fitted for view in own]) for own in by_imputation(views)]))


def interval_kind(view: View) -> str:
    fitted, (requested, lost) = view.fitted, replicates_of(view)
    level, kind, resampled = f"{100 * fitted.options.level:g}%", str(fitted.options.interval), fitted.bootstrap
    if view.others:
        source = f"{requested - lost} bootstrap replicates" if requested else "the influence curve"
        return f"{level} {kind.replace('normal', 't').replace('logit', 'logit t')}, by Rubin's rules, from {source}"
    if resampled is None or not resampled.curves:
        return f"{level} {kind.replace('percentile', 'normal')}, from the influence curve"
    failed = f" ({resampled.failed} more failed)" if resampled.failed else ""
    kind = kind.replace("normal", "t").replace("logit", "logit t") if resampled.few else kind
    return f"{level} {kind}, from {resampled.requested - resampled.failed} bootstrap replicates{failed}"


def public_name(model: str, fitted: Fitted) -> str:
    """A cause's model goes by the name of the cause, and that of a group of entries by its place, from 1."""
    role, _, number = model.partition("/")
    if not number:
        return role
    return f"{role}/{fitted.options.cause_names[int(number)] if role == 'event' else int(number) + 1}"


def stack_weights(fitted: Fitted) -> dict[str, dict[str, float]]:
    """For each model that is a stack: its learners' weights, averaged over the folds."""
    found: dict[str, list[dict[str, float]]] = {}
    for fold in fitted.folds:
        for name, model in fold.models.items():
            if isinstance(stack := model.underlying(), Stack):
                found.setdefault(public_name(name, fitted), []).append(stack.weights_)
    return {name: {k: float(np.mean([own[k] for own in folds])) for k in folds[0]} for name, folds in found.items()}


def _weights_rows(fitted: Fitted) -> Iterator[tuple[str, str]]:
    for name, weights in stack_weights(fitted).items():
        model, _, cause = name.partition("/")
        whose = role_of(model) + f" {cause!r}" * bool(cause) + " (published methods)" * model.endswith("_published")
        yield f"Stack weights, {whose}", ", ".join(f"{learner} {weight:.2f}" for learner, weight in weights.items())


def _models(fitted: Fitted) -> list[tuple[str, str]]:
    rows = {}
    for name, learner in fitted.estimation.plan.learners.items():
        names = fitted.cohort.sample.designs[role_of(name)].names
        rows[f"{role_of(name).capitalize()} model"] = f"{learner!r}" + (f" on {listing(names, 12)}" if names else "")
    if groups := fitted.estimation.plan.entry_groups:
        rows["Censoring model"] += f" within {len(groups) + 1} groups of entry time"
    rows.update(_weights_rows(fitted))
    if fitted.estimation.folds is not None and rows:
        rows["Cross-fitting"] = f"{len(fitted.folds)} folds"
    return list(rows.items())


def _whose(fitted: Fitted) -> str:
    if fitted.options.population == "enrolled":
        return "people with the covariates of those who enrolled, as if all had been followed from that time"
    return "everybody free of the event at that time, including those who had it before they could enter"


def _design(fitted: Fitted) -> list[tuple[str, str]]:
    options, sample = fitted.options, fitted.cohort.sample
    rows = []
    if sample.cause is not None:
        followed = sample.cause[sample.outcome.beyond(fitted.cohort.start)]
        events = zip(options.cause_names, np.bincount(followed + 1, minlength=sample.n_causes + 1)[1:], strict=True)
        rows.append(("Events by cause", ", ".join(f"{name} ({n:,})" for name, n in events)))
    parts = [f"weighted by {options.sample_weight!r}"] * (sample.weights is not None)
    if options.cluster is not None and sample.outcome.cluster is not None:
        parts.append(f"{len(np.unique(sample.outcome.cluster)):,} clusters")
    if options.sample_strata is not None:
        parts.append(f"{len(fitted.estimation.survey.stratum_sizes):,} strata of {options.sample_strata!r}")
    return rows + [("Sampling", ", ".join(parts))] * bool(parts)


def _facts(view: View) -> dict[str, str]:
    fitted, mean = view.fitted, partial(mean_over_imputations, [view])
    censoring, label, n = fitted.estimation.plan.censoring, fitted.cohort.time_label, counts(fitted)
    by = f" (by {fitted.methods[0]})" if len(fitted.methods) > 1 else ""
    dropped = f"{n['n_dropped']:,} invalid"
    if fitted.options.start is not None:
        dropped += f", {n['n_before_start']:,} not followed beyond the start"
    label = label.removeprefix("Time (").replace(" (", " in ").rstrip(")") if " since " not in label else label
    clock = f" ({label[0].lower()}{label[1:]})" if label != "Time" else ""
    rows = [
        ("Subjects", f"{n['n_subjects']:,}"),
        ("Events", f"{n['n_events']:,}"),
        *([("Counted as an event", fitted.cohort.event_description)] if fitted.cohort.event_description else []),
        *_design(fitted),
        ("Rows dropped", dropped),
        ("Conditional on", f"survival to {fitted.span.origin:g}{clock}"),
        ("Whose curve", _whose(fitted)),
        *treatment_facts(fitted),
    ]
    if fitted.options.population != "enrolled":
        rows.append(("Share truncated", f"{mean(share_truncated):.1%}{by}"))
    rows.append(("Effective sample size", f"{mean(effective_sample_size):,.0f}{by}"))
    if fitted.methods[0] == "dr" and fitted.estimation.plan.corrected and fitted.options.population == "source":
        trim = "" if fitted.lead.trim is None else f", after a trim at {fitted.lead.trim:.3g}"
        rows.append(("Share restored", f"{mean(share_restored):.1%}{trim}{by}"))
    elif fitted.lead.trim is not None:
        rows.append(("Trimmed", f"{n['n_trimmed']:,} subjects, at {fitted.lead.trim:.3g}{by}"))
    reach = f"; follow-up could have seen {min(fitted.reach, 1):.0%} of events" if censoring != "none" else ""
    rows += [("Censoring", censoring.replace("_", " ") + reach), *_models(fitted), ("Intervals", interval_kind(view))]
    return dict(rows)


def _facts_of_groups(views: Sequence[View]) -> list[Block]:
    """The groups' sizes as a table. Any other fact is given once if they agree on it, and else group by group."""
    facts, rows = [_facts(view) for view in views], []
    sizes = {name: [own.pop(name) for own in facts] for name in _IN_GROUP_TABLE if name in facts[0]}
    for name in dict.fromkeys(name for own in sorted(facts, key=len, reverse=True) for name in own):
        values = [own.get(name) for own in facts]
        if len(set(values)) == 1:
            rows.append((name, facts[0][name] + " (in each group)" * (name in _COUNTED)))
        else:
            given = [f"{view.title}: {value}" for view, value in zip(views, values, strict=True) if value]
            rows += zip([name, *[""] * (len(given) - 1)], given, strict=True)
    return [pd.DataFrame({"Group": [view.title for view in views], **sizes}), Facts(rows)]


def notes(fitted: Fitted) -> list[str]:
    found = []
    if fitted.estimation.plan.impute and fitted.options.population != "enrolled":
        found.append(
            "Note: to fit the entry model, the event times of the censored were imputed from the event model. dr is "
            "therefore only partly protected against a wrong event model."
        )
    if fitted.estimation.plan.entry_groups:
        found.append(
            "Note: the length of follow-up depends on the time of entry, so dr uses a censoring curve for each group "
            "of entry times."
        )
    if fitted.options.population == "enrolled" and fitted.estimation.plan.learners:
        found.append(
            "Note: the curve of the enrolled needs a good event model, since a right entry model cannot fully make up "
            "for a wrong one. Check it with the diagnostics."
        )
    if fitted.estimation.plan.learners and not fitted.resampled:
        found.append(
            "Note: the intervals come from the influence curve, and can be too narrow if one of the models is wrong. "
            "Those of the bootstrap allow for that."
        )
    if fitted.approximate:
        found.append("Note: the fit approximates, by pooling neighbouring event times; exact=True turns that off.")
    elif fitted.bootstrap is not None and fitted.bootstrap.sketched:
        found.append("Note: the bootstrap replicates of dr pool neighbouring event times; exact=True turns that off.")
    return found


def fact_blocks(views: Sequence[View]) -> list[Block]:
    return _facts_of_groups(views) if len(views) > 1 else [Facts([*_facts(views[0]).items()])]
