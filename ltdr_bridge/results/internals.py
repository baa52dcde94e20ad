"""What the command, the studies and the cross-check need of a result beyond its public methods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..report.checks import Diagnostics
from .fit import Fit
from .summary import Request
from .views import View


def views_of(fit: Fit) -> Sequence[View]:
    return fit._views


def note_source(fit: Fit, source: Mapping[str, Any]) -> None:
    """So that a report says which file was read, and how."""
    fit._source = dict(source)


def write_report(fit: Fit, path: str, checks: Diagnostics, show_subjects: bool) -> None:
    """The default report, with checks that have already been made."""
    fit._write_page(path, checks, Request(), show_subjects)
