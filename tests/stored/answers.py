"""What a stored fit is asked, both when it is saved and when it is opened again."""

import numpy as np

FACTS = ("n_subjects", "n_events", "n_dropped", "n_before_start", "n_trimmed", "n_bootstrap", "n_bootstrap_failed")
FACTS += ("conditional_on", "share_truncated", "effective_sample_size", "reach", "approximate", "seed")


def answers(fit):
    times = fit.conditional_on + np.array([0.6, 1.5])
    tables = {"survival": fit.survival(), "rmst": fit.rmst(times), "quantile": fit.quantile(0.3)}
    tables["mean"] = fit.mean(lambda t: np.minimum(t, times[1]) ** 2)
    if fit.n_bootstrap or not {"reg_t1", "reg_t2"} & set(fit.methods):
        tables["band"] = fit.band(draws=100)
    if fit.groups:
        tables |= {"survival_difference": fit.survival_difference(times), "rmst_difference": fit.rmst_difference(times)}
    found = {name: table[["estimate", "se", "lower", "upper"]].to_numpy() for name, table in tables.items()}
    return found | {"weights": fit.weights.to_numpy(), "facts": np.array([getattr(fit, name) for name in FACTS], float)}


def predictions(fit, rows):
    fits = fit.groups.values() if fit.groups else [fit]
    return [
        np.concatenate((model.times_, model.predict_survival(rows, [-2.0, 1.0, 2.5]).ravel()))
        for part in fits
        for models in part.models.values()
        for model in models
    ]


def recomputed(fit):
    """What a loaded fit works out afresh from its models and its data."""
    times, found = fit.conditional_on + np.array([1.0, 2.5]), {}
    if fit._options.population == "source":
        found["sensitivity"] = fit.sensitivity(times, [0.5, 2], bootstrap=4)[["estimate", "se"]]
    for name, check in fit.diagnostics(draws=100).items():
        if name.endswith(("trim", "entry_coefficients", "event_coefficients")):
            found[name] = check.table[["coef" if "coef" in check.table else "estimate", "se"]]
    for label, part in (fit.groups or {"": fit}).items():
        found[f"size {label}"] = [[part.effective_sample_size, np.nan_to_num(part.share_truncated)]]
        for name, (model, *_) in part.models.items():
            if hasattr(model, "coefficients"):
                found[f"errors {label} {name}"] = model.coefficients()[["coef", "se"]]
    for estimand, at in (("survival", times), ("rmst", times), ("quantile", 0.3)) if fit.groups else ():
        for ratio in (False, True):
            table = fit.compare(estimand, at, ratio=ratio)
            found[f"{estimand} {ratio}"] = table[["estimate", "se", "lower", "upper", "p"]]
    if fit.groups:
        found["equality"] = fit.equality_test()[["chisq", "df", "p"]]
        found["difference band"] = fit.difference_band(draws=100)[["estimate", "se", "lower", "upper"]]
    return {name: np.asarray(values, dtype=float) for name, values in found.items()}
