"""Saying before a job starts that it will not fit in memory, or will take hours."""

import os
from contextlib import suppress
from pathlib import Path

from .._exceptions import warn

LONG_SECONDS = 3600


class MemoryRefusal(MemoryError, ValueError):
    """The job was not started."""


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    if n_bytes < 2**27:
        return
    limit = total_memory()
    # The results need room to work in as well.
    if limit is not None and n_bytes > limit / 2:
        raise MemoryRefusal(
            f"{what} would take {n_bytes / 2**30:,.1f} GiB, more than half of the "
            f"{limit / 2**30:,.1f} GiB of memory here. {remedy}"
        )


def total_memory() -> int | None:
    """The memory of the machine, or of the container if that is less."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int((Path("/sys/fs/cgroup") / name).read_text()))
    return min(limits, default=None)


def warn_of_long_job(n_fits: int, seconds: float) -> None:
    warn(
        f"These {n_fits:,} refits will take about {seconds / 3600:,.1f} hours. For far fewer, use "
        "the grouped jackknife (n_blocks=50, or groups) or the random jackknife "
        "(n_resamples=200); or spread the work with n_jobs."
    )
