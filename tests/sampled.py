"""Shortcuts for fits with two causes."""

import numpy as np

from tests.support import cohort, quick_fit

TIMES = [2, 3, 4]
METHODS = ["dr", "product_limit", "naive"]
SURVEY = {"sample_weight": "w", "cluster": "family", "sample_strata": "region"}


def families():
    """Both arms have members of most families."""
    data = cohort("two_causes")
    return data.assign(region=data.family % 4, arm=np.resize(["a", "b"], len(data)))


def competing(data, **options):
    return quick_fit(data, **{"causes": [1, 2]} | options)


def answers(fit, columns=("estimate", "se")):
    tables = fit.survival(TIMES), fit.incidence(TIMES), fit.time_lost([4])
    return np.concatenate([table[list(columns)].to_numpy() for table in tables])


def fitted_of(fit):
    return fit._views[0].fitted
