"""What a fit says about itself."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats
from ..data.columns import listing
from ..plan import role_of
from .text import Alert, Block, Facts, Heading, Summary

if TYPE_CHECKING:
    from .result import Fit


def round_times(low: float, high: float, most: int = 6) -> Floats:
    """Up to `most` evenly spaced round numbers in (low, high]."""
    unit = 10.0 ** np.floor(np.log10((high - low) / most))
    step = next(unit * k for k in (1, 2, 2.5, 5, 10) if (high - low) / (unit * k) <= most)
    times = np.arange(np.floor(low / step) + 1, np.floor(high / step) + 1) * step
    return np.round(times, 2 - int(np.log10(unit)))


def interval_kind(fit: Fit) -> str:
    inference = fit._inference[fit.methods[0]]
    level = f"{100 * inference.level:g}%"
    if inference.replicates is None:
        return f"{level} {inference.interval.replace('percentile', 'normal')}, from the influence curve"
    failed = f" ({fit.n_bootstrap_failed} more failed)" if fit.n_bootstrap_failed else ""
    return f"{level} {inference.interval}, from {len(inference.replicates)} bootstrap replicates{failed}"


def _models(fit: Fit) -> list[tuple[str, str]]:
    rows = {}
    for name, learner in fit._analysis.plan.learners.items():
        names = fit._cohort.sample.designs[role_of(name)].names
        rows[f"{role_of(name).capitalize()} model"] = f"{learner!r}" + (f" on {listing(names, 12)}" if names else "")
    if fit._analysis.folds is not None and rows:
        rows["Cross-fitting"] = f"{len(fit._folds)} folds"
    return list(rows.items())


def facts(fit: Fit) -> list[tuple[str, str]]:
    plan, lead = fit._analysis.plan, fit._inference[fit.methods[0]].curve
    by = f" (by {fit.methods[0]})" if len(fit.methods) > 1 else ""
    label = fit._cohort.time_label
    dropped = f"{fit.n_dropped:,} invalid"
    if fit._options["start"] is not None:
        dropped += f", {fit.n_before_start:,} not followed beyond the start"
    rows = [
        ("Subjects", f"{fit.n_subjects:,}"),
        ("Events", f"{fit.n_events:,}"),
        ("Rows dropped", dropped),
        (
            "Conditional on",
            f"survival to {fit.conditional_on:g}" + (f" ({label[0].lower()}{label[1:]})" if label != "Time" else ""),
        ),
        ("Share truncated", f"{fit.share_truncated:.1%}{by}"),
        ("Effective sample size", f"{fit.effective_sample_size:,.0f}{by}"),
    ]
    if lead.trim is not None:
        rows.append(("Trimmed", f"{fit.n_trimmed:,} subjects, at {lead.trim:.3g}{by}"))
    reach = f"; follow-up could have seen {min(fit.reach, 1):.0%} of events" if plan.censoring != "none" else ""
    rows += [("Censoring", plan.censoring.replace("_", " ") + reach), *_models(fit)]
    return [*rows, ("Intervals", interval_kind(fit))]


def notes(fit: Fit) -> list[str]:
    found = []
    if fit._analysis.plan.impute:
        found.append(
            "Note: the entry model is fitted to exits imputed from the event model for the censored, so dr is "
            "only partly protected against a wrong event model."
        )
    if fit._analysis.plan.learners and fit._inference[fit.methods[0]].replicates is None:
        found.append(
            "Note: the intervals come from the influence curve, and can be too narrow if one of the models is wrong. "
            "Those of the bootstrap allow for that."
        )
    if fit.approximate:
        found.append("Note: dr approximates, by pooling neighbouring event times; exact=True turns that off.")
    return found


def summarise(fit: Fit, times: Any) -> Summary:
    table = fit.survival(fit._default_times() if times is None else times)
    blocks: list[Block] = [Heading("Survival under left truncation"), *map(Alert, fit.warnings), Facts(facts(fit))]
    return Summary([*blocks, table, *notes(fit)])
