"""What the R package ltdr asks of Python. It keeps each fit as a pickle, and sends that with every question."""

from __future__ import annotations

import atexit
import ctypes
import difflib
import inspect
import os
import pickle
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..api.fitting import fit
from ..api.imputing import imputation_terms
from ..backends.r.requirements import SCRIPTS
from ..backends.r.session import Text
from ..errors import BackendError, DataError, collected_warnings, split_code
from ..learners.cox.model import Cox
from ..learners.forest.model import RelativeRiskForest
from ..learners.product_limit import ProductLimit
from ..learners.spline.model import SplineCox
from ..learners.stack.model import Stack
from ..results.fit import Fit
from ..results.internals import drawing
from ..results.pooling import pool
from ..results.regression import RegressionTable
from .wire import received, sent

# Raise it when a request or an answer changes, and go on answering the packages that ask in an earlier way.
PROTOCOL = 1
CONVERTER = str(SCRIPTS / "convert.R")
_LEARNERS = {own.__name__: own for own in (Cox, ProductLimit, RelativeRiskForest, SplineCox, Stack)}
_FACTS = (
    *("n_subjects", "n_events", "n_dropped", "n_before_start", "n_trimmed", "n_bootstrap", "n_bootstrap_failed"),
    *("n_imputations", "conditional_on", "share_truncated", "share_restored", "effective_sample_size", "reach", "seed"),
)
_opened: Callable[[bytes], Any] = lru_cache(maxsize=2)(pickle.loads)


def _learner(value: Any) -> Any:
    """What ltdr_learner describes, also within a list."""
    if isinstance(value, list):
        return list(map(_learner, value))
    if not (isinstance(value, dict) and "ltdr_learner" in value):
        return value
    settings = dict(value)
    return _called(_LEARNERS[settings.pop("ltdr_learner")], **settings)


def _called(function: Callable[..., Any], /, *arguments: Any, **settings: Any) -> Any:
    known = inspect.signature(function).parameters
    for name in (name for name in settings if name not in known):
        near = difflib.get_close_matches(name, known, 1)
        raise DataError(f"There is no option called {name}." + "".join(f" Did you mean {own}?" for own in near))
    if absent := [
        name for name, own in list(known.items())[len(arguments) :] if own.default is own.empty and name not in settings
    ]:
        raise DataError(f"Give {' and '.join(absent)} too.")
    return function(*arguments, **{name: _learner(value) for name, value in settings.items()})


def _kept(result: Fit) -> dict[str, Any]:
    facts = {name: getattr(result, name) for name in _FACTS}
    return {"state": pickle.dumps(result), **facts, "methods": Text(result.methods), "warnings": Text(result.warnings)}


def _fit(data: pd.DataFrame, settings: dict[str, Any]) -> dict[str, Any]:
    return _kept(_called(fit, data, **settings))


def _forest(X: pd.DataFrame, y: pd.DataFrame, weights: pd.DataFrame | None, settings: dict[str, Any]) -> dict[str, Any]:
    forest = _called(RelativeRiskForest, **settings).fit(X, y, None if weights is None else weights.iloc[:, 0])
    return {"state": pickle.dumps(forest), "settings": forest.settings_, "n_rows": len(y)}


def _ask(state: bytes, method: str, settings: dict[str, Any]) -> Any:
    """A method's result as tables, arrays and text."""
    found = _called(getattr(_opened(state), method), **settings)
    if isinstance(found, RegressionTable):
        return {"table": found, "tests": found.tests, "effects": found.effects}
    if method == "diagnostics":
        parts = ("title", "reading", "flagged", "table")
        return {name: {part: getattr(check, part) for part in parts} for name, check in found.items()}
    if not method.startswith("predict") or settings.get("intervals"):
        return found.rename_axis("row").reset_index() if settings.get("intervals") else found
    labels = found.columns if isinstance(found, pd.DataFrame) else pd.Index([])
    causes = Text(map(str, labels.get_level_values(0).unique())) if labels.nlevels > 1 else None
    rows = Text(map(str, found.index)) if method == "predict_path" else None
    return {"values": np.asarray(found, dtype=float), "causes": causes, "rows": rows}


def _drawing(state: bytes, incidence: bool, ticks: Any) -> dict[str, Any]:
    """The curves and the names of the axes or, once R has chosen the `ticks`, the numbers at risk."""
    return drawing(_opened(state), incidence, ticks)


_REQUESTS: dict[str, Callable[..., Any]] = {
    "fit": _fit,
    "forest": _forest,
    "ask": _ask,
    "drawing": _drawing,
    "pool": lambda states: _kept(pool(map(pickle.loads, states))),
    "terms": lambda data, settings: imputation_terms(data, **settings),
}


def _in_words_of_r(message: str) -> str:
    words = {"True": "TRUE", "False": "FALSE", "None": "NULL"}
    message = re.sub(r"(?<=\w=)(True|False|None)\b", lambda found: words[found[0]], message)
    return message.replace("must be True or False", "must be TRUE or FALSE")


@contextmanager
def _own_interrupts() -> Iterator[None]:
    """Python takes Ctrl-C itself meanwhile. Shared with R, as reticulate has it, an interrupt is sometimes lost."""
    before = signal.getsignal(signal.SIGINT)
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    # R's handler is one in C, which the signal module can neither see nor put back.
    in_c = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))(signal.SIGINT)
    put_back = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        if before is not None:
            signal.signal(signal.SIGINT, before)
        put_back(signal.SIGINT, in_c)


def answer(protocol: int, request: str, arguments: list[Any]) -> list[Any]:
    """The value, the warnings with their codes, and any error with its kind."""
    value, error = sent(None), None
    with collected_warnings() as messages:
        try:
            if protocol > PROTOCOL:
                raise BackendError("The R package ltdr is newer than the Python package ltdr_bridge. Upgrade that.")
            with _own_interrupts():
                value = sent(_REQUESTS[request](**received(arguments)))
        except KeyboardInterrupt:
            error = {"code": "interrupt", "message": ""}
        except (DataError, BackendError) as fault:
            error = {
                "code": "data" if isinstance(fault, DataError) else "backend",
                "message": _in_words_of_r(str(fault)),
            }
    doubts = [{"message": _in_words_of_r(message), "code": split_code(message)[1]} for message in messages]
    return [value, sent({"warnings": doubts, "error": error})]


def leave() -> None:
    """R may end without ending Python. Idle workers would then hold its output open for minutes."""
    if "joblib" in sys.modules:
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown(kill_workers=True)
        atexit._run_exitfuncs()
