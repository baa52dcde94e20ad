"""One analysis on the native backend and on R's, and whether they agree."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .api.fitting import fit
from .api.models import resolve_learner
from .backends.r import forests, learners
from .backends.r.session import call, require
from .errors import DataError, collected_warnings, pass_on, split_code, warn
from .learners.base import BaseLearner
from .learners.cox.model import Cox
from .learners.forest.model import RelativeRiskForest
from .learners.product_limit import ProductLimit
from .nuisance.plan import role_of
from .report.text import Heading, Summarised, Summary
from .results.fit import Fit
from .results.internals import views_of
from .results.views import default_times
from .support.arrays import Floats
from .support.checks import check_count, check_number, check_seed
from .support.streams import child_seed

_DEFAULTS = {"event_model": "cox", "entry_model": "cox", "censoring_model": "product_limit"}
_FALSE_ALARMS = 0.001
Row = tuple[str, str, float, float]
Arguments = Mapping[str, Any] | None


@dataclass(frozen=True, repr=False)
class CrossCheck(Summarised):
    """`table` has a row a comparison. `native` and `r` are the two fits."""

    table: pd.DataFrame
    native: Fit
    r: Fit
    versions: str

    @property
    def passed(self) -> bool:
        return bool(self.table["passed"].all())

    def __bool__(self) -> bool:
        return self.passed

    def summary(self) -> Summary:
        failures = int((~self.table["passed"]).sum())
        verdict = f"The backends DISAGREE in {failures} comparisons." if failures else "The backends agree."
        shown = self.table.assign(**{c: self.table[c].map("{:.1e}".format) for c in ("difference", "tolerance")})
        scale = "Each difference is the largest found, and is relative for values above 1."
        return Summary([Heading(f"Native against {self.versions}"), shown, f"{scale} {verdict}"])


def _twins(model: Any, option: str) -> tuple[BaseLearner, BaseLearner]:
    """The native learner and R's that compute the same thing."""
    only_native = isinstance(model, str) and model in ("spline", "stack")
    given = resolve_learner(model, "native" if only_native else "r", option)
    if isinstance(given, ProductLimit | learners.ProductLimit):
        return ProductLimit(), learners.ProductLimit()
    if isinstance(given, Cox | learners.Cox) and not getattr(given, "penalty", 0):
        in_r = learners.Cox(ties=given.ties, strata=given.strata)
        return given if isinstance(given, Cox) else Cox(**in_r.get_params()), in_r
    if isinstance(given, RelativeRiskForest | forests.RelativeRiskForest):
        shared = {name: getattr(given, name) for name in forests.RelativeRiskForest().get_params()}
        shared |= {"random_state": None, "n_cuts": shared["n_cuts"] or 10}
        if shared["max_features"] == "auto":
            shared["max_features"] = "sqrt"
        native = RelativeRiskForest(**shared, aggregate="survival")
        native.takes_weights = False  # so that it gets the same training rows as R's
        return native, forests.RelativeRiskForest(**shared)
    raise DataError(f"{option} is {given!r}, which has no counterpart on the other backend.")


def _gap(native: Floats, r: Floats) -> float:
    if np.shape(native) != np.shape(r):
        return np.inf
    gaps = np.abs(native - r) / np.maximum(np.abs(r), 1)
    return float(np.where(np.isnan(native) & np.isnan(r), 0, gaps).max(initial=0))


def _quantities(model: Any) -> dict[str, Floats]:
    if hasattr(model, "coef_"):
        hazard = model.baseline_hazard(centered=True)["cumulative_hazard"].to_numpy()
        return {"coefficients": model.coef_, "covariance": model.covariance_, "baseline hazard": hazard}
    return {"curve": model.survival_} if hasattr(model, "survival_") else {}


def _model_rows(native: Fit, r: Fit, tolerance: float) -> Iterator[Row]:
    for view in views_of(native) if native.groups else ():
        for part, quantity, gap, _ in _model_rows(native.groups[view.label], r.groups[view.label], tolerance):
            yield f"{part} ({view.title})", quantity, gap, tolerance
    plan = views_of(native)[0].fitted.estimation.plan
    for name, models in native.models.items():
        upstream = plan.learners.get("event" if plan.impute and name == "entry" else "censoring")
        if role_of(name) == "entry" and plan.censoring == "after_entry" and upstream and upstream.flexible:
            continue  # its training rows come from a forest, so they are random too
        pairs = [(_quantities(a), _quantities(b)) for a, b in zip(models, r.models[name], strict=True)]
        role, _, cause = name.partition("/")
        part = f"{role.replace('_', ' ')} model" + (f" of {cause}" if cause else "")
        for quantity in pairs[0][0]:
            gap = float(np.max([_gap(a[quantity], b[quantity]) for a, b in pairs]))
            yield part, quantity, gap, tolerance


def _propensity_rows(native: Fit, r: Fit, tolerance: float) -> Iterator[Row]:
    """The treatment model is the same on both sides, but its weights come from each side's models."""
    ours, theirs = (views_of(result)[0].fitted for result in (native, r))
    for method, weighting in ours.weightings.items():
        a, b = weighting.propensity, theirs.weightings[method].propensity
        if a is not None and b is not None:
            yield method, "propensities", _gap(a, b), tolerance


def _named(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    if "cause" in table:
        names = [f"{name} for {cause}" for name, cause in zip(names, table["cause"], strict=True)]
    return table.assign(curve=names, error=[f"standard error of the {name}" for name in names])


def _coefficients(result: Fit, regression: Arguments) -> list[pd.DataFrame]:
    if regression is None:
        return []
    table = result.regression(**regression).rename(columns={"coef": "estimate"})
    names = [f"regression coefficient of {term}" for term in table["term"]]
    return [_named(table.assign(method="dr", time=regression["time"]), names)]


def _hazard_ratios(result: Fit) -> list[pd.DataFrame]:
    if not result.groups:
        return []
    try:
        table = result.hazard_ratio().rename(columns={"end": "time"})
    except DataError as error:
        warn(f"There is no hazard ratio to cross-check. {error}", "no-comparison")
        return []
    titles = {view.label: view.title for view in views_of(result)}
    return [_named(table, [f"hazard ratio ({titles[label]})" for label in table["group"]])]


def _curves(result: Fit, times: Any, regression: Arguments) -> pd.DataFrame:
    """Survival, each cause's incidence and any regression; with a treatment, each arm's curves and their contrasts.

    `curve` names the estimate, and `error` its standard error. The hazard ratios come last, as a fit may have none.
    """
    views, tables = views_of(result), []
    titles = {view.label: view.title for view in views}
    for estimand in ("survival", "incidence")[: 1 + views[0].competing]:
        tables.append(getattr(result, estimand)(times))
        if result.groups:
            tables.append(result.compare(estimand, default_times(views) if times is None else times))

    def names(row: dict[Any, Any]) -> tuple[str, str]:
        curve = f"incidence of {row['cause']}" if "cause" in row else "survival"
        curve = f"difference in {curve}" if "reference" in row else curve
        error = "standard error" if curve == "survival" else f"standard error of the {curve}"
        arm = f" ({titles[row['group']]})" if "group" in row else ""
        return curve + arm, error + arm

    labels = pd.DataFrame([names(row) for t in tables for row in t.to_dict("records")], columns=["curve", "error"])
    curves = pd.concat(tables, ignore_index=True).join(labels)
    return pd.concat([curves, *_coefficients(result, regression), *_hazard_ratios(result)], ignore_index=True)


def _curve_rows(native: Fit, r: Fit, times: Any, tolerance: float, regression: Arguments = None) -> Iterator[Row]:
    yield from _propensity_rows(native, r, tolerance)
    ours, theirs = _curves(native, times, regression), _curves(r, times, regression)
    names = pd.concat([ours, theirs])[["method", "curve", "error"]].drop_duplicates()
    for method, curve, error in names.itertuples(index=False):
        for column, quantity in (("estimate", curve), ("se", error)):
            a, b = (t.loc[(t["method"] == method) & (t["curve"] == curve), column].to_numpy() for t in (ours, theirs))
            if not (np.isnan(a).all() and np.isnan(b).all()):
                yield method, quantity, _gap(a, b), tolerance


def _random_rows(
    runs: list[tuple[Fit, Fit]], times: Any, tolerance: float, regression: Arguments = None
) -> Iterator[Row]:
    """The mean paired difference over seeds, against a t bound on its Monte Carlo error."""
    from scipy.stats import t

    times = default_times(views_of(runs[0][0])) if times is None else times
    tables = [[_curves(result, times, regression) for result in run] for run in runs]
    shared = min(len(table) for pair in tables for table in pair)
    keys = tables[0][0][["method", "curve", "time"]].to_numpy()[:shared]
    gaps = np.array([(a["estimate"] - b["estimate"]).to_numpy()[:shared] for a, b in tables])
    bound = t.isf(_FALSE_ALARMS / 2 / len(keys), len(runs) - 1) * gaps.std(axis=0, ddof=1) / np.sqrt(len(runs))
    for (method, curve, time), gap, limit in zip(keys, gaps.mean(axis=0), bound, strict=True):
        yield method, f"{curve} at {time:g}, mean of {len(runs)} seeds", abs(gap), max(limit, tolerance)


def _check_regression(regression: object) -> None:
    needed = {"terms", "outcome", "time"}
    if regression is not None and not (isinstance(regression, Mapping) and set(regression) - {"link"} == needed):
        raise DataError(
            "regression must be a dict with the keys terms, outcome and time, and perhaps link, such as "
            '{"terms": ["sex"], "outcome": "hazard", "time": 5}.'
        )


def crosscheck(
    data: pd.DataFrame, *, times: Any = None, tolerance: float = 1e-7, repeats: int = 8,
    regression: Mapping[str, Any] | None = None, **options: Any,
) -> CrossCheck:  # fmt: skip
    """Run one analysis natively and in R, without the bootstrap, and compare the results.

    Parameters
    ----------
    data, options
        As for `fit`. With `causes`, each cause's model and incidence are compared too. With `treatment`, so are
        each arm's models, the propensities, the adjusted curves, their differences and the hazard ratios.
    times : list of numbers, optional
        Where to compare the curves; by default everywhere.
    tolerance : float
        Estimates must agree to this, and the fitted models to a tenth of it.
    repeats : int
        Forests, and a classifier as `treatment_model`, are run with this many seeds,
        and judged by their Monte Carlo error.
    regression : dict, optional
        The arguments of `Fit.regression`, by name. Its coefficients and their standard errors are compared too.

    Returns
    -------
    A result
        It has `passed`, a `table` with one row per comparison, `summary()`, and the two fits as `native` and `r`.

    Examples
    --------
    ltdr.crosscheck(ltdr.load_channing(), event="died", covariates=["sex"], start=816, invalid="drop").passed
    """
    check_number("tolerance", tolerance, 0)
    check_count("repeats", repeats, 3)
    _check_regression(regression)
    if "backend" in options:
        raise DataError("crosscheck runs both the native and the R backend; leave backend out.")
    if options.get("by") is not None:
        raise DataError("crosscheck compares one cohort; leave by out, or check each group's rows.")
    # Only a censoring model that is given by name is fitted within groups of entry times.
    by_name = options.get("censoring_model", "product_limit") == "product_limit"
    twins = {name: _twins(options.pop(name, default), name) for name, default in _DEFAULTS.items()}
    has_forest = any(learner.flexible for learner, _ in twins.values())
    for name in ("sample_weight", "cluster", "sample_strata"):
        if has_forest and options.get(name) is not None:
            raise DataError(
                f"R's forests cannot follow a sampling design, so a forest cannot be cross-checked with {name}=. "
                "Cross-check this design with Cox models."
            )
    versions = f"R {call('r_version')[0]} with survival {require('survival')}"
    if has_forest:
        versions += f" and LTRCforests {require('LTRCforests')}"
    # A classifier's splits can turn on the last digits of its weights, in which the backends differ.
    is_random = has_forest or not isinstance(options.get("treatment_model", "logistic"), str)
    seed = check_seed(options.pop("random_state", None))

    def both(seed: int) -> tuple[Fit, Fit]:
        settings: dict[str, Any] = {"bootstrap": 0, **options, "random_state": seed}
        native: dict[str, Any] = {name: pair[0] for name, pair in twins.items()}
        in_r: dict[str, Any] = {name: pair[1] for name, pair in twins.items()}
        if by_name:
            native["censoring_model"] = in_r["censoring_model"] = "product_limit"
        return fit(data, **settings, **native), fit(data, **settings, **in_r, backend="r")

    with collected_warnings() as messages:
        runs = [both(seed), *(both(child_seed(seed, "checks", k)) for k in range(1, repeats) if is_random)]
        asked, (native, r) = (times, tolerance, regression), runs[0]
        curves = _random_rows(runs, *asked) if is_random else _curve_rows(native, r, *asked)
        rows = [*_model_rows(*runs[0], tolerance / 10), *curves]
    for message in messages:
        if split_code(message)[1] != "no-intervals":
            pass_on(message)
    table = pd.DataFrame(rows, columns=["part", "quantity", "difference", "tolerance"])
    return CrossCheck(table.assign(passed=table["difference"] <= table["tolerance"]), *runs[0], versions)
