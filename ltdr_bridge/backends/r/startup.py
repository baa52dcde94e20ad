"""Starting the embedded R with the user's libraries, but without their profile or workspace.

A profile may print, ask a question, quit, or leave a `.Last` that prints and saves at exit. It is
also how renv chooses a project's libraries. So it runs in another process, which reports those.
"""

from __future__ import annotations

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...errors import warn
from . import child, requirements

_LIMITS_ON_PROFILES = ("--vanilla", "--no-site-file", "--no-init-file", "--no-environ")


def library_paths(home: Path, flags: Sequence[str] = ()) -> list[str]:
    """The libraries that R uses in the working folder. Empty, with a warning, if the profile fails."""
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "libraries"
        try:
            child.run(home / "bin" / "Rscript", *flags, requirements.SCRIPTS / "libraries.R", answer)
            return answer.read_text(encoding="utf-8").splitlines()
        except child.ChildError as error:
            cause = str(error)
        except FileNotFoundError:
            cause = "it ends R"
    warn(f"R's profile (.Rprofile) did not finish: {cause}. R's default libraries are used.", "backend-message")
    return []


@contextlib.contextmanager
def _output_to_stderr() -> Iterator[None]:
    """At the file descriptor, which C code and child processes write to."""
    with contextlib.ExitStack() as undo:
        with contextlib.suppress(AttributeError, OSError, ValueError):  # the process may have no console
            sys.stdout.flush()
        with contextlib.suppress(OSError):
            kept = os.dup(1)
            undo.callback(os.close, kept)
            undo.callback(os.dup2, kept, 1)
            os.dup2(2, 1)
        undo.enter_context(contextlib.redirect_stdout(sys.stderr))
        yield


@contextlib.contextmanager
def _starting_environment() -> Iterator[None]:
    """No profiles for the Rscript that rpy2 itself runs as it starts, which takes no flags from us.

    rpy2 also copies R's LD_LIBRARY_PATH. That is too late to help this process, and can make a
    Python started from it load the system's libpython in place of its own, so it is put back too.
    """
    profiles = ("R_PROFILE", "R_PROFILE_USER")
    before = {name: os.environ.get(name) for name in (*profiles, "LD_LIBRARY_PATH")}
    os.environ.update(dict.fromkeys(profiles, os.devnull))
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def import_rpy2() -> Any:
    """rpy2's rinterface. This does not start R."""
    with _output_to_stderr(), _starting_environment():
        from rpy2 import rinterface
    return rinterface


def is_running(r: Any) -> bool:
    """Whether the user has started R, through rpy2 or as the host of this Python."""
    return bool(r.embedded.isinitialized() or r.embedded.is_r_externally_initialized())


def wanted_libraries(r: Any, home: Path) -> list[str]:
    if is_running(r):
        return []
    return library_paths(home, [flag for flag in r.embedded.get_initoptions() if flag in _LIMITS_ON_PROFILES])


def start_r(r: Any, libraries: list[str]) -> None:
    """Start R with these libraries, or with its own if there are none. A running R is left as it is."""
    if not r.embedded.isinitialized():
        program, *flags = r.embedded.get_initoptions()
        flags = [flag for flag in flags if flag not in ("--save", "--restore", *child.PLAIN_R)]
        r.embedded.set_initoptions((program, *child.PLAIN_R, *flags))
        with _output_to_stderr(), _starting_environment():
            is_ours = r.initr() is not None
        if is_ours and libraries:
            r.baseenv[".libPaths"](r.StrSexpVector(libraries), **{"include.site": False})
