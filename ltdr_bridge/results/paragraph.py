"""A paragraph for a paper's methods, written from what a fit did."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..engine.fitted import Fitted
from ..intake.flow import REGROUPED
from ..learners.base import BaseLearner
from ..nuisance.plan import role_of
from .adjustment import is_adjusted, unadjusted
from .facts import mean_over_imputations, replicates_of, share_restored, share_truncated
from .imputed import imputed_columns
from .model_terms import model_columns
from .naming import cause_item, origin_of
from .record import flow, made_with
from .views import View

_REFERENCES = {
    "paper": "Wang Y, Ying A, Xu R. Doubly robust estimation under covariate-induced dependent left truncation. "
    "arXiv:2208.06836.",
    "effects": "Wang Y, Ying A, Xu R. arXiv:2411.18879.",
    "forest": "Yao W, Frydman H, Larocque D, Simonoff JS. Ensemble methods for survival function estimation with "
    "time-varying covariates. 2022. doi:10.1177/09622802221111549.",
}
_ESTIMATORS = {
    "dr": "a doubly robust estimator for covariate-dependent left truncation, which extends that of {} to tied times "
    "and limited follow-up",
    "dr_published": "the doubly robust estimator of {}",
    "ipw_q": "the inverse probability weighted estimator of {}",
    "reg_t1": "the first regression estimator of {}",
    "reg_t2": "the second regression estimator of {}",
    "cw": "an estimator that weights by the inverse of the chance of entering before the exit",
    "product_limit": "the {1} estimator with delayed entry",
    "naive": "the {1} estimator that ignores delayed entry",
}
_LEARNERS = {
    "Cox": "a Cox model",
    "ProductLimit": "a product-limit curve",
    "SplineCox": "a hazard model with splines",
    "RelativeRiskForest": "a relative risk forest",
    "ConditionalInferenceForest": "a conditional inference forest",
    "Stack": "a stacked ensemble",
}
_FITTERS = {
    "CoxPHFitter": "a Cox model",
    "KaplanMeierFitter": "a product-limit curve",
    "WeibullAFTFitter": "a Weibull model",
    "LogNormalAFTFitter": "a log-normal model",
    "LogLogisticAFTFitter": "a log-logistic model",
}
_POOLED = "Estimates were pooled by Rubin's rules."
_TIMES = {"event": "the event time", "entry": "the entry time", "censoring": "censoring"}


def _and(items: Iterable[object]) -> str:
    *rest, last = map(str, items)
    return f"{', '.join(rest)} and {last}" if rest else last


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


class _Paragraph:
    """Each method gives a few sentences, or none."""

    def __init__(self, views: Sequence[View], record: Mapping[str, Any], unlabelled: int, seed: int) -> None:
        self.views, self.first, self.options = views, views[0].fitted, views[0].fitted.options
        self.flow, self.software, self.seed = flow(views, record, unlabelled), made_with(views, record), seed
        self.lead = self.first.estimation.methods[0]
        self.cited: list[str] = []

    def cite(self, name: str) -> str:
        self.cited += [name] * (name not in self.cited)
        return f"[{self.cited.index(name) + 1}]"

    def by_group(self, sentence: Callable[[View], str]) -> str:
        """Once if the groups agree, and else for each set of groups that do."""
        found: dict[str, list[str]] = {}
        for view in self.views:
            found.setdefault(sentence(view), []).append(view.title)
        if len(found) == 1:
            return _capital(next(iter(found)))
        return " ".join(f"For {'; '.join(titles)}, {text}" for text, titles in found.items() if text)

    def subjects(self) -> str:
        first, *steps, last = self.flow.itertuples()
        events = sum(int(view.followed.event.sum()) for view in self.views)
        text = f"The analysis included {last.remaining:,} subjects with {events:,} events"
        text += f", from {first.remaining:,} records." if steps else "."
        left_out = [row for row in steps if row.step not in REGROUPED]
        reasons = "; ".join(f"{row.step[0].lower()}{row.step[1:]} ({-row.change:,})" for row in left_out)
        return text + f" The reasons for exclusion were: {reasons}." * bool(reasons)

    def _method(self, name: str) -> str:
        text, classic = _ESTIMATORS.get(name), "Aalen-Johansen" if self.options.causes else "Kaplan-Meier"
        if text is None:
            return f"the method {name}"
        return text.format("Wang, Ying and Xu " + self.cite("paper") if "{}" in text else "", classic)

    def estimator(self) -> str:
        causes, by = [cause_item(cause).title for cause in self.options.cause_names], self.options.group_columns
        text = f"The cumulative incidence of {_and(causes)} was estimated" if causes else "Survival was estimated"
        if by and self.views[0].title and (self.views[0].subgroup or not self.first.analysis.treated):
            text += f", separately by {_and(by)},"
        lead, *others = map(self._method, self.first.methods)
        text += f" with {lead}." + (f" For comparison we used {_and(others)}." if others else "")
        text += f" The estimates are for people who were free of the event at {origin_of(self.views)}."
        if self.options.automatic_start:
            text += " That time was chosen from the data, as the earliest with enough subjects at risk."
        if eventless := [view.title or "this group" for view in self.views if view.fitted.estimation.eventless]:
            text += f" There were no events in {_and(eventless)}, so nothing was modelled there."
        if self.lead.name == "naive" or self.first.analysis.treated or len(eventless) == len(self.views):
            return text
        if self.options.population == "enrolled":
            return text + " They describe people with the covariates of those who enrolled." * bool(self.lead.models)
        share = mean_over_imputations(self.views, share_truncated)
        shown = "over 99%" if share > 0.99 else f"an estimated {share:.0%}"
        return f"{text} They describe the source population, of which {shown} were missed because of truncation."

    def _learner(self, learner: BaseLearner) -> str:
        given = learner.as_given()
        if type(given).__name__ == "Lifelines":
            name = type(given.fitter).__name__
            return f"{_FITTERS.get(name, 'the model ' + name)} (lifelines)"
        name, settings = type(given).__name__, " ".join(repr(given).split()).partition("(")[2][:-1]
        if name not in _LEARNERS or not type(given).__module__.startswith("ltdr_bridge"):
            return f"the model {name}"
        if name == "Stack" and "learners=" not in settings:
            return (
                "a stacked ensemble of a Cox model, a spline model and a relative risk forest "
                + self.cite("forest")
                + f" ({settings})" * bool(settings)
            )
        notes = "; ".join(filter(None, [settings, learner.r_package and f"R package {learner.r_package}"]))
        return _LEARNERS[name] + (f" {self.cite('forest')}" if "Forest" in name else "") + f" ({notes})" * bool(notes)

    def _terms(self, fitted: Fitted, role: str) -> str:
        if not fitted.cohort.sample.designs[role].names:
            return " without covariates"
        own = model_columns(fitted, role)
        if own.formula is not None:
            return f" on {own.formula.strip()}"
        return f" on {_and(fitted.cohort.sample.designs[role].names)}"

    def _models(self, view: View) -> str:
        fitted, plan, parts = view.fitted, view.fitted.estimation.plan, dict[str, list[str]]()
        learners = {role_of(name): learner for name, learner in plan.learners.items()}
        for role, learner in ((role, learners[role]) for role in _TIMES if role in learners):
            words = self._learner(learner) + (self._terms(fitted, role) if learner.uses_covariates else "")
            if role == "censoring" and plan.entry_groups:
                words += f", within {len(plan.entry_groups) + 1} groups of entry time"
            parts.setdefault(words, []).append("each cause" if role == "event" and view.competing else _TIMES[role])
        if not parts:
            return ""
        text = (
            "for the comparison, " * (not self.lead.models)
            + "we modelled "
            + "; ".join(f"{_and(times)} by {words}" for words, times in parts.items())
            + "."
        )
        if fitted.estimation.folds is not None:
            text = f"{text[:-1]}. The models were cross-fitted in {len(fitted.folds)} folds."
        return text

    def _imputed_exits(self, view: View) -> str:
        is_so = view.fitted.estimation.plan.impute and self.options.population != "enrolled"
        return "the entry model was fitted with censored event times imputed from the event model." * is_so

    def models(self) -> str:
        text = f"{self.by_group(self._models)} {self.by_group(self._imputed_exits)}".strip()
        used = (own.trim for view in self.views for own in view.fitted.estimates.values())
        trims = sorted({f"{trim:.2g}" for trim in used if trim and trim > 1e-20}, key=float)
        if trims:
            bound = trims[0] if len(trims) == 1 else f"values from {trims[0]} to {trims[-1]}"
            text += f" Probabilities that serve as divisors were bounded below at {bound}."
        if (restored := mean_over_imputations(self.views, share_restored)) >= 0.01:
            text += f" An estimated {restored:.0%} of the population had almost no chance of entering in time, and "
            text += "were counted through the entry model."
        return text

    def treatment(self) -> str:
        analysis = self.first.analysis
        if not analysis.treated:
            return ""
        if not is_adjusted(self.first):
            return f"The treatment groups ({analysis.name}) were compared without adjustment for confounding."
        model = "logistic regression" if isinstance(analysis.classifier, str) else type(analysis.classifier).__name__
        who = (
            "all the groups"
            if analysis.target is None
            else f"the group {analysis.name} = {analysis.labels[analysis.target]}"
        )
        how = "inverse probability weighting"
        how = f"augmented {how} {self.cite('effects')}" if self.lead.name == "dr" else how
        others = unadjusted(self.first)
        return (
            f"Each treatment group ({analysis.name}) was fitted on its own, and its curve was standardised to the "
            f"population of {who} by {how}, with propensities from {model}{self._terms(self.first, 'treatment')}."
        ) + (f" That does not apply to {_and(map(self._method, others))}." if others else "")

    def assumptions(self) -> str:
        given = any(view.fitted.cohort.sample.designs[role].names for view in self.views for role in self.lead.models)
        found = ["that entry is unrelated to the event time"]
        if given:
            found = [
                "that entry is independent of the event time given the covariates",
                "that the covariates were fixed at time 0",
                "that everybody had some chance of being observed",
            ]
        if self.first.methods[0] == "naive":
            found = ["that nobody was missed for having had the event before entry"]
        if self.options.population == "enrolled" and given:
            found.append("that the event model is about right")
        if any(view.fitted.cohort.sample.censoring is not None for view in self.views):
            when = "could occur only after entry" if self.options.censoring == "after_entry" else "could precede entry"
            found.append(f"that censoring is uninformative{f' and {when}' * given}")
        if self.first.analysis.treated and is_adjusted(self.first):
            found.append(
                "that the treatment was fixed at time 0, could have been given to anybody, and has no unmeasured "
                "confounder"
            )
        return (
            f"The analysis assumes {_and(found) if len(found) < 3 else '; '.join(found[:-1]) + '; and ' + found[-1]}."
        )

    def imputation(self) -> str:
        if not self.views[0].others:
            return ""
        followed = np.concatenate(
            [own.sample.outcome.beyond(own.start) for own in (v.fitted.cohort for v in self.views)]
        )
        counts = [f"{name} ({(rows & followed).sum():,})" for name, rows, _ in imputed_columns(self.views)]
        m = len(self.views[0].every)
        if self.first.cohort.imputed is None:
            return f"Missing covariates had been imputed {m} times beforehand. {_POOLED}"
        return (
            f"Missing values{' of ' + _and(counts) if counts else ''} were assumed to be missing at random, and were "
            f"imputed {m} times by chained equations that included the outcome and the entry time. {_POOLED}"
        )

    def _intervals(self, view: View) -> str:
        (asked, failed), options, resampled = replicates_of(view), self.options, view.fitted.bootstrap
        has_t = bool(view.others) or (resampled is not None and view.fitted.resampled and resampled.few)
        if view.fitted.estimation.eventless or not (view.fitted.resampled or view.fitted.lead.has_errors):
            return "no confidence intervals were computed."
        source = f"{asked - failed:,} bootstrap replicates" if view.fitted.resampled else "the influence curve"
        source += f" ({failed:,} more failed)" * bool(failed and view.fitted.resampled)
        if options.interval == "percentile" and view.fitted.resampled:
            return f"the {100 * options.level:g}% confidence intervals are percentile intervals from {source}."
        kind = ("t" if has_t else "Wald") + " intervals" + " on the logit scale" * (options.interval == "logit")
        return f"the {100 * options.level:g}% confidence intervals are {kind}, with standard errors from {source}."

    def uncertainty(self) -> str:
        options, design = self.options, []
        if options.sample_weight is not None:
            design.append(f"sampling weights ({options.sample_weight})")
        if options.cluster is not None:
            design.append(
                f"clusters ({_and(options.cluster) if isinstance(options.cluster, tuple) else options.cluster})"
            )
        if options.sample_strata is not None:
            design.append(f"sampling strata ({options.sample_strata})")
        text = f"The analysis allowed for {_and(design)}. " if design else ""
        text += self.by_group(self._intervals)
        return text + " Neighbouring event times were pooled to save computation." * any(
            view.fitted.approximate for view in self.views
        )

    def programs(self) -> str:
        names = [
            name
            for name in ("ltdr_bridge", "Python", "lifelines", "R", "survival", "LTRCforests")
            if name in self.software
        ]
        return f"We used {_and(f'{name} {self.software[name]}' for name in names)}, with the random seed {self.seed}."


def paragraph(views: Sequence[View], record: Mapping[str, Any], unlabelled: int, seed: int) -> list[str]:
    """The paragraph, and then each reference."""
    own = _Paragraph(views, record, unlabelled, seed)
    parts = (
        own.subjects,
        own.estimator,
        own.models,
        own.treatment,
        own.assumptions,
        own.imputation,
        own.uncertainty,
        own.programs,
    )
    text = " ".join(filter(None, (part().strip() for part in parts)))
    return [text, *(f"[{number}] {_REFERENCES[name]}" for number, name in enumerate(own.cited, 1))]
