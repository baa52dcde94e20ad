"""Running independent tasks here, in worker processes or on a Dask cluster, with the same results."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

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

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            if self.depth == 0:
                self.controller = self.controller or ThreadpoolController()
                self.limits = self.controller.limit(limits=1, user_api="blas")
            self.depth += 1
        try:
            yield
        finally:
            with self.lock:
                self.depth -= 1
                if self.depth == 0:
                    self.limits.restore_original_limits()


one_thread = _OneThread()


def run_batch(task: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]) -> list[Result]:
    with one_thread():
        return [task(shared, item) for item in items]


@dataclass(frozen=True)
class Executor:
    """`progress` is True, False or "auto": a bar on a terminal or in a notebook, after a second."""

    n_jobs: int = 1
    progress: bool | str = False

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
    ) -> Iterator[Result]:
        """`task(shared, item)` for each item, in order."""
        with self._bar(label, len(items)) as advance:
            for batch in self._batches(task, shared, items, largest_batch):
                advance(len(batch))
                yield from batch

    def _batches(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item], largest: int
    ) -> Iterable[list[Result]]:
        if self.n_jobs == 1 or len(items) < 2:
            return (run_batch(task, shared, [item]) for item in items)
        import joblib

        size = max(1, min(largest, len(items) // (4 * self.n_jobs)))
        # loky starts fresh interpreters; a fork of a process that has embedded R is not safe.
        parallel = joblib.Parallel(self.n_jobs, backend="loky", return_as="generator", max_nbytes=None)
        batches = (items[begin : begin + size] for begin in range(0, len(items), size))
        return parallel(joblib.delayed(run_batch)(task, shared, batch) for batch in batches)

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
