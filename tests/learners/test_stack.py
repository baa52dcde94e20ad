"""The stack: its weights against known mixtures, its curves, and its place in a fit."""

import json

import numpy as np
import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge.cli import main
from tests.support import Fixed, Z, close, cohort, estimates, quick_fit

Y = ["entry", "exit", "event"]
SMALL = ltdr.Stack(["cox", "product_limit"], folds=2)


def hazards(z, times):
    """Two cumulative hazards, which differ both in who is at risk and in when."""
    z = np.asarray(z)[:, None]
    return np.exp(z) * times, np.exp(-z) * times**2 / 2


def mixture(share, step, n=30000):
    """The true hazard is `share` of the first and the rest of the second. Times are multiples of `step`."""
    rng = np.random.default_rng(0)
    z = rng.choice([-1.0, 0.0, 1.0], n)
    a, b = share * np.exp(z), (1 - share) * np.exp(-z) / 2
    budget = rng.exponential(size=n)
    time = np.ceil(2 * budget / (a + np.sqrt(a**2 + 4 * b * budget)) / step)
    entry = np.floor(rng.exponential(np.exp(-z)) / step)
    end = np.minimum(entry + np.ceil(rng.uniform(0.5, 2, n) / step), round(4 / step))
    data = pd.DataFrame({"entry": entry * step, "exit": np.minimum(time, end) * step, "event": time <= end, "z": z})
    return data[data.entry < data.exit].reset_index(drop=True)


def known(step):
    jumps = step * np.arange(1, round(4 / step) + 1)

    def curve(which):
        return lambda X, times: np.exp(-hazards(X.z, np.floor(times / step + 1e-6) * step)[which])

    return ltdr.Stack([Fixed(jumps, curve(0)), Fixed(jumps, curve(1))], folds=2, random_state=0)


@pytest.mark.parametrize("step", [0.01, 0.5])
@pytest.mark.parametrize("share", [0, 0.3, 0.8])
def test_the_weights_are_those_of_the_true_mixture_under_delayed_entry_and_ties(share, step):
    data = mixture(share, step)
    close(list(known(step).fit(data[["z"]], data[Y]).weights_.values()), [share, 1 - share], 0.02)


def test_case_weights_undo_sampling_that_depends_on_the_outcome():
    data = mixture(0.3, 0.01, 60000)
    chance = np.where(data.event & (data.z > 0), 0.3, 1)
    kept = np.random.default_rng(1).random(len(data)) < chance
    weighted, plain = (known(0.01).fit(data[kept][["z"]], data[kept][Y], w) for w in (1 / chance[kept], None))
    assert abs(next(iter(weighted.weights_.values())) - 0.3) < 0.02
    assert next(iter(plain.weights_.values())) < 0.2


def test_its_hazard_is_the_weighted_mean_of_those_of_its_learners():
    data = ltdr.simulate("scenario6", 400, 0).observed
    stack, times = ltdr.Stack(["cox", "spline", "forest"], random_state=0).fit(data[Z], data[Y]), [5.5, 6, 7]
    parts = [stack.learners_[name].predict_survival(data[Z], times) ** w for name, w in stack.weights_.items()]
    assert sum(w > 0 for w in stack.weights_.values()) > 1 and sum(stack.weights_.values()) == pytest.approx(1)
    close(stack.predict_survival(data[Z], times), np.prod(parts, axis=0), 1e-9)
    assert stack.losses_["stack"] == min(stack.losses_.values())


class Memory:
    """Knows the exit of each row that it was fitted to, and gives any other row a hazard of 5."""

    def fit(self, X, y, sample_weight=None):
        self.exits, self.times_ = dict(zip(X.z1, y.exit, strict=True)), np.unique(y.exit)
        return self

    def predict_survival(self, X, times):
        return np.array([np.exp(-5.0 * (times >= self.exits[z] if z in self.exits else times)) for z in X.z1])


def test_a_learner_that_memorises_is_judged_on_rows_that_it_has_not_seen():
    data = ltdr.simulate("cox", 300, 0).observed
    assert ltdr.Stack(["cox", Memory()], random_state=0).fit(data[Z], data[Y]).weights_["cox"] > 0.95


def test_the_families_of_a_clustered_fit_are_held_out_whole():
    data = ltdr.simulate("cox", 150, 0).observed.rename_axis("family").reset_index()
    stack = ltdr.Stack(["cox", Memory()])
    models = quick_fit(pd.concat([data] * 4, ignore_index=True), event_model=stack, folds=None, cluster="family").models
    assert models["event"][0].weights_["cox"] > 0.95


@pytest.mark.parametrize("role", ["event", "entry", "censoring"])
def test_a_stack_of_one_learner_is_that_learner_in_any_role(role):
    data = cohort().assign(z1=lambda d: d.z1.round())  # so that no fold has a value outside the others' range
    options = {"folds": 3, "bootstrap": 4, "exact": True}
    stacked, plain = (quick_fit(data, **{f"{role}_model": m}, **options) for m in (ltdr.Stack(["cox"]), "cox"))
    for column in ("estimate", "se"):
        close(estimates(stacked, column=column), estimates(plain, column=column), 1e-6)


def test_it_keeps_the_strata_of_its_learners():
    data, inner = cohort(), ltdr.Cox(strata="z2")
    stacked, plain = (quick_fit(data, event_model=m, folds=None) for m in (ltdr.Stack([inner]), inner))
    close(estimates(stacked), estimates(plain), 1e-9)


def test_it_removes_the_bias_that_cox_models_leave():
    rng, n = np.random.default_rng(0), 12000
    z = rng.uniform(-1, 1, n)
    time, entry = rng.exponential(np.exp(1 - 2 * z**2)), rng.exponential(np.exp(1 - 4 * z**2)) * (rng.random(n) < 0.8)
    end = entry + rng.exponential(8 * np.exp(-2 * z**2))
    data = pd.DataFrame({"entry": entry, "exit": np.minimum(time, end), "event": time < end, "z": z})[entry < time]
    truth = np.exp(-1.5 * np.exp(2 * np.linspace(-1, 1, 2001) ** 2 - 1)).mean()

    def error(model):
        """With hardly any trim, since the people whom it restores would rest on the entry model's far tail."""
        roles = dict.fromkeys(["event_model", "entry_model"], model)
        return estimates(quick_fit(data, covariates=["z"], folds=2, trim=1e-4, **roles), [1.5])[0] - truth

    assert abs(error("stack")) < 0.015 and abs(error("cox")) > 0.04


def test_one_seed_gives_one_result_with_any_number_of_jobs_and_no_replicate_fails():
    stack = ltdr.Stack(["cox", "spline", ltdr.RelativeRiskForest(10)], folds=2)
    one, two = (quick_fit(cohort(), event_model=stack, bootstrap=4, n_jobs=jobs) for jobs in (1, 2))
    assert one.survival().equals(two.survival()) and one.n_bootstrap_failed == 0


def test_it_is_cross_fitted_and_the_summary_has_each_causes_mean_weights():
    data = cohort("short_follow_up").assign(cause=lambda d: d.event * (1 + (d.index % 2)))
    fit = quick_fit(data, event="cause", causes={"a": 1, "b": 2}, event_model=SMALL)
    for cause in "ab":
        cox = np.mean([model.weights_["cox"] for model in fit.models[f"event/{cause}"]])
        (line,) = (line for line in fit.summary().splitlines() if f"Stack weights, event {cause!r}" in line)
        assert len(fit.models[f"event/{cause}"]) == 10 and line.endswith(f"cox {cox:.2f}, product_limit {1 - cox:.2f}")


def test_the_command_gives_the_weights_in_json_and_the_report(tmp_path, capsys):
    cohort().to_csv(path := tmp_path / "a.csv", index=False)
    flags = [
        "--event",
        "event",
        "--covariates",
        "z1,z2",
        "--entry-model",
        "stack",
        "--folds",
        "2",
        "--seed",
        "0",
        "--format",
        "json",
        "--report",
    ]
    assert not main(["estimate", str(path), *flags, str(tmp_path / "a.html")])
    found, models = (
        json.loads(capsys.readouterr().out),
        quick_fit(cohort(), entry_model="stack", folds=2).models["entry"],
    )
    assert found["stack_weights"] == {"entry": pytest.approx(dict(pd.DataFrame([m.weights_ for m in models]).mean()))}
    assert "Stack weights, entry" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_a_failed_check_of_a_cox_model_suggests_it():
    finding = quick_fit(ltdr.simulate("scenario5", 1500, 0).observed).diagnostics(draws=100)["event_schoenfeld"]
    assert finding.flagged and 'event_model="stack"' in finding.reading


def test_with_one_event_the_weights_are_equal_and_it_says_so():
    data = cohort().assign(event=lambda d: d.index == 0)
    with pytest.warns(ltdr.LTDRWarning, match="too few events"):
        stack = ltdr.Stack(["spline", "product_limit"]).fit(data[Z], data[Y])
    assert stack.weights_ == {"spline": 0.5, "product_limit": 0.5}


@pytest.mark.parametrize(
    ("stack", "message"),
    [
        (ltdr.Stack("cox"), "needs a list"),
        (ltdr.Stack([]), "needs a list"),
        (ltdr.Stack(["cox", "weibull"]), "not 'weibull'"),
        (ltdr.Stack([ltdr.Cox]), "not a class"),
        (ltdr.Stack(["cox"], folds=1), "folds"),
        (ltdr.Stack([ltdr.SplineCox(penalty=-1)]), r"In the stack, SplineCox\(penalty=-1\)"),
    ],
)
def test_bad_settings_are_named(stack, message):
    with pytest.raises(ltdr.DataError, match=message):
        quick_fit(cohort(), event_model=stack)


@pytest.mark.parametrize("name", ["spline", "stack"])
def test_the_cross_check_says_that_r_has_no_such_model(name):
    with pytest.raises(ltdr.DataError, match="no counterpart"):
        ltdr.crosscheck(cohort(), event="event", covariates=Z, event_model=name)


@pytest.mark.parametrize("rows", [150, 1200])
def test_a_forest_gains_nothing_from_noise_out_of_bag_or_from_copies_of_a_subject(rows):
    gains = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        people = pd.DataFrame(rng.normal(size=(150, 3)), columns=list("abc")).assign(exit=rng.exponential(size=150))
        data = people.sample(rows, replace=rows > 150, random_state=seed, ignore_index=True).assign(entry=0.0, event=1)
        losses = ltdr.Stack(["product_limit", "forest"], random_state=0).fit(data[list("abc")], data[Y]).losses_
        gains.append(losses["product_limit"] - losses["forest"])
    assert -0.3 < np.mean(gains) < 0


def test_rows_that_agree_by_chance_are_not_copies():
    data = mixture(0.3, 0.02, 3000)
    assert data.duplicated(["z", "exit", "event"]).mean() > 0.5
    found, apart = (
        ltdr.Stack(["cox", "product_limit"], random_state=0).fit(data[["z"]], y).losses_
        for y in (data[Y], data[Y].assign(id=data.index))
    )
    assert found == pytest.approx(apart, abs=1e-12)


def test_a_failure_in_the_cross_validation_says_so():
    data = cohort().assign(site=lambda d: np.where(np.arange(len(d)) == d.event.argmax(), "rare", "common"))
    with pytest.raises(ltdr.DataError, match=r"refits .* to parts of the rows.*'rare'"):
        ltdr.Stack([ltdr.Cox(strata="site"), "product_limit"]).fit(data[[*Z, "site"]], data[Y])


def test_a_warning_names_the_cause_that_it_is_about():
    data = cohort().assign(event=lambda d: d.event * (1 + (np.arange(len(d)) == d.event.argmax())))
    with pytest.warns(ltdr.LTDRWarning) as caught:
        ltdr.fit(data, event="event", causes=[1, 2], covariates=Z, event_model=SMALL, folds=None, bootstrap=0)
    assert any(str(w.message).startswith("The event model of the 2nd cause: There are too few") for w in caught)
