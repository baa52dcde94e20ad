"""Where R and our R scripts are, and the remedy for each thing that can be missing."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent.parent
# Inside the package in a wheel, and beside it in a checkout.
SCRIPTS = _PACKAGE / "r_scripts" if (_PACKAGE / "r_scripts").is_dir() else _PACKAGE.parent / "r_scripts"

_INSTALL_R = (
    "Install R (Debian and Ubuntu: apt-get install r-base-dev; elsewhere: https://cloud.r-project.org), "
    "and put it on the PATH or set R_HOME to what `R RHOME` prints."
)
FORESTS_HOME = "https://github.com/weichiyao/TimeVaryingData_LTRCforests"
# Uninstalling all three first is the only safe way between rpy2 3.5 and 3.6, whose files have the same names.
RPY2_DISTRIBUTIONS = ("rpy2", "rpy2-rinterface", "rpy2-robjects")


def install_package(name: str) -> str:
    if name == "LTRCforests":
        return f"LTRCforests is not on CRAN. Install 0.8.5 from its author, by the instructions at {FORESTS_HOME}"
    script = f'Run: Rscript "{SCRIPTS / "install.R"}"'
    forests = " --forests" * (name not in ("survival", "jsonlite"))
    return f"{script}{forests} (Debian and Ubuntu: apt-get install r-cran-{name})"


def r_home() -> Path:
    """Raises LookupError, with the cause, where there is no R. R would end our process instead."""
    home = os.environ.get("R_HOME")
    if not home and (program := shutil.which("R")):
        lines = subprocess.run([program, "RHOME"], capture_output=True, text=True).stdout.splitlines()
        home = lines[-1] if lines else None
    if not home and os.name == "nt":
        try:
            from rpy2.situation import get_r_home

            home = get_r_home()  # from the registry
        except ImportError:
            pass
    if not home:
        raise LookupError("R was not found.")
    if not (Path(home) / "library" / "base").is_dir():
        raise LookupError(f"R_HOME is {home}, but there is no R there.")
    return Path(home)


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", version)[:3])


def r_version() -> tuple[int, int] | None:
    """The major and minor version of the R that is found, read from its files. None where there is no R."""
    try:
        text = (r_home() / "library" / "base" / "DESCRIPTION").read_text(encoding="utf-8", errors="replace")
    except (LookupError, OSError):
        return None
    found = re.search(r"^Version:\s*(\d+)\.(\d+)", text, re.MULTILINE)
    return (int(found[1]), int(found[2])) if found else None


def extra_for(r: tuple[int, int]) -> str:
    """The extra of ours that brings an rpy2 for this R."""
    return "r" if r < (4, 5) else "r-current"


def _installed(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def _install(options: str = "") -> str:
    if r := r_version():
        return f'pip install {options}".[{extra_for(r)}]"'
    return f'pip install {options}".[r]" for R 4.2 to 4.4, or pip install {options}".[r-current]" for a later R'


def activation() -> str | None:
    """The remedy, if this Python's conda environment has an R of its own that is not the one in use."""
    prefix = Path(sys.prefix).resolve()
    if not ((prefix / "conda-meta").is_dir() and (prefix / "lib" / "R" / "library" / "base").is_dir()):
        return None
    with contextlib.suppress(LookupError):
        if r_home().resolve().is_relative_to(prefix):
            return None
    return (
        f'This Python\'s environment has its own R, which is not in use. Activate it: conda activate "{prefix}" (or '
        "micromamba activate)." + " Unset R_HOME too." * bool(os.environ.get("R_HOME"))
    )


def install_r() -> str:
    return activation() or _INSTALL_R


def install_rpy2() -> str:
    return f"In a clone of ltdr_bridge, with R installed, run: {_install()}"


def match_rpy2() -> str:
    """Without pip's cache, which may hold a build for another R."""
    r = r_version()
    return activation() or (
        f"Reinstall rpy2 for {f'R {r[0]}.{r[1]}' if r else 'your R'}. In a clone of ltdr_bridge, run: "
        f"pip uninstall -y {' '.join(RPY2_DISTRIBUTIONS)}, and then: {_install('--no-cache-dir ')}"
    )


def _conflict_cause() -> str | None:
    whole, interface, objects = map(_installed, RPY2_DISTRIBUTIONS)
    is_one_piece = whole is not None and _numbers(whole) < (3, 6)
    if is_one_piece and (interface or objects):
        part = f"rpy2-rinterface {interface}" if interface else f"rpy2-robjects {objects}"
        return f"rpy2 {whole} and {part} are both installed, and overwrite each other's files."
    name, version = ("rpy2", whole) if is_one_piece else ("rpy2-rinterface", interface)
    if version is None or (r := r_version()) is None:
        return None
    if r < (4, 5) and _numbers(version) >= (3, 6, 6):
        return f"{name} {version} needs R 4.5 or later, and this is R {r[0]}.{r[1]}."
    if r >= (4, 6) and _numbers(version) < (3, 6, 6):
        return f"{name} {version} is too old for R {r[0]}.{r[1]}, which needs rpy2 3.6.7 or later."
    return None


def rpy2_conflict() -> str | None:
    """The cause and the remedy, if the installed parts of rpy2 overlap or do not suit the R that is found."""
    cause = _conflict_cause()
    return cause and f"{cause} {match_rpy2()}"
