"""What the summary of a fit with a treatment says about the adjustment."""

from __future__ import annotations

from ..data.columns import listing
from ..engine.fitted import Fitted
from ..estimators.method import Method

_ASSUMPTIONS = (
    "Assumptions: treatment is fixed at time 0. If it can start or change later, the treated had to survive until "
    "then, and the comparison is biased in their favour. The covariates are also fixed at time 0, and include every "
    "confounder. Everybody in the target population could have had each treatment. Within each arm, entry is "
    "independent of the event time given the covariates, and censoring is uninformative. The data cannot confirm "
    "these assumptions."
)


def unadjusted(fitted: Fitted) -> list[str]:
    """The methods that adjust for no covariate."""
    designs, weighted = fitted.analysis.whole.sample.designs, fitted.weightings

    def adjusts(method: Method) -> bool:
        has_propensity = method.name in weighted and weighted[method.name].propensity is not None
        return has_propensity and any(designs[role].names for role in {"treatment", *method.models} - {"entry"})

    return [method.name for method in fitted.estimation.methods if not adjusts(method)]


def is_adjusted(fitted: Fitted) -> bool:
    return len(unadjusted(fitted)) < len(fitted.methods)


def kind_of_difference(fitted: Fitted) -> str:
    if not is_adjusted(fitted):
        return "(descriptive, not causal)"
    others = " and ".join(unadjusted(fitted))
    return f"(adjusted, except for {others})" if others else "(adjusted)"


def treatment_facts(fitted: Fitted) -> list[tuple[str, str]]:
    if not fitted.analysis.treated:
        return []
    treatment = fitted.analysis
    if not is_adjusted(fitted):
        return [("Treatment", f"{treatment.name!r}; the curves are not adjusted for any covariate")]
    target = treatment.target
    who = (
        "the people of all the arms" if target is None else f"people with {treatment.name} = {treatment.labels[target]}"
    )
    names = treatment.whole.sample.designs["treatment"].names
    model = (
        "logistic regression" if isinstance(treatment.classifier, str) else " ".join(repr(treatment.classifier).split())
    )
    return [
        ("Treatment", f"{treatment.name!r}; each curve is adjusted, as if everybody had had that arm's treatment"),
        ("Target population", who),
        ("Treatment model", f"{model} on {listing(names, 12)}" if names else "the arms' shares, without covariates"),
    ]


def treatment_notes(fitted: Fitted) -> list[str]:
    if not fitted.analysis.treated:
        return []
    others = unadjusted(fitted)
    notes = [_ASSUMPTIONS] * is_adjusted(fitted)
    if others:
        notes.append(f"Note: the curves of {' and '.join(others)} are not adjusted, and only describe the arms.")
    if "product_limit" in fitted.methods and "product_limit" not in others:
        notes.append(
            "Note: product_limit is weighted by a propensity fitted to the subjects as they were seen. It does not "
            "allow for covariates that drive entry."
        )
    if is_adjusted(fitted) and fitted.options.start is not None:
        notes.append(
            "Note: the population is those alive at the start under the treatment that they had. If treatment affects "
            "survival before then, the difference is not a causal effect."
        )
    return notes
