"""Array types, the compiler decorator, and the block size that bounds memory."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

# A few tables of this many float64 cells fit in a core's cache together.
BLOCK_CELLS = 1 << 15


class _ForgivingCache:
    """numba's cache on disk, which only saves time: if it is damaged or cannot be written, the kernel is compiled."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._cache.save_overload(*arguments)


@contextmanager
def interrupt_held() -> Iterator[None]:
    """Ctrl-C takes effect at the end, or at once if it is pressed again.

    A KeyboardInterrupt is lost in the calls that LLVM makes back into Python while it loads or compiles a kernel.
    In an import, it can leave the library unusable until Python is restarted.
    """
    handler = signal.getsignal(signal.SIGINT)
    if handler is not signal.default_int_handler or threading.current_thread() is not threading.main_thread():
        yield
        return
    held = False

    def hold(number: int, frame: Any) -> None:
        nonlocal held
        if held:
            raise KeyboardInterrupt
        held = True

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            raise KeyboardInterrupt


def kernel(function: Function) -> Function:
    """Compile with numba: cached on disk, free of the GIL, with IEEE division.

    A kernel returns nothing, numbers, or one array that it made itself. With Ctrl-C pending, numba crashes on
    anything else, so further results go into arrays that are passed in. It uses no constant or kernel of another
    file, because the cache watches only its own.
    """
    import numba

    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no folder where the cache can be written
        compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if hasattr(compiled, "_cache"):
        compiled._cache = _ForgivingCache(compiled._cache)
        compiled.compile = interrupt_held()(compiled.compile)
    return cast(Function, compiled)


def blocks(rows: int, columns: int, cells: int = BLOCK_CELLS) -> Iterator[slice]:
    """Slices of `rows` whose (rows, columns) tables hold about `cells` values, or 16 rows."""
    size = max(16, cells // max(columns, 1))
    for begin in range(0, rows, size):
        yield slice(begin, min(begin + size, rows))


def take_rows(values: Floats, rows: Ints | Bools | slice) -> Floats:
    """`values[rows]`. For positions, `take` is several times quicker than indexing."""
    return values.take(rows, axis=0) if isinstance(rows, np.ndarray) and rows.dtype.kind == "i" else values[rows]


def evenly_spaced(size: int, most: int) -> Ints:
    """At most `most` of the positions below `size`, with both ends."""
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))


def running_total(values: Floats) -> Floats:
    """The cumulative sum with a leading zero."""
    return np.concatenate(([0.0], np.cumsum(values)))


def totals_by(index: Ints, values: Floats, size: int) -> Floats:
    """The sum of `values` for each index below `size`."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)


def round_times(low: float, high: float, most: int = 6) -> Floats:
    """Up to `most` evenly spaced round numbers in (low, high]."""
    unit = 10.0 ** np.floor(np.log10((high - low) / most))
    step = next(unit * k for k in (1, 2, 2.5, 5, 10) if (high - low) / (unit * k) <= most)
    times = np.arange(np.floor(low / step) + 1, np.floor(high / step) + 1) * step
    return np.round(times, 2 - int(np.log10(unit)))
