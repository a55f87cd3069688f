"""The training sets of a cross-validation, as a scheme."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .scheme import Counts, Scheme
from .units import Units


@dataclass(eq=False)
class ListedSplits(Scheme):
    units: Units
    tests: list[Array]
    trains: list[Array] | None = None
    """None where each split trains on all the other rows."""
    n_folds: int | None = None
    """For the default splits, which deal all the rows into this many folds again and again."""

    def __len__(self) -> int:
        return len(self.tests)

    def block(self, indices: Array) -> Counts:
        n = len(self.units.counts)
        if self.trains is None:
            return Counts(np.array([1 - np.bincount(self.tests[i], minlength=n) for i in indices]))
        return Counts(np.array([np.bincount(self.trains[i], minlength=n) for i in indices]))

    def within(self, rows: Array) -> "ListedSplits":
        """Return the splits that still test something, with only the rows of this mask."""
        assert self.trains is not None
        kept = [(a[rows[a]], b[rows[b]]) for a, b in zip(self.trains, self.tests) if rows[b].any()]
        if len(kept) < 2:
            raise ValueError("Fewer than two splits test on rows that have a weight. Use others.")
        return ListedSplits(self.units, [test for _, test in kept], [train for train, _ in kept])

    def describe(self, index: int) -> str:
        return f"split {index}"

    @property
    def test_to_train(self) -> float:
        """The mean number of test rows, over the mean number of distinct training rows."""
        n_test = np.mean([len(rows) for rows in self.tests])
        if self.trains is None:
            return float(n_test / (len(self.units.counts) - n_test))
        return float(n_test / np.mean([len(np.unique(rows)) for rows in self.trains]))
