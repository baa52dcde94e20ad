import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import ltdr_bridge as ltdr
from ltdr_bridge import r as bridge
from ltdr_bridge.backends.r import session
from tests.backends.support import is_true, numbers, run_r
from tests.support import ROOT, Z, close, cohort, estimates, quick_fit

STATE = "list(as.list(globalenv(), TRUE, TRUE), search(), RNGkind(), options('contrasts', 'warn', 'mc.cores'))"


@pytest.mark.parametrize(
    "seeding", ['set.seed(5, "Wichmann-Hill")', "rm(list = ls(globalenv(), all.names = TRUE), envir = globalenv())"]
)
def test_the_users_session_is_neither_changed_nor_obeyed(r, capfd, seeding):
    from rpy2.robjects import conversion

    traps = "assign('rep', function(...) stop('mine'), globalenv()); options(contrasts = c('contr.sum', 'contr.poly'))"
    before, rules = run_r(f"{seeding}; {traps}; {STATE}"), conversion.get_conversion()
    data = cohort().assign(z2=lambda d: d.z2.astype("category"))
    try:
        close(estimates(quick_fit(data, backend="r")), estimates(quick_fit(data)), 1e-8)
        assert is_true(f"identical(before, {STATE})", before=before) and conversion.get_conversion() is rules
    finally:
        run_r(
            "rm('rep', envir = globalenv()); options(contrasts = c('contr.treatment', 'contr.poly')); RNGkind('Mers')"
        )
    assert capfd.readouterr() == ("", "")


def test_it_works_under_rpy2s_pandas_rules(r):
    from rpy2.robjects import default_converter, pandas2ri

    with (default_converter + pandas2ri.converter).context():
        pd.testing.assert_frame_equal(bridge.from_r(bridge.to_r(cohort())), cohort())


def test_errors_and_warnings_arrive_at_the_call(r, capfd):
    with pytest.raises(ltdr.BackendError, match="R failed: .*unknown input format"):
        session.call("from_bytes", bytes=b"nonsense")
    data = cohort().assign(z2=lambda d: (d.event == 0) & (d.z1 > 0.5))
    with pytest.warns(ltdr.LTDRWarning, match="R: .*(infinite|converge)") as caught:
        bridge.Cox().fit(data[Z], data)
    assert caught[0].filename == __file__ and capfd.readouterr() == ("", "")


def test_names_are_data_and_the_model_stays_reachable(r):
    name = "`); stop('ran'); (`"
    data = cohort().rename(columns={"z1": name}).assign(z2=lambda d: d.z2.map({0.5: "stop('x')", -0.5: "NA"}))
    model = pickle.loads(pickle.dumps(bridge.Cox().fit(data[[name, "z2"]], data)))
    close(numbers("coef(m)", m=model.r_model_), ltdr.Cox().fit(cohort()[Z], cohort()).coef_, 1e-8)
    assert model.r_model_.rx2("coefficients").names[0] == name
    assert is_true("nrow(cox.zph(m)$table) == 3", m=model.r_model_)


def test_threads_and_processes_give_the_serial_result(r):
    def run(seed, n_jobs=1):
        return quick_fit(cohort(), backend="r", folds=2, bootstrap=2, random_state=seed, n_jobs=n_jobs).survival(3)

    serial = [run(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        pd.testing.assert_frame_equal(pd.concat(pool.map(run, range(4))), pd.concat(serial), check_exact=True)
    pd.testing.assert_frame_equal(run(0, n_jobs=2), serial[0], check_exact=True)


def test_a_missing_package_names_its_remedy(r):
    with pytest.raises(ltdr.BackendError, match="absent cannot be loaded.*install.R"):
        session.require("absent")


WITHOUT_OWN_R = "from ltdr_bridge.backends.r import requirements; requirements.activation = lambda: None"


def command(*arguments, before="", **environment):
    """As from a Python that has no R of its own."""
    code = f"import sys; {before}\nfrom ltdr_bridge.cli import main\n{WITHOUT_OWN_R}; sys.exit(main(sys.argv[1:]))"
    options = {"env": os.environ | environment, "cwd": ROOT, "capture_output": True, "text": True}
    return subprocess.run([sys.executable, "-c", code, *arguments], **options)


EXAMPLE = ("estimate", "--example", "channing", "--bootstrap", "0")
NO_RPY2 = "sys.modules['rpy2'] = None"


def test_the_core_needs_neither_r_nor_rpy2():
    assert command(*EXAMPLE, before=f"{NO_RPY2}; import ltdr_bridge.r", PATH="", R_HOME="").returncode == 0


@pytest.mark.parametrize(
    ("broken", "remedy"),
    [
        ({"PATH": "", "R_HOME": ""}, "R was not found. Install R"),
        ({"R_HOME": "/no/r/here"}, "there is no R there"),
        ({"before": NO_RPY2}, 'pip install ".[r'),
        ({"before": "sys.modules['rpy2.rinterface'] = None"}, "Reinstall rpy2 for R 4."),
    ],
)
def test_a_broken_backend_gives_one_error_with_the_remedy(r, broken, remedy):
    done = command(*EXAMPLE, "--backend", "r", **broken)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1) and remedy in done.stderr


def test_doctor_without_r(r):
    broken = command("doctor", PATH="", R_HOME="")
    assert broken.returncode == 1 and "apt-get install r-base-dev" in broken.stdout
