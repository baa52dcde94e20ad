"""`ltdr simulate`."""

from argparse import Namespace
from dataclasses import replace

import pandas as pd

from ..errors import DataError
from ..estimators.builtin import BUILT_IN
from ..estimators.method import METHODS
from ..inference.parallel import Executor
from ..options import read_methods
from ..report.files import picture, picture_format, write_whole
from ..simulation.presets import PRESETS
from ..simulation.runner import run_study
from ..simulation.study import Arm, Study
from ..simulation.tables import KEYS, beside_the_paper, summarise_study
from ..support.checks import check_choice, check_jobs
from .common import check_outputs, emit, keywords_of

_CUSTOM = ("designs", "models", "methods", "censoring_model")
_OURS = (
    *("datasets", "failed", "bias", "bias_mcse", "pct_bias", "sd", "se", "boot_se", "coverage", "coverage_mcse"),
    *("boot_coverage", "boot_coverage_mcse", "logit_coverage", "percentile_coverage"),
)
_COMPARED = (
    *("bias", "paper_bias", "bias_z", "sd", "paper_sd", "coverage", "paper_coverage", "coverage_z"),
    *("boot_coverage", "paper_boot_coverage", "boot_coverage_z", "gaps"),
)


def _study(options: Namespace) -> Study:
    given = vars(options)
    if ("preset" in given) == ("designs" in given) or ("preset" in given and set(_CUSTOM) & set(given)):
        raise DataError("Give either --preset, or --designs with any of --models, --methods and --censoring-model.")
    if "preset" in given:
        return replace(PRESETS[check_choice("preset", options.preset, PRESETS)], **keywords_of(Study, options))
    pairs = [pair.lower().split("-") for pair in given.get("models", ["cox1-cox1"])]
    if any(len(pair) != 2 for pair in pairs):
        raise DataError("--models takes pairs of an event and an entry model, such as cox1-cox2,forest-forest.")
    methods, censoring = (
        read_methods(given.get("methods", "dr"), METHODS, BUILT_IN),
        given.get("censoring_model", "product_limit"),
    )
    arms = tuple(Arm(design, event, entry, methods, censoring) for design in options.designs for event, entry in pairs)
    return Study(arms, **keywords_of(Study, options))


def _text(table: pd.DataFrame) -> str:
    def shown(columns: tuple[str, ...]) -> str:
        digits = {name: 1 if name.endswith(("_z", "pct_bias")) else 3 if "coverage" in name else 4 for name in columns}
        formats = {name: f"{{:.{count}f}}".format for name, count in digits.items() if table[name].dtype.kind == "f"}
        keys = [*KEYS, *["target"] * ("target" in table)]
        return str(table[[*keys, *columns]].to_string(index=False, formatters=formats, na_rep="-"))

    if "gaps" not in table:
        return shown(_OURS)
    return f"{shown(_OURS)}\n\nBeside the paper; z is the difference in Monte Carlo standard errors\n{shown(_COMPARED)}"


def run(options: Namespace) -> None:
    check_outputs(options)
    given = vars(options)
    executor = Executor(check_jobs(given.get("n_jobs", 1)), given.get("progress", "auto"), given.get("scheduler"))
    table = summarise_study(run_study(_study(options), executor, options.save))
    if "preset" in given and (compared := beside_the_paper(table))["paper_bias"].notna().any():
        table = compared
    if options.plot:
        from ..simulation.figure import study_figure

        write_whole(options.plot, picture(study_figure(table), picture_format(options.plot), 110))
    emit(options, lambda: _text(table), table, {"results": table})
