"""Running tasks on whatever joblib backend is active."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, nullcontext
from typing import Any

import joblib
from joblib.parallel import get_active_backend

from .._messages import catching
from .threads import at_most

_DASK_ATTEMPTS = 3


def count_workers(n_jobs: int | None) -> int:
    backend, configured = get_active_backend()
    if n_jobs is None:
        n_jobs = backend.default_n_jobs if configured is None else configured
    return joblib.effective_n_jobs(n_jobs)


def seconds_to_start(n_jobs: int | None) -> float:
    """About how long a job must be to gain from the workers. Infinite if there are none."""
    backend = get_active_backend()[0]
    if _is_dask(backend):
        return 0.1
    if count_workers(n_jobs) == 1:
        return math.inf
    return 0.1 if getattr(backend, "uses_threads", False) else 1.0


def _is_dask(backend: Any) -> bool:
    return hasattr(getattr(backend, "client", None), "scatter")


def dispatch(
    work: Callable[[Any], Any], tasks: Sequence[Any], n_jobs: int | None
) -> Generator[Any, None, None]:
    """Yield ``work(task)`` for each task, in order. ``work`` may hold large data."""
    backend, n_workers = get_active_backend()[0], count_workers(n_jobs)
    on_dask = _is_dask(backend)
    if n_workers == 1 and not on_dask:
        yield from map(work, tasks)
        return
    threads = max(1, joblib.cpu_count() // n_workers)
    # Threads share the warning filters and BLAS, so both are held here for the whole run.
    shared = on_dask or getattr(backend, "uses_threads", False)
    with catching(), at_most(threads) if shared else nullcontext():
        if on_dask:
            yield from _on_dask(backend.client, work, tasks, n_jobs, threads)
        else:
            # Loky limits its workers' threads itself, as the user has configured it.
            limited = getattr(backend, "supports_inner_max_num_threads", False)
            yield from _on_backend(work, tasks, n_jobs, None if limited else threads)


def _on_backend(
    work: Any, tasks: Sequence[Any], n_jobs: int | None, threads: int | None
) -> Iterator[Any]:
    def calls(some: Sequence[Any]) -> Iterator[Any]:
        return (joblib.delayed(_call)(work, task, threads) for task in some)

    if getattr(get_active_backend()[0], "supports_return_generator", False):
        parallel = joblib.Parallel(n_jobs, batch_size=1, return_as="generator")
        with closing(parallel(calls(tasks))) as results:
            yield from results
        return
    wave = 8 * count_workers(n_jobs)
    with joblib.Parallel(n_jobs, batch_size=1) as parallel:
        for start in range(0, len(tasks), wave):
            yield from parallel(calls(tasks[start : start + wave]))


def _on_dask(
    client: Any, work: Any, tasks: Sequence[Any], n_jobs: int | None, threads: int
) -> Iterator[Any]:
    """Give every worker the data once. joblib would give it to one, and lose it with that one."""
    done = 0
    for attempts_left in reversed(range(_DASK_ATTEMPTS)):
        (scattered,) = client.scatter([work], broadcast=True, hash=False)
        try:
            for result in _on_backend(scattered, tasks[done:], n_jobs, threads):
                done += 1
                yield result
            return
        except (CancelledError, TypeError):
            # joblib reports a task whose data were lost as one or the other.
            if not attempts_left or scattered.status == "finished":
                raise
            client.wait_for_workers(1)


def _call(work: Any, task: Any, threads: int | None) -> Any:
    if not callable(work):  # a Dask future: with a single worker, joblib calls this locally
        return work.client.submit(_call, work, task, threads, pure=False).result()
    with at_most(threads) if threads else nullcontext():
        return work(task)
