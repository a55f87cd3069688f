"""Resamples in which y is shuffled, so that it has nothing to do with X."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array, Data
from .base import Counts, Scheme
from .units import Units


@dataclass(frozen=True)
class Shuffles(Scheme):
    units: Units
    y: Data
    n_resamples: int
    seed: int

    def __len__(self) -> int:
        return self.n_resamples

    def block(self, indices: Array) -> Counts:
        counts = np.tile(self.units.counts, (len(indices), 1))
        return Counts(counts, targets=np.asarray(self.y)[[self._order(i) for i in indices]])

    def _order(self, index: int) -> Array:
        groups, rng = self.units.groups, np.random.default_rng([self.seed, 1, index])
        order, y = rng.permutation(len(self.units.counts)), np.asarray(self.y)
        if groups is not None:
            first = np.unique(groups, return_index=True)[1]
            if np.array_equal(y, y[first][groups]):
                return rng.permutation(first)[groups]  # y belongs to the group, and stays whole
        return order
