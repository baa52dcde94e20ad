"""From a model's name and a backend to a learner."""

from __future__ import annotations

from importlib import import_module

from ..backends.lifelines import Lifelines
from ..backends.r import forests, learners
from ..errors import DataError
from ..learners.adapters import as_learner
from ..learners.base import BaseLearner
from ..learners.stack.model import NAMED, Stack
from ..support.checks import check_choice

_FITTERS = {
    "cox": "CoxPHFitter",
    "product_limit": "KaplanMeierFitter",
    "weibull": "WeibullAFTFitter",
    "lognormal": "LogNormalAFTFitter",
    "loglogistic": "LogLogisticAFTFitter",
}
_IN_R: dict[str, type[BaseLearner]] = {
    "cox": learners.Cox,
    "product_limit": learners.ProductLimit,
    "forest": forests.RelativeRiskForest,
    "cif": forests.ConditionalInferenceForest,
}
_NATIVE: dict[str, type[BaseLearner]] = {**NAMED, "stack": Stack}


def _named(name: str, backend: str, option: str) -> BaseLearner:
    if backend == "native" and name in _NATIVE:
        return _NATIVE[name]()
    if backend == "r" and name in _IN_R:
        return _IN_R[name]()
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
    if isinstance(model, str):
        return _named(check_choice(option, model, _FITTERS | _IN_R | _NATIVE), backend, option)
    return as_learner(model, option)
