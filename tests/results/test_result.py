import pickle

import numpy as np
import pytest

import ltdr_bridge as ltdr
from tests.report.drawn import counts_under
from tests.support import CHANNING, DATA, close, cohort, quick_fit


def test_the_summary_states_what_was_estimated():
    fit = ltdr.fit(ltdr.load_channing(), **CHANNING, bootstrap=10)
    for text in (repr(fit), fit._repr_html_()):
        for part in (
            "451",
            "172",
            "5 invalid",
            "survival to 816",
            f"{fit.share_truncated:.1%}",
            f"{fit.effective_sample_size:.0f}",
            "10 bootstrap",
            "Dropped 5",
            "imputed",
        ):
            assert part in text


def test_labels_stay_text():
    name = "<b>\x1b[2J"
    fit = quick_fit(cohort().rename(columns={"z1": name}), covariates=[name])
    assert "<b>" not in fit._repr_html_() and "&lt;b&gt;" in fit._repr_html_()
    assert "\x1b" not in fit.summary()


def test_the_plot_shows_each_curve_its_interval_and_the_number_at_risk():
    data = cohort()
    fit = quick_fit(data, methods=["dr", "naive"])
    ax = fit.plot()
    assert [text.get_text() for text in ax.get_legend().texts] == ["dr", "naive"] and len(ax.collections) == 2
    close(np.concatenate([line.get_ydata() for line in ax.lines]), fit.survival().estimate)
    assert counts_under(ax)["Number at risk", ""][2] == ((data.entry < 2) & (data.exit >= 2)).sum()
    assert fit.plot(ax) is ax


@pytest.mark.parametrize("model", ["cox", "forest", "weibull"])
def test_a_fit_pickles(model):
    fit = quick_fit(cohort(), event_model=model, folds=2)
    close(pickle.loads(pickle.dumps(fit)).rmst(3).se, fit.rmst(3).se, 0)


def test_fits_pickled_in_format_1_still_open():
    stored = pickle.loads((DATA / "fits_format_1.pickle").read_bytes())
    assert len(stored) == 2
    for fit, values in stored:
        close(fit.rmst(3)[["estimate", "se"]], values, 1e-10)
        assert "Subjects" in fit.summary() and len(fit.diagnostics(draws=100))
