"""How much memory a job may use."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import sklearn

_PROCESS, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
# Reading the limits takes longer than a small job does, and any process has this much to spare.
_ALWAYS_FITS = 2**25


class MemoryRefusal(MemoryError, ValueError):
    """The job was not started."""


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a job that needs over half of the memory, since its results need room to work in."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (limit := total_memory()) / 2:
        raise MemoryRefusal(
            f"{what} would take {n_bytes / 2**30:,.1f} GiB, more than half of the "
            f"{limit / 2**30:,.1f} GiB of memory here. {remedy}"
        )


def total_memory() -> int:
    """Return the bytes that the machine has, or fewer if the process is limited to fewer."""
    limits = [sys.maxsize, *_cgroup_limits(), *_room_under_ulimits()]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(limits)


def _cgroup_limits() -> list[int]:
    """Return the limits, in bytes, of the process's control groups and of those above them."""
    groups = [Path(line.split(":/", 1)[-1]) for line in _read(_PROCESS / "cgroup").splitlines()]
    folders = {Path(), *groups, *(above for group in groups for above in group.parents)}
    files = [_CGROUPS / folder / "memory.max" for folder in folders]
    files += [_CGROUPS / "memory" / folder / "memory.limit_in_bytes" for folder in folders]
    return [int(text) for text in map(_read, files) if text.isdigit()]


def _room_under_ulimits() -> list[int]:
    """Return the bytes that are left under the limits on address space and on data, where set."""
    if sys.platform == "win32":
        return []
    import resource

    # Libraries and thread stacks count against these limits, and can take most of them.
    pages = _read(_PROCESS / "statm").split() or ["0"] * 6
    used = {resource.RLIMIT_AS: int(pages[0]), resource.RLIMIT_DATA: int(pages[5])}
    return [
        max(limit - n_pages * resource.getpagesize(), 0)
        for kind, n_pages in used.items()
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    ]


def _read(file: Path) -> str:
    """Return the text of a system file, which is empty where there is no such file."""
    with suppress(OSError):
        return file.read_text().strip()
    return ""


def working_floats() -> int:
    """Return how many floats a block may hold: ``working_memory``, up to the 128 MiB that help."""
    return int(min(sklearn.get_config()["working_memory"], 128) * 2**20 / 8)
