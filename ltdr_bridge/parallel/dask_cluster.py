"""Batches of tasks on Dask's distributed scheduler."""

from __future__ import annotations

import hashlib
import importlib
import pickle
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import BackendError, DataError, warn


def _client(scheduler: Any, stack: ExitStack) -> Any:
    """The user's client, which stays open, or one of our own, which `stack` closes."""
    try:
        import distributed
    except ImportError:
        raise BackendError('A scheduler needs Dask. In a clone of ltdr_bridge: pip install ".[dask]"') from None
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running":
            raise BackendError(f"The Dask client is {scheduler.status}. Give a client that is running.")
        return scheduler
    if not isinstance(scheduler, str) or not scheduler:
        raise DataError(
            f"scheduler must be an address such as tcp://127.0.0.1:8786, or a Dask Client; not {scheduler!r}."
        )
    try:
        return stack.enter_context(distributed.Client(scheduler, timeout=10, set_as_default=False))
    except (OSError, ValueError) as error:
        raise BackendError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from None


def _same_code_or_error() -> Callable[..., Any]:
    """A function that makes a call only where this very code is installed.

    It is nested so that it travels by value, and needs nothing from the worker's own copy of the package.
    """

    def describe() -> str:
        package: Any = importlib.import_module("ltdr_bridge")
        if "_fingerprint" not in vars(package):
            sources = sorted(Path(package.__file__).parent.rglob("*.py"), key=Path.as_posix)
            code = b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in sources)
            package._fingerprint = hashlib.sha256(code).hexdigest()[:8]
        return f"{package.__version__} (code {package._fingerprint})"

    ours = describe()

    def checked(function: bytes, *arguments: Any) -> Any:
        if describe() != ours:
            raise ImportError(f"a worker has ltdr_bridge {describe()}, but this process has {ours}")
        return pickle.loads(function)(*arguments)

    return checked


def _batches_on(client: Any, stack: ExitStack, call: Any, shared: Any, batches: Sequence[Any]) -> Iterator[Any]:
    import cloudpickle

    try:
        client.wait_for_workers(1, timeout=60)
    except TimeoutError:
        warn("The Dask scheduler had no workers for a minute; the run waited for one.", "backend-message")
    checked, run = _same_code_or_error(), cloudpickle.dumps(call)
    client.run(checked, pickle.dumps(int))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Sent once. Unlike scattered data, a task's result is made again if every worker that holds it dies.
        data = client.submit(checked, pickle.dumps(pickle.loads), cloudpickle.dumps(shared), pure=False)
    futures = [client.submit(checked, run, data, batch, pure=False, priority=-k) for k, batch in enumerate(batches)]
    stack.callback(lambda: client.status == "running" and client.cancel([data, *futures]))
    for future in futures:
        yield future.result()


def run_on_cluster(
    scheduler: Any, run: Callable[..., Any], task: Any, shared: Any, batches: Sequence[Any]
) -> Generator[Any, None, None]:
    """`run(task, shared, batch)` for each batch, in order."""
    with ExitStack() as stack:
        client = _client(scheduler, stack)
        import distributed

        lost = distributed.KilledWorker, distributed.CancelledError, distributed.comm.CommClosedError, ImportError
        try:
            yield from _batches_on(client, stack, partial(run, task), shared, batches)
        except Exception as error:
            if client.status != "running":
                raise BackendError("The Dask client was closed, or lost its scheduler, during the run.") from error
            if isinstance(error, lost):
                raise BackendError(
                    f"The Dask run failed: {error}. Every worker needs this same ltdr_bridge, and enough memory."
                ) from error
            raise
