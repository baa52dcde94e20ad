"""The flags of every command. This module imports nothing heavy."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable
from typing import Any

from ..version import __version__

_METHODS = "dr, dr_published, ipw_q, reg_t1, reg_t2, cw, product_limit, naive"


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers such as 70,80, not {text!r}") from None


def _time(text: str) -> float:
    numbers = _numbers(text)
    if len(numbers) > 1 or not math.isfinite(numbers[0]):
        raise argparse.ArgumentTypeError(f"expected one finite time, not {text!r}")
    return numbers[0]


def _words(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _hazard_ratios(text: str) -> list[float] | dict[str, list[float]]:
    """Numbers, or numbers by group. A group's label may hold commas and = too."""
    if "=" not in text:
        return _numbers(text)
    item, by_group = r"(.+?)=\s*([\d.eE+-]+)\s*(?:,|$)", dict[str, list[float]]()
    if re.sub(item, "", text):
        raise argparse.ArgumentTypeError(f"expected 0.5,2 or, by group, control=0.5,control=2; not {text!r}")
    for label, ratio in re.findall(item, text):
        by_group.setdefault(label.strip(), []).extend(_numbers(ratio))
    return by_group


def _methods(text: str) -> str | list[str]:
    return text if text == "all" else _words(text)


def _number_or_word(kind: Callable[[str], Any]) -> Callable[[str], Any]:
    """`fit` checks the words, and names the option in its error."""

    def read(text: str) -> Any:
        try:
            return kind(text)
        except ValueError:
            return None if text.lower() == "none" else text

    return read


def _add_input(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the file").add_argument
    add("file", nargs="?", default=None, help="a table with a row a subject; - for standard input")
    add("--example", choices=["channing"], default=None, help="use the bundled data instead of a file")
    _add_reading(add)


def _add_reading(add: Callable[..., Any]) -> None:
    add("--sheet", metavar="NAME", help="the worksheet, or the data frame of an .RData file")
    add("--encoding", metavar="NAME", help="such as cp1250 (default: detected)")
    add("--delimiter", metavar="CHAR", help="a character, tab or space (default: detected)")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or , (default: detected)")
    add("--header-row", type=int, metavar="N", help="the line with the column names (default: detected)")
    add("--na-values", type=_words, metavar="CODES", help="further missing codes, such as -99,unknown")
    add("--categorical", type=_words, metavar="A,B", help="columns to read as categories, as spelled")


def _add_outcomes(add: Callable[..., Any]) -> None:
    add("--exit", metavar="COLUMN", help="when it ended (default: exit); of A,B the first one filled in counts")
    add("--follow-up", metavar="COLUMN", help="time since entry, in place of --exit")
    add("--follow-up-unit", metavar="UNIT", help="days, weeks, months or years, if not the unit of the clock")
    add("--study-end", metavar="WHEN", help="the time, date or column at which follow-up closed")
    add("--id", metavar="COLUMN", help="identifies the subject; contiguous rows of one subject are joined")
    add("--blank-event", choices=["invalid", "censored"], help="what an empty event cell means (default: invalid)")
    add("--origin", metavar="COLUMN", help="for dates: the column, or the one date, at which time starts")
    add("--unit", metavar="UNIT", help="days, weeks, months or years (default for dates: years)")
    add("--date-order", choices=["dmy", "mdy"], help="where the dates do not show it")
    add("--event", metavar="COLUMN", help="1 or true where the exit is an event")
    add("--no-event", dest="event", action="store_const", const=None, help="nobody is censored")
    add(
        "--event-value",
        type=_words,
        metavar="CODES",
        help="the codes that mean an event, in any other coding",
    )


def _add_covariates(add: Callable[..., Any]) -> None:
    add("--covariates", metavar="A,B", help='columns, or a formula such as "C(sex) + bs(bmi, df=3)"')


def _add_invalid(add: Callable[..., Any]) -> None:
    add("--invalid", choices=["raise", "drop"], help="for rows with a missing value or exit <= entry")


def _add_columns(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the columns").add_argument
    add("--entry", metavar="COLUMN", help="when observation began (default: entry); or a date; of A,B the latest")
    _add_outcomes(add)
    add(
        "--causes",
        type=_words,
        metavar="CODES",
        help="competing causes: 1,2 or, named, heart=I2*,cancer=C00-C97,other=*; without --event, columns of dates",
    )
    _add_covariates(add)
    for role in ("event", "entry", "censoring"):
        add(f"--{role}-covariates", metavar="A,B", help=f"override the covariates of the {role} model")
    add("--by", metavar="COLUMNS", help="a curve for each group, and their differences")
    _add_invalid(add)
    add("--missing", choices=["invalid", "impute"], help="for blank covariates (default: their rows are invalid)")
    add(
        "--imputations",
        type=_number_or_word(int),
        metavar="N",
        help="how many tables to impute (default: 20); or the column that numbers a stack of imputed tables",
    )


def _add_sampling(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the sample and the population").add_argument
    add("--sample-weight", metavar="COLUMN", help="sampling weights, as in a survey")
    add("--cluster", metavar="A,B", help="columns that identify subjects sampled together, such as a family")
    add("--sample-strata", metavar="COLUMN", help="the strata within which clusters, or subjects, were sampled")
    add(
        "--single-cluster",
        choices=["refuse", "certainty", "adjust", "average"],
        help="how a stratum with one cluster counts in the variance (default: refuse)",
    )
    add("--frequency", metavar="COLUMN", help="the number of identical subjects that each row stands for")
    add("--population", choices=["source", "enrolled"], help="whose curve to estimate (default: source)")


def _add_treatment(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the treatment").add_argument
    add("--treatment", metavar="COLUMN", help="each arm's curve as if everybody had had that treatment from time 0")
    add("--target", metavar="ARM", help="adjust to the population of this arm (default: that of all the arms)")
    add("--treatment-covariates", metavar="A,B", help="override the covariates of the treatment model")
    add("--treatment-model", choices=["logistic", "forest", "boosting"], help="of who gets which (default: logistic)")


def _add_estimation(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the estimate").add_argument
    add("--censoring", choices=["after_entry", "before_entry"], help="when follow-up can be lost")
    add("--methods", type=_methods, metavar="A,B", help=f"all, or some of {_METHODS} (default: dr)")
    for role, default in (("event", "cox"), ("entry", "cox"), ("censoring", "product_limit")):
        add(f"--{role}-model", metavar="NAME", help=f"a name, such as cox, forest or stack (default: {default})")
    add("--folds", type=_number_or_word(int), metavar="K", help="auto, none, a number, or a column of labels")
    add(
        "--start",
        type=_number_or_word(float),
        metavar="TIME",
        help="estimate survival among those alive at this time; auto: the earliest with enough at risk",
    )
    add("--trim", type=_number_or_word(float), metavar="FLOOR", help="auto, or the floor for denominators")
    add("--monotone", action=argparse.BooleanOptionalAction, help="make curves non-increasing (default: yes)")
    add(
        "--exact",
        action=argparse.BooleanOptionalAction,
        help="never approximate (default: the curve is exact to 2,000 rows)",
    )
    add("--seed", "--random-state", dest="random_state", type=int, metavar="N", help="makes a run repeatable")


def _add_backend(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backend", metavar="NAME", help="native, r or lifelines: who implements the named models")


def _add_inference(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the intervals").add_argument
    add("--bootstrap", type=_number_or_word(int), metavar="N", help="auto, or replicates; 0: influence curve")
    add("--interval", metavar="KIND", help="normal, logit or percentile")
    add("--level", type=float, help="the coverage (default: 0.95)")


def _add_regression(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the regression").add_argument
    add("--regression", metavar="A,B", help='its terms: columns, or a formula such as "arm * sex"')
    add(
        "--regression-outcome",
        choices=["hazard", "survival", "risk", "rmst", "incidence", "time_lost"],
        help="default: hazard",
    )
    add("--regression-time", type=_time, metavar="TIME", help="when the outcome is measured; hazards: up to when")
    add(
        "--regression-link",
        choices=["identity", "log", "logit"],
        help="for differences, ratios or odds ratios (default: identity; hazards: log)",
    )


def _sizes(text: str) -> tuple[int, ...]:
    return tuple(map(int, _words(text)))


def _add_study(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the study").add_argument
    add(
        "--preset",
        metavar="NAME",
        help="the paper's scenarios, uncensored, before_entry or after_entry; or beyond, two_groups, two_causes, "
        "families, enrolled, treated, external_control or different_before_entry; or real_outcomes "
        "for a table of your own",
    )
    add("--designs", type=_words, metavar="A,B", help="instead of a preset, such as cox,short_follow_up")
    add(
        "--models",
        type=_words,
        metavar="E-E",
        help="event-entry pairs of cox0, cox1, cox2, cox3, spline, forest, stack and paper_forest; "
        "for real_outcomes, some of cox, spline, forest and stack (default: cox,forest,stack)",
    )
    add("--methods", type=_methods, metavar="A,B", help="as for estimate (default: dr)")
    add("--censoring-model", metavar="NAME", help="product_limit, cox, spline, forest or stack")
    add(
        "--n",
        dest="sizes",
        type=_sizes,
        metavar="N,N",
        help="subjects in a data set (default: 1000; real_outcomes: 1500)",
    )
    add("--datasets", type=int, metavar="N", help="default: 500; real_outcomes: 200")
    add("--bootstrap", type=int, metavar="N", help="replicates, for Cox models (default: 100)")
    add("--bootstrap-datasets", type=int, metavar="N", help="bootstrap only the first N data sets (default: 200)")
    add("--monotone", action=argparse.BooleanOptionalAction, help="as for estimate; off in the paper's presets")
    add("--seed", type=int, metavar="N", help="default: 0")


def _add_source(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the table of the preset real_outcomes").add_argument
    add("--data", dest="file", metavar="FILE", help="a cohort followed from time 0; - for standard input")
    add("--time", type=float, metavar="TIME", help="estimate survival to this time")
    _add_reading(add)
    add("--entry", metavar="COLUMN", help="must be 0 for everybody (default: entry, if there is such a column)")
    _add_outcomes(add)
    _add_covariates(add)
    _add_invalid(add)


def _add_running(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--n-jobs", type=int, metavar="N", help="worker processes; -1 for every core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, such as tcp://127.0.0.1:8786")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a bar (default: on a terminal)")


def _add_output(parser: argparse.ArgumentParser, plot: str | None) -> Callable[..., Any]:
    add = parser.add_argument_group("the output").add_argument
    add("--format", choices=["table", "csv", "json"], default="table", help="default: table")
    add("--output", metavar="FILE", default=None, help="write here instead of to standard output")
    if plot:
        add("--plot", metavar="FILE", default=None, help=f"draw {plot} to a .png, .pdf or .svg file")
    return add


def _add_report(add: Callable[..., Any], beside: str) -> None:
    add("--report", metavar="FILE", default=None, help=f"write an HTML report with {beside}")
    add("--show-subjects", action="store_true", default=False, help="name single rows and their values in the report")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="ltdr", description="Survival curves from left-truncated cohorts.")
    parser.add_argument("--version", action="version", version=f"ltdr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, *groups: Callable[[argparse.ArgumentParser], None]) -> argparse.ArgumentParser:
        # Flags that are left out stay out, so the Python defaults hold. An abbreviation would
        # break when a later flag shares its prefix.
        made = commands.add_parser(
            name, help=text, description=text, argument_default=argparse.SUPPRESS, allow_abbrev=False
        )
        made._negative_number_matcher = re.compile(r"-\d")  # so that -99,-98 is a value, not a flag
        for add_group in groups:
            add_group(made)
        return made

    analysis = (_add_input, _add_columns, _add_sampling, _add_treatment, _add_estimation)
    whole = (*analysis, _add_backend, _add_inference, _add_running)
    estimate = command("estimate", "Estimate the population's survival curve.", *whole, _add_regression)
    add = _add_output(estimate, "the curves")
    add("--times", type=_numbers, metavar="T,T", default=None, help="default: round times; csv, json: all")
    add("--rmst", type=_numbers, metavar="T,T", default=None, help="also the restricted means and time lost")
    add("--quantiles", type=_numbers, metavar="Q,Q", default=None, help="also these quantiles, such as 0.5")
    add("--band", action="store_true", default=False, help="also a band that holds at all times at once")
    add("--reference", metavar="GROUP", default=None, help="the group or arm to compare with (default: the first)")
    add("--ratio", action="store_true", help="also the ratios between groups or arms, beside their differences")
    add("--hazard-ratio-end", type=_time, metavar="TIME", help="the hazard ratios between groups run to this time")
    add(
        "--hazard-ratios",
        type=_hazard_ratios,
        metavar="R,R",
        help="also survival if the hazard before entry were R times that after it: 0.5,2 or control=0.5,control=2",
    )
    add("--plot-difference", metavar="FILE", help="draw the difference between groups or arms")
    add("--plot-sensitivity", metavar="FILE", help="draw the results of --hazard-ratios")
    add("--plot-forest", metavar="FILE", help="draw the terms of --regression, or its effects by subgroup")
    add("--pseudo-values", metavar="FILE", help="write each subject's W and N at --times to a CSV file")
    _add_report(add, "the diagnostics")

    add = _add_output(command("diagnose", "Check whether the estimate can be trusted.", *whole), "the checks")
    add("--strata", type=_words, metavar="A,B", default=None, help="test independence within these columns")
    _add_report(add, "the estimates")

    crosscheck = command("crosscheck", "Run one analysis natively and in R, and compare.", *analysis, _add_running)
    _add_regression(crosscheck)
    add = _add_output(crosscheck, None)
    add("--times", type=_numbers, metavar="T,T", help="compare at these times (default: the whole curve)")
    add("--tolerance", type=float, help="for estimates; a tenth of it for the models (default: 1e-7)")
    add("--repeats", type=int, metavar="N", help="seeds for judging forests (default: 8)")

    simulate = command(
        "simulate", "Measure bias and coverage on simulated cohorts.", _add_study, _add_source, _add_running
    )
    add = _add_output(simulate, "bias, SD and coverage")
    add("--save", metavar="FILE", default=None, help="save as it goes, and resume from this file")

    command("doctor", "Check R, rpy2 and the R packages.")
    return parser
