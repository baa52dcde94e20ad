"""What every Cox learner shares, whoever finds its coefficients: strata, curves and tables."""

from __future__ import annotations

from collections.abc import Hashable
from math import erfc, sqrt
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ...data.columns import matching_columns
from ...data.design import Design
from ...data.model_matrix import ModelMatrix
from ...data.outcome import Outcome
from ...errors import DataError
from ...options import is_auto
from ...support.arrays import Floats, Ints
from ...support.checks import check_flag, check_number
from ..base import BaseLearner
from ..curves import Curves, ProportionalCurves, SharedCurve, StratifiedCurves
from ..inputs import with_weight
from .likelihood import PartialLikelihood
from .robust import needs_robust, robust_covariance

Self = TypeVar("Self", bound="ProportionalHazards")


class ProportionalHazards(BaseLearner):
    """S(t | x) = exp(-exp((x - centre) @ coef_) * baseline(t)), with a baseline for each stratum."""

    coef_: Floats
    covariance_: Floats
    _baselines: list[tuple[Floats, Floats]]
    # The robust covariance is computed when first needed, so that resampling does not pay for it.
    _robust: Floats | None = None
    _robust_rows: tuple[Design, Outcome, Floats | None] | None = None

    def train_on(self: Self, design: Design, outcome: Outcome, weights: Floats | None) -> Self:
        rows = with_weight(design, outcome, weights)
        self._robust = self._robust_rows = None
        super().train_on(*rows)
        robust = getattr(self, "robust", "auto")
        if len(self.coef_) and (needs_robust(*rows[1:]) if is_auto(robust) else check_flag("robust", robust)):
            self._robust_rows = rows
        return self

    def _settle_robust(self) -> None:
        if (rows := self._robust_rows) is not None:
            with np.errstate(all="ignore"):
                self._robust = robust_covariance(self.likelihood_of(*rows), self.coef_, self.covariance_, rows[1])
            self._robust_rows = None

    def __getstate__(self) -> dict[str, Any]:
        self._settle_robust()  # a stored model holds no training rows
        return super().__getstate__()

    @property
    def centre(self) -> Floats:
        """The training means of the terms."""
        return self._centre

    def strata_names(self) -> list[Hashable]:
        strata = getattr(self, "strata", None)
        if strata is None:
            return []
        return list(strata) if isinstance(strata, list | tuple) else [strata]

    def strata_columns(self, design: Design) -> list[Hashable]:
        return [matching_columns(design.names, name)[0] for name in self.strata_names()]

    def check_covariates(self, design: Design) -> None:
        covariates = design.without(self.strata_columns(design))
        covariates.require_variation()
        if not getattr(self, "penalty", 0):
            covariates.require_full_rank()

    def centred_rows(self, design: Design, training: bool = False) -> tuple[ModelMatrix, Ints | None]:
        """The centred model matrix, and each row's stratum."""
        strata = self.strata_columns(design)
        covariates = design.without(strata)
        if training:
            self.terms_, self._centre = covariates.term_names(), covariates.term_means()
        x = covariates.centred(self._centre)
        if not strata:
            return x, None
        layers = design.select(strata)
        found, position = np.unique(layers.values.astype(np.int64), axis=0, return_inverse=True)
        labels = [tuple((levels or ())[code] for levels, code in zip(layers.levels, row, strict=True)) for row in found]
        if training:
            self._stratum_labels = labels
        known = {label: k for k, label in enumerate(self._stratum_labels)}
        for label in labels:
            if label not in known:
                raise DataError(
                    f"The stratum {dict(zip(strata, label, strict=True))} has no rows among those the model "
                    "was fitted on. Merge small strata."
                )
        return x, np.array([known[label] for label in labels], dtype=np.int64)[position.ravel()]

    def uses_efron(self) -> bool:
        ties = getattr(self, "ties", "efron")
        if ties not in ("efron", "breslow"):
            raise DataError(f'ties must be "efron" or "breslow", not {ties!r}.')
        return ties == "efron"

    def likelihood_of(self, design: Design, outcome: Outcome, weights: Floats | None) -> PartialLikelihood:
        """The likelihood of the training rows, in centred covariates."""
        x, stratum = self.centred_rows(design)
        return PartialLikelihood.of(x, outcome, weights, stratum, self.uses_efron())

    def set_baselines(self, times: Floats, stratum: Ints, hazard: Floats) -> None:
        """From hazard increments at the centre, in order of stratum and time."""
        n_strata = len(self._stratum_labels) if self.strata_names() else 1
        cuts = np.searchsorted(stratum, np.arange(1, n_strata))
        parts = zip(np.split(times, cuts), np.split(hazard, cuts), strict=True)
        self._baselines = [(jumps, np.cumsum(increments)) for jumps, increments in parts]
        self.times_ = times if n_strata == 1 else np.unique(times)

    def curves_for(self, design: Design) -> Curves:
        x, stratum = self.centred_rows(design)
        if stratum is not None:
            return StratifiedCurves(self.times_, self._baselines, stratum, x @ self.coef_)
        if not len(self.coef_):
            return SharedCurve(self.times_, np.exp(-self._baselines[0][1]))
        return ProportionalCurves(self.times_, self._baselines[0][1], x @ self.coef_)

    def baseline_hazard(self, centered: bool = False) -> pd.DataFrame:
        """The cumulative hazard at covariates 0 or, if `centered`, at their training means."""
        factor = 1.0 if centered else np.exp(-self._centre @ self.coef_)
        tables = [pd.DataFrame({"time": t, "cumulative_hazard": h * factor}) for t, h in self._baselines]
        if self.strata_names():
            for table, label in zip(tables, self._stratum_labels, strict=True):
                table.insert(0, "stratum", ", ".join(map(str, label)))
        return pd.concat(tables, ignore_index=True)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """A row a term: coefficient, hazard ratio, standard error, Wald z and p, and the hazard ratio's limits.

        As in R, the error is the robust one if a weight is not a whole number or an `id` has several
        events; the rows of one `id` then form a cluster. Whole weights count as repeated rows. A model fitted by
        `fit` with `cluster` has the robust error too, and with `sample_strata` that of R's `svycoxph`.
        The columns `lower` and `upper` are Wald limits at this confidence `level`.
        """
        self.require_fitted()
        if not 0 < check_number("level", level) < 1:
            raise DataError(f"level must lie between 0 and 1, such as 0.95; not {level!r}.")
        self._settle_robust()
        se = np.sqrt(np.abs(np.diag(self.covariance_ if self._robust is None else self._robust)))
        with np.errstate(all="ignore"):
            z, ratio = self.coef_ / se, np.exp(self.coef_)
            margin = np.where(se > 0, NormalDist().inv_cdf((1 + level) / 2) * se, np.nan)  # 0 for a term held at 0
            limits = {"lower": np.exp(self.coef_ - margin), "upper": np.exp(self.coef_ + margin)}
        p = [erfc(abs(value) / sqrt(2)) for value in z]
        columns = {"term": self.terms_, "coef": self.coef_, "hazard_ratio": ratio, "se": se, "z": z, "p": p}
        return pd.DataFrame(columns | limits)
