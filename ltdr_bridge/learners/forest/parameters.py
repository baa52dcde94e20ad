"""From the parameters of a forest to the way its trees are grown."""

import math
from numbers import Integral

from ...errors import DataError
from ...support.checks import check_choice, check_count, check_flag, check_number, whole
from .ensemble import Growth

# A binned forest of more subjects than this keeps no training rows.
LARGE = 50_000
_MOST_LEAVES = 1_000


def suits_bins(growth: Growth, aggregate: str) -> bool:
    """Bins pool hazards, and would take more memory than the rows of very many small leaves."""
    if aggregate != "hazard":
        return False
    leaves = min(growth.sample_size / growth.least, 2.0 ** min(growth.max_depth, 64))
    return leaves <= max(_MOST_LEAVES, 4 * math.sqrt(growth.sample_size))


def features_per_split(max_features: object, available: int) -> int:
    """A count, a share, "sqrt" (rounded up), or None for all."""
    if max_features is None:
        return available
    if max_features == "sqrt":
        return math.ceil(math.sqrt(available))
    if isinstance(max_features, Integral) or (whole(max_features) or 0) > 1:  # 1.0 is a share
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


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def usual_leaf(n: int) -> int:
    return max(12, round(math.sqrt(n) / 3))


def growth_for(
    n: int, covariates: int, rows: int = 0, *, aggregate: object = "hazard", bootstrap: object = False,
    max_samples: object = 0.632, max_features: object = "sqrt", n_cuts: object = None, min_samples_split: object = None,
    min_samples_leaf: object = None, max_depth: object = None, n_periods: object = 1, **_: object,
) -> Growth:  # fmt: skip
    """For `n` subjects, with the parameters of `RelativeRiskForest`. Those that are "auto" are where a search starts.

    LTRCforests' default sizes count rows. They do so here if `rows` gives more of them than there are subjects.
    """
    like_r = check_choice("aggregate", aggregate, ("hazard", "survival")) == "survival"
    replace, by_rows = check_flag("bootstrap", bootstrap), like_r and rows > n and min_samples_split is None
    to_split = 2 * max(math.ceil(math.sqrt(rows if by_rows else n)), 15) if like_r else 2
    in_leaf = (0 if by_rows else 1) if like_r else usual_leaf(n)
    slack = 1e-6  # a subject's rows add up to 1 only to rounding
    return Growth(
        sample_size=n if replace else max(round(sample_share(max_samples) * n), 1),
        replace=replace,
        n_features=features_per_split("sqrt" if is_auto(max_features) else max_features, covariates),
        n_cuts=count_or("n_cuts", n_cuts, 1, 10 if like_r else min(max(covariates - 1, 1), 10)),
        least_to_split=count_or("min_samples_split", min_samples_split, 2, 0 if by_rows else to_split) - slack,
        least_rows=to_split if by_rows else 0,
        least=count_or("min_samples_leaf", None if is_auto(min_samples_leaf) else min_samples_leaf, 1, in_leaf) - slack,
        max_depth=count_or("max_depth", max_depth, 0, 2**31),
        periods=1 if is_auto(n_periods) else check_count("n_periods", n_periods, 1),
    )
