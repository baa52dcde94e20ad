"""The embedded R: starting it, and calling the functions of r_scripts/ with plain values.

This uses rpy2's low-level interface, which has no conversion rules to obey or to change. The
scripts live in an environment of their own, which cannot see the user's globals.
"""

from __future__ import annotations

import contextlib
import importlib.util
import logging
import os
import threading
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from ...errors import BackendError, warn
from ...parallel.executor import one_thread
from . import requirements, startup

_STARTING = threading.RLock()
_started: list[tuple[Any, Any, int]] = []


@contextlib.contextmanager
def _quiet_start() -> Iterator[None]:
    logger = logging.getLogger("rpy2")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


@contextlib.contextmanager
def _rpy2_starting() -> Iterator[None]:
    try:
        with _quiet_start():
            yield
    except Exception as error:
        remedy = requirements.rpy2_conflict() or requirements.match_rpy2()
        raise BackendError(f"rpy2 cannot start R ({error}). {remedy}") from error


def _start() -> tuple[Any, Any, int]:
    try:
        home = requirements.r_home()
    except LookupError as error:
        raise BackendError(f"{error} {requirements.install_r()} `ltdr doctor` checks the rest.") from None
    if importlib.util.find_spec("rpy2") is None:
        raise BackendError(f"The R backend needs rpy2, which is not installed. {requirements.install_rpy2()}")
    with _rpy2_starting():
        rinterface = startup.import_rpy2()
    libraries = startup.wanted_libraries(rinterface, home)
    with _rpy2_starting():
        startup.start_r(rinterface, libraries)
    with rinterface.openrlib.rlock:
        base = rinterface.baseenv
        scripts = base["new.env"](parent=base)
        for name in ("session.R", "models.R", "forests.R", "convert.R", "trials.R"):
            path = rinterface.StrSexpVector([str(requirements.SCRIPTS / name)])
            base["eval"](base["parse"](path, **{"keep.source": False}), scripts)
    one_thread.look_again()
    return rinterface, scripts, os.getpid()


@contextlib.contextmanager
def r_session() -> Iterator[tuple[Any, Any]]:
    """rpy2's rinterface and our scripts, holding the lock that keeps R to one thread at a time."""
    with _STARTING:
        if not _started:
            _started.append(_start())
    rinterface, scripts, process = _started[0]
    if process != os.getpid():
        raise BackendError('R was started before this process was forked. Use n_jobs, or the "spawn" start method.')
    with rinterface.openrlib.rlock:
        yield rinterface, scripts


class Text(list[str]):
    """A character vector; a plain list becomes an R list."""


def _to_r(r: Any, value: Any) -> Any:
    if value is None:
        return r.NULL
    if isinstance(value, r.Sexp):
        return value
    if isinstance(value, str | Text):
        return r.StrSexpVector([value] if isinstance(value, str) else list(value))
    if isinstance(value, bytes):
        return r.ByteSexpVector.from_memoryview(memoryview(value))
    if isinstance(value, dict):
        result = _to_r(r, list(value.values()))
        result.names = r.StrSexpVector(list(value))
        return result
    if isinstance(value, list):
        return r.ListSexpVector([_to_r(r, item) for item in value])
    array = np.atleast_1d(value)
    kind, dtype = {"b": (r.BoolSexpVector, np.int32), "f": (r.FloatSexpVector, np.float64)}.get(
        array.dtype.kind, (r.IntSexpVector, np.int32)
    )
    return kind.from_memoryview(np.array(array, dtype=dtype).data) if len(array) else kind([])


def _from_r(r: Any, value: Any) -> Any:
    """Plain vectors and lists become arrays, lists and dicts. Anything with a class stays in R."""
    if value is r.NULL or value.typeof == r.RTYPES.NILSXP:
        return None
    attributes = set(value.list_attrs())
    if "class" in attributes:
        return value
    if value.typeof == r.RTYPES.VECSXP:
        items = [_from_r(r, item) for item in value]
        return dict(zip(value.names, items, strict=True)) if "names" in attributes else items
    if value.typeof == r.RTYPES.STRSXP:
        return [item if isinstance(item, str) else "NA" for item in value]
    if value.typeof == r.RTYPES.RAWSXP:
        return bytes(r.openrlib.ffi.buffer(r.openrlib.RAW(value.__sexp__._cdata), len(value)))
    dtype = {r.RTYPES.LGLSXP: bool, r.RTYPES.INTSXP: np.int64, r.RTYPES.REALSXP: np.float64}[value.typeof]
    return np.array(value.memoryview(), dtype=dtype) if len(value) else np.empty(0, dtype)


def call(function: str, *, seed: int = 1, raw: bool = False, **arguments: Any) -> Any:
    """Call a function of r_scripts/. Its errors are raised, and its warnings given, here."""
    with r_session() as (r, scripts):
        result = scripts["guarded_call"](scripts[function], _to_r(r, arguments), _to_r(r, seed))
        value, errors, messages = result[0], list(result[1]), list(result[2])
        value = value if raw else _from_r(r, value)
    for message in messages:
        warn(f"R: {' '.join(message.split())}", "backend-message")
    if errors:
        raise BackendError(f"R failed: {errors[0]}")
    return value


@cache
def require(package: str) -> str:
    """The version of an R package, once it is loaded."""
    with r_session():
        try:
            return str(call("package_version_of", name=package)[0])
        except BackendError as error:
            remedy = requirements.install_package(package)
            raise BackendError(f"The R package {package} cannot be loaded ({error}). {remedy}") from None


def friendly(value: Any) -> Any:
    """The object in the class of rpy2.robjects that users know, by rpy2's default rules."""
    with r_session(), _quiet_start():
        from rpy2 import robjects

        with robjects.conversion.localconverter(robjects.default_converter) as converter:
            return converter.rpy2py(value)


class Kept:
    """An R object, or its `stored` bytes, which do not start R until the object is used."""

    def __init__(self, value: Any, stored: bytes = b"") -> None:
        self._value, self._bytes = value, stored

    def get(self) -> Any:
        if self._value is None:
            self._value = call("from_bytes", bytes=self._bytes, raw=True)
        return self._value

    def as_bytes(self) -> bytes:
        return self._bytes or call("to_bytes", object=self._value)
