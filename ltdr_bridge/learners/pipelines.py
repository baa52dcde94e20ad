"""A scikit-learn Pipeline that ends in a learner, behind the interface of ours."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import pandas as pd

from .._arrays import Floats
from ..data.columns import design_from_frame, design_to_frame, require_finite
from ..data.design import Design
from ..data.outcome import Outcome
from .base import BaseLearner
from .curves import Curves
from .external import External
from .inputs import outcome_to_frame, read_new_rows


def is_pipeline(model: object) -> bool:
    return any(cls.__name__ == "Pipeline" and cls.__module__.startswith("sklearn.") for cls in type(model).__mro__)


class Piped(External):
    """The transformers are fitted afresh to each fold and resample. `adapt` turns the last step into a learner of ours.

    A pipeline that selects or encodes columns itself gets categories as categories; any other gets indicators.
    """

    def __init__(self, model: Any, adapt: Callable[[Any], BaseLearner]) -> None:
        self.model, self.adapt, self.last = model, adapt, adapt(model.steps[-1][1])
        self._takes_weights, self._is_forest = self.last._takes_weights, self.last._is_forest
        kinds = [type(step).__name__ for _, step in model.steps[:-1]]
        self._encodes = len(kinds) == 0 or any(kind.endswith(("ColumnTransformer", "Encoder")) for kind in kinds)

    def __repr__(self) -> str:
        return f"Pipeline({', '.join([*(type(step).__name__ for _, step in self.model.steps[:-1]), repr(self.last)])})"

    def _fresh(self) -> Piped:
        return Piped(copy.deepcopy(self.model), self.adapt)

    def _seed_with(self, seed: int) -> None:
        self.last._seed_with(seed)
        unset = [k for k, v in self.model[:-1].get_params().items() if k.endswith("__random_state") and v is None]
        self.model.set_params(**dict.fromkeys(unset, seed))

    def _transformed(self, design: Design, outcome: Outcome | None = None) -> pd.DataFrame:
        X = design_to_frame(design if self._encodes else design.numeric())
        if len(self.model) > 1:
            steps = self.model[:-1]
            X = steps.transform(X) if outcome is None else steps.fit_transform(X, outcome_to_frame(outcome))
            self.model.steps[:-1] = steps.steps
        return pd.DataFrame(X.toarray() if hasattr(X, "toarray") else X)

    def _fit(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        frame = self._transformed(design, outcome)
        rows = design_from_frame(frame, self.last._strata())
        for name, values in zip(rows.names, rows.values.T, strict=True):
            require_finite(values, name, frame.index, " It comes from the pipeline's transformers.")
        self.times_ = self.last._train(rows, outcome, weights).times_
        self.model.steps[-1] = (
            self.model.steps[-1][0],
            self.last.model if isinstance(self.last, External) else self.last,
        )

    def _curves(self, design: Design) -> Curves:
        return self.last._curves(read_new_rows(self._transformed(design), self.last._names, self.last._levels))
