"""Doubly robust survival curves under covariate-dependent left truncation."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._version import __version__
from .errors import BackendError, DataError, LTDRWarning

if _TYPE_CHECKING:
    from .api import fit
    from .data.examples import load_channing
    from .data.readers import read_cohort
    from .learners.base import Learner
    from .learners.cox import Cox
    from .learners.forest.model import RelativeRiskForest
    from .learners.lifelines import Lifelines
    from .learners.product_limit import ProductLimit
    from .r.crosscheck import crosscheck
    from .report.result import Fit
    from .simulation.designs import simulate

# Loaded on first use, so that `ltdr --help` need not wait for pandas.
_HOMES = {
    "Cox": "learners.cox",
    "Fit": "report.result",
    "Learner": "learners.base",
    "Lifelines": "learners.lifelines",
    "ProductLimit": "learners.product_limit",
    "RelativeRiskForest": "learners.forest.model",
    "crosscheck": "r.crosscheck",
    "fit": "api",
    "load_channing": "data.examples",
    "read_cohort": "data.readers",
    "simulate": "simulation.designs",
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
    "__version__",
    "crosscheck",
    "fit",
    "load_channing",
    "read_cohort",
    "simulate",
]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("r", "compat"):
            return _import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(f".{_HOMES[name]}", __name__), name)

    def __dir__() -> list[str]:
        return __all__
