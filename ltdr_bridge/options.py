"""The options of `fit`: one frozen object, checked once, that shares nothing with what the caller may later edit."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from .errors import DataError
from .support.checks import check_choice, check_count, check_flag, check_jobs, check_number, check_seed, whole

Auto = Literal["auto"]
Backend = Literal["native", "r", "lifelines"]
BlankEvent = Literal["invalid", "censored"]
Censoring = Literal["after_entry", "before_entry"]
Interval = Literal["normal", "logit", "percentile"]
Invalid = Literal["raise", "drop"]
Missing = Literal["invalid", "impute"]
Covariates = str | Iterable[Hashable] | None
SingleCluster = Literal["refuse", "certainty", "adjust", "average"]
Population = Literal["source", "enrolled"]
Causes = tuple[tuple[Hashable, tuple[object, ...]], ...]  # each cause's name and codes
ROLES = ("event", "entry", "censoring")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `fit`, which documents them. Lists are tuples here, and `random_state` is a whole number.

    A field that is added needs a default, which is what a fit stored without it gets.
    """

    entry: Hashable | tuple[Hashable, ...] = "entry"
    exit: Hashable | tuple[Hashable, ...] | None = None
    study_end: Any = None
    event: Hashable | None = None
    event_value: object = None
    blank_event: BlankEvent = "invalid"
    id: Hashable | None = None
    follow_up: Hashable | None = None
    follow_up_unit: str | None = None
    origin: Any = None
    unit: str | None = None
    date_order: str | None = None
    covariates: Covariates = None
    event_covariates: Covariates = None
    entry_covariates: Covariates = None
    censoring_covariates: Covariates = None
    by: Hashable | None = None
    by_several: bool = False  # whether `by` lists columns, and is not one column's name
    causes: Causes | None = None
    sample_weight: Hashable | None = None
    cluster: Hashable | None = None
    sample_strata: Hashable | None = None
    single_cluster: SingleCluster = "refuse"
    frequency: Hashable | None = None
    population: Population = "source"
    treatment: Hashable | None = None
    target: Hashable | None = None
    treatment_covariates: Covariates = None
    treatment_model: Any = "logistic"
    censoring: Censoring = "after_entry"
    methods: tuple[str, ...] = ("dr",)
    event_model: Any = "cox"
    entry_model: Any = "cox"
    censoring_model: Any = "product_limit"
    backend: Backend = "native"
    folds: Any = "auto"
    bootstrap: int | Auto = "auto"
    interval: Interval = "normal"
    level: float = 0.95
    start: float | None = None
    automatic_start: bool = False  # start="auto"; `start` is None until the data have been read, and then the choice
    trim: float | Auto = "auto"
    monotone: bool = True
    exact: bool | Auto = "auto"
    invalid: Invalid = "raise"
    missing: Missing = "invalid"
    imputations: int | str = 20  # their number, or the column that numbers the tables of a stack
    n_jobs: int = 1
    random_state: int = 0
    progress: bool | Auto = "auto"

    @property
    def cause_names(self) -> tuple[Hashable, ...]:
        return tuple(name for name, _ in self.causes or ())

    @property
    def group_columns(self) -> tuple[Hashable, ...]:
        return () if self.by is None else self.by if isinstance(self.by, tuple) and self.by_several else (self.by,)

    @property
    def extensions(self) -> list[str]:
        """The options in use that only some methods can honour."""
        given = [
            name
            for name in ("causes", "sample_weight", "cluster", "sample_strata", "treatment")
            if getattr(self, name) is not None
        ]
        return given + ["population"] * (self.population != "source")

    def model_of(self, role: str) -> Any:
        return getattr(self, f"{role}_model")

    def own_covariates(self, role: str) -> Covariates:
        """Those given for this model alone."""
        covariates: Covariates = getattr(self, f"{role}_covariates")
        return covariates


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _frozen(value: Any) -> Any:
    """A collection as a tuple, which also lets a generator be read more than once."""
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else value


def _as_tuple(value: Any) -> tuple[Any, ...]:
    frozen = _frozen(value)
    return frozen if isinstance(frozen, tuple) else (frozen,)


def read_methods(methods: object, known: Collection[str], every: tuple[str, ...]) -> tuple[str, ...]:
    """`every` is what "all" stands for."""
    if isinstance(methods, str) and methods == "all":
        return every
    if not (names := _as_tuple(methods)):
        raise DataError(f"methods is empty; choose from {', '.join(known)}.")
    return tuple(dict.fromkeys(check_choice("methods", name, known) for name in names))


def _replicates(bootstrap: object, interval: str) -> int | Auto:
    if is_auto(bootstrap):
        return "auto"
    count = check_count("bootstrap", bootstrap, 0)
    if count == 1:
        raise DataError("bootstrap must be 0, for influence-curve intervals, or at least 2.")
    if count == 0 and interval == "percentile":
        raise DataError('interval="percentile" needs bootstrap replicates, but bootstrap is 0.')
    return count


def _start(start: object) -> float | None:
    if start is None or is_auto(start):
        return None
    if isinstance(start, str):
        raise DataError(f'start must be a finite number or "auto"; not {start!r}.')
    return check_number("start", start)


def _folds(folds: Any) -> Any:
    if isinstance(folds, pd.Series):
        return folds.copy()
    folds = list(folds) if isinstance(folds, Iterator) else folds
    return np.array(folds) if np.ndim(folds) else whole(folds) or folds


def _codes(given: Any) -> tuple[Any, ...]:
    """A range stays whole, since few of its codes need occur."""
    return (given,) if isinstance(given, range) else _as_tuple(given)


def _causes(raw: Options) -> Causes | None:
    if raw.causes is None:
        return None
    if raw.event_value is not None:
        raise DataError("causes names the codes of the event column, so give event= and leave event_value out.")
    return as_causes(raw.causes)


def as_causes(given: Any) -> Causes:
    if not isinstance(given, Mapping):
        codes = _as_tuple(given)
        if any(isinstance(_frozen(code), tuple) for code in codes) or len(set(codes)) < len(codes):
            raise DataError('causes must list each code once, or name groups of codes, as in {"death": [2, 3]}.')
        given = dict(zip(codes, codes, strict=True))
    causes = tuple((name, _codes(codes)) for name, codes in given.items())
    if not causes or not all(codes for _, codes in causes):
        raise DataError("causes needs at least one cause, and each cause at least one code.")
    return causes


def _check_treatment(raw: Options) -> None:
    if raw.by in ([], ()):
        raise DataError("by is an empty list. Name at least one column, or leave it out.")
    given = {"target": raw.target, "treatment_covariates": raw.treatment_covariates}
    given["treatment_model"] = None if isinstance(raw.treatment_model, str) else True
    for name in (name for name, value in given.items() if value is not None and raw.treatment is None):
        raise DataError(f"{name} needs a column of treatments: give treatment= too.")


def _imputations(raw: Options) -> int | str:
    stacked = isinstance(raw.imputations, str)
    if raw.missing == "impute" and stacked:
        raise DataError(
            f"imputations={raw.imputations!r} names a column of tables that are already imputed, "
            'so leave out missing="impute".'
        )
    if (stacked or raw.missing == "impute") and raw.interval == "percentile":
        raise DataError('Percentile limits cannot be pooled over imputations. Use interval="normal" or "logit".')
    return raw.imputations if stacked else check_count("imputations", raw.imputations, 2)


def checked_options(**given: Any) -> Options:
    """From the keywords of `fit`, whose methods and models have been resolved."""
    raw = Options(**given)
    _check_treatment(raw)
    choices = {"censoring": Censoring, "backend": Backend, "invalid": Invalid, "interval": Interval, "missing": Missing}
    for name, kind in (
        choices | {"blank_event": BlankEvent, "population": Population, "single_cluster": SingleCluster}
    ).items():
        check_choice(name, getattr(raw, name), get_args(kind))
    if not 0 < check_number("level", raw.level) < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95; not {raw.level!r}.")
    lists = ("treatment_covariates", "covariates", *(f"{role}_covariates" for role in ROLES))
    return replace(
        raw,
        **{name: _frozen(getattr(raw, name)) for name in lists},
        event_value=_codes(raw.event_value) if isinstance(raw.event_value, range) else _frozen(raw.event_value),
        entry=tuple(raw.entry) if isinstance(raw.entry, list) else raw.entry,
        exit=tuple(raw.exit) if isinstance(raw.exit, list) else raw.exit,
        by=(tuple(raw.by) if len(raw.by) > 1 else raw.by[0]) if isinstance(raw.by, list) else raw.by,
        by_several=isinstance(raw.by, list) and len(raw.by) > 1,
        causes=_causes(raw),
        cluster=tuple(raw.cluster) if isinstance(raw.cluster, list) else raw.cluster,
        folds=_folds(raw.folds),
        bootstrap=_replicates(raw.bootstrap, raw.interval),
        imputations=_imputations(raw),
        level=float(raw.level),
        start=_start(raw.start),
        automatic_start=is_auto(raw.start),
        trim="auto" if is_auto(raw.trim) else check_number("trim", 0 if raw.trim is None else raw.trim, 0, 1),
        monotone=check_flag("monotone", raw.monotone),
        exact="auto" if is_auto(raw.exact) else check_flag("exact", raw.exact),
        n_jobs=check_jobs(raw.n_jobs),
        random_state=check_seed(raw.random_state),
        progress="auto" if is_auto(raw.progress) else check_flag("progress", raw.progress),
    )
