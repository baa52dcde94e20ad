import subprocess
import sys

import pytest

SCRIPT = """
import resource, signal, sys
from ltdr_bridge.support.arrays import kernel
if sys.argv[1:]:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
@kernel
def double(x):
    return 2 * x
print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
def test_a_cache_that_cannot_be_written_or_is_damaged_only_costs_time(tmp_path, monkeypatch):
    def run(*arguments):
        done = subprocess.run([sys.executable, "-B", tmp_path / "a.py", *arguments], capture_output=True, text=True)
        return done.stdout.split() or done.stderr

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (tmp_path / "a.py").write_text(SCRIPT)
    assert run("full disk") == run() == ["42", "0"]
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    assert [run(), run()] == [["42", "0"], ["42", "1"]]
