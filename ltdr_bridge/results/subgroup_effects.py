"""What a regression with interactions says of a treatment's effect in each subgroup."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..support.arrays import Floats
from .model_terms import ModelTerms
from .views import View, families

_MOST_SUBGROUPS = 12


def _gaps(views: Sequence[View], model: ModelTerms) -> Iterator[tuple[View, Floats, pd.DataFrame]]:
    """For each arm but the first: how each subject's terms differ from theirs in the first arm, and their variables."""
    begins = iter(np.cumsum([0, *(len(view.fitted.analysis.arm) for view in views)]))
    for family in families(views) if views[0].fitted.analysis.treated else ():
        base, *others = (slice(begin := next(begins), begin + len(view.fitted.analysis.arm)) for view in family)
        for view, rows in zip(family[1:], others, strict=True):
            if family[0].label == views[0].label:
                yield view, model.values[rows] - model.values[base], model.frame[base]


def _differing(gaps: Sequence[Floats], scale: Floats) -> Floats:
    """A basis of the contrasts, in standardised terms, that are all 0 if each arm has one effect for everybody."""
    spread = sum((np.atleast_2d(np.cov(own / scale, rowvar=False)) for own in gaps), np.zeros((len(scale),) * 2))
    values, axes = np.linalg.eigh(spread)
    return axes.T[values > 1e-11]


def subgroup_effects(views: Sequence[View], model: ModelTerms) -> tuple[pd.DataFrame, Floats, Floats]:
    """The names of the effects, their weights on the coefficients, and the contrasts that test whether they differ.

    A continuous modifier is shown at the subjects who are nearest to its quartiles.
    """
    gaps = list(_gaps(views, model))
    arms = dict.fromkeys(view.label for view, _, _ in gaps)
    by_arm = {arm: np.vstack([own for view, own, _ in gaps if view.label == arm]) for arm in arms}
    contrasts = _differing(list(by_arm.values()), model.values.std(axis=0))
    varying = np.abs(contrasts).sum(axis=0) > 1e-6
    labels = " ".join(term.label for term in model.terms if varying[term.columns].any())
    modifiers = [name for name in model.frame if re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", labels)]
    modifiers, names, weights = [name for name in modifiers if name != views[0].fitted.options.treatment], [], []
    most = max(_MOST_SUBGROUPS, len(contrasts) + 1)
    for arm, own in by_arm.items() if modifiers else ():
        frame = pd.concat([rows[modifiers] for view, _, rows in gaps if view.label == arm], ignore_index=True)
        shown = frame.drop_duplicates().sort_values(modifiers).index
        if len(shown) > most and len(modifiers) == 1:
            shown = frame.sort_values(modifiers).index[(np.array([0.25, 0.5, 0.75]) * len(frame)).astype(int)]
        for row in shown if len(shown) <= most else ():
            values = (f"{v:.4g}" if isinstance(v, float) else v for v in (frame[name][row] for name in modifiers))
            names.append((", ".join(map("{} = {}".format, modifiers, values)), arm, views[0].label))
            weights.append(own[row])
    return pd.DataFrame(names, columns=["subgroup", "group", "reference"]), np.array(weights), contrasts
