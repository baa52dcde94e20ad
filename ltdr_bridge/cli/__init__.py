"""The `ltdr` command: argument parsing and printing only."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from ..errors import BackendError, DataError
from .parser import build_parser

# Messages name keywords of the Python functions; here they are flags.
_KEYWORD = re.compile(
    r"(?<![\w'(])(invalid|event_value|event|start|bootstrap|methods|exact|folds|interval|trim|\w+_model|origin|unit"
    r"|follow_up_unit|follow_up|study_end|blank_event|id|exit|date_order|na_values|categorical|encoding|delimiter|decimal|sheet|header_row|by|backend)"
    r'=(?:"([\w.,]+)"|([\w.+-]*\w))?(?: in read_cohort)?'
)


def _as_flag(match: re.Match[str]) -> str:
    name, value = match[1].replace("_", "-"), match[2] or match[3]
    if value == "None":
        return f"--no-{name}" if name == "event" else f"--{name} none"
    return f"--{name}" + (f" {value}" if value and value != "True" else "")


def for_terminal(message: object) -> str:
    from ..report.text import printable

    return printable(_KEYWORD.sub(_as_flag, str(message)))


def _show_once(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    """The text, the plot and the report each ask for their numbers, and so may each give the same warning."""
    if str(message) not in shown:
        shown.add(str(message))
        print(f"Warning: {for_terminal(message)}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 2 for bad input, 130 if interrupted, and 1 otherwise."""
    options = build_parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        command = import_module(f".{options.command}", __name__)
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_once, set())
            warnings.simplefilter("default", UserWarning)
            status = command.run(options)
        sys.stdout.flush()
        return int(status or 0)
    except (DataError, BackendError) as error:
        print(f"Error: {for_terminal(error)}", file=sys.stderr)
        return 2 if isinstance(error, DataError) else 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
