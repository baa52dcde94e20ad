"""`dr` written out one subject and one time at a time, to check the fast code against."""

import numpy as np
import pandas as pd

import ltdr_bridge as ltdr
from tests.support import Z

JUST = 1e-6  # below the spacing of the times in the tests that use this


def outcome(entry, exit, event):
    return pd.DataFrame({"entry": entry, "exit": exit, "event": event})


def fit_models(train, censoring, censoring_model, impute):
    event = ltdr.Cox().fit(train[Z], train)
    exits = train.exit - JUST / 2 * train.event
    if censoring == "after_entry":
        lost = outcome(0.0, exits - train.entry, 1 - train.event)
    else:
        lost = outcome(train.entry, exits, 1 - train.event)
    uncensored = censoring_model().fit(train[Z], lost)
    rows = []
    for _, row in train.iterrows():
        z = row[Z].to_frame().T
        if censoring == "before_entry":
            rows.append((row.z1, row.z2, row.entry, row.exit, 1))
        elif not impute and row.event:
            weight = 1 / uncensored.predict_survival(z, row.exit - row.entry - JUST)[0, 0]
            rows.append((row.z1, row.z2, row.entry, row.exit, weight))
        elif impute and row.event:
            rows.append((row.z1, row.z2, row.entry, row.exit, 1))
        elif impute:
            ratio = event.predict_survival(z, event.times_)[0] / event.predict_survival(z, row.exit)[0, 0]
            for share, weight in {0.8: 0.4, 0.45: 0.3, 0.2: 0.2, 0.06: 0.08, 0.01: 0.02}.items():
                rows.append((row.z1, row.z2, row.entry, min(event.times_[ratio <= share], default=99), weight))
    table = pd.DataFrame(rows, columns=[*Z, "entry", "exit", "weight"])
    entry = ltdr.Cox().fit(table[Z], outcome(-table.exit, -table.entry, table.entry > table.entry.min()), table.weight)
    return event, entry, uncensored


def subject_terms(row, models, grid, times, censoring, trim, earliest):
    z = row[Z].to_frame().T
    event, entry, uncensored = (lambda t, m=model: m.predict_survival(z, t)[0] for model in models)
    entries = np.append(earliest, -models[1].times_[::-1])
    masses = np.diff(entry(-entries - JUST), prepend=0)
    factor = uncensored if censoring == "before_entry" else lambda t: np.ones(np.size(t))
    kept = masses * np.minimum(1, event(entries) * factor(entries) / trim)
    weight, passed = 1 / max(event(row.entry)[0] * factor(row.entry)[0], trim), np.zeros(len(times))
    for t in grid[(grid > row.entry) & (grid <= row.exit)]:
        now, before = event([t, t - JUST])
        if censoring == "before_entry":
            observed = entry(-t)[0] * uncensored(t - JUST)[0]
        else:
            observed = masses[entries < t] @ uncensored(t - entries[entries < t] - JUST)
        d = ((t == row.exit and row.event) - (1 - now / before)) / (now * max(observed, trim))
        weight += kept[entries >= t].sum() * d
        passed += d * (t <= times)
    rho = min(1, masses @ (event(entries) * factor(entries)) / trim) / kept.sum()
    return rho * weight, rho * event(times) * (weight - kept.sum() * passed)


def terms(data, times, censoring, censoring_model, impute, folds, trim):
    """W and N for every subject."""
    grid, found = np.unique(data.exit[data.event == 1]), []
    for fold in [None] if folds is None else np.unique(folds):
        train, test = (data, data) if folds is None else (data[folds != fold], data[folds == fold])
        models = fit_models(train, censoring, censoring_model, impute)
        found += [
            subject_terms(row, models, grid, times, censoring, trim, data.entry.min()) for _, row in test.iterrows()
        ]
    return np.array([w for w, _ in found]), np.array([n for _, n in found])
