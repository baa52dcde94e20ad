"""python -m tests.benchmarks.real_outcomes [cohort ...] [--save-in FOLDER] [flags of ltdr simulate]

Runs the preset real_outcomes on cohorts of R's survival package; by default on all of them. `--save-in` keeps each
study as FOLDER/cohort.jsonl, and resumes it. In any other flag, {cohort} stands for the cohort's name.
"""

import argparse
import subprocess
import sys
import tempfile
from itertools import takewhile
from pathlib import Path

from ltdr_bridge.cli import main as ltdr

# The time in years, and R code for the table: its follow-up, its event and then its covariates.
COHORTS = {
    "rotterdam": (
        5,
        "with(rotterdam, data.frame(years = dtime / 365.25, event = death, age, log_nodes = log1p(nodes), "
        'over_20 = as.integer(size != "<=20"), grade))',
    ),
    "flchain": (8, "with(flchain, data.frame(years = futime / 365.25, event = death, age, sex, kappa))"),
    "mgus2": (8, "with(mgus2, data.frame(years = futime / 12, event = death, age, sex, hgb))"),
    "colon": (
        5,
        "with(subset(colon, etype == 2), data.frame(years = time / 365.25, event = status, age, sex, nodes, "
        "obstruct, differ, extent, rx))",
    ),
    "gbsg": (
        4,
        "with(gbsg, data.frame(years = rfstime / 365.25, event = status, age, meno, size, grade, nodes, pgr, er, "
        "hormon))",
    ),
    "nafld1": (10, "with(nafld1, data.frame(years = futime / 365.25, event = status, age, male, bmi))"),
}


def export(name, folder):
    """Writes the complete rows with some follow-up. Gives the file and its covariates."""
    path = Path(folder) / f"{name}.csv"
    script = (
        f"library(survival); rows <- {COHORTS[name][1]}; "
        "write.csv(subset(na.omit(rows), years > 0), commandArgs(TRUE), row.names = FALSE); cat(names(rows)[-(1:2)])"
    )
    done = subprocess.run(["Rscript", "-e", script, path], check=True, stdout=subprocess.PIPE, text=True)
    return path, done.stdout.split()


def main(arguments):
    parser = argparse.ArgumentParser(usage=__doc__, allow_abbrev=False)
    parser.add_argument("--save-in", type=Path, metavar="FOLDER")
    named = list(takewhile(lambda word: not word.startswith("-"), arguments))
    options, flags = parser.parse_known_args(arguments[len(named) :])
    if unknown := [name for name in named if name not in COHORTS]:
        parser.error(f"there is no cohort {unknown[0]}; choose from {', '.join(COHORTS)}")
    writes = any(flag.partition("=")[0] in ("--output", "--plot", "--save") for flag in flags)
    if writes and len(named) != 1 and not any("{cohort}" in flag for flag in flags):
        parser.error("each cohort needs files of its own, as in --output {cohort}.csv")
    if options.save_in:
        options.save_in.mkdir(parents=True, exist_ok=True)
        flags += ["--save", str(options.save_in / "{cohort}.jsonl")]
    with tempfile.TemporaryDirectory() as folder:
        for name in named or COHORTS:
            path, covariates = export(name, folder)
            print(f"\n{name}", file=sys.stderr, flush=True)
            table = ["--data", str(path), "--exit", "years", "--event", "event", "--covariates", ",".join(covariates)]
            own = [flag.replace("{cohort}", name) for flag in flags]
            if status := ltdr(["simulate", "--preset", "real_outcomes", *table, "--time", str(COHORTS[name][0]), *own]):
                return status
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
