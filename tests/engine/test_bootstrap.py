import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.support.streams import stream
from tests.support import EXPECTED, Z, close, cohort, estimates, quick_fit


def resampled(data, seed, number):
    return data.iloc[stream(seed, "bootstrap", number).integers(len(data), size=len(data))]


@pytest.mark.parametrize(("name", "folds"), [("short_follow_up", None), ("early_dropout", "fold")])
def test_a_replicate_is_a_whole_new_fit_to_resampled_rows(name, folds):
    data = cohort(name).assign(fold=np.arange(300) % 3)
    options = {"methods": "all", "censoring": EXPECTED[name]["censoring"], "folds": folds, "monotone": True}
    options["exact"] = True
    draws = np.array([estimates(quick_fit(resampled(data, 7, b), **options)) for b in range(6)])
    fit = quick_fit(data, **options, bootstrap=6, random_state=7, interval="percentile", level=0.8)
    close(estimates(fit, column="se"), draws.std(axis=0, ddof=1), 1e-8)
    close(estimates(fit, column="upper"), np.quantile(draws, 0.9, axis=0), 1e-8)
    normal = quick_fit(data, **options, bootstrap=6, random_state=7, interval="normal")
    lower = np.maximum(estimates(fit) - 1.959963985 * draws.std(axis=0, ddof=1), 0)
    close(estimates(normal, column="lower"), lower, 1e-8)


def test_one_seed_gives_one_result_for_any_number_of_workers():
    def run(**options):
        return quick_fit(cohort(), bootstrap=12, folds=2, **options)

    first = run(random_state=0)
    pd.testing.assert_frame_equal(run(random_state=first.seed, n_jobs=2).survival(), first.survival(), check_exact=True)
    assert not run(random_state=first.seed + 1).survival().equals(first.survival())


def test_a_drawn_seed_is_kept_and_repeats_the_run():
    first = quick_fit(cohort(), bootstrap=3, random_state=None)
    close(quick_fit(cohort(), bootstrap=3, random_state=first.seed).survival(3).se, first.survival(3).se, 0)


class NeedsRow:
    """A Cox model that fails without the row whose exit is `needed`."""

    def __init__(self, needed):
        self.needed = needed

    def fit(self, X, y):
        if not self.needed <= set(y.exit):
            raise ValueError("my row is gone")
        self.cox = ltdr.Cox().fit(X, y)
        self.times_ = self.cox.times_

    def predict_survival(self, X, times):
        return self.cox.predict_survival(X, times)


def test_failed_replicates_are_counted_and_explained():
    data = cohort("uncensored")
    failures = sum(data.exit[0] not in set(resampled(data, 1, b).exit) for b in range(10))
    with pytest.warns(ltdr.LTDRWarning, match=f"{failures} of 10 bootstrap replicates failed.*my row is gone"):
        fit = quick_fit(data, event_model=NeedsRow({data.exit[0]}), bootstrap=10, random_state=1)
    assert fit.n_bootstrap_failed == failures and f"({failures} more failed)" in fit.summary()
    close(estimates(fit), EXPECTED["uncensored"]["dr"], 1e-7)


def test_when_every_replicate_fails_the_influence_curve_takes_over():
    data = cohort("uncensored")
    with pytest.warns(ltdr.LTDRWarning, match="3 of 3 .* from the influence curve instead"):
        fit = quick_fit(data, event_model=NeedsRow(set(data.exit)), bootstrap=3)
    close(estimates(fit, column="se"), EXPECTED["uncensored"]["dr_influence_se"], 1e-7)


def test_defaults_and_progress(capsys):
    assert ltdr.fit(cohort(), event="event", covariates=Z).n_bootstrap == 200
    assert ltdr.fit(cohort(), event="event", covariates=Z, folds=2, random_state=0).n_bootstrap == 0
    assert capsys.readouterr() == ("", "")
    quick_fit(cohort(), bootstrap=3, progress=True)
    assert "Bootstrap" in capsys.readouterr().err


def test_the_users_learner_is_not_fitted():
    learner = ltdr.Cox(ties="breslow")
    fit = quick_fit(cohort(), event_model=learner, entry_model=learner, folds=3)
    assert not hasattr(learner, "coef_") and [m.ties for m in fit.models["entry"]] == ["breslow"] * 3
