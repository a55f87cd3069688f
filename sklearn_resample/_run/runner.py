"""Taking a task through a scheme: the choice of engine, progress, failures and warnings."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from time import perf_counter
from typing import Any

import numpy as np

from .._checks import check_choice
from .._estimate import Estimate
from .._exceptions import ResampleError, describe_error, warn
from .._kernels.pipeline.chain import ILL_CONDITIONED
from .._memory import check_memory
from .._messages import catching
from .._schemes.scheme import Scheme
from .._storage.state import stored
from .._task import BlockTask, NoKernel, Task
from .._typing import Array
from .account import Account
from .batch import Batch, Failure, Replicates
from .by_kernel import run_kernel
from .by_refit import Worker, refit
from .parallel import count_workers


@stored("run options")
@dataclass(frozen=True)
class RunOptions:
    on_error: str
    n_jobs: int | None = None
    verbose: int = 0
    engine: str = "refit"

    def __post_init__(self) -> None:
        check_choice("on_error", self.on_error, ("raise", "warn"))
        check_choice("engine", self.engine, ("auto", "refit", "kernel"))
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or not self.n_jobs):
            raise ValueError(f"n_jobs must be None or a non-zero integer, not {self.n_jobs!r}.")


LONG_SECONDS = 3600


class Runner:
    def __init__(self, task: Task, options: RunOptions, account: Account | None = None) -> None:
        self.task, self.options, self.account = task, options, account or Account()
        self.kernel: BlockTask | None = None
        self.engine_reason: str | None = "engine='refit' was set"
        self._warned_of_time = False
        with catching() as caught:
            for name in task.visible:
                _check_estimate(task.estimates[name])
        self.account.said += caught
        if options.engine != "refit":
            self._find_kernel()

    @property
    def smooth(self) -> bool:
        """Whether the statistics are known to change smoothly with the weights of the rows."""
        return getattr(self.kernel, "smooth", False)

    def run(
        self,
        scheme: Scheme,
        indices: Array | None = None,
        purpose: str = "",
        needs_all: bool = False,
    ) -> Replicates:
        """Do these resamples. ``purpose`` names a run that is not the main one."""
        shapes = self.task.shapes
        size = sum(math.prod(shape) for shape in shapes.values())
        n_fits = len(scheme) if indices is None else len(indices)
        check_memory(
            8.0 * n_fits * size,
            f"The {n_fits:,} replicates of {size:,} numbers each",
            "Use fewer (n_resamples, or a jackknife with groups or n_blocks), or fewer statistics.",
        )
        left = np.arange(n_fits) if indices is None else indices
        batch, strict = Batch.empty(left, shapes), needs_all or self.options.on_error == "raise"
        if scheme.serial and getattr(self.kernel, "reads_order", False):
            self._decline("the folds of a search depend on the order of the resample's rows")
        with _progress(n_fits, self.options.verbose, purpose) as advance:
            if self.kernel is not None and self.kernel.usable:
                left = run_kernel(self.kernel, scheme, batch, self.options.n_jobs, advance)
            if len(left):
                self._refit(Worker(self.task, scheme, strict), left, batch, advance)
        batch.failures.sort(key=lambda failure: failure.index)
        first = self._describe(scheme, batch.failures[0]) if batch.failures else ""
        if first and strict:
            needed = f" It was needed for {purpose}." if purpose else ""
            way_out = "" if needs_all else " Set on_error='warn' to leave such ones out."
            raise ResampleError(f"The fit of {first}{needed}{way_out}") from batch.failures[
                0
            ].traced()
        self.account.add(batch, purpose, first)
        failures = tuple(
            (f.index, scheme.describe(f.index), describe_error(f.error)) for f in batch.failures
        )
        return Replicates(n_fits, batch.values, failures, batch.kept, batch.n_refitted)

    def _describe(self, scheme: Scheme, failure: Failure) -> str:
        (resample,) = scheme.resamples(np.array([failure.index]))
        error = describe_error(failure.error).rstrip(".")
        return f"{scheme.describe(failure.index)} failed with {error}.{self.task.remedy(resample)}"

    def _find_kernel(self) -> None:
        try:
            self.kernel = self.task.kernel(self.options.engine == "kernel")
        except NoKernel as reason:
            self._decline(str(reason))
        else:
            everything = f"Every resample was refitted, because {ILL_CONDITIONED}."
            self.engine_reason = None if self.kernel.usable else everything

    def _decline(self, reason: str) -> None:
        self.kernel, self.engine_reason = None, f"No kernel was used, because {reason}."
        if self.options.engine == "kernel":
            raise ValueError(
                f"engine='kernel' is not possible, because {reason}. Use engine='auto'."
            ) from None

    def _refit(
        self, worker: Worker, indices: Array, into: Batch, advance: Callable[[int], Any]
    ) -> None:
        n_jobs, seconds = self.options.n_jobs, self.task.seconds
        per_worker = len(indices) / count_workers(n_jobs)
        if seconds * per_worker > LONG_SECONDS and not self._warned_of_time:
            # The full fit may have paid for imports, so time a real replicate before saying so.
            start = perf_counter()
            into.insert(worker(indices[:1]))
            seconds, indices = perf_counter() - start, indices[1:]
            advance(1)
            if seconds * per_worker > LONG_SECONDS:
                self._warned_of_time = True
                warn_of_long_job(len(indices) + 1, seconds * per_worker)
        if not (into.failures and worker.stop_at_failure):
            refit(worker, indices, into, n_jobs=n_jobs, seconds_a_fit=seconds, advance=advance)


def _check_estimate(estimate: Estimate) -> None:
    finite = np.isfinite(estimate.value)
    if not finite.any():
        raise ValueError(
            f"The statistic {estimate.name!r} is NaN, infinite or empty on the full sample, so it "
            "has no error bar. Check the data for missing values and constant columns."
        )
    if not finite.all():
        estimate.value[~finite] = np.nan
        warn(f"{np.sum(~finite)} entries of {estimate.name!r} are not finite on the full sample.")


@contextmanager
def _progress(total: int, verbose: int, purpose: str) -> Iterator[Callable[[int], Any]]:
    if not verbose:
        yield lambda n: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=purpose or "Resampling", unit="fit", smoothing=0.05) as bar:
        yield bar.update


def warn_of_long_job(n_fits: int, seconds: float) -> None:
    warn(
        f"These {n_fits:,} refits will take about {seconds / 3600:,.1f} hours. For far fewer, use "
        "the grouped jackknife (n_blocks=50, or groups) or the random jackknife "
        "(n_resamples=200); or spread the work with n_jobs."
    )
