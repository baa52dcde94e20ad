"""From a model's name and a backend to a learner."""

from __future__ import annotations

from .._checks import check_choice
from ..errors import DataError
from .base import BaseLearner
from .cox import Cox
from .external import External
from .product_limit import ProductLimit

BACKENDS = ("native",)


def resolve_learner(model: object, backend: str, option: str) -> BaseLearner:
    """An unfitted learner of our own for `option`; the user's object is never fitted."""
    if isinstance(model, BaseLearner):
        return model._fresh()
    if isinstance(model, str):
        name = check_choice(option, model, ("cox", "product_limit"))
        return Cox() if name == "cox" else ProductLimit()
    if isinstance(model, type):
        raise DataError(f"{option} must be a learner, not a class: write {model.__name__}().")
    if not (hasattr(model, "fit") and hasattr(model, "predict_survival")):
        raise DataError(f"{option} must be a model's name, or a learner with fit and predict_survival; not {model!r}.")
    return External(model)
