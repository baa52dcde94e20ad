"""The R package: R's own checks of it, and what needs a fresh R process."""

import os
import re
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import ltdr_bridge as ltdr
from tests.backends.support import need
from tests.support import CHANNING, DATA, ROOT, close

SOURCE = ROOT / "r_scripts" / "ltdr"
FIT = 'ltdr(Surv(entry, exit, cens) ~ sex, boot::channing, start = 816, invalid = "drop", %s)'


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """That of an R with the package installed, this Python, and a repository that is empty and local."""
    need("reticulate")
    folder = tmp_path_factory.mktemp("r")
    (folder / "src" / "contrib").mkdir(parents=True)
    (folder / "src" / "contrib" / "PACKAGES").touch()
    (folder / "profile").write_text(f'options(repos = c(CRAN = "{folder.as_uri()}"))\n')
    found = os.environ | {"RETICULATE_PYTHON": sys.executable, "R_PROFILE_USER": str(folder / "profile")}
    found |= {"R_LIBS": os.pathsep.join(filter(None, [str(folder), os.environ.get("R_LIBS")])), "LANG": "C.UTF-8"}
    found |= {"_R_CHECK_CRAN_INCOMING_": "false", "_R_CHECK_SYSTEM_CLOCK_": "false"}
    run(["R", "CMD", "INSTALL", "-l", folder, SOURCE], found)
    return found


def run(command, environment, folder=None):
    """The limit of time also catches workers that outlive R and hold its output open."""
    done = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[:6000]
    return done.stdout


def in_r(code, environment, folder=None):
    return run(["Rscript", "-e", "suppressMessages(library(ltdr))", "-e", code], environment, folder)


def test_r_cmd_check_passes_with_the_examples_and_tests(environment, tmp_path):
    for package in ("testthat", "mice", "tibble"):
        need(package)
    run(["R", "CMD", "build", SOURCE], environment, tmp_path)
    log = run(["R", "CMD", "check", "--no-manual", *tmp_path.glob("*.tar.gz")], environment, tmp_path)
    assert not re.search("WARNING|ERROR", log), log
    assert re.search(r"FAIL 0 .* SKIP 0 \| PASS [1-9]", (tmp_path / "ltdr.Rcheck/tests/testthat.Rout").read_text())
    assert f"ltdr_{ltdr.__version__}.tar.gz" in os.listdir(tmp_path)


def test_lintr_finds_nothing(environment):
    need("lintr")
    assert in_r("for (lint in lintr::lint_package()) print(lint)", environment, SOURCE) == ""


def test_the_readme_gives_the_channing_curve_and_starts_python_only_then(environment):
    code = re.search(r"```r\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[1]
    code = re.sub(r"Sys.setenv.*", "stopifnot(!reticulate::py_available())", code)
    printed = re.findall(r"dr +\d+ +([\d.]+)", in_r(code, environment))
    expected = ltdr.fit(ltdr.load_channing(), **CHANNING, bootstrap=0).survival([900, 1000, 1100]).estimate
    close(np.array(printed, dtype=float), expected, 1e-6)


@pytest.mark.parametrize("saved", ["now", "format 1"])
def test_a_saved_fit_and_forest_open_in_another_process(environment, tmp_path, saved):
    path = DATA / "r_package_format_1.rds"
    if saved == "now":
        run(["Rscript", ROOT / "tests" / "r_package" / "save.R", path := tmp_path / "a.rds"], environment)
    code = f"""s <- readRDS("{path.as_posix()}")
        stopifnot(isTRUE(all.equal(suppressWarnings(eval(s$questions, s)), s$answers, tolerance = 1e-9)))
        s$fit$format_version <- 99L
        cat(tryCatch(summary(s$fit), error = conditionMessage))"""
    assert "newer ltdr" in in_r(code, environment)


def test_a_python_without_the_package_is_named_with_the_remedy(environment, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    bare = environment | {"RETICULATE_PYTHON": str(tmp_path / "bare" / "bin" / "python")}
    message = in_r(f"cat(tryCatch({FIT % 'bootstrap = 0'}, ltdr_backend_error = conditionMessage))", bare, tmp_path)
    assert "bare" in message and "pip install ." in message


def test_the_r_backend_leaves_the_callers_random_stream_alone(environment):
    code = f"""f <- function() suppressWarnings({FIT % 'bootstrap = 0, backend = "r", random_state = 1'})
        invisible(f()); set.seed(5); expected <- runif(2)
        set.seed(5); first <- runif(1); invisible(f()); stopifnot(identical(c(first, runif(1)), expected))
        unseeded <- function() {{ rm(.Random.seed, envir = globalenv()); f(); runif(1) }}
        cat(unseeded() != unseeded())"""
    assert in_r(code, environment) == "TRUE"


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "options", ["n_jobs = 1", 'n_jobs = 2, event_model = ltdr_learner("Cox", penalty = 1), folds = 2']
)
def test_an_interrupt_stops_a_fit_and_the_session_goes_on(environment, options):
    code = f"""f <- function(n) suppressWarnings({FIT % f"bootstrap = n, {options}"})
        invisible(f(4)); cat("ready\\n"); flush(stdout())
        cat(tryCatch(f(1e6), interrupt = function(condition) "stopped"), f(4)$n_subjects, "\\n"); flush(stdout())
        cat(tryCatch(Sys.sleep(100), interrupt = function(condition) "and R hears it again"))"""
    command = ["Rscript", "-e", "suppressMessages(library(ltdr))", "-e", code]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True, start_new_session=True) as child:
        (watchdog := threading.Timer(150, os.killpg, (child.pid, signal.SIGKILL))).start()
        try:
            for expected in ("ready\n", "stopped 451 \n"):
                assert child.stdout.readline() == expected
                time.sleep(1.5)
                os.killpg(child.pid, signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "and R hears it again"
        finally:
            watchdog.cancel()
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)
