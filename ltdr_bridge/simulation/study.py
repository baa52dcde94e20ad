"""A simulation study: what to fit to which designs, and the fits to one data set."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, get_args

import numpy as np

from ..api.fitting import fit
from ..errors import DataError, collected_warnings
from ..estimators.method import METHODS
from ..inference.reported import ReportedCurve
from ..learners.forest.model import RelativeRiskForest
from ..options import Interval
from ..results.fit import Fit
from ..results.internals import views_of
from ..support.checks import check_choice, check_count
from ..support.streams import child_seed
from .draw import NAMES, Simulation, simulate, truths
from .extended import EXTENDED, Extended

Record = dict[str, Any]
Z_95 = 1.959964
FLEXIBLE = ("spline", "forest", "stack")
_RIGHT = ["z1", "z2"]
MODELS: dict[str, tuple[Any, list[str]]] = {
    "cox1": ("cox", _RIGHT),
    "cox2": ("cox", ["z1_squared", "z1_times_z2"]),
    "cox3": ("cox", ["z1_squared", "z2_squared"]),
    "cox0": ("cox", []),
    **{name: (name, _RIGHT) for name in FLEXIBLE},
    "paper_forest": (RelativeRiskForest(100, max_features=2, aggregate="survival"), _RIGHT),
}


class Arm(NamedTuple):
    """One call of `fit` on each data set of a design. With `folds` off, even forests are not cross-fitted."""

    design: str
    event: str
    entry: str
    methods: tuple[str, ...]
    censoring_model: str = "product_limit"
    folds: bool = True

    @property
    def is_flexible(self) -> bool:
        return not {self.event, self.entry, self.censoring_model}.isdisjoint((*FLEXIBLE, "paper_forest"))

    def models_of(self, method: str) -> str:
        """The models that `method` uses, the event model first."""
        used = [{"event": self.event, "entry": self.entry}[role] for role in METHODS[method].models]
        return "-".join(
            used + [f"{self.censoring_model} censoring"] * (bool(used) and self.censoring_model != "product_limit")
        )


class Task(NamedTuple):
    design: str
    n: int
    number: int


@dataclass(frozen=True)
class Study:
    """Cox arms are bootstrapped on the first `bootstrap_datasets` data sets; flexible models never are."""

    arms: tuple[Arm, ...]
    sizes: tuple[int, ...] = (1000,)
    datasets: int = 500
    bootstrap: int = 100
    bootstrap_datasets: int = 200
    monotone: bool = True
    seed: int = 0

    def _check_arms(self) -> None:
        for arm in self.arms:
            check_choice("designs", arm.design, NAMES)
            check_choice("censoring_model", arm.censoring_model, ("product_limit", "cox", *FLEXIBLE))
            for model in (arm.event, arm.entry):
                check_choice("models", model, MODELS)
            for method in arm.methods:
                check_choice("methods", method, METHODS)

    def __post_init__(self) -> None:
        self._check_arms()
        for size in self.sizes:
            check_count("n", size, 10)
        for name, least in (
            ("datasets", 2),
            ("bootstrap", 2 * bool(self.bootstrap)),
            ("bootstrap_datasets", 0),
            ("seed", 0),
        ):
            check_count(name, getattr(self, name), least)

    def tasks(self) -> list[Task]:
        """Data set by data set, so that an unfinished run covers every design alike."""
        designs = dict.fromkeys(arm.design for arm in self.arms)
        return [
            Task(design, n, number)
            for number in range(self.datasets)
            for design in designs
            for n in dict.fromkeys(self.sizes)
        ]

    def settings(self) -> dict[str, Any]:
        """What a saved study must share with this one to be resumed."""
        values = {field.name: getattr(self, field.name) for field in fields(Study)}
        return values | {"arms": [arm._asdict() for arm in self.arms]}

    def to_save(self, record: Record) -> Record:
        return record

    def replicates(self, task: Task) -> int:
        return self.bootstrap * (task.number < self.bootstrap_datasets)

    def records(self, task: Task) -> list[Record]:
        return _design_records(self, task)


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def record_of(reported: ReportedCurve, time: float) -> Record:
    at = np.array([time], dtype=np.float64)
    plain = replace(reported, replicates=None).values(at)
    record: Record = {"estimate": float(plain.estimate[0]), "se": _number(plain.se[0])}
    if reported.replicates is not None:
        for kind in get_args(Interval):
            _, se, lower, upper = replace(reported, intervals=reported.intervals._replace(kind=kind)).values(at)
            record |= {"boot_se": float(se[0]), kind: [float(lower[0]), float(upper[0])]}
    return record


def _oracle(simulation: Simulation, replicates: int, seed: int) -> Record:
    """The share alive in the full data. Resampling a share is drawing from a binomial."""
    times = simulation.full["event_time"]
    times = times if simulation.start is None else times[times > simulation.start]
    size, share = len(times), float((times > simulation.time).mean())
    record: Record = {
        "method": "full",
        "models": "",
        "estimate": share,
        "se": float(np.sqrt(share * (1 - share) / size)),
    }
    if replicates:
        se = float((np.random.default_rng(seed).binomial(size, share, replicates) / size).std(ddof=1))
        record |= {"boot_se": se, "normal": [share - Z_95 * se, share + Z_95 * se]}
    return record


def _extended_records(result: Fit, design: Extended) -> Iterator[Record]:
    views = views_of(result)
    plain = Fit([view._replace(fitted=replace(view.fitted, bootstrap=None)) for view in views], views[0].fitted.options)
    with collected_warnings():
        tables = [design.ask(one).to_dict("records") for one in (plain, result)]
    for row, resampled in zip(*tables, strict=True):
        record = {name: row[name] for name in ("method", "target", "estimate")} | {"se": _number(row["se"])}
        if views[0].fitted.resampled:
            record |= {"boot_se": resampled["se"], "normal": [resampled["lower"], resampled["upper"]]}
        yield record


def _fit(study: Study, arm: Arm, simulation: Simulation, replicates: int, seed: int, changes: Mapping[str, Any]) -> Fit:
    (event_model, event_covariates), (entry_model, entry_covariates) = MODELS[arm.event], MODELS[arm.entry]
    z1, z2 = simulation.observed["z1"], simulation.observed["z2"]
    if "treatment" in simulation.options:  # the propensity is right or wrong with the entry model
        changes = {"treatment_covariates": entry_covariates, **changes}
    with collected_warnings():
        return fit(
            simulation.observed.assign(z1_squared=z1**2, z2_squared=z2**2, z1_times_z2=z1 * z2),
            event="event",
            covariates=_RIGHT,
            event_covariates=event_covariates,
            entry_covariates=entry_covariates,
            censoring=simulation.censoring,
            start=simulation.start,
            methods=arm.methods,
            event_model=event_model,
            entry_model=entry_model,
            censoring_model=arm.censoring_model,
            folds="auto" if arm.folds else None,
            bootstrap=0 if arm.is_flexible else replicates,
            monotone=study.monotone,
            random_state=seed,
            progress=False,
            **{**simulation.options, **changes},
        )


def _arm_records(study: Study, arm: Arm, simulation: Simulation, replicates: int, seed: int) -> Iterator[Record]:
    """A design's rival analyses are run beside the right models alone, and are not bootstrapped."""
    extended = EXTENDED.get(arm.design)
    rivals = extended.rivals if extended and arm.event == arm.entry == "cox1" else {}
    for label, changes in {"": {}, **rivals}.items():
        models = {method: ", ".join(filter(None, [arm.models_of(method), label])) for method in arm.methods}
        try:
            result = _fit(study, arm, simulation, 0 if label else replicates, seed, changes)
        except DataError as error:
            for target in truths(arm.design):
                yield from ({"method": m, "models": models[m], "target": target, "error": str(error)} for m in models)
            continue
        if extended:
            records = list(_extended_records(result, extended))
        else:
            fitted = views_of(result)[0].fitted
            records = [{"method": method} | record_of(fitted.curve(method), simulation.time) for method in models]
        for record in records:
            yield record | {"models": models[record["method"]], "failed_replicates": result.n_bootstrap_failed}


def _design_records(study: Study, task: Task) -> list[Record]:
    """A data set depends on the seed and the task alone, so every arm and every preset sees the same one."""
    key = NAMES.index(task.design), task.n, task.number
    simulation = simulate(task.design, task.n, child_seed(study.seed, "study", *key))
    seed = child_seed(study.seed, "study", *key, 1)
    replicates = study.replicates(task)
    records: dict[tuple[str, ...], Record] = {}
    for arm in study.arms:
        for record in _arm_records(study, arm, simulation, replicates, seed) if arm.design == task.design else ():
            records.setdefault((record["method"], record["models"], record.get("target", "")), record)
    return [*records.values(), *([] if task.design in EXTENDED else [_oracle(simulation, replicates, seed)])]
