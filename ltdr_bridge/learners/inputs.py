"""The X, y and weights that a user hands to a learner, checked and turned into arrays."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import as_numbers, design_from_frame, find_column, listing, require_finite, where
from ..data.design import Design, Levels
from ..data.frames import as_pandas
from ..data.outcome import Outcome
from ..errors import DataError, warn
from ..intake.events import as_events
from ..support.arrays import Floats
from ..support.checks import check_times


def as_frame(X: Any, rows: int | None = None) -> pd.DataFrame:
    X = as_pandas(X)
    if isinstance(X, pd.DataFrame):
        return X
    if X is None:
        return pd.DataFrame(index=pd.RangeIndex(1 if rows is None else rows))
    if np.ndim(X) != 2 and not isinstance(X, pd.Series | Mapping):
        raise DataError("X must be a DataFrame or an array of shape (rows, covariates).")
    return pd.DataFrame(X)


def _is_event_and_time(y: Any) -> bool:
    """scikit-survival's outcome: a structured array of a boolean event and a time, under any names."""
    dtype = getattr(y, "dtype", None)
    return dtype is not None and len(getattr(dtype, "names", None) or ()) == 2 and dtype[0].kind == "b"


def as_outcome_frame(y: Any) -> pd.DataFrame:
    y = as_pandas(y)
    if _is_event_and_time(y):
        event, time = (y[name] for name in y.dtype.names)
        # Everybody is at risk from the beginning, at time 0 too.
        frame = pd.DataFrame(
            {"entry": 0.0 if (time > 0).all() else np.nanmin(time) - 1.0, "exit": time, "event": event}
        )
    elif isinstance(y, pd.DataFrame | Mapping) or getattr(getattr(y, "dtype", None), "names", None):
        frame = pd.DataFrame(y)
    elif np.ndim(y) == 2 and np.shape(y)[1] == 3:
        frame = pd.DataFrame(y, columns=["entry", "exit", "event"])
    else:
        raise DataError("y must hold entry, exit and event: a DataFrame, a mapping or a 3-column array.")
    if frame.empty:
        raise DataError("y has no rows.")
    return frame


def read_outcome(y: Any, resample: bool = False) -> Outcome:
    """`y` has the fields entry, exit and event, and id if a subject has several rows.

    The ids of a `resample` are our own: they keep their order, and the rows of one may overlap.
    """
    frame = as_outcome_frame(y)
    entry, exit = (as_numbers(find_column(frame, name, "in y")) for name in ("entry", "exit"))
    event = as_events(find_column(frame, "event", "in y"))
    for name, values in (("entry", entry), ("exit", exit), ("event", event)):
        require_finite(values, name, frame.index)
    outcome = Outcome.from_times(entry, exit, event == 1)
    backwards = outcome.exit_rank <= outcome.entry_rank
    if backwards.any():
        raise DataError(f"Exit is not after entry in {where(frame.index, backwards)}. Correct or remove them.")
    if "id" not in frame:
        return outcome
    subject = pd.factorize(frame["id"], sort=resample)[0].astype(np.int64)
    require_finite(np.where(subject < 0, np.nan, 0), "id", frame.index)
    order = np.lexsort((outcome.entry_rank, subject))
    overlaps = np.zeros(len(frame), dtype=bool)
    overlaps[order[1:]] = (np.diff(subject[order]) == 0) & (
        outcome.entry_rank[order[1:]] < outcome.exit_rank[order[:-1]]
    )
    if overlaps.any() and not resample:
        raise DataError(f"Intervals of one id overlap in {where(frame.index, overlaps)}.")
    return replace(outcome, subject=subject)


def read_weights(sample_weight: Any, rows: int) -> Floats | None:
    if sample_weight is None:
        return None
    weights = np.array(sample_weight, dtype=np.float64)
    if weights.shape != (rows,):
        raise DataError(f"sample_weight has shape {weights.shape}, but there are {rows} rows.")
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise DataError(f"sample_weight is negative, missing or infinite in {where(pd.RangeIndex(rows), bad)}.")
    return weights


def are_counts(weights: Floats | None) -> bool:
    """As in R's `coxph`, whole weights are taken as numbers of identical rows."""
    return weights is None or bool((weights == np.floor(weights)).all())


def warn_of_large_counts(weights: Floats | None, remedy: str) -> None:
    """Surveys often publish their weights as large whole numbers."""
    if weights is not None and weights.any() and are_counts(weights) and weights[weights > 0].mean() >= 10:
        warn(
            f"The weights are large whole numbers, and are taken as {weights.sum():,.0f} separate subjects. If they "
            f"are sampling weights, that overstates the precision, so {remedy}.",
            "kind-of-weights",
        )


def row_labels(given: Any) -> pd.Index | None:
    """The index of a pandas object, or of a mapping of Series. An array has none."""
    if isinstance(given, Mapping) and any(isinstance(column, pd.Series) for column in given.values()):
        given = pd.DataFrame(given)
    return given.index if isinstance(given, pd.DataFrame | pd.Series) else None


def with_weight(design: Design, outcome: Outcome, weights: Floats | None) -> tuple[Design, Outcome, Floats | None]:
    """The rows whose weight is not 0."""
    if weights is None or weights.all():
        return design, outcome, weights
    kept = weights > 0
    return design.take(kept), outcome.take(kept), weights[kept]


def require_same_length(in_x: int, in_y: int) -> None:
    if in_x != in_y:
        raise DataError(f"X has {in_x} rows but y has {in_y}.")


def require_same_order(**given: Any) -> None:
    """Refuse the same row labels in two orders.

    Aligning them would be a guess: a shuffled table beside one whose index was reset looks the same.
    """
    labels = {name: index for name, value in given.items() if (index := row_labels(value)) is not None}
    for (first, a), (second, b) in combinations(labels.items(), 2):
        if len(a) != len(b) or a.equals(b):
            continue
        codes = pd.factorize(np.concatenate((a.to_numpy(dtype=object), b.to_numpy(dtype=object))))[0].reshape(2, -1)
        if not np.array_equal(*codes) and np.array_equal(*np.sort(codes)):
            raise DataError(
                f"{first} and {second} have the same row labels in different orders. To pair the rows by label, pass "
                f"{second}.loc[{first}.index]. To pair them by position, use reset_index(drop=True) on both."
            )


def _with_declared_levels(design: Design, frame: pd.DataFrame) -> Design:
    values, levels = design.values.copy(), list(design.levels)
    for j, (_, column) in enumerate(frame.items()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            values[:, j], levels[j] = column.cat.codes.where(column.notna()), tuple(column.cat.categories.tolist())
    return Design(values, design.names, tuple(levels))


def _check_values(values: Floats, name: Hashable, index: pd.Index, blanks: bool) -> None:
    if not blanks:
        require_finite(values, name, index)
    elif np.isinf(values).any():
        raise DataError(f"Column {name!r} is infinite in {where(index, np.isinf(values))}.")


def read_training(
    X: Any,
    y: Any,
    sample_weight: Any,
    categorical: Sequence[Hashable] = (),
    resample: bool = False,
    blanks: bool = False,
) -> tuple[Design, Outcome, Floats | None]:
    """A `resample` keeps the categories that none of its rows has, and may hold copies of one subject.

    With `blanks`, a missing covariate is NaN instead of an error.
    """
    outcome = read_outcome(y, resample)
    frame = as_frame(X, len(outcome))
    require_same_length(len(frame), len(outcome))
    weights = read_weights(sample_weight, len(outcome))
    require_same_order(X=X, y=y, sample_weight=sample_weight)
    if not (outcome.event if weights is None else outcome.event & (weights > 0)).any():
        raise DataError("There are no events in y, or none with a positive weight.")
    design = design_from_frame(frame, [find_column(frame, name, "strata").name for name in categorical])
    for name, values in zip(design.names, design.values.T, strict=True):
        _check_values(values, name, frame.index, blanks)
    return _with_declared_levels(design, frame) if resample else design, outcome, weights


def _named_frame(X: Any, names: tuple[Hashable, ...], rows: int | None = None) -> pd.DataFrame:
    X = as_pandas(X)
    frame = as_frame(X, rows)
    if names and not isinstance(X, pd.DataFrame | pd.Series | Mapping):
        if frame.shape[1] != len(names):
            raise DataError(f"X has {frame.shape[1]} columns, but the model was fitted on {len(names)}.")
        frame = frame.set_axis(list(names), axis=1)
    return frame


def read_scored(
    X: Any, y: Any, sample_weight: Any, names: tuple[Hashable, ...], levels: tuple[Levels, ...], blanks: bool = False
) -> tuple[Design, Outcome, Floats | None]:
    """Rows to score a model on, without those that it cannot predict for lack of their category."""
    require_same_order(X=X, y=y, sample_weight=sample_weight)
    outcome = read_outcome(y)
    frame, weights = _named_frame(X, names, len(outcome)), read_weights(sample_weight, len(outcome))
    require_same_length(len(frame), len(outcome))
    known = np.ones(len(frame), dtype=bool)
    for name, labels in zip(names, levels, strict=True):
        column = find_column(frame, name, "a covariate of the model")
        if labels is not None and (unseen := (column.notna() & ~column.astype(object).isin(labels)).to_numpy()).any():
            known &= ~unseen
            warn(
                f"The score leaves out {where(frame.index, unseen)} whose category of {name!r} "
                "was not seen in training.",
                "missing-in-prediction",
            )
    if not known.any():
        raise DataError("No row can be scored: each has a category that was not seen in training.")
    design = read_new_rows(frame[known], names, levels, blanks)
    return design, outcome.take(known), None if weights is None else weights[known]


def read_new_rows(X: Any, names: tuple[Hashable, ...], levels: tuple[Levels, ...], blanks: bool = False) -> Design:
    """`X` in the columns and category codes of the training data. An array goes by position."""
    frame = _named_frame(X, names)
    values = np.empty((len(frame), len(names)))
    for j, (name, labels) in enumerate(zip(names, levels, strict=True)):
        column = find_column(frame, name, "a covariate of the model")
        if labels is None:
            values[:, j] = as_numbers(column)
        else:
            codes = pd.Index(labels, dtype=object).get_indexer(column.astype(object))
            unseen = (codes < 0) & column.notna().to_numpy()
            if unseen.any():
                raise DataError(
                    f"Column {name!r} has the category {listing(column[unseen].unique())} in "
                    f"{where(frame.index, unseen)}, which was not seen in training ({listing(labels, 10)})."
                )
            values[:, j] = np.where(codes < 0, np.nan, codes)
        _check_values(values[:, j], name, frame.index, blanks)
    return Design(values, names, levels)


def read_given(given: Any, rows: pd.DataFrame) -> Floats:
    """NaN where a row's own time is missing."""
    if isinstance(given, str):
        values = as_numbers(find_column(rows, given, "given"))
    elif np.ndim(given) == 0:
        values = np.full(len(rows), check_times(given, "given")[0])
    elif np.shape(given) == (len(rows),):
        require_same_order(new_rows=rows, given=given)
        values = as_numbers(pd.Series(given, name="given"))
    else:
        raise DataError(
            f"given must be a number, a column name, or one number for each of the {len(rows):,} rows; "
            f"it has the shape {np.shape(given)}."
        )
    if np.isinf(values).any():
        raise DataError(f"given is infinite in {where(rows.index, np.isinf(values))}.")
    return values


def outcome_to_frame(outcome: Outcome) -> pd.DataFrame:
    return pd.DataFrame({"entry": outcome.entry, "exit": outcome.exit, "event": outcome.event.astype(int)})
