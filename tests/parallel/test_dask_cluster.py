"""Real schedulers and workers, on loopback."""

import os
import signal
import subprocess
import sys
import threading

import pandas as pd
import psutil
import pytest
from distributed import Client

import ltdr_bridge as ltdr
from tests.support import ROOT, cohort, quick_fit, until

pytestmark = pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
# A suite that a shell runs in the background ignores Ctrl-C, and its children would inherit that.
MAIN = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); import ltdr_bridge.__main__"
LONG_RUN = ["-c", MAIN, "estimate", "--example", "channing", "--bootstrap", "100000"]


@pytest.fixture
def cluster(tmp_path):
    """A client of `dask scheduler`, and two `dask worker` processes."""

    def start(command, *flags):
        common = [
            "--host",
            "127.0.0.1",
            "--dashboard-address",
            "127.0.0.1:0",
            "--no-dashboard",
            "--scheduler-file",
            file,
        ]
        return subprocess.Popen(
            [sys.executable, "-m", "dask", command, *common, *flags], cwd=ROOT, stderr=subprocess.DEVNULL
        )

    file = str(tmp_path / "scheduler.json")
    processes = [start("scheduler", "--port", "0")]
    processes += [
        start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", str(tmp_path)) for _ in range(2)
    ]
    try:
        until(lambda: os.path.exists(file))
        with Client(scheduler_file=file, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def tasks(client, *states):
    return client.run_on_scheduler(lambda dask_scheduler: sum(t.state in states for t in dask_scheduler.tasks.values()))


def test_a_cluster_gives_the_local_numbers_even_if_a_worker_dies(cluster):
    client, workers = cluster

    def run(**options):
        return quick_fit(cohort(), folds=3, bootstrap=200, random_state=4, **options).survival()

    local, left = run(), []
    pd.testing.assert_frame_equal(run(scheduler=client.scheduler.address), local, check_exact=True)

    def kill_one():
        until(lambda: tasks(client, "memory") > 10)
        left.append(tasks(client, "processing", "queued"))
        workers[0].kill()

    until(lambda: tasks(client, "memory") == 0)
    killer = threading.Thread(target=kill_one)
    killer.start()
    pd.testing.assert_frame_equal(run(scheduler=client), local, check_exact=True)
    killer.join()
    assert left[0] > 0 and len(client.nthreads()) == 1

    command = subprocess.Popen(
        [sys.executable, *LONG_RUN, "--scheduler", client.scheduler.address], stderr=subprocess.PIPE, cwd=ROOT
    )
    until(lambda: tasks(client, "memory") > 2)
    command.send_signal(signal.SIGINT)
    assert b"Traceback" not in command.communicate(timeout=60)[1] and command.returncode == 130
    until(lambda: tasks(client, "processing", "queued", "memory") == 0)


def test_another_version_on_a_worker_and_a_closed_client_are_backend_errors(cluster):
    client, _ = cluster

    def downgrade():
        import ltdr_bridge

        ltdr_bridge.__version__ = "0.0.9"

    other = Client(client.scheduler.address, set_as_default=False)
    closer = threading.Thread(target=lambda: (until(lambda: tasks(client, "processing") > 1), other.close()))
    closer.start()
    with pytest.raises(ltdr.BackendError, match="client was closed"):
        quick_fit(cohort(), bootstrap=3000, scheduler=other)
    closer.join()
    with pytest.raises(ltdr.BackendError, match="client is closed"):
        quick_fit(cohort(), bootstrap=2, scheduler=other)
    client.run(downgrade, workers=list(client.nthreads())[:1])
    with pytest.raises(ltdr.BackendError, match="a worker has ltdr_bridge 0.0.9"):
        quick_fit(cohort(), bootstrap=2, scheduler=client)


class Dies(ltdr.Cox):
    def fit(self, X, y, sample_weight=None):
        os.kill(os.getpid(), signal.SIGKILL)


def test_a_killed_worker_process_is_a_backend_error():
    with pytest.raises(ltdr.BackendError, match="worker process died"):
        quick_fit(cohort(), event_model=Dies(), folds=2, n_jobs=2)


def test_ctrl_c_leaves_no_worker_behind():
    arguments = [sys.executable, *LONG_RUN, "--n-jobs", "2", "--progress"]
    command = subprocess.Popen(arguments, stderr=subprocess.PIPE, cwd=ROOT, start_new_session=True)
    seen = b""
    while seen.count(b"Bootstrap") < 6:  # the bar moves, so workers are busy
        assert command.poll() is None
        seen += command.stderr.read1()
    children = psutil.Process(command.pid).children(recursive=True)
    os.killpg(command.pid, signal.SIGINT)
    errors = command.communicate(timeout=60)[1]
    assert command.returncode == 130 and b"Traceback" not in errors and len(children) >= 2
    until(lambda: all(not child.is_running() or child.status() == psutil.STATUS_ZOMBIE for child in children))


def test_a_scheduler_must_be_an_address_or_a_client():
    with pytest.raises(ltdr.DataError, match="scheduler must be"):
        quick_fit(cohort(), bootstrap=2, scheduler=8786)
