"""Parameters that the native forest and R's forests read in the same way."""

import math
from numbers import Integral

from ..._checks import check_count, check_number
from ...errors import DataError


def features_per_split(max_features: object, available: int) -> int:
    """A count, a share, "sqrt" (rounded up), or None for all."""
    if max_features is None:
        return available
    if max_features == "sqrt":
        return math.ceil(math.sqrt(available))
    if isinstance(max_features, Integral):
        return min(check_count("max_features", max_features, 1), available)
    if isinstance(max_features, float) and 0 < max_features <= 1:
        return math.ceil(max_features * available)
    raise DataError(f'max_features must be a count, a share in (0, 1], "sqrt" or None; not {max_features!r}.')


def sample_share(max_samples: object) -> float:
    share = check_number("max_samples", max_samples)
    if not 0 < share <= 1:
        raise DataError(f"max_samples must be a share in (0, 1], not {max_samples!r}.")
    return share


def count_or(name: str, value: object, least: int, default: int) -> int:
    return default if value is None else check_count(name, value, least)
