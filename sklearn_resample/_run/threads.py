"""Sharing the cores between our threads and those of BLAS and OpenMP."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def blas_threads() -> int:
    """Return how many threads BLAS may use now, which is fewer inside a joblib worker."""
    counts = [pool["num_threads"] for pool in _pools().select(user_api="blas").info()]
    return min(counts, default=1)


def at_most(threads: int) -> AbstractContextManager[Any]:
    """Return a context in which BLAS and OpenMP use no more than this many threads."""
    busy = [pool["filepath"] for pool in _pools().info() if pool["num_threads"] > threads]
    return _pools().select(filepath=busy).limit(limits=threads)


def in_threads(
    work: Callable[[Any], Any], tasks: Iterable[Any], n_threads: int
) -> Generator[Any, None, None]:
    """Yield ``work(task)`` for each task, in order, from threads that share BLAS's cores."""
    if n_threads == 1:
        yield from map(work, tasks)
        return
    with at_most(max(1, blas_threads() // n_threads)):
        pool = ThreadPoolExecutor(n_threads)
        try:
            yield from pool.map(work, tasks)
        finally:
            pool.shutdown(cancel_futures=True)


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()
