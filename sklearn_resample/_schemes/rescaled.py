"""Bootstraps whose variance is right however small the strata are."""

from dataclasses import dataclass

import numpy as np

from .._storage.state import stored
from .._typing import Array
from .bootstrap import Bootstrap
from .scheme import Counts


@stored("rescaled")
class Rescaled(Bootstrap):
    """Rao and Wu's: draw g - 1 of a stratum's g units, and multiply weights by g / (g - 1)."""

    name, rescales = "rescaled", True

    def shortfall(self, sizes: Array) -> Array:
        return np.ones_like(sizes)

    def times(self, indices: Array) -> Array:
        pool, starts, sizes = self._pool
        starts, sizes = (each[starts != np.arange(len(pool))] for each in (starts, sizes))
        uniform = self._uniform(indices, len(starts))
        return self._tally(pool[starts + (uniform * sizes).astype(np.intp)])

    def block(self, indices: Array) -> Counts:
        units, counts = self.units, super().block(indices).matrix
        sizes = units.per_row(units.stratum_sizes[units.stratum_of])
        return Counts(counts, np.tile(sizes / (sizes - 1), (len(counts), 1)))


@stored("rescaled by whole units")
@dataclass(frozen=True)
class WholeRescaled(Bootstrap):
    """The same variance without weights, and with the finite population correction.

    To raise the variance, one unit is set aside, and g are drawn from the rest: Hesterberg's
    bootknife. To lower it, only some of the units are replaced by a draw.
    """

    name, rescales = "rescaled", True

    def shortfall(self, sizes: Array) -> Array:
        return np.ones_like(sizes)

    def times(self, indices: Array) -> Array:
        (pool, starts, sizes), n = self._pool, self.units.total
        # The variance that is wanted, where that of the plain bootstrap is 1.
        wanted = self.units.unsampled[self.units.stratum_of[pool]] * sizes / (sizes - 1)
        draw, keep, coin, which = self._uniform(indices, 4 * n).reshape(-1, 4, n).swapaxes(0, 1)
        sets_aside = coin[:, starts] < (wanted - 1) * (sizes - 1)
        places = (draw * (sizes - sets_aside)).astype(np.intp)
        places += sets_aside & (places >= (which[:, starts] * sizes).astype(np.intp))
        kept = keep < np.sqrt(np.maximum(1 - wanted, 0))
        return self._tally(np.where(kept, pool, pool[starts + places]))
