"""Which of R, rpy2 and the R packages work. Each is tried in another process, where a crash is harmless."""

from __future__ import annotations

import importlib.metadata
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from . import requirements

PACKAGES = {
    "survival": "the R backend",
    "jsonlite": "estimate.R",
    "ipred": "R's forests",
    "prodlim": "R's forests",
    "partykit": "R's forests",
    "LTRCforests": "R's forests",
}
ESSENTIAL = ("R", "rpy2", "survival")


class Finding(NamedTuple):
    component: str
    works: bool
    detail: str
    remedy: str = ""


def _run(command: list[str]) -> tuple[bool, str]:
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=120)
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    lines = (done.stderr if done.returncode else done.stdout).replace("Execution halted", "").strip().splitlines()
    return done.returncode == 0, lines[-1].strip() if lines else f"it ended with status {done.returncode}"


def _in_r(home: Path, code: str, *arguments: str) -> tuple[bool, str]:
    return _run([str(home / "bin" / "Rscript"), "-e", code, *arguments])


def _rpy2(r_works: bool) -> Finding:
    try:
        version = importlib.metadata.version("rpy2")
    except importlib.metadata.PackageNotFoundError:
        return Finding("rpy2", False, "not installed", requirements.INSTALL_RPY2)
    if not r_works:
        return Finding("rpy2", False, f"{version}, but it has no R to start", "Install R first.")
    works, text = _run([sys.executable, "-c", "from ltdr_bridge.r.session import call; call('r_version')"])
    if works:
        return Finding("rpy2", True, version)
    cause = text.split("BackendError: ")[-1].removesuffix(requirements.MATCH_RPY2).strip()
    return Finding("rpy2", False, f"{version}: {cause}", requirements.MATCH_RPY2)


def examine() -> list[Finding]:
    try:
        home = requirements.r_home()
        works, text = _in_r(home, "cat(as.character(getRversion()))")
    except LookupError as error:
        works, text = False, str(error)
    found = [Finding("R", works, text, "" if works else requirements.INSTALL_R), _rpy2(works)]
    code = "name <- commandArgs(TRUE); invisible(loadNamespace(name)); cat(as.character(packageVersion(name)))"
    for name, purpose in PACKAGES.items():
        loads, text = _in_r(home, code, name) if works else (False, "")
        failure = f"cannot be loaded; needed for {purpose}"
        found.append(
            Finding(name, loads, text if loads else failure, "" if loads else requirements.install_package(name))
        )
    return found
