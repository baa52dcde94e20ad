"""`ltdr simulate`."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import pandas as pd

from ..errors import DataError
from ..estimators.builtin import BUILT_IN
from ..estimators.method import METHODS
from ..options import read_methods
from ..parallel.executor import Executor
from ..report.files import picture, picture_format, write_whole
from ..simulation.presets import PRESETS
from ..simulation.rehearsal import DEFAULT_MODELS, REAL_OUTCOMES, Rehearsal, arms_of
from ..simulation.runner import run_study
from ..simulation.source import Source, read_source
from ..simulation.study import Arm, Study
from ..simulation.tables import KEYS, beside_the_paper, summarise_study
from ..support.checks import check_choice, check_jobs
from .common import check_outputs, emit, keywords_of, load

_CUSTOM = ("designs", "models", "methods", "censoring_model")
_READING = ("sheet", "encoding", "delimiter", "decimal", "header_row", "na_values", "categorical")
_COLUMNS = (
    *("entry", "exit", "follow_up", "follow_up_unit", "study_end", "id", "blank_event", "origin", "unit"),
    *("date_order", "event", "event_value", "covariates", "invalid"),
)
_NEEDED = {
    "file": "--data, a table followed from time 0",
    "time": "--time, at which survival is estimated",
    "covariates": "--covariates, on which the simulated entry depends",
}
_REHEARSED = ("datasets", "failed", "bias", "bias_mcse", "sd", "rmse", "coverage", "coverage_mcse", "bootstrapped")
_OURS = (
    *("datasets", "failed", "bias", "bias_mcse", "pct_bias", "sd", "rmse", "se", "boot_se"),
    *("coverage", "coverage_mcse", "boot_coverage", "boot_coverage_mcse", "logit_coverage", "percentile_coverage"),
)
_COMPARED = (
    *("bias", "paper_bias", "bias_z", "sd", "paper_sd", "coverage", "paper_coverage", "coverage_z"),
    *("boot_coverage", "paper_boot_coverage", "boot_coverage_z", "gaps"),
)


def _rehearsal(options: Namespace) -> Rehearsal:
    given = vars(options)
    if unusable := [name for name in _CUSTOM if name in given and name != "models"]:
        raise DataError(
            f"--preset {REAL_OUTCOMES} takes no --{unusable[0].replace('_', '-')}. It compares product_limit with dr "
            "under each of --models."
        )
    if missing := [text for name, text in _NEEDED.items() if name not in given]:
        raise DataError(f"--preset {REAL_OUTCOMES} needs {'; and '.join(missing)}.")
    arms = arms_of([name.lower() for name in given.get("models", DEFAULT_MODELS)])
    data, keywords = load(Namespace(example=None, **given))
    source = read_source(data, options.time, **{name: keywords[name] for name in _COLUMNS if name in keywords})
    return Rehearsal(arms, source=source, **keywords_of(Study, options))


def _study(options: Namespace) -> Study:
    given = vars(options)
    if "preset" in given and check_choice("preset", options.preset, [*PRESETS, REAL_OUTCOMES]) == REAL_OUTCOMES:
        return _rehearsal(options)
    if unusable := [name for name in ("file", "time", *_READING, *_COLUMNS) if name in given]:
        flag = "data" if unusable[0] == "file" else unusable[0].replace("_", "-")
        raise DataError(f"--{flag} is about a table of your own, so it needs --preset {REAL_OUTCOMES}.")
    if ("preset" in given) == ("designs" in given) or ("preset" in given and set(_CUSTOM) & set(given)):
        raise DataError("Give either --preset, or --designs with any of --models, --methods and --censoring-model.")
    if "preset" in given:
        return replace(PRESETS[options.preset], **keywords_of(Study, options))
    pairs = [pair.lower().split("-") for pair in given.get("models", ["cox1-cox1"])]
    if any(len(pair) != 2 for pair in pairs):
        raise DataError("--models takes pairs of an event and an entry model, such as cox1-cox2,forest-forest.")
    methods, censoring = (
        read_methods(given.get("methods", "dr"), METHODS, BUILT_IN),
        given.get("censoring_model", "product_limit"),
    )
    arms = tuple(Arm(design, event, entry, methods, censoring) for design in options.designs for event, entry in pairs)
    return Study(arms, **keywords_of(Study, options))


def _shown(table: pd.DataFrame, columns: tuple[str, ...]) -> str:
    digits = {name: 1 if name.endswith(("_z", "pct_bias")) else 3 if "coverage" in name else 4 for name in columns}
    formats = {name: f"{{:.{count}f}}".format for name, count in digits.items() if table[name].dtype.kind == "f"}
    keys = [name for name in (*KEYS, "target") if name in table]
    return str(table[[*keys, *columns]].to_string(index=False, formatters=formats, na_rep="-"))


def _text(table: pd.DataFrame, source: Source | None) -> str:
    if source is not None:
        return (
            f"The table has {len(source.exit):,} subjects and {int(source.event.sum()):,} events. The truth is its "
            f"Kaplan-Meier survival at {source.time:g}, which is {source.truth:.4f}.\n\n"
            f"{_shown(table.drop(columns='design'), _REHEARSED)}"
        )
    if "gaps" not in table:
        return _shown(table, _OURS)
    heading = "Beside the paper; z is the difference in Monte Carlo standard errors"
    return f"{_shown(table, _OURS)}\n\n{heading}\n{_shown(table, _COMPARED)}"


def _facts(source: Source) -> dict[str, Any]:
    return {
        "n_subjects": len(source.exit),
        "n_events": int(source.event.sum()),
        "time": source.time,
        "truth": source.truth,
    }


def run(options: Namespace) -> None:
    check_outputs(options)
    given = vars(options)
    executor = Executor(check_jobs(given.get("n_jobs", 1)), given.get("progress", "auto"), given.get("scheduler"))
    study = _study(options)
    results = run_study(study, executor, options.save)
    if isinstance(study, Rehearsal):
        table, source = study.summary(results), study.source
    else:
        table, source = summarise_study(results), None
        if "preset" in given and (compared := beside_the_paper(table))["paper_bias"].notna().any():
            table = compared
    if options.plot:
        from ..simulation.figure import study_figure

        figure = study_figure(table, rmse=source is not None)
        write_whole(options.plot, picture(figure, picture_format(options.plot), 110))
    emit(options, lambda: _text(table, source), table, {"results": table, **(_facts(source) if source else {})})
