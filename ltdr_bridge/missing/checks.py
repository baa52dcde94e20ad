"""Whether the observed values of a covariate can support its imputation."""

from __future__ import annotations

import numpy as np

from ..data.columns import listing
from ..data.design import Design
from ..errors import DataError, warn

_FEWEST_OBSERVED, _MOST_BLANK, _RARE = 10, 0.7, 5


def check_blanks(covariates: Design, groups: Design) -> None:
    for name, levels, values in zip(covariates.names, covariates.levels, covariates.values.T, strict=True):
        blank = np.isnan(values)
        if not blank.any():
            continue
        if (seen := np.count_nonzero(~blank)) < _FEWEST_OBSERVED:
            raise DataError(
                f"Column {name!r} is filled in for {seen or 'none'} of the {len(blank):,} rows, which is too few to "
                "impute the others from. Leave it out of the covariates."
            )
        if blank.mean() > _MOST_BLANK:
            warn(
                f"Column {name!r} is missing in {blank.mean():.0%} of the rows, so its part in the result rests mostly "
                "on the imputation model. Compare with a fit that leaves it out.",
                "imputation",
            )
        for by, labels, codes in zip(groups.names, groups.levels, groups.values.T.astype(int), strict=True):
            unseen = np.flatnonzero((np.bincount(codes, ~blank) == 0) & (np.bincount(codes) > 0))
            if len(unseen):
                warn(
                    f"Column {name!r} is missing in every row with {by} = {listing((labels or ())[k] for k in unseen)}"
                    ". Its values there are borrowed from the other groups, so the fit cannot adjust for any "
                    "difference between the groups in it.",
                    "imputation",
                )
        codes, counts = np.unique(values[~blank], return_counts=True)
        kinds = [levels[int(code)] for code in codes] if levels else codes.tolist() if len(codes) == 2 else []
        if rare := [label for label, count in zip(kinds, counts, strict=False) if count < _RARE]:
            warn(
                f"Column {name!r} has fewer than {_RARE} rows of {listing(rare)}, which is too few to learn who "
                "belongs there. Merge a rare category with another before imputing.",
                "imputation",
            )
