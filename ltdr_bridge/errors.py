"""Exceptions and warnings, and the one route by which warnings leave the package."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class DataError(ValueError):
    """The data or the options cannot give an answer. The message says why, and the way out."""


class TooFewError(DataError):
    """The rows are sound, but too few to fit. Other groups can go on without them."""


class BackendError(RuntimeError):
    """An optional backend is missing, mismatched or has failed."""


class LTDRWarning(UserWarning):
    """A statistical doubt about a result. It ends in a code in brackets, which the manual's page of warnings lists."""

    @property
    def code(self) -> str:
        """The code alone. It stays the same in later releases, though the words may change."""
        return split_code(str(self))[1]


_collector: ContextVar[list[str] | None] = ContextVar("ltdr_warnings", default=None)
_PACKAGE = os.path.dirname(__file__) + os.sep


def split_code(message: str) -> tuple[str, str]:
    """The text of a warning, and its code. A fit stored before there were codes has none."""
    found = re.fullmatch(r"(.*) \[([a-z-]+)\]", message, re.S)
    return (found[1], found[2]) if found else (message, "")


def coded(message: str, code: str) -> str:
    """A warning that is to be given later, by `pass_on`."""
    return f"{message} [{code}]" if code else message


def warn(message: str, code: str) -> None:
    pass_on(coded(message, code))


def pass_on(message: str) -> None:
    """Hand a warning that has its code to the innermost `collected_warnings`, or raise it at the caller's line."""
    messages = _collector.get()
    if messages is not None:
        if message not in messages:
            messages.append(message)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, LTDRWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Collect our warnings. Unlike `warnings.catch_warnings`, this is safe in threads."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """As `collected_warnings`, but they are passed on too."""
    with collected_warnings() as messages:
        yield messages
    for message in messages:
        pass_on(message)


@contextmanager
def without_warnings(*codes: str) -> Iterator[None]:
    """Pass on all our warnings but those with these codes."""
    with collected_warnings() as messages:
        yield
    for message in messages:
        if split_code(message)[1] not in codes:
            pass_on(message)


@contextmanager
def labelled(label: str) -> Iterator[None]:
    """Say which model or group the warnings and data errors raised inside are about, unless the `label` is empty."""
    prefix = f"{label}: " * bool(label)
    with collected_warnings() as messages:
        try:
            yield
        except TooFewError as error:
            raise TooFewError(f"{prefix}{error}") from error.__cause__
        except DataError as error:
            raise DataError(f"{prefix}{error}") from None
    for message in messages:
        pass_on(f"{prefix}{message}")
