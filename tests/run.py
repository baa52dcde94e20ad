"""Install the package and all that its tests need into .venv, and run them. Other options go to pytest."""

import argparse
import json
import os
import runpy
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
INTERPRETER = "Scripts/python.exe" if os.name == "nt" else "bin/python"
PYTHON = ROOT / ".venv" / INTERPRETER
OLDEST_PYTHON = (3, 10)
R_PACKAGES = ["survival", "boot", "jsonlite", "timereg", "Epi", "survey", "mice"]
R_PACKAGES += ["partykit", "reticulate", "generics", "tibble", "testthat", "lintr"]
WITH_R = ["tests/r_package", "tests/backends", "tests/parity"]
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


def r_extra():
    """The extra for the R that is found, or None. The package itself cannot be imported yet."""
    requirements = runpy.run_path(str(ROOT / "ltdr_bridge" / "backends" / "r" / "requirements.py"))
    version = requirements["r_version"]()
    return version and requirements["extra_for"](version)


def install(command):
    def works(extras):
        return subprocess.run([*command, "--quiet", "--editable", f".[{extras}]"], cwd=ROOT).returncode == 0

    if (extra := r_extra()) and works(f"test,{extra}"):
        return True
    print("No R, or rpy2 did not build: the tests that need R will skip (or fail, where CI is set).")
    print("On Debian or Ubuntu: sudo apt-get install", *DEBIAN, flush=True)
    return works("test")


def installed_pythons():
    """The released CPythons that uv or pyenv knows, by version."""
    listing = subprocess.check_output(["uv", "python", "list", "--only-installed", "--output-format", "json"])
    found = [(entry["version"], entry["path"]) for entry in json.loads(listing) if entry["implementation"] == "cpython"]
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    found += [(path.parents[1].name, path) for path in pyenv.glob("versions/*/bin/python")]
    return {tuple(map(int, name.split("."))): path for name, path in found if name.replace(".", "").isdecimal()}


def prepare(versions, folder):
    """The interpreter of an environment in `folder` with the "lowest" or "newest" versions, or None."""
    python = folder / INTERPRETER
    if not python.exists():
        found = installed_pythons()
        if versions == "lowest":
            found = {version: path for version, path in found.items() if version[:2] == OLDEST_PYTHON}
        # Given only a number, uv downloads that Python.
        base = found[max(found)] if found else "{}.{}".format(*OLDEST_PYTHON) if versions == "lowest" else "3"
        if subprocess.run(["uv", "venv", "--quiet", "--python", base, folder]).returncode:
            return None
    command = ["uv", "pip", "install", "--python", python, "--upgrade"]
    if versions == "lowest":
        command += ["--resolution", "lowest-direct"]
    else:
        print("Installing pandas 3 or later, even if lifelines declares a lower limit.", flush=True)
        (folder / "overrides.txt").write_text("pandas>=3\n")
        command += ["--overrides", folder / "overrides.txt"]
    if not install(command):
        return None
    subprocess.run(["uv", "pip", "freeze", "--python", python])
    return python


def run_on_current_r(folder, options):
    """In the environment of r_scripts/environment.yml, which is made in `folder` as a user would make it."""
    if not (conda := shutil.which("micromamba") or shutil.which("mamba")):
        sys.exit("--current-r needs micromamba or mamba; see https://mamba.readthedocs.io")
    common = ["--quiet", "--yes", "--prefix", folder]
    inside = [conda, "run", "--prefix", folder, "python", "-m"]
    steps = [[conda, "create", *common, "--file", "r_scripts/environment.yml"]] * (not folder.exists())
    steps.append([conda, "install", *common, "--channel", "conda-forge", *(f"r-{name.lower()}" for name in R_PACKAGES)])
    steps.append([*inside, "pip", "install", "--quiet", "--editable", ".[test]"])
    steps.append([*inside, "pytest", "-q", "-n", "2", *(options or WITH_R)])
    return int(any(subprocess.run(step, cwd=ROOT).returncode for step in steps))


def run_tests(python, options):
    return subprocess.run([python, "-m", "pytest", "-q", "-n", "2", *options], cwd=ROOT).returncode


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument(
        "--versions",
        choices=["lowest", "newest", "both"],
        help="in place of .venv, use the lowest or newest versions of Python and of each dependency; needs uv",
    )
    parser.add_argument("--envs", type=Path, default=ROOT / ".venvs", help="where the other environments are kept")
    parser.add_argument("--current-r", action="store_true", help="run the tests of R on conda-forge's current R")
    arguments, options = parser.parse_known_args()
    if arguments.current_r:
        return run_on_current_r(arguments.envs.resolve() / "current-r", options)
    if arguments.versions and not shutil.which("uv"):
        parser.error("--versions needs uv. Install it with: pip install uv")
    if not r_is_complete():
        install_r()
    if not arguments.versions:
        if not PYTHON.exists():
            venv.create(ROOT / ".venv", with_pip=True, symlinks=os.name != "nt")
        return run_tests(PYTHON, options) if install([PYTHON, "-m", "pip", "install"]) else 1
    results = {}
    for versions in ("lowest", "newest") if arguments.versions == "both" else (arguments.versions,):
        python = prepare(versions, arguments.envs.resolve() / versions)
        results[versions] = "not installed" if not python else "failed" if run_tests(python, options) else "passed"
    for versions, result in results.items():
        print(f"The {versions} versions: {result}")
    return int(set(results.values()) != {"passed"})


if __name__ == "__main__":
    sys.exit(main())
