"""Batches of tasks on Dask's distributed scheduler."""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack
from typing import Any

from ..errors import BackendError, DataError, warn


def _client(scheduler: Any, stack: ExitStack) -> Any:
    """The user's client, which stays open, or one of our own, which `stack` closes."""
    try:
        import distributed
    except ImportError:
        raise BackendError('A scheduler needs Dask. In a clone of ltdr_bridge: pip install ".[dask]"') from None
    if isinstance(scheduler, distributed.Client):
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


def run_on_cluster(
    scheduler: Any, run: Callable[..., Any], task: Any, shared: Any, batches: Sequence[Any]
) -> Generator[Any, None, None]:
    """`run(task, shared, batch)` for each batch, in order."""
    with ExitStack() as stack:
        client = _client(scheduler, stack)
        import cloudpickle
        import distributed

        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            warn("The Dask scheduler had no workers for a minute; the run waited for one.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # Sent once. Unlike scattered data, a task's result is made again if every worker that holds it dies.
            data = client.submit(pickle.loads, cloudpickle.dumps(shared), pure=False)
        futures = [client.submit(run, task, data, batch, pure=False, priority=-k) for k, batch in enumerate(batches)]
        stack.callback(lambda: client.cancel([data, *futures]))
        try:
            for future in futures:
                yield future.result()
        except (distributed.KilledWorker, distributed.CancelledError, ImportError) as error:
            raise BackendError(
                f"The Dask run failed ({error}). Workers need this ltdr_bridge, and enough memory."
            ) from error
