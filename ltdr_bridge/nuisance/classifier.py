"""A scikit-learn classifier as the treatment model: checked, seeded, and given the case weights."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import design_to_frame, listing
from ..data.design import Design
from ..errors import DataError
from ..support.arrays import Floats, Ints

# Marks our copy of a classifier whose weights go by metadata routing. scikit-learn's own switch belongs to one thread,
# so it reaches neither a worker nor a stored fit.
_ROUTED = "_ltdr_routed"


def _is_estimator(value: Any) -> bool:
    return hasattr(value, "get_params") and not isinstance(value, type)


def _objects(value: Any) -> Iterator[Any]:
    """What a parameter holds, through any lists and grids."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _objects(item)
    else:
        yield value


def _parts(model: Any) -> Iterator[Any]:
    """The model and everything in it, at any depth: estimators, splitters and plain values."""
    yield model
    for part in _objects(model.get_params(deep=False)) if _is_estimator(model) else ():
        yield from _parts(part)


def _wrapped(model: Any) -> list[Any]:
    """The predictors that the model fits directly. A pipeline's earlier steps only prepare the columns."""
    held = model.steps[-1] if hasattr(model, "steps") else model.get_params(deep=False)
    return [part for part in _objects(held) if _is_estimator(part) and hasattr(type(part), "predict")]


def _takes(model: Any, *names: str) -> bool:
    from sklearn.utils.validation import has_fit_parameter

    return any(has_fit_parameter(model, name) for name in names)


def _weight_keyword(model: Any) -> str | None:
    """What its `fit` calls the case weights, through any pipelines and searches; None if it takes none."""
    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        return (inner := _weight_keyword(last)) and f"{name}__{inner}"
    if _takes(model, "sample_weight"):
        return "sample_weight"
    if not _takes(model, "params", "fit_params"):
        return None
    return _weight_keyword(model.estimator) if hasattr(model, "estimator") else "sample_weight"


def _unweighted(model: Any) -> Iterator[Any]:
    """The models in it that cannot be given weights. Bagging needs none of its own, since it draws rows by weight."""
    from sklearn.ensemble import BaggingClassifier

    for inner in () if isinstance(model, BaggingClassifier) else _wrapped(model):
        yield from _unweighted(inner)
    if _weight_keyword(model) is None:
        yield model


def _keyword_suffices(model: Any) -> bool:
    """Pipelines and searches hand on any keyword. An ensemble gives weights only to a `fit` that names them."""
    hands_on = not _takes(model, "sample_weight") and not hasattr(model, "estimators")
    return all(_keyword_suffices(inner) and (hands_on or _takes(inner, "sample_weight")) for inner in _wrapped(model))


def _summary(error: Exception) -> str:
    """A search ends its message with the error of its candidates."""
    text = str(error).strip()
    text = text.splitlines()[-1] if "Traceback" in text else f"{type(error).__name__}: {text}"
    return textwrap.shorten(text, 250, placeholder=" ...")


def checked_classifier(model: Any) -> Any:
    """The word "logistic", or an unfitted copy of the classifier."""
    if isinstance(model, str) and model == "logistic":
        return model
    refusal = f'treatment_model must be "logistic" or a scikit-learn classifier with predict_proba; not {model!r}.'
    if not _is_estimator(model) or not hasattr(model, "fit"):
        raise DataError(refusal)
    from sklearn import clone, get_config
    from sklearn.ensemble import StackingClassifier
    from sklearn.linear_model import LogisticRegression

    try:
        model = clone(model)
    except (TypeError, RuntimeError, AttributeError) as error:
        raise DataError(f"treatment_model cannot be copied for each fold ({_summary(error)}).") from None
    for part in _parts(model):
        if isinstance(part, StackingClassifier) and part.final_estimator is None:
            part.final_estimator = LogisticRegression()  # its default, which hides predict_proba until it is fitted
    if not hasattr(model, "predict_proba"):
        raise DataError(refusal)
    for part in _unweighted(model):
        raise DataError(
            f"treatment_model needs weights to allow for truncation, but {type(part).__name__} takes no sample_weight. "
            "Use a classifier that does, such as RandomForestClassifier."
        )
    if get_config().get("enable_metadata_routing") or not _keyword_suffices(model):
        setattr(model, _ROUTED, True)
    return model


def _seeded(classifier: Any, seed: int) -> Any:
    from sklearn import clone

    model = clone(classifier)
    unseeded = [key for key, value in model.get_params().items() if key.endswith("random_state") and value is None]
    model.set_params(**dict.fromkeys(unseeded, seed))
    for part in _parts(model):  # set_params reaches neither splitters nor the candidates of a search
        if getattr(part, "random_state", 0) is None:
            part.random_state = seed
    return model


def _request_weights(model: Any) -> None:
    """For every predictor, and for each transformer and score about which the user has said nothing."""
    from sklearn.metrics import get_scorer

    for part in filter(_is_estimator, list(_parts(model))):
        if hasattr(part, "predict") or not hasattr(part, "_metadata_request"):
            for method in ("fit", "score"):
                with suppress(AttributeError, TypeError):  # it has no such method, or only hands the weights on
                    getattr(part, f"set_{method}_request")(sample_weight=True)
        if hasattr(part, "refit") and hasattr(part, "estimator") and isinstance(getattr(part, "scoring", None), str):
            part.scoring = get_scorer(part.scoring).set_score_request(sample_weight=True)


def _array(design: Design) -> Floats:
    return design.numeric().values


def _columns(design: Design) -> pd.DataFrame:
    return design_to_frame(design).rename(columns=str)


def _terms(design: Design) -> pd.DataFrame:
    return _columns(design.numeric())


def classified(classifier: Any, design: Design, arm: Ints, weights: Floats, new: Design, seed: int) -> Floats:
    """The chances of the `new` rows.

    Nothing declares whether a model wants an array or named columns, or takes its weights by keyword or by routing, so
    each way is tried in a fixed order. Every way gives it the same covariates and weights.
    """
    from sklearn import config_context

    kept, errors = weights > 0, []
    design, arm, weights = design.take(kept), arm[kept], weights[kept] / weights[kept].mean()
    routes = [True, *[False] * _keyword_suffices(classifier)] if hasattr(classifier, _ROUTED) else [False, True]
    forms: list[Callable[[Design], Any]] = [_array, _columns, _terms]
    for routed, form in product(routes, forms):
        try:
            with config_context(enable_metadata_routing=routed):
                model = _seeded(classifier, seed)
                if routed:
                    _request_weights(model)
                model.fit(form(design), arm, **{"sample_weight" if routed else str(_weight_keyword(model)): weights})
                chances = np.asarray(model.predict_proba(form(new)), dtype=np.float64)
        except MemoryError:
            raise
        except Exception as error:  # the user's own code may raise anything
            errors.append(error)
            continue
        if chances.shape != (len(new), arm.max() + 1):
            raise DataError("Its predict_proba must give a row for each subject and a column for each arm.")
        return chances
    raise DataError(
        f"{type(classifier).__name__} could not be fitted ({_summary(errors[forms.index(_columns)])}). It was given "
        f"sample_weight and the columns {listing(design.names, 10)}. Correct it, or use "
        'treatment_model="logistic".'
    )
