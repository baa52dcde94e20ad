"""Doubly robust survival curves under covariate-dependent left truncation."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from .errors import BackendError, DataError, LTDRWarning
from .version import __version__

if _TYPE_CHECKING:
    from .api.auc import auc
    from .api.explaining import partial_dependence, plot_importance, plot_partial_dependence
    from .api.fitting import fit
    from .api.imputing import imputation_terms
    from .api.metrics import brier_score, calibration, concordance, plot_calibration
    from .backends.lifelines import Lifelines
    from .cross_check import crosscheck
    from .data.examples import load_channing, load_pregnancies
    from .io import read_cohort
    from .learners.base import Learner
    from .learners.cox.model import Cox
    from .learners.forest.model import RelativeRiskForest
    from .learners.product_limit import ProductLimit
    from .learners.spline.model import SplineCox
    from .learners.stack.model import Stack
    from .results.fit import Fit
    from .results.paper import paper_table
    from .results.pooling import pool
    from .results.regression import RegressionTable
    from .simulation.draw import simulate

# Loaded on first use, so that `ltdr --help` need not wait for pandas.
_HOMES = {
    "Cox": "learners.cox.model",
    "Fit": "results.fit",
    "Learner": "learners.base",
    "Lifelines": "backends.lifelines",
    "ProductLimit": "learners.product_limit",
    "RegressionTable": "results.regression",
    "RelativeRiskForest": "learners.forest.model",
    "SplineCox": "learners.spline.model",
    "Stack": "learners.stack.model",
    "auc": "api.auc",
    "brier_score": "api.metrics",
    "calibration": "api.metrics",
    "concordance": "api.metrics",
    "crosscheck": "cross_check",
    "fit": "api.fitting",
    "imputation_terms": "api.imputing",
    "load_channing": "data.examples",
    "load_pregnancies": "data.examples",
    "paper_table": "results.paper",
    "partial_dependence": "api.explaining",
    "plot_calibration": "api.metrics",
    "plot_importance": "api.explaining",
    "plot_partial_dependence": "api.explaining",
    "pool": "results.pooling",
    "read_cohort": "io",
    "simulate": "simulation.draw",
}

__all__ = [
    "BackendError",
    "Cox",
    "DataError",
    "Fit",
    "LTDRWarning",
    "Learner",
    "Lifelines",
    "ProductLimit",
    "RegressionTable",
    "RelativeRiskForest",
    "SplineCox",
    "Stack",
    "__version__",
    "auc",
    "brier_score",
    "calibration",
    "concordance",
    "crosscheck",
    "fit",
    "imputation_terms",
    "load_channing",
    "load_pregnancies",
    "paper_table",
    "partial_dependence",
    "plot_calibration",
    "plot_importance",
    "plot_partial_dependence",
    "pool",
    "read_cohort",
    "simulate",
]

if not _TYPE_CHECKING:
    _import_module(
        ".format_1", __name__
    )  # lets pickle find the modules that old fits name; it loads nothing until then

    def __getattr__(name: str) -> object:
        if name in ("r", "compat"):
            return _import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(f".{_HOMES[name]}", __name__), name)

    def __dir__() -> list[str]:
        return __all__
