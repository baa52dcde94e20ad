"""Each subject's terms, for the user's own models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..engine.regression import SubjectTerms
from ..errors import DataError, recorded_warnings
from ..parallel.executor import one_thread
from ..support.checks import check_times
from . import questions
from .facts import relative_scales
from .regression import require_terms
from .views import View, by_imputation


def _labels(view: View, views: Sequence[View]) -> pd.Index:
    """Of all the subjects of the view's analysis, in its order."""
    cohorts = [own.fitted.cohort for own in views if own.subgroup == view.subgroup]
    if not view.fitted.analysis.treated:
        return view.fitted.cohort.labels
    if len(cohorts) < len(view.fitted.analysis.plans):
        raise DataError("The arms are adjusted together, so call pseudo_values on the whole fit, not on one arm.")
    labels = cohorts[0].labels.append([own.labels for own in cohorts[1:]])
    return labels[np.argsort(np.concatenate([own.positions for own in cohorts]))]


def _of_one_table(views: Sequence[View], times: Any) -> pd.DataFrame:
    require_terms(views, "A table of pseudo-values")
    if not len(at := check_times(times)):
        raise DataError("times is empty. Give at least one time.")
    tables = []
    for view, scale in zip(views, relative_scales([view.fitted for view in views]), strict=True):
        fitted, labels = view.fitted, _labels(view, views)
        with view.named(), one_thread():
            questions.values(at).arguments(view, fitted.curve("dr"))  # warns of times outside the data
            weights, values = SubjectTerms.of(fitted).linear(len(labels), at.tolist(), fitted.span)
        for k, time in enumerate(at):
            columns: dict[str, Any] = {name: [label] * len(labels) for name, label in view.names.items()}
            columns |= {"time": time, "W": weights, "N": values[:, 0, k]}
            columns |= {f"N_{cause}": values[:, j, k] for j, cause in enumerate(fitted.options.cause_names, 1)}
            if fitted.options.sample_weight is not None:
                columns["sample_weight"] = scale * fitted.analysis.whole.survey.row_weights
            tables.append(pd.DataFrame(columns, index=labels))
    return pd.concat(tables)


def pseudo_values(views: Sequence[View], times: Any) -> pd.DataFrame:
    with recorded_warnings():
        tables = [_of_one_table(own, times) for own in by_imputation(views)]
    if len(tables) == 1:
        return tables[0]
    return pd.concat(table.assign(imputation=number) for number, table in enumerate(tables, 1))
