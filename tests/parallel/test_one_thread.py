"""BLAS is held to one thread from any of Python's threads, and is given back."""

from concurrent.futures import ThreadPoolExecutor

import numpy  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from ltdr_bridge.parallel.executor import one_thread


def threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def inside():
    with one_thread():
        return threads()


def test_another_thread_gets_the_limit_too():
    one_thread.look_again()
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        assert (inside(), pool.submit(inside).result(), threads()) == ({1}, {1}, {2})
