"""Which of R, rpy2 and the R packages work. Each is tried in another process, where a crash is harmless."""

from __future__ import annotations

import importlib.metadata
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from . import child, requirements
from .startup import library_paths

PACKAGES = {
    "survival": "the R backend",
    "jsonlite": "estimate.R",
    "ipred": "R's forests",
    "prodlim": "R's forests",
    "partykit": "R's forests",
    "LTRCforests": "R's forests",
}
ESSENTIAL = ("R", "rpy2", "conversion", "survival")
# The bridge calls these itself, so they are tried inside Python wherever rpy2 works.
_EMBEDDED = ("survival", "LTRCforests")
_ABSENT, _UNTRIED = "not installed", "not tried"


class Finding(NamedTuple):
    component: str
    works: bool
    detail: str
    remedy: str = ""

    @property
    def status(self) -> str:
        if self.works:
            return "ok"
        return "MISSING" if self.detail.startswith((_ABSENT, _UNTRIED)) else "BROKEN"


def _in_python(trial: str) -> str:
    return child.run(sys.executable, "-c", f"from ltdr_bridge.backends.r.trials import main; main({trial!r})")


def _in_r(home: Path, *arguments: str | Path) -> str:
    return child.run(home / "bin" / "Rscript", *child.PLAIN_R, *arguments)


def _r() -> Finding:
    try:
        return Finding("R", True, _in_r(requirements.r_home(), "-e", "cat(as.character(getRversion()))"))
    except LookupError as error:
        return Finding("R", False, f"{_ABSENT}: {error}", requirements.install_r())
    except child.ChildError as error:
        return Finding("R", False, str(error), requirements.install_r())


def _rpy2(r_works: bool) -> Finding:
    remedy = requirements.match_rpy2()
    if conflict := requirements.rpy2_conflict():
        return Finding("rpy2", False, conflict.removesuffix(remedy).strip(), remedy)
    try:
        version = importlib.metadata.version("rpy2")
    except importlib.metadata.PackageNotFoundError:
        return Finding("rpy2", False, _ABSENT, requirements.install_rpy2())
    if not r_works:
        return Finding(
            "rpy2", False, f"{_UNTRIED}: {version} has no R to start", requirements.activation() or "Install R first."
        )
    try:
        _in_python("rpy2")
    except child.ChildError as error:
        return Finding("rpy2", False, f"{version}: {str(error).removesuffix(remedy).strip()}", remedy)
    return Finding("rpy2", True, version)


def _conversion(rpy2_works: bool) -> Finding:
    if not rpy2_works:
        return Finding("conversion", False, f"{_UNTRIED}: it needs rpy2")
    try:
        return Finding("conversion", True, _in_python("conversion"))
    except child.ChildError as error:
        return Finding("conversion", False, str(error), requirements.match_rpy2())


def _failed(name: str, cause: str) -> Finding:
    remedy = requirements.install_package(name)
    if not cause.startswith((_ABSENT, _UNTRIED)) and name != "LTRCforests":
        remedy = f'Install it again. In R, run: install.packages("{name}")'
    return Finding(name, False, f"{cause.rstrip('.')}. It is needed for {PACKAGES[name]}.", remedy)


def r_package(home: Path, libraries: list[str], rpy2_works: bool, name: str) -> Finding:
    scripts = requirements.SCRIPTS
    try:
        if rpy2_works and name in _EMBEDDED:
            return Finding(name, True, _in_python(name))
        return Finding(name, True, _in_r(home, scripts / "doctor.R", scripts, name, *libraries))
    except child.ChildError as error:
        return _failed(name, str(error))


def examine() -> list[Finding]:
    r = _r()
    rpy2 = _rpy2(r.works)
    if not r.works:
        return [r, rpy2, _conversion(False), *(_failed(name, f"{_UNTRIED} without R") for name in PACKAGES)]
    home = requirements.r_home()
    package = partial(r_package, home, library_paths(home), rpy2.works)
    with ThreadPoolExecutor(4) as pool:
        conversion = pool.submit(_conversion, rpy2.works)
        packages = list(pool.map(package, PACKAGES))
    return [r, rpy2, conversion.result(), *packages]
