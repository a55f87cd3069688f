"""How much memory a job may use."""

import os
from contextlib import suppress
from pathlib import Path

import sklearn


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


def working_floats() -> int:
    """How many numbers a block may work on: within ``working_memory``, and no more than helps."""
    return int(min(sklearn.get_config()["working_memory"], 128) * 2**20 / 8)
