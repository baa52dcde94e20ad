"""`ltdr doctor` against packages that load, but crash or fail when they are used."""

import os
import subprocess

import pytest

from ltdr_bridge.backends.r import doctor, requirements
from tests.backends.fakes import fake_package, rscript_path

SEGFAULT = "function(...) { tools::pskill(Sys.getpid(), 11L); Sys.sleep(5) }"
AUTHOR = "github.com/weichiyao/TimeVaryingData_LTRCforests"


@pytest.fixture
def library(r, tmp_path, monkeypatch):
    """A library that the working folder's profile puts first."""
    (tmp_path / ".Rprofile").write_text('.libPaths(c("library", .libPaths()))\n')
    monkeypatch.setenv("PYTHONPATH", str(requirements.SCRIPTS.parent), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "library"


def only(monkeypatch, *names):
    monkeypatch.setattr(doctor, "PACKAGES", {name: doctor.PACKAGES[name] for name in names})


def line_of(output, component):
    return next(line for line in output.splitlines() if line[9:].startswith(f"{component} "))


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_crashes_and_wrong_results_are_reported(library, ltdr_command, monkeypatch):
    fake_package(library, "LTRCforests", "0.8.5", f"ltrccif <- ltrcrrf <- {SEGFAULT}")  # inside Python
    fake_package(library, "ipred", "1.0", f"ipredbagg <- {SEGFAULT}")  # in Rscript
    fake_package(library, "jsonlite", "1.0", "toJSON <- fromJSON <- function(...) 0")
    only(monkeypatch, "survival", "jsonlite", "ipred", "LTRCforests")
    monkeypatch.setattr(doctor, "_EMBEDDED", ("LTRCforests",))
    _, output, _ = ltdr_command("doctor")
    for name in ("LTRCforests", "ipred"):
        assert line_of(output, name).startswith("BROKEN") and "crashed (Segmentation" in line_of(output, name)
    assert "wrong result" in line_of(output, "jsonlite") and AUTHOR in output
    assert line_of(output, "survival").startswith("ok")


def test_an_rpy2_whose_upper_layer_is_broken_is_reported(library, tmp_path, ltdr_command, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import sys; sys.modules['rpy2.robjects'] = None\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    only(monkeypatch, "survival")
    status, output, _ = ltdr_command("doctor")
    assert status == 1 and line_of(output, "rpy2").startswith("BROKEN") and requirements.match_rpy2() in output
    assert line_of(output, "survival").startswith("ok")


def test_overlapping_rpy2_distributions_are_reported(r, ltdr_command, monkeypatch):
    versions = {"rpy2": "3.5.17", "rpy2-rinterface": "3.6.5"}
    monkeypatch.setattr(requirements, "_installed", versions.get)
    only(monkeypatch)
    status, output, _ = ltdr_command("doctor")
    assert status == 1 and "3.5.17" in line_of(output, "rpy2") and output.count(requirements.match_rpy2()) == 1


def test_the_installer_fetches_the_dependencies_and_points_to_the_author(r, tmp_path):
    (tmp_path / ".Rprofile").write_text("requireNamespace <- function(name, ...) name == 'survival'\n")
    command = [rscript_path(), requirements.SCRIPTS / "install.R", "--forests", "--dry-run"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Missing: jsonlite, ipred, prodlim, partykit \n" in done.stdout and AUTHOR in done.stdout
