"""Running a program where a crash is harmless and its output is kept from the user's."""

from __future__ import annotations

import signal
import subprocess
from pathlib import Path

# R with no profile and no workspace.
PLAIN_R = ("--no-site-file", "--no-init-file", "--no-restore", "--no-save")
_SECONDS = 120
_WINDOWS_CRASH = 0xC0000000


class ChildError(Exception):
    """The program did not finish; the message says why."""


def _cause(status: int, errors: str) -> str:
    if status < 0:
        return f"it crashed ({signal.strsignal(-status) or f'signal {-status}'})"
    if status >= _WINDOWS_CRASH:
        return f"it crashed (status {status:#x})"
    lines = errors.replace("Execution halted", "").strip().splitlines()
    return lines[-1].strip() if lines else f"it ended with status {status}"


def run(*command: str | Path) -> str:
    """The last line that the program prints."""
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise ChildError(f"it did not finish in {_SECONDS} seconds") from None
    except OSError as error:
        raise ChildError(str(error)) from None
    if done.returncode:
        raise ChildError(_cause(done.returncode, done.stderr))
    return done.stdout.strip().rpartition("\n")[2].strip()
