"""Noticing, in a table without `id`, that its rows are not different people."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import gammainc

from ..data.columns import where
from ..data.sampling import sampling_columns
from ..errors import DataError, warn
from ..options import Options
from ..support.arrays import Bools, Floats, Ints
from .episodes import codes_of, same_time
from .times import Times
from .wording import identifies

# Among so many different pairs of times, it is no chance that each occurs an even number of times, say.
_FEWEST_STACKED = 20


def _tied_pairs(values: Floats | Ints) -> float:
    ordered = np.sort(values)
    changes = ordered[1:] != ordered[:-1]
    if changes.all():
        return 0.0
    runs = np.diff(np.flatnonzero(np.concatenate([[True], changes, [True]]))).astype(np.float64)
    return float((runs * (runs - 1)).sum() / 2)


def _copied_rows(data: pd.DataFrame, times: Times) -> Bools | None:
    """The rows that equal an earlier one, if they are far more than the coarseness of the times explains."""
    with np.errstate(invalid="ignore"):
        mixed = times.entry * np.pi + times.exit
    if not _tied_pairs(mixed):
        return None
    # The censored often share a closing date, which can hide copies among them; so the events are judged alone too.
    for part in (np.isfinite(mixed), np.isfinite(mixed) & (times.event == 1)):
        entry, exit, size = times.entry[part], times.exit[part], int(part.sum())
        if not (found := _tied_pairs(mixed[part])):
            continue
        ties = sorted(_tied_pairs(values) for values in (entry, exit, np.round(exit - entry, 6)))
        # Any two of the three fix a row's times. The factor of 5 allows for their dependence.
        chance = 5 * ties[1] * ties[2] / (size * (size - 1) / 2)
        if found > chance and gammainc(found, chance) < 1e-4:
            copied: Bools = pd.Series(mixed).duplicated(keep=False).to_numpy() & np.isfinite(mixed)
            suspects = data[copied]
            try:
                copied[copied.copy()] = suspects.duplicated().to_numpy()
            except (TypeError, NotImplementedError):
                copied[copied.copy()] = suspects.astype(str).duplicated().to_numpy()
            if copied.sum() > chance:
                return copied
    return None


def _stacked(times: Times) -> int:
    """How many copies of one table the times make, whatever the other columns hold."""
    with np.errstate(invalid="ignore"):
        mixed = times.entry * np.pi + times.exit
    counts = np.unique(mixed[np.isfinite(mixed)], return_counts=True)[1]
    return int(np.gcd.reduce(counts)) if len(counts) >= _FEWEST_STACKED else 1


def _look_like_episodes(codes: Ints, times: Times, or_copies: bool) -> bool:
    """Whether most repeats begin where an earlier row ends, or nearly all do that or have its times."""
    order = np.lexsort((times.entry, codes))
    repeat = (np.diff(codes[order]) == 0) & (codes[order[1:]] >= 0)
    a, b = order[:-1][repeat], order[1:][repeat]
    copies = (times.entry[a] == times.entry[b]) & (times.exit[a] == times.exit[b]) & or_copies
    continues = same_time(times.exit[a], times.entry[b]) & (times.event[a] == 0)
    return bool(np.mean(copies | continues) > 0.9 or (continues.sum() >= 10 and continues.mean() > 0.5))


def _repeats_subjects(column: pd.Series, times: Times, options: Options, is_design: bool) -> bool:
    """People may share a cluster or a weight. Clusters make up for copies, and for episodes in product_limit."""
    kind = identifies(column.name)
    if options.methods == ("product_limit",) if is_design else kind is None:
        return False
    try:
        codes = codes_of(column)
    except DataError:
        return False
    if not 1 < codes.max() + 1 < (codes >= 0).sum():
        return False
    return (kind == "subject" and not is_design) or _look_like_episodes(codes, times, not is_design)


def warn_of_repeats(data: pd.DataFrame, times: Times, options: Options) -> None:
    design = [column.name for column in sampling_columns(data, options)]
    for name, column in data.items():
        if _repeats_subjects(column, times, options, name in design):
            even = ", even within a cluster" * (name in design)
            warn(
                f"Column {name!r} looks like an identifier, but has only {column.nunique():,} different values in "
                f"{column.count():,} rows. Every row counts as a separate subject{even}. "
                "If some belong to one person, name the column with id=, or keep one row for each subject. For a stack "
                "of imputed tables, name the column that numbers them with imputations=.",
                "repeated-subjects",
            )
            return
    if (copied := _copied_rows(data, times)) is not None:
        warn(
            f"The table has exact copies of earlier rows in {where(data.index, copied)}. Every row counts as a "
            "separate subject, so remove the copies unless they are different people.",
            "repeated-subjects",
        )
    elif options.cluster is None and options.frequency is None and (copies := _stacked(times)) > 1:
        warn(
            f"Every pair of entry and exit occurs {copies} times, or a multiple of that, as in a stack of imputed or "
            "merged tables. Every row counts as a separate subject, so the intervals are too narrow. Fit one copy, "
            "or name the column that numbers imputed tables with imputations=.",
            "repeated-subjects",
        )
