"""What a method is, what it is given, and the register of methods."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeVar

from ..data.outcome import Outcome
from ..errors import DataError
from ..learners.curves import Curves
from ..nuisance.protocol import Part
from ..support.arrays import Bools, Floats, Ints
from .grid import Grid
from .scores import SURVIVAL, Key, Scores

Shared = TypeVar("Shared")


@dataclass(frozen=True)
class Inputs:
    """One cohort or resample, with the distributions fitted to it. All the methods of a fit get the same one."""

    outcome: Outcome
    row_weights: Floats  # how much each row counts in every sum
    size: int  # the number of subjects, with those that a resample repeats
    censoring: str  # "none", "after_entry" or "before_entry"
    start: float | None
    trim: float | None  # None for automatic
    grid: Grid
    flexible: frozenset[str]  # the models that are flexible learners
    cross_fitted: bool
    parts_of: Callable[[bool], Sequence[Part]]
    cause: Ints | None = None  # of each subject's event; -1 for the censored
    n_causes: int = 0
    enrolled: bool = False  # whether the population is that of the people who enrolled
    read_twice: bool = False  # as an arm's scores are: for the propensity, and then for the standardised curve
    restores: bool = True  # whether dr restores the people whom its trim thins out
    trim_factor: float = 1.0  # by which the automatic trim is raised
    _shared: dict[Any, Any] = field(default_factory=dict)

    @property
    def keys(self) -> tuple[Key, ...]:
        """Survival, and then the incidence of each cause."""
        return (SURVIVAL, *map(Key, range(self.n_causes)))

    def parts(self, published: bool = False) -> Sequence[Part]:
        """Each fold's subjects and their distributions; with `published`, those fitted as the paper does."""
        return self.parts_of(published)

    def once(self, work: Callable[[Inputs], Shared]) -> Shared:
        """`work(self)`, done once for all the methods that ask for it."""
        if work not in self._shared:
            self._shared[work] = work(self)
        result: Shared = self._shared[work]
        return result


class Prediction(NamedTuple):
    """One fold of the whole cohort, an arm's event model for it, and the number of the arm's own part, if any."""

    rows: Ints
    curves: Curves
    part: int | None


class ArmInputs(NamedTuple):
    """What a method needs to give one arm's curves as if everybody had had its treatment.

    The arrays have a value for every subject of the cohort. `factor` is 0 outside the arm, and inside it the inverse
    propensity, times the propensity of any target arm. `standard` is W, or 0 outside the target arm.
    """

    in_arm: Bools
    weights: Floats  # W
    factor: Floats
    standard: Floats
    own: Callable[[], Scores]  # of the arm as a cohort of its own
    cohort: Callable[[], Inputs]  # of all the arms, without models
    predictions: Callable[[], Sequence[Prediction]]


class Standardiser(NamedTuple):
    """The `propensity` is fitted with the method's own W, with equal weights, or not at all."""

    score: Callable[[ArmInputs], Scores]
    propensity: Literal["own", "equal", None]


class Caveat(NamedTuple):
    """An assumption that the design can be seen to break. `text` may use {methods} and {reach}."""

    applies: Callable[[str, float], bool]  # of the kind of censoring and the reach
    text: str


@dataclass(frozen=True)
class Method:
    """`models` holds "event" and "entry" as far as `score` uses them. The censoring model comes with them.

    `published` asks for models fitted as the paper fits them. `extensions` names the options beyond one
    plain curve that it honours, such as "causes". It takes a treatment only if it can `standardise`. `location`, as
    "module:name", lets a stored fit find a method that is not in the register.
    """

    name: str
    score: Callable[[Inputs], Scores]
    models: tuple[str, ...] = ()
    published: bool = False
    uses_censoring: bool = True
    caveats: tuple[Caveat, ...] = ()
    extensions: tuple[str, ...] = ()
    location: str | None = None
    standardise: Standardiser | None = None

    def honours(self, option: str) -> bool:
        return self.standardise is not None if option == "treatment" else option in self.extensions


METHODS: dict[str, Method] = {}


def register(method: Method) -> Method:
    """Make `method` available to `fit` under its name."""
    if method.name in METHODS or method.name == "all":
        raise DataError(f"There is already a method called {method.name!r}.")
    METHODS[method.name] = method
    return method
