"""A mix of learners, weighted by how well they predict rows that they have not seen."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from ...data.design import Design
from ...data.outcome import Outcome
from ...errors import DataError, collected_warnings, labelled, warn
from ...support.arrays import Floats, Ints
from ...support.checks import check_count, check_seed
from ...support.streams import child_seed, stream
from ..adapters import as_learner, from_stored_form, stored_form
from ..base import BaseLearner, public
from ..copies import with_copies_joined
from ..cox.model import Cox
from ..curves import Curves
from ..external import External
from ..forest.model import RelativeRiskForest
from ..held_out import Losses, Scoring
from ..product_limit import ProductLimit
from ..spline.model import SplineCox
from .curves import MixedCurves
from .mixing import best_mix

NAMED: dict[str, type[BaseLearner]] = {
    "cox": Cox,
    "product_limit": ProductLimit,
    "forest": RelativeRiskForest,
    "spline": SplineCox,
}


def _member(given: Any) -> BaseLearner:
    if not isinstance(given, str):
        return as_learner(given, "A learner of the Stack")
    if given not in NAMED:
        raise DataError(
            f"A Stack knows the names {', '.join(NAMED)}; not {given!r}. Give any other model as a learner, such as "
            "ltdr.Lifelines(WeibullAFTFitter())."
        )
    return NAMED[given]()


def _shown(given: Any) -> Any:
    return External(given) if type(given).__repr__ is object.__repr__ else given


def _columns(learner: BaseLearner, design: Design) -> Design:
    return design if learner.uses_covariates else Design.empty(len(design))


@public()
class Stack(BaseLearner):
    """A weighted mean of the hazards of several learners, with the weights that predict best in cross-validation.

    The loss is minus the log likelihood of the held-out rows, given their entry. A covariate outside its training range
    counts as the nearest value inside it, since no learner has been judged out there.

    Parameters
    ----------
    learners : a list of learners or names
        The names are "cox", "spline", "forest" and "product_limit".
    folds : int
        Of the cross-validation. Our own forest is judged out of bag instead.
    random_state : int
        It also seeds the learners that have no seed of their own.

    Attributes
    ----------
    weights_ : dict
        Each learner's weight. They are at least 0, and add up to 1.
    losses_ : dict
        The cross-validated loss per event of each learner, and under "stack" that of the mix. Lower is better.
    learners_ : dict
        The learners, fitted to all the rows.
    times_

    Examples
    --------
    data = ltdr.simulate("scenario6", 500, random_state=0).observed
    stack = ltdr.Stack(["cox", "spline"], random_state=0).fit(data[["z1", "z2"]], data[["entry", "exit", "event"]])
    stack.weights_
    """

    flexible = True
    _copes_with_constants = True
    _may_approximate = False
    _parent: Stack | None = None  # for a resample: the stack whose weights are kept

    def __init__(
        self, learners: Sequence[Any] = ("cox", "spline", "forest"), *, folds: int = 5, random_state: Any = None
    ) -> None:
        self.learners = learners
        self.folds = folds
        self.random_state = random_state

    def __repr__(self) -> str:
        shown = copy.copy(self)
        if isinstance(self.learners, list | tuple):  # a user's object may show its address in memory
            shown.learners = type(self.learners)(map(_shown, self.learners))
        return BaseLearner.__repr__(shown)

    def _members(self) -> dict[str, BaseLearner]:
        """Unfitted, under distinct names."""
        if not isinstance(self.learners, list | tuple) or not self.learners:
            raise DataError(f'A Stack needs a list of learners, such as ["cox", "forest"]; not {self.learners!r}.')
        members: dict[str, BaseLearner] = {}
        for number, given in enumerate(self.learners, 1):
            member = _member(given)
            name = given if isinstance(given, str) else repr(member)
            members[f"{name} ({number})" if name in members else name] = member
        return members

    @property
    def takes_weights(self) -> bool:  # type: ignore[override]
        return all(member.takes_weights for member in self._members().values())

    @property
    def uses_covariates(self) -> bool:  # type: ignore[override]
        return any(member.uses_covariates for member in self._members().values())

    @property
    def approximates(self) -> bool:
        return any(model.approximates for model in getattr(self, "_models", {}).values())

    @property
    def learners_(self) -> dict[str, Any]:
        return {name: model.as_given() for name, model in self._models.items()}

    def strata_names(self) -> list[Hashable]:
        return list(dict.fromkeys(name for member in self._members().values() for name in member.strata_names()))

    def check_covariates(self, design: Design) -> None:
        for name, member in self._members().items():
            with labelled(f"In the stack, {name}"):
                member.check_covariates(_columns(member, design))

    def allow_approximation(self) -> None:
        self._may_approximate = True

    def for_resample(self, template: BaseLearner) -> Stack:
        """Copies of a subject would fall in different folds, and so favour the learners that overfit."""
        successor = self.unfitted_copy()
        successor._parent = self
        successor.random_state = getattr(template, "random_state", None)
        return successor

    def unfitted_copy(self) -> Stack:
        fresh = super().unfitted_copy()
        fresh._parent = self._parent
        return fresh

    def _trained(
        self, template: BaseLearner, seed: int, design: Design, outcome: Outcome, weights: Floats | None
    ) -> BaseLearner:
        model = template.unfitted_copy()
        model.seed_with(seed)
        if self._may_approximate:
            model.allow_approximation()
        return model.train_on(_columns(model, design), outcome, weights)

    def _held_out(
        self, name: str, template: BaseLearner, seed: int, rows: tuple[Design, Outcome, Floats | None], fold: Ints
    ) -> Iterator[tuple[Curves, Ints]]:
        """Every row's curve, from a model that has not seen it."""
        (design, outcome, weights), model = rows, self._models[name]
        parts = [np.flatnonzero(fold == number) for number in range(fold.max() + 1)]
        if isinstance(model, RelativeRiskForest) and (curves := model.rough_out_of_bag(parts)) is not None:
            yield from zip(curves, parts, strict=True)
            return
        for number, new in enumerate(parts):
            training = np.flatnonzero(fold != number)
            own = design.take(training), outcome.take(training), None if weights is None else weights[training]
            with collected_warnings():  # those that matter come from the fit to all the rows
                trial = self._trained(model.for_resample(template), child_seed(seed, "folds", number), *own)
            yield trial.curves_for(_columns(trial, design.take(new))), new

    def _weigh(
        self, templates: dict[str, BaseLearner], seed: int, rows: tuple[Design, Outcome, Floats | None], shares: Floats
    ) -> None:
        (_, outcome, weights), size = rows, len(templates)
        counts = np.ones(len(outcome)) if weights is None else weights
        scoring = Scoring(outcome, counts, shares)
        fold = outcome.dealt(check_count("folds", self.folds, 2), stream(seed, "folds"))
        if len(np.unique(fold[scoring.dies])) < 2:
            warn(
                "There are too few events to compare the learners of the stack, so they have equal weights.",
                "few-events",
            )
            self.weights_, self.losses_ = dict.fromkeys(templates, 1 / size), {}
            return
        found = Losses(*np.empty((2, len(outcome), size)))
        for k, (name, template) in enumerate(templates.items()):
            with labelled(f"The stack refits {name} to parts of the rows, which may lack a rare category. In one"):
                for curves, new in self._held_out(name, template, seed, rows, fold):
                    found.lived[new, k], found.at_event[new, k] = scoring.of(curves, new)
        mix, losses = best_mix(counts @ found.lived, found.at_event[scoring.dies], counts[scoring.dies])
        self.weights_ = dict(zip(templates, mix.tolist(), strict=True))
        self.losses_ = dict(zip([*templates, "stack"], losses.tolist(), strict=True))

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        parent, self._parent, templates, seed = self._parent, None, self._members(), check_seed(self.random_state)
        if parent is not None:
            self.weights_, self.losses_ = parent.weights_, parent.losses_
            templates = {name: parent._models[name].for_resample(templates[name]) for name in parent._used()}
        else:
            outcome, shares = with_copies_joined(design, outcome)
        self._range = design.values.min(axis=0), design.values.max(axis=0)
        self._models: dict[str, BaseLearner] = {}
        for k, (name, template) in enumerate(templates.items()):
            with labelled(f"In the stack, {name}"):
                self._models[name] = self._trained(template, child_seed(seed, "models", k), design, outcome, weights)
        if parent is None:
            self._weigh(templates, seed, (design, outcome, weights), shares)
        self.times_ = np.unique(np.concatenate([self._models[name].times_ for name in self._used()]))

    def _used(self) -> list[str]:
        return [name for name, weight in self.weights_.items() if weight > 0]

    def curves_for(self, design: Design) -> Curves:
        numeric = np.array([levels is None for levels in design.levels], dtype=bool)
        values = np.where(numeric, np.clip(design.values, *self._range), design.values)
        design, models = Design(values, design.names, design.levels), [self._models[name] for name in self._used()]
        parts = [model.curves_for(_columns(model, design)) for model in models]
        weights = [self.weights_[name] for name in self._used()]
        return parts[0] if len(parts) == 1 else MixedCurves(self.times_, parts, weights)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_models" in state:
            state["_models"] = {name: stored_form(model) for name, model in self._models.items()}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_models" in state:
            self._models = {name: from_stored_form(model) for name, model in state["_models"].items()}
