"""The native Cox model."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ...data.columns import listing
from ...data.design import Design
from ...data.outcome import Outcome
from ...errors import warn
from ...support.arrays import Floats
from ...support.checks import check_count, check_number
from ..base import BaseLearner, public
from .likelihood import PartialLikelihood
from .proportional import ProportionalHazards
from .solver import Solution, maximise, nearly_maximise


@public()
class Cox(ProportionalHazards):
    """Cox's proportional hazards model, with delayed entry and case weights.

    Parameters
    ----------
    ties : "efron" or "breslow"
        The baseline hazard follows the same rule, as in R's `survfit`.
    strata : a column name or a list of them
        Each combination of their values gets its own baseline hazard.
    penalty : float
        Subtracts penalty / 2 times the sum of squared standardised coefficients from the log
        likelihood, as `ridge(..., theta = penalty)` does in R.
    max_iter : int
        The most Newton steps to take.
    robust : "auto" or bool
        Whether `coefficients()` gives the robust errors, which suit sampling weights. "auto" follows R's `coxph`,
        and so takes whole weights as counts of identical subjects.

    Attributes
    ----------
    terms_, coef_, covariance_ : names, shape (terms,) and shape (terms, terms)
        The covariance is the inverse information, which treats weights as counts. With sampling
        weights, `coefficients()` has the robust errors.
    log_likelihood_, n_iter_, converged_, times_

    Examples
    --------
    data = ltdr.simulate("cox", 300, random_state=0).observed
    cox = ltdr.Cox().fit(data[["z1", "z2"]], data[["entry", "exit", "event"]])
    cox.coefficients()
    """

    _start: Floats | None = None
    _stops_early = False
    robust: bool | str = "auto"  # for a model that was stored without it
    _copes_with_constants = True

    def __init__(
        self,
        *,
        ties: str = "efron",
        strata: Hashable | list[Hashable] | None = None,
        penalty: float = 0.0,
        max_iter: int = 100,
        robust: bool | str = "auto",
    ) -> None:
        self.ties = ties
        self.strata = strata
        self.penalty = penalty
        self.max_iter = max_iter
        self.robust = robust

    @property
    def _advice_on_counts(self) -> str | None:  # type: ignore[override]
        return "use Cox(robust=True); for counts, use Cox(robust=False)" if self.robust == "auto" else None

    def for_resample(self, template: BaseLearner) -> Cox:
        successor = self.unfitted_copy()
        if self.converged_:
            successor._start = self.coef_
        return successor

    def unfitted_copy(self) -> Cox:
        fresh = super().unfitted_copy()
        fresh._start, fresh._stops_early = self._start, self._stops_early
        return fresh

    def stop_early(self) -> None:
        """For resamples: a short last Newton step is taken without evaluating the likelihood again."""
        self._stops_early = True

    def fit_design(self, design: Design, outcome: Outcome, weights: Floats | None) -> None:
        penalty = check_number("penalty", self.penalty, 0)
        max_iter = check_count("max_iter", self.max_iter, 1)
        x, stratum = self.centred_rows(design, training=True)
        scale = np.sqrt(x.squares() / max(len(x) - 1, 1))
        scale[scale <= 1e-14 * np.abs(self._centre)] = 1.0
        x = x.divided(scale)
        likelihood = PartialLikelihood.of(x, outcome, weights, stratum, self.uses_efron())
        start, self._start = self._start, None
        start = None if start is None else start * scale
        quick = nearly_maximise(likelihood, penalty, start) if self._stops_early and start is not None else None
        solution = quick or maximise(likelihood, penalty, max_iter, start)
        self.coef_ = solution.coefficients / scale
        self.covariance_ = solution.covariance / np.outer(scale, scale)
        self.log_likelihood_ = solution.evaluation.log_likelihood
        self.n_iter_, self.converged_ = solution.iterations, bool(solution.converged)
        self.set_baselines(likelihood.times, likelihood.time_stratum, solution.evaluation.hazard)
        self._warn_about(solution)

    def _warn_about(self, solution: Solution) -> None:
        def named(mask: np.ndarray) -> str:
            return listing(self.terms_[j] for j in np.flatnonzero(mask))

        if solution.uninformed.any():
            warn(
                f"The Cox fit has no information on {named(solution.uninformed)}: it does not vary apart from "
                "the other covariates among those at risk together. Its coefficient is held at 0.",
                "no-information",
            )
        if solution.runaway.any():
            warn(
                f"The Cox fit separates: the coefficient of {named(solution.runaway)} grows without bound, as "
                "when a category has no events. Merge rare categories, or use Cox(penalty=1).",
                "not-converged",
            )
        elif not solution.converged:
            warn(
                f"The Cox fit did not converge in {solution.iterations} steps; a covariate may separate early "
                "from late events. Use fewer covariates, Cox(penalty=1), or a larger max_iter.",
                "not-converged",
            )
