import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ltdr_bridge as ltdr
from ltdr_bridge.results.internals import views_of
from ltdr_bridge.simulation.draw import simulate
from tests.support import CHANNING, close, cohort, quick_fit, random_cohort


def tau_table(data, strata=None, **options):
    fit = quick_fit(data, covariates=None, methods="product_limit", **options)
    return fit.diagnostics(strata)["quasi_independence"].table.set_index("group")[["tau", "se", "p"]]


def test_kendall_matches_transurv_on_channing():
    table = tau_table(ltdr.load_channing(), "sex", event="died", invalid="drop")
    close(table.loc[["all", "sex = Male"]], [[0.084966, 0.047613, 0.074339], [0.196678, 0.095805, 0.040083]], 1e-6)


def test_kendall_matches_transurv_on_cns(cns):
    close(tau_table(cns, entry="PFS", exit="OS", event="death").loc["all"], [0.018001, 0.080027, 0.822027], 1e-6)


@given(st.integers(0, 10**6), st.booleans())
def test_kendall_matches_a_loop_over_pairs(seed, tied):
    data = random_cohort(seed, 30, tied)
    signs = {}
    for a, b in itertools.combinations(data.itertuples(), 2):
        first = min(a.exit, b.exit)
        if max(a.entry, b.entry) <= first and any(row.event and row.exit == first for row in (a, b)):
            signs[a.Index, b.Index] = np.sign((a.entry - b.entry) * (a.exit - b.exit))
    table = tau_table(data, "z2")
    close(table.tau["all"], np.mean(list(signs.values())))
    close(table.tau["within strata"], np.mean([sign for (i, j), sign in signs.items() if data.z2[i] == data.z2[j]]))


def test_overlap_is_the_papers_three_probabilities():
    data = cohort()
    fit, seen = quick_fit(data), data[data.event == 1]
    event, entry, lost = (fit.models[name][0] for name in ("event", "entry", "censoring"))
    etas = [
        np.maximum(
            event.predict_survival(seen, seen.entry.max())[:, 0], np.diag(event.predict_survival(seen, seen.exit))
        ),
        np.diag(entry.predict_survival(seen, -np.maximum(seen.entry, seen.exit.min()) - 1e-6)),
        lost.predict_survival(None, seen.exit - seen.entry - 1e-6)[0],
    ]
    close(fit.diagnostics()["overlap"].table[["min", "median"]], np.quantile(etas, [0, 0.5], axis=1).T)


def test_influence_is_about_the_change_from_leaving_a_row_out():
    data = cohort().set_axis([f"p{k}" for k in range(300)])
    fit = quick_fit(data, methods="product_limit")
    row, limit = fit.diagnostics()["influence"].table.iloc[0], views_of(fit)[0].fitted.default_times[-1]
    change = quick_fit(data.drop(row.row), methods="product_limit").rmst(limit).estimate - fit.rmst(limit).estimate
    assert data.exit[row.row] == row.exit and change[0] == pytest.approx(row.rmst_change, rel=0.1)


def test_a_planted_violation_is_flagged_and_a_sound_model_is_not():
    def flagged(design):
        checks = quick_fit(simulate(design, 2000, 0).observed, random_state=0).diagnostics(draws=200)
        return {
            name
            for name, check in checks.items()
            if check.flagged and check.table.get("p") is not None and check.table.p.iloc[-1] < 0.01
        }

    assert flagged("scenario5") >= {"event_residuals", "event_schoenfeld"}
    assert not {name for name in flagged("scenario1") if name != "quasi_independence"}


@pytest.mark.parametrize(
    "options",
    [
        {"methods": "all", "censoring": "before_entry"},
        {"methods": "naive"},
        {"methods": "reg_t1"},
        {"covariates": None},
        {"event_model": "forest", "folds": 2},
        {"event_model": ltdr.Cox(strata="z2"), "covariates": "bs(z1, df=4)"},
        {"backend": "lifelines"},
        {"event": None},
    ],
)
def test_every_check_has_a_table_a_reading_and_a_plot(options):
    checks = quick_fit(cohort("short_follow_up"), **options).diagnostics(draws=100)
    assert {"quasi_independence", "weights", "at_risk", "follow_up"} <= set(checks)
    for check, ax in zip(checks.values(), checks.plot().axes, strict=True):
        assert len(check.table) and check.reading.endswith(".") and "nan" not in check.reading and ax.has_data()


def test_the_command(ltdr_command, tmp_path):
    status, out, _ = ltdr_command(
        "diagnose", "--example", "channing", "--format", "json", "--seed", 1, "--plot", tmp_path / "a.pdf"
    )
    expected = ltdr.fit(ltdr.load_channing(), **CHANNING, bootstrap=0, random_state=1).diagnostics()
    assert status == 0 and (tmp_path / "a.pdf").exists()
    close(
        [row["p"] for row in json.loads(out)["checks"]["event_residuals"]["table"]], expected["event_residuals"].table.p
    )
