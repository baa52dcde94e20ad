"""The time-dependent AUC in the population before truncation."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import design_from_frame
from ..data.outcome import Outcome
from ..errors import DataError, labelled
from ..learners.inputs import as_frame, read_outcome, read_weights, require_same_length, require_same_order
from ..learners.scored import recoded
from ..metrics.auc import auc_of
from ..results.fit import Fit
from ..results.internals import predicting_columns
from ..support.arrays import Floats
from ..support.checks import check_number, check_times
from .fitting import fit
from .incidences import has_causes, incidences
from .judged import given_risks, hazard_between, judged, predictions, split_causes

_RISK, _WEIGHT = "the rank of the risk", "the sampling weight"


def _risks(
    model: Any, frame: pd.DataFrame, X: Any, y: Any, times: Floats, since: float, cause: Hashable | None
) -> tuple[Floats, list[Hashable]]:
    """As (rows, times), with the columns that they depend on."""
    every = [name for name in frame if name not in ("entry", "exit", "event", "id")]
    if (risks := given_risks(model, len(frame))) is not None:
        return np.tile(risks[:, None], len(times)), every
    found = judged(model, X, split_causes(y, cause)[0], None)
    if cause is not None and has_causes(model):
        risks = incidences(model, X, len(frame), found, cause, y).at(times, since)
    elif isinstance(model, Fit):
        risks = 1 - predictions(model, frame, times, since)
    else:
        risks = hazard_between(found, len(frame), since, times)
    if isinstance(model, Fit):
        return risks, predicting_columns(model, frame)
    return risks, [name for name in found.design.names if name in frame] or every


def _adjusted_for(covariates: pd.DataFrame, risks: Floats) -> pd.DataFrame:
    """Blanks are filled with one value, and marked in a column of their own. The risk may know more than the covariates
    do, so it joins them too. Neither is added if it follows from the rest."""
    added, filled = {}, covariates.copy()
    for name, values in zip(covariates, design_from_frame(covariates).values.T, strict=True):
        if (blank := np.isnan(values)).any():
            middle = np.argsort(values)[np.count_nonzero(~blank) // 2]
            filled[name] = covariates[name].iloc[np.where(blank, middle, np.arange(len(blank)))].infer_objects().array
            added[f"{name} is missing"] = 1.0 * blank
    added[_RISK] = pd.Series(risks).rank(pct=True).to_numpy()
    joined = pd.concat((filled.loc[:, (filled.nunique() > 1).to_numpy()], pd.DataFrame(added)), axis=1)
    return joined.drop(columns=list(design_from_frame(joined).numeric().redundant_columns() & set(added)))


def _default_times(rows: Outcome, counted: Any, since: float) -> Floats:
    if not len(exits := rows.exit[counted & (rows.exit > since)]):
        raise DataError("There are no events to score.")
    return np.unique(np.quantile(exits, [0.25, 0.5, 0.75], method="inverted_cdf"))


def auc(
    model: Any, X: Any, y: Any, sample_weight: Any = None, *, times: Any = None, given: float | None = None,
    cause: Hashable | None = None, censoring: str = "after_entry",
) -> pd.DataFrame:  # fmt: skip
    """The chance that somebody who has the event by a time has a higher risk than somebody who does not.

    This is the cumulative/dynamic AUC in the population before truncation. It is built on the terms of `dr`, with Cox
    models of the event and of entry given the model's covariates and its risk.

    Parameters
    ----------
    model : a fitted learner, a `Fit`, or a risk for each row
        A model ranks people by its predicted risk between `given` and each time.
    X, y, sample_weight
        As in `concordance`, with one row for each subject. With a vector of risks or a model that is not ours, every
        column of `X` is adjusted for, so it must hold only covariates. If the model predicts for rows with blanks,
        the adjustment treats a blank as a value of its own.
    times : a number or a list of numbers, optional
        By default the quartiles of the event times.
    given : float, optional
        Only those who are free of the event at this time are compared. It is the `start` of `fit`.
    cause : optional
        The event column of `y` then holds causes, and 0 for the censored. Those who have another cause by the time
        count among those without the event. A model with `predict_incidence` ranks people by that of this cause.
    censoring : "after_entry" or "before_entry"
        As in `fit`.

    Returns
    -------
    DataFrame
        With the columns given, time and auc.

    Examples
    --------
    data = ltdr.simulate("cox", 600, random_state=0).observed
    X, y = data[["z1", "z2"]], data[["entry", "exit", "event"]]
    ltdr.auc(ltdr.Cox().fit(X[:300], y[:300]), X[300:], y[300:], times=[3, 4])
    """
    require_same_order(model=model, X=X, y=y, sample_weight=sample_weight)
    y = recoded(model, y, cause is not None)
    outcome, own = split_causes(y, cause)
    rows, frame = read_outcome(outcome), as_frame(X, len(outcome))
    require_same_length(len(frame), len(rows))
    if rows.n_subjects < len(rows):
        raise DataError("The AUC needs one row for each subject, with covariates that are fixed at time 0.")
    weights = read_weights(sample_weight, len(rows))
    since = float(rows.entry.min()) if given is None else check_number("given", given)
    counted = (rows.event if own is None else own) & (True if weights is None else weights > 0)
    at = _default_times(rows, counted, since) if times is None else check_times(times)
    if not len(at):
        raise DataError("times is empty. Give at least one time.")
    for time in at:
        if not (counted & rows.beyond(since) & ~rows.beyond(time)).any() or not rows.beyond(time).any():
            raise DataError(f"There is no AUC at time {time:g}: it needs events by then, and people followed longer.")
    risks, names = _risks(model, frame, X, y, at, since, cause)

    covariates = _adjusted_for(frame[names].reset_index(drop=True), risks[:, at.argmax()])
    events = 1 * rows.event if own is None else np.where(own, 1, 2 * rows.event)
    table = covariates.assign(entry=rows.entry, exit=rows.exit, event=events, **{_WEIGHT: weights})
    with labelled("The adjustment for entry"):
        terms = fit(
            table, event="event", covariates=list(covariates), causes=[1, 2] if events.max() > 1 else None,
            sample_weight=None if weights is None else _WEIGHT, start=given, censoring=censoring, bootstrap=0,
        )  # fmt: skip
        found = []
        for k, time in enumerate(at):
            values = terms.pseudo_values(time)
            scale = values.get("sample_weight", 1)
            cases = values["N_1"] if "N_1" in values else values["W"] - values["N"]
            shares = ((scale * part).to_numpy() for part in (cases, values["W"] - cases))
            found.append(auc_of(risks[values.index, k], *shares))
    return pd.DataFrame({"given": terms.conditional_on, "time": at, "auc": found})
