"""What is refused by name, and how causes meet the other ways of giving an outcome."""

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests import populations as pop
from tests.sampled import METHODS, SURVEY, TIMES, answers, competing, families
from tests.support import close, cohort, quick_fit


class Unweighted(pop.Saturated):
    def fit(self, X, y):
        return super().fit(X, y)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("w", -1, "'w' is negative"),
        ("w", np.nan, "'w' is missing"),
        ("w", np.inf, "'w' is missing or infinite"),
        ("family", np.nan, "cluster 'family' is missing"),
        ("region", np.nan, "stratum 'region' is missing"),
    ],
)
def test_a_bad_cell_of_the_design(column, value, message):
    data = families()
    with pytest.raises(ltdr.DataError, match=message):
        competing(data.assign(**{column: data[column].mask(data.index == 5, value)}), **SURVEY)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "family", "folds": "arm"}, "folds splits a cluster"),
        ({"cluster": "arm", "folds": 3}, "more than the 2 clusters"),
        ({"cluster": "family", "sample_strata": "lonely"}, "stratum 'x' of 'lonely' has only one cluster"),
        ({"cluster": "arm", "by": "arm"}, "one cluster"),
        ({"causes": {"a": 1, "b": [1, 2]}}, "belongs to both 'a' and 'b'"),
        ({"causes": [1, 1]}, "each code once"),
        ({"causes": [1, 7]}, "7"),
        ({"event_value": 1}, "leave event_value out"),
        ({"population": "all"}, "population"),
        *(
            ({f"{role}_model": Unweighted(), option: "region"}, f"The {role} model.*takes no case weights")
            for role in ("event", "entry", "censoring")
            for option in ("sample_weight", "sample_strata")
        ),
    ],
)
def test_options_that_cannot_be_honoured(options, message):
    data = families().assign(lonely=lambda d: np.where(d.family == 3, "x", "y"))
    with pytest.raises(ltdr.DataError, match=message):
        competing(data, **options)


@pytest.mark.parametrize("method", ["dr_published", "ipw_q", "reg_t1", "reg_t2", "cw"])
def test_other_methods_refuse(method):
    for name, value in (SURVEY | {"causes": [1], "population": "enrolled"}).items():
        with pytest.raises(ltdr.DataError, match=f"{method} cannot be used with {name}="):
            quick_fit(families().query("event < 2"), methods=["dr", method], **{name: value})


def test_a_cause_without_events_in_a_group_has_no_incidence_and_says_so():
    data = families()
    data.loc[(data.arm == "b") & (data.event == 2), "event"] = 0
    fit = competing(data, by="arm", methods=METHODS)
    found, alone = fit.groups["b"].incidence(TIMES), quick_fit(data[data.arm == "b"], methods=METHODS)
    close(found[found.cause == 2].estimate, 0)
    close(found[found.cause == 1].estimate, 1 - alone.survival(TIMES).estimate)
    assert "no events of cause 2" in " ".join(fit.groups["b"].warnings)
    close(fit.compare("incidence", 3, ratio=True).query("cause == 2").estimate, 0)
    assert fit.compare("incidence", 3, "b", ratio=True).query("cause == 2").p.isna().all()


def test_a_rare_cause_survives_the_folds_and_replicates_that_lack_it():
    data = families()
    data.loc[(data.exit - 2.5).abs().idxmin(), "event"] = 3
    fit = competing(data, causes=[1, 2, 3], folds=3, bootstrap=10, methods=["dr", "product_limit"])
    dr, plain = fit.incidence([4]).query("cause == 3").estimate
    assert plain / 2 < dr < plain * 2 and "replicates failed" not in " ".join(fit.warnings)
    close(fit.incidence([4]).groupby("method").estimate.sum() + fit.survival([4]).estimate.to_numpy(), 1)


def test_the_cause_is_that_of_a_subjects_last_episode():
    data = families().assign(person=np.arange(400))
    middle = (data.entry + data.exit) / 2
    episodes = pd.concat([data.assign(exit=middle, event=0), data.assign(entry=middle)]).sample(frac=1, random_state=0)
    close(answers(competing(episodes, id="person", **SURVEY)), answers(competing(data, **SURVEY)), 1e-8)
    with pytest.raises(ltdr.DataError, match="'w'"):
        competing(episodes.assign(w=np.arange(1, 801)), id="person", **SURVEY)


def test_copies_of_an_episode_must_agree_on_the_cause():
    data = families().assign(person=np.arange(400))
    with pytest.raises(ltdr.DataError):
        competing(pd.concat([data, data.head(1).assign(event=1)], ignore_index=True), id="person")


def test_causes_after_the_end_of_the_study_are_censored():
    data = families().query("entry < 4.5")
    closed = data.assign(exit=data.exit.clip(upper=4.5), event=data.event * (data.exit <= 4.5))
    close(answers(competing(data, study_end=4.5)), answers(competing(closed)))


def test_blank_and_worded_causes():
    data, causes = families(), {1: "relapse", 2: "death"}
    expected, worded = answers(competing(data)), data.assign(event=data.event.map(causes))
    for table in (worded, worded.astype({"event": "category"})):
        close(answers(competing(table, causes=causes, blank_event="censored")), expected)
    with pytest.raises(ltdr.DataError, match="missing"):
        competing(data.assign(event=data.event.mask(data.index == 5)))


@pytest.mark.parametrize("causes", [[1, 2], ["relapse", "death"], [1, "death"]])
def test_a_labelled_column_answers_to_codes_and_labels(causes, tmp_path):
    data = families().assign(person=np.arange(400))
    labels = {"event": {0: "alive", 1: "relapse", 2: "death"}}
    data.to_stata(tmp_path / "cohort.dta", value_labels=labels, write_index=False)
    found = competing(ltdr.read_cohort(tmp_path / "cohort.dta"), causes=causes, by="arm", id="person")
    close(answers(found), answers(competing(data, by="arm")))


def test_several_censored_codes_point_to_causes():
    def hinted(**options):
        return "causes=" in " ".join(quick_fit(families(), **options).warnings)

    assert hinted(event_value=1) and not hinted(event_value=[1, 2]) and not hinted(causes=[1, 2])
    assert hinted(causes=[1])


def test_poor_overlap_offers_the_enrolled_population():
    def warnings(seed, population):
        rng = np.random.default_rng(seed)
        z = rng.normal(size=4000)  # those who die soonest enter latest
        entry, exit = 6 * rng.random(4000) ** np.exp(-1.5 * z), 3 * rng.weibull(2, 4000) * np.exp(-0.7 * z)
        data = pd.DataFrame({"z1": z, "entry": entry, "exit": exit, "event": 1}).query("entry < exit")
        return " ".join(quick_fit(data, covariates="z1", population=population).warnings)

    unstable = {seed: text for seed in range(3) if "unstable" in (text := warnings(seed, "source"))}
    assert unstable
    for seed, text in unstable.items():
        assert 'population="enrolled"' in text and 'population="enrolled"' not in warnings(seed, "enrolled")


def test_groups_keep_the_relative_scale_of_their_weights():
    data = cohort("two_causes").assign(g=lambda d: d.z2 > 0, w=lambda d: np.where(d.z2 > 0, 30.0, 10.0))
    options = {"event": "event", "causes": [1, 2], "bootstrap": 0}
    fit = ltdr.fit(data, **options, by="g", sample_weight="w", methods="naive")
    close(fit.weights.sort_index(), data.w / data.w.mean())
    close(fit.effective_sample_size, data.w.sum() ** 2 / (data.w**2).sum(), 1e-8)
    assert np.isnan(ltdr.fit(data, **options, population="enrolled").share_truncated)
