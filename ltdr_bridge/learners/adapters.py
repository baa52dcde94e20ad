"""Whatever a user gives as a model, a scikit-learn Pipeline too, as a learner of ours; and those in storage."""

from __future__ import annotations

import copy
from typing import Any

import pandas as pd

from ..data.columns import design_from_frame, design_to_frame, require_finite
from ..data.design import Design
from ..data.outcome import Outcome
from ..errors import DataError
from ..support.arrays import Floats
from .base import BaseLearner
from .curves import Curves
from .external import External, Subclassed, is_overridden
from .inputs import outcome_to_frame, read_new_rows


def is_pipeline(model: object) -> bool:
    return any(cls.__name__ == "Pipeline" and cls.__module__.startswith("sklearn.") for cls in type(model).__mro__)


class Piped(External):
    """The transformers are fitted afresh to each fold and resample.

    A pipeline that selects or encodes columns itself gets categories as categories; any other gets indicators.
    """

    def __init__(self, model: Any, option: str = "the pipeline") -> None:
        self.model, self.last = model, as_learner(model.steps[-1][1], f"The last step of {option}")
        kinds = [type(step).__name__ for _, step in model.steps[:-1]]
        self._encodes = len(kinds) == 0 or any(kind.endswith(("ColumnTransformer", "Encoder")) for kind in kinds)

    @property
    def takes_weights(self) -> bool:  # type: ignore[override]
        return self.last.takes_weights

    @property
    def flexible(self) -> bool:  # type: ignore[override]
        return self.last.flexible

    def __repr__(self) -> str:
        return f"Pipeline({', '.join([*(type(step).__name__ for _, step in self.model.steps[:-1]), repr(self.last)])})"

    def unfitted_copy(self) -> Piped:
        return Piped(copy.deepcopy(self.model))

    def for_resample(self, template: BaseLearner) -> BaseLearner:
        successor = template.unfitted_copy().as_given()
        self.last.underlying()._pass_on(successor.steps[-1][1])
        return Piped(successor)

    def seed_with(self, seed: int) -> None:
        self.last.seed_with(seed)
        unset = [k for k, v in self.model[:-1].get_params().items() if k.endswith("__random_state") and v is None]
        self.model.set_params(**dict.fromkeys(unset, seed))

    def _transformed(self, design: Design, outcome: Outcome | None = None) -> pd.DataFrame:
        X = design_to_frame(design if self._encodes else design.numeric())
        if len(self.model) > 1:
            steps = self.model[:-1]
            X = steps.transform(X) if outcome is None else steps.fit_transform(X, outcome_to_frame(outcome))
            self.model.steps[:-1] = steps.steps
        return pd.DataFrame(X.toarray() if hasattr(X, "toarray") else X)

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        frame = self._transformed(design, outcome)
        rows = design_from_frame(frame, self.last.strata_names())
        for name, values in zip(rows.names, rows.values.T, strict=True):
            require_finite(values, name, frame.index, " It comes from the pipeline's transformers.")
        self.times_ = self.last.train_on(rows, outcome, weights).times_
        self.model.steps[-1] = (self.model.steps[-1][0], self.last.as_given())

    def curves_for(self, design: Design) -> Curves:
        return self.last.curves_for(read_new_rows(self._transformed(design), self.last._names, self.last._levels))


def as_learner(model: object, option: str) -> BaseLearner:
    """An unfitted learner of our own for `option`; the user's object is never fitted."""
    if isinstance(model, External):
        return model.unfitted_copy()
    if isinstance(model, BaseLearner):
        own = is_overridden(model, "fit") or is_overridden(model, "predict_survival")
        return (Subclassed(model) if own else model).unfitted_copy()
    if isinstance(model, type):
        raise DataError(f"{option} must be a learner, not a class: write {model.__name__}().")
    if is_pipeline(model):
        return Piped(model, option).unfitted_copy()
    if type(model).__module__.startswith("lifelines."):
        raise DataError(f"{option} is a lifelines fitter; wrap it as ltdr.Lifelines({type(model).__name__}()).")
    if not (hasattr(model, "fit") and hasattr(model, "predict_survival")):
        raise DataError(f"{option} must be a model's name, or a learner with fit and predict_survival; not {model!r}.")
    return External(model).unfitted_copy()


_ADAPTERS: dict[str, type[External]] = {"own": External, "subclass": Subclassed, "pipeline": Piped}


def stored_form(model: Any) -> Any:
    """An adapter as plain values around the user's object. Anything else is stored as it is."""
    kind = next((kind for kind, cls in _ADAPTERS.items() if type(model) is cls), None)
    return model if kind is None else {"adapter": kind, "state": {k: stored_form(v) for k, v in vars(model).items()}}


def from_stored_form(stored: Any) -> Any:
    if not (isinstance(stored, dict) and set(stored) == {"adapter", "state"}):
        return stored
    adapter = object.__new__(_ADAPTERS[stored["adapter"]])
    vars(adapter).update({name: from_stored_form(value) for name, value in stored["state"].items()})
    return adapter
