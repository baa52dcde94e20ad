"""Adjusted curves against the textbook estimator, and against whole populations."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from tests import populations as pop
from tests.support import close, estimates, quick_fit

TIMES = np.array([3, 4])
WRONG_EVENT, WRONG_ENTRY = pop.known(pop.WRONG_EVENT), pop.known(pop.WRONG_ENTRY, -1)


def complete(arms=2, n=360):
    """Nobody is truncated or censored. Families span the arms, and their rows are apart."""
    rng = np.random.default_rng(1)
    x, z, family = rng.uniform(-1, 1, n), rng.integers(2, size=n), rng.integers(40, size=n)
    arm = np.argmax(np.outer(x + z - 0.5, np.linspace(0, 1, arms)) + rng.gumbel(size=(n, arms)), axis=1)
    exit = np.ceil(rng.weibull(2, n) * 40 * np.exp(0.3 * x - 0.2 * z + 0.15 * arm)) / 10
    columns = {"exit": exit, "arm": arm, "x": x, "z": z, "family": family, "region": family % 4, "fold": family % 3}
    return pd.DataFrame(columns).assign(entry=0.0, event=1, w=rng.uniform(0.5, 2, n), cause=rng.integers(1, 3, n))


def adjusted(data, **options):
    models = {"covariates": ["z"], "treatment_covariates": ["x", "z"], "event_model": pop.Saturated()}
    return quick_fit(data, **{"treatment": "arm", "trim": 0, **models} | options)


def textbook(data, y, target=None, weighted=False, folds=False, classifier=None):
    """Each arm's augmented inverse-weighted mean of y, and each subject's influence on it."""
    arms, w = np.unique(data.arm), data.w.to_numpy() if weighted else np.ones(len(data))
    y, X, arm, z = np.asarray(y, dtype=float), data[["x", "z"]].to_numpy(), data.arm.to_numpy(), data.z.to_numpy()
    chance, mean = np.empty((2, len(data), len(arms)))
    for test in [data.fold.to_numpy() == k for k in range(3)] if folds else [w > 0]:
        train = ~test if folds else test
        model = classifier or LogisticRegression(C=1e14, solver="newton-cg", tol=1e-12)
        chance[test] = model.fit(X[train], arm[train], sample_weight=w[train]).predict_proba(X[test])
        for a, value in np.ndindex(len(arms), 2):
            cell = train & (arm == a) & (z == value)
            mean[test & (z == value), a] = np.average(y[cell], weights=w[cell])
    tilt, standard = (1, np.ones((len(y), 1))) if target is None else (chance[:, [target]], (arm == target)[:, None])
    terms = (arm[:, None] == arms) * tilt / chance * (y[:, None] - mean) + standard * mean
    estimate = w @ terms / (w @ standard)
    return estimate, w[:, None] * (terms - standard * estimate) / (w @ standard)


def agrees(table, estimate, influence):
    close(table.estimate, estimate, 1e-7)
    close(table.se, np.linalg.norm(influence, axis=0), 1e-7)


def all_agree(fit, estimand, at, estimate, influence, rows=slice(None)):
    agrees(getattr(fit, estimand)(at)[rows], estimate, influence)
    agrees(fit.compare(estimand, at)[rows], estimate[1:] - estimate[0], influence[:, 1:] - influence[:, :1])
    ratio, relative = estimate[:-1] / estimate[-1], influence / estimate
    table, logged = fit.compare(estimand, at, len(estimate) - 1, ratio=True)[rows], relative[:, :-1] - relative[:, -1:]
    agrees(table, ratio, ratio * logged)
    close(table.upper, ratio * np.exp(1.959963985 * np.linalg.norm(logged, axis=0)), 1e-6)


@pytest.mark.parametrize(("arms", "target"), [(2, None), (2, 1), (3, None), (3, 0)])
@pytest.mark.parametrize("folds", [None, "fold"])
def test_complete_data_give_the_textbook_estimator(arms, target, folds):
    data = complete(arms)
    fit = adjusted(data, target=target, folds=folds)
    all_agree(fit, "survival", 3, *textbook(data, data.exit > 3, target, folds=folds))
    all_agree(fit, "rmst", 4, *textbook(data, np.minimum(data.exit, 4), target, folds=folds))


def test_incidence_is_the_textbook_estimator():
    data = complete()
    fit, had = adjusted(data, event="cause", causes=[1, 2], folds="fold"), (data.exit <= 3) & (data.cause == 2)
    all_agree(fit, "incidence", 3, *textbook(data, had, folds=True), slice(1, None, 2))
    all_agree(fit, "time_lost", 3, *textbook(data, had * (3 - data.exit), folds=True), slice(1, None, 2))


def test_quantiles_are_where_the_textbook_curves_cross():
    data = complete()
    times = np.unique(data.exit[data.exit.between(2.5, 5)])
    medians = times[np.argmax([textbook(data, data.exit > time)[0] <= 0.5 for time in times], axis=0)]
    fit = adjusted(data)
    close(fit.quantile().estimate, medians)
    close(fit.compare("quantile", 0.5, ratio=True).estimate, medians[1] / medians[0])
    influences = [textbook(data, data.exit > median)[1][:, arm] for arm, median in enumerate(medians)]
    a, b = fit.quantile().se
    se = np.sqrt(a**2 + b**2 - 2 * a * b * np.corrcoef(influences)[0, 1])
    agrees(fit.compare("quantile", 0.5), medians[1] - medians[0], np.array([[se]]))


@pytest.mark.parametrize("strata", [None, "region"])
@pytest.mark.parametrize("folds", [None, "fold"])
@pytest.mark.parametrize("kept", [True, False])
def test_a_survey_whose_clusters_span_the_arms(strata, folds, kept, monkeypatch):
    if not kept:  # as in a large cohort
        monkeypatch.setattr("ltdr_bridge.estimators.doubly_robust._MOST_KEPT", 0)
    data = complete()
    fit = adjusted(data, sample_weight="w", cluster="family", sample_strata=strata, folds=folds)
    for estimand, y in (("survival", data.exit > 3), ("rmst", np.minimum(data.exit, 3))):
        estimate, influence = textbook(data, y, weighted=True, folds=folds)
        totals = pd.DataFrame(influence).groupby(data.family).sum()
        if strata:
            totals = (totals - totals.groupby(totals.index % 4).transform("mean")) * np.sqrt(10 / 9)
        all_agree(fit, estimand, 3, estimate, totals.to_numpy())


def test_a_classifier_is_fitted_to_the_other_folds_with_the_weights():
    data, tree = complete(), DecisionTreeClassifier(max_depth=2, min_samples_leaf=50, random_state=0)
    fit = adjusted(data, treatment_model=tree, folds="fold", sample_weight="w")
    all_agree(fit, "survival", 3, *textbook(data, data.exit > 3, weighted=True, folds=True, classifier=tree))


@pytest.mark.parametrize("survey", [{}, {"sample_weight": "w", "cluster": "family", "sample_strata": "region"}])
def test_each_replicate_is_the_textbook_estimator_of_one_resample(survey):
    data = complete()
    fit, found = adjusted(data, bootstrap=6, **survey), []
    for number in range(6):
        drawn = fit._views[0].fitted.analysis.resampled(number).whole
        rows = data.set_index("x", drop=False).loc[drawn.sample.designs["treatment"].numeric().values[:, 0]]
        if survey:
            assert pd.Series(drawn.counts).groupby(rows.family.to_numpy()).nunique().eq(1).all()
        found.append(textbook(rows.assign(w=drawn.counts * (rows.w if survey else 1)), rows.exit > 3, weighted=True)[0])
    found = np.array(found)
    close(fit.survival(3).se, found.std(axis=0, ddof=1), 1e-7)
    close(fit.survival_difference(3).se, np.diff(found).std(ddof=1), 1e-7)
    ratio = fit.compare("survival", 3, ratio=True)
    close(ratio.se / ratio.estimate, np.diff(np.log(found)).std(ddof=1), 1e-7)


DESIGNS = {
    "dropout": (("after_entry", "after_entry"), (pop.ENTRY, pop.MOSTLY_AT_ZERO)),
    "before_entry": (("before_entry", "before_entry"), (pop.ENTRY, pop.ENTRY)),
    "trial_from_zero": (("after_entry", "after_entry"), (pop.ENTRY, pop.AT_ZERO)),
    "one_uncensored": (("none", "before_entry"), (pop.ENTRY, pop.ENTRY)),
}


def of_population(design, weighted, event_model, entry_model, **options):
    censoring, entry = DESIGNS[design]
    options |= {"event_model": event_model, "entry_model": entry_model, "censoring": pop.censoring_option(censoring[1])}
    data = pop.seen(pop.two_arms(censoring, entry), not weighted)
    weight = "w" if weighted else None
    return quick_fit(data, treatment="arm", covariates=["z"], causes=[1, 2], trim=0, sample_weight=weight, **options)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("start", "target", "weighted"), [(None, None, False), (1.5, None, True), (2, 1, True)])
def test_either_set_of_models_is_enough(design, start, target, weighted):
    everybody = pop.two_arms(*DESIGNS[design])
    risks = [pop.true_risks(everybody, TIMES, start, target, [cause]) for cause in (1, 2)]
    truth = np.append(1 - sum(risks), np.stack(risks, axis=1))

    def error(event_model, entry_model, propensity):
        fit = of_population(
            design, weighted, event_model, entry_model, start=start, target=target, treatment_covariates=propensity
        )
        return np.abs(np.append(estimates(fit, TIMES), fit.incidence(TIMES).estimate) - truth).max()

    assert error(pop.Saturated(), WRONG_ENTRY, []) < 1e-8
    assert error(WRONG_EVENT, pop.Saturated(), ["z"]) < 1e-8
    assert error(WRONG_EVENT, pop.Saturated(), []) > 1e-3
    assert error(WRONG_EVENT, WRONG_ENTRY, ["z"]) > 1e-3


@pytest.mark.parametrize(("start", "target"), [(None, None), (2, None), (1.5, 0)])
def test_the_enrolled_of_both_arms(start, target):
    everybody = pop.two_arms(*DESIGNS["dropout"])
    enrolled = pop.seen(everybody).query(f"exit > {start or 0}")
    fit = of_population(
        "dropout", True, pop.Saturated(), WRONG_ENTRY, population="enrolled", start=start, target=target
    )
    close(estimates(fit, TIMES), 1 - pop.true_risks(everybody, TIMES, start, target, standard=enrolled).ravel())


@pytest.mark.parametrize("target", [None, 1])
def test_an_arm_with_under_one_percent_of_the_population(target):
    data = complete()
    data["w"] = np.where(data.arm == 1, 0.005, 1)
    fit = adjusted(data, sample_weight="w", target=target)
    all_agree(fit, "survival", 3, *textbook(data, data.exit > 3, target, weighted=True))
