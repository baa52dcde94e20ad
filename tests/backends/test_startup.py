"""Starting R in a folder that has a profile and a workspace."""

import json
import os
import subprocess
import sys

import pytest

from tests.backends.fakes import fake_package, rscript_path
from tests.support import ROOT

# Prints through R and past it, at the start and at exit; saves at exit; and picks a library as renv does.
PROFILE = """
cat("NOISE\\n"); system("echo NOISE")
.Last <- function() { cat("NOISE\\n"); save.image("saved.RData") }
invisible(reg.finalizer(globalenv(), function(e) cat("NOISE\\n"), onexit = TRUE))
source("renv/activate.R")
"""
EVALUATE = "from tests.backends.support import is_true, run_r\n"


@pytest.fixture(scope="module")
def project(r, tmp_path_factory):
    folder = tmp_path_factory.mktemp("a project")
    subprocess.run([rscript_path(), "-e", "stored <- 1; save.image()"], cwd=folder, check=True)
    fake_package(folder / "renv" / "library", "onlyhere", "1.2.3", "")
    (folder / "renv" / "activate.R").write_text('.libPaths(c("renv/library", .libPaths()))\n')
    (folder / ".Rprofile").write_text(PROFILE)
    return folder


def python(folder, code, *arguments, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def ltdr(folder, *arguments):
    return python(folder, "import sys; from ltdr_bridge.cli import main; sys.exit(main(sys.argv[1:]))", *arguments)


def test_the_projects_libraries_are_used_and_nothing_else_of_it(project):
    workspace = (project / ".RData").read_bytes()
    code = EVALUATE + (
        "import os; from ltdr_bridge.backends.r.session import require\n"
        "print(require('onlyhere'), is_true('exists(\"stored\")'), os.environ.get('R_PROFILE_USER'))"
    )
    done = python(project, code)
    assert (done.stdout, done.stderr) == ("1.2.3 False None\n", "")
    assert (project / ".RData").read_bytes() == workspace and not list(project.glob("saved*"))


def test_json_stays_json_with_workers(project):
    options = "--example channing --backend r --bootstrap 4 --n-jobs 2 --format json"
    done = ltdr(project, "estimate", *options.split())
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["n_bootstrap"] == 4 and "NOISE" not in done.stderr
    assert not list(project.glob("saved*"))


def test_doctor_finds_a_healthy_r_behind_a_noisy_profile(project):
    done = ltdr(project, "doctor")
    assert done.returncode == 0 and "NOISE" not in done.stdout and not list(project.glob("saved*"))
    assert all(f"ok       {name} " in done.stdout for name in ("R", "rpy2", "conversion", "survival"))
    assert "BROKEN" not in done.stdout


def test_a_profile_named_in_renviron_stays_off_standard_output(r, tmp_path):
    (tmp_path / "profile.R").write_text('cat("NOISE\\n"); system("echo NOISE")\n')
    (tmp_path / ".Renviron").write_text("R_PROFILE_USER=profile.R\n")
    assert python(tmp_path, EVALUATE + "print(is_true('TRUE'))").stdout == "True\n"


@pytest.mark.parametrize(("profile", "cause"), [('stop("mistyped")', "mistyped"), ('quit("no")', "it ends R")])
def test_a_profile_that_stops_is_a_warning(r, tmp_path, profile, cause):
    (tmp_path / ".Rprofile").write_text(profile + "\n")
    done = python(tmp_path, EVALUATE + "print(is_true('TRUE'))")
    assert done.stdout == "True\n" and cause in done.stderr and "default libraries" in done.stderr


def test_an_r_that_the_user_started_is_left_alone(r, tmp_path):
    (tmp_path / ".Rprofile").write_text('mine <- 1; cat("run\\n", file = "runs", append = TRUE)\n')
    code = (
        "import os; from rpy2 import robjects\n"
        "state = lambda: (list(robjects.r('c(.libPaths(), ls(all.names = TRUE))')), open('runs').read())\n"
        "os.mkdir('extra'); robjects.r('.libPaths(c(\"extra\", .libPaths()))'); before = state()\n"
        "from ltdr_bridge.backends.r.session import require; require('survival')\n"
        "print(state() == before, 'mine' in before[0])"
    )
    assert python(tmp_path, code).stdout == "True True\n"


def test_later_processes_keep_their_own_shared_libraries(r, tmp_path):
    code = EVALUATE + "import os; run_r('1'); print(os.environ['LD_LIBRARY_PATH'])"
    assert python(tmp_path, code, LD_LIBRARY_PATH=str(tmp_path)).stdout == f"{tmp_path}\n"
