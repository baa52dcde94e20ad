"""Running independent tasks here, in worker processes or on a Dask cluster, with the same results."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ..errors import BackendError
from ..support.arrays import interrupt_held
from .dask_cluster import run_on_cluster

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


class _OneThread:
    """Holds BLAS to one thread while any caller is inside.

    A threaded sum rounds differently for each thread count, which would make results depend on
    `n_jobs`; and our matrices are too small to gain from threads.
    """

    def __init__(self) -> None:
        self.lock, self.depth = threading.Lock(), 0
        self.controller: Any = None

    def _let_go(self) -> None:
        """From threadpoolctl 3.8, OpenBLAS obeys only the thread that last held it. Any of ours may need to."""
        for library in self.controller.lib_controllers:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread(force=True)

    def _hold(self) -> None:
        self.controller = self.controller or ThreadpoolController()
        self._let_go()
        self.limits = self.controller.limit(limits=1, user_api="blas")

    def _restore(self) -> None:
        self._let_go()
        self.limits.restore_original_limits()
        self._let_go()

    def look_again(self) -> None:
        """After another BLAS has been loaded, such as R's."""
        with self.lock:
            if self.depth:
                self._restore()
            self.controller = None
            if self.depth:
                self._hold()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            if self.depth == 0:
                self._hold()
            self.depth += 1
        try:
            yield
        finally:
            with self.lock:
                self.depth -= 1
                if self.depth == 0:
                    self._restore()


one_thread = _OneThread()


def _leave_interrupts_to_the_parent() -> None:
    """Ctrl-C reaches every process of the terminal. The parent stops the workers, without their tracebacks."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def run_batch(task: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]) -> list[Result]:
    with one_thread():
        return [task(shared, item) for item in items]


@dataclass(frozen=True)
class Executor:
    """`progress` is True, False or "auto": a bar on a terminal or in a notebook, after a second."""

    n_jobs: int = 1
    progress: bool | str = False
    scheduler: Any = None
    threads: bool = False

    def in_threads(self) -> Executor:
        """For tasks that spend their time in our own kernels, which release the GIL. Threads start at once."""
        return replace(self, threads=True)

    def map(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item], label: str
    ) -> list[Result]:
        return list(self.stream(task, shared, items, label))

    def stream(
        self,
        task: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Sequence[Item],
        label: str,
        largest_batch: int = 25,
    ) -> Generator[Result, None, None]:
        """`task(shared, item)` for each item, in order."""
        with (
            self._bar(label, len(items)) as advance,
            closing(self._batches(task, shared, items, largest_batch)) as batches,
        ):
            for batch in batches:
                advance(len(batch))
                yield from batch

    def _batches(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item], largest: int
    ) -> Generator[list[Result], None, None]:
        if len(items) < 2 or (self.n_jobs == 1 and self.scheduler is None):
            yield from (run_batch(task, shared, [item]) for item in items)
            return
        size = max(1, min(largest, len(items) // (4 * self.n_jobs if self.scheduler is None else 100)))
        batches = [items[begin : begin + size] for begin in range(0, len(items), size)]
        if self.scheduler is not None:
            yield from run_on_cluster(self.scheduler, run_batch, task, shared, batches)
            return
        if self.threads:
            pool = ThreadPoolExecutor(self.n_jobs)
            try:
                yield from pool.map(partial(run_batch, task, shared), batches)
            finally:
                pool.shutdown(cancel_futures=True)
            return
        with interrupt_held():
            import joblib

        # loky starts fresh interpreters; a fork of a process that has embedded R is not safe.
        with joblib.parallel_config("loky", initializer=_leave_interrupts_to_the_parent):
            parallel = joblib.Parallel(self.n_jobs, return_as="generator", max_nbytes=None, batch_size=1)
            results = parallel(joblib.delayed(run_batch)(task, shared, batch) for batch in batches)
        try:
            yield from results
        except BrokenExecutor as error:
            raise BackendError(
                "A worker process died, most likely because it ran out of memory or a library crashed. "
                "Try a smaller n_jobs."
            ) from error

    @contextmanager
    def _bar(self, label: str, total: int) -> Iterator[Callable[[int], object]]:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if total < 2 or not (watched if self.progress == "auto" else self.progress):
            yield lambda count: None
            return
        from tqdm import tqdm

        with tqdm(total=total, desc=label, leave=False, delay=1 if self.progress == "auto" else 0) as bar:
            yield bar.update


SERIAL = Executor()
