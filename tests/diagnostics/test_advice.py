"""Following the remedy of a message, also in a situation that it was not written for."""

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.support import close, cohort, estimates, quick_fit


def message(fit, code):
    return next((text for text in fit.warnings if text.endswith(f"[{code}]")), "")


def test_tied_entries_where_some_of_the_early_entrants_have_left():
    rng, size = np.random.default_rng(0), 3000
    z = rng.normal(size=size)
    exit = rng.exponential(5 * np.exp(-z / 2))
    entry = np.where(rng.random(size) < 0.2 + 0.6 / (1 + np.exp(-2 * z)), 1, 1 + rng.exponential(2, size))
    entry[:25] = rng.random(25) / 2
    data = pd.DataFrame({"entry": entry, "exit": exit, "event": 1, "z": z})[exit > entry]
    assert "drop those who had left" in message(quick_fit(data, covariates=["z"]), "tied-entries")
    followed = quick_fit(data.assign(entry=data.entry.clip(1))[data.exit > 1], covariates=["z"])
    row, hazard = followed.survival(3).iloc[0], np.exp(z / 2) / 5
    assert not followed.warnings
    close(row.estimate, np.exp(-3 * hazard).mean() / np.exp(-hazard).mean(), 3 * row.se)


def test_a_far_value_may_be_a_code_for_missing():
    data = cohort("treated").copy()
    data.loc[data.index[:5], "z1"] = 88
    assert "na_values=" in message(quick_fit(data), "far-values")
    assert not message(quick_fit(data.assign(z1=data.z1.mask(data.z1 == 88)), invalid="drop"), "far-values")


def test_a_dose_separates_the_arms_and_is_to_be_left_out():
    data = cohort("treated")
    data = data.assign(dose=data.arm * (1 + np.arange(len(data)) % 3))
    fit = quick_fit(data, treatment="arm", treatment_covariates=["z1", "z2", "dose"])
    assert "as a dose does, leave it out" in message(fit, "arms-overlap")
    assert not message(quick_fit(data, treatment="arm"), "arms-overlap")


@pytest.mark.parametrize(("labels", "omitted"), [(["a", "b", "c"], "'c'"), ([1, 2, 3], "3")])
def test_levels_must_list_every_category(labels, omitted):
    data = cohort("treated")
    data = data.assign(g=np.resize(labels, len(data)))
    with pytest.raises(ltdr.DataError, match=f"levels omits {omitted}, which would be pooled"):
        quick_fit(data, covariates=f"z1 + C(g, levels={labels[:2]})")
    fits = [quick_fit(data, covariates=f"z1 + {term}") for term in (f"C(g, levels={labels[::-1]})", "C(g)")]
    close(*(estimates(fit, [2, 3]) for fit in fits), 1e-7)


def test_more_covariates_than_rows():
    data = cohort("treated").head(60).reset_index(drop=True)
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 80))).add_prefix("gene")
    with pytest.raises(ltdr.DataError, match=r"80 terms, but only \d+ rows.*penalty") as caught:
        quick_fit(data.join(wide), covariates=list(wide))
    assert len(str(caught.value)) < 250
    models = {f"{role}_model": ltdr.Cox(penalty=50) for role in ("event", "entry")}
    assert 0 < quick_fit(data.join(wide), covariates=list(wide), **models).survival(3).estimate[0] < 1
    wide = wide.iloc[:, :20].assign(total=lambda own: own.sum(axis=1))
    with pytest.raises(ltdr.DataError, match="'gene4' and 15 more in"):
        quick_fit(data.join(wide), covariates=list(wide))


def test_a_covariate_that_fixes_entry_must_stay_if_it_affects_the_hazard():
    rng, size = np.random.default_rng(0), 3000
    z = rng.normal(size=size)
    exit, entry = rng.exponential(5 * np.exp(-0.7 * z)), np.maximum(1.5 - z + 0.15 * rng.normal(size=size), 0)
    data = pd.DataFrame({"entry": entry, "exit": exit, "event": 1, "z": z})[exit > entry]
    kept, left_out = (quick_fit(data, covariates=own) for own in (["z"], []))
    assert "only if it does not affect the hazard" in message(kept, "poor-overlap")
    close(kept.survival(3).estimate, (exit > 3).mean(), 0.05)
    assert left_out.survival(3).estimate[0] < (exit > 3).mean() - 0.15
