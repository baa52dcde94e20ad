"""Are the arms alike once weighted, and could everybody have had each treatment?"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from ..engine.analysis import Analysis, Weighting
from ..engine.fitted import Fitted
from ..errors import warn
from ..nuisance.propensity import least_chances
from ..support.arrays import Floats
from .finding import Finding, Picture

IMBALANCE = 0.1
_MEANS = ("mean_before", "reference_mean_before", "mean_after", "reference_mean_after")
# A chance of an arm is rare at this multiple of the arm's share. The other two are shares that make overlap poor.
_RARE, _MOST_RARE, _MOST_BOUNDED = 0.1, 0.05, 0.1
# A classifier's mean chance of an arm may miss the arm's share by this odds ratio, or by so many standard errors.
_MOST_ODDS, _MOST_ERRORS = 1.2, 2.0


def _weighting(arm: Fitted) -> tuple[Analysis, str, Weighting] | None:
    """That of dr, or else of any method that has a propensity."""
    found = {name: own for name, own in arm.weightings.items() if own.propensity is not None}
    name = "dr" if "dr" in found else next(iter(found), None)
    return None if name is None else (arm.analysis, name, found[name])


def _terms(treatment: Analysis) -> Iterator[tuple[Hashable, str, Floats]]:
    """Each covariate of any model, as its name, a label and numbers. Categories become indicators."""
    seen, designs = set(), treatment.whole.sample.designs
    for design in (designs["treatment"], *designs.values()):
        for name, levels, values in zip(design.names, design.levels, design.values.T, strict=True):
            if name not in seen and levels is None:
                yield name, str(name), values
            elif name not in seen and levels is not None:
                for code in range(len(levels) == 2, len(levels)):
                    yield name, f"{name}[{levels[code]}]", 1.0 * (values == code)
            seen.add(name)


def _title(treatment: Analysis, number: int) -> str:
    return f"{treatment.name} = {treatment.labels[number]}"


def _arm_weights(treatment: Analysis, weighting: Weighting) -> tuple[list[Floats], list[Floats]]:
    """For each arm, the weights of its own subjects: without the propensity, and with it."""
    counted, numbers = weighting.weights * treatment.whole.survey.row_weights, range(len(treatment.labels))
    return (
        [counted[treatment.arm == k] for k in numbers],
        [(counted * treatment.factor(k, weighting))[treatment.arm == k] for k in numbers],
    )


def balance(treatment: Analysis, method: str, weighting: Weighting) -> Finding | None:
    """Differences of means for each pair of arms, over the root of the mean of their variances before weighting."""
    weights, labels, rows = _arm_weights(treatment, weighting), treatment.labels, []
    for _, term, values in _terms(treatment):
        by_arm = [values[treatment.arm == k] for k in range(len(labels))]
        means = [[np.average(x, weights=w) for x, w in zip(by_arm, stage, strict=True)] for stage in weights]
        variances = [
            np.average((x - mean) ** 2, weights=np.maximum(w, 0)) if np.ptp(x) else 0.0
            for x, mean, w in zip(by_arm, means[0], weights[0], strict=True)
        ]
        for a, b in combinations(range(len(labels)), 2):
            spread = np.sqrt((variances[a] + variances[b]) / 2) or values.std() or 1.0
            differences = [(own[b] - own[a]) / spread for own in means]
            rows.append((term, labels[b], labels[a], *differences, *(own[k] for own in means for k in (b, a))))
    if not rows:
        return None
    table = pd.DataFrame(rows, columns=["term", "group", "reference", "before", "after", *_MEANS])
    sizes = table[["before", "after"]].abs().groupby(table["term"], sort=False).max()
    before, after = sizes.max()
    reading = (
        f"Weighting takes the largest standardised difference between the arms from {before:.2f} to {after:.2f}. "
        f"{'Both allow' if method == 'dr' else 'Neither allows'} for truncation."
    )
    if flagged := bool(after > IMBALANCE):
        reading += (
            f" The arms still differ by more than {IMBALANCE}, most of all in {sizes['after'].idxmax()}. Add terms "
            "to treatment_covariates, or use another treatment_model."
        )
    draw = Picture.of("balance", sizes.nlargest(20, "after"), IMBALANCE)
    return Finding("Balance of the covariates", reading, flagged, table, draw)


def _overlap_table(treatment: Analysis, weighting: Weighting) -> pd.DataFrame:
    """A row for each arm: the target population's chances of it, and what its own subjects are worth."""
    chances, target, (before, after) = weighting.propensity, treatment.target, _arm_weights(treatment, weighting)
    assert chances is not None
    people, rows = np.maximum(treatment.standard(weighting) * treatment.whole.survey.row_weights, 0), []
    floors = least_chances(treatment.arm, weighting.weights * treatment.whole.survey.row_weights) * (1 + 1e-9)
    for k, label in enumerate(treatment.labels):
        limit = _RARE * before[k].sum() / sum(own.sum() for own in before) * (1 + 2e-9)
        raised = (chances[treatment.arm == k] <= floors)[:, [k] if target is None else [k, target]]
        seen = chances[:, k] if target is None else chances[treatment.arm == target, k]
        weighted = k != target  # the target arm's own weights are all 1
        rows.append(
            {
                "group": label,
                **dict(zip(("min", "median", "max"), np.quantile(seen, [0, 0.5, 1]), strict=True)),
                "rare_below": limit,
                "share_rare": weighted * np.average(chances[:, k] <= limit, weights=people),
                "weight_bounded": weighted * np.average(raised.any(axis=1), weights=np.abs(after[k])),
                "effective_size": after[k].sum() ** 2 / (after[k] @ after[k]),
            }
        )
    return pd.DataFrame(rows)


def _remedy(treatment: Analysis) -> str:
    other = ", or give as target the arm whose people have counterparts in the others" * (treatment.target is None)
    return f"Restrict the cohort to people who could have had any of the treatments{other}."


def _poor_overlap(treatment: Analysis, table: pd.DataFrame) -> str:
    """Empty if the overlap is good."""
    rare, bounded = int(table["share_rare"].argmax()), int(table["weight_bounded"].argmax())
    if (share := table["share_rare"][rare]) > _MOST_RARE:
        evidence = (
            f"{share:.0%} of the target population had a chance of at most {table['rare_below'][rare]:.2g} of "
            f"{_title(treatment, rare)}"
        )
    elif (share := table["weight_bounded"][bounded]) > _MOST_BOUNDED:
        evidence = (
            f"{share:.0%} of the weight of {_title(treatment, bounded)} is on subjects whose chance of an arm had "
            "to be raised to its lower bound"
        )
    else:
        return ""
    return (
        f"The arms overlap poorly: {evidence}. That arm's adjusted curve leans on the models and on a few subjects, "
        f"and its intervals may be too narrow. {_remedy(treatment)}"
    )


def propensity(treatment: Analysis, weighting: Weighting) -> Finding:
    assert weighting.propensity is not None
    table, labels = _overlap_table(treatment, weighting), treatment.labels
    poor = _poor_overlap(treatment, table)
    good = f"The arms overlap: {table['share_rare'].max():.1%} of the target population had little chance of an arm."
    shown = treatment.target
    if shown is None:
        shown = 1 if len(labels) == 2 else int(table["min"].argmin())
    counts = {
        _title(treatment, k): np.histogram(weighting.propensity[treatment.arm == k, shown], 25, (0, 1))[0]
        for k in range(len(labels))
    }
    draw = Picture.of("propensities", counts, _title(treatment, shown))
    return Finding("Overlap of the arms", poor or good, bool(poor), table, draw, bool(poor))


def _separations(treatment: Analysis) -> dict[Hashable, tuple[float, int]]:
    """Each covariate that leaves part of the target population outside an arm's range, with that share and the arm.

    A small arm has a narrow range by chance, so it must lack 10 subjects there, or share no value with the target.
    """
    found: dict[Hashable, tuple[float, int]] = {}
    arm, target = treatment.arm, treatment.target
    people = np.ones(len(arm), dtype=bool) if target is None else arm == target
    for name, _, values in _terms(treatment):
        for k in (k for k in range(len(treatment.labels)) if k != target):
            own = values[arm == k]
            outside = (values < own.min()) | (values > own.max())
            share = float(np.average(outside, weights=people * treatment.whole.survey.row_weights))
            if (share >= 0.1 and share * len(own) >= 10) or outside[people & (arm != k)].all():
                found[name] = max(found.get(name, (0.0, 0)), (share, k))
    return found


def treatment_checks(arm: Fitted) -> dict[str, Finding]:
    """Of the whole cohort, from any one of its arms. A fit without a propensity has none."""
    if (found := _weighting(arm)) is None:
        return {}
    findings = {"balance": balance(*found), "propensity": propensity(found[0], found[2])}
    return {name: finding for name, finding in findings.items() if finding is not None}


def _about_calibration(treatment: Analysis, weighting: Weighting) -> None:
    """Under the weights that a classifier is fitted with, its chances of each arm should average to the arm's share."""
    if isinstance(treatment.classifier, str) or (chances := weighting.propensity) is None:
        return
    weights = np.maximum(weighting.weights * treatment.whole.survey.row_weights, 0)
    weights, seen = weights / weights.sum(), np.eye(len(treatment.labels))[treatment.arm]
    share, mean = weights @ seen, weights @ chances
    error = np.sqrt(weights**2 @ (seen - chances - (share - mean)) ** 2)
    off = np.abs(special.logit(mean) - special.logit(share)) > np.log(_MOST_ODDS)
    off &= np.abs(mean - share) > _MOST_ERRORS * error
    if off.any():
        k = int(np.argmax(off * np.abs(np.log(mean / share))))
        warn(
            f"The treatment model's chances of {_title(treatment, k)} average {mean[k]:.2f}, but that arm is "
            f"{share[k]:.2f} of the weighted cohort. Wrong chances can leave confounding in the curves and distort "
            "their intervals. Remove any class weights, priors or resampling that balance the arms, or use "
            'treatment_model="logistic".',
            "treatment-calibration",
        )


def about_treatment(arms: Sequence[Fitted]) -> None:
    """The warnings about the arms together."""
    if (found := _weighting(arms[0])) is None:
        return
    treatment, _, weighting = found
    _about_calibration(treatment, weighting)
    for name, (share, number) in sorted(_separations(treatment).items(), key=lambda item: -item[1][0])[:3]:
        warn(
            f"Covariate {name!r} separates the arms: {share:.0%} of the target population have values beyond any "
            f"seen with {_title(treatment, number)}. The data cannot say how such people would fare on that "
            "treatment. If it follows from the treatment, as a dose does, leave it out. Otherwise "
            + _remedy(treatment).lower(),
            "arms-overlap",
        )
    if poor := _poor_overlap(treatment, _overlap_table(treatment, weighting)):
        warn(poor, "arms-overlap")
