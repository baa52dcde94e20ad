"""Install the package and all that its tests need into .venv, and run them: python tests/run.py [pytest options]"""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PYTHON = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
R_PACKAGES = ["survival", "boot", "jsonlite", "timereg", "Epi"]
DEBIAN = ["r-base-dev", "libtirpc-dev", *(f"r-cran-{name.lower()}" for name in R_PACKAGES)]


def r_is_complete():
    check = "quit(status = !all(sapply(commandArgs(TRUE), function(name) nzchar(system.file(package = name)))))"
    return shutil.which("Rscript") and subprocess.run(["Rscript", "-e", check, *R_PACKAGES]).returncode == 0


def install_r():
    """From Debian's packages, where that needs no password."""
    if not shutil.which("apt-get"):
        return
    apt = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    if os.geteuid() != 0:
        if not shutil.which("sudo") or subprocess.run(["sudo", "-n", "true"], capture_output=True).returncode:
            return
        apt.insert(0, "sudo")
    print("Installing", *DEBIAN, flush=True)
    subprocess.run([*apt, "update"])
    subprocess.run([*apt, "install", "-y", "--no-install-recommends", *DEBIAN], stdout=subprocess.DEVNULL)


def pip_install(extras):
    return (
        subprocess.run([PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{extras}]"], cwd=ROOT).returncode
        == 0
    )


def main():
    if not PYTHON.exists():
        venv.create(ROOT / ".venv", with_pip=True, symlinks=os.name != "nt")
    if not r_is_complete():
        install_r()
    if not (shutil.which("R") and pip_install("test,r")):
        print("No R, or rpy2 did not build: the tests that need R will skip (or fail, where CI is set).")
        print("On Debian or Ubuntu: sudo apt-get install", *DEBIAN, flush=True)
        if not pip_install("test"):
            return 1
    return subprocess.run([PYTHON, "-m", "pytest", "-q", "-n", "2", *sys.argv[1:]], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
