"""Doubly robust survival curves under covariate-dependent left truncation."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from .errors import BackendError, DataError, LTDRWarning
from .version import __version__

if _TYPE_CHECKING:
    from .api.fitting import fit
    from .api.scores import brier_score, calibration, concordance, plot_calibration
    from .backends.lifelines import Lifelines
    from .comparison import crosscheck
    from .data.examples import load_channing, load_pregnancies
    from .io import read_cohort
    from .learners.base import Learner
    from .learners.cox import Cox
    from .learners.product_limit import ProductLimit
    from .learners.relative_risk_forest import RelativeRiskForest
    from .learners.spline_cox import SplineCox
    from .learners.stack import Stack
    from .results.fit import Fit
    from .simulation.draw import simulate

# Loaded on first use, so that `ltdr --help` need not wait for pandas.
_HOMES = {
    "Cox": "learners.cox",
    "Fit": "results.fit",
    "Learner": "learners.base",
    "Lifelines": "backends.lifelines",
    "ProductLimit": "learners.product_limit",
    "RelativeRiskForest": "learners.relative_risk_forest",
    "SplineCox": "learners.spline_cox",
    "Stack": "learners.stack",
    "brier_score": "api.scores",
    "calibration": "api.scores",
    "concordance": "api.scores",
    "crosscheck": "comparison",
    "fit": "api.fitting",
    "load_channing": "data.examples",
    "load_pregnancies": "data.examples",
    "plot_calibration": "api.scores",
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
    "RelativeRiskForest",
    "SplineCox",
    "Stack",
    "__version__",
    "brier_score",
    "calibration",
    "concordance",
    "crosscheck",
    "fit",
    "load_channing",
    "load_pregnancies",
    "plot_calibration",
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
