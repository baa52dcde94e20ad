"""Checks of options, whose errors name the option."""

import difflib
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import DataError
from .arrays import Floats


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    near = difflib.get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise DataError(f"{name} must be one of {', '.join(choices)}; not {value!r}.{hint}")


def whole(value: object) -> int | None:
    """R has no other way to write a count than as a float, so 50.0 is whole too."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return None
    return int(value) if isinstance(value, Integral) else int(float(value)) if float(value).is_integer() else None


def check_count(name: str, value: object, least: int) -> int:
    if (count := whole(value)) is not None and count >= least:
        return count
    raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_number(name: str, value: object, least: float = -math.inf, below: float = math.inf) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and least <= number < below:
            return number
    bounds = [f"at least {least:g}"] * (least > -math.inf) + [f"below {below:g}"] * (below < math.inf)
    raise DataError(f"{name} must be a finite number{', ' * bool(bounds)}{' and '.join(bounds)}; not {value!r}.")


def check_flag(name: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise DataError(f"{name} must be True or False, not {value!r}.")


def check_jobs(n_jobs: object) -> int:
    """The number of workers. Negative values count back from the number of cores, as in joblib."""
    if n_jobs is None:
        return 1
    if not (count := whole(n_jobs)):
        raise DataError(f"n_jobs must be a positive whole number, or -1 for every core; not {n_jobs!r}.")
    if count > 0:
        return count
    import joblib

    return max(joblib.cpu_count() + 1 + count, 1)


def check_seed(random_state: object) -> int:
    """A whole-number seed, drawn afresh for None, so that every run can be repeated."""
    if random_state is None:
        random_state = np.random.default_rng()
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return check_count("random_state", random_state, 0)


def check_times(times: Any, name: str = "times") -> Floats:
    try:
        values = np.atleast_1d(np.asarray(times, dtype=np.float64))
    except (TypeError, ValueError):
        raise DataError(f"{name} must be a number or a list of numbers, not {times!r}.") from None
    if values.ndim != 1 or np.isnan(values).any() or np.asarray(times).dtype.kind in "mM":
        raise DataError(f"{name} must be a number or a flat list of numbers, none of them missing.")
    return values
