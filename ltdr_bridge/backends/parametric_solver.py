"""Taking a lifelines accelerated failure time model to the maximum of its likelihood.

With delayed entry that likelihood has long plateaus, on which lifelines' optimisers stop and report
success. We keep its likelihood and its units, and supply the start and the optimiser through the
two hooks that it has for custom models.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from ..support.arrays import Floats

Loss = Callable[[Floats], tuple[float, Floats]]

# The intercept of the second parameter, as a multiple of the log of the spread of log times.
_SPREAD_SIGN = {"sigma_": 1, "rho_": -1, "beta_": -1}
_FLAT = 1e-9


class _Stop(NamedTuple):
    loss: float
    point: Floats
    reached: bool


def _newton(loss: Loss, point: Floats) -> _Stop:
    """Damped steps. The minimum is reached if the loss curves up in every direction and the next step is nil."""
    value, slope = loss(point)
    for _ in range(100):
        curvature = np.array([loss(point + h)[1] - loss(point - h)[1] for h in 1e-5 * np.eye(len(point))]) / 2e-5
        if not (np.isfinite(value) and np.isfinite(curvature).all()):
            break
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        step = -axes @ (axes.T @ slope / np.maximum(np.abs(sizes), _FLAT))
        length = np.abs(step).max()
        gain, is_near = -step @ slope, bool(sizes[0] > _FLAT and length < 1e-2)
        if gain < 1e-12:
            return _Stop(value, point, is_near)
        step *= min(1.0, max(2.0, np.abs(point).max()) / length)
        for _ in range(30):
            trial = loss(point + step)
            if trial[0] < value:
                break
            step /= 2
        else:  # rounding can hide a last small gain
            return _Stop(value, point, is_near and gain < 1e-9)
        point, (value, slope) = point + step, trial
    return _Stop(value, point, False)


def _whitening(x: Floats, penalty: float) -> Floats:
    """Coefficients whose linear predictors are uncorrelated and of size 1, which centres and scales `x`."""
    stacked = np.vstack((x / np.sqrt(len(x)), np.sqrt(penalty) * np.eye(x.shape[1])))
    _, sizes, axes = np.linalg.svd(stacked, full_matrices=False)
    kept = sizes > 1e-12 * sizes[0]
    return axes[kept].T / sizes[kept]


class _Search:
    def __init__(self, fitter: Any) -> None:
        self.fitter, self.their_start = fitter, fitter._create_initial_point
        self.is_smooth = not (fitter.l1_ratio and np.any(fitter.penalizer))
        self.reached = False

    def start(self, Ts: Any, E: Any, entries: Any, weights: Floats, Xs: pd.DataFrame) -> dict[str, Floats]:
        """No covariate effects, and the mean and spread of the log exit times."""
        from lifelines.exceptions import ConvergenceError
        from scipy.linalg import block_diag

        logs = np.log(Ts[0])
        mean = np.average(logs, weights=weights)
        spread = max(np.sqrt(np.average((logs - mean) ** 2, weights=weights)), 1e-3)
        start, bases = {}, []
        for name in sorted(self.fitter._fitted_parameter_names):  # the order in which lifelines flattens them
            x, is_location = Xs[name].to_numpy(dtype=np.float64), name == self.fitter._primary_parameter_name
            level = mean if is_location else _SPREAD_SIGN.get(name, 0) * np.log(spread)
            basis = _whitening(x, np.max(self.fitter.penalizer))
            start[name] = basis @ np.linalg.lstsq(x @ basis, np.full(len(x), level), rcond=None)[0]
            bases.append(basis * (spread if is_location else 1.0))
        self.basis, self.other_starts = block_diag(*bases), []
        try:
            theirs = self.their_start(Ts, E, entries, weights, Xs)  # also fits the null model of its summary
        except ConvergenceError:
            self.fitter._ll_null_ = np.nan
        else:
            for point in theirs if isinstance(theirs, list) else [theirs]:
                self.other_starts.append(np.concatenate([point[name] for name in start]))
        return start

    def minimise(self, fun: Any, x0: Floats, args: tuple[Any, ...], jac: Any, **_: Any) -> Any:
        """A `method` for scipy's `minimize`."""
        from scipy import optimize

        def descend(start: Floats) -> _Stop:
            def loss(point: Floats) -> tuple[float, Floats]:
                at = start + self.basis @ point
                value, slope = float(fun(at, *args)), self.basis.T @ jac(at, *args)
                return (value if np.isfinite(value) and np.isfinite(slope).all() else np.inf), slope

            stop = _newton(loss, np.zeros(self.basis.shape[1]))
            if not self.is_smooth:
                found = optimize.minimize(loss, stop.point, jac=True, method="SLSQP", tol=1e-12)
                stop = _Stop(found.fun, found.x, False) if found.fun < stop.loss else stop
            return stop._replace(point=start + self.basis @ stop.point)

        best = descend(x0)
        for start in self.other_starts:
            if not best.reached:
                best = min(best, descend(start), key=lambda stop: stop.loss)
        if not np.isfinite(best.loss):
            raise DataError(
                "The likelihood of the parametric model cannot be computed for these times. Use a Cox model."
            )
        self.reached = best.reached
        return optimize.OptimizeResult(x=best.point, fun=best.loss, success=True)


def fit_to_maximum(fitter: Any, frame: pd.DataFrame, columns: dict[str, Any]) -> str | None:
    """Fit `fitter`. The result is a warning for the user, unless the maximum was reached."""
    search = _Search(fitter)
    hooks = {"_create_initial_point": search.start, "_scipy_fit_method": search.minimise}
    own = {name: value for name, value in vars(fitter).items() if name in hooks}
    vars(fitter).update(hooks)
    try:
        fitter.fit(frame, **columns)
    finally:
        for name in hooks:
            delattr(fitter, name)
        vars(fitter).update(own)
    if search.reached:
        return None
    name = type(fitter).__name__
    if not search.is_smooth:
        return f"With l1_ratio above 0, the maximum that {name} found cannot be checked. With l1_ratio=0 it is."
    return (
        f"{name} did not reach a maximum of the likelihood, so its curves may be wrong. There may be none, as "
        "when a category has no events or the distribution does not suit these times. Merge rare categories, "
        "or use another model."
    )
