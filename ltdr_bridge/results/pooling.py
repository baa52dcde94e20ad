"""`pool`: one result from the fits to several imputed tables."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ..data.columns import listing
from ..engine.fitted import Fitted
from ..errors import DataError, coded, recorded_warnings, split_code, warn
from ..options import Options
from .fit import Fit
from .imputed import imputed_counts
from .views import View

_MAY_DIFFER = ("random_state", "n_jobs", "progress", "bootstrap")


def _option(value: Any) -> Any:
    return np.asarray(value).tolist() if isinstance(value, np.ndarray) or hasattr(value, "iloc") else repr(value)


def _subjects(fitted: Fitted) -> dict[str, Any]:
    sample, outcome = fitted.cohort.sample, fitted.cohort.sample.outcome
    return {
        "entry times": outcome.entry,
        "exit times": outcome.exit,
        "events": outcome.event if sample.cause is None else sample.cause,
        "sampling weights": sample.weights,
        "clusters": outcome.cluster,
    }


def _require_alike(first: Fit, other: Fit, number: int) -> None:
    names = [field.name for field in fields(Options) if field.name not in _MAY_DIFFER]
    if differing := [
        name for name in names if _option(getattr(first._options, name)) != _option(getattr(other._options, name))
    ]:
        raise DataError(f"Fits 1 and {number} differ in {listing(differing)}. Fit every table with the same options.")
    if [view.names for view in first._views] != [view.names for view in other._views]:
        raise DataError(
            f"Fits 1 and {number} have different groups. A group must not be imputed, and a small one may have been "
            "left out of one fit; see its warnings."
        )
    for view, theirs in zip(first._views, other._views, strict=True):
        for (what, own), given in zip(_subjects(view.fitted).items(), _subjects(theirs.fitted).values(), strict=True):
            if not np.array_equal(own, given):
                raise DataError(
                    f"Fits 1 and {number} differ in their subjects' {what}{f' ({view.title})' * bool(view.title)}. The "
                    "tables must hold the same rows in the same order, and only covariates may be imputed."
                )


def _about_categories(views: Sequence[View]) -> None:
    for view in views:
        designs = [fitted.cohort.sample.designs.values() for fitted in view.every]
        seen = Counter(term for own in designs for term in {term for design in own for term in design.labelled_terms()})
        if lost := [term for term, count in seen.items() if count < len(designs)]:
            with view.named():
                warn(
                    f"Only some of the imputations have {listing(sorted(lost))}. The curves can still be pooled, but a "
                    "regression on it or a prediction for it may fail. Merge a rare category with another.",
                    "imputation",
                )


def merged_warnings(each: Sequence[Sequence[str]]) -> list[str]:
    """One of each kind, whatever its figures, with the number of imputations that gave it unless all did."""
    kinds: dict[tuple[str, int], list[str]] = {}
    for messages in each:
        turns = Counter[str]()  # groups whose labels are numbers give warnings of the same form
        for message in messages:
            turns[form := re.sub(r"-?\d[\d.,e+-]*", "", message)] += 1
            kinds.setdefault((form, turns[form]), []).append(message)
    found = []
    for alike in kinds.values():
        text, code = split_code(alike[0])
        found.append(coded(text + f" (In {len(alike)} of {len(each)} imputations.)" * (len(alike) < len(each)), code))
    return found


def combined(fits: Sequence[Fit], options: Options) -> Fit:
    first, *others = fits
    for number, other in enumerate(others, 2):
        _require_alike(first, other, number)
    views = [view._replace(others=tuple(own._views[k].fitted for own in others)) for k, view in enumerate(first._views)]
    _about_categories(views)
    result = Fit(views, options, first._unlabelled)
    result._keep(first._record)
    for own, *each in zip(result._with_groups(), *(fit._with_groups() for fit in fits), strict=True):
        own.warnings = merged_warnings([fit.warnings for fit in each])
    if views[0].fitted.cohort.imputed is None and not imputed_counts(views):
        warn("The tables have the same values of every covariate, so nothing seems to have been imputed.", "imputation")
    return result


def pool(fits: Iterable[Fit]) -> Fit:
    """Combine the fits to tables that were imputed elsewhere, such as by mice or SAS, by Rubin's rules.

    Parameters
    ----------
    fits : at least two results of `fit`
        With the same options, and the same subjects in the same order. Their seeds may differ.

    Returns
    -------
    Fit

    Examples
    --------
    data = ltdr.simulate("cox", 300, random_state=0).observed
    tables = [data.assign(z1=data.z1.mask(data.index < 30, guess)) for guess in (-0.5, 0.0, 0.5)]
    ltdr.pool(ltdr.fit(table, event="event", covariates=["z1", "z2"], bootstrap=0) for table in tables).survival(3)
    """
    each = list(fits) if isinstance(fits, Iterable) else []
    if len(each) < 2 or not all(isinstance(own, Fit) for own in each):
        raise DataError("pool needs a list of at least two results of fit, one for each imputed table.")
    if any(own.n_imputations for own in each):
        raise DataError("One of these fits is already pooled. Give pool the fits to single tables.")
    if each[0]._options.interval == "percentile":
        raise DataError('Percentile limits cannot be pooled. Fit with interval="normal" or "logit".')
    with recorded_warnings() as messages:
        result = combined(each, each[0]._options)
    result.warnings += messages
    return result
