"""The penalised Cox model with smooth effects."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...data.design import Design
from ...data.outcome import Outcome
from ...errors import DataError, warn
from ...support.arrays import Floats, Ints, blocks
from ...support.checks import check_flag, check_number
from ..base import BaseLearner, public
from ..curves import Curves, ProportionalCurves
from .penalties import FIRST_GUESS, effective_numbers, maximise
from .periods import PERIODS, PeriodCurves, PeriodLikelihood, by_period, period_edges
from .terms import KINDS, MOST_INTERACTING, TIME, SplineTerms


def _as_counts(outcome: Outcome, weights: Floats | None) -> Floats:
    """Rescaled so that the events add up to their effective number, on which the choice of a penalty depends."""
    if weights is None:
        return np.ones(len(outcome))
    by_subject = np.bincount(outcome.subject_numbers(), weights * outcome.event)
    return np.asarray(weights * (by_subject.sum() / (by_subject @ by_subject)))


@public()
class SplineCox(BaseLearner):
    """A penalised Cox model with a smooth effect of each covariate, for delayed entry and case weights.

    Extreme values are drawn in towards the others, and one outside the training range counts as the nearest inside it.

    Parameters
    ----------
    interactions : bool
        Add the product of each pair of covariates; with more than ten, of the ten that have the strongest effects.
    time_varying : bool
        Let each covariate's linear effect change between four periods, which hold equal shares of the events.
    penalty : "auto" or a positive number
        "auto" chooses a ridge penalty for each kind of term, by the marginal likelihood; the scale of the weights then
        changes nothing. A number is the penalty of every term but the linear ones, whose penalty is 0.25.

    Attributes
    ----------
    penalties_, degrees_of_freedom_ : dict
        For each kind of term in the model: "linear", "quadratic", "smooth", "interaction" and "time".
    times_

    Examples
    --------
    data = ltdr.simulate("scenario6", 500, random_state=0).observed
    spline = ltdr.SplineCox().fit(data[["z1", "z2"]], data[["entry", "exit", "event"]])
    spline.degrees_of_freedom_
    """

    flexible = True
    _copes_with_constants = True
    _parent: SplineCox | None = None  # for a resample: the model whose terms and penalties are kept
    _terms: SplineTerms
    _coefficients: Floats
    _penalties: Floats

    def __init__(self, *, interactions: bool = True, time_varying: bool = True, penalty: float | str = "auto") -> None:
        self.interactions = interactions
        self.time_varying = time_varying
        self.penalty = penalty

    def check_covariates(self, design: Design) -> None:
        design.require_variation()

    def for_resample(self, template: BaseLearner) -> SplineCox:
        successor = self.unfitted_copy()
        successor._parent = self
        return successor

    def unfitted_copy(self) -> SplineCox:
        fresh = super().unfitted_copy()
        fresh._parent = self._parent
        return fresh

    def _fixed_penalties(self) -> Floats | None:
        if isinstance(self.penalty, str) and self.penalty == "auto":
            return None
        if isinstance(self.penalty, str) or check_number("penalty", self.penalty) <= 0:
            raise DataError(f'penalty must be "auto" or a positive number, not {self.penalty!r}.')
        return np.array([0.25, *[float(self.penalty)] * (len(KINDS) - 1)])

    def _terms_for(self, design: Design, outcome: Outcome, weights: Floats) -> SplineTerms:
        terms = SplineTerms.linear(design)
        linear = terms.of(design.values)
        interacting: Ints = np.arange(linear.shape[1] * check_flag("interactions", self.interactions))
        if len(interacting) > MOST_INTERACTING:
            likelihood = PeriodLikelihood(linear, outcome, weights, period_edges(outcome, weights, 1), 0)
            effects = maximise(likelihood, terms.kinds, FIRST_GUESS, False, tolerance=0.01).coefficients
            interacting = np.sort(np.argsort(-np.abs(effects) * linear.std(axis=0))[:MOST_INTERACTING])
        return terms.with_curves(linear).with_pairs(interacting)

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        parent, self._parent, fixed = self._parent, None, self._fixed_penalties()
        counts = _as_counts(outcome, weights) if fixed is None or weights is None else weights
        terms = self._terms = self._terms_for(design, outcome, counts) if parent is None else parent._terms
        self._range = design.values.min(axis=0), design.values.max(axis=0)
        self._edges = period_edges(outcome, counts, PERIODS if check_flag("time_varying", self.time_varying) else 1)
        likelihood = PeriodLikelihood(terms.of(design.values), outcome, counts, self._edges, len(terms.scales))
        kinds = np.append(terms.kinds, np.full(likelihood.size - likelihood.columns, TIME))
        if parent is None:
            found = maximise(likelihood, kinds, FIRST_GUESS if fixed is None else fixed, fixed is None)
        else:
            start = parent._coefficients if len(parent._coefficients) == len(kinds) else None
            found = maximise(likelihood, kinds, parent._penalties, False, start, tolerance=0.02)
        if not found.converged:
            warn("The spline model did not converge. Give it a larger penalty, or fewer covariates.", "not-converged")
        self._coefficients, self._penalties = found.coefficients, found.penalties
        self.times_, self._hazard = outcome.intervals.times, np.cumsum(found.evaluation.hazard)
        used = effective_numbers(found.evaluation.information, found.penalties, kinds)
        self.penalties_ = {KINDS[kind]: float(found.penalties[kind]) for kind in np.unique(kinds)}
        self.degrees_of_freedom_ = {KINDS[kind]: float(used[kind]) for kind in np.unique(kinds)}

    def curves_for(self, design: Design) -> Curves:
        terms, periods = self._terms, len(self._edges) - 1
        effects = by_period(self._coefficients, len(terms.kinds), len(terms.scales), periods)
        log_risk = np.empty((len(design), periods))
        for rows in blocks(len(design), effects.shape[1], 1 << 20):
            log_risk[rows] = terms.of(design.values[rows]) @ effects.T
        if periods == 1:
            return ProportionalCurves(self.times_, self._hazard, log_risk[:, 0])
        return PeriodCurves(self.times_, self._hazard, self._edges, log_risk)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {"_terms": self._terms.as_arrays()} if "_terms" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_terms" in state:
            self._terms = SplineTerms.from_arrays(state["_terms"])
