"""Rows that are not one person each, and weights of either kind. The values are from R's survival and survey."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from tests.by_hand import COLUMNS
from tests.support import DATA, close, cohort, quick_fit


def case(name):
    return pd.read_csv(DATA / "cases" / f"{name}.csv")


def plain(data, **options):
    return ltdr.fit(data, **{"event": "event", "methods": "product_limit", "bootstrap": 0} | options)


def about(fit, code):
    return " ".join(text for text in fit.warnings if text.endswith(f"[{code}]"))


def at(fit, time):
    return fit.survival(time).loc[0, ["estimate", "se"]].astype(float)


@pytest.mark.parametrize("name", ["id", "woman"])
def test_episodes_under_cluster(name):
    data, options = case("episodes_with_cluster").rename(columns={"id": name}), {"covariates": ["frail"]}
    assert "id=" in about(plain(data, cluster=name, methods="dr", **options), "repeated-subjects")
    close(at(plain(data, id=name, methods="dr", **options), 75).estimate, 0.2178, 5e-4)
    clustered = plain(data, cluster=name)
    assert not about(clustered, "repeated-subjects")
    close(at(clustered, 75), at(plain(data, id=name), 75))


def test_families_are_not_taken_for_episodes():
    data = cohort("whole_units").assign(family=np.arange(300) // 3)
    assert not about(quick_fit(data, cluster="family"), "repeated-subjects")


def test_stacked_copies():
    data = case("stacked_imputations")
    assert "as in a stack" in about(plain(data), "repeated-subjects")
    one = plain(data.query("_Imputation_ == 1"))
    assert not about(one, "repeated-subjects")
    close(at(one, 75), [0.26755, 0.052945], 1e-5)  # survfit(robust = TRUE)


def test_gaps():
    data = case("gaps_in_residence")
    fit = pickle.loads(pickle.dumps(plain(data, id="id")))
    close(at(fit, 75), [0.2984, 0.0424], 5e-5)
    assert fit.n_subjects == data.id.nunique() < len(data)
    close(at(plain(data.sample(frac=1, random_state=0), id="id", bootstrap=400, random_state=0), 75).se, 0.0424, 0.006)
    for methods in ("dr", ["product_limit", "naive"]):
        with pytest.raises(ltdr.DataError, match='Only methods="product_limit" can allow for gaps'):
            plain(data, id="id", methods=methods)


@pytest.mark.parametrize("keyword", ["treatment", "by"])
def test_a_treatment_that_starts_later_is_sent_to_a_landmark_analysis(keyword):
    data = case("treatment_starts_later")
    with pytest.raises(ltdr.DataError, match="immortal time.*landmark analysis"):
        plain(data, id="id", **{keyword: "transplant"})
    # The advice, followed in a larger cohort in which a transplant changes nothing.
    wait, life = np.random.default_rng(0).exponential([[1], [2]], (2, 6000))
    before = pd.DataFrame({"entry": 0.0, "exit": np.minimum(wait, life), "event": life < wait, "transplant": 0})
    after = pd.DataFrame({"entry": wait, "exit": life, "event": True, "transplant": 1})[wait < life]
    data = pd.concat([before, after]).reset_index(names="id")
    then = data.query("entry <= 0.5 < exit").set_index("id").transplant
    landmark = data[data.id.isin(then.index)].assign(transplant=lambda d: d.id.map(then))
    row = plain(landmark, id="id", start=0.5, **{keyword: "transplant"}).survival_difference(1.5).iloc[0]
    assert abs(row.estimate) < 0.045  # three standard errors


def test_counts(ltdr_command):
    data = case("aggregated_counts")
    assert "frequency=" in about(plain(data, sample_weight="count"), "kind-of-weights")
    fit = plain(data, frequency="count")
    assert not fit.warnings and fit.n_subjects == data["count"].sum()
    close(at(fit, 76), [0.455116, 0.010498], 1e-6)  # survfit(robust = TRUE) on the expanded table
    flags = [
        "--event",
        "event",
        "--methods",
        "product_limit",
        "--bootstrap",
        "0",
        "--frequency",
        "count",
        "--times",
        "76",
    ]
    assert "0.4551 0.0105" in ltdr_command("estimate", DATA / "cases" / "aggregated_counts.csv", *flags)[1]
    for bad, message in ((data["count"] / 7, "not a count"), (data["count"] * 10**6, "adds up to")):
        with pytest.raises(ltdr.DataError, match=message):
            plain(data.assign(count=bad), frequency="count")


@pytest.mark.parametrize(
    "options",
    [{"methods": "all", "bootstrap": 5}, {"treatment": "arm", "folds": 3}, {"by": "arm", "cluster": "family"}],
)
def test_a_frequency_is_the_expanded_table(options):
    data = cohort("treated").head(200).assign(k=np.arange(200) % 4, family=np.arange(200) % 31)
    expanded = data.loc[data.index.repeat(data.k)]
    tables = (quick_fit(data, frequency="k", **options).rmst(4), quick_fit(expanded, **options).rmst(4))
    close(*(table[COLUMNS] for table in tables), 0)


def test_stages():
    data = case("two_stage_cluster")
    assert "first stage" in about(plain(data, cluster=["psu", "household"], sample_weight="w"), "cluster-stages")
    close(at(plain(data, cluster="psu", sample_weight="w"), 5).se, 0.062, 0.002)
    assert not about(plain(data, cluster=["psu", "household"], sample_strata="psu"), "cluster-stages")


LONELY = {"cluster": "psu", "sample_strata": "stratum", "sample_weight": "w"}


def test_a_subgroup_cut_from_a_survey():
    data = case("subgroup_lonely_psu")
    with pytest.raises(ltdr.DataError, match="cut from a larger survey.*by=.*weight of 0.*single_cluster="):
        plain(data, **LONELY)
    units = pd.MultiIndex.from_product([data.stratum.unique(), [1, 2]], names=["stratum", "psu"]).to_frame(index=False)
    whole = pd.concat([data, units.assign(entry=50, exit=60, event=0, w=0.0)], ignore_index=True)
    close(at(plain(whole, **LONELY), 75).se, 0.0382, 5e-5)


@pytest.mark.parametrize("rule", ["certainty", "adjust", "average"])
def test_single_clusters_count_as_in_the_survey_package(r, rule):
    """Without truncation or censoring the curve is a weighted mean."""
    from rpy2 import robjects

    data = case("subgroup_lonely_psu").assign(entry=0.0, event=1, z=lambda d: np.sin(d.index))
    robjects.globalenv["cohort"] = ltdr.r.to_r(data)
    expected = robjects.r(f"""local({{
        old <- options(survey.lonely.psu = "{rule}"); on.exit(options(old))
        design <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = cohort, nest = TRUE)
        cox <- survey::svycoxph(survival::Surv(exit, event) ~ z, design)
        c(survey::SE(survey::svymean(~as.numeric(exit > 70), design)), survey::SE(cox))}})""")
    fit = plain(data, **LONELY, single_cluster=rule, methods=["product_limit", "dr"], event_covariates=["z"])
    close(fit.survival(70).se, expected[0], 1e-8)
    close(fit.mean(lambda t: t > 70).se, expected[0], 1e-8)
    close(fit.models["event"][0].coefficients().se, expected[1], 1e-6)
    resampled = plain(data, **LONELY, single_cluster=rule, bootstrap=1500, random_state=0)
    close(at(resampled, 70).se / expected[0], 1, 0.06)  # three Monte Carlo errors


def test_large_whole_weights_are_not_silently_copies():
    data = case("whole_survey_weights")
    X, weights = data[["sex", "z"]], data.v005
    for learner in (ltdr.Cox(), ltdr.SplineCox(), ltdr.RelativeRiskForest(3)):
        with pytest.warns(ltdr.LTDRWarning, match="large whole numbers"):
            learner.fit(X, data, weights)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ltdr.LTDRWarning)
        cox = ltdr.Cox(robust=True).fit(X, data, weights)
        close(cox.coefficients().se, [0.2014, 0.0983], 5e-5)
        close(ltdr.Cox().fit(X, data, weights / weights.mean()).coefficients().se, [0.2014, 0.0983], 5e-5)
        assert ltdr.Cox(robust=False).fit(X, data, weights).coefficients().se.max() < 0.001
        table = ltdr.calibration(cox, X, data, weights, given=60, time=75, groups=1, robust=True)
    close(table[["observed", "lower", "upper"]], [[0.5932, 0.5088, 0.6794]], 5e-5)
    with pytest.warns(ltdr.LTDRWarning, match="robust=True"):
        ltdr.calibration(cox, X, data, weights, given=60, time=75, groups=1)


def test_a_horizon_from_each_persons_own_age():
    data = case("horizon_as_duration")
    fit, rows = plain(data, methods="dr", covariates=["sex"]), pd.DataFrame({"sex": [0, 1], "age": [60, 70]})
    with pytest.warns(ltdr.LTDRWarning, match="Time 10 is before the data.*from_given=True"):
        fit.predict_survival(rows, [10], given="age")
    close(fit.predict_survival(rows, [10], given="age", from_given=True)[10], [0.7651, 0.2056], 5e-5)
    fit = plain(data.assign(event=data.event * (1 + data.index % 2)), methods="dr", covariates=["sex"], causes=[1, 2])
    each = [fit.predict_incidence(rows[k : k + 1], [age + 2, age + 10], age) for k, age in enumerate(rows.age)]
    close(fit.predict_incidence(rows, [2, 10], "age", from_given=True), np.vstack(each))
