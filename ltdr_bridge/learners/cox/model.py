"""The native Cox model."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ...data.columns import listing
from ...data.design import Design
from ...data.outcome import Outcome
from ...data.stored_formula import StoredFormula
from ...errors import DataError, warn
from ...support.arrays import Floats
from ...support.checks import check_count, check_number
from ..base import BaseLearner, public
from ..curves import Curves
from ..inputs import read_training, require_same_length, require_same_order, with_weight
from ..paths import PathLearner
from .columns import read_clusters, split_columns, terms_of
from .likelihood import PartialLikelihood
from .proportional import ProportionalHazards
from .residuals import ScoreResiduals
from .solver import Solution, maximise, nearly_maximise


@public()
class Cox(ProportionalHazards, PathLearner):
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
    formula : str, optional
        The terms, such as `"sex + cr(age, df=3)"`. `X` may then hold other columns too.
    cluster : a column name, optional
        Rows that share its value in `X` are not independent, so the errors are robust. This and `formula` are for a
        model on its own; `ltdr.fit` has `covariates` and `cluster` instead.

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
    formula: str | None = None
    cluster: Hashable | None = None
    _formula: dict[str, Any] | None = None  # the fields of a StoredFormula
    _copes_with_constants = True

    def __init__(
        self,
        *,
        ties: str = "efron",
        strata: Hashable | list[Hashable] | None = None,
        penalty: float = 0.0,
        max_iter: int = 100,
        robust: bool | str = "auto",
        formula: str | None = None,
        cluster: Hashable | None = None,
    ) -> None:
        self.ties = ties
        self.strata = strata
        self.penalty = penalty
        self.max_iter = max_iter
        self.robust = robust
        self.formula = formula
        self.cluster = cluster

    @property
    def _advice_on_counts(self) -> str | None:  # type: ignore[override]
        undecided = self.robust == "auto" and self.cluster is None
        return "use Cox(robust=True); for counts, use Cox(robust=False)" if undecided else None

    def _require_plain(self) -> None:
        for name, instead in (("formula", "covariates= or event_covariates="), ("cluster", "cluster=")):
            if getattr(self, name) is not None:
                raise DataError(
                    f"Cox({name}=...) is for a model that is fitted on its own, not within ltdr.fit or a Stack. "
                    f"Give it to ltdr.fit as {instead} instead."
                )

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Cox:
        """Fit to covariates `X` (rows, columns) and `y`, which holds entry, exit and event.

        Returns
        -------
        The learner itself.
        """
        if self._on_resample:
            self._require_plain()
        if self.formula is None and self.cluster is None:
            super().fit(X, y, sample_weight)
            self._formula = None
            return self
        if self.cluster is not None and self.robust != "auto" and not self.robust:
            raise DataError("cluster= asks for robust errors, and robust=False forbids them. Leave out one of them.")
        frame, formula, categorical = split_columns(X, self.formula, self.strata_names(), self.cluster)
        columns, outcome, weights = read_training(frame, y, sample_weight, categorical)
        outcome = read_clusters(X, self.cluster, outcome, weights)
        self._fit_rows(terms_of(columns, formula, self.strata_columns(columns)), outcome, weights)
        self._names, self._levels = columns.names, columns.levels
        self._formula = None if formula is None else formula._asdict()
        return self

    def _terms(self, columns: Design) -> Design:
        if self._formula is None:
            return columns
        return terms_of(columns, StoredFormula(**self._formula), self.strata_columns(columns))

    def curves_for(self, design: Design) -> Curves:
        return super().curves_for(self._terms(design))

    def test_proportional_hazards(self, X: Any, y: Any, sample_weight: Any = None) -> pd.DataFrame:
        """The Schoenfeld test of R's `cox.zph`, for each covariate or term of the formula, and for all together.

        Give the rows and weights that the model was fitted to. If its errors are robust, so is the test, which then
        differs from `cox.zph`: that ignores clusters, and takes any weights as counts.

        Returns
        -------
        DataFrame
            With the columns term, chisq, df and p. A small p says that the effect changes over time.
        """
        self.require_fitted()
        if self.penalty or not self.converged_:
            raise DataError("The test of proportional hazards needs a model that has converged, without a penalty.")
        _, outcome, weights = read_training(None, y, None if sample_weight is None else np.asarray(sample_weight))
        require_same_order(X=X, y=y, sample_weight=sample_weight)
        design = self._terms(self.read_rows(X))
        require_same_length(len(design), len(outcome))
        design, outcome, weights = with_weight(design, read_clusters(X, self.cluster, outcome, weights), weights)
        found = self.likelihood_of(design, outcome, weights).at(self.coef_).log_likelihood
        if not np.isclose(found, self.log_likelihood_, rtol=1e-9, atol=1e-9):
            raise DataError("The test needs the same X, y and sample_weight that the model was fitted to.")
        if not np.diag(self.covariance_).any():
            raise DataError("The model has no estimated coefficients, so there is nothing to test.")
        self._settle_robust()
        residuals = ScoreResiduals(self, design, outcome, weights)
        residuals.weighted = self._robust is not None
        covariates = design.without(self.strata_columns(design))
        labels = {} if self._formula is None else self._formula["terms"]
        owners = [
            labels.get(name, name)
            for name, levels in zip(covariates.names, covariates.levels, strict=True)
            for _ in range(1 if levels is None else len(levels) - 1)
        ]
        codes, names = pd.factorize(pd.Series(owners, dtype=object)[residuals.tested])
        groups = [np.flatnonzero(codes == k) for k in range(len(names))]
        table = pd.DataFrame(residuals.schoenfeld_tests([*groups, np.arange(len(codes))]), columns=["chisq", "df", "p"])
        table.insert(0, "term", [*names, "GLOBAL"])
        return table

    def for_resample(self, template: BaseLearner) -> Cox:
        successor = self.unfitted_copy()
        if self.converged_:
            successor._start = self.coef_
        return successor

    def unfitted_copy(self) -> Cox:
        self._require_plain()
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
