"""From a model's name and a backend to a learner."""

from __future__ import annotations

from functools import partial
from importlib import import_module

from .._checks import check_choice
from ..errors import DataError
from .base import BaseLearner
from .cox import Cox
from .external import External, Subclassed, is_overridden
from .forest.model import RelativeRiskForest
from .lifelines import Lifelines
from .pipelines import Piped, is_pipeline
from .product_limit import ProductLimit

BACKENDS = ("native", "r", "lifelines")

_FITTERS = {
    "cox": "CoxPHFitter",
    "product_limit": "KaplanMeierFitter",
    "weibull": "WeibullAFTFitter",
    "lognormal": "LogNormalAFTFitter",
    "loglogistic": "LogLogisticAFTFitter",
}
_IN_R = {
    "cox": "Cox",
    "product_limit": "ProductLimit",
    "forest": "RelativeRiskForest",
    "cif": "ConditionalInferenceForest",
}
_NATIVE: dict[str, type[BaseLearner]] = {"cox": Cox, "product_limit": ProductLimit, "forest": RelativeRiskForest}


def _named(name: str, backend: str, option: str) -> BaseLearner:
    if backend == "native" and name in _NATIVE:
        return _NATIVE[name]()
    if backend == "r" and name in _IN_R:
        learner: BaseLearner = getattr(import_module("..r", __package__), _IN_R[name])()
        return learner
    # The parametric models have one implementation, so they need no backend to be named.
    if backend != "r" and name in _FITTERS:
        return Lifelines(getattr(import_module("lifelines"), _FITTERS[name])())
    owner = "lifelines" if name in _FITTERS else "native" if name in _NATIVE else "r"
    raise DataError(
        f'{option} is {name!r}, which the {backend} backend does not have. Use backend="{owner}", or pass a learner '
        "to mix backends."
    )


def resolve_learner(model: object, backend: str, option: str) -> BaseLearner:
    """An unfitted learner of our own for `option`; the user's object is never fitted."""
    if isinstance(model, BaseLearner):
        own = is_overridden(model, "fit") or is_overridden(model, "predict_survival")
        return (Subclassed(model) if own else model)._fresh()
    if isinstance(model, str):
        return _named(check_choice(option, model, _FITTERS | _IN_R), backend, option)
    if isinstance(model, type):
        raise DataError(f"{option} must be a learner, not a class: write {model.__name__}().")
    if is_pipeline(model):
        return Piped(model, partial(resolve_learner, backend=backend, option=f"The last step of {option}"))._fresh()
    if type(model).__module__.startswith("lifelines."):
        raise DataError(f"{option} is a lifelines fitter; wrap it as ltdr.Lifelines({type(model).__name__}()).")
    if not (hasattr(model, "fit") and hasattr(model, "predict_survival")):
        raise DataError(f"{option} must be a model's name, or a learner with fit and predict_survival; not {model!r}.")
    return External(model)
