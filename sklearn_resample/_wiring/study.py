"""Running a job over a scheme: the choice of engine, progress, failures and warnings."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral
from time import perf_counter
from typing import Any

import numpy as np

from .._checks import check_choice
from .._engines import budget
from .._engines.kernel import run_kernel
from .._engines.messages import Message, Tally, catching
from .._engines.outputs import Failure, Replicates
from .._engines.parallel import count_workers
from .._engines.refit import Refitter, refit
from .._exceptions import ResampleError, describe_error, warn
from .._schemes.blocks import Scheme
from .._typing import Array
from .kernel_job import ILL_CONDITIONED, KernelChain, NoKernel

_LEAST_VALID_SHARE = 0.25


@dataclass(frozen=True)
class Settings:
    on_error: str
    n_jobs: int | None = None
    verbose: int = 0
    engine: str = "refit"

    def check(self) -> Settings:
        check_choice("on_error", self.on_error, ("raise", "warn"))
        check_choice("engine", self.engine, ("auto", "refit", "kernel"))
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or not self.n_jobs):
            raise ValueError(f"n_jobs must be None or a non-zero integer, not {self.n_jobs!r}.")
        return self


@dataclass(frozen=True)
class Record:
    """What is kept of a run."""

    n_fits: int = 0
    values: dict[Hashable, Array] = field(default_factory=dict)
    failures: tuple[tuple[int, str, str], ...] = ()
    kept: dict[int, Any] = field(default_factory=dict)
    n_refitted: int = 0

    def followed_by(self, more: Record) -> Record:
        if not self.n_fits:
            return more
        return Record(
            self.n_fits + more.n_fits,
            {key: np.concatenate([mine, more.values[key]]) for key, mine in self.values.items()},
            self.failures + more.failures,
            self.kept | more.kept,
            self.n_refitted + more.n_refitted,
        )


class Study:
    """One job, and everything that its runs have to tell the user, which is said once."""

    def __init__(self, recipe: Any, settings: Settings, said: list[Message] | None = None) -> None:
        self.settings, self.kernel, self.engine_reason = settings, None, "engine='refit' was set"
        with catching() as caught:
            self.job = recipe.job()
        self._of_full_fit = [*(said or ()), *caught]
        self._messages, self._n_fits = Tally(), 0
        self._failed: dict[str, list[Any]] = {}
        self._warned_of_time = False
        self._check_estimates()
        if settings.engine != "refit":
            self._find_kernel(recipe)

    def run(self, scheme: Scheme, indices: Array | None = None, purpose: str = "") -> Record:
        """Fit these resamples. ``purpose`` names a run that is not the main one."""
        size = sum(int(np.prod(shape)) for shape in self.job.shapes.values())
        n_fits = len(scheme) if indices is None else len(indices)
        budget.check_memory(
            8.0 * n_fits * size,
            f"The {n_fits:,} replicates of {size:,} numbers each",
            "Use fewer (n_resamples, or a jackknife with groups or n_blocks), or fewer statistics.",
        )
        left = np.arange(n_fits) if indices is None else indices
        replicates = Replicates.empty(left, self.job.shapes)
        with _progress(n_fits, self.settings.verbose, purpose) as advance:
            if self.kernel is not None and self.kernel.usable:
                left = run_kernel(self.kernel, scheme, replicates, advance)
            if len(left):
                self._refit(scheme, left, replicates, advance)
        self._messages.merge(replicates.messages)
        self._n_fits += n_fits
        failures = sorted(replicates.failures, key=lambda failure: failure.index)
        self._note_failures(scheme, failures, n_fits, purpose)
        if purpose and len(failures) > (1 - _LEAST_VALID_SHARE) * n_fits:
            _, _, first, cause = self._failed[purpose]
            raise ResampleError(
                f"{len(failures)} of the {n_fits} further fits for {purpose} failed. Use another "
                f"method. First, {first}"
            ) from cause
        described = tuple(
            (f.index, scheme.describe(f.index), describe_error(f.error)) for f in failures
        )
        return Record(n_fits, replicates.values, described, replicates.kept, replicates.n_refitted)

    def check_enough(self, name: str, n_valid: Array, n_total: float, share: Any = None) -> None:
        """Refuse a statistic with too few replicates. ``share`` is for unequal probabilities."""
        most = np.max(n_valid, initial=0)
        share = most / n_total if share is None else np.max(share, initial=0)
        if most >= min(2, n_total) and share >= _LEAST_VALID_SHARE:
            return
        _, _, first, cause = self._failed.get("", (0, 0, "", None))
        reasons = first or " ".join(text for text, _ in self._messages.seen.values())
        raise ResampleError(
            f"Too few valid replicates: {name!r} has {most} of {n_total:.0f}, which cannot give "
            f"an honest error bar. {reasons[:1].upper()}{reasons[1:]}"
        ) from cause

    def report(self) -> None:
        """Pass on the warnings gathered so far."""
        self._messages.emit(self._n_fits, self._of_full_fit)
        counts = [
            f"{failed} of {total} {f'further fits for {purpose}' if purpose else 'resamples'}"
            for purpose, (failed, total, *_) in self._failed.items()
            if failed
        ]
        if counts:
            first = next(first for failed, _, first, _ in self._failed.values() if failed)
            warn(
                f"{' and '.join(counts)} failed and are left out (see n_valid and the table of "
                f"failures); the rest may not represent them. First, {first}"
            )
        self._messages, self._of_full_fit, self._failed, self._n_fits = Tally(), [], {}, 0

    def _check_estimates(self) -> None:
        for name in self.job.visible:
            finite = np.isfinite(self.job.estimates[name].value)
            if not finite.any():
                raise ValueError(
                    f"The statistic {name!r} is NaN, infinite or empty on the full sample, so it "
                    "has no error bar. Check the data for missing values and constant columns."
                )
            if not finite.all():
                self.job.estimates[name].value[~finite] = np.nan
                warn(f"{np.sum(~finite)} entries of {name!r} are not finite on the full sample.")

    def _find_kernel(self, recipe: Any) -> None:
        forced = self.settings.engine == "kernel"
        try:
            self.kernel = recipe.kernel(self.job, forced)
        except NoKernel as reason:
            self.engine_reason = f"No kernel was used, because {reason}."
            if forced:
                raise ValueError(
                    f"engine='kernel' is not possible, because {reason}. Use engine='auto'."
                ) from None
        else:
            assert isinstance(self.kernel, KernelChain)
            everything = f"Every resample was refitted, because {ILL_CONDITIONED}."
            self.engine_reason = "" if self.kernel.usable else everything

    def _refit(
        self, scheme: Scheme, indices: Array, into: Replicates, advance: Callable[[int], Any]
    ) -> None:
        refitter = Refitter(self.job, scheme, self.settings.on_error == "raise")
        n_jobs, seconds = self.settings.n_jobs, self.job.seconds
        per_worker = len(indices) / count_workers(n_jobs)
        if seconds * per_worker > budget.LONG_SECONDS and not self._warned_of_time:
            # The full fit may have paid for imports, so time a real replicate before saying so.
            start = perf_counter()
            into.insert(refitter(indices[:1]))
            seconds, indices = perf_counter() - start, indices[1:]
            advance(1)
            if seconds * per_worker > budget.LONG_SECONDS:
                self._warned_of_time = True
                budget.warn_of_long_job(len(indices) + 1, seconds * per_worker)
        if not (into.failures and refitter.stop_at_failure):
            refit(refitter, indices, into, n_jobs=n_jobs, seconds_a_fit=seconds, advance=advance)

    def _note_failures(
        self, scheme: Scheme, failures: list[Failure], n_fits: int, purpose: str
    ) -> None:
        entry = self._failed.setdefault(purpose, [0, 0, "", None])
        entry[0] += len(failures)
        entry[1] += n_fits
        if not failures or entry[2]:
            return
        first = failures[0]
        ((counts, _),) = scheme.block(np.array([first.index]))
        text = (
            f"{scheme.describe(first.index)} failed with {describe_error(first.error).rstrip('.')}."
        )
        entry[2:] = text + self.job.remedy(counts), first.error
        if self.settings.on_error == "raise":
            if (
                first.traceback
                and not first.error.__traceback__
                and hasattr(first.error, "add_note")
            ):
                first.error.add_note(f"In the worker:\n{first.traceback}")
            needed = f" It was needed for {purpose}." if purpose else ""
            raise ResampleError(
                f"The fit of {entry[2]}{needed} Set on_error='warn' to leave such ones out."
            ) from first.error


@contextmanager
def _progress(total: int, verbose: int, purpose: str) -> Iterator[Callable[[int], Any]]:
    if not verbose:
        yield lambda n: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=purpose or "Resampling", unit="fit", smoothing=0.05) as bar:
        yield bar.update
