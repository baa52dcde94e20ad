"""Where R and our R scripts are, and the remedy for each thing that can be missing."""

import os
import shutil
import subprocess
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
# Inside the package in a wheel, and beside it in a checkout.
SCRIPTS = _PACKAGE / "r_scripts" if (_PACKAGE / "r_scripts").is_dir() else _PACKAGE.parent / "r_scripts"

INSTALL_R = (
    "Install R (Debian and Ubuntu: apt-get install r-base-dev; elsewhere: https://cloud.r-project.org), "
    "and put it on the PATH or set R_HOME to what `R RHOME` prints."
)
INSTALL_RPY2 = 'In a clone of ltdr_bridge, with R installed, run: pip install ".[r]"'
MATCH_RPY2 = (
    "rpy2 must be built against this R, and R before 4.5 needs rpy2-rinterface below 3.6.6. Run: "
    'pip install --force-reinstall --no-cache-dir --no-binary rpy2-rinterface "rpy2-rinterface<3.6.6"'
)


def install_package(name: str) -> str:
    script = f'Run: Rscript "{SCRIPTS / "install.R"}"'
    if name == "LTRCforests":
        return f"{script} --forests"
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
