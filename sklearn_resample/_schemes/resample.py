"""One resample: rows in order, with optional weights and an optional new target."""

from dataclasses import dataclass

import numpy as np

from .._memory import check_memory
from .._typing import Array, Data


@dataclass(frozen=True)
class Resample:
    rows: Array
    """Positions in the sample. The k-th time that a row occurs, it is in copy k of its unit."""
    repeats: Array
    """How many identical observations each entry stands for. There may be too many to list."""
    weights: Array | None = None
    """For each row of the sample, a factor for its ``sample_weight``."""
    y: Data = None
    """For each row of the sample, a new target."""
    serial: bool = False
    """Whether the order of the rows was drawn, and so must be kept. Each then stands for one."""
    number: int = -1

    @property
    def observations(self) -> Array:
        """The rows, with each counted observation written out."""
        check_written_out(int(self.repeats.sum()))
        return self.rows if self.serial else self.rows.repeat(self.repeats)

    def counts(self, n_rows: int) -> Array:
        return np.bincount(self.rows, self.repeats, n_rows).astype(np.int64)


def check_written_out(n_rows: int, n_columns: int = 1) -> None:
    """Refuse to write out more counted rows, each with its position, than memory can hold."""
    check_memory(
        8 * n_rows * (n_columns + 1),
        f"Writing out the {n_rows:,} counted rows",
        "Use smaller counts, or a model or function that takes them as sample_weight.",
    )


def occurrences(values: Array) -> Array:
    """Return for each entry how many earlier entries have the same value."""
    order, places = np.argsort(values, kind="stable"), np.arange(len(values))
    starts = np.where(np.diff(values[order], prepend=-1) != 0, places, 0)
    found = np.empty_like(places)
    found[order] = places - np.maximum.accumulate(starts)
    return found
