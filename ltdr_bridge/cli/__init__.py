"""The `ltdr` command: argument parsing and printing only."""

from __future__ import annotations

import ast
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
_COMPOUND = (
    "event_value|follow_up_unit|follow_up|study_end|blank_event|date_order|na_values|header_row|n_jobs|random_state"
    "|sample_weight|sample_strata|single_cluster|hazard_ratios|(?:event|entry|censoring|treatment)_(?:model|covariates)"
)
_SIMPLE = (
    "invalid|event|start|bootstrap|methods|exact|folds|interval|trim|origin|unit|id|entry|exit|categorical|encoding"
    "|delimiter|decimal|sheet|by|backend|covariates|censoring|level|monotone|scheduler|reference|strata|repeats"
    "|causes|cluster|population|treatment|target|frequency|missing|imputations"
)
_KEYWORD = re.compile(
    # Quoted text is the user's, and the arguments of a call such as Cox(strata=...) are no flags.
    r"""(?<!\w)'[^'\n]*'(?!\w)|\w\(\w+="""
    rf"|(?<![\w-])(?P<name>{_COMPOUND}|{_SIMPLE})="
    r"""(?P<value>"[^"\n]*"|'[^'\n]*'|\[[^\]\n]*\]|\{[^}\n]*\}|[\w.+-]*\w)?(?: in read_cohort)?"""
    rf"|(?P<bare>^(?:{_COMPOUND}|{_SIMPLE})(?= (?:must|needs|names) )|(?<=Give )exit(?= or follow_up)"
    rf"|(?<=\()(?:{_SIMPLE})(?=\)\. The columns)"
    rf"|(?<![\w-])(?:{_COMPOUND})(?=[,.)]| [a-z]))"
)


def _pairs(mapping: str) -> str:
    """{"death": [2, 3]} as death=2,death=3. A sketch such as {column: code} becomes column=code."""
    try:
        items = ast.literal_eval(mapping).items()
    except (ValueError, SyntaxError, AttributeError):
        return re.sub(r"""[{}\[\]"' ]""", "", mapping).replace(":", "=")
    return ",".join(
        f"{name}={code}" for name, codes in items for code in (codes if isinstance(codes, list | tuple) else [codes])
    )


def _as_flag(match: re.Match[str]) -> str:
    if not (name := (match["name"] or match["bare"] or "").replace("_", "-")):
        return match[0]
    value = match["value"] or "True"
    if value in ("None", "False") and name in ("event", "exact", "monotone"):
        return f"--no-{name}"
    if value[0] == "{":
        value = _pairs(value)
        return f"--{name} {value}" if re.fullmatch(r"[\w.,=+-]+", value) else f'--{name} "{value}"'
    if value[0] in "[\"'":
        parts = re.findall(r""""([^"]*)"|'([^']*)'|([^\s,\[\]]+)""", value)
        value = ",".join("".join(part) for part in parts)
        return f"--{name} {value}" if re.fullmatch(r"[\w.,+-]+", value) else f'--{name} "{value}"'
    return f"--{name}" + {"True": "", "None": " none"}.get(value, f" {value}")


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
    except OSError as error:  # such as a full disk under standard output, or under a study that is being saved
        if not isinstance(error, BrokenPipeError):
            print(f"Error: {for_terminal(error)}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:  # Python would try again on leaving
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
